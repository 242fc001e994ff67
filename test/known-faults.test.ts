// Faults that other allocators shipped, each with more inputs of its kind.
import { describe, expect, test } from 'vitest';
import { createVirtualBlock, DeviceType, MemoryProperty } from '../src/index.js';
import {
  buf,
  copyOnGpu,
  failure,
  GiB,
  givenAllocator,
  givenBlock,
  gpu,
  img,
  inType,
  KiB,
  overlapping,
  pattern,
  runPasses,
  seeded,
  sparsePool,
  texture,
  thinnedOut,
  times,
  vertices,
} from './given.js';

const outOfMemory = failure('OUT_OF_DEVICE_MEMORY');
const invalidArgument = failure('INVALID_ARGUMENT');

describe('granularity', () => {
  test.for([
    [1024, buf, img],
    [1024, img, buf],
    [64, buf, img],
    [131072, img, (size, alignment) => ({ size, alignment, kind: 'linear-image' })],
    [4096, buf, (size, alignment) => ({ size, alignment })],
  ])('at %i, a hole whose pages both hold the other kind is refused', ([page, resident, newcomer]) => {
    const { allocator, offsetOf } = givenAllocator({ profile: gpu({ bufferImageGranularity: page }) });
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 4 * page, maxBlockCount: 1 });
    const made = [0.5, 1, 0.5, 2].map((pages) => allocator.allocateMemory(resident(pages * page), { pool }));
    expect(made.map(offsetOf)).toEqual([0, 0.5 * page, 1.5 * page, 2 * page]);
    allocator.freeMemory(made[1]);

    expect(() => allocator.allocateMemory(newcomer(page / 4, page / 4), { pool })).toThrow(outOfMemory);
    expect(offsetOf(allocator.allocateMemory(resident(page), { pool }))).toBe(page / 2);
  });

  test.for([undefined, 'linear'])('the one free page within a hole is found (algorithm %s)', (algorithm) => {
    const { allocator, offsetOf } = givenAllocator({ profile: gpu({ bufferImageGranularity: 1024 }) });
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 3072, maxBlockCount: 1, algorithm });
    allocator.allocateMemory(buf(1), { pool });
    const between = algorithm ? undefined : allocator.allocateMemory(buf(3070), { pool });
    allocator.allocateMemory(buf(1), { pool, upperAddress: algorithm === 'linear' });
    allocator.freeMemory(between);

    expect(allocator.tryAllocateMemory(img(1025), { pool })).toBeUndefined();
    expect(offsetOf(allocator.allocateMemory(img(1024), { pool }))).toBe(1024);
  });
});

describe.for([undefined, 'min-memory', 'min-time', 'min-offset'])('size classes, strategy %s', (strategy) => {
  test.for([
    [699050, [664908]],
    [324, [255, 67]],
    [513, [513]],
    [2 ** 32 + 1, [2 ** 32 - 1, 2]],
    [2 ** 53 - 1, [2 ** 53 - 2, 1]],
  ])('a block of %i gives %j', ([size, sizes]) => {
    const { block } = givenBlock(size);
    for (const each of sizes) block.allocate({ size: each, strategy });
    expect(block.getStatistics().allocationCount).toBe(sizes.length);
  });

  test('a hole of any size gives exactly that size, and not a byte more', () => {
    const random = seeded(5);
    for (let bits = 1; bits < 52; bits += 2) {
      const size = 2 ** bits + random(2 ** bits);
      const block = createVirtualBlock({ size: size + 3 });
      block.allocate({ size: 3 });
      expect(block.tryAllocate({ size: size + 1, strategy })).toBeUndefined();
      expect(block.getAllocationInfo(block.allocate({ size, strategy })).offset).toBe(3);
    }
  });
});

