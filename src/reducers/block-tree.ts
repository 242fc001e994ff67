import { topClass } from './holes.js';
import {
  BlockFlag,
  BlockRecord,
  type Books,
  blockFlagsOf,
  PoolRecord,
  poolOf,
  rankOf,
  sharedCountOf,
} from './layout.js';
import { release, reserve } from './records.js';
import { intAt, setInt } from './store.js';

/**
 * A max-tree over a pool's shared blocks, oldest first, which finds the oldest block with a large enough hole. A
 * block's rank is its top size class plus one, or 0 when it is full or hidden. With capacity c, the tree is a heap in
 * words 1 to 2c − 1, and words 2c to 3c − 1 hold the blocks' addresses.
 */

const unitsFor = (capacity: number): number => capacity >> 2;

const treeOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.Tree);
const capacityOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.TreeCapacity);
const slotAddress = (books: Books, pool: number, slot: number): number =>
  treeOf(books, pool) + (capacityOf(books, pool) << 1) + slot;

/** @inline */
function setRank(books: Books, pool: number, slot: number, rank: number): void {
  const tree = treeOf(books, pool);
  let largest = rank;
  for (let node = capacityOf(books, pool) + slot; node >= 1; node >>= 1) {
    if (intAt(books, tree + node) === largest) return;
    setInt(books, tree + node, largest);
    largest = Math.max(largest, intAt(books, tree + (node ^ 1)));
  }
}

/** Call after a block's holes or flags change. */
export function rerank(books: Books, block: number): void {
  const top = topClass(books, block);
  const rank = (blockFlagsOf(books, block) & (BlockFlag.Hidden | BlockFlag.Dedicated)) === 0 ? top + 1 : 0;
  if (rank === rankOf(books, block)) return;
  setInt(books, block + BlockRecord.Rank, rank);
  setRank(books, poolOf(books, block), intAt(books, block + BlockRecord.Slot), rank);
}

function place(books: Books, pool: number, block: number): void {
  const slot = intAt(books, pool + PoolRecord.TreeSlots);
  setInt(books, pool + PoolRecord.TreeSlots, slot + 1);
  setInt(books, slotAddress(books, pool, slot), block);
  setInt(books, block + BlockRecord.Slot, slot);
  setRank(books, pool, slot, intAt(books, block + BlockRecord.Rank));
}

export function addToTree(books: Books, pool: number, block: number): void {
  if (slotCountOf(books, pool) === intAt(books, pool + PoolRecord.TreeCapacity)) rebuild(books, pool);
  place(books, pool, block);
}

export function removeFromTree(books: Books, pool: number, block: number): void {
  const slot = intAt(books, block + BlockRecord.Slot);
  setRank(books, pool, slot, 0);
  setInt(books, slotAddress(books, pool, slot), 0);
  // The pool's count still includes this block.
  if (sharedCountOf(books, pool) * 4 < slotCountOf(books, pool)) rebuild(books, pool);
}

/** Closes the gaps, and leaves as many slots free as are taken. */
function rebuild(books: Books, pool: number): void {
  const blocks = sharedBlocksOf(books, pool);
  releaseTree(books, pool);
  let capacity = 4;
  while (capacity < blocks.length * 2) capacity *= 2;
  setInt(books, pool + PoolRecord.Tree, reserve(books, unitsFor(capacity)));
  setInt(books, pool + PoolRecord.TreeCapacity, capacity);
  setInt(books, pool + PoolRecord.TreeSlots, 0);
  for (const block of blocks) place(books, pool, block);
}

export function releaseTree(books: Books, pool: number): void {
  const tree = intAt(books, pool + PoolRecord.Tree);
  if (tree !== 0) release(books, tree, unitsFor(intAt(books, pool + PoolRecord.TreeCapacity)));
}

export const slotCountOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.TreeSlots);
/** The block in a slot, or 0 where one was freed. */
export const blockAt = (books: Books, pool: number, slot: number): number =>
  intAt(books, slotAddress(books, pool, slot));

/** Oldest first. */
export function sharedBlocksOf(books: Books, pool: number): number[] {
  const blocks: number[] = [];
  for (let slot = 0; slot < slotCountOf(books, pool); slot++) {
    if (blockAt(books, pool, slot) !== 0) blocks.push(blockAt(books, pool, slot));
  }
  return blocks;
}

/** The first slot from `first` whose block has a hole of `sizeClass` or more, or −1. @inline */
export function slotWithClass(books: Books, pool: number, first: number, sizeClass: number): number {
  const tree = treeOf(books, pool);
  const capacity = capacityOf(books, pool);
  if (first >= capacity) return -1;
  let node = first === 0 ? 1 : capacity + first;
  while (intAt(books, tree + node) <= sizeClass) {
    while ((node & 1) === 1) node >>= 1;
    if (node === 0) return -1;
    node++;
  }
  // To the left child, or to the right where the left has no such hole. No branch, as none could be predicted.
  while (node < capacity) node = (node << 1) | ((intAt(books, tree + (node << 1)) - sizeClass - 1) >>> 31);
  return node - capacity;
}
