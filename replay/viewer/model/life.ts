import type { AllocatorEvent } from '../../../src/index.js';
import type { AllocationDetails, EventLine, Life } from '../protocol.js';
import { describeEvent } from './describe.js';
import { pageEvents } from './event-log.js';
import type { History } from './history.js';

const listedLimit = 40;
/** A scan of the log lets other questions in this often. */
const sliceMilliseconds = 12;

export function lineOf({ landmarks }: History, event: AllocatorEvent, at: number): EventLine {
  const allocation = 'allocation' in event ? event.allocation : undefined;
  return { event: at, frame: landmarks.frameAt(at), text: describeEvent(event), allocation };
}

/** The event that made an allocation. */
export function birthOf(history: History, id: number): Pick<AllocationDetails, 'request' | 'born' | 'site'> {
  const reader = history.readerBefore(id);
  for (let left = pageEvents; left > 0; left--) {
    const event = reader.next();
    if (event?.type === 'allocated' && event.allocation === id)
      return { request: event, born: reader.at, site: reader.site };
  }
  return { request: undefined, born: undefined, site: history.startSites?.get(id) };
}

/** Shows `visit` the events after `at` until it gives true, pausing so that the worker can answer meanwhile. */
export async function scan(
  history: History,
  at: number,
  visit: (event: AllocatorEvent, at: number) => boolean,
): Promise<void> {
  const reader = history.log.readerAfter(at);
  let pauseAt = performance.now() + sliceMilliseconds;
  for (let event = reader.next(); event !== undefined && !visit(event, reader.at); event = reader.next()) {
    if (reader.at % pageEvents !== 0 || performance.now() < pauseAt) continue;
    await new Promise((resolve) => setTimeout(resolve));
    pauseAt = performance.now() + sliceMilliseconds;
  }
}

function concerns(event: AllocatorEvent, id: number): boolean {
  if (event.type === 'flushed' || event.type === 'invalidated')
    return event.ranges.some((range) => range.allocation === id);
  return event.type === 'cleared' || (event as { allocation?: number }).allocation === id;
}

function ends(event: AllocatorEvent): boolean {
  return (
    event.type === 'freed' || event.type === 'cleared' || (event.type === 'move-ended' && event.operation === 'destroy')
  );
}

/** Everything that happened to an allocation, up to its end. `isWanted` can call the search off. */
export async function lifeOf(history: History, id: number, born: number, isWanted: () => boolean): Promise<Life> {
  const lines: EventLine[] = [];
  let count = 0;
  let freed = false;
  await scan(history, born - 1, (event, at) => {
    if (!concerns(event, id)) return !isWanted();
    lines[Math.min(count++, listedLimit - 1)] = lineOf(history, event, at);
    freed = ends(event);
    return freed;
  });
  return { lines, leftOut: count - lines.length, freed };
}
