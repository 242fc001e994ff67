import { describe, expect, test } from 'vitest';
import { BufferUsage, ImageLayout } from '../../src/events/flags.js';
import { KiB, MiB } from '../../src/events/units.js';
import { createAllocator } from '../../src/index.js';
import { struct, typed } from '../../src/vulkan/ffi/native.js';
import { adoptVulkan } from '../../src/vulkan/index.js';
import { failure } from '../device/tiny-gpu.js';
import { drivers } from './drivers.js';
import {
  callVulkan,
  copyBuffer,
  expectBuffer,
  expectImage,
  imageShapes,
  pattern,
  writeBuffer,
  writeImage,
} from './gpu.js';
import { destroyAll, openAllocator } from './session.js';

const usage = BufferUsage.TransferSrc | BufferUsage.TransferDst;
const texture = { ...imageShapes.mipmapped, usage: 7 };
const host = { hostAccess: 'random' };
// A VkBindBufferMemoryDeviceGroupInfo that changes nothing.
const emptyDeviceGroup = struct(typed(1000060013, { deviceIndexCount: 4, pDeviceIndices: 8 }));
const versions = drivers.flatMap((driver) =>
  ['1.0', '1.1', '1.2', '1.3', ...(driver === 'new lavapipe' ? ['1.4'] : [])].map((version) => [driver, version]),
);

test.for(versions)(
  'buffers and images, shared and dedicated, hold their own bytes on %s with Vulkan %s',
  ([driver, apiVersion], context) => {
    const { device, allocator } = openAllocator(context, driver, { apiVersion });
    expect(device.apiVersion >>> 12).toBe(1024 + Number(apiVersion[2]));
    const choices = [{}, {}, { dedicated: true, priority: 1 }];
    const pairs = choices.map((options, seed) => {
      const buffer = allocator.createBuffer({ size: 1001, usage }, { ...host, ...options });
      const image = allocator.createImage(texture, options);
      allocator.copyMemoryToAllocation(pattern(1001, seed), buffer.allocation);
      writeImage(device, image.image, texture, seed, ImageLayout.General);
      return [buffer, image];
    });
    pairs.forEach(([{ buffer }, { image }], seed) => {
      expectBuffer(device, buffer, pattern(1001, seed));
      expectImage(device, image, texture, seed, ImageLayout.General);
    });
    const places = pairs.flat().map(({ allocation }) => allocator.getAllocationInfo(allocation));
    expect(places.map((place) => place.dedicatedMemory)).toEqual([false, false, false, false, true, true]);
    expect(allocator.findMemoryTypeIndexForBufferInfo({ size: 4, usage }, host)).toBe(0);
    expect(allocator.findMemoryTypeIndexForImageInfo(texture)).toBe(0);
    allocator.setCurrentFrameIndex(1);
    destroyAll(allocator, pairs.flat());
  },
);

