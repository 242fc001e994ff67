import { expect, test } from 'vitest';
import { buf, givenAllocator, gpu, inType, KiB, MiB } from '../../given.js';

test('small requests fill what is left of a heap that refuses full blocks, in few driver allocations', () => {
  const { allocator } = givenAllocator({ profile: gpu({ heapSize: 2048 * MiB, maxMemoryAllocationCount: 400 }) });
  for (let index = 0; index < 2047; index++) allocator.allocateMemory(buf(MiB), inType(0));
  allocator.allocateMemory(buf(512 * KiB), inType(0));
  let made = 0;
  while (allocator.tryAllocateMemory(buf(KiB), inType(0))) made++;
  expect(made).toBe(512);
  expect(allocator.getHeapBudgets()[0].statistics.allocationBytes).toBe(2048 * MiB);
});

test.each([
  [MiB, 64],
  [3 * MiB, 333],
  [100_000, 5000],
  [4 * KiB, 3001],
])('a heap limit of just so many requests of %i bytes takes all %i', (size, count) => {
  const { allocator } = givenAllocator({ heapSizeLimits: [size * count] });
  let made = 0;
  while (allocator.tryAllocateMemory(buf(size, 16), inType(0))) made++;
  expect(made).toBe(count);
});
