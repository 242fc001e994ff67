import { topClass } from './holes.js';
import { BlockFlag, BlockRecord, type Books, blockFlagsOf, PoolRecord, poolOf, sharedCountOf } from './layout.js';
import { release, reserve } from './records.js';

/**
 * A max-tree over a pool's shared blocks, oldest first, which finds the oldest block with a large enough hole. A
 * block's rank is its top size class plus one, or 0 when it is full or hidden. With capacity c, the tree is a heap in
 * words 1 to 2c − 1, and words 2c to 3c − 1 hold the blocks' addresses.
 */

const unitsFor = (capacity: number): number => capacity >> 2;

function setRank(books: Books, pool: number, slot: number, rank: number): void {
  const tree = books.ints[pool + PoolRecord.Tree];
  let largest = rank;
  for (let node = books.ints[pool + PoolRecord.TreeCapacity] + slot; node >= 1; node >>= 1) {
    if (books.ints[tree + node] === largest) return;
    books.setInt(tree + node, largest);
    largest = Math.max(largest, books.ints[tree + (node ^ 1)]);
  }
}

/** Call after a block's holes or flags change. */
export function rerank(books: Books, block: number): void {
  const isListed = (blockFlagsOf(books, block) & (BlockFlag.Hidden | BlockFlag.Dedicated)) === 0;
  const rank = isListed ? topClass(books, block) + 1 : 0;
  if (rank === books.ints[block + BlockRecord.Rank]) return;
  books.setInt(block + BlockRecord.Rank, rank);
  setRank(books, poolOf(books, block), books.ints[block + BlockRecord.Slot], rank);
}

function place(books: Books, pool: number, block: number): void {
  const slot = books.ints[pool + PoolRecord.TreeSlots];
  books.setInt(pool + PoolRecord.TreeSlots, slot + 1);
  books.setInt(slotAddress(books, pool, slot), block);
  books.setInt(block + BlockRecord.Slot, slot);
  setRank(books, pool, slot, books.ints[block + BlockRecord.Rank]);
}

function slotAddress(books: Books, pool: number, slot: number): number {
  return books.ints[pool + PoolRecord.Tree] + 2 * books.ints[pool + PoolRecord.TreeCapacity] + slot;
}

export function addToTree(books: Books, pool: number, block: number): void {
  if (slotCountOf(books, pool) === books.ints[pool + PoolRecord.TreeCapacity]) rebuild(books, pool);
  place(books, pool, block);
}

export function removeFromTree(books: Books, pool: number, block: number): void {
  const slot = books.ints[block + BlockRecord.Slot];
  setRank(books, pool, slot, 0);
  books.setInt(slotAddress(books, pool, slot), 0);
  // The pool's count still includes this block.
  if (sharedCountOf(books, pool) * 4 < slotCountOf(books, pool)) rebuild(books, pool);
}

/** Closes the gaps, and leaves as many slots free as are taken. */
function rebuild(books: Books, pool: number): void {
  const blocks = sharedBlocksOf(books, pool);
  releaseTree(books, pool);
  let capacity = 4;
  while (capacity < blocks.length * 2) capacity *= 2;
  books.setInt(pool + PoolRecord.Tree, reserve(books, unitsFor(capacity)));
  books.setInt(pool + PoolRecord.TreeCapacity, capacity);
  books.setInt(pool + PoolRecord.TreeSlots, 0);
  for (const block of blocks) place(books, pool, block);
}

export function releaseTree(books: Books, pool: number): void {
  const tree = books.ints[pool + PoolRecord.Tree];
  if (tree !== 0) release(books, tree, unitsFor(books.ints[pool + PoolRecord.TreeCapacity]));
}

export const slotCountOf = (books: Books, pool: number): number => books.ints[pool + PoolRecord.TreeSlots];
/** The block in a slot, or 0 where one was freed. */
export const blockAt = (books: Books, pool: number, slot: number): number => books.ints[slotAddress(books, pool, slot)];

/** Oldest first. */
export function sharedBlocksOf(books: Books, pool: number): number[] {
  const blocks: number[] = [];
  for (let slot = 0; slot < slotCountOf(books, pool); slot++) {
    if (blockAt(books, pool, slot) !== 0) blocks.push(blockAt(books, pool, slot));
  }
  return blocks;
}

/** The first slot from `first` whose block has a hole of `sizeClass` or more, or −1. */
export function slotWithClass(books: Books, pool: number, first: number, sizeClass: number): number {
  const { ints } = books;
  const tree = ints[pool + PoolRecord.Tree];
  const capacity = ints[pool + PoolRecord.TreeCapacity];
  if (first >= capacity) return -1;
  let node = capacity + first;
  while (ints[tree + node] <= sizeClass) {
    while ((node & 1) === 1) node >>= 1;
    if (node === 0) return -1;
    node++;
  }
  while (node < capacity) node = ints[tree + node * 2] > sizeClass ? node * 2 : node * 2 + 1;
  return node - capacity;
}
