import type { RefusalReason } from '../events/events.js';
import type { PoolDescription } from '../events/requests.js';
import { alignDown, alignUp, GiB, KiB, MiB } from '../events/units.js';
import { blockAt, lastSlotIn, slotCountOf, Tree } from '../reducers/block-tree.js';
import {
  type Books,
  blockBytesOf,
  blockSizeOf,
  blockTotalOf,
  emptyCountOf,
  emptySinceOf,
  frameCountOf,
  heapRecord,
  Limit,
  memoryTypeOf,
  poolIdOf,
  sharedBytesOf,
  sharedCountOf,
} from '../reducers/layout.js';
import { kindsConflict } from '../reducers/ranges.js';
import { budgetOf, heapSizeOf, usageOf } from '../reducers/statistics.js';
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

export function heapIndexOf(books: Books, pool: number): number {
  return books.fixed.setup.device.types[memoryTypeOf(books, pool)].heapIndex;
}

/** Undefined for a default pool. */
export function descriptionOf(books: Books, pool: number): PoolDescription | undefined {
  const id = poolIdOf(books, pool);
  return id === 0 ? undefined : books.document.pools[id].description;
}

/** The pool's fixed block size, or else the size that its blocks grow to. */
export function largestBlockBytes(books: Books, pool: number): number {
  const heapBytes = heapSizeOf(books, heapIndexOf(books, pool));
  const onLargeHeap = books.fixed.setup.settings?.preferredLargeHeapBlockSize || 256 * MiB;
  return descriptionOf(books, pool)?.blockSize || (heapBytes <= GiB ? alignUp(heapBytes / 8, 32) || 32 : onLargeHeap);
}

/** How many more blocks the device allows. */
export function blocksLeft(books: Books): number {
  return Math.min(books.fixed.setup.device.limits.maxMemoryAllocationCount, Limit.Blocks) - blockTotalOf(books);
}

/** Cuts a block's size to a round one, or to a whole number of large requests: programs repeat them. */
export function inWholeRequests(bytes: number, { size, margin, alignment, kind, granularity }: Need): number {
  const stride = alignUp(size + margin, Math.max(alignment, kindsConflict(kind, kind) ? granularity : 1));
  const step = stride < roundBytes && bytes >= roundBytes ? roundBytes : stride;
  return Math.max(alignDown(bytes, step), size + margin);
}

/** The size to try first for a new block. */
export function nextBlockBytes(books: Books, pool: number, need: Need): number {
  const needed = need.size + need.margin;
  const largest = largestBlockBytes(books, pool);
  const description = descriptionOf(books, pool);
  // A pool that counts its blocks means whole ones.
  if (description?.blockSize || description?.minBlockCount || description?.maxBlockCount) {
    return Math.max(largest, needed);
  }
  const held = sharedBytesOf(books, pool);
  const grown = growthSteps.map(({ share, upToBytes }) => Math.min(held * share, upToBytes));
  const forSeveral = Math.min(needed * 4, growthSteps[0].upToBytes);
  // With few blocks left, each must be large enough for the rest of the heap to be reached.
  const forCount = (2 * heapSizeOf(books, heapIndexOf(books, pool))) / Math.max(1, blocksLeft(books));
  const scarce = blocksLeft(books) < 256 ? forCount : 0;
  const size = alignUp(Math.max(firstBlockBytes, ...grown, forSeveral, scarce, needed), roundBytes);
  return inWholeRequests(Math.min(size, largest), need);
}

/** Dedicated memory that is only preferred is given up once three quarters of the device's blocks are taken. */
export function canAffordDedicated(books: Books): boolean {
  return blocksLeft(books) * 3 > blockTotalOf(books);
}

export function budgetRoom(books: Books, heap: number): number {
  return budgetOf(books, heap) - usageOf(books, heap);
}

export function heapLimitRoom(books: Books, heap: number): number {
  const limit = books.fixed.setup.settings?.heapSizeLimits?.[heap] ?? Number.MAX_SAFE_INTEGER;
  return limit - blockBytesOf(books, heapRecord(heap));
}

/** Which limit forbids a block of this size, if `spareBytes` were released first. */
export function whyBlockIsForbidden(
  books: Books,
  heap: number,
  size: number,
  withinBudget: boolean,
  spareBytes = 0,
): RefusalReason | undefined {
  const { heaps, limits } = books.fixed.setup.device;
  if (size > heaps[heap].size || size > heapLimitRoom(books, heap) + spareBytes) return 'heap-limit';
  if (size > (limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY)) return 'allocation-size-limit';
  if (withinBudget && size > budgetRoom(books, heap) + spareBytes) return 'over-budget';
  return undefined;
}

/** How many blocks the pool has beyond its minimum. */
export function releasableCount(books: Books, pool: number): number {
  return sharedCountOf(books, pool) - (descriptionOf(books, pool)?.minBlockCount ?? 0);
}

/** The empty blocks that the pool may give up, newest first. */
export function spareBlocksOf(books: Books, pool: number): number[] {
  const spares: number[] = [];
  if (emptyCountOf(books, pool) === 0 || books.fixed.virtual) return spares;
  const count = Math.min(emptyCountOf(books, pool), releasableCount(books, pool));
  for (let slot = slotCountOf(books, pool); spares.length < count; ) {
    slot = lastSlotIn(books, pool, Tree.Empty, slot);
    spares.push(blockAt(books, pool, slot));
  }
  return spares;
}

/** The empty blocks to give up, now that `block` has become one. */
export function surplusBlocksOf(books: Books, pool: number, block: number): number[] {
  const emptyCount = emptyCountOf(books, pool);
  const isOverBudget = budgetRoom(books, heapIndexOf(books, pool)) < 0;
  if (!isOverBudget && emptyCount <= (frameCountOf(books) === 0 ? 1 : mostSpareBlocks)) return [];
  const others = spareBlocksOf(books, pool).filter((other) => other !== block);
  const spares = [block, ...others].slice(0, Math.max(0, releasableCount(books, pool)));
  if (isOverBudget) return spares;
  if (emptyCount > mostSpareBlocks) return spares.slice(0, 1);
  // One of the pool's minimum is empty, and serves as its spare.
  if (spares.length < emptyCount) return spares;
  // Nothing ages a block in a program with no frames. It keeps one, or several that add up to no more than a whole one.
  let bytes = spares.reduce((sum, spare) => sum + blockSizeOf(books, spare), 0);
  const mostBytes = Math.min((sharedBytesOf(books, pool) - bytes) * spareShare, largestBlockBytes(books, pool));
  let count = 0;
  while (count < emptyCount - 1 && bytes > mostBytes) bytes -= blockSizeOf(books, spares[count++]);
  return spares.slice(0, count);
}

export function hasIdledTooLong(books: Books, block: number): boolean {
  return frameCountOf(books) - emptySinceOf(books, block) >= spareFrames;
}
