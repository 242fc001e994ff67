import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  above,
  below,
  blockOf,
  flagsOf,
  type Metadata,
  offsetOf,
  partnerOf,
  RangeFlag,
} from '../../reducers/model/layout.js';
import { findBlock, findLive, findRange } from '../../reducers/model/lookup.js';
import { canMove, type MoveSink } from '../defragmentation/moves.js';
import { Need, usableBytes } from '../fit.js';

/** The range below `offset` in a block. `hint` is an allocation that lay there when the move was planned. */
function rangeBelow(metadata: Metadata, block: number, offset: number, hint: number): number {
  let near = findRange(metadata, hint);
  if (near !== 0 && (flagsOf(metadata, near) & RangeFlag.Moving) !== 0) {
    const target = partnerOf(metadata, near);
    if (blockOf(metadata, target) === block && offsetOf(metadata, target) < offset) near = target;
  }
  let lower = near !== 0 && blockOf(metadata, near) === block ? near : block;
  while (lower !== block && offsetOf(metadata, lower) > offset) lower = below(metadata, lower);
  while (above(metadata, lower) !== block && offsetOf(metadata, above(metadata, lower)) <= offset) {
    lower = above(metadata, lower);
  }
  return lower;
}

/**
 * Proposes a plan's next moves, up to the first that cannot be made. Either that one waits for this pass to end, or the
 * program has stepped in, and then the next pass finds nothing to do and plans again.
 */
export function followPlan(metadata: Metadata, { plan, description }: DefragmentationState, sink: MoveSink): void {
  if (!plan?.room) return;
  const { allocation, block, opening, offset, after } = plan.room;
  const need = new Need();
  for (let at = plan.moves; at < allocation.length; at++) {
    const range = findLive(metadata, allocation[at]);
    if (range === 0 || !canMove(metadata, range, description)) return;
    const to = opening[at] === 0 ? findBlock(metadata, block[at]) : sink.opened(opening[at] - 1, range);
    if (to === 0) return;
    const lower = rangeBelow(metadata, to, offset[at], after[at]);
    const end = usableBytes(metadata, lower, need.toMove(metadata, range)) + need.offset;
    const isFree = offset[at] >= need.offset && offset[at] + need.size <= end;
    if (!isFree || !sink.move(range, lower, offset[at])) return;
  }
}
