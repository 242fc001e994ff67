// Bundles the viewer into dist/viewer/. It starts from tsc's output, since only tsc inlines the core's const enums.
import { mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = new URL('..', import.meta.url);

async function bundle(options) {
  const shared = { bundle: true, minify: true, write: false, target: 'es2022', logLevel: 'warning' };
  const { outputFiles } = await build({ ...shared, absWorkingDir: fileURLToPath(root), ...options });
  return outputFiles[0].text;
}

async function buildViewer() {
  const imports = ['style', 'frame', 'panels'].map((name) => `@import "./${name}.css";`).join('');
  const resolveDir = fileURLToPath(new URL('replay/viewer/page/styles', root));
  const style = await bundle({ stdin: { contents: imports, loader: 'css', resolveDir } });
  const worker = await bundle({ entryPoints: ['dist/replay/viewer/worker.js'] });
  const script = await bundle({
    entryPoints: ['dist/replay/viewer/page/main.js'],
    define: { WORKER_SOURCE: JSON.stringify(worker) },
  });
  // esbuild escapes a closing tag, but an opening comment would also change how the HTML parser finds the script's end.
  if (script.includes('<!--')) throw new Error("The viewer's script holds <!--, so it cannot be put into a page.");

  mkdirSync(new URL('dist/viewer', root), { recursive: true });
  writeFileSync(new URL('dist/viewer/page.css', root), style);
  writeFileSync(new URL('dist/viewer/page.js', root), script);
}

// The command line does not need the viewer, so it is still built when this fails.
await buildViewer().catch((error) => {
  console.error(`The viewer was not built: ${error.message}`);
  process.exitCode = 1;
});
