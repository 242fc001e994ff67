import { MemoryProperty } from '../../events/flags.js';
import type { PoolDescription } from '../../events/requests.js';
import { addFloat, addInt, intAt, setFloat, setInt } from './access.js';
import { addToTree, remeasure, removeFromTree, rerank } from './block-tree.js';
import { poolEntriesOf } from './document.js';
import { holeTableUnits, linkHole, unlinkHole } from './holes.js';
import { addId, removeId, saveForId } from './ids.js';
import {
  BlockFlag,
  BlockRecord,
  below,
  blockSizeOf,
  defaultPool,
  frameCountOf,
  heapOf,
  heapRecord,
  isDedicated,
  type Metadata,
  nextAllocationOf,
  PoolRecord,
  poolOf,
  Range,
  Root,
  retakenBytesOf,
  returnedBytesOf,
  Tally,
  Unit,
} from './layout.js';
import { release, reserve } from './records.js';

/** The writes that make and remove pools and blocks. Callers have checked that each is sound. */

export function initializePool(metadata: Metadata, pool: number, id: number, description: PoolDescription): void {
  const { device, settings } = metadata.fixed.setup;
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
  setFloat(metadata, pool + PoolRecord.Id, id);
  setFloat(metadata, pool + PoolRecord.MinAlignment, Math.max(...alignments));
  setFloat(metadata, pool + PoolRecord.Granularity, granularity);
  setInt(metadata, pool + PoolRecord.MemoryType, description.memoryTypeIndex);
  setInt(metadata, pool + PoolRecord.Heap, heapRecord(heapIndex));
  setInt(metadata, pool + PoolRecord.Linear, Number(description.algorithm === 'linear'));
}

/** A virtual block can grow, so its table has every size class. */
function tableUnits(metadata: Metadata, size: number): number {
  return holeTableUnits(metadata.fixed.virtual ? Number.MAX_SAFE_INTEGER : size);
}

export function addBlock(metadata: Metadata, pool: number, id: number, size: number, flags: number): number {
  const block = reserve(metadata, BlockRecord.Units);
  saveForId(metadata, block);
  addId(metadata, block, -id);
  setExtent(metadata, block, size);
  for (const link of [Range.Below, Range.Above, Range.Block, BlockRecord.Top]) setInt(metadata, block + link, block);
  setInt(metadata, block + BlockRecord.Pool, pool);
  setInt(metadata, block + BlockRecord.Flags, flags);
  setFloat(metadata, block + BlockRecord.EmptySince, frameCountOf(metadata));
  setFloat(metadata, block + BlockRecord.EmptyAt, nextAllocationOf(metadata));
  const last = intAt(metadata, pool + PoolRecord.LastBlock);
  join(metadata, pool, last, block);
  join(metadata, pool, block, 0);
  if ((flags & BlockFlag.Dedicated) === 0) {
    setInt(metadata, block + BlockRecord.HoleTable, reserve(metadata, tableUnits(metadata, size)));
    linkHole(metadata, block, block);
    addToTree(metadata, pool, block);
    rerank(metadata, block);
  }
  count(metadata, block, 1);
  return block;
}

/** For an empty block. */
export function removeBlock(metadata: Metadata, block: number): void {
  const pool = poolOf(metadata, block);
  if (!isDedicated(metadata, block)) {
    removeFromTree(metadata, pool, block);
    release(
      metadata,
      intAt(metadata, block + BlockRecord.HoleTable),
      tableUnits(metadata, blockSizeOf(metadata, block)),
    );
  }
  join(
    metadata,
    pool,
    intAt(metadata, block + BlockRecord.OlderBlock),
    intAt(metadata, block + BlockRecord.NewerBlock),
  );
  count(metadata, block, -1);
  saveForId(metadata, block);
  removeId(metadata, block);
  release(metadata, block, BlockRecord.Units);
}

export function setTurnover(metadata: Metadata, pool: number, returnedBytes: number, retakenBytes: number): void {
  setFloat(metadata, pool + PoolRecord.ReturnedBytes, returnedBytes);
  setFloat(metadata, pool + PoolRecord.RetakenBytes, retakenBytes);
}

