import { MemoryProperty } from '../events/flags.js';
import type { PoolDescription } from '../events/requests.js';
import { addFloat, addInt, intAt, setFloat, setInt } from './access.js';
import { addToTree, remeasure, removeFromTree, rerank } from './block-tree.js';
import { holeTableUnits, linkHole, unlinkHole } from './holes.js';
import { addId, removeId } from './ids.js';
import {
  BlockFlag,
  BlockRecord,
  type Books,
  below,
  blockSizeOf,
  defaultPool,
  frameCountOf,
  heapOf,
  heapRecord,
  isDedicated,
  PoolRecord,
  poolOf,
  Range,
  Root,
  Tally,
} from './layout.js';
import { release, reserve } from './records.js';

/** The writes that make and remove pools and blocks. Callers have checked that each is sound. */

export function initializePool(books: Books, pool: number, id: number, description: PoolDescription): void {
  const { device, settings } = books.fixed.setup;
  const { heapIndex, propertyFlags } = device.types[description.memoryTypeIndex];
  // Starting on an atom keeps a flush of one allocation away from the bytes of the next.
  const needsFlush =
    (propertyFlags & (MemoryProperty.HostVisible | MemoryProperty.HostCoherent)) === MemoryProperty.HostVisible;
  const alignments = [
    needsFlush ? device.limits.nonCoherentAtomSize : 1,
    settings?.minAlignment ?? 1,
    description.minAllocationAlignment ?? 1,
  ];
  const granularity = description.ignoreBufferImageGranularity ? 1 : device.limits.bufferImageGranularity;
  setFloat(books, pool + PoolRecord.Id, id);
  setFloat(books, pool + PoolRecord.MinAlignment, Math.max(...alignments));
  setFloat(books, pool + PoolRecord.Granularity, granularity);
  setInt(books, pool + PoolRecord.MemoryType, description.memoryTypeIndex);
  setInt(books, pool + PoolRecord.Heap, heapRecord(heapIndex));
  setInt(books, pool + PoolRecord.Linear, Number(description.algorithm === 'linear'));
}

/** A virtual block can grow, so its table has every size class. */
function tableUnits(books: Books, size: number): number {
  return holeTableUnits(books.fixed.virtual ? Number.MAX_SAFE_INTEGER : size);
}

export function addBlock(books: Books, pool: number, id: number, size: number, flags: number): number {
  const block = reserve(books, BlockRecord.Units);
  addId(books, block, -id);
  setExtent(books, block, size);
  for (const link of [Range.Below, Range.Above, Range.Block, BlockRecord.Top]) setInt(books, block + link, block);
  setInt(books, block + BlockRecord.Pool, pool);
  setInt(books, block + BlockRecord.Flags, flags);
  setFloat(books, block + BlockRecord.EmptySince, frameCountOf(books));
  const last = intAt(books, pool + PoolRecord.LastBlock);
  join(books, pool, last, block);
  join(books, pool, block, 0);
  if ((flags & BlockFlag.Dedicated) === 0) {
    setInt(books, block + BlockRecord.HoleTable, reserve(books, tableUnits(books, size)));
    linkHole(books, block, block, block);
    addToTree(books, pool, block);
    rerank(books, block);
  }
  count(books, block, 1);
  return block;
}

/** For an empty block. */
export function removeBlock(books: Books, block: number): void {
  const pool = poolOf(books, block);
  if (!isDedicated(books, block)) {
    removeFromTree(books, pool, block);
    release(books, intAt(books, block + BlockRecord.HoleTable), tableUnits(books, blockSizeOf(books, block)));
  }
  join(books, pool, intAt(books, block + BlockRecord.OlderBlock), intAt(books, block + BlockRecord.NewerBlock));
  count(books, block, -1);
  removeId(books, block);
  release(books, block, BlockRecord.Units);
}

export function growBlock(books: Books, block: number, size: number): void {
  const last = below(books, block);
  unlinkHole(books, block, last);
  countBytes(books, block, size - blockSizeOf(books, block));
  setExtent(books, block, size);
  linkHole(books, block, last, block);
  rerank(books, block);
  remeasure(books, block);
}

export function setBlockFlags(books: Books, block: number, flags: number): void {
  setInt(books, block + BlockRecord.Flags, flags);
  rerank(books, block);
}

function setExtent(books: Books, block: number, size: number): void {
  setFloat(books, block + Range.Offset, size);
  setFloat(books, block + Range.Size, -size);
}

function join(books: Books, pool: number, older: number, newer: number): void {
  setInt(books, older === 0 ? pool + PoolRecord.FirstBlock : older + BlockRecord.NewerBlock, newer);
  setInt(books, newer === 0 ? pool + PoolRecord.LastBlock : newer + BlockRecord.OlderBlock, older);
}

function count(books: Books, block: number, sign: number): void {
  const pool = poolOf(books, block);
  addInt(books, Root.BlockCount, sign);
  addFloat(books, pool + Tally.BlockCount, sign);
  addFloat(books, heapOf(books, pool) + Tally.BlockCount, sign);
  countBytes(books, block, sign * blockSizeOf(books, block));
  if (isDedicated(books, block)) return;
  addInt(books, pool + PoolRecord.SharedCount, sign);
  addInt(books, pool + PoolRecord.EmptyCount, sign);
}

function countBytes(books: Books, block: number, bytes: number): void {
  const pool = poolOf(books, block);
  addFloat(books, pool + Tally.BlockBytes, bytes);
  addFloat(books, heapOf(books, pool) + Tally.BlockBytes, bytes);
  if (!isDedicated(books, block)) addFloat(books, pool + PoolRecord.SharedBytes, bytes);
}

/** A pool's blocks, dedicated ones too, oldest first. */
export function blocksOf(books: Books, pool: number): number[] {
  const blocks: number[] = [];
  let block = intAt(books, pool + PoolRecord.FirstBlock);
  for (; block !== 0; block = intAt(books, block + BlockRecord.NewerBlock)) blocks.push(block);
  return blocks;
}

export function defaultPoolsOf(books: Books): number[] {
  return books.fixed.setup.device.types.map((_, memoryType) => defaultPool(memoryType));
}

/** The default pools by memory type, then the custom pools by id. */
export function poolsOf(books: Books): number[] {
  return [...defaultPoolsOf(books), ...Object.values(books.document.pools).map((pool) => pool.record)];
}
