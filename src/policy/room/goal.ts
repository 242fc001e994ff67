import type { AllocationRequest } from '../../events/requests.js';
import { kindIndex } from '../../reducers/apply-allocations.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { poolsOf } from '../../reducers/model/blocks.js';
import { findCustomPool } from '../../reducers/model/document.js';
import { classOf, everyHole } from '../../reducers/model/holes.js';
import {
  blockBytesOf,
  blockSizeOf,
  defaultPool,
  granularityOf,
  heapRecord,
  type Metadata,
  memoryTypeOf,
  minAlignmentOf,
  sharedCountOf,
} from '../../reducers/model/layout.js';
import { usageOf } from '../../reducers/queries/statistics.js';
import { blocksLeft, budgetRoom, descriptionOf, heapIndexOf, heapLimitRoom } from '../block-size.js';
import { mustBeDedicated } from '../fallback.js';
import { fits, Need } from '../fit.js';
import { isUsedByDevice, rankMemoryTypes } from '../memory-type.js';
import { spareBlocksOf } from '../spare-blocks.js';

/** What would let a request succeed in one pool: a hole, or the means to open a block. */
export interface Goal {
  readonly pool: number;
  readonly heap: number;
  /** Undefined where it must have dedicated memory. */
  readonly need: Need | undefined;
  /** The smallest new block that would hold it. Undefined where none may be opened. */
  readonly blockBytes: number | undefined;
  /** The bytes that the heap has for that block, with its spare blocks still held. */
  readonly roomBytes: number;
  /** The pool has all the blocks that it may have. */
  readonly isAtBlockLimit: boolean;
}

/** The bytes that the driver can be expected to give, as far as they bear on a block of `wanted` bytes. */
export function driverRoom(metadata: Metadata, heap: number, wanted: number): number {
  const bySize = metadata.fixed.setup.device.heaps[heap].size - usageOf(metadata, heap);
  const refusal = metadata.document.refusals?.find((each) => each.heap === heap);
  const released = refusal ? refusal.blockBytes - blockBytesOf(metadata, heapRecord(heap)) : 0;
  // Where the heap's size does not explain a refusal, all that is known is that we once held that much.
  const isUnexplained = refusal !== undefined && refusal.size <= bySize - released;
  return isUnexplained && wanted - Math.min(0, released) >= refusal.size ? Math.max(0, released) : bySize;
}

function newBlockBytes(metadata: Metadata, pool: number, request: AllocationRequest): number | undefined {
  const { blockSize, maxBlockCount } = descriptionOf(metadata, pool) ?? {};
  const isShared = !mustBeDedicated(request) && (blockSize || maxBlockCount);
  const needed = request.size + (isShared ? metadata.fixed.margin : 0);
  const bytes = blockSize || needed;
  const largest = metadata.fixed.setup.device.limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY;
  const isForbidden = metadata.fixed.virtual || request.options.neverAllocate || (blockSize && !isShared);
  return isForbidden || needed > bytes || bytes > largest ? undefined : bytes;
}

function goalIn(metadata: Metadata, pool: number, request: AllocationRequest): Goal {
  const { size, alignment, options } = request;
  const heap = heapIndexOf(metadata, pool);
  const need = new Need();
  need.size = size;
  need.alignment = Math.max(alignment, options.minAlignment ?? 1, minAlignmentOf(metadata, pool));
  need.kind = kindIndex(request.kind);
  need.granularity = granularityOf(metadata, pool);
  need.margin = metadata.fixed.margin;
  const blockBytes = newBlockBytes(metadata, pool, request);
  const mostBlocks = descriptionOf(metadata, pool)?.maxBlockCount || Number.POSITIVE_INFINITY;
  return {
    pool,
    heap,
    need: mustBeDedicated(request) ? undefined : need,
    blockBytes,
    roomBytes: Math.min(
      heapLimitRoom(metadata, heap),
      driverRoom(metadata, heap, blockBytes ?? size),
      options.withinBudget ? budgetRoom(metadata, heap) : Number.POSITIVE_INFINITY,
    ),
    isAtBlockLimit: !mustBeDedicated(request) && sharedCountOf(metadata, pool) >= mostBlocks,
  };
}

/** One goal for each pool that the allocator would try, best first. */
export function goalsOf(metadata: Metadata, request: AllocationRequest): Goal[] {
  const { options, memoryTypeBits = 0xffffffff } = request;
  if (options.pool) {
    const pool = findCustomPool(metadata.document, options.pool)?.record;
    const suits = pool !== undefined && ((memoryTypeBits >>> memoryTypeOf(metadata, pool)) & 1) === 1;
    return suits ? [goalIn(metadata, pool, request)] : [];
  }
  const isUsed = isUsedByDevice((request.buffer ?? request.image)?.usage ?? 0);
  const types = metadata.fixed.virtual ? [0] : rankMemoryTypes(metadata.fixed.setup, options, memoryTypeBits, isUsed);
  return types.map((memoryType) => goalIn(metadata, defaultPool(memoryType), request));
}

/** The empty blocks that the allocator gives up by itself when it needs their room. */
export function sparesIn(metadata: Metadata, pools: readonly number[]): { count: number; bytes: number } {
  const spares = pools.flatMap((pool) => spareBlocksOf(metadata, pool));
  return { count: spares.length, bytes: spares.reduce((bytes, block) => bytes + blockSizeOf(metadata, block), 0) };
}

export function poolsOnHeap(metadata: Metadata, heap: number): number[] {
  return poolsOf(metadata).filter((pool) => heapIndexOf(metadata, pool) === heap);
}

/** The request would succeed as things are. */
export function isMet(metadata: Metadata, { pool, heap, need, blockBytes, roomBytes, isAtBlockLimit }: Goal): boolean {
  const canOpen =
    blockBytes !== undefined &&
    !isAtBlockLimit &&
    blockBytes <= roomBytes + sparesIn(metadata, poolsOnHeap(metadata, heap)).bytes &&
    blocksLeft(metadata) + sparesIn(metadata, poolsOf(metadata)).count > 0;
  if (canOpen || need === undefined) return canOpen;
  const isTooSmall = (hole: number): boolean => !fits(metadata, hole, need);
  return !sharedBlocksOf(metadata, pool).every((block) => everyHole(metadata, block, classOf(need.size), isTooSmall));
}
