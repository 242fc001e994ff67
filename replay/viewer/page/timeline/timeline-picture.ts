import { MemoryHeapFlag } from '../../../../src/index.js';
import { formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';
import { type Landmark, Measure, type MomentView, type Overview, type Stretch } from '../../protocol.js';
import { roundStep } from '../format.js';
import { type Brush, clipped, rectangle, write } from '../surface.js';
import type { EventSpan, View } from '../view.js';

/** The left edge of the plots. The map's lanes start there too. */
export const gutter = 176;
export const rightMargin = 14;
/** The strip of landmarks above the plots. */
export const stripHeight = 22;
const frameHeight = 16;
const axisHeight = 20;

export interface TimelineScene {
  readonly overview: Overview;
  readonly stretch: Stretch;
  readonly window: EventSpan;
  readonly view: View;
  readonly moment: MomentView | undefined;
}

interface Plot extends TimelineScene {
  readonly brush: Brush;
  xOf(at: number): number;
}

/** The height that suits the timeline of this trace, in CSS. A low window gets the least that holds the labels. */
export function timelineHeight({ heaps, counts }: Overview): string {
  const strips = stripHeight + (counts.frame > 0 ? frameHeight : 0) + axisHeight;
  return `clamp(${strips + heaps.length * 66}px, 26vh, ${strips + Math.max(128, heaps.length * 84)}px)`;
}

/** The value of one heap's measure in the bucket that holds a moment. */
export function measureAt(
  { overview, stretch }: Pick<TimelineScene, 'overview' | 'stretch'>,
  at: number,
  heap: number,
  measure: Measure,
): number | undefined {
  const bucket = Math.floor((at - stretch.start) / stretch.bucketEvents);
  return stretch.values[(bucket * overview.header.setup.device.heaps.length + heap) * Measure.Count + measure];
}

function columnOf({ overview, stretch }: Plot, heap: number, measure: Measure): Float64Array {
  const stride = overview.header.setup.device.heaps.length * Measure.Count;
  return stretch.values.filter((_, index) => index % stride === heap * Measure.Count + measure);
}

/** A line of steps: a value holds from its moment until the next. */
function stepsOf({ stretch, xOf }: Plot, values: Float64Array, yOf: (bytes: number) => number): Path2D {
  const path = new Path2D();
  for (const [bucket, value] of values.entries()) {
    if (bucket > 0 && value === values[bucket - 1]) continue;
    const x = xOf(stretch.start + bucket * stretch.bucketEvents);
    if (bucket > 0) path.lineTo(x, yOf(values[bucket - 1]));
    path.lineTo(x, yOf(value));
  }
  path.lineTo(xOf(stretch.start + values.length * stretch.bucketEvents), yOf(values.at(-1) ?? 0));
  return path;
}

function drawHeap(plot: Plot, heap: number, top: number, bottom: number): void {
  const { brush, stretch, xOf } = plot;
  const { pen, colour, width } = brush;
  const [least, live, device, usage, budget] = [
    Measure.LeastLive,
    Measure.Live,
    Measure.Device,
    Measure.Usage,
    Measure.Budget,
  ].map((measure) => columnOf(plot, heap, measure));
  const most = Math.max(1, ...device, ...usage);
  // A budget far above the use would flatten the picture, so it is then only named.
  const showsBudget = !plot.overview.header.setup.virtual && Math.min(...budget) <= most * 2;
  const ceiling = showsBudget ? Math.max(most, Math.min(most * 2, Math.max(...budget))) : most;
  const yOf = (bytes: number): number => bottom - (bytes / ceiling) * (bottom - top - 14);
  const area = (values: Float64Array, name: string): void => {
    const path = stepsOf(plot, values, yOf);
    path.lineTo(xOf(stretch.start + values.length * stretch.bucketEvents), bottom);
    path.lineTo(xOf(stretch.start), bottom);
    pen.fillStyle = colour(name);
    pen.fill(path);
  };
  const line = (values: Float64Array, name: string, dashes: number[] = []): void => {
    pen.strokeStyle = colour(name);
    pen.lineWidth = 1.25;
    pen.setLineDash(dashes);
    pen.stroke(stepsOf(plot, values, yOf));
  };
  clipped(brush, gutter, top, width - gutter - rightMargin, bottom - top, () => {
    rectangle(brush, 'line', gutter, Math.round(yOf(ceiling)), width, 1);
    area(device, 'device-fill');
    area(live, 'live-range');
    area(least, 'live-fill');
    line(device, 'device');
    line(live, 'live');
    if (usage.some((bytes, bucket) => bytes !== device[bucket])) line(usage, 'device', [2, 3]);
    if (showsBudget) line(budget, 'budget', [6, 4]);
  });
  rectangle(brush, 'line', 0, bottom, width, 1);
  write(brush, formatBytes(ceiling), gutter + 4, top + 7);
}

function drawHeapLabel({ brush, overview, moment }: Plot, heap: number, top: number): void {
  const { device, virtual } = overview.header.setup;
  const place = device.heaps[heap].flags & MemoryHeapFlag.DeviceLocal ? 'device-local' : 'host';
  const used = write(brush, virtual ? 'Virtual block' : `Heap ${heap}`, 14, top + 12, { bold: true, colour: 'text' });
  if (!virtual) write(brush, place, 20 + used, top + 12);
  if (!moment) return;
  for (const [index, [name, bytes]] of Object.entries(moment.heaps[heap]).entries()) {
    if (virtual && name === 'budget') continue;
    const y = top + 28 + index * 14;
    rectangle(brush, name, 14, y - 1, 8, 3);
    write(brush, name, 27, y);
    write(brush, formatBytes(bytes), gutter - 12, y, { align: 'right', colour: 'text' });
  }
}

/** Each kind has a shape of its own, so that colour is not needed to tell them apart. */
const signs = { failure: '✖', mark: '▼', pass: '◆' };

function drawLandmarks({ brush, stretch, overview, xOf }: Plot, bottom: number): void {
  const shown = stretch.landmarks.filter(({ kind }) => kind !== 'frame').sort((a, b) => a.event - b.event);
  const peak = xOf(overview.summary.peakEvent);
  if (overview.summary.peakLiveBytes > 0) write(brush, '▲', peak, bottom - 5, { align: 'center', colour: 'text' });
  for (const [index, { kind, event, label }] of shown.entries()) {
    const x = Math.round(xOf(event));
    brush.pen.globalAlpha = Math.max(0.08, Math.min(0.55, 8 / shown.length));
    rectangle(brush, kind, x, stripHeight - 4, 1, bottom - stripHeight + 4);
    brush.pen.globalAlpha = 1;
    write(brush, signs[kind as keyof typeof signs], x + 0.5, 11, { align: 'center', colour: kind });
    const room = (index + 1 < shown.length ? xOf(shown[index + 1].event) : brush.width) - x - 18;
    if (kind === 'mark' && room > 24) write(brush, label, x + 9, 11, { room, colour: 'text' });
  }
}

function drawFrames({ brush, stretch, xOf }: Plot, top: number): void {
  const frames: Landmark[] = stretch.landmarks.filter(({ kind }) => kind === 'frame');
  let free = gutter;
  for (const { event, label } of frames) {
    const x = Math.round(xOf(event));
    if (x < free || x + label.length * 8 > brush.width - rightMargin) {
      rectangle(brush, 'faint', x, top, 1, 3);
      continue;
    }
    rectangle(brush, 'faint', x, top, 1, frameHeight - 2);
    free = x + write(brush, label, x + 4, top + 10) + 28;
  }
}

function drawAxis({ brush, window, xOf }: Plot, top: number): void {
  const step = roundStep(((window.to - window.from) * 110) / (brush.width - gutter));
  for (let at = Math.ceil(window.from / step) * step; xOf(at) < brush.width - 64; at += step) {
    rectangle(brush, 'faint', Math.round(xOf(at)), top + 3, 1, 13);
    write(brush, formatCount(at), xOf(at) + 4, top + 10);
  }
}

function drawCursor({ brush, view, xOf }: Plot, bottom: number): void {
  const x = Math.round(xOf(view.at));
  if (view.tab === 'diff' && view.since !== undefined) {
    const other = Math.round(xOf(view.since));
    rectangle(brush, 'between', other, stripHeight, x - other, bottom - stripHeight);
    rectangle(brush, 'muted', other - 1, stripHeight, 2, bottom - stripHeight);
  }
  rectangle(brush, 'text', x - 1, stripHeight - 3, 2, bottom - stripHeight + 3);
  rectangle(brush, 'text', x - 4, stripHeight - 4, 8, 3);
}

export function drawTimeline(brush: Brush, scene: TimelineScene): void {
  const { overview, window } = scene;
  const { width, height } = brush;
  const scale = (width - gutter - rightMargin) / (window.to - window.from);
  const plot: Plot = { ...scene, brush, xOf: (at) => gutter + (at - window.from) * scale };
  const hasFrames = overview.counts.frame > 0;
  const bottom = height - axisHeight - (hasFrames ? frameHeight : 0);
  const each = Math.floor((bottom - stripHeight) / overview.heaps.length);
  for (const [index, heap] of overview.heaps.entries()) {
    const top = bottom - (overview.heaps.length - index) * each;
    drawHeap(plot, heap, top, top + each);
    drawHeapLabel(plot, heap, top);
  }
  if (hasFrames) write(brush, 'frame', gutter - 12, bottom + 10, { align: 'right' });
  write(brush, 'event', gutter - 12, height - axisHeight + 10, { align: 'right' });
  clipped(brush, gutter - 6, 0, width - gutter - rightMargin + 12, height, () => {
    drawFrames(plot, bottom);
    drawAxis(plot, height - axisHeight);
    drawLandmarks(plot, bottom);
    drawCursor(plot, bottom);
  });
}
