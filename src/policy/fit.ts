import { alignDown, alignUp } from '../events/units.js';
import {
  above,
  alignmentOf,
  type Books,
  blockOf,
  endOf,
  granularityOf,
  kindOf,
  offsetOf,
  poolOf,
  sizeOf,
} from '../reducers/layout.js';
import { kindsConflict } from '../reducers/ranges.js';

/** What a hole must give. Searches write the place that they found to `offset`, so that they allocate nothing. */
export class Need {
  size = 0;
  alignment = 1;
  /** An index into `allocationKinds`. */
  kind = 0;
  granularity = 1;
  margin = 0;
  offset = 0;

  /** What an allocation needs of the place that it moves to. */
  toMove(books: Books, range: number): this {
    this.size = sizeOf(books, range);
    this.alignment = alignmentOf(books, range);
    this.kind = kindOf(books, range);
    this.granularity = granularityOf(books, poolOf(books, blockOf(books, range)));
    this.margin = books.fixed.margin;
    return this;
  }
}

// V8 changes a class's shape when a field first holds more than a small integer, and drops all code that knew the old
// one. Better now than in the middle of a frame.
Object.assign(new Need(), { size: 0.5, alignment: 0.5, granularity: 0.5, margin: 0.5, offset: 0.5 });

/** The bytes that a hole can give, at most 0 for none, and in `need.offset` where they start. @inline */
export function usableBytes(books: Books, hole: number, need: Need): number {
  const block = blockOf(books, hole);
  const upper = above(books, hole);
  const start = endOf(books, hole);
  const end = offsetOf(books, upper);
  const { granularity, kind, margin } = need;
  let first = hole === block ? 0 : start + margin;
  let last = end - margin;
  if (granularity > 1) {
    if (hole !== block && kindsConflict(kind, kindOf(books, hole))) {
      first = Math.max(first, alignUp(start, granularity));
    }
    if (upper !== block && kindsConflict(kind, kindOf(books, upper))) {
      last = Math.min(last, alignDown(end, granularity));
    }
  }
  const offset = alignUp(first, need.alignment);
  need.offset = offset;
  return last - offset;
}

/** @inline */
export function fits(books: Books, hole: number, need: Need): boolean {
  return usableBytes(books, hole, need) >= need.size;
}
