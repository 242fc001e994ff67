import type { Setup } from '../../../../src/index.js';
import { describeMemoryProperties, formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';
import { type Colouring, type Lane, Look } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { type Brush, clipped, rectangle, write } from '../surface.js';
import { gutter } from '../timeline/timeline-picture.js';
import { clamp } from '../view.js';
import { headingHeight, type MapLayout } from './map-layout.js';

/** More arrows than this hide the map, so the rest show only as their hatched targets. */
const arrowLimit = 150;

export interface MapScene {
  readonly layout: MapLayout;
  readonly setup: Setup;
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
  const title = setup.virtual
    ? 'Virtual block'
    : `${pool === undefined ? 'Type' : `Pool ${pool} · type`} ${memoryType}`;
  write(brush, title, 14, y, { bold: true, colour: 'text', room: gutter - 20 });
  if (!setup.virtual) write(brush, `heap ${heapIndex} · ${describeMemoryProperties(propertyFlags)}`, gutter, y);
}

function drawLaneLabel(brush: Brush, lane: Lane, top: number, height: number): void {
  const y = top + height / 2 + 0.5;
  if (height >= 30) {
    write(brush, lane.title, 14, y - 7, { colour: 'text', room: gutter - 24 });
    write(brush, `${formatBytes(lane.size)} · ${Math.floor((100 * lane.usedBytes) / lane.size)}% used`, 14, y + 7);
  } else {
    const used = write(brush, formatBytes(lane.size), gutter - 10, y, { align: 'right' });
    write(brush, lane.title, 14, y, { colour: 'text', room: gutter - 28 - used });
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

/** The name of the colour that reads best on a shade, which is given as `#rrggbb`. */
function inkOn(shade: string): string {
  const [red, green, blue] = [1, 3, 5].map((start) => Number.parseInt(shade.slice(start, start + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue > 120 ? 'dark-ink' : 'light-ink';
}

function drawAllocation(brush: Brush, scene: MapScene, index: number, left: number, width: number, top: number): void {
  const { map, laneHeight } = scene.layout;
  const look = map.looks[index];
  const shade = shadeName(scene.colouring, look & Look.Shade);
  if (look & Look.Target) {
    clipped(brush, left, top, width, laneHeight, () => drawHatching(brush, shade, left, top, width, laneHeight));
    return;
  }
  rectangle(brush, look & Look.Dimmed ? 'dimmed' : shade, left, top, width, laneHeight);
  const label = width > 56 ? scene.labelOf(map.ids[index])?.replace(/^unnamed /, '') : undefined;
  if (label === undefined) return;
  const style = { colour: look & Look.Dimmed ? 'muted' : inkOn(brush.colour(shade)), room: width - 8 };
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
    const height = Math.max(4, Math.round(laneHeight * Math.min(1, this.filled)));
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

/** Where an allocation is drawn, pressed to the edge if the lens leaves it out. */
function placeOf({ layout, scroll }: MapScene, index: number): { left: number; right: number; top: number } {
  const { lanes, offsets, sizes } = layout.map;
  const lane = layout.laneOf(index);
  const xOf = (offset: number) => clamp(layout.xOf(lanes[lane], offset), gutter, gutter + layout.barWidth);
  return { left: xOf(offsets[index]), right: xOf(offsets[index] + sizes[index]), top: layout.tops[lane] - scroll };
}

function drawArrow({ pen }: Brush, scene: MapScene, source: number, target: number): void {
  const [[startX, startY], [endX, endY]] = [source, target].map((index) => {
    const { left, right, top } = placeOf(scene, index);
    return [(left + right) / 2, top + scene.layout.laneHeight / 2];
  });
  const bend = startY === endY ? -scene.layout.laneHeight : (startY - endY) / 2;
  const tail = Math.sign(bend) * 6;
  pen.beginPath();
  pen.moveTo(startX, startY);
  pen.bezierCurveTo(startX, startY + (startY === endY ? bend : -bend), endX, endY + bend, endX, endY + tail);
  pen.stroke();
  pen.beginPath();
  pen.arc(startX, startY, 2, 0, 2 * Math.PI);
  pen.moveTo(endX, endY);
  pen.lineTo(endX - 3, endY + tail);
  pen.lineTo(endX + 3, endY + tail);
  pen.fill();
}

function drawMoves(brush: Brush, scene: MapScene): void {
  const { pen, colour } = brush;
  const { moves } = scene.layout.map;
  const stride = Math.ceil(moves.length / 2 / arrowLimit);
  pen.strokeStyle = pen.fillStyle = colour('text');
  for (let move = 0; move < moves.length / 2; move++) {
    const chosen = moves[2 * move] === scene.selected;
    if (!chosen && move % stride !== 0) continue;
    pen.globalAlpha = chosen ? 1 : clamp(40 / moves.length, 0.3, 0.85);
    pen.lineWidth = chosen ? 2 : 1;
    drawArrow(brush, scene, moves[2 * move], moves[2 * move + 1]);
  }
  pen.globalAlpha = 1;
}

export function drawMap(brush: Brush, scene: MapScene): void {
  const { layout, scroll, selected } = scene;
  const { tops, laneHeight, map } = layout;
  if (map.lanes.length === 0)
    write(brush, 'No device memory is allocated at this moment.', brush.width / 2, 60, { align: 'center' });
  const end = countUpTo(tops, scroll + brush.height + headingHeight);
  for (let index = Math.max(0, countUpTo(tops, scroll) - 1); index < end; index++) {
    const top = tops[index] - scroll;
    if (layout.startsSection(index)) drawHeading(brush, scene, map.lanes[index], top - 11);
    drawLaneLabel(brush, map.lanes[index], top, laneHeight);
    drawLane(brush, scene, map.lanes[index], top);
  }
  drawMoves(brush, scene);
  if (selected < 0) return;
  const { left, right, top } = placeOf(scene, selected);
  for (const [name, width] of [
    ['panel', 4],
    ['text', 2],
  ] as const) {
    Object.assign(brush.pen, { strokeStyle: brush.colour(name), lineWidth: width });
    brush.pen.strokeRect(
      Math.round(left) - 1,
      top - 1,
      Math.max(3, Math.round(right) - Math.round(left) + 1),
      laneHeight + 2,
    );
  }
}
