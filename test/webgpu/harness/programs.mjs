// Runs one program on either WebGPU: Dawn in a Node process of its own, or a page in Chromium.
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { deserialize } from 'node:v8';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('../../..', import.meta.url));

/** Dawn refuses Debian 12's lavapipe. This driver comes with Chromium. */
export const swiftShader = '/usr/lib/chromium/vk_swiftshader_icd.json';
export const dawnEnvironment = { VK_DRIVER_FILES: swiftShader, VK_ICD_FILENAMES: swiftShader };

/** `program` is a function that closes over nothing, or the URL of a module whose default export is one. */
function runnerOf(program, specifierOf) {
  const definition =
    typeof program === 'function'
      ? `const program = ${program};`
      : `import program from ${JSON.stringify(specifierOf(program))};`;
  return `import * as vkledger from 'vkledger/webgpu';
${definition}
export async function run(gpu, argument) {
  const requestDevice = async (descriptor) => (await gpu.requestAdapter()).requestDevice(descriptor);
  const device = await requestDevice();
  try {
    return await program({ gpu, device, requestDevice, vkledger }, argument);
  } finally {
    device.destroy();
  }
}`;
}

/** Runs Node in a new folder that holds `files`, with Dawn's driver chosen. Gives its output and the files it wrote. */
export async function runNode(files, args, environment = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-webgpu-'));
  try {
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(root, join(folder, 'node_modules/vkledger'), 'junction');
    symlinkSync(join(root, 'node_modules/webgpu'), join(folder, 'node_modules/webgpu'), 'junction');
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    const env = { ...process.env, ...dawnEnvironment, ...environment };
    const output = await promisify(execFile)(process.execPath, args, { cwd: folder, env, timeout: 150_000 });
    const written = readdirSync(folder).filter((name) => name !== 'node_modules' && !(name in files));
    return { ...output, files: Object.fromEntries(written.map((name) => [name, readFileSync(join(folder, name))])) };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Makes Node's globals look like a browser's. */
export const dawnPrelude = `import { create, globals } from 'webgpu';
Object.assign(globalThis, globals);
const gpu = create([]);
Object.defineProperty(globalThis, 'navigator', { value: { gpu, userAgent: 'Node.js' } });`;

/** Gives what the program returns. */
export async function runOnDawn(program, argument) {
  const main = `import { writeFileSync } from 'node:fs';
import { serialize } from 'node:v8';
${dawnPrelude}
const { run } = await import('./program.mjs');
writeFileSync('result', serialize(await run(gpu, ${JSON.stringify(argument)})));
process.exit();`;
  const files = { 'main.mjs': main, 'program.mjs': runnerOf(program, String) };
  return deserialize((await runNode(files, ['--expose-gc', 'main.mjs'])).files.result);
}

/** Bundles a module for a browser as a user's build would. Gives the files by name: `name` and its source map. */
export async function bundle(contents, name = 'program.js', options = {}) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: root, sourcefile: 'entry.js' },
    absWorkingDir: root,
    outfile: name,
    bundle: true,
    format: 'esm',
    sourcemap: true,
    write: false,
    logLevel: 'error',
    ...options,
  });
  return Object.fromEntries(outputFiles.map(({ path, text }) => [path.slice(root.length), text]));
}

/** The files of a page that runs the program. */
export const bundleProgram = (program, options) => bundle(runnerOf(program, fileURLToPath), 'program.js', options);

/** Runs what `bundleProgram` gave in `openChromium`'s browser, and gives what the program returns. */
export function runBundle(browser, files, argument, options) {
  // As text, since a test runner rewrites `import()` in a function.
  const call = `import('./program.js').then(({ run }) => run(navigator.gpu, ${JSON.stringify(argument)}))`;
  return browser.withPage(files, (page) => page.evaluate(call), options);
}
