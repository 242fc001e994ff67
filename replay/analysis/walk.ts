import { AllocatorError } from '../../src/events/errors.js';
import type { AllocatorEvent } from '../../src/events/events.js';
import type { Ledger } from '../../src/reducers/ledger.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';

/** Where a walk over a trace stands. It is one object that changes, so copy what you keep. */
export interface Walk {
  readonly ledger: Ledger;
  /** Has the `time`, `position` and `site` of the event at hand. */
  readonly reader: TraceReader;
  /** The number of the event at hand, from 1. Once the walk is over, of the last that was applied. */
  readonly events: number;
  /** Set once the walk has reached the end of the trace, and left undefined if it stopped before. */
  readonly ending: TraceEnding | undefined;
}

/** Takes the share of some long work that is done, from 0 to 1. */
export interface ProgressOptions {
  readonly onProgress?: (fraction: number) => void;
}

/** Where to stop. By default, at the end. */
export interface StopOptions extends ProgressOptions {
  /** Stop after this event. Events count from 1, and 0 is the state at the start. */
  readonly until?: number;
  /** Stop after this call index of a capture, or this line of a text file. */
  readonly untilPosition?: number;
}

export interface WalkOptions extends StopOptions {
  /** Begin at the last checkpoint that is not past `until`. For those who need a state and not its history. */
  readonly seek?: boolean;
  /** Sees the starting state, which a flight or mid-run recording fills. */
  readonly onStart?: (walk: Walk) => void;
  /** Sees the state before the event, where what it frees can still be looked up. The event may yet be refused. */
  readonly beforeEvent?: (event: AllocatorEvent, walk: Walk) => void;
  /** Sees the state after the event. Giving `true` stops the walk there. */
  readonly onEvent?: (event: AllocatorEvent, walk: Walk) => unknown;
}

const eventsBetweenReports = 4096;

/** What a reader's `position` counts in the file that a trace came from. */
export function positionUnit({ origin }: TraceHeader): 'call' | 'line' {
  return origin === 'gfxreconstruct' ? 'call' : 'line';
}

function checkStop(name: string, value: number): void {
  if (value === Number.POSITIVE_INFINITY || (Number.isSafeInteger(value) && value >= 0)) return;
  throw new AllocatorError('INVALID_ARGUMENT', `${name} must be a whole number from 0, not ${String(value)}.`);
}

function refusal(error: unknown, event: AllocatorEvent, { events, reader }: Walk, header: TraceHeader): unknown {
  if (!(error instanceof AllocatorError)) return error;
  const place = reader.position === undefined ? event.type : `${positionUnit(header)} ${reader.position}`;
  const message = `Event ${events} (${place}) does not follow from those before it: ${error.message}`;
  return new AllocatorError(error.code, message, { cause: error });
}

/** Applies a trace's events in order. Throws `INVALID_EVENT`, with its number and place, for one that cannot follow. */
export function walkTrace(trace: Trace, options: WalkOptions = {}): Walk {
  const { until = Number.POSITIVE_INFINITY, untilPosition, beforeEvent, onEvent, onProgress } = options;
  checkStop('until', until);
  checkStop('untilPosition', untilPosition ?? 0);
  const canSeek = options.seek && untilPosition === undefined;
  const reader = trace.read(canSeek ? Math.min(until, Number.MAX_SAFE_INTEGER) : 0);
  const { ledger } = reader;
  const walk = { ledger, reader, events: reader.start, ending: undefined as TraceEnding | undefined };
  options.onStart?.(walk);
  while (walk.events < until) {
    const event = reader.next();
    if (event === undefined) {
      walk.ending = reader.ending;
      break;
    }
    if (untilPosition !== undefined && (reader.position ?? 0) > untilPosition) break;
    walk.events++;
    beforeEvent?.(event, walk);
    try {
      ledger.apply(event);
    } catch (error) {
      throw refusal(error, event, walk, trace.header);
    }
    if (onEvent?.(event, walk) === true) break;
    if (onProgress && walk.events % eventsBetweenReports === 0) onProgress(reader.progress);
  }
  return walk;
}
