// The timeline's plot of each heap.
import { MemoryHeapFlag } from '../../../../src/index.js';
import { formatBytes } from '../../../../src/internal.js';
import type { TraceCapabilities } from '../../../trace/capabilities.js';
import { Measure } from '../../protocol.js';
import { capitalised } from '../kit/format.js';
import { clipped, rectangle, write } from '../kit/surface.js';
import { type Plot, rightMargin, type TimelineScene } from './plot.js';

/** What the API calls live and device bytes, in a word. */
export function lineNames({ words }: TraceCapabilities): Record<'live' | 'device', string> {
  return { live: words.liveMemory.replace(' memory', ''), device: words.deviceMemory.replace(' memory', '') };
}

export function heapTitle({ memoryTypes, virtual, words }: TraceCapabilities, heap: number): string {
  if (virtual) return 'Virtual block';
  return memoryTypes ? `Heap ${heap}` : capitalised(words.api === 'Vulkan' ? words.deviceMemory : words.api);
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
  const { brush, stretch, xOf, gutter, capabilities } = plot;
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
  const showsBudget = capabilities.memoryTypes && Math.min(...budget) <= most * 2;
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
    if (capabilities.layout) area(device, 'device-fill');
    area(live, 'live-range');
    area(least, 'live-fill');
    if (capabilities.layout) line(device, 'device');
    line(live, 'live');
    if (usage.some((bytes, bucket) => bytes !== device[bucket])) line(usage, 'device', [2, 3]);
    if (showsBudget) line(budget, 'budget', [6, 4]);
  });
  rectangle(brush, 'line', 0, bottom, width, 1);
  write(brush, formatBytes(ceiling), gutter + 4, top + 7);
}

function drawHeapLabel({ brush, overview, capabilities, moment, gutter }: Plot, heap: number, top: number): void {
  const { layout, memoryTypes } = capabilities;
  const place = overview.header.setup.device.heaps[heap].flags & MemoryHeapFlag.DeviceLocal ? 'device-local' : 'host';
  const used = write(brush, heapTitle(capabilities, heap), 14, top + 10, { bold: true, colour: 'text' });
  if (memoryTypes) write(brush, place, 20 + used, top + 10);
  if (!moment) return;
  const names = { ...lineNames(capabilities), budget: 'budget' };
  const lines = (['live', 'device', 'budget'] as const).slice(0, memoryTypes ? 3 : layout ? 2 : 1);
  for (const [index, line] of lines.entries()) {
    const y = top + 25 + index * 13;
    rectangle(brush, line, 14, y - 1, 8, 3);
    write(brush, names[line], 27, y);
    write(brush, formatBytes(moment.heaps[heap][line]), gutter - 10, y, { align: 'right', colour: 'text' });
  }
}

export function drawHeaps(plot: Plot, top: number, bottom: number): void {
  const { heaps } = plot.overview;
  const each = Math.floor((bottom - top) / heaps.length);
  for (const [index, heap] of heaps.entries()) {
    const start = bottom - (heaps.length - index) * each;
    drawHeap(plot, heap, start, start + each);
    drawHeapLabel(plot, heap, start);
  }
}
