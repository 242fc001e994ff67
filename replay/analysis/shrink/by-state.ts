import { AllocatorError, type AllocatorEvent } from '../../../src/index.js';
import { isStep, type Ledger } from '../../../src/internal.js';
import { traceOfEvents } from '../../trace/event-trace.js';
import type { Trace } from '../../trace/trace.js';
import { liveAllocations } from '../census.js';
import { walkTrace } from '../walk.js';
import type { Search } from './search.js';

/**
 * Shrinks to one call, as it was recorded, from a state that holds only what that call needs. Unlike a list of calls,
 * this keeps each offset and block, so it serves for a divergence and for another allocator's layout.
 */

/** Takes a candidate, and its state and events. */
export type Holds = (trace: Trace, start: Ledger, events: readonly AllocatorEvent[]) => boolean;

const mostStarts = 64;

/** The call that holds an event and the call before it, and how many events come before them. */
function callsAround(trace: Trace, number: number): { skipped: number; events: AllocatorEvent[] } {
  const reader = trace.read();
  let [earlier, current]: AllocatorEvent[][] = [[], []];
  let count = reader.start;
  for (let event = reader.next(); event; event = reader.next()) {
    current.push(event);
    if (++count >= number && !isStep(event)) break;
    if (!isStep(event)) [earlier, current] = [current, []];
  }
  return { skipped: count - earlier.length - current.length, events: [...earlier, ...current] };
}

/** A trace does not tell which call a step between two belongs to, so each place where one could begin is given. */
function possibleStarts(events: readonly AllocatorEvent[]): number[] {
  const mayEndCall = (event: AllocatorEvent): boolean =>
    !isStep(event) || event.type === 'block-freed' || (event.type === 'block-allocated' && event.pool !== undefined);
  const starts = [...events.keys()].filter((index) => index === 0 || mayEndCall(events[index - 1]));
  return starts.reverse().slice(0, mostStarts);
}

/** Without the other allocations, and without the blocks that this leaves empty, unless an event names them. */
function keeping(ledger: Ledger, kept: ReadonlySet<number>, events: readonly AllocatorEvent[]): Ledger {
  const rest = ledger.copy();
  const named = new Set(events.map((event) => ('block' in event ? event.block : 0)));
  for (const { id, block } of liveAllocations(ledger)) {
    if (kept.has(id)) continue;
    rest.apply({ type: 'freed', allocation: id });
    const isSpare = !ledger.setup.virtual && !named.has(block) && rest.block(block)?.allocationCount === 0;
    if (isSpare) rest.apply({ type: 'block-freed', block });
  }
  return rest;
}

/** An event may name its neighbour as a hint, which goes if the neighbour has. */
function withoutLostHints(events: readonly AllocatorEvent[], start: Ledger): AllocatorEvent[] {
  return events.map((event) => {
    const after = 'after' in event ? event.after : undefined;
    return after && after < start.nextAllocation && !start.allocation(after) ? { ...event, after: undefined } : event;
  });
}

/** Takes the first of `properties` that the call at event `number` has. Undefined if it has none. */
export async function shrinkState(
  trace: Trace,
  number: number,
  properties: readonly Holds[],
  search: Search,
): Promise<Trace | undefined> {
  const { origin, api, placements, setup, policy, optionsUnknown, estimatedSizes } = trace.header;
  const candidate = (start: Ledger, events: readonly AllocatorEvent[]): Trace =>
    traceOfEvents(
      { origin, api, placements, setup, policy, optionsUnknown, estimatedSizes },
      withoutLostHints(events, start),
      start,
    );
  const around = callsAround(trace, number);
  for (const holds of properties) {
    for (const index of possibleStarts(around.events).filter((start) => around.skipped + start < number)) {
      const events = around.events.slice(index);
      let { ledger } = walkTrace(trace, { until: around.skipped + index, seek: true });
      if (!holds(candidate(ledger, events), ledger, events)) continue;
      const smallestFirst = liveAllocations(ledger).sort((first, second) => first.size - second.size);
      await search.minimize(smallestFirst, (views) => {
        try {
          const start = keeping(ledger, new Set(views.map(({ id }) => id)), events);
          if (!holds(candidate(start, events), start, events)) return false;
          // Every later trial is a part of this one, and costs less from here.
          ledger = start;
          return true;
        } catch (error) {
          if (error instanceof AllocatorError) return false;
          throw error;
        }
      });
      return candidate(ledger, events);
    }
  }
  return undefined;
}
