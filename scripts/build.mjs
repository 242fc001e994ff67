// Compiles the library into dist/, then bundles the viewer and the command line.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'));
const compiled = spawnSync(process.execPath, [join(typescript, 'bin/tsc')], { stdio: 'inherit' });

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
    conditions: ['es2015'],
    external: ['koffi', 'fast-check', 'msgpackr-extract'],
    banner: {
      js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
    },
    logLevel: 'warning',
  });
  chmodSync('dist/cli/vkledger.js', 0o755);
}

if (compiled.status !== 0) process.exit(compiled.status ?? 1);
writeFileSync('dist/.built', '');
