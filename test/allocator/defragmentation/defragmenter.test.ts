import { describe, expect, test } from 'vitest';
import {
  buf,
  copyOnGpu,
  failure,
  givenAllocator,
  gpu,
  img,
  inType,
  KiB,
  MiB,
  overlapping,
  pattern,
  runPasses,
  seeded,
  sparsePool,
  times,
} from '../../given.js';

/** Buffers and images in turn, of which a random third is left. */
function givenFragmented({ seed = 1, granularity = 1, description, ...settings } = {}) {
  const profile = gpu({ bufferImageGranularity: granularity });
  const given = givenAllocator({ profile, preferredLargeHeapBlockSize: 256 * KiB, ...settings });
  const { allocator } = given;
  const pool = description && allocator.createPool({ memoryTypeIndex: 0, ...description });
  const random = seeded(seed);
  const requests = times(150, (index) => [buf, img][index % 2](1 + random(12 * KiB), 2 ** random(9)));
  const made = requests.map((request) => ({ ...request, id: allocator.allocateMemory(request, { pool }) }));
  const live = made.filter(({ id }) => random(3) === 0 || allocator.freeMemory(id));
  return { ...given, pool, live };
}

describe.for(['fast', 'balanced', 'full', 'extensive'])('%s', (algorithm) => {
  test.for([
    ['default pools', {}],
    ['a pool of fixed blocks', { description: { blockSize: 128 * KiB } }],
    ['a large granularity', { granularity: 4096 }],
    ['no budget to spare', { budgets: [512 * KiB] }],
    ['margins', { debug: { margin: 32 } }],
  ])('with %s it frees memory, keeps every byte and tells what it did', ([, settings]) => {
    const given = givenFragmented(settings);
    const { allocator, device, info, live, pool, totals } = given;
    const bytesOf = ({ id, size }) => device.gpuRead(info(id).deviceMemory, info(id).offset, size);
    for (const { id, size } of live) device.gpuWrite(info(id).deviceMemory, info(id).offset, pattern(size, id));
    const before = totals();
    const sizesMoved = [];
    const result = runPasses(allocator, { algorithm, pool }, (moves) => {
      const targets = moves.map((move) => info(move.dstTmpAllocation));
      expect(overlapping([...targets, ...live.map(({ id }) => info(id))])).toEqual([]);
      sizesMoved.push(...targets.map(({ size }) => size));
      copyOnGpu(given, moves);
    });

    expect(live.filter((each) => Buffer.compare(bytesOf(each), pattern(each.size, each.id)) !== 0)).toEqual([]);
    expect(live.filter(({ id, alignment }) => info(id).offset % alignment !== 0)).toEqual([]);
    expect(totals().blockBytes).toBeLessThan(before.blockBytes * 0.8);
    expect(totals().allocationBytes).toBe(before.allocationBytes);
    expect(result).toMatchObject({
      allocationsMoved: sizesMoved.length,
      bytesMoved: sizesMoved.reduce((sum, size) => sum + size),
      bytesFreed: before.blockBytes - totals().blockBytes,
      deviceMemoryBlocksFreed: given.eventsOf('block-freed').filter(({ context }) => context).length,
    });
  });
});

test('each algorithm leaves no more than the one before it, and fast moves the least', () => {
  const results = ['fast', 'balanced', 'full'].map((algorithm) => {
    const { allocator, totals } = givenAllocator({ preferredLargeHeapBlockSize: 64 * KiB });
    const made = times(320, () => allocator.allocateMemory(buf(2 * KiB)));
    // From 3 to 30 of each block's 32 stay.
    allocator.freeMemoryPages(made.filter((_, index) => index % 32 >= 3 * (1 + Math.floor(index / 32))));
    return { ...runPasses(allocator, { algorithm }), ...totals() };
  });
  const [fast, balanced, full] = results;
  expect(fast.blockBytes).toBeGreaterThanOrEqual(balanced.blockBytes);
  expect(balanced.blockBytes).toBeGreaterThanOrEqual(full.blockBytes);
  expect(fast.blockBytes).toBeGreaterThan(full.blockBytes);
  expect(fast.bytesMoved).toBeLessThan(full.bytesMoved);
});

