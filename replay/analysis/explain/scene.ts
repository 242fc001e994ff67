import { AllocatorError, type AllocatorEvent, type EventOf } from '../../../src/index.js';
import { isOutOfMemory, isStep, type Ledger } from '../../../src/internal.js';
import type { Trace, TraceEnding } from '../../trace/trace.js';
import { isFailure } from '../failure.js';
import { Growth } from '../leaks/growth.js';
import { counted } from '../printable.js';
import { Summarizer, type TraceSummary } from '../summary.js';
import { type ProgressOptions, walkTrace } from '../walk.js';

/** Where in a trace there is something to explain. */
export interface Survey {
  readonly summary: TraceSummary;
  /** Event numbers. */
  readonly firstOutOfMemory: number | undefined;
  readonly lastFailure: number | undefined;
  readonly ending: TraceEnding | undefined;
}

/** One event, with all that is known when it has happened. */
export interface Scene {
  readonly trace: Trace;
  readonly ledger: Ledger;
  readonly number: number;
  /** Undefined at the start. */
  readonly event: AllocatorEvent | undefined;
  /** The steps since the call before. */
  readonly steps: readonly AllocatorEvent[];
  readonly position: number | undefined;
  readonly site: string | undefined;
  readonly mark: string | undefined;
  readonly growth: Growth;
  /** The trace has every call since the allocator was made. */
  readonly hasHistory: boolean;
}

/** The method that the program called. */
export function callOf(
  { ledger }: Scene,
  event: EventOf<'allocated' | 'allocation-failed'> | EventOf<'pool-failed'>,
): string {
  return event.type === 'pool-failed' ? 'createPool' : ledger.setup.virtual ? 'allocate' : event.call;
}

/** Reports a part of some work, which spans `from` to `to` of the whole. */
export function partOf({ onProgress }: ProgressOptions, from: number, to: number): ProgressOptions {
  return { onProgress: onProgress && ((fraction) => onProgress(from + fraction * (to - from))) };
}

/** Reads the whole trace once. */
export function surveyTrace(trace: Trace, { onProgress }: ProgressOptions): Survey {
  const summarizer = new Summarizer(trace.header);
  let firstOutOfMemory: number | undefined;
  let lastFailure: number | undefined;
  const { ending } = walkTrace(trace, {
    ...summarizer,
    onProgress,
    onEvent(event, { events }) {
      summarizer.onEvent(event);
      if (!isFailure(event)) return;
      lastFailure = events;
      if (isOutOfMemory(event.code)) firstOutOfMemory ??= events;
    },
  });
  return { summary: summarizer.summary(), firstOutOfMemory, lastFailure, ending };
}

/** Steps come before their call's own event, but a released block may instead trail the call before. */
function leadsToCall(event: AllocatorEvent): boolean {
  return isStep(event) && event.type !== 'block-freed';
}

/** With `wholeCall`, a step stands for the call that it is part of. With no failure, `failure` is the end. */
export function findScene(
  trace: Trace,
  at: number | 'failure',
  wholeCall: boolean,
  { onProgress }: ProgressOptions,
): Scene {
  const growth = new Growth();
  let event: AllocatorEvent | undefined;
  let steps: AllocatorEvent[] = [];
  let mark: string | undefined;
  let hasHistory = false;
  const walk = walkTrace(trace, {
    until: at === 0 ? 0 : undefined,
    onProgress,
    onStart(start) {
      growth.census.start(start);
      hasHistory = !trace.header.skippedEvents && !trace.header.snapshot && start.ledger.nextAllocation === 1;
    },
    onEvent(next, now) {
      if (event && isStep(event)) steps.push(event);
      else if (steps.length > 0) steps = [];
      event = next;
      growth.follow(next, now);
      if (next.type === 'marked') mark = next.label;
      return at === 'failure' ? isFailure(next) : now.events >= at && !(wholeCall && leadsToCall(next));
    },
  });
  if (at !== 'failure' && walk.events < at && Number.isFinite(at)) {
    throw new AllocatorError(
      'INVALID_ARGUMENT',
      `There is no event ${at}: the trace has ${counted(walk.events, 'event')}.`,
    );
  }
  const { position, site } = walk.reader;
  return { trace, ledger: walk.ledger, number: walk.events, event, steps, position, site, mark, growth, hasHistory };
}
