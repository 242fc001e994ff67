// Compiles the library into dist/, then bundles the viewer and the command line.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { inline } from './inline.mjs';
import { pinBindings } from './pin-bindings.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
// Not every package exports its package.json, so each is looked for where Node would look.
const folderOf = (name) =>
  createRequire(import.meta.url)
    .resolve.paths(name)
    .map((path) => join(path, name))
    .find(existsSync);
const compiled = spawnSync(process.execPath, [join(folderOf('typescript'), 'bin/tsc')], { stdio: 'inherit' });

// The code that every allocation, free and recorded event runs through.
const hotFolders = ['src', 'replay/trace', 'replay/record'];
const hotFiles = hotFolders.flatMap((folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `dist/${folder}/${name.replace(/ts$/, 'js')}`),
);
const inlined = inline(new Map(hotFiles.map((path) => [path, readFileSync(path, 'utf8')])));
for (const [path, code] of inlined) writeFileSync(path, code);

await import('./build-viewer.mjs');

// One bundle starts in a fraction of the time that loading each module, and all of rxjs, would take.
await build({
  entryPoints: { vkledger: 'dist/replay/cli/main.js' },
  outdir: 'dist/cli',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  mainFields: ['module', 'main'],
  // Node's own entry into rxjs is CommonJS, from which nothing unused can be dropped, and that into fflate loads
  // worker_threads.
  alias: { rxjs: join(folderOf('rxjs'), 'dist/esm/index.js'), fflate: join(folderOf('fflate'), 'esm/browser.js') },
  external: ['koffi', 'fast-check', 'msgpackr-extract'],
  banner: {
    js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
  },
  logLevel: 'warning',
});
chmodSync('dist/cli/vkledger.js', 0o755);

// The bundles hold copies of these packages, whose licences ask to go along with each copy.
const licences = ['commander', 'fflate', 'immer', 'msgpackr', 'rxjs'].map((name) => {
  const folder = folderOf(name);
  const file = readdirSync(folder).find((each) => each.startsWith('LICENSE'));
  return `# ${name}\n\n${readFileSync(join(folder, file), 'utf8')}`;
});
writeFileSync('dist/BUNDLED-LICENSES.txt', licences.join('\n'));

// Only now, as a bundler has no use for the twins.
for (const [path, code] of inlined) writeFileSync(path, pinBindings(code));

if (compiled.status !== 0) process.exit(compiled.status ?? 1);
writeFileSync('dist/.built', '');
