import { describe, expect, test } from 'vitest';
import { formatInfo } from '../../src/device/formats.js';
import { aspectsOf } from '../../src/device/image-boxes.js';
import { BufferUsage, Format, ImageLayout, ImageTiling, ImageUsage } from '../../src/index.js';
import { struct } from '../../src/vulkan/ffi/native.js';
import { VkBufferCopy } from '../../src/vulkan/ffi/structs.js';
import { adoptVulkan } from '../../src/vulkan/index.js';
import { failure, KiB, MiB, times } from '../given.js';
import { drivers, openDriver } from './drivers.js';
import {
  barrier,
  callVulkan,
  expectBuffer,
  expectImage,
  imageShapes,
  pattern,
  texelsOf,
  writeBuffer,
  writeImage,
} from './gpu.js';
import { allocatorOn, destroyAll, openAllocator } from './session.js';

const usage = BufferUsage.TransferSrc | BufferUsage.TransferDst;
const imageUsage = ImageUsage.Sampled | ImageUsage.TransferSrc | ImageUsage.TransferDst;
const smallRing = { stagingSize: 4 * KiB };

const copying = (device, source, target, size) => (commands) => {
  barrier(device, commands);
  callVulkan(device, 'vkCmdCopyBuffer', [commands, source.buffer, target.buffer, 1, struct(VkBufferCopy, { size })]);
};

/** What `writeImage` writes, by aspect and with no padding. */
function packedTexels(info, seed) {
  const { chunks } = texelsOf(info, seed);
  const levels = info.mipLevels ?? 1;
  return aspectsOf(formatInfo(info.format)).map((aspect, index) => ({
    aspect,
    bytes: Buffer.concat(chunks.slice(index * levels, (index + 1) * levels)),
  }));
}

describe.for(drivers)('%s', (driver) => {
  test('uploads, commands and read-backs keep their order with no wait between them', async (context) => {
    const { device, allocator } = openAllocator(context, driver, {}, smallRing);
    const size = 10_001;
    for (const options of [{}, { hostAccess: 'random' }]) {
      const [source, target] = times(2, () => allocator.createBuffer({ size, usage }, options));
      const reads = times(3, (round) => {
        allocator.queue.uploadBuffer(source.buffer, source.allocation, pattern(size, round));
        allocator.queue.submit(copying(device, source, target, size));
        return allocator.queue.readBuffer(target.buffer, target.allocation);
      });
      for (const [round, read] of (await Promise.all(reads)).entries())
        expect(pattern(size, round).equals(read)).toBe(true);
      destroyAll(allocator, [source, target]);
    }
  });

  test('images of every shape are written and read as plain Vulkan does', async (context) => {
    const { device, allocator } = openAllocator(context, driver, {}, smallRing);
    const layout = ImageLayout.ShaderReadOnlyOptimal;
    const wide = { format: Format.R32G32B32A32Uint, extent: { width: 300, height: 2 } };
    for (const shape of [...Object.values(imageShapes), wide]) {
      const info = { ...shape, usage: imageUsage };
      const { image, allocation } = allocator.createImage(info);
      const uploads = packedTexels(info, 1).map(({ aspect, bytes }, index) =>
        allocator.queue.uploadImage(image, allocation, bytes, {
          aspect,
          oldLayout: index === 0 ? ImageLayout.Undefined : layout,
        }),
      );
      await Promise.all(uploads);
      expectImage(device, image, info, 1, layout);
      writeImage(device, image, info, 2, layout);
      for (const { aspect, bytes } of packedTexels(info, 2)) {
        expect(
          bytes.equals(await allocator.queue.readImage(image, allocation, { aspect })),
          JSON.stringify(shape),
        ).toBe(true);
      }
      allocator.destroyImage(image, allocation);
    }
  });

  test("a mappable linear image is written in place, at the driver's pitch", async (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const { Preinitialized, General } = ImageLayout;
    const info = {
      ...imageShapes.linear,
      tiling: ImageTiling.Linear,
      usage: imageUsage,
      initialLayout: Preinitialized,
    };
    const { image, allocation } = allocator.createImage(info, { hostAccess: 'random' });
    const [{ bytes }] = packedTexels(info, 1);
    await allocator.queue.uploadImage(image, allocation, bytes, { oldLayout: Preinitialized, newLayout: General });
    expectImage(device, image, info, 1, General);
    const row = await allocator.queue.readImage(image, allocation, {
      offset: { x: 2, y: 3 },
      extent: { height: 1 },
      oldLayout: General,
    });
    expect(bytes.subarray((3 * 19 + 2) * 4, 4 * 19 * 4).equals(row)).toBe(true);
    expect(allocator.calculateStatistics().total.statistics.allocationCount).toBe(1);
    allocator.destroyImage(image, allocation);
  });
});

