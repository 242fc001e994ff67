import type { Strategy } from '../events/requests.js';
import { blockAt, slotCountOf, slotWithClass } from '../reducers/model/block-tree.js';
import { classFrom, classOf, everyHole, listedSizeOf, newestHole, olderHole } from '../reducers/model/holes.js';
import { crampedAtOf, endOf, type Metadata, rankOf } from '../reducers/model/layout.js';
import { fits, type Need } from './fit.js';

/**
 * The quick searches. Each gives the range below a hole that fits, with the place in `need.offset`, or 0. Apart from
 * `min-offset` they look at a bounded number of holes, so 0 does not prove that none fits.
 */
const enum Probes {
  PerClass = 4,
  PerBlock = 8,
  Blocks = 6,
  Thorough = 256,
}

/** Every hole from this class up fits, whatever its alignment and neighbours. */
function surestClass({ size, alignment, granularity, margin }: Need): number {
  const worst = size + 2 * margin + Math.max(alignment, granularity) - 1 + granularity - 1;
  return worst === 1 ? 0 : classOf(Math.min(worst - 1, Number.MAX_SAFE_INTEGER)) + 1;
}

function takeSure(metadata: Metadata, block: number, need: Need): number {
  const sizeClass = classFrom(metadata, block, surestClass(need));
  if (sizeClass < 0) return 0;
  const hole = newestHole(metadata, block, sizeClass);
  return fits(metadata, hole, need) ? hole : 0;
}

/** @inline */
function probeBlock(metadata: Metadata, block: number, smallest: number, need: Need): number {
  let probes = 0;
  for (let from = smallest; ; ) {
    const at = classFrom(metadata, block, from);
    if (at < 0) return 0;
    const limit = probes + Probes.PerClass;
    for (let hole = newestHole(metadata, block, at); hole !== 0 && probes < limit; hole = olderHole(metadata, hole)) {
      if (fits(metadata, hole, need)) return hole;
      probes++;
    }
    if (probes >= Probes.PerBlock) return takeSure(metadata, block, need);
    from = at + 1;
  }
}

/** The oldest block that fits, and a close fit within it. Young blocks then empty out and can be released. */
export function findCloseFit(metadata: Metadata, pool: number, need: Need): number {
  const smallest = classOf(need.size);
  // One block needs no tree to be found.
  if (slotCountOf(metadata, pool) === 1) {
    const block = blockAt(metadata, pool, 0);
    if (block === 0 || rankOf(metadata, block) <= smallest) return 0;
    return probeBlock(metadata, block, smallest, need);
  }
  let slot = -1;
  for (let tried = 0; tried <= Probes.Blocks; tried++) {
    slot = slotWithClass(metadata, pool, slot + 1, tried < Probes.Blocks ? smallest : surestClass(need));
    if (slot < 0) return 0;
    const hole = probeBlock(metadata, blockAt(metadata, pool, slot), smallest, need);
    if (hole !== 0) return hole;
  }
  return 0;
}

/** A hole so large that it needs no second look. */
function findQuickest(metadata: Metadata, pool: number, need: Need): number {
  const slot = slotWithClass(metadata, pool, 0, surestClass(need));
  return (slot >= 0 && takeSure(metadata, blockAt(metadata, pool, slot), need)) || findCloseFit(metadata, pool, need);
}

/** The smallest hole that fits, in any block, among the first few hundred. */
function findSmallest(metadata: Metadata, pool: number, need: Need): number {
  const smallest = classOf(need.size);
  let best = 0;
  let bestSize = Number.POSITIVE_INFINITY;
  let probes = 0;
  const consider = (hole: number): boolean => {
    const size = listedSizeOf(metadata, hole);
    if (best !== 0 && classOf(size) > classOf(bestSize)) return false;
    if (size < bestSize && fits(metadata, hole, need)) [best, bestSize] = [hole, size];
    return ++probes < Probes.Thorough && bestSize > need.size;
  };
  let slot = slotWithClass(metadata, pool, 0, smallest);
  for (; slot >= 0 && probes++ < Probes.Thorough; slot = slotWithClass(metadata, pool, slot + 1, smallest)) {
    everyHole(metadata, blockAt(metadata, pool, slot), smallest, consider);
    if (bestSize === need.size) break;
  }
  return best !== 0 && fits(metadata, best, need) ? best : 0;
}

/** The lowest place in the oldest block that has one. */
function findLowest(metadata: Metadata, pool: number, need: Need): number {
  const smallest = classOf(need.size);
  let best = 0;
  const consider = (hole: number): boolean => {
    if ((best === 0 || endOf(metadata, hole) < endOf(metadata, best)) && fits(metadata, hole, need)) best = hole;
    return true;
  };
  let slot = slotWithClass(metadata, pool, 0, smallest);
  for (; slot >= 0 && best === 0; slot = slotWithClass(metadata, pool, slot + 1, smallest)) {
    everyHole(metadata, blockAt(metadata, pool, slot), smallest, consider);
  }
  return best !== 0 && fits(metadata, best, need) ? best : 0;
}

/**
 * By default, a close fit in the oldest block. A cramped pool has no hope that its young blocks will empty, and every
 * large hole that a small request splits must be paid for in moves: the smallest hole halves those.
 * @inline
 */
export function findHole(metadata: Metadata, pool: number, need: Need, strategy: Strategy | undefined): number {
  if (strategy === undefined && crampedAtOf(metadata, pool) === 0) {
    return findCloseFit(metadata, pool, need) || findSmallest(metadata, pool, need);
  }
  if (strategy === 'min-offset') return findLowest(metadata, pool, need);
  if (strategy === 'min-time') return findQuickest(metadata, pool, need);
  return findSmallest(metadata, pool, need) || findCloseFit(metadata, pool, need);
}
