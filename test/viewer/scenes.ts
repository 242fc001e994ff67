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
