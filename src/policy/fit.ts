import { alignDown, alignUp } from '../events/units.js';
import {
  above,
  alignmentOf,
  blockOf,
  endOf,
  granularityOf,
  kindOf,
  type Metadata,
  offsetOf,
  poolOf,
  sizeOf,
} from '../reducers/model/layout.js';
import { kindsConflict } from '../reducers/model/ranges.js';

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
  toMove(metadata: Metadata, range: number): this {
    this.size = sizeOf(metadata, range);
    this.alignment = alignmentOf(metadata, range);
    this.kind = kindOf(metadata, range);
    this.granularity = granularityOf(metadata, poolOf(metadata, blockOf(metadata, range)));
    this.margin = metadata.fixed.margin;
    return this;
  }
}

// V8 changes a class's shape when a field first holds more than a small integer, and drops all code that knew the old
// one. Better now than in the middle of a frame.
Object.assign(new Need(), { size: 0.5, alignment: 0.5, granularity: 0.5, margin: 0.5, offset: 0.5 });

/** The bytes that a hole can give, at most 0 for none, and in `need.offset` where they start. @inline */
export function usableBytes(metadata: Metadata, hole: number, need: Need): number {
  return usableBetween(metadata, hole, above(metadata, hole), need);
}

/** The same, if the hole reached up to `upper`. @inline */
export function usableBetween(metadata: Metadata, hole: number, upper: number, need: Need): number {
  const block = blockOf(metadata, hole);
  const start = endOf(metadata, hole);
  const end = offsetOf(metadata, upper);
  const { granularity, kind, margin } = need;
  let first = hole === block ? 0 : start + margin;
  let last = end - margin;
  if (granularity > 1) {
    if (hole !== block && kindsConflict(kind, kindOf(metadata, hole))) {
      first = Math.max(first, alignUp(start, granularity));
    }
    if (upper !== block && kindsConflict(kind, kindOf(metadata, upper))) {
      last = Math.min(last, alignDown(end, granularity));
    }
  }
  const offset = alignUp(first, need.alignment);
  need.offset = offset;
  return last - offset;
}

/** @inline */
export function fits(metadata: Metadata, hole: number, need: Need): boolean {
  return usableBytes(metadata, hole, need) >= need.size;
}
