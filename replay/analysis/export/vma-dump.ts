import { type Ledger, statsStringOf } from '../../../src/internal.js';
import type { Trace, TraceHeader } from '../../trace/trace.js';
import { type Moment, walkTo } from '../moment.js';
import type { ProgressOptions } from '../walk.js';

/** VMA's JSON dump of a state. A layout that was made up to match a dump's totals is not passed on as a map. */
export function dumpOf(ledger: Ledger, { snapshot }: TraceHeader): string {
  return statsStringOf(ledger, snapshot !== 'totals');
}

/** What `buildStatsString({ detailedMap: true })` gave, or would have given, at a moment of a trace. */
export function statsStringAt(trace: Trace, moment: Moment = 'end', options: ProgressOptions = {}): string {
  return dumpOf(walkTo(trace, moment, options).ledger, trace.header);
}
