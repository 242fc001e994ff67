import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { findEventProblem, findProblem, invalidArgument, Ledger, recordOf } from '../../src/internal.js';
import { headerFields } from './declarations.js';
import type { Trace, TraceHeader, TraceReader } from './trace.js';

/**
 * Events as a `Trace`, to write or analyse. They follow `start`, by default the header's initial state. An iterator
 * can be walked only once, so to read the trace again, give a list or a function that makes one.
 */
export function traceOfEvents(
  header: TraceHeader,
  events: Iterable<AllocatorEvent> | (() => Iterable<AllocatorEvent>),
  start?: Ledger,
): Trace {
  const problem = findProblem(recordOf(headerFields), header, 'header');
  if (problem !== undefined) throw invalidArgument('traceOfEvents', problem);
  const first = start?.copy();
  let spent = false;
  const read = (): TraceReader => {
    const iterable = typeof events === 'function' ? events() : events;
    const iterator = iterable[Symbol.iterator]();
    if (spent) throw new AllocatorError('INVALID_STATE', 'traceOfEvents: its iterator has been read; give it a list.');
    spent = Object.is(iterator, events);
    let count = 0;
    let ended = false;
    return {
      ledger: first?.copy() ?? Ledger.create(header.setup),
      start: 0,
      next() {
        const { done, value } = iterator.next();
        ended = done === true;
        if (done) return undefined;
        count++;
        const mismatch = findEventProblem(value);
        if (mismatch !== undefined) throw new AllocatorError('INVALID_EVENT', `Event ${count}: ${mismatch}.`);
        return value;
      },
      time: undefined,
      position: undefined,
      site: undefined,
      get progress() {
        return ended ? 1 : Array.isArray(iterable) ? count / (iterable.length + 1) : 0;
      },
      ending: { truncated: false },
    };
  };
  return { header, read, close() {} };
}
