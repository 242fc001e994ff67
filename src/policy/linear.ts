import { alignDown } from '../events/units.js';
import { blockAt, cutToWord, firstSlotOver, lastSlotIn, slotCountOf, Tree } from '../reducers/model/block-tree.js';
import { above, flagsOf, type Metadata, RangeFlag, topOf } from '../reducers/model/layout.js';
import { fits, type Need, usableBytes } from './fit.js';

/**
 * The linear algorithm. An allocation goes just above the newest one, or just below the upper stack. Where there is
 * only ever one block and it has no upper stack, it wraps around to the start, as a ring.
 */
export function findLinearInBlock(
  metadata: Metadata,
  block: number,
  need: Need,
  upper: boolean,
  mayWrap: boolean,
): number {
  const top = topOf(metadata, block);
  const next = above(metadata, top);
  const usable = usableBytes(metadata, top, need);
  if (upper) {
    const hasWrapped = next !== block && (flagsOf(metadata, next) & RangeFlag.Upper) === 0;
    if (hasWrapped || usable < need.size) return 0;
    need.offset = alignDown(need.offset + usable - need.size, need.alignment);
    return top;
  }
  if (usable >= need.size) return top;
  return mayWrap && next === block && fits(metadata, block, need) ? block : 0;
}

/** Stays in the newest block that is in use for as long as it can. */
export function findLinear(metadata: Metadata, pool: number, need: Need, upper: boolean, mayWrap: boolean): number {
  const slot = lastSlotIn(metadata, pool, Tree.Top, slotCountOf(metadata, pool));
  return slot < 0 ? 0 : findLinearInBlock(metadata, blockAt(metadata, pool, slot), need, upper, mayWrap);
}

/** The oldest block with room on top. */
export function findLinearAnywhere(
  metadata: Metadata,
  pool: number,
  need: Need,
  upper: boolean,
  emptyOnly: boolean,
): number {
  const bytes = cutToWord(need.size + need.margin);
  for (let first = 0; ; ) {
    const empty = firstSlotOver(metadata, pool, Tree.Empty, first, bytes);
    const used = emptyOnly ? -1 : firstSlotOver(metadata, pool, Tree.Top, first, bytes);
    const slot = empty < 0 || (used >= 0 && used < empty) ? used : empty;
    if (slot < 0) return 0;
    const hole = findLinearInBlock(metadata, blockAt(metadata, pool, slot), need, upper, false);
    if (hole !== 0) return hole;
    first = slot + 1;
  }
}
