import type { Setup } from '../../../../src/index.js';
import { describeMemoryProperties, formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';
import type { TraceCapabilities } from '../../../trace/capabilities.js';
import { type Colouring, type Lane, Look } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { clamp } from '../kit/spans.js';
import { type Brush, clipped, inkOn, rectangle, write } from '../kit/surface.js';
import { figureWidths, gutter, headingHeight, type MapLayout } from './map-layout.js';
import { drawMoves, drawSelection } from './map-marks.js';

/** What does not stand out is drawn this much lower, so that it needs no faint colour to recede. */
const dimmedHeight = 0.4;

export interface MapScene {
  readonly layout: MapLayout;
  readonly setup: Setup;
  readonly capabilities: TraceCapabilities;
  readonly colouring: Colouring;
  readonly scroll: number;
  /** The index of the selected allocation, or -1. */
  readonly selected: number;
  /** Asked for each allocation that is wide enough to be named. */
  labelOf(id: number): string | undefined;
}

/** The name of a shade in the style sheet. */
export function shadeName(colouring: Colouring, shade: number): string {
  return `${colouring === 'age' ? 'age' : 'shade'}-${shade}`;
}

function drawHeading(brush: Brush, { setup }: MapScene, { memoryType, pool }: Lane, y: number): void {
  const { heapIndex, propertyFlags } = setup.device.types[memoryType];
  const title = `${pool === undefined ? 'Type' : `Pool ${pool} · type`} ${memoryType}`;
  write(brush, title, 14, y, { bold: true, colour: 'text', room: gutter - 20 });
  write(brush, `heap ${heapIndex} · ${describeMemoryProperties(propertyFlags)}`, gutter, y);
}

export function usedShareOf({ usedBytes, size }: Lane): string {
  return `${Math.floor((100 * usedBytes) / size)}% used`;
}

function drawLaneLabel(brush: Brush, lane: Lane, y: number, height: number): void {
  if (height >= 30) {
    write(brush, lane.title, 14, y - 7, { colour: 'text', room: gutter - 24 });
    write(brush, `${formatBytes(lane.size)} · ${usedShareOf(lane)}`, 14, y + 7);
  } else {
    const used = write(brush, formatBytes(lane.size), gutter - 10, y, { align: 'right' });
    write(brush, lane.title, 14, y, { colour: 'text', room: gutter - 28 - used });
  }
}

function drawFigures(brush: Brush, { barWidth }: MapLayout, lane: Lane, y: number): void {
  const { wasteBytes, holes, largestHoleBytes } = lane;
  const texts = { waste: formatBytes(wasteBytes), holes: formatCount(holes), largest: formatBytes(largestHoleBytes) };
  let right = gutter + barWidth;
  for (const [figure, width] of Object.entries(figureWidths)) {
    right += width;
    const text = holes === 0 ? '–' : texts[figure as keyof typeof texts];
    write(brush, text, right, y, { align: 'right', colour: holes === 0 ? 'muted' : 'text' });
  }
}

function drawHatching(
  { pen, colour }: Brush,
  name: string,
  left: number,
  top: number,
  width: number,
  height: number,
): void {
  pen.strokeStyle = colour(name);
  pen.lineWidth = 1.5;
  pen.beginPath();
  for (let x = left - height; x < left + width; x += 6) {
    pen.moveTo(x, top + height);
    pen.lineTo(x + height, top);
  }
  pen.stroke();
}

function drawAllocation(brush: Brush, scene: MapScene, index: number, left: number, width: number, top: number): void {
  const { map, laneHeight } = scene.layout;
  const look = map.looks[index];
  const shade = shadeName(scene.colouring, look & Look.Shade);
  if (look & Look.Target) {
    clipped(brush, left, top, width, laneHeight, () => drawHatching(brush, shade, left, top, width, laneHeight));
    return;
  }
  if (look & Look.Dimmed) {
    const height = Math.round(laneHeight * dimmedHeight);
    rectangle(brush, 'dimmed', left, top + laneHeight - height, width, height);
    return;
  }
  rectangle(brush, shade, left, top, width, laneHeight);
  const label = width > 56 ? scene.labelOf(map.ids[index])?.replace(/^unnamed /, '') : undefined;
  if (label === undefined) return;
  const style = { colour: inkOn(brush, shade), room: width - 8 };
  const middle = top + laneHeight / 2 + 0.5;
  write(brush, label, left + 4, laneHeight >= 30 ? middle - 7 : middle, style);
  if (laneHeight >= 30) write(brush, formatBytes(map.sizes[index]), left + 4, middle + 7, style);
}

/**
 * Allocations that share a pixel make one column, as high as the share of it that they fill, so that a block of crumbs
 * does not look full. It takes the colour of the largest of them that stands out.
 */
class Crumbs {
  private x = 0;
  private filled = 0;
  private weight = 0;
  private look = 0;

  constructor(
    private readonly brush: Brush,
    private readonly scene: MapScene,
    private readonly top: number,
  ) {}

  add(left: number, right: number, look: number): void {
    for (let x = Math.floor(left); x < right; x++) {
      if (x !== this.x) this.flush();
      const share = Math.min(right, x + 1) - Math.max(left, x);
      const weight = share + (look & Look.Dimmed ? 0 : 1);
      if (weight > this.weight) [this.weight, this.look] = [weight, look];
      this.x = x;
      this.filled += share;
    }
  }

  flush(): void {
    if (this.filled === 0) return;
    const { laneHeight } = this.scene.layout;
    const full = laneHeight * (this.look & Look.Dimmed ? dimmedHeight : 1);
    const height = Math.round(Math.max(full / 4, full * Math.min(1, this.filled)));
    const name = this.look & Look.Dimmed ? 'dimmed' : shadeName(this.scene.colouring, this.look & Look.Shade);
    rectangle(this.brush, name, this.x, this.top + laneHeight - height, 1, height);
    this.filled = this.weight = 0;
  }
}

function drawLane(brush: Brush, scene: MapScene, lane: Lane, top: number): void {
  const { layout } = scene;
  const { offsets, sizes, looks } = layout.map;
  const { from, to } = layout.spanOf(lane);
  const scale = layout.barWidth / (to - from);
  const crumbs = new Crumbs(brush, scene, top);
  rectangle(brush, 'hole', gutter, top, layout.barWidth, layout.laneHeight);
  for (
    let index = Math.max(lane.first, layout.indexBefore(lane, from));
    index < lane.end && offsets[index] < to;
    index++
  ) {
    const left = gutter + Math.max(0, offsets[index] - from) * scale;
    const right = gutter + (Math.min(to, offsets[index] + sizes[index]) - from) * scale;
    const width = Math.round(right) - Math.round(left);
    if (right - left < 1) crumbs.add(left, right, looks[index]);
    else drawAllocation(brush, scene, index, Math.round(left), width > 3 ? width - 1 : width, top);
  }
  crumbs.flush();
  if (lane.key === layout.lens?.lane) drawRuler(brush, layout, lane, top + layout.laneHeight);
}

function drawRuler(brush: Brush, layout: MapLayout, lane: Lane, top: number): void {
  const { from, to } = layout.spanOf(lane);
  const { barWidth } = layout;
  const width = clamp(((to - from) / lane.size) * barWidth, 3, barWidth);
  rectangle(brush, 'line', gutter, top + 2, barWidth, 3);
  rectangle(brush, 'accent', gutter + Math.min((from / lane.size) * barWidth, barWidth - width), top + 2, width, 3);
  write(brush, formatCount(Math.floor(from)), gutter, top + 14);
  write(brush, `${formatBytes(Math.round(to - from))} in view`, gutter + barWidth / 2, top + 14, { align: 'center' });
  write(brush, formatCount(Math.ceil(to)), gutter + barWidth, top + 14, { align: 'right' });
}

export function drawMap(brush: Brush, scene: MapScene): void {
  const { layout, scroll, selected, capabilities } = scene;
  const { tops, rows, laneHeight, map } = layout;
  const { deviceMemory, block } = capabilities.words;
  const nothing =
    map.lanes.length === 0 ? `There is no ${deviceMemory} at this moment.` : `No ${block} passes the filter.`;
  if (rows.length === 0) write(brush, nothing, brush.width / 2, 60, { align: 'center' });
  const end = countUpTo(tops, scroll + brush.height + headingHeight);
  for (let row = Math.max(0, countUpTo(tops, scroll) - 1); row < end; row++) {
    const top = tops[row] - scroll;
    const middle = top + laneHeight / 2 + 0.5;
    if (layout.startsSection(row)) drawHeading(brush, scene, rows[row], top - 10);
    drawLaneLabel(brush, rows[row], middle, laneHeight);
    drawLane(brush, scene, rows[row], top);
    if (layout.room.hasFigures) drawFigures(brush, layout, rows[row], middle);
  }
  drawMoves(brush, layout, scroll, selected);
  if (selected >= 0) drawSelection(brush, layout, scroll, selected);
}
