import { describe, expect, test } from 'vitest';
import { buf, failure, GiB, givenAllocator, givenBlock, gpu, inType, KiB, MiB, times } from '../given.js';

describe('strategies', () => {
  /** Holes of 1000 at 0, of 260 at 1010 and of 5000 at 1280. */
  const sizes = [1000, 10, 260, 10, 5000];
  const choices = [
    ['min-offset', 0],
    ['min-memory', 1010],
  ];

  test.for(choices)('%s takes the hole at %i, in a pool and in a virtual block', ([strategy, offset]) => {
    const { allocator, offsetOf } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 6280 });
    const virtual = givenBlock(6280);
    const made = sizes.map((size) => [allocator.allocateMemory(buf(size), { pool }), virtual.block.allocate({ size })]);
    for (const [real, imagined] of [made[0], made[2], made[4]]) {
      allocator.freeMemory(real);
      virtual.block.free(imagined);
    }
    expect(offsetOf(allocator.allocateMemory(buf(256), { pool, strategy }))).toBe(offset);
    expect(virtual.offsetOf(virtual.block.allocate({ size: 256, strategy }))).toBe(offset);
  });

  test('all three differ on one layout: min-time passes over holes that would need a look', () => {
    const chosen = ['min-offset', 'min-memory', 'min-time'].map((strategy) => {
      const { block, offsetOf } = givenBlock(16384);
      const made = [300, 212, 260, 252, 15360].map((size) => block.allocate({ size }));
      for (const index of [0, 2, 4]) block.free(made[index]);
      return offsetOf(block.allocate({ size: 256, alignment: 256, strategy }));
    });
    expect(chosen).toEqual([0, 512, 1024]);
  });

  test('min-memory looks in every block, and the default stays in the oldest that fits', () => {
    const sizesTaken = [undefined, 'min-memory'].map((strategy) => {
      const { allocator, offsetOf } = givenAllocator();
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 1000 });
      for (const size of [500, 900]) allocator.allocateMemory(buf(size), { pool });
      return offsetOf(allocator.allocateMemory(buf(100), { pool, strategy }));
    });
    expect(sizesTaken).toEqual([500, 900]);
  });

  test.for([undefined, 'min-memory', 'min-time', 'min-offset'])('%s finds the one aligned hole of many', (strategy) => {
    const { block, offsetOf } = givenBlock(400 * 1024);
    const holes = times(400, (index) => {
      const lead = index === 200 ? 512 : 1;
      return [lead, 256, 768 - lead].map((size) => block.allocate({ size, strategy: 'min-offset' }))[1];
    });
    for (const hole of holes) block.free(hole);
    expect(offsetOf(block.allocate({ size: 256, alignment: 256, strategy }))).toBe(200 * 1024 + 512);
    expect(block.tryAllocate({ size: 256, alignment: 256, strategy })).toBeUndefined();
  });
});

describe('empty blocks', () => {
  test('a program that frees and allocates each frame keeps its block', () => {
    const { allocator, askedSizes } = givenAllocator();
    times(10, (frame) => {
      allocator.setCurrentFrameIndex(frame);
      allocator.freeMemory(allocator.allocateMemory(buf(KiB)));
    });
    expect(askedSizes()).toHaveLength(1);
  });

  test('idle ones go back to the driver as frames pass', () => {
    const { allocator, device } = givenAllocator();
    allocator.setCurrentFrameIndex(0);
    allocator.freeMemoryPages(allocator.allocateMemoryPages(buf(4 * MiB), undefined, 50));
    times(20, (frame) => allocator.setCurrentFrameIndex(frame + 1));
    expect(device.liveMemories()).toEqual([]);
  });

  test('a program with no frames keeps one, and no more', () => {
    const { allocator, device } = givenAllocator({ preferredLargeHeapBlockSize: MiB });
    allocator.freeMemoryPages(allocator.allocateMemoryPages(buf(256 * KiB), undefined, 50));
    expect(device.liveMemories()).toHaveLength(1);
  });

  test('with no frames, a large pool keeps the blocks that its transient targets need, until it is freed', () => {
    const { allocator, device, askedSizes } = givenAllocator({ profile: gpu({ heapSize: 8 * GiB }) });
    const allocate = (count) => allocator.allocateMemoryPages(buf(16 * MiB), inType(0), count);
    const lasting = allocate(100);
    const [held] = device.heapUsage();
    allocator.freeMemoryPages(allocate(15));
    const asked = askedSizes().length;
    times(20, () => allocator.freeMemoryPages(allocate(15)));
    expect(askedSizes()).toHaveLength(asked);
    allocator.freeMemoryPages(allocate(100));
    const emptyBytes = device.heapUsage()[0] - held;
    expect([emptyBytes > 160 * MiB, emptyBytes <= 256 * MiB]).toEqual([true, true]);
    allocator.freeMemoryPages(lasting);
    expect(device.liveMemories()).toHaveLength(1);
  });

  test('with no frames, a pool of fixed blocks keeps one beyond those in use', () => {
    const { allocator } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB, minBlockCount: 10 });
    const blockCount = () => allocator.getPoolStatistics(pool).blockCount;
    const pages = allocator.allocateMemoryPages(buf(MiB), { pool }, 40);
    allocator.freeMemoryPages(pages.slice(30));
    expect(blockCount()).toBe(31);
    allocator.freeMemoryPages(pages.slice(0, 30));
    expect(blockCount()).toBe(10);
  });

  test('over budget, a free that empties a block releases all that are empty', () => {
    const { allocator, device } = givenAllocator({ preferredLargeHeapBlockSize: MiB, budgets: [100 * MiB] });
    allocator.setCurrentFrameIndex(0);
    const pages = allocator.allocateMemoryPages(buf(512 * KiB), inType(0), 20);
    allocator.freeMemoryPages(pages.slice(10));
    device.setBudget(0, MiB);
    allocator.setCurrentFrameIndex(1);
    expect(device.liveMemories()).toHaveLength(10);
    allocator.freeMemoryPages(pages.slice(8, 10));
    expect(device.liveMemories()).toHaveLength(4);
  });
});