describe('wide sizes', () => {
  test.for([GiB, 1024 * GiB, 2 ** 48])('in units of %i, offsets stay aligned and disjoint', (unit) => {
    const { block, offsetOf } = givenBlock(16 * unit);
    const first = block.allocate({ size: 5 * unit });
    const live = [block.allocate({ size: 1, alignment: 4 * unit }), block.allocate({ size: 3 * unit })];
    block.free(first);
    live.push(block.allocate({ size: 5 * unit }));

    expect(offsetOf(live[0]) % (4 * unit)).toBe(0);
    expect(overlapping(live.map((each) => block.getAllocationInfo(each)))).toEqual([]);
    expect(block.getStatistics().allocationBytes).toBe(8 * unit + 1);
  });

  test.for([2 ** 53, Number.NaN, -1, 1.5, Number.POSITIVE_INFINITY, '8', 8n])('%s is no size or alignment', (bad) => {
    const { block } = givenBlock(16 * GiB);
    const { allocator } = givenAllocator();
    expect(() => block.allocate({ size: bad })).toThrow(invalidArgument);
    expect(() => block.tryAllocate({ size: 1, alignment: bad })).toThrow(invalidArgument);
    expect(() => block.grow(bad)).toThrow(invalidArgument);
    expect(() => givenBlock(bad)).toThrow(invalidArgument);
    expect(() => allocator.tryAllocateMemory(buf(bad))).toThrow(invalidArgument);
    expect(() => allocator.allocateMemory(buf(1, bad))).toThrow(invalidArgument);
    expect(() => allocator.createBuffer(vertices(bad))).toThrow(invalidArgument);
    expect(() => allocator.createPool({ memoryTypeIndex: 0, blockSize: bad })).toThrow(invalidArgument);
  });

  test('a resource is bound past 4 GiB in a block', () => {
    const { allocator, device } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 6 * GiB });
    allocator.allocateMemory(buf(5 * GiB + 1), { pool });
    allocator.createBuffer(vertices(16), { pool });
    expect(device.liveResources()[0].offset).toBe(5 * GiB + 16);
  });
});

test.for([12, 3, 20, 44, 1000, 2 ** 33 + 1])('an alignment of %i is kept from either end of a block', (alignment) => {
  const { block, offsetOf } = givenBlock(2 * alignment);
  block.allocate({ size: 1 });
  expect(offsetOf(block.allocate({ size: alignment, alignment }))).toBe(alignment);

  const linear = givenBlock(5 * alignment - 1, 'linear');
  linear.block.allocate({ size: 1 });
  const ends = [false, true].map((upperAddress) => linear.block.allocate({ size: alignment, alignment, upperAddress }));
  expect(ends.map(linear.offsetOf)).toEqual([alignment, 3 * alignment]);
});

test.for([1, 7, 2 ** 33])('a linear block of 1000 × %i wraps once there is room at its start', (unit) => {
  const { block, offsetOf } = givenBlock(1000 * unit, 'linear');
  expect(() => block.allocate({ size: 1000 * unit + 1 })).toThrow(outOfMemory);
  const [first, second] = times(2, () => block.allocate({ size: 400 * unit }));
  expect([first, second].map(offsetOf)).toEqual([0, 400 * unit]);
  block.free(first);
  expect(offsetOf(block.allocate({ size: 400 * unit }))).toBe(0);
  expect(() => block.allocate({ size: 1 })).toThrow(outOfMemory);
});

test.for([
  ['linear', false, undefined],
  ['linear', true, undefined],
  ['linear', false, 0],
  [undefined, false, null],
])('statistics count an allocation (algorithm %s, upper %s, user data %s)', ([algorithm, upperAddress, userData]) => {
  const { block } = givenBlock(1000, algorithm);
  block.allocate({ size: 600, upperAddress, userData });
  expect(block.calculateStatistics()).toMatchObject({
    statistics: { allocationCount: 1, allocationBytes: 600 },
    unusedRangeCount: 1,
    unusedRangeSizeMin: 400,
    unusedRangeSizeMax: 400,
  });
});

describe.for([undefined, 'fast', 'full', 'extensive'])('defragmentation, algorithm %s', (algorithm) => {
  test.for([3, 4])('%i moved allocations keep their user data, contents and maps', (blocks) => {
    const given = givenAllocator();
    const { allocator, info } = given;
    const { pool, kept } = sparsePool(allocator, { blocks });
    for (const each of kept) {
      allocator.setAllocationUserData(each, { each });
      allocator.mapMemory(each);
      allocator.mapMemory(each).set(pattern(1024, each));
    }
    runPasses(allocator, { pool, algorithm }, (moves) => copyOnGpu(given, moves));

    expect(new Set(kept.map((each) => info(each).deviceMemory)).size).toBe(1);
    for (const each of kept) {
      expect(info(each).userData).toEqual({ each });
      expect(info(each).mappedData).toEqual(pattern(1024, each));
      times(2, () => allocator.unmapMemory(each));
      expect(() => allocator.unmapMemory(each)).toThrow(failure('INVALID_STATE'));
    }
  });

  test.for(['copy', 'ignore', 'destroy'])(
    'a source freed during a pass is destroyed, whatever %s says',
    (operation) => {
      const { allocator, info, eventsOf } = givenAllocator();
      const { pool } = sparsePool(allocator);
      const context = allocator.beginDefragmentation({ pool, algorithm, maxAllocationsPerPass: 1 });
      const [move] = allocator.beginDefragmentationPass(context);
      const reserved = [info(move.srcAllocation), info(move.dstTmpAllocation)];
      allocator.freeMemory(move.srcAllocation);
      const filling = times(12, () => allocator.tryAllocateMemory(buf(1024), { pool, neverAllocate: true }));
      expect(overlapping([...reserved, ...filling.filter(Boolean).map(info)])).toEqual([]);
      expect(() => allocator.freeMemory(move.srcAllocation)).toThrow(failure('INVALID_HANDLE'));

      allocator.endDefragmentationPass(context, [{ ...move, operation }]);
      expect(eventsOf('move-ended')).toMatchObject([{ operation: 'destroy' }]);
      expect(allocator.endDefragmentation(context)).toMatchObject({ allocationsMoved: 0, bytesMoved: 0 });
      expect(allocator.getPoolStatistics(pool).allocationCount).toBe(2 + filling.filter(Boolean).length);
    },
  );

  test.for([0, 1])('with every move in type %i ignored, the other type is still compacted', (stubborn) => {
    const { allocator, info } = givenAllocator({ preferredLargeHeapBlockSize: 64 * KiB });
    for (const type of [0, 1]) {
      const make = () => allocator.allocateMemory(buf(8 * KiB), inType(type));
      thinnedOut(48, 8, make, (each) => allocator.freeMemory(each));
    }
    const bytesOf = (type) => allocator.calculateStatistics().memoryType[type].statistics.blockBytes;
    const before = [bytesOf(0), bytesOf(1)];
    runPasses(allocator, { algorithm, maxAllocationsPerPass: 1 }, ([move]) => {
      if (info(move.srcAllocation).memoryType === stubborn) move.operation = 'ignore';
    });
    expect(bytesOf(1 - stubborn)).toBeLessThanOrEqual(before[1 - stubborn] / 3);
    expect(bytesOf(stubborn)).toBe(before[stubborn]);
  });
});

