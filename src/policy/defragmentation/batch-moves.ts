import type { DefragmentationBatch } from '../../events/events.js';
import type { DefragmentationDescription } from '../../events/requests.js';
import { blockAt, sharedBlocksOf, slotCountOf, slotOf } from '../../reducers/model/block-tree.js';
import { classFrom, classOf, newestHole, olderHole } from '../../reducers/model/holes.js';
import {
  below,
  blockOf,
  endOf,
  isDedicated,
  type Metadata,
  offsetOf,
  poolOf,
  sharedCountOf,
} from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import { rangesAbove } from '../../reducers/model/ranges.js';
import { fits, Need } from '../fit.js';
import { findCloseFit } from '../search.js';
import { canMove, isPacked, type MoveSink, type Stretch } from './moves.js';

/** What the stages `lower` and `slide` work on when they take a batch at a time. */

const enum Probes {
  PerClass = 4,
  PerRange = 32,
}

/** The lowest of a few holes that fit below `range` in its block, or 0. */
function findLowerHole(metadata: Metadata, block: number, range: number, need: Need): number {
  let [best, bestStart] = [0, offsetOf(metadata, range)];
  let at = classFrom(metadata, block, classOf(need.size));
  for (let probes = 0; at >= 0 && probes < Probes.PerRange; at = classFrom(metadata, block, at + 1)) {
    const limit = probes + Probes.PerClass;
    for (let hole = newestHole(metadata, block, at); hole !== 0 && probes < limit; hole = olderHole(metadata, hole)) {
      probes++;
      if (endOf(metadata, hole) >= bestStart || !fits(metadata, hole, need)) continue;
      best = hole;
      bestStart = endOf(metadata, hole);
    }
  }
  return best !== 0 && fits(metadata, best, need) ? best : 0;
}

/**
 * Moves the last allocations of the hidden blocks into other blocks, or else down. With none it takes the pool's only
 * block. It ends when a whole batch at the top must stay, since moving what lies below them would free no more there.
 */
export function lowerBatch(
  metadata: Metadata,
  pool: number,
  description: DefragmentationDescription,
  sink: MoveSink,
  hidden: readonly number[],
  size: number,
): void {
  const need = new Need();
  for (const block of hidden.length > 0 ? hidden : onlyBlockOf(metadata, pool)) {
    let range = below(metadata, block);
    for (let left = size; left > 0 && range !== block; left--, range = below(metadata, range)) {
      if (!canMove(metadata, range, description)) continue;
      need.toMove(metadata, range);
      const hole =
        (hidden.length > 0 && findCloseFit(metadata, pool, need)) || findLowerHole(metadata, block, range, need);
      if (hole !== 0 && !sink.move(range, hole, need.offset)) return;
    }
  }
}

function onlyBlockOf(metadata: Metadata, pool: number): number[] {
  return sharedCountOf(metadata, pool) === 1 ? sharedBlocksOf(metadata, pool) : [];
}

/** The allocations that a slide takes next: those that follow its anchor, in blocks that need it. */
export function stretchesOf(
  metadata: Metadata,
  pool: number,
  batch: DefragmentationBatch,
  separate: boolean,
): Stretch[] {
  const isOurs = (range: number): boolean =>
    range !== 0 &&
    poolOf(metadata, blockOf(metadata, range)) === pool &&
    !isDedicated(metadata, blockOf(metadata, range));
  const anchor = batch.anchors?.map((id) => findLive(metadata, id)).find(isOurs);
  const first = anchor === undefined ? 0 : slotOf(metadata, blockOf(metadata, anchor));
  const stretches: Stretch[] = [];
  for (let slot = first, left = batch.size; left > 0 && slot < slotCountOf(metadata, pool); slot++) {
    const block = blockAt(metadata, pool, slot);
    if (block === 0 || (!separate && isPacked(metadata, block))) continue;
    const ranges = rangesAbove(metadata, slot === first ? (anchor ?? block) : block, left);
    left -= ranges.length;
    if (ranges.length > 0) stretches.push({ block, ranges });
  }
  return stretches;
}
