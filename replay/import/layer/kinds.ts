// The numbers that the layer's rows use. They are those of native/recording.h and native/layer.h.
import type { DriverFailure } from '../../../src/index.js';

export const RowKind = {
  Gpu: 16,
  Note: 17,
  Budgets: 18,
  Created: 19,
  Destroyed: 20,
  Requirements: 21,
  Bound: 22,
  Named: 23,
  Mapped: 24,
  Unmapped: 25,
  TileShape: 26,
  RangeBound: 27,
  TilesBound: 28,
  Predicted: 29,
  Failed: 30,
  Frame: 31,
  Label: 32,
  FallibleCall: 33,
  Checkpoint: 34,
  CheckpointEnd: 35,
} as const;

export const ObjectType = { Memory: 0, Buffer: 1, Image: 2, Device: 3 } as const;

/** The calls that can fail, by their numbers. Each stands for its later forms too. */
export const fallibleFunctions = [
  'vkAllocateMemory',
  'vkCreateBuffer',
  'vkCreateImage',
  'vkBindBufferMemory',
  'vkBindImageMemory',
  'vkMapMemory',
  'vkQueueBindSparse',
] as const;

/** What made a call fail. */
export const FailureCause = {
  Driver: 0,
  Fault: 1,
  FullHeap: 2,
  AllocationCount: 3,
  AllocationSize: 4,
  Unmappable: 5,
} as const;

/** By the `VkResult`, without its sign. */
const failures = new Map<number, DriverFailure>([
  [1, 'OUT_OF_HOST_MEMORY'],
  [2, 'OUT_OF_DEVICE_MEMORY'],
  [3, 'INITIALIZATION_FAILED'],
  [4, 'DEVICE_LOST'],
  [5, 'MEMORY_MAP_FAILED'],
  [8, 'FEATURE_NOT_PRESENT'],
  [10, 'TOO_MANY_OBJECTS'],
  [11, 'FORMAT_NOT_SUPPORTED'],
  [1000011001, 'VALIDATION_FAILED'],
  [1000072003, 'INVALID_EXTERNAL_HANDLE'],
  [1000257000, 'INVALID_OPAQUE_CAPTURE_ADDRESS'],
  [1000338000, 'COMPRESSION_EXHAUSTED'],
]);

export function failureCodeOf(result: number): DriverFailure {
  return failures.get(result) ?? 'UNKNOWN';
}
