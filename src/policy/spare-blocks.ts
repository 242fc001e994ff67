import { MiB } from '../events/units.js';
import { blockAt, lastSlotIn, slotCountOf, Tree } from '../reducers/model/block-tree.js';
import { poolsOf } from '../reducers/model/blocks.js';
import {
  allocationTallyOf,
  blockSizeOf,
  emptyAtOf,
  emptyCountOf,
  emptySinceOf,
  frameCountOf,
  type Metadata,
  nextAllocationOf,
  retakenBytesOf,
  sharedBytesOf,
  sharedCountOf,
} from '../reducers/model/layout.js';
import { totalsOf } from '../reducers/queries/statistics.js';
import { budgetRoom, descriptionOf, fewAllocations, heapIndexOf, largestBlockBytes } from './block-size.js';

/** Which empty blocks to keep, and for how long. */

/** Longer than a renderer's frames in flight, and than the gaps in a pass that runs only now and then. */
const spareFrames = 8;
const lastSpareFrames = 64;
const mostSpareBlocks = 32;
/** With no frames: what any pool may keep in empty blocks, as a share of its other blocks. */
const spareShare = 1 / 4;
/** With no frames: how much deeper than before a loop may fall, and still count as the same loop. */
const loopSlack = 1.25;
/** With no frames, allocations are the clock. A block idles for this many, and four times as many as are live. */
const spareAllocations = 512;
/** Each pool keeps one block for good if it is no larger than this. */
const smallSpareBytes = 16 * MiB;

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

function bytesIn(metadata: Metadata, blocks: readonly number[]): number {
  return blocks.reduce((bytes, block) => bytes + blockSizeOf(metadata, block), 0);
}

export function spareBytesOf(metadata: Metadata, pool: number): number {
  return bytesIn(metadata, spareBlocksOf(metadata, pool));
}

export function spareBytesInHeap(metadata: Metadata, heap: number): number {
  return bytesIn(metadata, spareBlocksInHeap(metadata, heap));
}

/** The empty blocks to give up, now that `block` has become one. */
export function surplusBlocksOf(metadata: Metadata, pool: number, block: number): number[] {
  const emptyCount = emptyCountOf(metadata, pool);
  const isOverBudget = budgetRoom(metadata, heapIndexOf(metadata, pool)) < 0;
  if (!isOverBudget && emptyCount <= (frameCountOf(metadata) === 0 ? 1 : mostSparesWithFrames(metadata, pool)))
    return [];
  const others = spareBlocksOf(metadata, pool).filter((other) => other !== block);
  const spares = [block, ...others].slice(0, Math.max(0, releasableCount(metadata, pool)));
  if (isOverBudget) return spares;
  if (frameCountOf(metadata) > 0) return spares.slice(0, 1);
  // One of the pool's minimum is empty, and serves as its spare.
  return spares.length < emptyCount ? spares : surplusWithoutFrames(metadata, pool, spares);
}

/** A loop that empties more blocks than the usual limit in each frame shows that by taking them again. */
function mostSparesWithFrames(metadata: Metadata, pool: number): number {
  const meanBytes = sharedBytesOf(metadata, pool) / sharedCountOf(metadata, pool);
  return mostSpareBlocks + Math.ceil((2 * retakenBytesOf(metadata, pool)) / meanBytes);
}

/**
 * A pool keeps one block or several small ones, and as much as it once gave back and had to take again: that is a loop.
 * Each block that goes lowers that figure too, so a fall deeper than the loop's, as at its end, lets them all go. An
 * empty pool never keeps more than one whole block's worth.
 */
function surplusWithoutFrames(metadata: Metadata, pool: number, spares: number[]): number[] {
  const bytesOf = (block: number): number => blockSizeOf(metadata, block);
  const largest = largestBlockBytes(metadata, pool);
  let retaken = retakenBytesOf(metadata, pool);
  let bytes = bytesIn(metadata, spares);
  const inUse = sharedBytesOf(metadata, pool) - bytes;
  if (retaken > 0) spares.sort((first, second) => bytesOf(first) - bytesOf(second));
  const kept = bytesOf(spares[spares.length - 1]);
  const ceiling = inUse === 0 ? largest : largest + Math.max(inUse, largest);
  const mostBytes = (): number =>
    Math.min(Math.max(Math.min(inUse * spareShare, largest), kept) + Math.max(0, retaken) * loopSlack, ceiling);
  let count = 0;
  for (; count < spares.length - 1 && (bytes > mostBytes() || spares.length - count > mostSpareBlocks); count++) {
    bytes -= bytesOf(spares[count]);
    retaken -= bytesOf(spares[count]);
  }
  return spares.slice(0, count);
}

const idleFramesOf = (metadata: Metadata, block: number): number =>
  frameCountOf(metadata) - emptySinceOf(metadata, block);

/** A loop whose sizes vary needs its last spare only at its peaks, which come seldom where it makes few requests. */
function awaitsPeak(metadata: Metadata, pool: number, block: number): boolean {
  const isLoop = retakenBytesOf(metadata, pool) > 0 && allocationTallyOf(metadata, pool) > 0;
  const isSmall = sharedBytesOf(metadata, pool) < largestBlockBytes(metadata, pool);
  return (
    isLoop &&
    (isSmall || nextAllocationOf(metadata) - emptyAtOf(metadata, block) < fewAllocations) &&
    idleFramesOf(metadata, block) < lastSpareFrames &&
    budgetRoom(metadata, heapIndexOf(metadata, pool)) >= 0
  );
}

/** The empty blocks to give up at the start of a frame. */
export function blocksIdleForFrames(metadata: Metadata): number[] {
  return poolsOf(metadata).flatMap((pool) => {
    const spares = spareBlocksOf(metadata, pool);
    const idle = spares.filter((block) => idleFramesOf(metadata, block) >= spareFrames);
    if (idle.length === 0 || idle.length < spares.length) return idle;
    const largest = idle.reduce((best, block) =>
      blockSizeOf(metadata, block) > blockSizeOf(metadata, best) ? block : best,
    );
    return awaitsPeak(metadata, pool, largest) ? idle.filter((block) => block !== largest) : idle;
  });
}

/** Whether to ask `blocksIdleForAllocations` after making this one. */
export const isTimeToLookForIdleBlocks = (allocation: number): boolean => (allocation & 255) === 0;

/** The empty blocks that a program with no frames has stopped using. */
export function blocksIdleForAllocations(metadata: Metadata, allocation: number): number[] {
  const customCount = metadata.document.nextPool - (metadata.fixed.setup.settings?.debug?.firstId || 1);
  // Each look visits every pool, so with many pools there are fewer looks.
  if (frameCountOf(metadata) > 0 || (allocation / 256) % Math.ceil((customCount + 1) / 16) !== 0) return [];
  const patience = spareAllocations + 4 * totalsOf(metadata).allocationCount;
  return poolsOf(metadata).flatMap((pool) => {
    const spares = spareBlocksOf(metadata, pool);
    const ageOf = (block: number): number => allocation - emptyAtOf(metadata, block);
    const idle = spares.filter((block) => ageOf(block) >= patience);
    const last = idle.length === spares.length ? idle.at(-1) : undefined;
    // A loop may need its one block only now and then.
    const keepsLast =
      last !== undefined && (blockSizeOf(metadata, last) <= smallSpareBytes || ageOf(last) < 32 * patience);
    return keepsLast ? idle.slice(0, -1) : idle;
  });
}
