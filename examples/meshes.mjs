// Packs many meshes of different vertex strides into a few WebGPU buffers, compacts them, and gives the memory back.
// In Node it runs on Dawn: `npm install webgpu`. In a browser, `gpu` is `navigator.gpu`.
import { createBufferPool } from 'vkledger/webgpu';
import { create, globals } from 'webgpu';

Object.assign(globalThis, globals);
// Dawn stops once this is collected, so it is kept for as long as the program runs.
globalThis.gpu = create([]);
const adapter = await gpu.requestAdapter();
if (!adapter) throw new Error('WebGPU has found no adapter.');
const device = await adapter.requestDevice();

const pool = createBufferPool(device, { usage: GPUBufferUsage.VERTEX, label: 'meshes', initialBufferSize: 2 ** 20 });
const scene = new Map();

function report(moment) {
  const { allocationCount, allocationBytes, blockCount, blockBytes } = pool.getStatistics();
  const kib = (bytes) => `${Math.round(bytes / 1024)} KiB`;
  const buffers = blockCount === 1 ? '1 buffer' : `${blockCount} buffers`;
  console.log(`${moment}: ${allocationCount} meshes use ${kib(allocationBytes)} of ${kib(blockBytes)} in ${buffers}`);
}

for (let index = 0; index < 2000; index++) {
  // A position; with a texture coordinate; with a normal too; with a colour too.
  const stride = [12, 20, 32, 44][index % 4];
  const vertexCount = 3 * (1 + ((index * 37) % 40));
  const vertices = Float32Array.from({ length: (vertexCount * stride) / 4 }, (_, at) => index + at / 2048);
  // An offset that is a multiple of the stride lets all meshes of a buffer be drawn from one binding:
  // `pass.draw(vertexCount, 1, range.offset / stride)`.
  const range = pool.allocate({ size: vertices.byteLength, alignment: stride });
  pool.write(range, vertices);
  scene.set(range, { vertices, stride });
}
report('loaded');

for (const range of [...scene.keys()].filter((_, index) => index % 3 !== 0)) {
  pool.free(range);
  scene.delete(range);
}
report('unloaded two in three');

let frames = 0;
for (let moved = true; moved; frames++) {
  const encoder = device.createCommandEncoder();
  moved = pool.compact({ encoder, maxBytes: 256 * 1024 }).length > 0;
  // The frame's passes go here, and use the new offsets.
  device.queue.submit([encoder.finish()]);
  pool.commit();
}
await pool.shrink();
report(`compacted over ${frames} frames, and shrunk`);

async function readBack(buffer) {
  const copy = device.createBuffer({ size: buffer.size, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
  const encoder = device.createCommandEncoder();
  encoder.copyBufferToBuffer(buffer, 0, copy, 0, buffer.size);
  device.queue.submit([encoder.finish()]);
  await copy.mapAsync(GPUMapMode.READ);
  return [buffer, copy.getMappedRange().slice(0)];
}

const contents = new Map(await Promise.all(pool.buffers.map(readBack)));
const intact = [...scene].filter(([{ buffer, offset }, { vertices, stride }]) => {
  const drawn = new Float32Array(contents.get(buffer), offset, vertices.length);
  return offset % stride === 0 && vertices.every((value, at) => value === drawn[at]);
});
console.log(`${intact.length} of ${scene.size} meshes have their own vertices`);
pool.destroy();
device.destroy();
