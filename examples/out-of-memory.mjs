// A game on a simulated phone that runs out of memory after a while. It has one mistake, which
// docs/walkthrough.md finds from the trace alone.
//
//   node examples/out-of-memory.mjs    # writes game.vkl
import { BufferUsage, createAllocator, Format, ImageUsage, simulatedDevice } from 'vkledger';
import { record } from 'vkledger/replay';

const MiB = 1024 * 1024;
const heapLimit = 512 * MiB;
const framesInFlight = 2;
const cachedTiles = 40;

const allocator = createAllocator({ device: simulatedDevice('mali-g72'), heapSizeLimits: [heapLimit] });
const recording = record(allocator, 'game.vkl', { callSites: true, overwrite: true });

let frame = 0;
/** What the GPU may still be using, and the frame from which it can be destroyed. */
const retired = [];
const tiles = [];
let targets;

function retire(resource) {
  retired.push({ ...resource, safeFrom: frame + framesInFlight });
}

function destroyRetired() {
  while (retired.length > 0 && retired[0].safeFrom <= frame) {
    const { image, buffer, allocation } = retired.shift();
    if (image) allocator.destroyImage(image, allocation);
    else allocator.destroyBuffer(buffer, allocation);
  }
}

/** Dynamic resolution: the render targets follow the GPU's load. */
function resize(scale) {
  const extent = { width: Math.round(2400 * scale), height: Math.round(1080 * scale) };
  const color = { format: Format.R16G16B16A16Sfloat, extent, usage: ImageUsage.ColorAttachment };
  const depth = { format: Format.D32Sfloat, extent, usage: ImageUsage.DepthStencilAttachment };
  if (targets) retire(targets.color);
  targets = {
    color: allocator.createImage(color, { name: 'scene color' }),
    depth: allocator.createImage(depth, { name: 'scene depth' }),
  };
}

function streamTile(number) {
  const info = { size: 4 * MiB, usage: BufferUsage.TransferSrc };
  retire(allocator.createBuffer(info, { hostAccess: 'sequential-write', name: 'staging' }));
  const usage = ImageUsage.Sampled | ImageUsage.TransferDst;
  const tile = { format: Format.R8G8B8A8Unorm, extent: { width: 1024, height: 1024 }, usage };
  tiles.push(allocator.createImage(tile, { name: `terrain ${number}` }));
  if (tiles.length > cachedTiles) retire(tiles.shift());
}

try {
  for (; frame < 5000; frame++) {
    allocator.setCurrentFrameIndex(frame);
    destroyRetired();
    if (frame % 45 === 0) resize([1, 0.9, 0.75, 0.85][(frame / 45) % 4]);
    if (frame % 7 === 0) streamTile(frame / 7);
  }
  for (const resource of [targets.color, targets.depth, ...tiles]) retire(resource);
  frame += framesInFlight;
  destroyRetired();
  allocator.destroy();
  console.log('Finished with no trouble.');
} catch (error) {
  console.error(`Frame ${frame}: ${error.message}`);
  process.exitCode = 1;
} finally {
  recording.close();
}
