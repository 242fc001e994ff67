// Compiles the library into dist/, then bundles the viewer and the command line.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { doorBypasser } from './doors.mjs';
import { inline } from './inline.mjs';
import { sourceMapper, unmarked } from './source-map.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
// Not every package exports its package.json, so each is looked for where Node would look.
const folderOf = (name) =>
  createRequire(import.meta.url)
    .resolve.paths(name)
    .map((path) => join(path, name))
    .find(existsSync);
// A file that was moved or deleted must not live on in dist/.
rmSync('dist', { recursive: true, force: true });
const compiled = spawnSync(process.execPath, [join(folderOf('typescript'), 'bin/tsc')], { stdio: 'inherit' });

const files = readdirSync('dist', { recursive: true })
  .filter((name) => name.endsWith('.js'))
  .map((name) => `dist/${name.replaceAll(sep, '/')}`);
const bypassDoors = doorBypasser();
for (const path of files) writeFileSync(path, bypassDoors(path, readFileSync(path, 'utf8')));

// The code that every allocation, free and recorded event runs through.
const hotFiles = files.filter((path) => /^dist\/(src|replay\/(trace|record))\//.test(path));
const readEach = (ending) => new Map(hotFiles.map((path) => [path, readFileSync(path + ending, 'utf8')]));
const mapOf = sourceMapper(readEach('.map'));
for (const [path, text] of inline(readEach(''))) {
  writeFileSync(path, unmarked(text));
  writeFileSync(`${path}.map`, JSON.stringify(mapOf(path, text)));
}

await import('./build-viewer.mjs');

// A classic script, which is also a module with no exports. It keeps its whitespace, and so its comments to bundlers.
await build({
  entryPoints: { 'drop-in': 'dist/replay/record/webgpu/drop-in/main.js' },
  outdir: 'dist/webgpu',
  bundle: true,
  minifyIdentifiers: true,
  minifySyntax: true,
  sourcemap: 'external',
  sourcesContent: false,
  target: 'es2022',
  logLevel: 'warning',
});

// One bundle starts in a fraction of the time that loading each module, and all of rxjs, would take.
const { metafile } = await build({
  metafile: true,
  entryPoints: { vkledger: 'dist/replay/cli/main.js' },
  outdir: 'dist/cli',
  define: { listedFormats: JSON.stringify((await import('../dist/replay/import/formats.js')).listFormats()) },
  bundle: true,
  splitting: true,
  sourcemap: true,
  // The library's own maps hold the source.
  sourcesContent: false,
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
const bundled = Object.keys(metafile.inputs).flatMap(
  (path) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
);
const licences = [...new Set(bundled)].sort().map((name) => {
  const folder = folderOf(name);
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  return `# ${name}\n\n${readFileSync(join(folder, file), 'utf8')}`;
});
writeFileSync('dist/BUNDLED-LICENSES.txt', licences.join('\n'));

if (compiled.status !== 0) process.exit(compiled.status ?? 1);
writeFileSync('dist/.built', '');
