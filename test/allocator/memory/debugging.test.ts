import { describe, expect, test, vi } from 'vitest';
import { buf, failure, givenAllocator, inType, MiB, runPasses, sparsePool, times } from '../../given.js';

const guarded = { debug: { margin: 16, detectCorruption: true } };

test.for([1, 2])('new memory is filled with 0xDC and freed memory with 0xEF (type %i)', (type) => {
  const { allocator, device, info } = givenAllocator({ debug: { initializeAllocations: true } });
  const [kept, freed] = [5, MiB + 5].map((size) => allocator.allocateMemory(buf(size), inType(type)));
  const endsOf = ({ deviceMemory, offset, size }) =>
    [0, size - 1].map((at) => device.gpuRead(deviceMemory, offset + at, 1)[0]);
  const place = info(freed);
  expect(endsOf(place)).toEqual([0xdc, 0xdc]);
  allocator.freeMemory(freed);
  expect([...endsOf(info(kept)), ...endsOf(place)]).toEqual([0xdc, 0xdc, 0xef, 0xef]);
  expect(device.liveMemories().filter(({ mapped }) => mapped)).toEqual([]);
});

test('a margin follows each allocation in any type, counts as free, and is not added to dedicated memory', () => {
  const { allocator, info, offsetOf, totals } = givenAllocator({ debug: { margin: 16 } });
  expect(times(3, () => offsetOf(allocator.allocateMemory(buf(100))))).toEqual([0, 116, 232]);
  expect(info(allocator.allocateMemory(buf(100), { dedicated: true })).blockSize).toBe(100);
  expect(totals().allocationBytes).toBe(400);
});

describe('a write past the end', () => {
  function givenOverrun(distance = 0) {
    const given = givenAllocator(guarded);
    const pool = given.allocator.createPool({ memoryTypeIndex: 1 });
    const [, allocation] = ['sky', 'rock', 'sea'].map((name) =>
      given.allocator.allocateMemory(buf(99), { pool, name }),
    );
    given.allocator.checkCorruption();
    const { deviceMemory, offset, size } = given.info(allocation);
    given.device.gpuWrite(deviceMemory, offset + size + distance, Uint8Array.of(0));
    const message = new RegExp(`byte ${distance} past the end of allocation ${allocation} "rock"`);
    return { ...given, pool, allocation, found: failure('CORRUPTION_DETECTED', message) };
  }

  test.for([0, 15])('at byte %i is found on demand, by type and by pool', (distance) => {
    const { allocator, pool, found } = givenOverrun(distance);
    expect(() => allocator.checkCorruption(0b10)).toThrow(found);
    expect(() => allocator.checkPoolCorruption(pool)).toThrow(found);
  });

  test.for([
    ['freeMemory', (allocator, allocation) => allocator.freeMemory(allocation)],
    ['freeMemoryPages', (allocator, allocation) => allocator.freeMemoryPages([allocation - 1, allocation])],
    ['destroyBuffer', (allocator, allocation) => allocator.destroyBuffer(null, allocation)],
  ])('stops %s once, which then succeeds', ([, free]) => {
    const { allocator, allocation, found, totals } = givenOverrun();
    expect(() => free(allocator, allocation)).toThrow(found);
    expect(totals().allocationCount).toBe(3);
    free(allocator, allocation);
    expect(totals().allocationCount).toBeLessThan(3);
  });
});

test('margins are written again where an allocation moves to, and damage moves with it', () => {
  const { allocator, device, info } = givenAllocator(guarded);
  const { pool, kept } = sparsePool(allocator, { blocks: 6 });
  const damaged = kept.at(-1);
  device.gpuWrite(info(damaged).deviceMemory, info(damaged).offset + 1024 + 3, Uint8Array.of(0));
  const moved = runPasses(allocator, { pool }).passes.flat();
  expect(moved.map(({ srcAllocation }) => srcAllocation)).toContain(damaged);
  expect(() => allocator.freeMemory(damaged)).toThrow(failure('CORRUPTION_DETECTED', /byte 3 /));
  allocator.checkPoolCorruption(pool);
});

test('a check with nothing to check says so, and does not pass', () => {
  const expected = failure('FEATURE_NOT_PRESENT', /detectCorruption/);
  expect(() => givenAllocator().allocator.checkCorruption()).toThrow(expected);
  expect(() => givenAllocator(guarded).allocator.checkCorruption(0b101)).toThrow(expected);
});

describe('destroy', () => {
  test('gives all memory back, and reports each leak once', () => {
    const onLeaks = vi.fn();
    const { allocator, device } = givenAllocator({ onLeaks });
    const { pool, kept } = sparsePool(allocator, { name: 'mesh', userData: 5, mapped: true });
    allocator.beginDefragmentationPass(allocator.beginDefragmentation({ pool }));
    const leaks = kept.map((allocation) => ({ allocation, name: 'mesh', size: 1024, memoryType: 1, userData: 5 }));
    expect(allocator.destroy()).toEqual(leaks);
    allocator[Symbol.dispose]();
    expect([onLeaks.mock.calls, device.liveMemories()]).toEqual([[[leaks]], []]);
    expect(() => allocator.allocateMemory(buf(1))).toThrow(failure('INVALID_STATE', /after destroy/));
  });

  test('warns by name, largest first, with control characters escaped, and is silent with no leak', (context) => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    context.onTestFinished(() => warn.mockRestore());
    givenAllocator({ onLeaks: undefined }).allocator.destroy();
    const { allocator } = givenAllocator({ onLeaks: undefined });
    allocator.allocateMemory(buf(1));
    allocator.allocateMemoryPages(buf(1024), { name: 'red\x1b[31m' }, 2);
    allocator.destroy();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('2 × "red\\u001b[31m", 2.0 KiB\n  1 × unnamed, 1 B')]]);
  });
});