test.for([8 * GiB, 1000])('on heaps of %i, a budget of 0 is 80%% and one past the heap is the heap', (heapSize) => {
  const { allocator, device } = givenAllocator({ profile: gpu({ heapSize }), budgets: [0, 64 * GiB] });
  const budgets = () => allocator.getHeapBudgets().map(({ budget }) => budget);
  expect(budgets()).toEqual([Math.floor(heapSize * 0.8), heapSize]);
  device.setBudget(0, heapSize + 1);
  device.setBudget(1, 0);
  allocator.setCurrentFrameIndex(1);
  expect(budgets()).toEqual([heapSize, Math.floor(heapSize * 0.8)]);
});

describe.for(['auto', 'auto-prefer-device', 'auto-prefer-host'])('usage %s', (usage) => {
  test.for([DeviceType.IntegratedGpu, DeviceType.DiscreteGpu])('random access needs no cache (%i)', (deviceType) => {
    const profile = { ...gpu(), deviceType, types: [{ heapIndex: 0, propertyFlags: 7 }] };
    const { allocator } = givenAllocator({ profile });
    const { allocation } = allocator.createBuffer(vertices(64), { usage, hostAccess: 'random' });
    expect(allocator.mapMemory(allocation)).toHaveLength(64);
  });

  test.for(['sequential-write', 'random'])('%s with a transfer instead takes the only type there is', (hostAccess) => {
    const { allocator, device } = givenAllocator({ profile: { ...gpu(), deviceType: DeviceType.IntegratedGpu } });
    device.overrideRequirements({ memoryTypeBits: 1 });
    const options = { usage, hostAccess, allowTransferInstead: true, mapped: true };
    const { allocation } = allocator.createImage(texture(16), options);
    expect(allocator.getAllocationMemoryProperties(allocation)).toBe(MemoryProperty.DeviceLocal);
    expect(() => allocator.createImage(texture(16), { usage, hostAccess })).toThrow(failure('FEATURE_NOT_PRESENT'));
  });
});

test.for([false, true])('failing maps change nothing (dedicated %s)', (dedicated) => {
  const { allocator, device, hash, info } = givenAllocator();
  const allocation = allocator.allocateMemory(buf(100), { ...inType(1), dedicated });
  device.failCalls({ call: 'mapMemory', persistent: true });
  const before = hash();
  times(10, () => expect(() => allocator.mapMemory(allocation)).toThrow(failure('MEMORY_MAP_FAILED')));
  expect(hash()).toBe(before);
  expect(() => allocator.unmapMemory(allocation)).toThrow(failure('INVALID_STATE'));

  const pool = allocator.createPool({ memoryTypeIndex: 0 });
  expect(info(allocator.allocateMemory(buf(100), { pool, dedicated, mapped: true })).mappedData).toBeUndefined();
  device.stopFailing();
  expect(allocator.mapMemory(allocation)).toHaveLength(100);
});

