import type { DefragmentationDescription } from '../../events/requests.js';
import { alignUp } from '../../events/units.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { classFrom, classOf, newestHole, olderHole, topClass } from '../../reducers/model/holes.js';
import {
  above,
  alignmentOf,
  BlockFlag,
  blockFlagsOf,
  blockOf,
  endOf,
  flagsOf,
  holeSizeOf,
  type Metadata,
  offsetOf,
  RangeFlag,
  sizeOf,
} from '../../reducers/model/layout.js';
import { type Need, usableBetween } from '../fit.js';
import { isReserved, reservedFlag } from './sketch.js';

/** A stretch of a block between two ranges that stay. Those inside it are its tenants. */
export interface Window {
  readonly lower: number;
  readonly upper: number;
  /** About what clearing it will move. */
  readonly cost: number;
}

/** Sizes are told apart by quarters of a power of two. */
const gradeOf = (size: number): number => classOf(size) >> 3;
const gradeCount = 54 * 4;
/** What a tenant costs beyond its own bytes, in multiples of them, if room must be made for it in turn. */
const homelessFactor = 1.5;

/** Finds the cheapest stretches of one pool to clear, by sliding a window over its blocks. */
export class WindowSearch {
  /** How many ranges all searches have passed. */
  steps = 0;
  readonly blocks: number[];
  private readonly metadata: Metadata;
  private readonly flagMask: number;
  private readonly wantedFlags: number;
  private readonly mostBytes: number;
  /** By grade: the bytes in holes of that grade and up, up to as many as could matter. */
  private readonly supply = new Float64Array(gradeCount + 1);
  private readonly factors = new Float64Array(gradeCount);
  private largestTenant = 0;
  /** Where the next partial search starts. */
  private cursor: number;

  /** `mostCleared` is the most that will be cleared at once. */
  constructor(metadata: Metadata, pool: number, description: DefragmentationDescription, mostCleared: number) {
    this.metadata = metadata;
    this.blocks = sharedBlocksOf(metadata, pool);
    this.cursor = this.blocks[0];
    this.wantedFlags = description.movableOnly ? RangeFlag.Movable : 0;
    this.flagMask =
      RangeFlag.Pinned | RangeFlag.Retired | RangeFlag.Moving | RangeFlag.Target | reservedFlag | this.wantedFlags;
    this.mostBytes = description.maxBytesPerPass || Number.POSITIVE_INFINITY;
    this.countHoles(mostCleared);
  }

  canMove(range: number): boolean {
    const { metadata } = this;
    return (flagsOf(metadata, range) & this.flagMask) === this.wantedFlags && sizeOf(metadata, range) <= this.mostBytes;
  }

  /** Sets the prices for clearing `bytes`: the scarcer the holes that hold a tenant, the more it costs. */
  price(bytes: number, largestTenant: number): void {
    this.largestTenant = Math.min(largestTenant, this.mostBytes);
    for (let grade = gradeOf(Math.min(this.largestTenant, Number.MAX_SAFE_INTEGER) || 1); grade >= 0; grade--) {
      this.factors[grade] = 1 + homelessFactor * Math.max(0, 1 - this.supply[grade + 1] / bytes);
    }
  }

  /** Infinite for one that cannot leave. */
  costOf(range: number): number {
    const size = sizeOf(this.metadata, range);
    const canLeave = (flagsOf(this.metadata, range) & this.flagMask) === this.wantedFlags && size <= this.largestTenant;
    return canLeave ? size * this.factors[gradeOf(size)] : Number.POSITIVE_INFINITY;
  }

  /**
   * Up to `count` windows that do not overlap, cheapest first. Once it has found one, it stops after `mostSteps`, and
   * the next search goes on from there.
   */
  cheapest(need: Need, largestTenant: number, count: number, mostSteps: number): Window[] {
    const { metadata, blocks } = this;
    this.price(need.size, largestTenant);
    const found = new Shortlist(count);
    const end = this.steps + mostSteps;
    const first = Math.max(0, blocks.indexOf(blockOf(metadata, this.cursor)));
    const start = blockOf(metadata, this.cursor) === blocks[first] ? this.cursor : blocks[first];
    for (let turn = 0; turn < blocks.length + Number(start !== blocks[first]); turn++) {
      const block = blocks[(first + turn) % blocks.length];
      this.steps++;
      if (this.isHidden(block) || offsetOf(metadata, block) < need.size) continue;
      if (!this.scan(turn === 0 ? start : block, need, found, end)) break;
    }
    return found.windows;
  }

