import type { Lane, MemoryMap } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { gutter, rightMargin } from '../timeline/timeline-picture.js';
import { clamp, type EventSpan, type View } from '../view.js';

export const headingHeight = 26;
const laneGap = 5;
/** A zoomed lane has a ruler below it. */
const rulerHeight = 22;

/** Where the lanes of a map lie on the page, and what lies under a point. */
export class MapLayout {
  /** Of each lane, from the top of the whole map. */
  readonly tops: number[] = [];
  readonly laneHeight: number;
  readonly height: number;
  readonly barWidth: number;

  constructor(
    readonly map: MemoryMap,
    readonly lens: View['lens'],
    width: number,
    visibleHeight: number,
  ) {
    const { lanes } = map;
    const headings = lanes.filter((_, index) => this.startsSection(index)).length;
    const room = visibleHeight - headings * headingHeight - rulerHeight;
    this.laneHeight = clamp(Math.floor(room / Math.max(1, lanes.length)) - laneGap, 16, 48);
    this.barWidth = Math.max(1, width - gutter - rightMargin);
    let top = 0;
    for (const [index, lane] of lanes.entries()) {
      if (this.startsSection(index)) top += headingHeight;
      this.tops.push(top);
      top += this.laneHeight + laneGap + (lane.key === lens?.lane ? rulerHeight : 0);
    }
    this.height = top + 4;
  }

  /** Lanes are grouped by memory type and pool. */
  startsSection(index: number): boolean {
    const [lane, above] = [this.map.lanes[index], this.map.lanes[index - 1]];
    return lane.memoryType !== above?.memoryType || lane.pool !== above.pool;
  }

  /** The bytes of a lane that are in view. */
  spanOf(lane: Lane): EventSpan {
    return lane.key === this.lens?.lane ? this.lens : { from: 0, to: lane.size };
  }

  xOf(lane: Lane, offset: number): number {
    const { from, to } = this.spanOf(lane);
    return gutter + ((offset - from) / (to - from)) * this.barWidth;
  }

  offsetAt(lane: Lane, x: number): number {
    const { from, to } = this.spanOf(lane);
    return from + ((x - gutter) / this.barWidth) * (to - from);
  }

  laneAt(y: number): Lane | undefined {
    const index = countUpTo(this.tops, y) - 1;
    return y < this.tops[index] + this.laneHeight + laneGap ? this.map.lanes[index] : undefined;
  }

  /** The index of the lane that holds the allocation at `index` of the columns. */
  laneOf(index: number): number {
    const { lanes } = this.map;
    let [low, high] = [0, lanes.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (lanes[middle].end <= index) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The index of the last allocation of a lane that starts at or before `offset`, or the one before its first. */
  indexBefore(lane: Lane, offset: number): number {
    return countUpTo(this.map.offsets, offset, lane.first, lane.end) - 1;
  }

  /** The index of the allocation at `x`, or within two pixels of it, since many are narrower than one. */
  allocationAt(lane: Lane, x: number): number | undefined {
    const { offsets, sizes } = this.map;
    const below = this.indexBefore(lane, this.offsetAt(lane, x));
    const toBelow = below < lane.first ? 3 : x - this.xOf(lane, offsets[below] + sizes[below]);
    const toAbove = below + 1 >= lane.end ? 3 : this.xOf(lane, offsets[below + 1]) - x;
    if (Math.min(toBelow, toAbove) > 2) return undefined;
    return toBelow <= toAbove ? below : below + 1;
  }

  /** The hole around `x`, where there is no allocation. */
  holeAt(lane: Lane, x: number): EventSpan {
    const { offsets, sizes } = this.map;
    const below = this.indexBefore(lane, this.offsetAt(lane, x));
    return {
      from: below < lane.first ? 0 : offsets[below] + sizes[below],
      to: below + 1 < lane.end ? offsets[below + 1] : lane.size,
    };
  }
}
