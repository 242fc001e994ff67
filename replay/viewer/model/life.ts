// The questions about single events and allocations, which read the log.
import type { AllocatorEvent } from '../../../src/index.js';
import type { AllocationDetails, EventLine, Life } from '../protocol.js';
import { describeEvent } from './describe.js';
import { type LogReader, pageEvents } from './history/event-log.js';
import type { History } from './history/history.js';
import { callerOf } from './labels.js';
import { describedBy } from './names.js';
import { matcherOf } from './search.js';

const listedLimit = 40;
/** A scan of the log lets other questions in this often. */
const sliceMilliseconds = 12;

/** For the event that the reader has just given. */
export function lineOf(history: History, event: AllocatorEvent, reader: LogReader): EventLine {
  const { cohorts } = history;
  const stack = event.type === 'allocated' ? cohorts.stackNumberOf(event.allocation) : reader.stack;
  return {
    event: reader.at,
    frame: history.landmarks.frameAt(reader.at),
    text: describeEvent(event, history.capabilities, reader.route),
    allocation: 'allocation' in event ? event.allocation : undefined,
    place: callerOf(cohorts.stacks[stack]),
  };
}

/** The event that took an id: for an allocation, or for the target of a move. */
export function birthOf(history: History, id: number): Pick<AllocationDetails, 'request' | 'born' | 'targetOf'> {
  const reader = history.readerBefore(id);
  for (let left = pageEvents; left > 0; left--) {
    const event = reader.next();
    if (event?.type === 'allocated' && event.allocation === id) {
      return { request: event, born: reader.at, targetOf: undefined };
    }
    if (event?.type === 'move-planned' && event.target === id) {
      return { request: undefined, born: undefined, targetOf: event.allocation };
    }
  }
  return { request: undefined, born: undefined, targetOf: undefined };
}

/** Shows `visit` the events after `at` until it gives true, pausing so that the worker can answer meanwhile. */
async function scan(
  history: History,
  at: number,
  visit: (event: AllocatorEvent, reader: LogReader) => boolean,
): Promise<void> {
  const reader = history.log.readerAfter(at);
  let pauseAt = performance.now() + sliceMilliseconds;
  for (let event = reader.next(); event !== undefined && !visit(event, reader); event = reader.next()) {
    if (reader.at % pageEvents !== 0 || performance.now() < pauseAt) continue;
    await new Promise((resolve) => setTimeout(resolve));
    pauseAt = performance.now() + sliceMilliseconds;
  }
}

function concerns(event: AllocatorEvent, id: number): boolean {
  if ('ranges' in event) return event.ranges.some((range) => range.allocation === id);
  return event.type === 'cleared' || (event as { allocation?: number }).allocation === id;
}

function ends(event: AllocatorEvent): boolean {
  return (
    event.type === 'freed' || event.type === 'cleared' || (event.type === 'move-ended' && event.operation === 'destroy')
  );
}

/** Everything that happened to an allocation, or undefined if there never was one. `isWanted` can call the search off. */
export async function lifeOf(history: History, id: number, isWanted: () => boolean): Promise<Life | undefined> {
  if (history.cohorts.indexOf(id) === 0) return undefined;
  const { born } = birthOf(history, id);
  const lines: EventLine[] = [];
  let [count, freed, collected] = [0, false, false];
  await scan(history, (born ?? 1) - 1, (event, reader) => {
    if (!concerns(event, id)) return !isWanted();
    lines[Math.min(count++, listedLimit - 1)] = lineOf(history, event, reader);
    collected = event.type === 'freed' && event.collected === true;
    freed = ends(event);
    return freed;
  });
  return { lines, leftOut: count - lines.length, predatesTrace: born === undefined, freed, collected };
}

/** The first event after `at`, or else from the start, that makes or names an allocation that the search finds. */
export async function findMade(history: History, search: string, at: number): Promise<EventLine | undefined> {
  const matches = matcherOf(search);
  const isMatch = (event: AllocatorEvent): boolean => {
    if (event.type === 'allocated')
      return matches(event.allocation, history.labels.of(event.allocation, describedBy(event)));
    return event.type === 'named' && !!event.name && matches(0, event.name);
  };
  let found: EventLine | undefined;
  const visit = (event: AllocatorEvent, reader: LogReader): boolean => {
    if (isMatch(event)) found = lineOf(history, event, reader);
    return found !== undefined;
  };
  await scan(history, at, visit);
  if (!found) await scan(history, 0, (event, reader) => reader.at > at || visit(event, reader));
  return found;
}
