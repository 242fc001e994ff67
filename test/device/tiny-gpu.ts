import { expect } from 'vitest';

/** Type 0 is device-local, type 1 host-visible and coherent, and type 2 host-visible but not coherent. */
export const tinyGpu = {
  name: 'Tiny',
  deviceType: 2,
  limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4 },
  heaps: [
    { size: 2 ** 20, flags: 1 },
    { size: 2 ** 20, flags: 0 },
  ],
  types: [
    { heapIndex: 0, propertyFlags: 1 },
    { heapIndex: 1, propertyFlags: 6 },
    { heapIndex: 1, propertyFlags: 10 },
  ],
};

/** Matches an `AllocatorError` by its code and part of its message. */
export function failure(code, message = /./) {
  return expect.objectContaining({ name: 'AllocatorError', code, message: expect.stringMatching(message) });
}
