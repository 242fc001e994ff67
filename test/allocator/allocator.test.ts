import { describe, expect, test } from 'vitest';
import { createAllocator, ExternalMemoryHandleType, simulatedDevice } from '../../src/index.js';
import { buf, failure, givenAllocator, gpu, inType, texture, vertices } from '../given.js';

const { OpaqueFd } = ExternalMemoryHandleType;

describe('misuse is refused with its code and the name of the call, before the driver is touched', () => {
  const [live, freed, never] = [1, 2, 99];
  const misuses = {
    INVALID_ARGUMENT: [
      ['allocateMemory', undefined],
      ['allocateMemory', { size: 1 }],
      ['allocateMemory', buf(1, 0)],
      ['allocateMemory', buf(1, 12)],
      ['allocateMemory', { ...buf(1), kind: 'image' }],
      ['allocateMemory', { ...buf(1), memoryTypeBits: 2 ** 32 }],
      ...[
        'gpu-only',
        { usage: 'auto' },
        { usage: 'gpu' },
        { hostAccess: true },
        { dedicate: true },
        { dedicated: 1 },
        { dedicated: true, neverAllocate: true },
        { allowTransferInstead: true },
        { upperAddress: true },
        { strategy: 'best-fit' },
        { minAlignment: 3 },
        { priority: 2 },
        { priority: Number.NaN },
        { requiredFlags: -1 },
        { name: 5 },
      ].map((options) => ['allocateMemory', buf(1), options]),
      ['allocateMemoryPages', buf(1), {}, -1],
      ['allocateMemoryPages', buf(1), {}],
      ['freeMemoryPages', live],
      ['createBuffer', null],
      ['createBuffer', { size: 4 }],
      ['createBuffer', { size: 4, usage: 0 }],
      ['createBuffer', { ...vertices(4), sharingMode: 1 }],
      ['createBuffer', { ...vertices(4), flags: 1 }],
      ['createBuffer', { ...vertices(4), queueFamilyIndexCount: 2 }],
      ['createBuffer', { ...vertices(4), pNext: 5 }],
      ['createImage', texture(4, { samples: 3 })],
      ['createImage', texture(4, { initialLayout: 1 })],
      ['createImage', texture(4, { mipLevel: 2 })],
      ['createAliasingBuffer', live, { size: -1, usage: 1 }],
      ['mapMemory', live, 101],
      ['mapMemory', live, 1, 100],
      ['mapMemory', live, -1],
      ['flushAllocation', live, 50, 51],
      ['flushAllocations', [live], [0, 0]],
      ['invalidateAllocation', live, 0.5],
      ['copyMemoryToAllocation', new Uint8Array(101), live],
      ['copyMemoryToAllocation', [1, 2], live],
      ['copyAllocationToMemory', live, 0, new Uint8Array(4), 5],
      ['setAllocationName', live, {}],
      ['createPool', {}],
      ['createPool', { memoryTypeIndex: 3 }],
      ['createPool', { memoryTypeIndex: 0, minBlockCount: 2, maxBlockCount: 1 }],
      ['createPool', { memoryTypeIndex: 0, minAllocationAlignment: 3 }],
      ['createPool', { memoryTypeIndex: 0, algorithm: 'buddy' }],
      ['beginDefragmentation', { algorithm: 'best' }],
      ['beginDefragmentation', { breakCallback: true }],
      ['defragment', { getImageLayout: 5 }],
      ['getMemoryTypeProperties', 3],
      ['findMemoryTypeIndex', undefined],
      ['setCurrentFrameIndex', -1],
      ['buildStatsString', true],
      ['mark', undefined],
    ],
    INVALID_HANDLE: [
      ...[freed, never, 0, -1, 1.5, Number.NaN, 2 ** 32 + live, '1', 1n, {}].map((stale) => ['freeMemory', stale]),
      ...['getAllocationInfo', 'getAllocationMemoryProperties', 'mapMemory', 'unmapMemory', 'flushAllocation'].map(
        (method) => [method, freed],
      ),
      ['setAllocationName', freed, 'name'],
      ['setAllocationUserData', freed, 1],
      ['destroyBuffer', 1n, freed],
      ['destroyBuffer', live, 1n],
      ['bindImageMemory', freed, 1n],
      ['allocateMemoryForBuffer', 1],
      ['allocateMemory', buf(1), { pool: never }],
      ...['destroyPool', 'getPoolStatistics', 'calculatePoolStatistics', 'getPoolName', 'checkPoolCorruption'].map(
        (method) => [method, never],
      ),
      ['beginDefragmentation', { pool: never }],
      ['endDefragmentation', never],
    ],
    INVALID_STATE: [
      ['unmapMemory', live],
      ['commitDefragmentationPass', { moved: [] }],
    ],
  };

  test.for(Object.entries(misuses))('%s', ([code, calls]) => {
    const { allocator, device, hash, events } = givenAllocator();
    allocator.freeMemory(allocator.allocateMemoryPages(buf(100), inType(2), 2)[1]);
    device.log.length = 0;
    const before = hash();
    for (const [index, [method, ...args]] of calls.entries()) {
      const which = `${method}, number ${index}`;
      expect(() => allocator[method](...args), which).toThrow(failure(code, new RegExp(`^${method}`)));
      expect([hash(), device.log, events.at(-1)], which).toMatchObject([before, [], { type: 'call-failed', code }]);
    }
  });
});

