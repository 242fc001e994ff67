import type { RefusalReason } from '../events/events.js';
import type { PoolDescription } from '../events/requests.js';
import { alignDown, alignUp, GiB, KiB, MiB } from '../events/units.js';
import type { Ledger } from '../reducers/ledger.js';
import { blockAt, lastSlotIn, slotCountOf, Tree } from '../reducers/model/block-tree.js';
import { poolsOf } from '../reducers/model/blocks.js';
import {
  blockBytesOf,
  blockSizeOf,
  blockTotalOf,
  defaultPool,
  emptyCountOf,
  emptySinceOf,
  frameCountOf,
  heapRecord,
  Limit,
  type Metadata,
  memoryTypeOf,
  poolIdOf,
  sharedBytesOf,
  sharedCountOf,
} from '../reducers/model/layout.js';
import { kindsConflict } from '../reducers/model/ranges.js';
import { budgetOf, heapSizeOf, usageOf } from '../reducers/queries/statistics.js';
import type { Need } from './fit.js';

/** When to take device memory, how much, and when to give it back. */

const firstBlockBytes = 1 * MiB;
/**
 * A new block adds a share of what its pool holds, up to a size. The share bounds the waste at the peak, and falls as
 * the pool grows: a small pool gets to a useful size in few driver calls, and a large one wastes a few per cent.
 */
const growthSteps = [
  { share: 3, upToBytes: 16 * MiB },
  { share: 1 / 5, upToBytes: 80 * MiB },
  { share: 1 / 32, upToBytes: Number.POSITIVE_INFINITY },
];
const roundBytes = 64 * KiB;
/** Longer than a renderer's frames in flight, and than the gaps in a pass that runs only now and then. */
const spareFrames = 8;
const mostSpareBlocks = 32;
/** With no frames: what a pool may keep in empty blocks, as a share of its other blocks. */
const spareShare = 1 / 4;

export function heapIndexOf(metadata: Metadata, pool: number): number {
  return metadata.fixed.setup.device.types[memoryTypeOf(metadata, pool)].heapIndex;
}

/** Undefined for a default pool. */
export function descriptionOf(metadata: Metadata, pool: number): PoolDescription | undefined {
  const id = poolIdOf(metadata, pool);
  return id === 0 ? undefined : metadata.document.pools[id].description;
}

/** The pool's fixed block size, or else the size that its blocks grow to. */
export function largestBlockBytes(metadata: Metadata, pool: number): number {
  const heapBytes = heapSizeOf(metadata, heapIndexOf(metadata, pool));
  const onLargeHeap = metadata.fixed.setup.settings?.preferredLargeHeapBlockSize || 256 * MiB;
  return (
    descriptionOf(metadata, pool)?.blockSize || (heapBytes <= GiB ? alignUp(heapBytes / 8, 32) || 32 : onLargeHeap)
  );
}

/** How many more blocks the device allows. */
export function blocksLeft(metadata: Metadata): number {
  return Math.min(metadata.fixed.setup.device.limits.maxMemoryAllocationCount, Limit.Blocks) - blockTotalOf(metadata);
}

/** Cuts a block's size to a round one, or to a whole number of large requests: programs repeat them. */
export function inWholeRequests(bytes: number, { size, margin, alignment, kind, granularity }: Need): number {
  const stride = alignUp(size + margin, Math.max(alignment, kindsConflict(kind, kind) ? granularity : 1));
  const step = stride < roundBytes && bytes >= roundBytes ? roundBytes : stride;
  return Math.max(alignDown(bytes, step), size + margin);
}

/** The size to try first for a new block. */
export function nextBlockBytes(metadata: Metadata, pool: number, need: Need): number {
  const needed = need.size + need.margin;
  const largest = largestBlockBytes(metadata, pool);
  const description = descriptionOf(metadata, pool);
  // A pool that counts its blocks means whole ones.
  if (description?.blockSize || description?.minBlockCount || description?.maxBlockCount) {
    return Math.max(largest, needed);
  }
  const held = sharedBytesOf(metadata, pool);
  const grown = growthSteps.map(({ share, upToBytes }) => Math.min(held * share, upToBytes));
  const forSeveral = Math.min(needed * 4, growthSteps[0].upToBytes);
  // With few blocks left, each must be large enough for the rest of the heap to be reached.
  const forCount = (2 * heapSizeOf(metadata, heapIndexOf(metadata, pool))) / Math.max(1, blocksLeft(metadata));
  const scarce = blocksLeft(metadata) < 256 ? forCount : 0;
  const size = alignUp(Math.max(firstBlockBytes, ...grown, forSeveral, scarce, needed), roundBytes);
  return inWholeRequests(Math.min(size, largest), need);
}