  /**
   * The stretch with the fewest bytes in use among those whose holes add up to `need`. With none, the one that has the
   * most in holes, between ranges that cannot move, at an infinite cost.
   */
  cheapestRun(need: Need): Window | undefined {
    const { metadata } = this;
    const heldBy = (range: number): number =>
      alignUp(sizeOf(metadata, range) + need.margin, alignmentOf(metadata, range));
    let best: Window | undefined;
    let mostFree = 0;
    for (const block of this.blocks) {
      if (this.isHidden(block)) continue;
      let held = 0;
      for (let lower = block, upper = above(metadata, block); ; this.steps++) {
        const span = isReserved(metadata, lower) ? 0 : usableBetween(metadata, lower, upper, need);
        const free = span - held;
        if (free >= need.size) {
          if (!best || held < best.cost) best = { lower, upper, cost: held };
          mostFree = Number.POSITIVE_INFINITY;
          lower = above(metadata, lower);
          if (lower === block) break;
          if (lower === upper) upper = above(metadata, upper);
          else held -= heldBy(lower);
        } else if (upper !== block && this.canMove(upper) && !isReserved(metadata, lower)) {
          held += heldBy(upper);
          upper = above(metadata, upper);
        } else {
          if (span >= need.size && free > mostFree) [best, mostFree] = [{ lower, upper, cost: Infinity }, free];
          if (upper === block) break;
          [lower, upper, held] = [upper, above(metadata, upper), 0];
        }
      }
    }
    return best;
  }

  private isHidden(block: number): boolean {
    return (blockFlagsOf(this.metadata, block) & BlockFlag.Hidden) !== 0;
  }

  /** False if it stopped at `end`. This loop is nearly all that planning costs in a large pool. */
  private scan(start: number, need: Need, found: Shortlist, end: number): boolean {
    const { metadata, factors, flagMask, wantedFlags, largestTenant } = this;
    const { size } = need;
    const block = blockOf(metadata, start);
    let { steps } = this;
    let { bound } = found;
    let lower = start;
    let cost = isReserved(metadata, start) ? Number.POSITIVE_INFINITY : 0;
    let isStopped = false;
    for (let upper = above(metadata, start); ; upper = above(metadata, upper), steps++) {
      let isPast = false;
      // The lower end moves up past each window that is wide enough, or too dear already.
      while (!isPast && (cost >= bound || offsetOf(metadata, upper) - endOf(metadata, lower) >= size)) {
        if (cost < bound && usableBetween(metadata, lower, upper, need) < size) break;
        if (cost < bound) bound = found.add(metadata, { lower, upper, cost });
        lower = above(metadata, lower);
        isPast = lower === upper;
        if (!isPast) cost -= sizeOf(metadata, lower) * factors[gradeOf(sizeOf(metadata, lower))];
      }
      isStopped = steps >= end && found.windows.length > 0;
      if (upper === block || isStopped) break;
      const bytes = sizeOf(metadata, upper);
      const flags = flagsOf(metadata, upper);
      if (!isPast && (flags & flagMask) === wantedFlags && bytes <= largestTenant) {
        cost += bytes * factors[gradeOf(bytes)];
      } else {
        lower = upper;
        cost = (flags & reservedFlag) === 0 ? 0 : Number.POSITIVE_INFINITY;
      }
    }
    this.steps = steps;
    if (isStopped) this.cursor = lower;
    return !isStopped;
  }

  /** From the largest down, until there are `enough` bytes. */
  private countHoles(enough: number): void {
    const { metadata, blocks, supply } = this;
    const tops = blocks.map((block) => topClass(metadata, block) >> 3);
    let bytes = 0;
    for (let grade = tops.reduce((most, top) => Math.max(most, top), -1); grade >= 0; grade--) {
      for (let index = 0; index < blocks.length && bytes < enough; index++) {
        let at = tops[index] < grade ? -1 : classFrom(metadata, blocks[index], grade << 3);
        for (; at >> 3 === grade; at = classFrom(metadata, blocks[index], at + 1)) {
          let hole = newestHole(metadata, blocks[index], at);
          for (; hole !== 0 && bytes < enough; hole = olderHole(metadata, hole)) bytes += holeSizeOf(metadata, hole);
        }
      }
      supply[grade] = bytes;
    }
  }
}

/** The cheapest few of windows that come in address order. Of those that overlap, it keeps one. */
class Shortlist {
  readonly windows: Window[] = [];
  /** A window must cost less than this to get in. */
  bound = Number.POSITIVE_INFINITY;

  constructor(private readonly length: number) {}

  /** Gives the new bound. */
  add(metadata: Metadata, window: Window): number {
    const { windows } = this;
    const rival = windows.findIndex(
      ({ lower, upper }) =>
        blockOf(metadata, lower) === blockOf(metadata, window.lower) &&
        endOf(metadata, window.lower) < offsetOf(metadata, upper) &&
        endOf(metadata, lower) < offsetOf(metadata, window.upper),
    );
    if (rival >= 0 && windows[rival].cost <= window.cost) return this.bound;
    if (rival >= 0) windows.splice(rival, 1);
    windows.splice(windows.findLastIndex(({ cost }) => cost <= window.cost) + 1, 0, window);
    if (windows.length > this.length) windows.pop();
    if (windows.length === this.length) this.bound = windows[this.length - 1].cost;
    return this.bound;
  }
}
