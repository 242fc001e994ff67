import type { DefragmentationState } from '../../reducers/model/document.js';
import { blockOf, flagsOf, type Metadata, offsetOf, partnerOf, RangeFlag } from '../../reducers/model/layout.js';
import { findBlock, findLive, findRange } from '../../reducers/model/lookup.js';
import { rangeBelow } from '../../reducers/model/ranges.js';
import { canMove, type MoveSink } from '../defragmentation/moves.js';
import { Need, usableBytes } from '../fit.js';

/** Where an allocation lies, or will lie if it is moving to just below that place. */
function placeOf(metadata: Metadata, allocation: number, block: number, offset: number): number {
  const range = findRange(metadata, allocation);
  if (range === 0 || (flagsOf(metadata, range) & RangeFlag.Moving) === 0) return range;
  const target = partnerOf(metadata, range);
  return blockOf(metadata, target) === block && offsetOf(metadata, target) < offset ? target : range;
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
    const lower = rangeBelow(metadata, to, offset[at], placeOf(metadata, after[at], to, offset[at]));
    const end = usableBytes(metadata, lower, need.toMove(metadata, range)) + need.offset;
    const isFree = offset[at] >= need.offset && offset[at] + need.size <= end;
    if (!isFree || !sink.move(range, lower, offset[at])) return;
  }
}
