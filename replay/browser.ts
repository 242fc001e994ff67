/// <reference lib="esnext.disposable" preserve="true" />
// `vkledger/replay` in a browser: all that needs no file.

export {
  type CompareOptions,
  type CompareTarget,
  type Comparison,
  type ComparisonRow,
  compareTrace,
} from './analysis/compare.js';
export { type Change, type DiffOptions, type DiffSide, diffTraces, type TraceDiff } from './analysis/diff.js';
export { type ExplainOptions, explainTrace } from './analysis/explain.js';
export { formatExplanation } from './analysis/explain-text.js';
export type { Explanation, HeapReport, Remedy, TypeReport, Verdict } from './analysis/explanation.js';
export type { FailedCall } from './analysis/failure.js';
export type { Group } from './analysis/groups.js';
export { findLeaks, type LeakReport } from './analysis/leaks.js';
export { formatLeaks } from './analysis/leaks-text.js';
export { findMoment, type Moment, stateAt } from './analysis/moment.js';
export { writePerfetto } from './analysis/perfetto.js';
export { type ShrinkOptions, type ShrinkResult, shrinkTrace } from './analysis/shrink.js';
export { type HeapSummary, type SummaryOptions, summarizeTrace, type TraceSummary } from './analysis/summary.js';
export { statsStringAt } from './analysis/vma-dump.js';
export { type ProgressOptions, type Walk, type WalkOptions, walkTrace } from './analysis/walk.js';
export { readDeviceReport } from './foreign/device-report.js';
export { openBytes } from './open.js';
export { type RerunOptions, rerunTrace } from './player/rerun.js';
export { type Divergence, type Verification, type VerifyOptions, verifyTrace } from './player/verify.js';
export { traceOfEvents } from './trace/event-trace.js';
export { type FlightOptions, type MemoryFlightOptions, recordFlightToBytes } from './trace/flight-memory.js';
export { type MemoryRecording, recordToBytes } from './trace/memory-recording.js';
export type { Recordable, RecordOptions } from './trace/record-options.js';
export type { RecordingStatus } from './trace/recorder.js';
export type { ByteSource, Trace, TraceEnding, TraceHeader, TraceOrigin, TraceReader } from './trace/trace.js';
export { encodeTrace, type WriteOptions, type WriteResult, writeTrace } from './trace/write.js';
