import type { RefusalReason } from '../events/events.js';
import type { PoolDescription } from '../events/requests.js';
import { alignDown, alignUp, GiB, KiB, MiB } from '../events/units.js';
import type { Ledger } from '../reducers/ledger.js';
import { findCustomPool } from '../reducers/model/document.js';
import {
  allocationBytesOf,
  allocationTallyOf,
  blockBytesOf,
  blockTotalOf,
  defaultPool,
  frameCountOf,
  heapRecord,
  Limit,
  type Metadata,
  memoryTypeOf,
  poolIdOf,
  retakenBytesOf,
  returnedBytesOf,
  sharedBytesOf,
  sharedCountOf,
} from '../reducers/model/layout.js';
import { kindsConflict } from '../reducers/model/ranges.js';
import { budgetOf, heapSizeOf, usageOf } from '../reducers/queries/statistics.js';
import type { Need } from './fit.js';

/** When to take device memory, and how much. */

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
/** Among fewer allocations than this, one driver call weighs more than some unused memory. */
export const fewAllocations = 128;
const fewInBlock = 8;

export function heapIndexOf(metadata: Metadata, pool: number): number {
  return metadata.fixed.setup.device.types[memoryTypeOf(metadata, pool)].heapIndex;
}

/** Undefined for a default pool. */
export function descriptionOf(metadata: Metadata, pool: number): PoolDescription | undefined {
  const id = poolIdOf(metadata, pool);
  return id === 0 ? undefined : findCustomPool(metadata.document, id)?.description;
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

/**
 * A loop with no frames that swings by more than a pool keeps takes the rest anew each time, and had better take it in
 * few blocks. Where one whole block might hold it all, it gets that.
 */
function bytesForLoop(metadata: Metadata, pool: number): number {
  const largest = largestBlockBytes(metadata, pool);
  const [returned, retaken] = [returnedBytesOf(metadata, pool), retakenBytesOf(metadata, pool)];
  const held = sharedBytesOf(metadata, pool);
  if (frameCountOf(metadata) > 0 || returned === 0 || Math.max(retaken, held) < largest / 2) return 0;
  // A swing that the pool will keep from now on is taken only this once. The lowest level includes a spare block.
  const lowest = held - retaken;
  if (lowest > largest && returned + retaken <= Math.max(lowest - largest, largest)) return 0;
  const isLoop = retaken >= largest / 2;
  return isLoop && held + returned < 2 * largest ? largest : Math.min(returned, largest);
}

/**
 * In a loop whose sizes vary, a block that only just held its request would soon be too small in its turn. A pool of many
 * allocations does without, as larger blocks waste more, unless it has no frames and its blocks hold only a few each.
 */
function mergesSpares(metadata: Metadata, pool: number): boolean {
  const inLargeParts = frameCountOf(metadata) === 0 ? fewInBlock * sharedCountOf(metadata, pool) : 0;
  return (
    retakenBytesOf(metadata, pool) > 0 && allocationTallyOf(metadata, pool) < Math.max(fewAllocations, inLargeParts)
  );
}

/** The size to try first for a new block. It replaces the pool's empty blocks, of `spareBytes`, which were too small. */
export function nextBlockBytes(metadata: Metadata, pool: number, need: Need, spareBytes: number): number {
  const needed = need.size + need.margin;
  const largest = largestBlockBytes(metadata, pool);
  const description = descriptionOf(metadata, pool);
  // A pool that counts its blocks means whole ones.
  const isCounted = description?.blockSize || description?.minBlockCount || description?.maxBlockCount;
  const forLoop = bytesForLoop(metadata, pool);
  if (isCounted || forLoop === largest) return Math.max(largest, needed);
  const held = sharedBytesOf(metadata, pool);
  const grown = growthSteps.map(({ share, upToBytes }) => Math.min(held * share, upToBytes));
  const forSeveral = Math.min(needed * 4, growthSteps[0].upToBytes);
  // With few blocks left, each must be large enough for the rest of the heap to be reached.
  const forCount = (2 * heapSizeOf(metadata, heapIndexOf(metadata, pool))) / Math.max(1, blocksLeft(metadata));
  const scarce = blocksLeft(metadata) < 256 ? forCount : 0;
  const size = alignUp(Math.max(firstBlockBytes, ...grown, forLoop, forSeveral, scarce, needed), roundBytes);
  const forSpares =
    spareBytes > 0 && mergesSpares(metadata, pool) ? Math.min(alignUp(spareBytes + needed, roundBytes), largest) : 0;
  return Math.max(inWholeRequests(Math.min(size, largest), need), forSpares);
}

/** Dedicated memory that is only preferred is given up once three quarters of the device's blocks are taken. */
export function canAffordDedicated(metadata: Metadata): boolean {
  return blocksLeft(metadata) * 3 > blockTotalOf(metadata);
}

export function budgetRoom(metadata: Metadata, heap: number): number {
  return budgetOf(metadata, heap) - usageOf(metadata, heap);
}

/**
 * By how much the heap's allocations and `size` more would pass its budget, with all holes counted as room.
 */
export function bytesPastBudget(metadata: Metadata, heap: number, size: number): number {
  const tally = heapRecord(heap);
  return size - budgetRoom(metadata, heap) - (blockBytesOf(metadata, tally) - allocationBytesOf(metadata, tally));
}

/** The blocks are past the budget already, and the request would keep them there. No new block would show that. */
export function fillsHolesPastBudget(metadata: Metadata, heap: number, size: number): boolean {
  return budgetRoom(metadata, heap) < 0 && bytesPastBudget(metadata, heap, size) > 0;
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

/** The largest block that the default pool of a memory type opens. */
export function largestDefaultBlockBytes(ledger: Ledger, memoryType: number): number {
  const { metadata } = ledger;
  return largestBlockBytes(metadata, defaultPool(memoryType));
}
