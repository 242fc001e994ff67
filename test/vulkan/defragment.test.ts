import { describe, expect, test } from 'vitest';
import { BufferUsage, ImageLayout, ImageUsage } from '../../src/events/flags.js';
import { KiB } from '../../src/events/units.js';
import { drivers } from './drivers.js';
import { copyBuffer, expectBuffer, expectImage, imageShapes, pattern, writeBuffer, writeImage } from './gpu.js';
import { destroyAll, openAllocator } from './session.js';

const blockSize = 256 * KiB;
const layout = ImageLayout.ShaderReadOnlyOptimal;

/** Puts each of `makers` in a block of its own, behind a filler that is then freed. */
function scatter(allocator, makers) {
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize });
  const fillers = [];
  const made = makers.map((make, seed) => {
    fillers.push(allocator.allocateMemory({ size: blockSize - 64 * KiB, alignment: 1 }, { pool }));
    const resource = make({ pool }, seed);
    const filler = () =>
      allocator.tryAllocateMemory({ size: 4 * KiB, alignment: 4 * KiB }, { pool, neverAllocate: true });
    for (let next = filler(); next; next = filler()) fillers.push(next);
    return resource;
  });
  allocator.freeMemoryPages(fillers);
  return { pool, made };
}

/** Movable buffers, and a movable image of every shape, each with its own contents. */
function movables(device, allocator) {
  const buffers = [4097, 20_000, 33_333].map((size) => (options, seed) => {
    const made = allocator.createBuffer({ size, usage: BufferUsage.VertexBuffer }, { ...options, movable: true });
    writeBuffer(device, made.buffer, pattern(size, seed));
    return { ...made, check: ({ buffer }) => expectBuffer(device, buffer, pattern(size, seed)) };
  });
  const images = Object.values(imageShapes).map((shape) => (options, seed) => {
    const made = allocator.createImage({ ...shape, usage: ImageUsage.Sampled }, { ...options, movable: true });
    writeImage(device, made.image, shape, seed, layout);
    return { ...made, check: ({ image }) => expectImage(device, image, shape, seed, layout) };
  });
  // An anchor that cannot move and outweighs all the rest, so that every other block is the one to empty.
  const anchor = (options) => allocator.createBuffer({ size: 60 * KiB, usage: BufferUsage.VertexBuffer }, options);
  return [anchor, ...buffers, ...images];
}

function takeNewHandles(made, moved) {
  for (const { allocation, type, oldHandle, newHandle } of moved) {
    const resource = made.find((each) => each.allocation === allocation);
    expect(resource[type]).toBe(oldHandle);
    resource[type] = newHandle;
  }
}

describe.for(drivers)('%s', (driver) => {
  test.for(['fast', 'balanced', 'full', 'extensive'])(
    '%s defragment() keeps every byte of buffers and images',
    (algorithm, context) => {
      const { device, allocator } = openAllocator(context, driver, algorithm === 'fast' ? { apiVersion: '1.0' } : {});
      const { pool, made } = scatter(allocator, movables(device, allocator));
      const result = allocator.defragment({ pool, algorithm, getImageLayout: () => layout });
      takeNewHandles(made, result.moved);
      expect(result.error).toBeUndefined();
      expect(result.moved.filter(({ type }) => type === 'image').length).toBeGreaterThanOrEqual(6);
      expect(result.moved.filter(({ type }) => type === 'buffer').length).toBeGreaterThanOrEqual(2);
      expect(allocator.getPoolStatistics(pool).blockCount).toBeLessThanOrEqual(3);
      for (const resource of made) resource.check?.(resource);
      destroyAll(allocator, made);
    },
  );

  test("bounded passes are recorded into the renderer's command buffer, and committed after it has run", (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const { pool, made } = scatter(allocator, movables(device, allocator));
    const defragmentation = allocator.beginDefragmentation({ pool, maxAllocationsPerPass: 3, movableOnly: true });
    let passes = 0;
    for (; ; passes++) {
      let pass = null;
      device.submit((commands) => {
        pass = allocator.recordDefragmentationPass(defragmentation, commands, { getImageLayout: () => layout });
      });
      if (!pass) break;
      // Until the commit, frames in flight may still use the old handles.
      for (const resource of made) resource.check?.(resource);
      takeNewHandles(made, pass.moved);
      allocator.commitDefragmentationPass(pass);
    }
    expect(allocator.endDefragmentation(defragmentation).deviceMemoryBlocksFreed).toBeGreaterThanOrEqual(8);
    expect(passes).toBeGreaterThanOrEqual(3);
    for (const resource of made) resource.check?.(resource);
    destroyAll(allocator, made);
  });

  test('a program moves its own buffers, and their mappings follow', (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const info = { size: 10_000, usage: BufferUsage.TransferSrc | BufferUsage.TransferDst };
    const make = (options, seed) => {
      const made = allocator.createBuffer(info, { ...options, mapped: true });
      allocator.copyMemoryToAllocation(pattern(info.size, seed), made.allocation);
      return { ...made, before: allocator.getAllocationInfo(made.allocation).mappedData };
    };
    const { pool, made } = scatter(allocator, [make, make, make]);
    const defragmentation = allocator.beginDefragmentation({ pool });
    const next = () => allocator.beginDefragmentationPass(defragmentation);
    for (let moves = next(); moves.length > 0; moves = next()) {
      for (const { srcAllocation, dstTmpAllocation } of moves) {
        const resource = made.find(({ allocation }) => allocation === srcAllocation);
        const replacement = device.createBuffer(info);
        allocator.bindBufferMemory(dstTmpAllocation, replacement);
        copyBuffer(device, resource.buffer, replacement, info.size);
        device.destroyBuffer(resource.buffer);
        resource.buffer = replacement;
      }
      allocator.endDefragmentationPass(defragmentation, moves);
    }
    expect(allocator.endDefragmentation(defragmentation).deviceMemoryBlocksFreed).toBeGreaterThanOrEqual(2);
    expect(made.filter(({ before }) => before.length === 0).length).toBeGreaterThanOrEqual(2);
    made.forEach(({ buffer, allocation }, seed) => {
      expectBuffer(device, buffer, pattern(info.size, seed));
      expect(
        pattern(info.size, seed).equals(allocator.getAllocationInfo(allocation).mappedData.subarray(0, info.size)),
      ).toBe(true);
    });
    destroyAll(allocator, made);
  });
});
