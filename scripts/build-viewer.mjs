// Bundles the viewer into dist/viewer/. It starts from tsc's output, since only tsc inlines the core's const enums.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = new URL('..', import.meta.url);

/** Writes dist/viewer/`name` with its source map, and gives its text. The page holds that text, so it names no map. */
async function bundle(name, options) {
  const outfile = fileURLToPath(new URL(`dist/viewer/${name}`, root));
  const shared = { bundle: true, minify: true, target: 'es2022', logLevel: 'warning' };
  const maps = { sourcemap: 'external', sourcesContent: false };
  await build({ ...shared, ...maps, outfile, absWorkingDir: fileURLToPath(root), ...options });
  return readFileSync(outfile, 'utf8');
}

async function buildViewer() {
  const imports = ['colours', 'controls', 'frame', 'pictures', 'panels']
    .map((name) => `@import "./${name}.css";`)
    .join('');
  const resolveDir = fileURLToPath(new URL('replay/viewer/page/styles', root));
  await bundle('page.css', { stdin: { contents: imports, loader: 'css', resolveDir } });
  const worker = await bundle('worker.js', { entryPoints: ['dist/replay/viewer/worker.js'] });
  const { listFormats } = await import('../dist/replay/import/formats.js');
  const script = await bundle('page.js', {
    entryPoints: ['dist/replay/viewer/page/main.js'],
    define: { WORKER_SOURCE: JSON.stringify(worker), listedFormats: JSON.stringify(listFormats()) },
  });
  // esbuild escapes a closing tag, but an opening comment would also change how the HTML parser finds the script's end.
  if (script.includes('<!--')) throw new Error("The viewer's script holds <!--, so it cannot be put into a page.");
}

// The command line does not need the viewer, so it is still built when this fails.
await buildViewer().catch((error) => {
  console.error(`The viewer was not built: ${error.message}`);
  process.exitCode = 1;
});
