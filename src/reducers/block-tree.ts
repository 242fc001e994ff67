import { intAt, setInt } from './access.js';
import { topClass } from './holes.js';
import {
  allocationCountOf,
  BlockFlag,
  BlockRecord,
  type Books,
  blockFlagsOf,
  blockSizeOf,
  holeSizeOf,
  isDedicated,
  isLinear,
  PoolRecord,
  poolOf,
  rankOf,
  sharedCountOf,
  topOf,
} from './layout.js';
import { release, reserve } from './records.js';

/**
 * Max-trees over a pool's shared blocks, oldest first, which find a block by what it has to give. With capacity c, a
 * pool's record holds the blocks' addresses in words 2c to 3c − 1, and each tree as a heap in the 2c words from c times
 * its number here.
 */
export const enum Tree {
  /** A block's rank: its top size class plus one, or 0 when it is full or hidden. */
  Holes = 0,
  /** One more than the size of an empty block, or 0. */
  Empty = 4,
  /** One more than the room on top of a block that is in use in a linear pool, or 0. */
  Top = 6,
}

const addresses = 2;
const unitsFor = (capacity: number): number => capacity >> 1;
const capacityOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.TreeCapacity);
const startOf = (books: Books, pool: number, tree: number): number =>
  (intAt(books, pool + PoolRecord.Tree) + Math.imul(tree, capacityOf(books, pool))) | 0;
const slotAddress = (books: Books, pool: number, slot: number): number => startOf(books, pool, addresses) + slot;
const slotOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.Slot);

/** Bytes as the trees hold them: all from about 2 GiB up are alike. */
export const cutToWord = (bytes: number): number => Math.min(bytes, 0x7ffffffe);

/** @inline */
function setLeaf(books: Books, pool: number, tree: Tree, slot: number, value: number): void {
  const start = startOf(books, pool, tree);
  let largest = value;
  for (let node = capacityOf(books, pool) + slot; node >= 1; node >>= 1) {
    if (intAt(books, start + node) === largest) return;
    setInt(books, start + node, largest);
    largest = Math.max(largest, intAt(books, start + (node ^ 1)));
  }
}

/** Call after a block's holes or flags change. */
export function rerank(books: Books, block: number): void {
  const top = topClass(books, block);
  const rank = (blockFlagsOf(books, block) & (BlockFlag.Hidden | BlockFlag.Dedicated)) === 0 ? top + 1 : 0;
  if (rank === rankOf(books, block)) return;
  setInt(books, block + BlockRecord.Rank, rank);
  setLeaf(books, poolOf(books, block), Tree.Holes, slotOf(books, block), rank);
}

/** Call after a block has become empty or used, or has changed at all in a linear pool. */
export function remeasure(books: Books, block: number): void {
  if (isDedicated(books, block)) return;
  const pool = poolOf(books, block);
  const isEmpty = allocationCountOf(books, block) === 0;
  setLeaf(books, pool, Tree.Empty, slotOf(books, block), isEmpty ? cutToWord(blockSizeOf(books, block)) + 1 : 0);
  if (!isLinear(books, pool)) return;
  const room = isEmpty ? 0 : cutToWord(holeSizeOf(books, topOf(books, block))) + 1;
  setLeaf(books, pool, Tree.Top, slotOf(books, block), room);
}

function place(books: Books, pool: number, block: number): void {
  const slot = slotCountOf(books, pool);
  setInt(books, pool + PoolRecord.TreeSlots, slot + 1);
  setInt(books, slotAddress(books, pool, slot), block);
  setInt(books, block + BlockRecord.Slot, slot);
  setLeaf(books, pool, Tree.Holes, slot, rankOf(books, block));
  remeasure(books, block);
}

export function addToTree(books: Books, pool: number, block: number): void {
  if (slotCountOf(books, pool) === capacityOf(books, pool)) rebuild(books, pool);
  place(books, pool, block);
}

/** For an empty block. */
export function removeFromTree(books: Books, pool: number, block: number): void {
  const slot = slotOf(books, block);
  for (const tree of [Tree.Holes, Tree.Empty]) setLeaf(books, pool, tree, slot, 0);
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
  const record = intAt(books, pool + PoolRecord.Tree);
  if (record !== 0) release(books, record, unitsFor(capacityOf(books, pool)));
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

/** The first slot from `first` that has more than `bound` in the tree, or −1. @inline */
export function firstSlotOver(books: Books, pool: number, tree: Tree, first: number, bound: number): number {
  const start = startOf(books, pool, tree);
  const capacity = capacityOf(books, pool);
  if (first >= capacity) return -1;
  let node = first === 0 ? 1 : capacity + first;
  while (intAt(books, start + node) <= bound) {
    while ((node & 1) === 1) node >>= 1;
    if (node === 0) return -1;
    node++;
  }
  // To the left child, or to the right where the left has too little. No branch, as none could be predicted.
  while (node < capacity) node = (node << 1) | ((intAt(books, start + (node << 1)) - bound - 1) >>> 31);
  return node - capacity;
}

/** The first slot from `first` whose block has a hole of `sizeClass` or more, or −1. @inline */
export function slotWithClass(books: Books, pool: number, first: number, sizeClass: number): number {
  return firstSlotOver(books, pool, Tree.Holes, first, sizeClass);
}

/** The last slot before `end` that is not 0 in the tree, or −1. */
export function lastSlotIn(books: Books, pool: number, tree: Tree, end: number): number {
  const start = startOf(books, pool, tree);
  const capacity = capacityOf(books, pool);
  if (end === 0) return -1;
  let node = capacity + end - 1;
  while (intAt(books, start + node) === 0) {
    while ((node & 1) === 0) node >>= 1;
    if (node === 1) return -1;
    node--;
  }
  while (node < capacity) node = intAt(books, start + node * 2 + 1) === 0 ? node * 2 : node * 2 + 1;
  return node - capacity;
}