describe.for([
  ['default pools', undefined],
  ['fixed blocks', { blockSize: 256 * KiB }],
  ['one block', { blockSize: 8 * MiB, maxBlockCount: 1 }],
])('extensive, in %s', ([, description]) => {
  test.for([1024, 4096, 32768])('keeps kinds apart and is no worse than full, at granularity %i', (granularity) => {
    const [full, extensive] = ['full', 'extensive'].map((algorithm) => {
      const { allocator, pool, live, info, totals } = givenFragmented({ granularity, description, seed: granularity });
      runPasses(allocator, { algorithm, pool });
      const places = live.map(({ id, kind }) => ({ kind, memory: info(id).deviceMemory, offset: info(id).offset }));
      places.sort((first, second) => Number(first.memory - second.memory) || first.offset - second.offset);
      const borders = places.filter(({ kind, memory }, index) => {
        return memory === places[index - 1]?.memory && kind !== places[index - 1].kind;
      });
      return { ...totals(), borders: borders.length };
    });
    expect(extensive.blockBytes).toBeLessThanOrEqual(full.blockBytes);
    expect(extensive.borders).toBeLessThanOrEqual(extensive.blockCount);
  });
});

describe('limits on a pass', () => {
  test('maxAllocationsPerPass and maxBytesPerPass bound each pass, and the end is the same', () => {
    const [free, counted, weighed] = [{}, { maxAllocationsPerPass: 3 }, { maxBytesPerPass: 20 * KiB }].map((limits) => {
      const { allocator, info, totals } = givenFragmented();
      const { passes } = runPasses(allocator, { algorithm: 'full', ...limits });
      const bytes = passes.map((moves) => moves.reduce((sum, move) => sum + info(move.srcAllocation).size, 0));
      return { most: Math.max(...passes.map(({ length }) => length)), heaviest: Math.max(...bytes), ...totals() };
    });
    expect(free.heaviest).toBeGreaterThan(20 * KiB);
    expect(counted).toMatchObject({ most: 3, blockBytes: free.blockBytes });
    expect(weighed.heaviest).toBeLessThanOrEqual(20 * KiB);
    expect(weighed.blockBytes).toBe(free.blockBytes);
  });

  test('an allocation larger than maxBytesPerPass stays', () => {
    const { allocator } = givenAllocator();
    const { pool } = sparsePool(allocator);
    expect(runPasses(allocator, { pool, maxBytesPerPass: 1023 }).passes).toEqual([]);
  });

  test('the break callback ends a pass, and the next one carries on', () => {
    const { allocator } = givenAllocator();
    const { pool } = sparsePool(allocator, { blocks: 8 });
    let asked = 0;
    const { passes } = runPasses(allocator, { pool, breakCallback: () => ++asked % 3 === 0 });
    expect(passes.map(({ length }) => length)).toEqual([2, 2, 2]);
    expect(allocator.getPoolStatistics(pool).blockCount).toBe(2);
  });
});

