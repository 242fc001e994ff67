import { lastValueFrom, toArray } from 'rxjs';
import { onTestFinished } from 'vitest';
import { Feed } from '../../replay/live/feed.js';
import { followTrace } from '../../replay/live/follow.js';
import { StackResolver } from '../../replay/symbols/resolve.js';
import { useZlib } from '../../replay/trace/io/node-zlib.js';

/** A feed that the test drives itself. Each call gives the updates up to where the file is now. */
export function drivenFeed(path, options = {}) {
  useZlib();
  const feed = new Feed(path, options.gpu, new StackResolver(options));
  onTestFinished(() => feed.close());
  const all = [];
  const catchUp = (isOver = false) => {
    const from = all.length;
    do {
      const update = feed.poll(isOver);
      if (update) all.push(update);
    } while (feed.isBehind && !all.at(-1)?.ending);
    return all.slice(from);
  };
  return Object.assign(catchUp, { all });
}

export const allUpdates = (path, options = {}) =>
  lastValueFrom(followTrace(path, { interval: 5, ...options }).pipe(toArray()));

/** The events since the feed last began. */
export const rowsOf = (updates) =>
  updates.slice(updates.findLastIndex(({ start }) => start)).flatMap(({ events }) => events);

export const plainRows = (updates) =>
  rowsOf(updates).map(({ event, time, position, site }) => ({ event, time, position, site }));
