import { expect, test } from 'vitest';
import { buf, failure, givenAllocator, MiB, runPasses, sparsePool, times } from '../../given.js';

test("lists may have the length of Vulkan's arrays", () => {
  const { allocator } = givenAllocator({
    heapSizeLimits: [MiB, ...times(15, () => 2n ** 64n - 1n)],
    typeExternalMemoryHandleTypes: times(32, () => 0),
  });
  expect(allocator.getMemoryProperties().heaps[0].size).toBe(MiB);
  expect(givenAllocator({ heapSizeLimits: times(16, () => MiB) }).allocator.setup.settings.heapSizeLimits).toEqual([
    MiB,
    MiB,
  ]);
  expect(() => givenAllocator({ heapSizeLimits: [MiB, MiB, MiB] })).toThrow(failure('INVALID_ARGUMENT', /index "2"/));
});

test("with uniqueIds, another allocator's allocation or pool is refused", () => {
  const [first, second] = times(2, () => {
    const { allocator } = givenAllocator({ debug: { uniqueIds: true } });
    return { allocator, allocation: allocator.allocateMemory(buf(64)), ...sparsePool(allocator) };
  });
  const { allocator, allocation, pool } = second;
  expect(() => allocator.freeMemory(first.allocation)).toThrow(
    failure('INVALID_HANDLE', /not an allocation made here/),
  );
  expect(() => allocator.destroyPool(first.pool)).toThrow(failure('INVALID_HANDLE'));
  expect(runPasses(allocator, { pool }).allocationsMoved).toBe(2);
  allocator.freeMemory(allocation);
  expect(() => allocator.freeMemory(allocation)).toThrow(failure('INVALID_HANDLE', /already freed/));
});

test.for([
  [{ evict: true }, /evict must be a function/],
  [{ framesInFlight: 0 }, /framesInFlight must be a whole number from 1/],
  [{ stagingSize: 100 }, /stagingSize must be .* from 4096/],
])('a wrong streaming setting is refused: %#', ([settings, message]) => {
  expect(() => givenAllocator(settings)).toThrow(failure('INVALID_ARGUMENT', message));
});

test('a misspelt requirement is refused, and an unrelated key passes', () => {
  const { allocator } = givenAllocator();
  expect(() => allocator.allocateMemory({ ...buf(64), memoryTypeBit: 2 })).toThrow(
    failure('INVALID_ARGUMENT', /memoryTypeBit.*memoryTypeBits/),
  );
  expect(() => allocator.allocateMemoryPages({ size: 64, alignment: 1, knid: 'buffer' }, {}, 2)).toThrow(/knid/);
  const roomFor = { requirements: { ...buf(64), memoryTypebits: 2 } };
  expect(() => allocator.beginDefragmentation({ roomFor })).toThrow(/memoryTypebits/);
  expect(allocator.allocateMemory({ ...buf(64), label: 'mine' })).toBe(1);
});
