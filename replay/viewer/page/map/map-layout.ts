import type { Lane, MemoryMap } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { type AxisSpan, clamp } from '../kit/spans.js';
import type { View } from '../state/view.js';
import { arrange } from './block-query.js';

/** The left edge of the lanes. */
export const gutter = 168;
export const headingHeight = 24;
/** The columns of figures to the right of the lanes, and the room after them. */
export const figureWidths = { waste: 76, holes: 54, largest: 72 };
export const mapRightMargin = 8;
const laneGap = 5;
/** A zoomed lane has a ruler below it. */
const rulerHeight = 22;

/** The lane that holds the allocation at `index` of the columns. */
export function laneOf({ lanes }: MemoryMap, index: number): Lane {
  let [low, high] = [0, lanes.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (lanes[middle].end <= index) low = middle + 1;
    else high = middle;
  }
  return lanes[low];
}

/** The room that a map has. */
export interface MapArea {
  readonly width: number;
  readonly height: number;
  readonly hasFigures: boolean;
  readonly hasHeadings: boolean;
}

/** Where the lanes of a map lie on the page, and what lies under a point. */
export class MapLayout {
  /** The lanes that are shown, and the top of each in the whole map. */
  readonly rows: readonly Lane[];
  readonly tops: number[] = [];
  readonly lens: View['lens'];
  readonly laneHeight: number;
  readonly height: number;
  readonly barWidth: number;
  private readonly hasSections: boolean;
  private readonly topsByLane = new Map<Lane, number>();

  constructor(
    readonly map: MemoryMap,
    view: Pick<View, 'lens' | 'blocks' | 'order' | 'ascending'>,
    readonly room: MapArea,
  ) {
    const rows = arrange(map.lanes, view);
    this.rows = rows;
    this.lens = view.lens;
    this.hasSections = room.hasHeadings && view.order === 'place';
    const headings = rows.filter((_, row) => this.startsSection(row)).length;
    const spare = room.height - headings * headingHeight - rulerHeight;
    this.laneHeight = clamp(Math.floor(spare / Math.max(1, rows.length)) - laneGap, 16, 56);
    const figures = room.hasFigures ? Object.values(figureWidths).reduce((sum, width) => sum + width) : 0;
    this.barWidth = Math.max(1, room.width - gutter - figures - mapRightMargin);
    let top = this.hasSections ? 0 : laneGap + 2;
    for (const [row, lane] of rows.entries()) {
      if (this.startsSection(row)) top += headingHeight;
      this.tops.push(top);
      this.topsByLane.set(lane, top);
      top += this.laneHeight + laneGap + (lane.key === view.lens?.lane ? rulerHeight : 0);
    }
    this.height = top + 4;
  }

  /** In their own order, lanes are grouped by memory type and pool. */
  startsSection(row: number): boolean {
    const [lane, above] = [this.rows[row], this.rows[row - 1]];
    return this.hasSections && (lane.memoryType !== above?.memoryType || lane.pool !== above.pool);
  }

  /** Undefined for a lane that is filtered out. */
  topOf(lane: Lane): number | undefined {
    return this.topsByLane.get(lane);
  }

  /** The bytes of a lane that are in view. */
  spanOf(lane: Lane): AxisSpan {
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
    return y < this.tops[index] + this.laneHeight + laneGap ? this.rows[index] : undefined;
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
  holeAt(lane: Lane, x: number): AxisSpan {
    const { offsets, sizes } = this.map;
    const below = this.indexBefore(lane, this.offsetAt(lane, x));
    return {
      from: below < lane.first ? 0 : offsets[below] + sizes[below],
      to: below + 1 < lane.end ? offsets[below + 1] : lane.size,
    };
  }
}
