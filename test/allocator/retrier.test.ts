import { describe, expect, test } from 'vitest';
import { createAllocator, ImageLayout, simulatedDevice } from '../../src/index.js';
import {
  buf,
  failure,
  givenAllocator,
  gpu,
  inType,
  KiB,
  MiB,
  pattern,
  seeded,
  texture,
  times,
  vertices,
} from '../given.js';

describe('evict', () => {
  /** A cache of buffers that gives up its oldest. */
  function givenCache({ defers = false, ...settings }) {
    const [cache, asked] = [[], []];
    const evict = (...request) => {
      asked.push(request);
      const { buffer, allocation } = cache.shift() ?? {};
      (defers ? allocator.deferred : allocator).destroyBuffer(buffer, allocation);
    };
    const given = givenAllocator({ evict, ...settings });
    const { allocator } = given;
    const add = (size, options) => cache.push(allocator.createBuffer(vertices(size), options));
    return { ...given, cache, asked, add };
  }

  test('it keeps a heap within its budget, and nothing spills into another', () => {
    const { allocator, add, asked, cache, eventsOf } = givenCache({ budgets: [51 * MiB] });
    const below = seeded(1);
    let peak = 0;
    allocator.budgets$.subscribe(([{ usage }]) => (peak = Math.max(peak, usage)));
    times(400, () => add((1 + below(8)) * 256 * KiB));
    expect(peak).toBeLessThanOrEqual(51 * MiB);
    expect(allocator.getHeapBudgets()[1].usage).toBe(0);
    expect(cache.length).toBeGreaterThan(30);
    expect(asked.every(([heap, bytes, pool]) => heap === 0 && bytes > 0 && pool === undefined)).toBe(true);
    expect(eventsOf('allocation-failed')).toEqual([]);
  });

  test('when the budget falls, holes in blocks past it are not filled', () => {
    const { allocator, add, device } = givenCache({ budgets: [64 * MiB] });
    times(60, () => add(MiB));
    device.setBudget(0, 30 * MiB);
    allocator.setCurrentFrameIndex(1);
    add(MiB);
    expect(allocator.getHeapBudgets()[0].statistics.allocationBytes).toBeLessThanOrEqual(30 * MiB);
  });

  test('with nothing left to evict, a request goes on as it would with no hook', () => {
    const { allocator, asked } = givenCache({ budgets: [4 * MiB] });
    const allocate = (options) => allocator.tryAllocateMemory(buf(3 * MiB), { ...inType(0), ...options });
    expect([allocate(), allocate({ withinBudget: true }), allocate()]).toEqual([1, undefined, 2]);
    expect(asked).not.toEqual([]);
  });

  test('a request that no eviction could cure empties no cache', () => {
    const { allocator, add, asked } = givenCache({ heapSizeLimits: [8 * MiB], budgets: [8 * MiB] });
    add(MiB);
    expect(allocator.tryCreateBuffer(vertices(9 * MiB), inType(0))).toBeUndefined();
    expect(asked).toEqual([]);
  });

  test('a full pool is named', () => {
    const { allocator, add, asked } = givenCache({});
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB, maxBlockCount: 1 });
    times(3, () => add(MiB / 2, { pool }));
    expect(asked).toEqual([[0, MiB / 2, pool]]);
  });

  test('pages ask for all their bytes', () => {
    const { allocator, add, asked } = givenCache({ heapSizeLimits: [8 * MiB], budgets: [8 * MiB] });
    times(8, () => add(MiB, inType(0)));
    expect(allocator.allocateMemoryPages(buf(MiB), inType(0), 3)).toHaveLength(3);
    expect(asked[0]).toEqual([0, 3 * MiB, undefined]);
  });

  test('bytes that are already on their way out are not asked for again', () => {
    const { allocator, add, cache } = givenCache({
      heapSizeLimits: [8 * MiB],
      budgets: [8 * MiB],
      defers: true,
      framesInFlight: 1,
    });
    times(8, () => add(MiB, inType(0)));
    const request = () => allocator.tryCreateBuffer(vertices(MiB), inType(0));
    expect([request(), request(), cache.length]).toEqual([undefined, undefined, 7]);
    allocator.setCurrentFrameIndex(1);
    expect(request()).toBeDefined();
  });

  test('a throw in the hook reaches the caller, and the allocator works on', () => {
    const { allocator, totals } = givenAllocator({ heapSizeLimits: [MiB], evict: () => JSON.parse('{') });
    const first = allocator.createBuffer(vertices(MiB), inType(0));
    expect(() => allocator.createBuffer(vertices(MiB), inType(0))).toThrow(SyntaxError);
    allocator.destroyBuffer(first.buffer, first.allocation);
    allocator.createBuffer(vertices(MiB), inType(0));
    expect(totals().allocationCount).toBe(1);
  });
});

