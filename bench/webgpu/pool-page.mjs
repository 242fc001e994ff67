// What the buffer pool's benchmark runs in its page.
import { createBufferPool } from 'vkledger/webgpu';

const stride = 32;
const usage = GPUBufferUsage.VERTEX | GPUBufferUsage.COPY_DST;
const code = `@vertex fn vertex(@location(0) position: vec3f) -> @builtin(position) vec4f { return vec4f(position, 1); }
  @fragment fn fragment() -> @location(0) vec4f { return vec4f(1); }`;

export async function prepare(meshCount) {
  const device = await (await navigator.gpu.requestAdapter()).requestDevice();
  const module = device.createShaderModule({ code });
  const attributes = [{ shaderLocation: 0, offset: 0, format: 'float32x3' }];
  const pipeline = device.createRenderPipeline({
    layout: 'auto',
    vertex: { module, buffers: [{ arrayStride: stride, attributes }] },
    fragment: { module, targets: [{ format: 'rgba8unorm' }] },
  });
  const target = { size: [16, 16], format: 'rgba8unorm', usage: GPUTextureUsage.RENDER_ATTACHMENT };
  const colorAttachments = [{ view: device.createTexture(target).createView(), loadOp: 'clear', storeOp: 'store' }];
  // From 3 to 120 vertices.
  const meshes = Array.from(
    { length: meshCount },
    (_, index) => new Uint8Array(3 * stride * (1 + ((index * 37) % 40))),
  );

  function loadOwn(vertices) {
    const buffer = device.createBuffer({ size: vertices.length, usage });
    device.queue.writeBuffer(buffer, 0, vertices);
    return { buffer, offset: 0, size: vertices.length };
  }

  function loadInto(pool, vertices) {
    const range = pool.allocate({ size: vertices.length, alignment: stride });
    pool.write(range, vertices);
    return range;
  }

  function draw(ranges) {
    const encoder = device.createCommandEncoder();
    const pass = encoder.beginRenderPass({ colorAttachments });
    pass.setPipeline(pipeline);
    let bound;
    for (const { buffer, offset, size } of ranges) {
      if (buffer !== bound) pass.setVertexBuffer(0, buffer);
      bound = buffer;
      pass.draw(size / stride, 1, offset / stride);
    }
    pass.end();
    device.queue.submit([encoder.finish()]);
  }

  async function live(pooled) {
    const result = {};
    async function timed(step, action) {
      const start = performance.now();
      const value = action();
      result[`${step} in script`] = performance.now() - start;
      await device.queue.onSubmittedWorkDone();
      result[`${step} until the GPU is done`] = performance.now() - start;
      return value;
    }
    const pool = pooled && createBufferPool(device, { usage });
    const ranges = await timed('load', () => meshes.map((mesh) => (pool ? loadInto(pool, mesh) : loadOwn(mesh))));
    await timed('draw a frame', () => draw(ranges));
    await timed('free', () => {
      for (const range of ranges) pool ? pool.free(range) : range.buffer.destroy();
      if (pool) pool.destroy();
    });
    return result;
  }

  async function giveBack(way) {
    const pool = createBufferPool(device, { usage });
    for (const [index, range] of meshes.map((mesh) => loadInto(pool, mesh)).entries()) if (index % 3) pool.free(range);
    await device.queue.onSubmittedWorkDone();
    const { allocationBytes, blockBytes } = pool.getStatistics();
    const [start, calls] = [performance.now(), []];
    for (let moved = way !== 'repack'; moved; ) {
      const before = performance.now();
      moved = pool.compact({ maxBytes: way.includes('frame') ? 2 ** 18 : undefined }).length > 0;
      calls.push(performance.now() - before);
    }
    // These two wait for the device, and then begin their work with an encoder.
    const resized = way === 'repack' ? pool.repack() : pool.shrink();
    let before;
    const { createCommandEncoder } = device;
    device.createCommandEncoder = (...args) => {
      before = performance.now();
      return createCommandEncoder.apply(device, args);
    };
    await resized;
    calls.push(performance.now() - before);
    delete device.createCommandEncoder;
    await device.queue.onSubmittedWorkDone();
    const script = calls.reduce((sum, time) => sum + time);
    const time = { calls: calls.length, script, longest: Math.max(...calls), all: performance.now() - start };
    const after = pool.getStatistics().blockBytes;
    pool.destroy();
    return { ...time, live: allocationBytes, before: blockBytes, after };
  }

  return { live, giveBack };
}
