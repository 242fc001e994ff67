import type { DefragmentationDescription } from '../../events/requests.js';
import { alignDown, alignUp } from '../../events/units.js';
import {
  above,
  alignmentOf,
  allocationTallyOf,
  below,
  blockOf,
  endOf,
  idOf,
  type Metadata,
  offsetOf,
  sizeOf,
} from '../../reducers/model/layout.js';
import { kindsConflict } from '../../reducers/model/ranges.js';
import { descriptionOf } from '../block-size.js';
import { fits, Need, usableBytes } from '../fit.js';
import { findHole } from '../search.js';
import { isReserved, type Sketch } from './sketch.js';
import { type Window, WindowSearch } from './windows.js';

/** Room for a tenant is sought among this many ranges, so that its cost does not grow with the pool. */
const stepsPerTenant = 4096;
const windowsPerTenant = 2;
/** What one attempt may spend on making room for tenants, in ranges passed. It keeps planning linear in the pool. */
const stepsPerAllocation = 64;
const leastSteps = 1 << 18;
const stepsPerMove = 32;
const mostMovesPerAllocation = 6;
const mostDepth = 24;

/** How much may be taken for blocks to move into, before a sketch's own gains and losses. */
export interface Leeway {
  readonly bytes: number;
  readonly blocks: number;
}

/** The ways to empty a part of one pool, on a sketch. One that fails leaves the sketch as it was. */
export class Clearing {
  readonly search: WindowSearch;
  private readonly metadata: Metadata;
  private readonly allocationCount: number;
  private readonly mayOpen: boolean;
  /** An attempt ends once it moves this much. */
  private mostBytes = Number.POSITIVE_INFINITY;
  private mostSteps = 0;
  private depth = 0;

  constructor(
    private readonly sketch: Sketch,
    readonly pool: number,
    description: DefragmentationDescription,
    private readonly leeway: Leeway,
    mostCleared: number,
  ) {
    this.metadata = sketch.metadata;
    this.search = new WindowSearch(this.metadata, pool, description, mostCleared);
    this.allocationCount = allocationTallyOf(this.metadata, pool);
    const { blockSize, maxBlockCount } = descriptionOf(this.metadata, pool) ?? {};
    this.mayOpen = !blockSize && !maxBlockCount;
  }

  beginAttempt(mostBytes: number): void {
    this.mostBytes = mostBytes;
    this.mostSteps = this.search.steps + leastSteps + stepsPerAllocation * this.allocationCount;
  }

  /** Moves a window's tenants elsewhere. */
  clearWindow({ lower, upper }: Window): boolean {
    const { metadata, sketch } = this;
    const { mark } = sketch;
    const tenants: number[] = [];
    for (let range = above(metadata, lower); range !== upper; range = above(metadata, range)) tenants.push(range);
    for (const range of [lower, ...tenants]) sketch.reserve(range, true);
    const isClear = this.evict(tenants, Number.POSITIVE_INFINITY);
    // The ends of a window over a whole block are the same record.
    sketch.reserve(lower, false);
    for (let range = above(metadata, lower); range !== upper; range = above(metadata, range))
      sketch.reserve(range, false);
    if (!isClear) sketch.undo(mark);
    return isClear;
  }

  /**
   * Finds each tenant a place, largest first: a hole, a share of `spareBytes` in a new block, a hole made for it, or a
   * new block after all. After a failure the caller must undo.
   */
  evict(tenants: number[], spareBytes: number): boolean {
    const { metadata, sketch } = this;
    const need = new Need();
    const homeless: number[] = [];
    let homelessBytes = 0;
    const bySize = (first: number, second: number): number =>
      sizeOf(metadata, second) - sizeOf(metadata, first) || idOf(metadata, first) - idOf(metadata, second);
    for (const range of tenants.sort(bySize)) {
      need.toMove(metadata, range);
      if (sketch.bytesMoved + homelessBytes + need.size >= this.mostBytes) return false;
      let hole = this.holeFor(need);
      const bytes = homelessBytes + worstStride(need);
      if (hole === 0 && bytes > Math.min(spareBytes, this.bytesToOpen())) hole = this.makeHole(need);
      if (hole !== 0) sketch.move(range, hole, need.offset);
      else if (bytes > this.bytesToOpen()) return false;
      else [homeless[homeless.length], homelessBytes] = [range, bytes];
    }
    if (homeless.length > 0) this.moveToNewBlock(homeless);
    return true;
  }

