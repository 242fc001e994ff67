import { describe, expect, test } from 'vitest';
import { buf, failure, givenAllocator, gpu, img, KiB, MiB, texture, times, vertices } from '../given.js';

const outOfMemory = (message) => failure('OUT_OF_DEVICE_MEMORY', message);

describe('a custom pool', () => {
  test('stays between its least and most blocks, all of its size', () => {
    const { allocator, askedSizes } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 1, blockSize: 1000, minBlockCount: 2, maxBlockCount: 4 });
    expect(askedSizes()).toEqual([1000, 1000]);
    const made = times(4, () => allocator.allocateMemory(buf(600), { pool }));
    expect(() => allocator.allocateMemory(buf(600), { pool })).toThrow(outOfMemory(/maxBlockCount/));
    expect(() => allocator.allocateMemory(buf(1001), { pool })).toThrow(outOfMemory(/larger than the pool's blocks/));
    const full = { blockCount: 4, blockBytes: 4000, allocationCount: 4, allocationBytes: 2400 };
    expect(allocator.getPoolStatistics(pool)).toEqual(full);

    allocator.freeMemoryPages(made);
    times(10, (frame) => allocator.setCurrentFrameIndex(frame));
    expect(allocator.getPoolStatistics(pool)).toMatchObject({ blockCount: 2, allocationCount: 0 });
  });

  test('of a fixed block size fails sooner than take a smaller block or another type', () => {
    const { allocator, device, askedSizes } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB });
    device.failCalls({ call: 'allocateMemory' });
    expect(allocator.tryAllocateMemory(buf(1), { pool })).toBeUndefined();
    expect(askedSizes()).toEqual([MiB]);
  });

  test('fixes the memory type, whatever the options say, unless the resource cannot lie there', () => {
    const { allocator, device, info } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 1 });
    const { allocation } = allocator.createBuffer(vertices(4), { pool, requiredFlags: 1, memoryTypeBits: 1 });
    expect(info(allocation).memoryType).toBe(1);
    expect(allocator.mapMemory(allocation)).toHaveLength(4);
    device.overrideRequirements({ memoryTypeBits: 1 });
    expect(() => allocator.createImage(texture(4), { pool })).toThrow(failure('FEATURE_NOT_PRESENT', /type 1/));
  });

  test('gives its priority and its chain to every block, dedicated ones too', () => {
    const { allocator, device } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, minBlockCount: 1, priority: 1, memoryAllocateNext: 64n });
    allocator.allocateMemory(buf(100), { pool, dedicated: true, priority: 0 });
    expect(device.liveMemories()).toMatchObject(times(2, () => ({ priority: 1, pNext: 64n })));
    expect(allocator.getPoolStatistics(pool)).toMatchObject({ blockCount: 2, allocationBytes: 100 });
  });

  test("with a block size, it passes over the driver's mere preference for dedicated memory", () => {
    const { allocator, info } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: KiB });
    const allocation = allocator.allocateMemory({ ...buf(KiB), prefersDedicatedAllocation: true }, { pool });
    expect(info(allocation).dedicatedMemory).toBe(false);
    expect(() => allocator.allocateMemory(buf(1), { pool, dedicated: true })).toThrow(failure('FEATURE_NOT_PRESENT'));
  });

  test.for([
    [false, [0, 1024, 2048, 3072]],
    [true, [0, 10, 20, 30]],
  ])('with ignoreBufferImageGranularity %s places mixed kinds at %j', ([ignoreBufferImageGranularity, offsets]) => {
    const { allocator, offsetOf } = givenAllocator({ profile: gpu({ bufferImageGranularity: 1024 }) });
    const pool = allocator.createPool({ memoryTypeIndex: 0, ignoreBufferImageGranularity });
    const unknown = { size: 10, alignment: 1 };
    const made = [buf(10), img(10), unknown, unknown].map((each) => allocator.allocateMemory(each, { pool }));
    expect(made.map(offsetOf)).toEqual(offsets);
  });

  test('has a name', () => {
    const { allocator } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, name: 'first' });
    const names = ['second', null, null].map((next) => {
      const name = allocator.getPoolName(pool);
      allocator.setPoolName(pool, next);
      return name;
    });
    expect(names).toEqual(['first', 'second', undefined]);
  });

  test.for([false, true])('is destroyed only when empty, with its blocks (dedicated %s)', (dedicated) => {
    const { allocator, device } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, minBlockCount: 2, name: 'level' });
    const allocation = allocator.allocateMemory(buf(10), { pool, dedicated, name: 'rock' });
    expect(() => allocator.destroyPool(pool)).toThrow(failure('INVALID_STATE', /"level".*"rock"/));
    allocator.freeMemory(allocation);
    allocator.destroyPool(pool);
    allocator.destroyPool(null);
    expect(device.liveMemories()).toEqual([]);
    expect(() => allocator.allocateMemory(buf(1), { pool })).toThrow(failure('INVALID_HANDLE'));
  });

  test.for([
    ['the heap limit', { heapSizeLimits: [MiB] }],
    ['the allocation count', { profile: gpu({ maxMemoryAllocationCount: 2 }) }],
  ])('gets its first blocks when only an idle block stands between it and %s', ([, settings]) => {
    const { allocator } = givenAllocator(settings);
    allocator.freeMemory(allocator.allocateMemory(buf(1)));
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB / 2, minBlockCount: 2 });
    expect(allocator.getPoolStatistics(pool).blockBytes).toBe(MiB);
  });

  test('gets its first blocks when the driver has room only without an idle block', () => {
    const { allocator } = givenAllocator({ profile: gpu({ heapSize: MiB }) });
    allocator.freeMemory(allocator.allocateMemory(buf(1)));
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB, minBlockCount: 1 });
    expect(allocator.getPoolStatistics(pool).blockBytes).toBe(MiB);
  });
});