test('what is given up while the GPU uses it is destroyed only afterwards', async (context) => {
  const { device, allocator } = openAllocator(context, 'lavapipe', {}, { framesInFlight: 2 });
  let done = Promise.resolve();
  for (let frame = 0; frame < 20; frame++) {
    allocator.setCurrentFrameIndex(frame);
    const [source, target] = times(2, () => allocator.createDedicatedBuffer({ size: MiB, usage }));
    done = allocator.queue.submit(copying(device, source, target, MiB));
    allocator.deferred.destroyBuffer(source.buffer, source.allocation);
    allocator.deferred.destroyBuffer(target.buffer, target.allocation, done);
  }
  await done;
  expect(allocator.deferred.getPendingBytes(0)).toBe(2 * MiB);
});

test('a refused image makes room by itself, and what moved keeps its bytes', (context) => {
  const live = new Map();
  const onMoved = (moved) => {
    for (const { allocation, newHandle } of moved) live.get(allocation).buffer = newHandle;
  };
  const settings = { heapSizeLimits: [4 * MiB], makeRoom: { isSafe: () => true, onMoved } };
  const { device, allocator } = openAllocator(context, 'lavapipe', {}, settings);
  for (const [index, made] of times(32, () =>
    allocator.createBuffer({ size: 128 * KiB, usage }, { movable: true }),
  ).entries()) {
    if (index % 2 === 0) destroyAll(allocator, [made]);
    else live.set(made.allocation, { ...made, first: made.buffer });
  }
  for (const { buffer, allocation } of live.values()) writeBuffer(device, buffer, pattern(256, allocation));
  const image = allocator.createImage({
    format: Format.R8G8B8A8Unorm,
    extent: { width: 512, height: 512 },
    usage: imageUsage,
  });
  expect([...live.values()].filter(({ buffer, first }) => buffer !== first)).not.toEqual([]);
  for (const { buffer, allocation } of live.values()) expectBuffer(device, buffer, pattern(256, allocation));
  destroyAll(allocator, [image, ...live.values()]);
});

test('an adopted device transfers through the queue that it was given, and with none only directly', async (context) => {
  const owner = openDriver(context);
  const { queue, queueFamilyIndex } = owner;
  const withQueue = allocatorOn(context, adoptVulkan({ ...owner.share(), queue, queueFamilyIndex }));
  const made = withQueue.createBuffer({ size: 64, usage });
  await withQueue.queue.uploadBuffer(made.buffer, made.allocation, pattern(64, 1));
  expectBuffer(owner, made.buffer, pattern(64, 1));
  destroyAll(withQueue, [made]);

  const without = allocatorOn(context, adoptVulkan(owner.share()));
  const [staged, direct] = [{}, { hostAccess: 'random' }].map((options) =>
    without.createBuffer({ size: 64, usage }, options),
  );
  const upload = ({ buffer, allocation }) => without.queue.uploadBuffer(buffer, allocation, pattern(64, 2));
  expect(() => upload(staged)).toThrow(failure('FEATURE_NOT_PRESENT', /give adoptVulkan one/));
  await upload(direct);
  expectBuffer(owner, direct.buffer, pattern(64, 2));
  destroyAll(without, [staged, direct]);
});

test('each plane of a multi-planar image is written and read', async (context) => {
  const { device, allocator } = openAllocator(context, 'new lavapipe', {}, smallRing);
  const info = { format: Format.G8B8R82Plane420Unorm, extent: { width: 96, height: 48 }, usage: imageUsage };
  const { image, allocation } = allocator.createImage(info);
  const layout = ImageLayout.ShaderReadOnlyOptimal;
  for (const [index, { aspect, bytes }] of packedTexels(info, 1).entries()) {
    allocator.queue.uploadImage(image, allocation, bytes, {
      aspect,
      oldLayout: index === 0 ? ImageLayout.Undefined : layout,
    });
    expect(bytes.equals(await allocator.queue.readImage(image, allocation, { aspect }))).toBe(true);
  }
  expectImage(device, image, info, 1, layout);
  allocator.destroyImage(image, allocation);
});
