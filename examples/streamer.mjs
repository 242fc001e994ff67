// A texture streamer on a real GPU: a camera flies over a world of tiles that is far larger than the memory budget.
//
//   node examples/streamer.mjs [--validation]
import { createAllocator, Format, ImageUsage } from 'vkledger';
import { openVulkan } from 'vkledger/vulkan';

const MiB = 2 ** 20;
const [frameCount, framesInFlight, tilesInView] = [200, 2, 8];
const tileInfo = {
  format: Format.R8G8B8A8Unorm,
  extent: { width: 512, height: 512 },
  mipLevels: 4,
  usage: ImageUsage.Sampled | ImageUsage.TransferDst | ImageUsage.TransferSrc,
};
const tileBytes = 4 * (512 ** 2 + 256 ** 2 + 128 ** 2 + 64 ** 2);

/** By number, the least recently drawn first. */
const tiles = new Map();
let frame = 0;
let evicted = 0;

// To stand for a small GPU, the budget comes from a limit on the heaps, and not from the driver.
const gpu = openVulkan({ validation: process.argv.includes('--validation'), features: { memoryBudget: false } });
const allocator = createAllocator({
  device: gpu,
  heapSizeLimits: gpu.profile.heaps.map(() => 64 * MiB),
  stagingSize: 4 * MiB,
  // It is called again while the request needs more, so one tile at a time is enough.
  evict() {
    const [number, tile] = tiles.entries().next().value ?? [];
    if (!tile || tile.frame === frame) return;
    allocator.deferred.destroyImage(tile.image, tile.allocation, tile.lastUse);
    tiles.delete(number);
    evicted++;
  },
});

let fullest = { usage: 0, budget: 1 };
allocator.budgets$.subscribe((heaps) => {
  for (const { statistics, budget } of heaps) {
    if (statistics.blockBytes / budget > fullest.usage / fullest.budget)
      fullest = { usage: statistics.blockBytes, budget };
  }
});

/** Stands for a file: all levels, one after another. */
const texelsOf = (number) => Buffer.alloc(tileBytes, `tile ${number};`);

function load(number) {
  const tile = allocator.createImage(tileInfo, { name: `tile ${number}` });
  return { ...tile, lastUse: allocator.queue.uploadImage(tile.image, tile.allocation, texelsOf(number)) };
}

/** Gives a tile for this frame, and makes it the last to be evicted. */
function use(number) {
  const tile = { ...(tiles.get(number) ?? load(number)), frame };
  tiles.delete(number);
  tiles.set(number, tile);
  return tile;
}

const inFlight = [];
for (; frame < frameCount; frame++) {
  if (inFlight.length === framesInFlight) await inFlight.shift();
  allocator.setCurrentFrameIndex(frame);
  const visible = Array.from({ length: tilesInView }, (_, index) => use((frame >> 1) + index));
  const drawn = allocator.queue.submit((_commandBuffer) => {
    // A renderer records its draws here. They see the uploads above, with no wait and no barrier.
  });
  for (const tile of visible) tile.lastUse = drawn;
  inFlight.push(drawn);
}

// The first read-back makes its staging ring, which may evict, so the check keeps to the tiles in view.
const checked = [...tiles].slice(-tilesInView).map(([number]) => [number, use(number)]);
let intact = 0;
for (const [number, { image, allocation }] of checked) {
  if (texelsOf(number).equals(await allocator.queue.readImage(image, allocation))) intact++;
}
for (const { image, allocation } of tiles.values()) allocator.destroyImage(image, allocation);
allocator.destroy();
gpu.destroy();

const inMiB = (bytes) => (bytes / MiB).toFixed(1);
console.log(`${gpu.profile.name}: ${evicted} tiles evicted; ${intact} of ${tilesInView} in view have their texels.`);
console.log(`The peak was ${inMiB(fullest.usage)} MiB, of a budget of ${inMiB(fullest.budget)} MiB.`);
for (const message of gpu.validationMessages) console.error(message);
process.exitCode = intact === tilesInView && gpu.validationMessages.length === 0 ? 0 : 1;
