import type { DefragmentationDescription } from '../../events/requests.js';
import { alignUp } from '../../events/units.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { classFrom, classOf, newestHole, olderHole } from '../../reducers/model/holes.js';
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
import { isReserved } from './sketch.js';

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
const homelessFactor = 3;
const mostHolesCounted = 32;

/** Finds the cheapest stretches of one pool to clear, by sliding a window over its blocks. */
export class WindowSearch {
  /** How many ranges all searches have passed. */
  steps = 0;
  readonly blocks: number[];
  private readonly metadata: Metadata;
  private readonly flagMask: number;
  private readonly wantedFlags: number;
  private readonly mostBytes: number;
  /** By grade: the bytes in holes of that grade and up, as far as they were counted. */
  private readonly supply = new Float64Array(gradeCount + 1);
  private readonly factors = new Float64Array(gradeCount);
  private largestTenant = 0;
  /** Where the next partial search starts. */
  private cursor: number;

  constructor(metadata: Metadata, pool: number, description: DefragmentationDescription) {
    this.metadata = metadata;
    this.blocks = sharedBlocksOf(metadata, pool);
    this.cursor = this.blocks[0];
    this.wantedFlags = description.movableOnly ? RangeFlag.Movable : 0;
    this.flagMask = RangeFlag.Pinned | RangeFlag.Moving | RangeFlag.Target | RangeFlag.Upper | this.wantedFlags;
    this.mostBytes = description.maxBytesPerPass || Number.POSITIVE_INFINITY;
    for (const block of this.blocks) this.countHoles(block);
    for (let grade = gradeCount - 1; grade >= 0; grade--) this.supply[grade] += this.supply[grade + 1];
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

  /** False if it stopped at `end`. */
  private scan(start: number, need: Need, found: Shortlist, end: number): boolean {
    const { metadata } = this;
    const { size } = need;
    const block = blockOf(metadata, start);
    let { steps } = this;
    let lower = start;
    let upper = above(metadata, start);
    let cost = 0;
    for (; steps < end || found.windows.length === 0; steps++) {
      const isOpen = !isReserved(metadata, lower);
      const isWide = isOpen && offsetOf(metadata, upper) - endOf(metadata, lower) >= size;
      // A window that is too dear need not be measured exactly: widening it could only make it dearer.
      if (isWide && (cost >= found.bound || usableBetween(metadata, lower, upper, need) >= size)) {
        if (cost < found.bound) found.add(metadata, { lower, upper, cost });
        lower = above(metadata, lower);
        if (lower === block) break;
        if (lower !== upper) cost -= this.costOf(lower);
        else {
          upper = above(metadata, upper);
          cost = 0;
        }
        continue;
      }
      if (upper === block) break;
      cost += isOpen ? this.costOf(upper) : Number.POSITIVE_INFINITY;
      if (cost === Number.POSITIVE_INFINITY) {
        lower = upper;
        cost = 0;
      }
      upper = above(metadata, upper);
    }
    this.steps = steps;
    const isStopped = steps >= end && found.windows.length > 0;
    if (isStopped) this.cursor = lower;
    return !isStopped;
  }

  private countHoles(block: number): void {
    const { metadata } = this;
    for (let at = classFrom(metadata, block, 0); at >= 0; at = classFrom(metadata, block, at + 1)) {
      let hole = newestHole(metadata, block, at);
      for (let count = 0; hole !== 0 && count < mostHolesCounted; count++, hole = olderHole(metadata, hole)) {
        this.supply[at >> 3] += holeSizeOf(metadata, hole);
      }
    }
  }
}

/** The cheapest few of windows that come in address order. Of those that overlap, it keeps one. */
class Shortlist {
  readonly windows: Window[] = [];
  /** A window must cost less than this to get in. */
  bound = Number.POSITIVE_INFINITY;

  constructor(private readonly length: number) {}

  add(metadata: Metadata, window: Window): void {
    const { windows } = this;
    const rival = windows.findIndex(
      ({ lower, upper }) =>
        blockOf(metadata, lower) === blockOf(metadata, window.lower) &&
        endOf(metadata, window.lower) < offsetOf(metadata, upper) &&
        endOf(metadata, lower) < offsetOf(metadata, window.upper),
    );
    if (rival >= 0 && windows[rival].cost <= window.cost) return;
    if (rival >= 0) windows.splice(rival, 1);
    windows.splice(windows.findLastIndex(({ cost }) => cost <= window.cost) + 1, 0, window);
    if (windows.length > this.length) windows.pop();
    if (windows.length === this.length) this.bound = windows[this.length - 1].cost;
  }
}
