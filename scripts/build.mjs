// Compiles the library into dist/, then bundles the viewer and the command line.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { pinBindings } from './pin-bindings.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const folderOf = (name) => dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
const compiled = spawnSync(process.execPath, [join(folderOf('typescript'), 'bin/tsc')], { stdio: 'inherit' });

if (existsSync('scripts/build-viewer.mjs')) await import('./build-viewer.mjs');

// One bundle starts in a fraction of the time that loading each module, and all of rxjs, would take.
if (existsSync('dist/replay/cli/main.js')) {
  await build({
    entryPoints: { vkledger: 'dist/replay/cli/main.js' },
    outdir: 'dist/cli',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    mainFields: ['module', 'main'],
    // Node's own entry into rxjs is CommonJS, from which nothing unused can be dropped.
    alias: { rxjs: join(folderOf('rxjs'), 'dist/esm/index.js') },
    external: ['koffi', 'fast-check', 'msgpackr-extract'],
    banner: {
      js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
    },
    logLevel: 'warning',
  });
  chmodSync('dist/cli/vkledger.js', 0o755);
}

pinBindings();

if (compiled.status !== 0) process.exit(compiled.status ?? 1);
writeFileSync('dist/.built', '');