describe('a linear pool', () => {
  function givenLinear(description = { maxBlockCount: 1 }, settings = {}) {
    const given = givenAllocator(settings);
    const { allocator } = given;
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 1000, algorithm: 'linear', ...description });
    const push = (size, upperAddress = false) => allocator.tryAllocateMemory(buf(size), { pool, upperAddress });
    return { ...given, pool, push, free: (...list) => allocator.freeMemoryPages(list) };
  }

  test('skips holes in the middle, and starts again once it is empty', () => {
    const { push, free, offsetOf } = givenLinear();
    const [first, second, third] = times(3, () => push(100));
    free(second);
    const fourth = push(50);
    expect(offsetOf(fourth)).toBe(300);
    free(third, first, fourth);
    expect(offsetOf(push(1000))).toBe(0);
  });

  test('is a stack, which falls back past what was freed below its top', () => {
    const { push, free, offsetOf } = givenLinear();
    const [, second, third] = times(3, () => push(100));
    free(second, third);
    expect(offsetOf(push(10))).toBe(100);
  });

  test('is two stacks that meet', () => {
    const { push, free, offsetOf } = givenLinear();
    const made = [push(100, true), push(300), push(200, true), push(400)];
    expect(made.map(offsetOf)).toEqual([900, 0, 700, 300]);
    expect([push(1), push(1, true)]).toEqual([undefined, undefined]);
    free(made[2]);
    expect(offsetOf(push(150, true))).toBe(750);
  });

  test('is a ring that goes round and round', () => {
    const { push, free, offsetOf } = givenLinear();
    const queue = [push(300), push(300)];
    const offsets = times(9, () => {
      queue.push(push(300));
      free(queue.shift());
      return offsetOf(queue[1]);
    });
    expect(offsets).toEqual([600, 0, 300, 600, 0, 300, 600, 0, 300]);
  });

  test('has no upper stack while it has wrapped, and does not wrap under an upper stack', () => {
    const ring = givenLinear();
    const [first] = [ring.push(400), ring.push(400)];
    ring.free(first);
    expect([ring.offsetOf(ring.push(300)), ring.push(10, true)]).toEqual([0, undefined]);

    const stacks = givenLinear();
    const [lowest] = [stacks.push(400), stacks.push(400), stacks.push(100, true)];
    stacks.free(lowest);
    expect(stacks.push(300)).toBeUndefined();
  });

  test('is a stack over several blocks', () => {
    const { push, free, info } = givenLinear({});
    const made = times(5, () => push(400));
    const places = made.map(info);
    expect(places.map(({ offset }) => offset)).toEqual([0, 400, 0, 400, 0]);
    expect(new Set(places.map(({ deviceMemory }) => deviceMemory)).size).toBe(3);
    free(made[4], made[3]);
    expect(info(push(400))).toMatchObject({ deviceMemory: places[3].deviceMemory, offset: 400 });
  });

  test('uses all its first blocks before it fails', () => {
    const { push, askedSizes } = givenLinear({ minBlockCount: 3, maxBlockCount: 3 });
    expect(times(7, () => push(500)).filter(Boolean)).toHaveLength(6);
    expect(askedSizes()).toHaveLength(3);
  });

  test('refuses an upper stack with several blocks, and defragmentation', () => {
    const { allocator, pool, push } = givenLinear({});
    expect(() => push(1, true)).toThrow(failure('INVALID_ARGUMENT', /maxBlockCount 1/));
    expect(() => allocator.beginDefragmentation({ pool })).toThrow(failure('FEATURE_NOT_PRESENT', /linear/));
    expect(() => allocator.defragment({ pool })).toThrow(failure('FEATURE_NOT_PRESENT', /linear/));
  });
});