describe('a pass', () => {
  test('ignore leaves an allocation, destroy frees it, and the order of the list is free', () => {
    const { allocator, info } = givenAllocator();
    const { pool } = sparsePool(allocator, { blocks: 4, mapped: true });
    const context = allocator.beginDefragmentation({ pool });
    const [ignored, destroyed, copied] = allocator.beginDefragmentationPass(context);
    const [stay, target] = [{ ...info(ignored.srcAllocation) }, { ...info(copied.dstTmpAllocation) }];
    const arrays = [ignored, destroyed, copied].map((move) => info(move.srcAllocation).mappedData);
    ignored.operation = 'ignore';
    destroyed.operation = 'destroy';
    allocator.endDefragmentationPass(context, [copied, ignored, destroyed]);

    expect([{ ...info(ignored.srcAllocation) }, { ...info(copied.srcAllocation) }]).toEqual([stay, target]);
    expect(arrays.map(({ length }) => length)).toEqual([1024, 0, 0]);
    for (const gone of [destroyed.srcAllocation, ignored.dstTmpAllocation, copied.dstTmpAllocation]) {
      expect(() => info(gone)).toThrow(failure('INVALID_HANDLE'));
    }
    const statistics = { allocationsMoved: 1, bytesMoved: 1024, bytesFreed: 8192, deviceMemoryBlocksFreed: 2 };
    expect(allocator.endDefragmentation(context)).toEqual(statistics);
  });

  test.for([1, 2])('can be copied on the host, through maps of both ends (type %i)', (memoryTypeIndex) => {
    const { allocator, device } = givenAllocator();
    const { pool, kept } = sparsePool(allocator, { memoryTypeIndex });
    for (const each of kept) allocator.copyMemoryToAllocation(pattern(1024, each), each);
    runPasses(allocator, { pool }, (moves) => {
      for (const { srcAllocation, dstTmpAllocation } of moves) {
        allocator.mapMemory(dstTmpAllocation).set(allocator.mapMemory(srcAllocation));
        allocator.flushAllocation(dstTmpAllocation);
        allocator.unmapMemory(srcAllocation);
      }
    });
    expect(device.liveMemories()).toMatchObject([{ mapped: false }]);
    for (const each of kept) expect(allocator.mapMemory(each)).toEqual(pattern(1024, each));
  });

  test('a map made during it holds after it', () => {
    const { allocator, info } = givenAllocator();
    const { pool } = sparsePool(allocator);
    const { passes } = runPasses(allocator, { pool }, ([move]) => allocator.mapMemory(move.srcAllocation));
    expect(info(passes[0][0].srcAllocation).mappedData).toHaveLength(1024);
  });

  test.for([undefined, { blockSize: 128 * KiB }])('the program may allocate and free meanwhile (%j)', (description) => {
    const { allocator, info, pool, live, totals } = givenFragmented({ description });
    const ids = live.map(({ id }) => id);
    const random = seeded(3);
    const { passes } = runPasses(allocator, { pool, algorithm: 'full', maxAllocationsPerPass: 8 }, (moves) => {
      const reserved = moves.map((move) => info(move.dstTmpAllocation));
      allocator.freeMemory(ids.splice(random(ids.length), 1)[0]);
      ids.push(allocator.allocateMemory(buf(1 + random(8 * KiB)), { pool }));
      expect(overlapping([...reserved, ...ids.map(info)])).toEqual([]);
    });
    expect(passes.length).toBeGreaterThan(3);
    expect(totals().allocationCount).toBe(ids.length);
  });

  test('a hole in a block that is being emptied is still given sooner than a failure', () => {
    const { allocator } = givenAllocator();
    const { pool } = sparsePool(allocator);
    allocator.beginDefragmentationPass(allocator.beginDefragmentation({ pool }));
    const made = times(8, () => allocator.tryAllocateMemory(buf(1024), { pool, neverAllocate: true }));
    expect(made.filter(Boolean)).toHaveLength(7);
  });

  test('misuse is refused, and the pass stays open', () => {
    const { allocator } = givenAllocator();
    const { pool } = sparsePool(allocator);
    const context = allocator.beginDefragmentation({ pool });
    const moves = allocator.beginDefragmentationPass(context);
    const [first, second] = moves;
    for (const wrong of [[first], [first, first], [first, null], [first, { ...second, operation: 'skip' }], null]) {
      expect(() => allocator.endDefragmentationPass(context, wrong)).toThrow(failure('INVALID_ARGUMENT'));
    }
    const wrongMoment = failure('INVALID_STATE');
    expect(() => allocator.beginDefragmentationPass(context)).toThrow(wrongMoment);
    expect(() => allocator.endDefragmentation(context)).toThrow(wrongMoment);
    expect(() => allocator.beginDefragmentation({ pool })).toThrow(wrongMoment);
    expect(() => allocator.freeMemory(first.dstTmpAllocation)).toThrow(wrongMoment);
    allocator.endDefragmentationPass(context, moves);
    expect(() => allocator.endDefragmentationPass(context, moves)).toThrow(wrongMoment);
    expect(allocator.endDefragmentation(context).allocationsMoved).toBe(2);
    expect(() => allocator.beginDefragmentationPass(context)).toThrow(failure('INVALID_HANDLE'));
  });
});

test('the default pools and a custom pool are defragmented apart, and dedicated memory never', () => {
  const { allocator, live } = givenFragmented();
  const { pool, kept } = sparsePool(allocator);
  allocator.allocateMemory(buf(1), { ...inType(0), dedicated: true });
  const movedIn = (options) =>
    runPasses(allocator, options).passes.flatMap((moves) => moves.map((move) => move.srcAllocation));
  expect(live.map(({ id }) => id)).toEqual(expect.arrayContaining(movedIn({ pool: null })));
  expect(movedIn({ pool }).filter((id) => kept.includes(id))).toHaveLength(2);
});

test("a pool's least blocks stay, and a second run finds nothing to do", () => {
  const { allocator, pool } = givenFragmented({ description: { blockSize: 128 * KiB, minBlockCount: 5 } });
  runPasses(allocator, { pool, algorithm: 'full' });
  expect(allocator.getPoolStatistics(pool).blockCount).toBe(5);
  const fresh = givenFragmented();
  runPasses(fresh.allocator, { algorithm: 'full' });
  expect(runPasses(fresh.allocator, { algorithm: 'full' }).passes).toEqual([]);
});

test('when the driver refuses a block to move into, the holes are used', () => {
  const { allocator, device, totals } = givenFragmented();
  const before = totals().blockBytes;
  device.failCalls({ call: 'allocateMemory', persistent: true });
  runPasses(allocator, { algorithm: 'full' });
  expect(totals().blockBytes).toBeLessThan(before * 0.8);
});
