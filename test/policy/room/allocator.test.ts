import { expect, test } from 'vitest';
import { verifyTrace } from '../../../replay/player/verify.js';
import { recordToBytes } from '../../../replay/record/memory-recording.js';
import { readBinaryTrace } from '../../../replay/trace/binary/binary-reader.js';
import { bytesSource } from '../../../replay/trace/io/byte-source.js';
import { eventPort } from '../../../src/allocator/event-sink.js';
import { findRoom } from '../../../src/policy/room/plan.js';
import {
  buf,
  failure,
  givenAllocator,
  gpu,
  img,
  inType,
  KiB,
  MiB,
  pattern,
  runPasses,
  times,
  vertices,
} from '../../given.js';

const options = inType(0);

/** A heap filled with allocations of 64 KiB, of which every fourth is then freed. Its blocks hold 1 MiB. */
function fragmented({ make = (allocator) => allocator.tryAllocateMemory(buf(64 * KiB), options), ...settings } = {}) {
  const given = givenAllocator({ heapSizeLimits: [8 * MiB], ...settings });
  const made = [];
  for (let each = make(given.allocator); each; each = make(given.allocator)) made.push(each);
  const free = (each) =>
    each.buffer ? given.allocator.destroyBuffer(each.buffer, each.allocation) : given.allocator.freeMemory(each);
  const kept = made.filter((each, index) => index % 4 > 0 || free(each));
  return { ...given, kept, held: () => given.totals().blockBytes };
}

test('it moves only the tenants of one window, and findRoom tells which beforehand', () => {
  const { allocator, eventsOf } = fragmented();
  const requirements = buf(320 * KiB);
  expect(allocator.tryAllocateMemory(requirements, options)).toBeUndefined();
  const foreseen = findRoom(allocator[eventPort].ledger, eventsOf('allocation-failed').at(-1));
  const { passes, bytesMoved } = runPasses(allocator, { roomFor: { requirements, options } });
  expect(bytesMoved).toBe(192 * KiB);
  expect(foreseen).toEqual({ memoryType: 0, bytesMoved, allocations: passes[0].map((move) => move.srcAllocation) });
  allocator.allocateMemory(requirements, options);
});

test.each([
  ['larger than any block', buf(1900 * KiB), options],
  ['dedicated', buf(100 * KiB), { ...options, dedicated: true }],
])('for a request that is %s it trades blocks, within the limit', (_, requirements, options) => {
  const { allocator, held } = fragmented();
  expect(allocator.tryAllocateMemory(requirements, options)).toBeUndefined();
  const result = runPasses(allocator, { roomFor: { requirements, options } }, () =>
    expect(held()).toBeLessThanOrEqual(8 * MiB),
  );
  expect(result.bytesFreed).toBeGreaterThanOrEqual(requirements.size);
  expect(result.bytesMoved).toBeLessThanOrEqual(Math.ceil(requirements.size / MiB) * MiB * 0.75);
  allocator.allocateMemory(requirements, options);
});

test('it does nothing where a block could be opened, or another type would serve', () => {
  const { allocator, hash } = fragmented();
  const before = hash();
  expect(runPasses(allocator, { roomFor: { requirements: buf(320 * KiB) } }).passes).toEqual([]);
  expect(hash()).toBe(before);
});

test('under withinBudget it makes room inside the budget', () => {
  const within = { ...options, withinBudget: true };
  const make = (allocator) => allocator.tryAllocateMemory(buf(64 * KiB), within);
  const { allocator } = fragmented({ make });
  const { budget } = allocator.getHeapBudgets()[0];
  const checkBudget = () => expect(allocator.getHeapBudgets()[0].usage).toBeLessThanOrEqual(budget);
  const requirements = buf(1200 * KiB);
  expect(runPasses(allocator, { roomFor: { requirements, options: within } }, checkBudget).bytesMoved).toBeGreaterThan(
    0,
  );
  allocator.allocateMemory(requirements, within);
  checkBudget();
});

test('it heeds a driver that refused for a reason that no budget shows', () => {
  const { allocator, device } = givenAllocator({ preferredLargeHeapBlockSize: MiB });
  const pages = allocator.allocateMemoryPages(buf(64 * KiB), options, 32);
  allocator.freeMemoryPages(pages.filter((_, index) => index % 2 === 0));
  device.allocateMemory({ memoryTypeIndex: 0, size: device.profile.heaps[0].size - 2 * MiB });
  const [memory] = device.log.slice(-1).map(({ result }) => result);
  const requirements = buf(300 * KiB);
  expect(allocator.tryAllocateMemory(requirements, options)).toBeUndefined();
  runPasses(allocator, { roomFor: { requirements, options } });
  allocator.allocateMemory(requirements, options);
  device.freeMemory(memory);
});

