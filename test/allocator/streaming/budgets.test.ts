import { expect, test } from 'vitest';
import { buf, givenAllocator, inType, MiB } from '../../given.js';

test('the budgets come at once, at each frame and at each change, until the allocator is destroyed', () => {
  const { allocator, device } = givenAllocator({ budgets: [100 * MiB] });
  const seen = [];
  allocator.budgets$.subscribe({
    next: ([{ usage, budget }]) => seen.push(`${usage / MiB} of ${budget / MiB}`),
    complete: () => seen.push('end'),
  });
  const allocation = allocator.allocateMemory(buf(5 * MiB), { ...inType(0), dedicated: true });
  allocator.setCurrentFrameIndex(1);
  allocator.freeMemory(allocation);
  device.setBudget(0, 50 * MiB);
  allocator.setCurrentFrameIndex(2);
  allocator.destroy();
  expect(seen).toEqual(['0 of 100', '5 of 100', '5 of 100', '0 of 100', '0 of 50', '0 of 50', 'end']);
});
