import type { Trace, TraceHeader } from '../trace/trace.js';
import { type RequestReader, rerun } from './rerun.js';

export type { RequestReader };

/** Turns requests that have no placements into a trace, by running them through our allocator on the header's GPU. */
export function runRequests(header: TraceHeader, open: () => RequestReader): Trace {
  return rerun(header, open, {}, { isWhatIf: false });
}