describe('makeRoom', () => {
  const unified = { ...gpu({ heapSize: 64 * MiB }), types: [{ heapIndex: 0, propertyFlags: 7 }] };

  /** A full heap of 8 MiB in which every other buffer has been destroyed. */
  function givenHoles(makeRoom = {}, settings = {}) {
    const live = new Map();
    const moved = [];
    const onMoved = (resources) => {
      moved.push(...resources);
      for (const { allocation, newHandle } of resources) live.set(allocation, newHandle);
    };
    const given = givenAllocator({
      profile: gpu({ heapSize: 64 * MiB }),
      heapSizeLimits: [8 * MiB],
      makeRoom: { isSafe: () => true, onMoved, getImageLayout: () => ImageLayout.General, ...makeRoom },
      ...settings,
    });
    const { allocator } = given;
    const made = times(64, () => allocator.createBuffer(vertices(128 * KiB), { ...inType(0), movable: true }));
    for (const [index, { buffer, allocation }] of made.entries()) {
      if (index % 2 === 1) allocator.destroyBuffer(buffer, allocation);
      else live.set(allocation, buffer);
    }
    return { ...given, live, moved };
  }

  test.for([
    ['createBuffer', vertices(256 * KiB), 1],
    ['createImage', texture(256), 1],
    ['createBuffer', vertices(2 * MiB), 8],
  ])('a refused %s moves a few buffers, which keep their bytes: %#', async ([call, info, most]) => {
    const { allocator, live, moved, eventsOf, device } = givenHoles();
    device.setQueuePaused(true);
    for (const [allocation, buffer] of live) allocator.queue.uploadBuffer(buffer, allocation, pattern(64, allocation));
    allocator[call](info, inType(0));
    device.setQueuePaused(false);
    expect(moved.length).toBeGreaterThan(0);
    expect(moved.length).toBeLessThanOrEqual(most);
    expect(eventsOf('allocation-failed')).toEqual([]);
    const reads = [...live].map(([allocation, buffer]) => allocator.queue.readBuffer(buffer, allocation, 0, 64));
    expect(await Promise.all(reads)).toEqual([...live.keys()].map((allocation) => pattern(64, allocation)));
  });

  test('nothing moves where the program says that it is not safe', () => {
    const { allocator, moved } = givenHoles({ isSafe: () => false });
    expect(() => allocator.createBuffer(vertices(256 * KiB), inType(0))).toThrow(failure('OUT_OF_DEVICE_MEMORY'));
    expect(moved).toEqual([]);
  });

  test('where the copies fail for want of memory, a try call still gives undefined', () => {
    const { allocator, device } = givenHoles();
    device.failCalls({ call: 'submit' });
    expect(allocator.tryCreateBuffer(vertices(256 * KiB), inType(0))).toBeUndefined();
    expect(allocator.tryCreateBuffer(vertices(256 * KiB), inType(0))).toBeDefined();
  });

  test('an answer that is a promise is refused', () => {
    const { allocator } = givenHoles({ isSafe: async () => true });
    expect(() => allocator.createBuffer(vertices(256 * KiB), inType(0))).toThrow(
      failure('INVALID_ARGUMENT', /isSafe must give true or false/),
    );
  });

  test('the program is not asked where moves would not help', () => {
    let askedCount = 0;
    const { allocator } = givenHoles({ isSafe: () => ++askedCount > 0 });
    expect(allocator.tryCreateBuffer(vertices(5 * MiB), inType(0))).toBeUndefined();
    expect(askedCount).toBe(0);
  });

  test('an upload follows its buffer, if that moves to make room for the staging ring', async () => {
    const { allocator, live, moved } = givenHoles(
      {},
      { heapSizeLimits: [8 * MiB, 0], stagingSize: MiB, profile: unified },
    );
    const [allocation, buffer] = [...live].at(-1);
    allocator.queue.uploadBuffer(buffer, allocation, pattern(64, 1));
    expect(moved).not.toEqual([]);
    expect(await allocator.queue.readBuffer(live.get(allocation), allocation, 0, 64)).toEqual(pattern(64, 1));
  });

  test('wrong settings are refused', () => {
    const create = (makeRoom) => () => createAllocator({ device: simulatedDevice(gpu()), makeRoom });
    expect(create(true)).toThrow(failure('INVALID_ARGUMENT', /makeRoom must be an object/));
    expect(create({ isSafe() {} })).toThrow(failure('INVALID_ARGUMENT', /makeRoom.onMoved must be a function/));
  });
});
