import type { AllocatorEvent, State } from '../../src/index.js';
import { invalid, isWhole, show } from '../../src/internal.js';
import { capabilitiesOf } from '../trace/capabilities.js';
import { checkArguments } from '../trace/check-options.js';
import type { Trace, TraceEnding } from '../trace/trace.js';
import { evidenceOf, qualified } from './evidence.js';
import { Failures, isFailure } from './failure.js';
import { Summarizer } from './summary.js';
import { type ProgressOptions, positionUnit, type Walk, type WalkOptions, walkTrace } from './walk.js';

/**
 * A place in a trace: after that many events, at the peak of live bytes, at the first failure, the last
 * or the one that the program did not get past, where a frame begins, at the first `mark` with that label, or after
 * a capture's call index or a text file's line.
 */
export type Moment =
  | number
  | 'start'
  | 'end'
  | 'peak'
  | 'failure'
  | 'last-failure'
  | 'fatal-failure'
  | `${'frame' | 'call' | 'line'}:${number}`
  | `mark:${string}`;

const noFailure = 'No call fails in this trace.';

/** The moment may lie in a part of the file that is lost. */
function missing(walk: Walk, message: string): never {
  return invalid(qualified(evidenceOf(walk), message));
}

function findFailure(trace: Trace, moment: Moment, { onProgress }: ProgressOptions): [number, TraceEnding?] {
  const failures = new Failures(capabilitiesOf(trace.header));
  const walk = walkTrace(trace, { onProgress, onEvent: (event, at) => failures.follow(event, at) });
  const failure = moment === 'last-failure' ? failures.last : failures.fatal;
  if (!failure) missing(walk, failures.count === 0 ? noFailure : 'The program got past every failure in this trace.');
  return [failure.event, walk.ending];
}

function findFirst(trace: Trace, moment: Moment, { onProgress }: ProgressOptions): number {
  const [kind, value] = String(moment).split(/:(.*)/s);
  const matches = (event: AllocatorEvent): boolean => {
    if (kind === 'mark') return event.type === 'marked' && event.label === value;
    return kind === 'frame' ? event.type === 'frame-began' && event.frame === Number(value) : isFailure(event);
  };
  const walk = walkTrace(trace, { onProgress, onEvent: matches });
  const { events, ending, ledger } = walk;
  if (ending === undefined) return events;
  if (kind === 'failure') missing(walk, noFailure);
  if (kind === 'mark') missing(walk, `This trace has no mark ${show(value)}.`);
  const known = ledger.frameCount === 0 ? 'It has no frames' : `Its last frame is ${ledger.frame}`;
  return missing(walk, `Frame ${value} does not begin in this trace. ${known}.`);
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
  if (moment === 'end' || (moment === 'peak' && !capabilitiesOf(trace.header).history))
    return [Number.POSITIVE_INFINITY];
  if (moment === 'peak') {
    const summarizer = new Summarizer(trace.header);
    const { ending } = walkTrace(trace, { ...summarizer, onProgress: options.onProgress });
    return [summarizer.summary().peakEvent, ending];
  }
  if (moment === 'last-failure' || moment === 'fatal-failure') return findFailure(trace, moment, options);
  if (/^(call|line):\d{1,15}$/.test(moment)) return [findPosition(trace, moment, options)];
  if (/^(failure$|frame:\d{1,15}$|mark:)/.test(moment)) return [findFirst(trace, moment, options)];
  const moments =
    'an event number, start, end, peak, failure, last-failure, fatal-failure, frame:N, mark:LABEL, call:N or line:N';
  return invalid(`${show(moment)} is no moment. Give ${moments}.`);
}

/** The number of events up to a moment; infinity for `end`. Throws `INVALID_ARGUMENT` if a named one never comes. */
export function findMoment(trace: Trace, moment: Moment, options: ProgressOptions = {}): number {
  checkArguments('findMoment', trace, options, []);
  return locate(trace, moment, options)[0];
}

/** Goes to a moment by the shortest way. The walk has an `ending` if the moment depends on how far the file goes. */
export function walkTo(
  trace: Trace,
  moment: Moment,
  options: Pick<WalkOptions, 'onProgress' | 'onStart' | 'onEvent'> = {},
): Walk {
  const [until, found] = locate(trace, moment, options);
  const { ledger, reader, events, ending = found } = walkTrace(trace, { ...options, until, seek: true });
  if (Number.isFinite(until) && events < until)
    missing({ ledger, reader, events, ending }, `There is no event ${until}: the trace has ${events}.`);
  return { ledger, reader, events, ending };
}

/** The state at a moment, for `hashState` and `reduce`. An event number is reached by the nearest checkpoint. */
export function stateAt(trace: Trace, moment: Moment = 'end', options: ProgressOptions = {}): State {
  checkArguments('stateAt', trace, options, []);
  return walkTo(trace, moment, { onProgress: options.onProgress }).ledger.state;
}
