/// <reference lib="esnext.disposable" preserve="true" />
// `vkledger/replay` in a browser: all that needs no file.

export {
  type CompareOptions,
  type CompareTarget,
  type Comparison,
  type ComparisonRow,
  compareTrace,
} from './analysis/compare/compare.js';
export { type Change, type DiffOptions, type DiffSide, diffTraces, type TraceDiff } from './analysis/diff/diff.js';
export type { Evidence } from './analysis/evidence.js';
export { type ExplainOptions, explainTrace } from './analysis/explain/explain.js';
export type { Explanation, HeapReport, Remedy, TypeReport, Verdict } from './analysis/explain/explanation.js';
export { writePerfetto } from './analysis/export/perfetto.js';
export { statsStringAt } from './analysis/export/vma-dump.js';
export type { FailedCall } from './analysis/failure.js';
export type { Group } from './analysis/groups.js';
export { findLeaks, type LeakOptions, type LeakReport } from './analysis/leaks/leaks.js';
export { findMoment, type Moment, stateAt } from './analysis/moment.js';
export { type ShrinkOptions, type ShrinkResult, shrinkTrace } from './analysis/shrink/shrink.js';
export { type HeapSummary, type SummaryOptions, summarizeTrace, type TraceSummary } from './analysis/summary.js';
export { type ProgressOptions, type Walk, type WalkOptions, walkTrace } from './analysis/walk.js';
export { readDeviceReport } from './import/devices/device-report.js';
export type { OpenOptions } from './import/format.js';
export { openBytes } from './import/open.js';
export { type RerunOptions, rerunTrace } from './player/rerun.js';
export { type Divergence, type Verification, type VerifyOptions, verifyTrace } from './player/verify.js';
export { type FlightOptions, type MemoryFlightOptions, recordFlightToBytes } from './record/flight-memory.js';
export { type MemoryRecording, recordToBytes } from './record/memory-recording.js';
export type { Recordable, RecordOptions } from './record/record-options.js';
export type { RecordingStatus } from './record/recorder.js';
export { formatExplanation } from './report/explain-text.js';
export { formatLeaks } from './report/leaks-text.js';
export { type ApiWords, capabilitiesOf, type TraceCapabilities } from './trace/capabilities.js';
export { traceOfEvents } from './trace/event-trace.js';
export { formatFrame, type Stack, type StackFrame } from './trace/stack.js';
export type {
  ByteSource,
  Placements,
  Trace,
  TraceApi,
  TraceEnding,
  TraceHeader,
  TraceOrigin,
  TraceReader,
} from './trace/trace.js';
export { encodeTrace, type WriteOptions, type WriteResult, writeTrace } from './trace/write.js';
