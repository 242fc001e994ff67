import { recordToBytes } from '../../replay/record/memory-recording.js';
import { BufferUsage, createAllocator, simulatedDevice } from '../../src/index.js';

export const MiB = 2 ** 20;
export const hostile = `</script><img src=x onerror="window.hacked=1"><!--'&amp;`;

function start(options = {}, recordOptions = {}) {
  const allocator = createAllocator({ device: simulatedDevice('apple-m4'), ...options });
  return { allocator, recording: recordToBytes(allocator, recordOptions) };
}

/** Fills a heap of 64 MiB, frees every other MiB, and asks for 8 MiB. With `defragment` it then makes room. */
export function outOfMemory({ defragment = false } = {}) {
  const { allocator, recording } = start({ heapSizeLimits: [64 * MiB] }, { callSites: true });
  const make = (size, name) => allocator.tryCreateBuffer({ size, usage: BufferUsage.VertexBuffer }, { name });
  const tiny = make(16, hostile);
  allocator.mark(hostile);
  const tiles = [];
  for (let tile = make(MiB, 'tile 0'); tile; tile = tiles.length < 60 && make(MiB, `tile ${tiles.length}`)) {
    if (tiles.push(tile) % 10 === 0) allocator.setCurrentFrameIndex(tiles.length / 10);
  }
  for (const [index, tile] of tiles.entries())
    if (index % 2 === 0) allocator.destroyBuffer(tile.buffer, tile.allocation);
  make(8 * MiB, 'shadow atlas');
  const passes = [];
  if (defragment) {
    const context = allocator.beginDefragmentation();
    for (let moves = allocator.beginDefragmentationPass(context); moves.length > 0; ) {
      passes.push(moves.map((move) => move.srcAllocation));
      allocator.endDefragmentationPass(context, moves);
      moves = allocator.beginDefragmentationPass(context);
    }
    allocator.endDefragmentation(context);
  }
  return { bytes: recording.close(), tiny: tiny.allocation, passes };
}

/** Random allocating, naming, freeing and defragmenting, with one spike of 200 MiB that lasts for a single event. */
export function churn(calls, allocatedBefore = 0) {
  const allocator = createAllocator({ device: simulatedDevice('nvidia-rtx2070s') });
  let seed = 5;
  const below = (bound) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % bound;
  };
  const allocate = () => {
    const options = { usage: below(4) ? 'gpu-only' : 'cpu-only', dedicated: below(50) === 0, name: `item ${below(9)}` };
    return allocator.allocateMemory({ size: 256 * (1 + below(800)), alignment: 256, kind: 'buffer' }, options);
  };
  const live = Array.from({ length: allocatedBefore }, allocate);
  const recording = recordToBytes(allocator);
  for (let call = 1; call <= calls; call++) {
    if (call % 100 === 0) allocator.setCurrentFrameIndex(call / 100);
    if (below(600) > live.length) live.push(allocate());
    else allocator.freeMemory(live.splice(below(live.length), 1)[0]);
    if (call === Math.floor(calls / 3))
      allocator.freeMemory(allocator.allocateMemory({ size: 200 * MiB, alignment: 1 }, { usage: 'gpu-only' }));
    if (call % 4000 !== 0) continue;
    const context = allocator.beginDefragmentation({ algorithm: 'full' });
    allocator.endDefragmentationPass(context, allocator.beginDefragmentationPass(context));
    allocator.endDefragmentation(context);
  }
  return recording.close();
}

const frame = (name, line) => ({ function: name, file: `/src/game/${name}.cpp`, line });
const wrapper = [{ module: '/usr/lib/libvulkan.so.1', offset: 64 }, frame('createBuffer', 7)];
export const stacks = {
  terrain: [...wrapper, frame('loadTerrain', 20), frame('main', 3)],
  sparks: [...wrapper, frame('spawnSparks', 41), frame('update', 30), frame('main', 5)],
  scratch: [...wrapper, frame('drawUi', 12), frame('update', 31), frame('main', 5)],
};

/**
 * A game with call stacks: 16 MiB of terrain, scratch buffers that live for a frame, and sparks that leak. `shift`
 * moves every line, as another build would.
 */
export function leakyGame({ frames = 100, sparkBytes = MiB / 4, shift = 0 } = {}) {
  let stack = [];
  const shifted = Object.values(stacks).map((frames) =>
    frames.map((one) => (one.line ? { ...one, line: one.line + shift } : one)),
  );
  const [terrain, sparks, scratch] = shifted;
  const { allocator, recording } = start({}, { callStack: () => stack });
  const make = (site, size, name) => {
    stack = site;
    return allocator.createBuffer({ size, usage: BufferUsage.VertexBuffer }, { name });
  };
  for (let index = 0; index < 8; index++) make(terrain, 2 * MiB, `terrain ${index}`);
  for (let index = 1; index <= frames; index++) {
    allocator.setCurrentFrameIndex(index);
    if (index === 50) allocator.mark('boss fight');
    const { buffer, allocation } = make(scratch, MiB, undefined);
    make(sparks, sparkBytes, `spark ${index}`);
    allocator.destroyBuffer(buffer, allocation);
  }
  return recording.close();
}

/**
 * A pool of blocks of 64 KiB, each with a hole, and one with eight. With `defragment`, every other allocation is freed
 * and the rest move in one large pass.
 */
export function manyBlocks({ blocks = 2000, worst = 1500, defragment = false } = {}) {
  const { allocator, recording } = start();
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 65536 });
  const make = (index) =>
    allocator.allocateMemory(
      { size: 4096, alignment: 1, kind: 'buffer' },
      { pool, name: index === 16 * (worst + 200) + 1 ? 'needle' : `cell ${index}` },
    );
  const cells = Array.from({ length: 16 * blocks }, (_, index) => make(index));
  for (const [index, cell] of cells.entries()) {
    const isSparse = defragment || Math.floor(index / 16) === worst - 1;
    if (index % (isSparse ? 2 : 16) === 0) allocator.freeMemory(cell);
  }
  allocator.mark('laid out');
  let moves = [];
  if (defragment) {
    const context = allocator.beginDefragmentation({ pool, algorithm: 'full' });
    moves = allocator.beginDefragmentationPass(context);
    allocator.endDefragmentationPass(context, moves);
    allocator.endDefragmentation(context);
  }
  return { bytes: recording.close(), moved: moves.map((move) => move.srcAllocation) };
}

/** A WebGPU program, for the harness in test/webgpu. It leaks a buffer in each frame. */
export async function webGpuProgram({ device, vkledger }) {
  const tracker = vkledger.trackDevice(device);
  function loadSky() {
    return device.createTexture({ label: 'sky', size: [512, 512], format: 'rgba8unorm', usage: 4 });
  }
  function spawnSparks(frame) {
    return device.createBuffer({ label: `spark ${frame}`, size: 65536, usage: GPUBufferUsage.VERTEX });
  }

  const kept = [loadSky()];
  for (let frame = 1; frame <= 60; frame++) {
    tracker.setCurrentFrameIndex(frame);
    const uniforms = device.createBuffer({ size: 4096, usage: GPUBufferUsage.UNIFORM });
    kept.push(spawnSparks(frame));
    uniforms.destroy();
  }
  return tracker.close();
}
