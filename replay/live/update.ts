import type { AllocatorEvent, State } from '../../src/index.js';
import type { Stack } from '../trace/stack.js';
import type { TraceEnding, TraceHeader } from '../trace/trace.js';

/** An event, with what a `TraceReader` tells beside it. */
export interface UpdateEvent {
  readonly event: AllocatorEvent;
  /** Whole microseconds since the recording began. */
  readonly time: number | undefined;
  /** Its call index or line in a file of another format. */
  readonly position: number | undefined;
  readonly site: string | undefined;
  /** Equal stacks in one feed are the same object. */
  readonly stack: Stack | undefined;
}

/** What a feed starts from. */
export interface UpdateStart {
  /** The state before the first event. */
  readonly state: State;
  /** The call sites of its allocations, by id, where they are known. */
  readonly sites: ReadonlyMap<number, string>;
  /** The same call sites, as stacks. */
  readonly stacks: ReadonlyMap<number, Stack>;
}

/** What a followed file has gained since the last update. */
export interface TraceUpdate {
  readonly header: TraceHeader;
  /** Is set on the first update, and whenever the feed begins again: earlier updates then no longer count. */
  readonly start?: UpdateStart;
  readonly events: readonly UpdateEvent[];
  /** How many events there have been since the last `start`, these included. */
  readonly at: number;
  /** The state after them. */
  readonly state: State;
  /** Is set on a recording's last update. */
  readonly ending?: TraceEnding;
}