describe.for([
  ['buffer', 'dedicatedBuffer', (allocator, options) => allocator.createBuffer(vertices(256), options)],
  ['image', 'dedicatedImage', (allocator, options) => allocator.createImage(texture(8), options)],
])('the driver requires dedicated memory for the %s', ([type, chained, create]) => {
  test.for([{}, { canAlias: true }, { inPool: true }])('it gets its own, chained (%j)', ({ inPool, ...options }) => {
    const { allocator, device, info } = givenAllocator();
    device.overrideRequirements({ requiresDedicatedAllocation: true });
    const made = create(allocator, { ...options, pool: inPool && allocator.createPool({ memoryTypeIndex: 0 }) });
    expect(info(made.allocation)).toMatchObject({ dedicatedMemory: true, offset: 0 });
    expect(device.liveMemories()).toMatchObject([{ [chained]: made[type] }]);
  });

  test('neverAllocate and a fixed block size are errors', () => {
    const { allocator, device, hash } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 4096, minBlockCount: 1 });
    create(allocator, {});
    device.overrideRequirements({ requiresDedicatedAllocation: true });
    const before = hash();
    expect(() => create(allocator, { neverAllocate: true })).toThrow(failure('FEATURE_NOT_PRESENT', /neverAllocate/));
    expect(() => create(allocator, { pool })).toThrow(failure('FEATURE_NOT_PRESENT', /blockSize/));
    expect([hash(), device.liveResources().length]).toEqual([before, 1]);
  });
});

test('nothing has size 0', () => {
  const { allocator, device, hash } = givenAllocator();
  const virtual = givenBlock(100);
  const before = [hash(), virtual.hash()];
  const extents = [{ width: 0 }, { width: 1, height: 0 }, { width: 1, height: 1, depth: 0 }];
  const images = [...extents.map((extent) => ({ extent })), { mipLevels: 0 }, { arrayLayers: 0 }];
  for (const image of images) expect(() => allocator.createImage(texture(1, image))).toThrow(invalidArgument);
  expect(() => allocator.tryCreateBuffer(vertices(0))).toThrow(invalidArgument);
  expect(() => allocator.allocateMemory(buf(0))).toThrow(invalidArgument);
  expect(() => allocator.allocateMemoryPages(buf(0), {}, 2)).toThrow(invalidArgument);
  expect(() => virtual.block.allocate({ size: 0 })).toThrow(invalidArgument);
  expect([hash(), virtual.hash(), device.log]).toEqual([...before, []]);
});

describe.for([
  ['flushAllocation', 'flushMemory'],
  ['invalidateAllocation', 'invalidateMemory'],
])('%s', ([method, call]) => {
  test.for([
    [0, 60, 10, [128, 128]],
    [0, 0, 64, [128, 64]],
    [0, 99, undefined, [192, 64]],
    [1, undefined, undefined, [256, 744]],
    [1, 743, 1, [960, 40]],
    [0, 60, 0, undefined],
    [1, 744, undefined, undefined],
  ])('of allocation %i at %s for %s gives the driver %j', ([index, offset, size, expected]) => {
    const { allocator, calls, offsetOf } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 2, blockSize: 1000, maxBlockCount: 1 });
    const [, ...made] = [128, 100, 744].map((bytes) => allocator.allocateMemory(buf(bytes), { pool, mapped: true }));
    expect(made.map(offsetOf)).toEqual([128, 256]);
    allocator[method](made[index], offset, size);
    const ranges = calls(call).flatMap(({ args }) => args[0].map((range) => [range.offset, range.size]));
    expect(ranges).toEqual(expected ? [expected] : []);
  });
});

test.for(['a\\b', 'say "x"', 'two\nlines', 'é', '\x01', '\u2028😀', '', '__proto__'])(
  'the name %j survives',
  (name) => {
    const { allocator } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 64, name });
    allocator.allocateMemory(buf(64), { pool, name });
    allocator.allocateMemory(buf(64), { dedicated: true, name });
    const { block } = givenBlock(64);
    block.allocate({ size: 64, name });

    const names = [];
    for (const subject of [allocator, block]) {
      JSON.parse(subject.buildStatsString({ detailedMap: true }), (key, value) => {
        return key === 'Name' ? names.push(value) : value;
      });
    }
    expect(names).toEqual([name, `0 - ${name}`, name, name]);
  },
);

test.for([undefined, 'linear'])('clear gives the whole block back (algorithm %s)', (algorithm) => {
  const { block, offsetOf } = givenBlock(1000, algorithm);
  for (const count of [1, 10, 200]) {
    const upperAddress = (index) => algorithm === 'linear' && index % 2 === 1;
    const old = times(count, (index) => block.allocate({ size: 1000 / count, upperAddress: upperAddress(index) }));
    block.clear();
    expect(block.isEmpty()).toBe(true);
    const whole = block.allocate({ size: 1000 });
    expect(offsetOf(whole)).toBe(0);
    for (const each of old) expect(() => block.free(each)).toThrow(failure('INVALID_HANDLE'));
    block.free(whole);
  }
});
