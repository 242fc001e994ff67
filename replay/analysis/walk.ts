import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import type { Ledger } from '../../src/internal.js';
import { checkArguments } from '../trace/check-options.js';
import { ForwardingReader } from '../trace/forwarding-reader.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';
import { RecentEvents } from './recent-events.js';

/** Where a walk over a trace stands. It is one object that changes, so copy what you keep. */
export interface Walk {
  readonly ledger: Ledger;
  /** Has the `time`, `position` and `site` of the event at hand. */
  readonly reader: TraceReader;
  /** The number of the event at hand, from 1. Once the walk is over, of the last that was applied. */
  readonly events: number;
  /** Set once the walk has reached the end of the trace, and left undefined if it stopped before. */
  readonly ending: TraceEnding | undefined;
  /** @internal */
  readonly recent?: RecentEvents;
  /** @internal */
  readonly header?: TraceHeader;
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
export function positionUnit({ origin }: Pick<TraceHeader, 'origin'>): 'call' | 'line' {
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

class Walker implements Walk {
  readonly ledger: Ledger;
  readonly reader: TraceReader;
  events: number;
  ending: TraceEnding | undefined;
  readonly recent = new RecentEvents();
  readonly header: TraceHeader;
  private readonly options: WalkOptions;
  private until: number;

  constructor(trace: Trace, options: WalkOptions) {
    const { until = Number.POSITIVE_INFINITY, untilPosition, seek } = options;
    checkStop('until', until);
    checkStop('untilPosition', untilPosition ?? 0);
    this.header = trace.header;
    this.options = options;
    this.until = until;
    this.reader = trace.read(seek && untilPosition === undefined ? Math.min(until, Number.MAX_SAFE_INTEGER) : 0);
    this.ledger = this.reader.ledger;
    this.events = this.reader.start;
    options.onStart?.(this);
  }

  /** Applies the next event and gives it, or gives undefined where the walk is over. */
  step(): AllocatorEvent | undefined {
    if (this.events >= this.until) return undefined;
    const { reader, options } = this;
    const event = reader.next();
    if (event === undefined) this.ending = reader.ending;
    if (
      event === undefined ||
      (options.untilPosition !== undefined && (reader.position ?? 0) > options.untilPosition)
    ) {
      this.until = this.events;
      return undefined;
    }
    this.events++;
    this.recent.add(event, this.events, reader);
    options.beforeEvent?.(event, this);
    try {
      this.ledger.apply(event);
    } catch (error) {
      throw refusal(error, event, this, this.header);
    }
    if (options.onEvent?.(event, this) === true) this.until = this.events;
    if (this.events % eventsBetweenReports === 0) options.onProgress?.(reader.progress);
    return event;
  }
}

/** Applies a trace's events in order. Throws `INVALID_EVENT`, with its number and place, for one that cannot follow. */
export function walkTrace(trace: Trace, options: WalkOptions = {}): Walk {
  checkArguments('walkTrace', trace, options, ['until', 'untilPosition', 'seek', 'onStart', 'beforeEvent', 'onEvent']);
  const walker = new Walker(trace, options);
  while (walker.step() !== undefined);
  return walker;
}

class WalkedReader extends ForwardingReader {
  override readonly ledger: Ledger;

  constructor(private readonly walker: Walker) {
    super(walker.reader);
    this.ledger = walker.ledger.copy();
  }

  override next(): AllocatorEvent | undefined {
    return this.walker.step();
  }

  override get ending(): TraceEnding {
    return this.walker.ending ?? { truncated: false };
  }
}

/**
 * A trace whose every reading is a walk over `trace`: its events are checked and shown to the callbacks on their way,
 * and it ends where the walk stops. Closing it leaves `trace` open.
 */
export function walkedTrace(trace: Trace, options: Omit<WalkOptions, 'seek'>): Trace {
  return { header: trace.header, read: () => new WalkedReader(new Walker(trace, options)), close() {} };
}
