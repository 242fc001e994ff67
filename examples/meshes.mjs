// Packs many meshes of different vertex strides into one buffer, which grows and is compacted as they come and go.
// `MeshBuffer` uses only WebGPU's calls. Node has no WebGPU, so a stand-in below keeps the bytes in host memory.
import { createVirtualBlock } from 'vkledger';

// GPUBufferUsage.VERTEX | COPY_DST | COPY_SRC
const usage = 0x20 | 0x08 | 0x04;

class MeshBuffer {
  constructor(device, size) {
    this.device = device;
    this.block = createVirtualBlock({ size });
    this.buffer = device.createBuffer({ size, usage });
  }

  /** An offset that is a multiple of the stride lets every mesh be drawn from one binding, through `firstVertex`. */
  add(vertices, stride) {
    const request = { size: vertices.byteLength, alignment: stride, userData: stride };
    let mesh = this.block.tryAllocate(request);
    for (; mesh === undefined; mesh = this.block.tryAllocate(request)) this.#grow(this.block.size * 2);
    this.device.queue.writeBuffer(this.buffer, this.block.getAllocationInfo(mesh).offset, vertices);
    return mesh;
  }

  remove(mesh) {
    this.block.free(mesh);
  }

  /** For `pass.draw(vertexCount, 1, firstVertex)`, or three.js's `geometry.setDrawRange`. Ask again after `compact`. */
  drawRange(mesh) {
    const { offset, size, userData: stride } = this.block.getAllocationInfo(mesh);
    return { firstVertex: offset / stride, vertexCount: size / stride };
  }

  /** Closes the holes. A program that minds a hitch runs one pass each frame. */
  compact(maxBytesPerPass) {
    const { block, device } = this;
    // WebGPU cannot copy within one buffer, so each mesh goes out to a scratch buffer and back.
    const scratch = device.createBuffer({ size: maxBytesPerPass, usage });
    const context = block.beginDefragmentation({ algorithm: 'full', maxBytesPerPass });
    for (let moves = block.beginDefragmentationPass(context); moves.length > 0; ) {
      const encoder = device.createCommandEncoder();
      for (const { srcAllocation, dstTmpAllocation } of moves) {
        const { offset, size } = block.getAllocationInfo(srcAllocation);
        encoder.copyBufferToBuffer(this.buffer, offset, scratch, 0, size);
        encoder.copyBufferToBuffer(scratch, 0, this.buffer, block.getAllocationInfo(dstTmpAllocation).offset, size);
      }
      // The queue keeps its order, so the pass can end without waiting for the GPU.
      device.queue.submit([encoder.finish()]);
      block.endDefragmentationPass(context, moves);
      moves = block.beginDefragmentationPass(context);
    }
    scratch.destroy();
    return block.endDefragmentation(context);
  }

  #grow(size) {
    const larger = this.device.createBuffer({ size, usage });
    const encoder = this.device.createCommandEncoder();
    encoder.copyBufferToBuffer(this.buffer, 0, larger, 0, this.block.size);
    this.device.queue.submit([encoder.finish()]);
    this.buffer.destroy();
    this.buffer = larger;
    this.block.grow(size);
  }
}

/** In a browser: `await (await navigator.gpu.requestAdapter()).requestDevice()`. */
const device = {
  createBuffer: ({ size }) => ({ bytes: new Uint8Array(size), destroy() {} }),
  createCommandEncoder: () => ({
    copyBufferToBuffer: (source, from, target, to, size) =>
      target.bytes.set(source.bytes.subarray(from, from + size), to),
    finish() {},
  }),
  queue: { writeBuffer: (buffer, offset, data) => buffer.bytes.set(new Uint8Array(data.buffer), offset), submit() {} },
};

const packed = new MeshBuffer(device, 65536);
const scene = new Map();

function report(moment) {
  const { statistics, unusedRangeSizeMax } = packed.block.calculateStatistics();
  const kib = (bytes) => `${Math.round(bytes / 1024)} KiB`;
  const used = `${statistics.allocationCount} meshes use ${kib(statistics.allocationBytes)} of ${kib(statistics.blockBytes)}`;
  console.log(`${moment}: ${used}; the largest hole is ${kib(unusedRangeSizeMax)}`);
}

for (let index = 0; index < 2000; index++) {
  // A position; with a texture coordinate; with a normal too; with a colour too.
  const stride = [12, 20, 32, 44][index % 4];
  const vertexCount = 3 * (1 + ((index * 37) % 40));
  const vertices = Float32Array.from({ length: (vertexCount * stride) / 4 }, (_, at) => index + at / 2048);
  scene.set(packed.add(vertices, stride), { vertices, stride });
}
report('loaded');

for (const mesh of [...scene.keys()].filter((_, index) => index % 3 !== 0)) {
  packed.remove(mesh);
  scene.delete(mesh);
}
report('unloaded two in three');

const { allocationsMoved } = packed.compact(256 * 1024);
report(`compacted in ${allocationsMoved} moves`);

const intact = [...scene].filter(([mesh, { vertices, stride }]) => {
  const { firstVertex, vertexCount } = packed.drawRange(mesh);
  const drawn = new Float32Array(packed.buffer.bytes.buffer, firstVertex * stride, (vertexCount * stride) / 4);
  return Number.isInteger(firstVertex) && vertices.every((value, at) => value === drawn[at]);
});
console.log(`${intact.length} of ${scene.size} meshes draw their own vertices`);