describe.for(drivers)('%s', (driver) => {
  test('a mapped array is the real memory, and a stale one reaches nothing', (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const [source, target] = [host, { ...host, mapped: true }].map((options) =>
      allocator.createBuffer({ size: 300, usage }, options),
    );
    const bytes = allocator.mapMemory(source.allocation);
    const words = new Uint32Array(bytes.buffer);
    allocator.mapMemory(source.allocation, 0, 300).set(pattern(300, 1));
    allocator.flushAllocation(source.allocation);
    const { mappedData } = allocator.getAllocationInfo(target.allocation);
    copyBuffer(device, source.buffer, target.buffer, 300);
    allocator.invalidateAllocation(target.allocation);
    expect(pattern(300, 1).equals(mappedData.subarray(0, 300))).toBe(true);

    allocator.unmapMemory(source.allocation);
    expect(bytes.length).toBeGreaterThanOrEqual(300);
    allocator.unmapMemory(source.allocation);
    words[0] = 0;
    expect([bytes.length, words.length]).toEqual([0, 0]);
    expectBuffer(device, source.buffer, pattern(300, 1));
    destroyAll(allocator, [source, target]);
    expect(mappedData.length).toBe(0);
  });

  test('buffers and optimal images never share a granularity page', (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const image = { format: 9, extent: { width: 3, height: 3 }, usage: 4 };
    const made = Array.from({ length: 40 }, (_, index) =>
      index % 3 ? allocator.createBuffer({ size: 20 + index, usage }) : allocator.createImage(image),
    );
    const page = device.profile.limits.bufferImageGranularity;
    const pagesOf = (kind) =>
      made
        .filter((each) => kind in each)
        .map(({ allocation }) => allocator.getAllocationInfo(allocation))
        .flatMap(({ deviceMemory, offset, size }) =>
          [offset, offset + size - 1].map((at) => `${deviceMemory}/${Math.floor(at / page)}`),
        );
    expect(pagesOf('buffer').filter((each) => pagesOf('image').includes(each))).toEqual([]);
    destroyAll(allocator, made);
  });

  test('a pool keeps its limits, and a linear one wraps around as a ring', (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const pool = allocator.createPool({
      memoryTypeIndex: 0,
      blockSize: 16 * KiB,
      minBlockCount: 1,
      maxBlockCount: 1,
      algorithm: 'linear',
    });
    const create = () => allocator.tryCreateBuffer({ size: 6 * KiB, usage }, { pool });
    const [first, second] = [create(), create()];
    writeBuffer(device, second.buffer, pattern(6 * KiB, 2));
    expect(create()).toBeUndefined();
    destroyAll(allocator, [first]);
    const third = create();
    writeBuffer(device, third.buffer, pattern(6 * KiB, 3));
    expectBuffer(device, second.buffer, pattern(6 * KiB, 2));
    const memories = [second, third].map(({ allocation }) => allocator.getAllocationInfo(allocation));
    expect(memories[1]).toMatchObject({ offset: 0, deviceMemory: memories[0].deviceMemory });
    destroyAll(allocator, [second, third]);
    allocator.destroyPool(pool);
  });

  test('aliases share bytes, and a resource that the program made binds at a local offset with a pNext', (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const whole = allocator.createBuffer({ size: 256 * KiB, usage }, { dedicated: true, canAlias: true });
    const bytes = pattern(256 * KiB, 4);
    writeBuffer(device, whole.buffer, bytes);
    const alias = allocator.createAliasingBuffer2(whole.allocation, 1024, { size: 512, usage });
    const own = device.createBuffer({ size: 512, usage });
    // SwiftShader prints a warning about this struct.
    allocator.bindBufferMemory2(
      whole.allocation,
      4096,
      own,
      driver === 'SwiftShader' ? null : emptyDeviceGroup.address,
    );
    expectBuffer(device, alias, bytes.subarray(1024, 1536));
    expectBuffer(device, own, bytes.subarray(4096, 4608));

    const image = allocator.createAliasingImage2(whole.allocation, 64 * KiB, texture);
    writeImage(device, image, texture, 5, ImageLayout.General);
    expectImage(device, image, texture, 5, ImageLayout.General);
    expectBuffer(device, whole.buffer, bytes.subarray(0, 64 * KiB));
    destroyAll(allocator, [{ buffer: alias }, { buffer: own }, { image }, whole]);
  });

  test("memory is allocated for the program's own resources, and bound later", (context) => {
    const { device, allocator } = openAllocator(context, driver);
    const [buffer, image] = [device.createBuffer({ size: 100, usage }), device.createImage(texture)];
    const forBuffer = allocator.allocateMemoryForBuffer(buffer, { dedicated: true });
    const forImage = allocator.allocateMemoryForImage(image);
    const unbound = allocator.createBuffer({ size: 100, usage }, { dontBind: true });
    allocator.bindBufferMemory(forBuffer, buffer);
    allocator.bindImageMemory(forImage, image);
    allocator.bindBufferMemory(unbound.allocation, unbound.buffer);
    writeBuffer(device, buffer, pattern(100, 1));
    copyBuffer(device, buffer, unbound.buffer, 100);
    writeImage(device, image, texture, 2, ImageLayout.General);
    expectBuffer(device, unbound.buffer, pattern(100, 1));
    expectImage(device, image, texture, 2, ImageLayout.General);
    destroyAll(allocator, [{ buffer, allocation: forBuffer }, { image, allocation: forImage }, unbound]);
  });

  test('fill patterns reach the GPU, and a GPU write past the end is caught and named', (context) => {
    const debug = { margin: 256, detectCorruption: true, initializeAllocations: true };
    const { device, allocator } = openAllocator(context, driver, {}, { debug });
    const victim = allocator.createBuffer({ size: 256, usage }, { name: 'particles' });
    expectBuffer(device, victim.buffer, Buffer.alloc(256, 0xdc));
    allocator.checkCorruption();
    const { deviceMemory, offset } = allocator.getAllocationInfo(victim.allocation);
    const tooLong = device.createBuffer({ size: 260, usage });
    device.bindBufferMemory(tooLong, deviceMemory, offset);
    writeBuffer(device, tooLong, Buffer.alloc(260));
    device.destroyBuffer(tooLong);
    expect(() => allocator.checkCorruption()).toThrow(failure('CORRUPTION_DETECTED', /particles/));
    expect(() => destroyAll(allocator, [victim])).toThrow(failure('CORRUPTION_DETECTED', /particles/));
    destroyAll(allocator, [victim]);
  });

  test('what cannot be made is an error that leaves nothing behind', (context) => {
    const { allocator } = openAllocator(context, driver, {}, { heapSizeLimits: [4 * MiB] });
    expect(() => allocator.createBuffer({ size: 5 * MiB, usage })).toThrow(failure('OUT_OF_DEVICE_MEMORY'));
    expect(allocator.tryCreateBuffer({ size: 2 ** 40, usage })).toBeUndefined();
    expect(() => allocator.createImage({ ...texture, format: 9999 })).toThrow(failure('FORMAT_NOT_SUPPORTED'));
    expect(() => allocator.createImage({ ...texture, mipLevels: 8 })).toThrow(/mip levels/);
    expect(() => allocator.createBuffer({ size: 64, usage, flags: 1 })).toThrow(/sparse/);
    expect(allocator.getHeapBudgets()[0].statistics.allocationCount).toBe(0);
  });
});

test('an allocator that outlives its device throws, and its arrays are empty', (context) => {
  const { device, allocator } = openAllocator(context, 'lavapipe');
  const adopted = adoptVulkan(device.share());
  const late = createAllocator({ device: adopted });
  const { buffer, allocation } = late.createBuffer({ size: 64, usage }, host);
  const bytes = late.mapMemory(allocation);
  const { deviceMemory } = late.getAllocationInfo(allocation);
  adopted.destroy();
  expect(bytes.length).toBe(0);
  expect(() => late.createBuffer({ size: 64, usage })).toThrow(failure('INVALID_STATE', /destroyed/));
  expect(() => late.copyMemoryToAllocation(new Uint8Array(4), allocation)).toThrow(failure('INVALID_STATE'));
  allocator.destroyBuffer(buffer, null);
  callVulkan(device, 'vkFreeMemory', [device.device, deviceMemory, null]);
});
