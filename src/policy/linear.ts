import { alignDown } from '../events/units.js';
import { blockAt, cutToWord, firstSlotOver, lastSlotIn, slotCountOf, Tree } from '../reducers/block-tree.js';
import { above, type Books, flagsOf, RangeFlag, topOf } from '../reducers/layout.js';
import { fits, type Need, usableBytes } from './fit.js';

/**
 * The linear algorithm. An allocation goes just above the newest one, or just below the upper stack. Where there is
 * only ever one block and it has no upper stack, it wraps around to the start, as a ring.
 */
export function findLinearInBlock(books: Books, block: number, need: Need, upper: boolean, mayWrap: boolean): number {
  const top = topOf(books, block);
  const next = above(books, top);
  const usable = usableBytes(books, top, need);
  if (upper) {
    const hasWrapped = next !== block && (flagsOf(books, next) & RangeFlag.Upper) === 0;
    if (hasWrapped || usable < need.size) return 0;
    need.offset = alignDown(need.offset + usable - need.size, need.alignment);
    return top;
  }
  if (usable >= need.size) return top;
  return mayWrap && next === block && fits(books, block, need) ? block : 0;
}

/** Stays in the newest block that is in use for as long as it can. */
export function findLinear(books: Books, pool: number, need: Need, upper: boolean, mayWrap: boolean): number {
  const slot = lastSlotIn(books, pool, Tree.Top, slotCountOf(books, pool));
  return slot < 0 ? 0 : findLinearInBlock(books, blockAt(books, pool, slot), need, upper, mayWrap);
}

/** The oldest block with room on top. */
export function findLinearAnywhere(books: Books, pool: number, need: Need, upper: boolean, emptyOnly: boolean): number {
  const bytes = cutToWord(need.size + need.margin);
  for (let first = 0; ; ) {
    const empty = firstSlotOver(books, pool, Tree.Empty, first, bytes);
    const used = emptyOnly ? -1 : firstSlotOver(books, pool, Tree.Top, first, bytes);
    const slot = empty < 0 || (used >= 0 && used < empty) ? used : empty;
    if (slot < 0) return 0;
    const hole = findLinearInBlock(books, blockAt(books, pool, slot), need, upper, false);
    if (hole !== 0) return hole;
    first = slot + 1;
  }
}