test('what fits in no hole goes into a smaller block', () => {
  const { allocator, eventsOf } = givenAllocator({
    heapSizeLimits: [8 * MiB],
    budgets: [8 * MiB],
    features: { memoryBudget: true },
  });
  const [small, large] = [300, 300].map((size) => allocator.allocateMemory(buf(size * KiB), options));
  allocator.freeMemory(large);
  const filler = 8 * MiB - eventsOf('block-allocated')[0].size - 400 * KiB;
  allocator.allocateMemory(buf(filler), { ...options, dedicated: true });
  const requirements = buf(eventsOf('block-allocated')[0].size + 100 * KiB);
  runPasses(allocator, { roomFor: { requirements, options } });
  expect(allocator.getAllocationInfo(small).blockSize).toBe(300 * KiB);
  allocator.allocateMemory(requirements, options);
});

test("it works in the request's own pool, and keeps kinds to their own pages", () => {
  const { allocator, info } = givenAllocator({ profile: gpu({ bufferImageGranularity: 1024 }) });
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 4096, maxBlockCount: 2, minBlockCount: 2 });
  const pages = times(32, () => allocator.allocateMemory(buf(256), { pool }));
  allocator.freeMemoryPages(pages.filter((_, index) => index % 4 === 1));
  const requirements = img(100);
  expect(allocator.tryAllocateMemory(requirements, { pool })).toBeUndefined();
  expect(runPasses(allocator, { roomFor: { requirements, options: { pool } } }).allocationsMoved).toBe(3);
  expect(info(allocator.allocateMemory(requirements, { pool })).offset % 1024).toBe(0);
});

test('with movableOnly it goes round what cannot move', () => {
  let count = 0;
  const make = (allocator) => allocator.tryAllocateMemory(buf(64 * KiB), { ...options, movable: ++count > 100 });
  const { allocator } = fragmented({ make });
  const roomFor = { requirements: buf(320 * KiB), options };
  const { passes } = runPasses(allocator, { roomFor, movableOnly: true });
  expect(Math.min(...passes.flat().map((move) => move.srcAllocation))).toBeGreaterThan(100);
  allocator.allocateMemory(roomFor.requirements, options);
});

test.each([
  ['defragment', (allocator, roomFor) => allocator.defragment({ roomFor }).moved],
  [
    'recorded passes',
    (allocator, roomFor) => {
      const context = allocator.beginDefragmentation({ roomFor, movableOnly: true, maxBytesPerPass: 64 * KiB });
      const moved = [];
      for (let pass = allocator.recordDefragmentationPass(context, 1n); pass; ) {
        allocator.device.executeCommands(1n);
        allocator.commitDefragmentationPass(pass);
        moved.push(...pass.moved);
        pass = allocator.recordDefragmentationPass(context, 1n);
      }
      allocator.endDefragmentation(context);
      return moved;
    },
  ],
])('it takes a buffer description through %s, and contents move along', (_, run) => {
  const make = (allocator) => allocator.tryCreateBuffer(vertices(64 * KiB), { ...options, movable: true });
  const { allocator, device, kept } = fragmented({ make });
  for (const { buffer, allocation } of kept) device.gpuWrite(buffer, 0, pattern(16, allocation));
  const moved = run(allocator, { buffer: vertices(320 * KiB), options });
  expect(moved.length).toBe(3);
  for (const { allocation, newHandle } of moved)
    expect(device.gpuRead(newHandle, 0, 16)).toEqual(pattern(16, allocation));
  allocator.createBuffer(vertices(320 * KiB), options);
});

test('a recording that starts between two passes verifies, and so does what is placed afterwards', () => {
  const { allocator } = fragmented();
  const roomFor = { requirements: buf(1900 * KiB), options };
  const recordings = [];
  const context = allocator.beginDefragmentation({ roomFor, maxAllocationsPerPass: 5 });
  for (let moves = allocator.beginDefragmentationPass(context); moves.length > 0; ) {
    allocator.endDefragmentationPass(context, moves);
    recordings.push(recordToBytes(allocator));
    moves = allocator.beginDefragmentationPass(context);
  }
  allocator.endDefragmentation(context);
  allocator.allocateMemory(roomFor.requirements, options);
  times(20, (index) => allocator.tryAllocateMemory(buf(1000 * (index + 1)), options));
  expect(recordings.length).toBeGreaterThan(3);
  for (const each of recordings)
    expect(verifyTrace(readBinaryTrace(bytesSource(each.bytes()))).outcome).toBe('verified');
});

test.each([
  [{}, 'INVALID_ARGUMENT'],
  [{ size: 1, alignment: 1 }, 'INVALID_ARGUMENT'],
  [{ requirements: buf(0) }, 'INVALID_ARGUMENT'],
  [{ requirements: buf(1), options: { usage: 'auto' } }, 'INVALID_ARGUMENT'],
  [{ requirements: buf(1), options: { dedicated: true, neverAllocate: true } }, 'INVALID_ARGUMENT'],
  [{ requirements: buf(1), options: { pool: 9 } }, 'INVALID_HANDLE'],
  [{ requirements: buf(1), options: { memoryTypeBits: 1 << 20 } }, 'FEATURE_NOT_PRESENT'],
])('roomFor %j is refused with %s', (roomFor, code) => {
  const { allocator, eventsOf } = givenAllocator();
  expect(() => allocator.beginDefragmentation({ roomFor })).toThrow(failure(code));
  expect(eventsOf('defragmentation-began')).toEqual([]);
});