  /**
   * Pushes the hole above the run's lower end upwards, until it has swallowed enough others to fit `need`. What lies in
   * its way leaves the run if it can, or else crosses the hole. Gives the range below that hole, or 0.
   */
  slide({ lower, upper }: Window, need: Need): number {
    const { metadata, sketch } = this;
    const { mark } = sketch;
    const block = blockOf(metadata, lower);
    const runEnd = offsetOf(metadata, upper);
    const mostMoves = mark + mostMovesPerAllocation * this.allocationCount;
    const tenant = new Need();
    let gap = lower;
    sketch.reserve(gap, true);
    for (let range = above(metadata, gap); !fits(metadata, gap, need); range = above(metadata, gap)) {
      const isAtEnd = range === block || isReserved(metadata, range);
      if (isAtEnd || sketch.bytesMoved >= this.mostBytes || sketch.mark > mostMoves) break;
      if (this.search.canMove(range) && this.makeWay(range, gap, runEnd, tenant.toMove(metadata, range))) continue;
      sketch.reserve(gap, false);
      gap = range;
      sketch.reserve(gap, true);
    }
    sketch.reserve(gap, false);
    if (sketch.bytesMoved < this.mostBytes && fits(metadata, gap, need)) return gap;
    sketch.undo(mark);
    return 0;
  }

  /** True if `range`, which lies just above the gap, has left. If not, it lies as low as it can. */
  private makeWay(range: number, gap: number, runEnd: number, need: Need): boolean {
    const { metadata, sketch } = this;
    const canCross = fits(metadata, gap, need);
    const lowest = need.offset;
    if (lowest >= offsetOf(metadata, range) && endOf(metadata, gap) === offsetOf(metadata, range)) return false;
    let hole = this.holeFor(need);
    const isAhead = hole !== 0 && blockOf(metadata, hole) === blockOf(metadata, gap) && need.offset > lowest;
    if (canCross && (hole === 0 || (isAhead && need.offset < runEnd))) {
      sketch.move(range, gap, lowest);
      return false;
    }
    if (hole === 0 && this.depth === 0) hole = this.makeHole(need);
    if (hole === 0) return false;
    // At the far end of its new hole, it may never be met again.
    if (isAhead) need.offset = alignDown(usableBytes(metadata, hole, need) + need.offset - need.size, need.alignment);
    sketch.move(range, hole, need.offset);
    return true;
  }

  private holeFor(need: Need): number {
    this.search.steps += stepsPerMove;
    return findHole(this.metadata, this.pool, need, 'min-memory');
  }

  /** For a tenant that fits nowhere. Only smaller ones give way to it, so this comes to an end. */
  private makeHole(need: Need): number {
    const { search } = this;
    const canGoOn = (): boolean => search.steps < this.mostSteps;
    if (!canGoOn() || this.depth === mostDepth) return 0;
    this.depth++;
    const windows = search.cheapest(need, need.size - 1, windowsPerTenant, stepsPerTenant);
    let hole = windows.find((window) => canGoOn() && this.clearWindow(window))?.lower ?? 0;
    const run = hole === 0 && this.depth === 1 && canGoOn() ? search.cheapestRun(need) : undefined;
    if (run && run.cost < this.mostBytes) hole = this.slide(run, need);
    this.depth--;
    return hole !== 0 && fits(this.metadata, hole, need) ? hole : 0;
  }

  private bytesToOpen(): number {
    const { leeway, sketch, metadata } = this;
    if (!this.mayOpen || this.depth > 0 || leeway.blocks + sketch.blocksGained <= 0) return 0;
    const largest = metadata.fixed.setup.device.limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY;
    return Math.min(leeway.bytes + sketch.bytesGained, largest);
  }

  /** Strictest alignment first, so that each takes no more than its `worstStride`. */
  private moveToNewBlock(ranges: number[]): void {
    const { metadata, sketch } = this;
    const need = new Need();
    ranges.sort((first, second) => alignmentOf(metadata, second) - alignmentOf(metadata, first));
    let end = 0;
    let kind: number | undefined;
    const offsets = ranges.map((range) => {
      need.toMove(metadata, range);
      const page = kind !== undefined && kindsConflict(kind, need.kind) ? need.granularity : 1;
      const offset = alignUp(end, Math.max(need.alignment, page));
      [end, kind] = [offset + need.size + need.margin, need.kind];
      return offset;
    });
    const block = sketch.open(this.pool, end);
    for (const [index, range] of ranges.entries()) sketch.move(range, below(metadata, block), offsets[index]);
  }
}

const worstStride = ({ size, margin, alignment, granularity }: Need): number =>
  alignUp(size + margin, Math.max(alignment, granularity));
