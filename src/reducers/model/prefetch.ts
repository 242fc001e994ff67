import type { AllocatorEvent } from '../../events/events.js';
import { firstInBucket, nextInBucket } from './ids.js';
import { above, below, idOf, type Metadata } from './layout.js';

/** A store shorter than this stays in the processor's cache by itself. */
const fewestWords = 1 << 17;
export const mostPrefetched = 64;
const ids = new Float64Array(mostPrefetched);
/** One more than there are events: what is read goes there, so that V8 does not drop the reads. */
const records = new Int32Array(mostPrefetched + 1);

/**
 * Reads the records that the first `count` events will need, and changes nothing. Applying an event waits for three
 * cache misses, each of which needs the one before. Taken a level at a time for many events, the misses overlap.
 */
export function prefetch(
  metadata: Metadata,
  events: readonly (AllocatorEvent | { readonly type: 'beside' })[],
  count: number,
): void {
  if (metadata.ints.length < fewestWords) return;
  for (let at = 0; at < count; at++) {
    const event = events[at];
    ids[at] = event.type === 'freed' ? event.allocation : event.type === 'allocated' ? (event.after ?? 0) : 0;
  }
  for (let at = 0; at < count; at++) {
    const first = firstInBucket(metadata, ids[at]);
    records[at] = first;
  }
  let read = 0;
  for (let depth = 0; depth < 2; depth++) {
    for (let at = 0; at < count; at++) read ^= below(metadata, records[at]);
    for (let at = 0; at < count; at++) {
      if (records[at] !== 0 && idOf(metadata, records[at]) !== ids[at])
        records[at] = nextInBucket(metadata, records[at]);
    }
  }
  for (let at = 0; at < count; at++) {
    if (records[at] !== 0)
      read ^= above(metadata, below(metadata, records[at])) ^ below(metadata, above(metadata, records[at]));
  }
  records[mostPrefetched] = read;
}