describe('block sizes', () => {
  test('a program that needs a few hundred KiB takes one block of 1 MiB', () => {
    const { allocator, askedSizes } = givenAllocator();
    times(100, () => allocator.allocateMemory(buf(3 * KiB, 256), inType(0)));
    expect(askedSizes()).toEqual([MiB]);
  });

  test.for([4096, 64])('with no frames, a heap of 64 GiB is filled within %i driver allocations', (limit) => {
    const { allocator, totals } = givenAllocator({
      profile: gpu({ heapSize: 64 * GiB, maxMemoryAllocationCount: limit }),
    });
    const sizes = [300 * KiB, 3 * MiB, 9 * MiB, 20 * MiB];
    for (let turn = 0; allocator.tryAllocateMemory(buf(sizes[turn % 4], 256), inType(0)); ) turn++;
    const { allocationBytes, blockBytes } = totals();
    // No block is larger than 256 MiB, so 64 of them reach a quarter of the heap.
    expect(allocationBytes).toBeGreaterThan(0.95 * Math.min(64 * GiB, limit * 256 * MiB));
    expect(allocationBytes).toBeGreaterThan(0.97 * blockBytes);
  });
});

describe('budgets', () => {
  test("without the driver's, it is 80% of the heap or of its limit, and usage is our blocks", () => {
    const { allocator } = givenAllocator({ heapSizeLimits: { 1: 1000 } });
    allocator.allocateMemory(buf(123), { dedicated: true });
    expect(allocator.getHeapBudgets()).toMatchObject([
      { budget: Math.floor(6.4 * GiB), usage: 123 },
      { budget: 800, usage: 0 },
    ]);
  });

  test("the driver's is read at each frame, and follows our own changes between frames", () => {
    const { allocator, device } = givenAllocator({ budgets: [GiB] });
    const allocation = allocator.allocateMemory(buf(500), { dedicated: true });
    device.setBudget(0, 2 * GiB, 7000);
    expect(allocator.getHeapBudgets()[0]).toMatchObject({ budget: GiB, usage: 500 });
    allocator.setCurrentFrameIndex(1);
    expect(allocator.getHeapBudgets()[0]).toMatchObject({ budget: 2 * GiB, usage: 7500 });
    allocator.freeMemory(allocation);
    expect(allocator.getHeapBudgets()[0].usage).toBe(7000);
  });

  test.for([100 * KiB, 30 * MiB])('blocks shrink to stay inside a budget of %i', (budget) => {
    const { allocator } = givenAllocator({ budgets: [budget] });
    times(90, () => allocator.allocateMemory(buf(Math.floor(budget / 100)), inType(0)));
    expect(allocator.getHeapBudgets()[0].usage).toBeLessThanOrEqual(budget);
  });

  test.for([false, true])('past it, withinBudget takes the next type or fails (dedicated %s)', (dedicated) => {
    const { allocator, info } = givenAllocator({ budgets: [MiB] });
    const request = buf(MiB + 1);
    expect(info(allocator.allocateMemory(request, { dedicated, withinBudget: true })).memoryType).toBe(1);
    expect(() => allocator.allocateMemory(request, { dedicated, withinBudget: true, ...inType(0) })).toThrow(
      failure('OUT_OF_DEVICE_MEMORY', /pass the budget/),
    );
    expect(info(allocator.allocateMemory(request, { dedicated })).memoryType).toBe(0);
  });

  test('withinBudget still takes a hole when the budget has shrunk, and an emptied block then goes at once', () => {
    const { allocator, device } = givenAllocator();
    const first = allocator.allocateMemory(buf(100));
    device.setBudget(0, 1);
    allocator.setCurrentFrameIndex(1);
    allocator.freeMemoryPages([first, allocator.allocateMemory(buf(100), { withinBudget: true, ...inType(0) })]);
    expect(device.liveMemories()).toEqual([]);
  });
});
