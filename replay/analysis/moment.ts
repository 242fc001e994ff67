import type { AllocatorEvent, State } from '../../src/index.js';
import { invalid, isWhole, show } from '../../src/internal.js';
import type { Trace, TraceEnding } from '../trace/trace.js';
import { isFailure } from './failure.js';
import { Summarizer } from './summary.js';
import { type ProgressOptions, positionUnit, type Walk, walkTrace } from './walk.js';

/**
 * A place in a trace: after that many events, at the peak of live bytes, at the first failure, where a frame begins,
 * at the first `mark` with that label, or after a capture's call index or a text file's line.
 */
export type Moment =
  number | 'start' | 'end' | 'peak' | 'failure' | `${'frame' | 'call' | 'line'}:${number}` | `mark:${string}`;

function findFirst(trace: Trace, moment: Moment, { onProgress }: ProgressOptions): number {
  const [kind, value] = String(moment).split(/:(.*)/s);
  const matches = (event: AllocatorEvent): boolean => {
    if (kind === 'mark') return event.type === 'marked' && event.label === value;
    return kind === 'frame' ? event.type === 'frame-began' && event.frame === Number(value) : isFailure(event);
  };
  const { events, ending, ledger } = walkTrace(trace, { onProgress, onEvent: matches });
  if (ending === undefined) return events;
  if (kind === 'failure') invalid('No call fails in this trace.');
  if (kind === 'mark') invalid(`This trace has no mark ${show(value)}.`);
  const known = ledger.frameCount === 0 ? 'It has no frames' : `Its last frame is ${ledger.frame}`;
  return invalid(`Frame ${value} does not begin in this trace. ${known}.`);
}

function findPosition(trace: Trace, moment: string, { onProgress }: ProgressOptions): number {
  const [unit, position] = moment.split(':');
  const lack = `This trace has no ${unit === 'call' ? 'call indices, which only a capture has' : 'line numbers'}.`;
  if (unit !== positionUnit(trace.header)) invalid(lack);
  const onEvent = (_: AllocatorEvent, { reader }: Walk): void => void (reader.position === undefined && invalid(lack));
  return walkTrace(trace, { untilPosition: Number(position), onProgress, onEvent }).events;
}

/** A moment's event number, and how the trace ends if the search read that far. */
function locate(trace: Trace, moment: Moment, options: ProgressOptions): [number, TraceEnding?] {
  if (isWhole(moment)) return [moment];
  if (moment === 'start') return [0];
  // A dump is one moment: its events only build it up.
  if (moment === 'end' || (moment === 'peak' && trace.header.snapshot)) return [Number.POSITIVE_INFINITY];
  if (moment === 'peak') {
    const summarizer = new Summarizer(trace.header);
    const { ending } = walkTrace(trace, { ...summarizer, onProgress: options.onProgress });
    return [summarizer.summary().peakEvent, ending];
  }
  if (/^(call|line):\d{1,15}$/.test(moment)) return [findPosition(trace, moment, options)];
  if (/^(failure$|frame:\d{1,15}$|mark:)/.test(moment)) return [findFirst(trace, moment, options)];
  const moments = 'an event number, start, end, peak, failure, frame:N, mark:LABEL, call:N or line:N';
  return invalid(`${show(moment)} is no moment. Give ${moments}.`);
}

/** The number of events up to a moment; infinity for `end`. Throws `INVALID_ARGUMENT` if a named one never comes. */
export function findMoment(trace: Trace, moment: Moment, options: ProgressOptions = {}): number {
  return locate(trace, moment, options)[0];
}

/** Goes to a moment by the shortest way. The walk has an `ending` if the moment depends on how far the file goes. */
export function walkTo(trace: Trace, moment: Moment, options: ProgressOptions = {}): Walk {
  const [until, found] = locate(trace, moment, options);
  const {
    ledger,
    reader,
    events,
    ending = found,
  } = walkTrace(trace, { until, seek: true, onProgress: options.onProgress });
  if (Number.isFinite(until) && events < until) invalid(`There is no event ${until}: the trace has ${events}.`);
  return { ledger, reader, events, ending };
}

/** The state at a moment, for `hashState` and `reduce`. An event number is reached by the nearest checkpoint. */
export function stateAt(trace: Trace, moment: Moment = 'end', options: ProgressOptions = {}): State {
  return walkTo(trace, moment, options).ledger.state;
}