test.for([
  { device: 'amd-steamdeck' },
  { heapSizeLimit: [1] },
  { heapSizeLimits: [1, 2, 3] },
  { heapSizeLimits: [-1] },
  { preferredLargeHeapBlockSize: 0.5 },
  { minAlignment: 24 },
  { debug: { margin: 6 } },
  { debug: { detectCorruption: true } },
  { deviceMemoryCallbacks: { free: 1 } },
  { deviceMemoryCallbacks: null },
  { deviceMemoryCallbacks: () => {} },
  { onLeaks: 'throw' },
])('createAllocator refuses %j', (options) => {
  expect(() => createAllocator({ device: simulatedDevice(gpu()), ...options })).toThrow(failure('INVALID_ARGUMENT'));
});

describe('whichever driver call fails, the call changes nothing and leaks nothing', () => {
  const mapped = { hostAccess: 'random', mapped: true, ...inType(2) };
  const calls = {
    createBuffer: (allocator) => allocator.createBuffer(vertices(64), mapped),
    createImage: (allocator) => allocator.createImage(texture(4), { ...mapped, dedicated: true }),
    allocateMemoryPages: (allocator) => allocator.allocateMemoryPages(buf(64), { ...inType(2), dedicated: true }, 3),
    createPool: (allocator) => allocator.createPool({ memoryTypeIndex: 1, blockSize: 64, minBlockCount: 3 }),
    createAliasingImage: (allocator, existing) => allocator.createAliasingImage(existing, texture(4)),
    copyMemoryToAllocation: (allocator, existing) => allocator.copyMemoryToAllocation(new Uint8Array(4), existing),
    copyAllocationToMemory: (allocator, existing) => allocator.copyAllocationToMemory(existing, 0, new Uint8Array(4)),
    invalidateAllocation: (allocator, existing) => allocator.invalidateAllocation(existing),
    exportMemory: (allocator, existing) => allocator.exportMemory(existing + 1, OpaqueFd),
    findMemoryTypeIndexForImageInfo: (allocator) => allocator.findMemoryTypeIndexForImageInfo(texture(4)),
  };

  test.for(Object.entries(calls))('%s', ([, call]) => {
    const debug = { initializeAllocations: true };
    const { allocator, device, hash } = givenAllocator({ debug, typeExternalMemoryHandleTypes: [OpaqueFd] });
    const existing = allocator.allocateMemory(buf(1024), { ...inType(2), dedicated: true });
    allocator.allocateMemory(buf(1), inType(0));
    const holdings = () => [hash(), device.liveMemories(), device.liveResources()];
    const before = holdings();
    let failures = 0;
    for (; ; failures++) {
      device.failCalls({ nth: failures + 1, persistent: true });
      try {
        call(allocator, existing);
        break;
      } catch (error) {
        expect(error).toEqual(failure(expect.stringMatching(/^OUT_OF|MAP_FAILED|TOO_MANY/)));
      }
      expect(holdings()).toEqual(before);
      device.stopFailing();
    }
    expect(failures).toBeGreaterThan(0);
  });
});

test('two allocators share nothing but their device', () => {
  const device = simulatedDevice(gpu());
  const [first, second] = [createAllocator({ device }), createAllocator({ device })];
  const allocation = first.allocateMemory(buf(1), { dedicated: true });
  expect(() => second.freeMemory(allocation)).toThrow(failure('INVALID_HANDLE'));
  expect(second.destroy()).toEqual([]);
  expect(device.liveMemories()).toHaveLength(1);
});
