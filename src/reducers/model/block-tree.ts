import { addressAt, intAt, setInt } from './access.js';
import { topClass } from './holes.js';
import {
  allocationCountOf,
  BlockFlag,
  BlockRecord,
  blockFlagsOf,
  blockSizeOf,
  holeSizeOf,
  isDedicated,
  isLinear,
  type Metadata,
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

const enum Slots {
  Addresses = 2,
}

const unitsFor = (capacity: number): number => capacity >> 1;
const capacityOf = (metadata: Metadata, pool: number): number => intAt(metadata, pool + PoolRecord.TreeCapacity);
const startOf = (metadata: Metadata, pool: number, tree: number): number =>
  (intAt(metadata, pool + PoolRecord.Tree) + Math.imul(tree, capacityOf(metadata, pool))) | 0;
const slotAddress = (metadata: Metadata, pool: number, slot: number): number =>
  startOf(metadata, pool, Slots.Addresses) + slot;
export const slotOf = (metadata: Metadata, block: number): number => intAt(metadata, block + BlockRecord.Slot);

/** Bytes as the trees hold them: all from about 2 GiB up are alike. */
export const cutToWord = (bytes: number): number => Math.min(bytes, 0x7ffffffe);

/** @inline */
function setLeaf(metadata: Metadata, pool: number, tree: Tree, slot: number, value: number): void {
  const start = startOf(metadata, pool, tree);
  let largest = value;
  for (let node = capacityOf(metadata, pool) + slot; node >= 1; node >>= 1) {
    if (intAt(metadata, start + node) === largest) return;
    setInt(metadata, start + node, largest);
    largest = Math.max(largest, intAt(metadata, start + (node ^ 1)));
  }
}

/** Call after a block's holes or flags change. */
export function rerank(metadata: Metadata, block: number): void {
  const top = topClass(metadata, block);
  const rank = (blockFlagsOf(metadata, block) & (BlockFlag.Hidden | BlockFlag.Dedicated)) === 0 ? top + 1 : 0;
  if (rank === rankOf(metadata, block)) return;
  setInt(metadata, block + BlockRecord.Rank, rank);
  setLeaf(metadata, poolOf(metadata, block), Tree.Holes, slotOf(metadata, block), rank);
}

/** Call after a block has become empty or used, or has changed at all in a linear pool. */
export function remeasure(metadata: Metadata, block: number): void {
  if (isDedicated(metadata, block)) return;
  const pool = poolOf(metadata, block);
  const isEmpty = allocationCountOf(metadata, block) === 0;
  setLeaf(
    metadata,
    pool,
    Tree.Empty,
    slotOf(metadata, block),
    isEmpty ? cutToWord(blockSizeOf(metadata, block)) + 1 : 0,
  );
  if (!isLinear(metadata, pool)) return;
  const room = isEmpty ? 0 : cutToWord(holeSizeOf(metadata, topOf(metadata, block))) + 1;
  setLeaf(metadata, pool, Tree.Top, slotOf(metadata, block), room);
}

function place(metadata: Metadata, pool: number, block: number): void {
  const slot = slotCountOf(metadata, pool);
  setInt(metadata, pool + PoolRecord.TreeSlots, slot + 1);
  setInt(metadata, slotAddress(metadata, pool, slot), block);
  setInt(metadata, block + BlockRecord.Slot, slot);
  setLeaf(metadata, pool, Tree.Holes, slot, rankOf(metadata, block));
  remeasure(metadata, block);
}

export function addToTree(metadata: Metadata, pool: number, block: number): void {
  if (slotCountOf(metadata, pool) === capacityOf(metadata, pool)) rebuild(metadata, pool);
  place(metadata, pool, block);
}

/** For an empty block. */
export function removeFromTree(metadata: Metadata, pool: number, block: number): void {
  const slot = slotOf(metadata, block);
  for (const tree of [Tree.Holes, Tree.Empty]) setLeaf(metadata, pool, tree, slot, 0);
  setInt(metadata, slotAddress(metadata, pool, slot), 0);
  // The pool's count still includes this block.
  if (sharedCountOf(metadata, pool) * 4 < slotCountOf(metadata, pool)) rebuild(metadata, pool);
}

/** Closes the gaps, and leaves as many slots free as are taken. */
function rebuild(metadata: Metadata, pool: number): void {
  const blocks = sharedBlocksOf(metadata, pool);
  releaseTree(metadata, pool);
  let capacity = 4;
  while (capacity < blocks.length * 2) capacity *= 2;
  setInt(metadata, pool + PoolRecord.Tree, reserve(metadata, unitsFor(capacity)));
  setInt(metadata, pool + PoolRecord.TreeCapacity, capacity);
  setInt(metadata, pool + PoolRecord.TreeSlots, 0);
  for (const block of blocks) place(metadata, pool, block);
}

export function releaseTree(metadata: Metadata, pool: number): void {
  const record = intAt(metadata, pool + PoolRecord.Tree);
  if (record !== 0) release(metadata, record, unitsFor(capacityOf(metadata, pool)));
}

export const slotCountOf = (metadata: Metadata, pool: number): number => intAt(metadata, pool + PoolRecord.TreeSlots);
/** The block in a slot, or 0 where one was freed. */
export const blockAt = (metadata: Metadata, pool: number, slot: number): number =>
  addressAt(metadata, slotAddress(metadata, pool, slot));

/** Oldest first. */
export function sharedBlocksOf(metadata: Metadata, pool: number): number[] {
  const blocks: number[] = [];
  for (let slot = 0; slot < slotCountOf(metadata, pool); slot++) {
    if (blockAt(metadata, pool, slot) !== 0) blocks.push(blockAt(metadata, pool, slot));
  }
  return blocks;
}

/** The first slot from `first` that has more than `bound` in the tree, or −1. @inline */
export function firstSlotOver(metadata: Metadata, pool: number, tree: Tree, first: number, bound: number): number {
  const start = startOf(metadata, pool, tree);
  const capacity = capacityOf(metadata, pool);
  if (first >= capacity) return -1;
  let node = first === 0 ? 1 : capacity + first;
  while (intAt(metadata, start + node) <= bound) {
    while ((node & 1) === 1) node >>= 1;
    if (node === 0) return -1;
    node++;
  }
  // To the left child, or to the right where the left has too little. No branch, as none could be predicted.
  while (node < capacity) node = (node << 1) | ((intAt(metadata, start + (node << 1)) - bound - 1) >>> 31);
  return node - capacity;
}

/** The first slot from `first` whose block has a hole of `sizeClass` or more, or −1. @inline */
export function slotWithClass(metadata: Metadata, pool: number, first: number, sizeClass: number): number {
  return firstSlotOver(metadata, pool, Tree.Holes, first, sizeClass);
}

/** The last slot before `end` that is not 0 in the tree, or −1. */
export function lastSlotIn(metadata: Metadata, pool: number, tree: Tree, end: number): number {
  const start = startOf(metadata, pool, tree);
  const capacity = capacityOf(metadata, pool);
  if (end === 0) return -1;
  let node = capacity + end - 1;
  while (intAt(metadata, start + node) === 0) {
    while ((node & 1) === 0) node >>= 1;
    if (node === 1) return -1;
    node--;
  }
  while (node < capacity) node = intAt(metadata, start + node * 2 + 1) === 0 ? node * 2 : node * 2 + 1;
  return node - capacity;
}
