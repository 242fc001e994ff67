/// <reference lib="esnext.disposable" preserve="true" />
/**
 * Tracks a WebGPU device's memory, and pools its buffers. It runs in pages, workers and Node.
 * @module vkledger/webgpu
 */

export { AllocatorError } from '../src/index.js';
export {
  type BufferPool,
  type BufferPoolDevice,
  type BufferPoolOptions,
  type BufferRange,
  type BufferRangeOptions,
  type CompactOptions,
  createBufferPool,
  type EncoderOptions,
  type MovedRange,
  type RangeWriteOptions,
  type RepackOptions,
} from '../src/internal.js';
export type { SweepFaultOptions, SweptFault } from './fuzz/sweep-runs.js';
export {
  type SweptResource,
  type SweptWebGpuProgram,
  sweep,
  type WebGpuSweepFinding,
  type WebGpuSweepOptions,
  type WebGpuSweepReport,
} from './fuzz/sweep-webgpu.js';
export { assertNoLeaks, type LeakAssertionOptions } from './record/webgpu/assert-no-leaks.js';
export { trackThree } from './record/webgpu/three.js';
export { trackDevice } from './record/webgpu/tracker.js';
export type {
  ResourceTotals,
  TraceBytes,
  TrackableDevice,
  Tracker,
  TrackerStatistics,
  TrackOptions,
} from './record/webgpu/types.js';
