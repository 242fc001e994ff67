// Each of a buffer pool's calls, in a case small enough to work out on paper.
import { recordToBytes } from 'vkledger/replay';

/** A shader reads one range and writes another, each bound as it is. */
async function throughShader(device, { createBufferPool }) {
  const pool = createBufferPool(device, { usage: GPUBufferUsage.UNIFORM });
  const ranges = [pool.allocate({ size: 16 }), pool.allocate({ size: 16 })];
  const uniformOffsets = ranges.map(({ offset }) => offset);
  pool.write(ranges[1], new Uint32Array([6, 7, 0, 0]));
  pool.free(ranges[0]);
  const output = device.createBuffer({ size: 16, usage: GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC });
  const result = device.createBuffer({ size: 16, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
  const code = `@group(0) @binding(0) var<uniform> given: vec4u;
    @group(0) @binding(1) var<storage, read_write> output: vec4u;
    @compute @workgroup_size(1) fn main() { output = given + 1; }`;
  const pipeline = device.createComputePipeline({
    layout: 'auto',
    compute: { module: device.createShaderModule({ code }) },
  });
  const encoder = device.createCommandEncoder();
  pool.compact({ encoder });
  pool.write(ranges[1], new Uint32Array([8, 9]), { offset: 8, encoder });
  const entries = [ranges[1], { buffer: output }].map((resource, binding) => ({ binding, resource }));
  const pass = encoder.beginComputePass();
  pass.setPipeline(pipeline);
  pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
  pass.dispatchWorkgroups(1);
  pass.end();
  encoder.copyBufferToBuffer(output, 0, result, 0, 16);
  device.queue.submit([encoder.finish()]);
  pool.commit();
  await result.mapAsync(GPUMapMode.READ);
  return { uniformOffsets, bindsAsItIs: ranges[1].offset === 0, drawn: [...new Uint32Array(result.getMappedRange())] };
}

export default async function run({ device, vkledger }) {
  const facts = await throughShader(device, vkledger);
  const usage = GPUBufferUsage.VERTEX;
  const strided = vkledger.createBufferPool(device, { usage });
  facts.strideOffsets = [6, 12, 30].map((alignment) => strided.allocate({ size: alignment, alignment }).offset);

  const pool = vkledger.createBufferPool(device, { usage, initialBufferSize: 1024, maxBufferSize: 2048, limit: 7168 });
  const recording = recordToBytes(pool, { callSites: true });
  const sizes = () => pool.buffers.map(({ size }) => size);
  const all = Array.from({ length: 28 }, () => pool.allocate({ size: 256 }));
  facts.grown = sizes();
  const kept = all.filter((range, index) => index % 2 === 0 || pool.free(range));
  try {
    pool.allocate({ size: 512 });
  } catch ({ message }) {
    facts.refusal = message;
  }
  facts.movedForRoom = pool.makeRoom({ size: 512 }).length;
  facts.movedAgain = pool.makeRoom({ size: 512 }).length;
  kept.push(pool.allocate({ size: 512 }));
  pool.compact();
  await pool.shrink();
  facts.compacted = sizes();
  for (const range of kept.filter(({ buffer, offset }) => buffer.size === 2048 && offset >= 1024)) {
    pool.free(...kept.splice(kept.indexOf(range), 1));
  }
  await pool.shrink();
  facts.shrunk = sizes();
  await pool.repack({ spareBytes: 100 });
  facts.repacked = sizes();
  for (const range of kept) pool.free(range);
  (function forgetOne() {
    pool.allocate({ size: 4 });
  })();
  pool.destroy();
  return { facts, trace: recording.bytes() };
}
