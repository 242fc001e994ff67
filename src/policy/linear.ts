import { alignDown } from '../events/units.js';
import { blockAt, slotCountOf } from '../reducers/block-tree.js';
import { above, allocationCountOf, type Books, flagsOf, RangeFlag, topOf } from '../reducers/layout.js';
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
  for (let slot = slotCountOf(books, pool) - 1; slot >= 0; slot--) {
    const block = blockAt(books, pool, slot);
    if (block === 0 || allocationCountOf(books, block) === 0) continue;
    const hole = findLinearInBlock(books, block, need, upper, mayWrap);
    if (hole !== 0) return hole;
    break;
  }
  return 0;
}

/** The oldest block with room on top. */
export function findLinearAnywhere(books: Books, pool: number, need: Need, upper: boolean, emptyOnly: boolean): number {
  for (let slot = 0; slot < slotCountOf(books, pool); slot++) {
    const block = blockAt(books, pool, slot);
    if (block === 0 || (emptyOnly && allocationCountOf(books, block) > 0)) continue;
    const hole = findLinearInBlock(books, block, need, upper, false);
    if (hole !== 0) return hole;
  }
  return 0;
}
