import { expect, test } from 'vitest';
import { findMisspelling } from '../../src/events/near-miss.js';
import { buf, failure, givenAllocator } from '../given.js';

const known = ['heapSizeLimits', 'kind', 'kinds'];

test.for(['heapSizeLimit', 'eapSizeLimits', 'heapsSizeLimits', 'heapsizeLimits', 'haepSizeLimits', 'heapLizeSimits'])(
  '%s is a near miss',
  (key) => {
    const problem = `options has no field "${key}", which is close to heapSizeLimits`;
    expect(findMisspelling({ kind: 1, [key]: 1 }, known, 'options')).toBe(problem);
  },
);

test.for(['kind', 'kinds', 'heapSize', 'heapsizelimits', 'aehpSizeLimitz', 'label', ''])('"%s" passes', (key) => {
  expect(findMisspelling({ [key]: 1 }, known, 'options')).toBeUndefined();
});

test('requirements may have keys of their own, and no misspelt one', () => {
  const { allocator, totals } = givenAllocator();
  allocator.allocateMemory({ ...buf(16), sType: 1, label: 'mine', prefersDedicatedAllocation: false });
  for (const key of ['memoryTypeBit', 'kidn', 'requireDedicatedAllocation', 'memoryTypeBit']) {
    const requirements = { ...buf(16), [key]: 1 };
    expect(() => allocator.tryAllocateMemory(requirements)).toThrow(failure('INVALID_ARGUMENT', key));
    expect(() => allocator.allocateMemoryPages(requirements, {}, 2)).toThrow(failure('INVALID_ARGUMENT', key));
  }
  expect(totals().allocationCount).toBe(1);
});
