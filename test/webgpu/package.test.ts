// `vkledger/webgpu` as it is installed: its types, its size and its drop-in script in Node.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { scratchFolder } from '../import/support.js';
import { root } from '../needs.js';
import { needDawn } from './harness/index.js';
import { bundle, runNode } from './harness/programs.mjs';
import { replay } from './traces.js';

const program = `
import 'vkledger/webgpu/drop-in';
import { recordToBytes } from 'vkledger/replay';
import { assertNoLeaks, type BufferRange, createBufferPool, sweep, trackDevice, trackThree } from 'vkledger/webgpu';

declare const device: GPUDevice;
using tracker = trackDevice(device, { limit: 2 ** 30, callSites: 20, onOutOfMemory: (trace) => trace.length });
trackThree({}, {}, tracker);
export const file = new Blob([tracker.bytes()]);
await assertNoLeaks(device, async (index) => index, { runs: 3 });
await sweep((given) => given.queue.submit([]), { requestDevice: async () => device });

using pool = createBufferPool(device, { usage: 0x40 });
recordToBytes(pool);
const range: BufferRange<GPUBuffer> = pool.allocate({ size: 16, label: 'camera' });
export const entry: GPUBindGroupEntry = { binding: 0, resource: range };
pool.write(range, new Float32Array(4), { encoder: device.createCommandEncoder() });
for (const { oldBuffer } of await pool.repack()) oldBuffer.mapState;

// @ts-expect-error A promise is no device.
trackDevice(Promise.resolve(device));
// @ts-expect-error Only the pool moves a range.
range.offset = 0;
// @ts-expect-error A device is no encoder.
pool.compact({ encoder: device });
`;

test.for([
  ["with WebGPU's types", ['es2022', 'dom'], program],
  ['without them', ['es2022'], "export * from 'vkledger/webgpu'; declare global { function setTimeout(): number; }"],
])('a strict project compiles against the published declarations, %s', ([, lib, text], context) => {
  const folder = scratchFolder(context);
  const strictness = { strict: true, exactOptionalPropertyTypes: true, skipLibCheck: false };
  const modules = { module: 'nodenext', noUncheckedSideEffectImports: true };
  const compilerOptions = { ...strictness, ...modules, noEmit: true, target: 'es2022', lib, types: [] };
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/vkledger'), 'junction');
  writeFileSync(join(folder, 'program.mts'), text);
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['program.mts'] }));
  const compiler = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [compiler, '-p', folder], { encoding: 'utf8' });
  expect([stdout, status]).toEqual(['', 0]);
});

test('the tracker alone bundles to under 25 kB gzipped', async () => {
  const files = await bundle("export { trackDevice } from 'vkledger/webgpu';", 'app.js', { minify: true });
  expect(gzipSync(files['app.js']).length).toBeLessThan(25_000);
});

test("the drop-in script tells a page's bundler to leave Node's modules alone", () => {
  const script = readFileSync(join(root, 'dist/webgpu/drop-in.js'), 'utf8');
  const comments = script.match(/(?<=\bimport\()[^[]*/g).map((text) => text.replace(/\s+/g, ' ').trim());
  expect([...new Set(comments)]).toEqual(['/* webpackIgnore: true */ /* @vite-ignore */']);
});

test('in Node the drop-in script writes a trace of each device, and replaces no file', async (context) => {
  needDawn(context);
  const main = `import { create } from 'webgpu';
    const gpu = create([]);
    for (const label of ['first', 'second']) {
      const device = await (await gpu.requestAdapter()).requestDevice();
      globalThis[label] = [device, device.createBuffer({ label, size: 64, usage: 8 })];
    }
    process.exit();`;
  const environment = { VKLEDGER_OUTPUT: 'run.vkl', VKLEDGER_OPTIONS: '{"callSites":false}' };
  const args = ['--import', 'vkledger/webgpu/drop-in', 'main.mjs'];
  const { files } = await runNode({ 'main.mjs': main, 'run.vkl': 'older' }, args, environment);
  expect(Object.entries(files).map(([name, bytes]) => [name, ...replay(bytes).events])).toMatchObject([
    ['run-2.vkl', { name: 'first', stack: undefined }],
    ['run-3.vkl', { name: 'second' }],
  ]);
});