/** Notes shared bytes that a pool takes from the driver or, if negative, gives back. */
export function countTurnover(metadata: Metadata, pool: number, bytes: number): void {
  const returned = returnedBytesOf(metadata, pool);
  const again = Math.min(bytes, returned);
  const stillReturned = Math.min(returned - again, Number.MAX_SAFE_INTEGER);
  setTurnover(metadata, pool, stillReturned, Math.max(0, retakenBytesOf(metadata, pool) + again));
}

export function resizeBlock(metadata: Metadata, block: number, size: number): void {
  const last = below(metadata, block);
  unlinkHole(metadata, block, last);
  resizeTable(metadata, block, size);
  countBytes(metadata, block, size - blockSizeOf(metadata, block));
  setExtent(metadata, block, size);
  linkHole(metadata, block, last);
  rerank(metadata, block);
  remeasure(metadata, block);
}

/** Holes name their size class and not its place, so the levels that stay are copied as they are. */
function resizeTable(metadata: Metadata, block: number, size: number): void {
  const [before, after] = [tableUnits(metadata, blockSizeOf(metadata, block)), tableUnits(metadata, size)];
  if (before === after) return;
  const [old, table] = [intAt(metadata, block + BlockRecord.HoleTable), reserve(metadata, after)];
  for (let word = 0; word < Math.min(before, after) * Unit.Words; word++) {
    setInt(metadata, table + word, intAt(metadata, old + word));
  }
  setInt(metadata, block + BlockRecord.HoleTable, table);
  release(metadata, old, before);
}

export function setBlockFlags(metadata: Metadata, block: number, flags: number): void {
  setInt(metadata, block + BlockRecord.Flags, flags);
  rerank(metadata, block);
}

function setExtent(metadata: Metadata, block: number, size: number): void {
  setFloat(metadata, block + Range.Offset, size);
  setFloat(metadata, block + Range.Size, -size);
}

function join(metadata: Metadata, pool: number, older: number, newer: number): void {
  setInt(metadata, older === 0 ? pool + PoolRecord.FirstBlock : older + BlockRecord.NewerBlock, newer);
  setInt(metadata, newer === 0 ? pool + PoolRecord.LastBlock : newer + BlockRecord.OlderBlock, older);
}

function count(metadata: Metadata, block: number, sign: number): void {
  const pool = poolOf(metadata, block);
  addInt(metadata, Root.BlockCount, sign);
  addFloat(metadata, pool + Tally.BlockCount, sign);
  addFloat(metadata, heapOf(metadata, pool) + Tally.BlockCount, sign);
  countBytes(metadata, block, sign * blockSizeOf(metadata, block));
  if (isDedicated(metadata, block)) return;
  addInt(metadata, pool + PoolRecord.SharedCount, sign);
  addInt(metadata, pool + PoolRecord.EmptyCount, sign);
}

function countBytes(metadata: Metadata, block: number, bytes: number): void {
  const pool = poolOf(metadata, block);
  addFloat(metadata, pool + Tally.BlockBytes, bytes);
  addFloat(metadata, heapOf(metadata, pool) + Tally.BlockBytes, bytes);
  if (!isDedicated(metadata, block)) addFloat(metadata, pool + PoolRecord.SharedBytes, bytes);
}

/** A pool's blocks, dedicated ones too, oldest first. */
export function blocksOf(metadata: Metadata, pool: number): number[] {
  const blocks: number[] = [];
  let block = intAt(metadata, pool + PoolRecord.FirstBlock);
  for (; block !== 0; block = intAt(metadata, block + BlockRecord.NewerBlock)) blocks.push(block);
  return blocks;
}

export function defaultPoolsOf(metadata: Metadata): number[] {
  return metadata.fixed.setup.device.types.map((_, memoryType) => defaultPool(memoryType));
}

/** The default pools by memory type, then the custom pools by id. */
export function poolsOf(metadata: Metadata): number[] {
  return [...defaultPoolsOf(metadata), ...poolEntriesOf(metadata.document).map((pool) => pool.record)];
}