/** Dedicated memory that is only preferred is given up once three quarters of the device's blocks are taken. */
export function canAffordDedicated(metadata: Metadata): boolean {
  return blocksLeft(metadata) * 3 > blockTotalOf(metadata);
}

export function budgetRoom(metadata: Metadata, heap: number): number {
  return budgetOf(metadata, heap) - usageOf(metadata, heap);
}

export function heapLimitRoom(metadata: Metadata, heap: number): number {
  const limit = metadata.fixed.setup.settings?.heapSizeLimits?.[heap] ?? Number.MAX_SAFE_INTEGER;
  return limit - blockBytesOf(metadata, heapRecord(heap));
}

/** Which limit forbids a block of this size, if `spareBytes` were released first. */
export function whyBlockIsForbidden(
  metadata: Metadata,
  heap: number,
  size: number,
  withinBudget: boolean,
  spareBytes = 0,
): RefusalReason | undefined {
  const { heaps, limits } = metadata.fixed.setup.device;
  if (size > heaps[heap].size || size > heapLimitRoom(metadata, heap) + spareBytes) return 'heap-limit';
  if (size > (limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY)) return 'allocation-size-limit';
  if (withinBudget && size > budgetRoom(metadata, heap) + spareBytes) return 'over-budget';
  return undefined;
}

/** How many blocks the pool has beyond its minimum. */
export function releasableCount(metadata: Metadata, pool: number): number {
  return sharedCountOf(metadata, pool) - (descriptionOf(metadata, pool)?.minBlockCount ?? 0);
}

/** The empty blocks that the pool may give up, newest first. */
export function spareBlocksOf(metadata: Metadata, pool: number): number[] {
  const spares: number[] = [];
  if (emptyCountOf(metadata, pool) === 0 || metadata.fixed.virtual) return spares;
  const count = Math.min(emptyCountOf(metadata, pool), releasableCount(metadata, pool));
  for (let slot = slotCountOf(metadata, pool); spares.length < count; ) {
    slot = lastSlotIn(metadata, pool, Tree.Empty, slot);
    spares.push(blockAt(metadata, pool, slot));
  }
  return spares;
}

/** The empty blocks that a heap, or with undefined any heap, could give up. */
export function spareBlocksInHeap(metadata: Metadata, heap: number | undefined): number[] {
  return poolsOf(metadata)
    .filter((pool) => heap === undefined || heapIndexOf(metadata, pool) === heap)
    .flatMap((pool) => spareBlocksOf(metadata, pool));
}

export function spareBytesInHeap(metadata: Metadata, heap: number): number {
  return spareBlocksInHeap(metadata, heap).reduce((bytes, block) => bytes + blockSizeOf(metadata, block), 0);
}

/** The empty blocks to give up, now that `block` has become one. */
export function surplusBlocksOf(metadata: Metadata, pool: number, block: number): number[] {
  const emptyCount = emptyCountOf(metadata, pool);
  const isOverBudget = budgetRoom(metadata, heapIndexOf(metadata, pool)) < 0;
  if (!isOverBudget && emptyCount <= (frameCountOf(metadata) === 0 ? 1 : mostSpareBlocks)) return [];
  const others = spareBlocksOf(metadata, pool).filter((other) => other !== block);
  const spares = [block, ...others].slice(0, Math.max(0, releasableCount(metadata, pool)));
  if (isOverBudget) return spares;
  if (emptyCount > mostSpareBlocks) return spares.slice(0, 1);
  // One of the pool's minimum is empty, and serves as its spare.
  if (spares.length < emptyCount) return spares;
  // Nothing ages a block in a program with no frames. It keeps one, or several that add up to no more than a whole one.
  let bytes = spares.reduce((sum, spare) => sum + blockSizeOf(metadata, spare), 0);
  const mostBytes = Math.min((sharedBytesOf(metadata, pool) - bytes) * spareShare, largestBlockBytes(metadata, pool));
  let count = 0;
  while (count < emptyCount - 1 && bytes > mostBytes) bytes -= blockSizeOf(metadata, spares[count++]);
  return spares.slice(0, count);
}

export function hasIdledTooLong(metadata: Metadata, block: number): boolean {
  return frameCountOf(metadata) - emptySinceOf(metadata, block) >= spareFrames;
}

/** The largest block that the default pool of a memory type opens. */
export function largestDefaultBlockBytes({ metadata }: Ledger, memoryType: number): number {
  return largestBlockBytes(metadata, defaultPool(memoryType));
}
