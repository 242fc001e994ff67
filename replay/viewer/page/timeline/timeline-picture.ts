import { formatCount } from '../../../analysis/printable.js';
import type { Landmark, Overview } from '../../protocol.js';
import { roundStep } from '../kit/format.js';
import { type Brush, clipped, rectangle, write } from '../kit/surface.js';
import { drawHeaps } from './heap-plots.js';
import { drawHolders } from './holder-plot.js';
import { type Plot, rightMargin, stripHeight, type TimelineScene } from './plot.js';

const frameHeight = 16;
const axisHeight = 20;

/** The height that suits the timeline of this trace, in CSS. A low window gets the least that holds the labels. */
export function timelineHeight({ heaps, counts }: Overview): string {
  const strips = stripHeight + (counts.frame > 0 ? frameHeight : 0) + axisHeight;
  const [least, most] = [Math.max(112, heaps.length * 59), Math.max(160, heaps.length * 84)];
  return `clamp(${strips + least}px, 22vh, ${strips + most}px)`;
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

function drawFrames({ brush, stretch, xOf, gutter }: Plot, top: number): void {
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

function drawAxis({ brush, window, xOf, gutter }: Plot, top: number): void {
  const step = roundStep(((window.to - window.from) * 110) / (brush.width - gutter));
  for (let at = Math.ceil(window.from / step) * step; xOf(at) < brush.width - 64; at += step) {
    rectangle(brush, 'faint', Math.round(xOf(at)), top + 3, 1, 13);
    write(brush, formatCount(at), xOf(at) + 4, top + 10);
  }
}

function drawCursor({ brush, view, since, xOf }: Plot, bottom: number): void {
  const x = Math.round(xOf(view.at));
  if (since !== undefined) {
    const other = Math.round(xOf(since));
    rectangle(brush, 'between', other, stripHeight, x - other, bottom - stripHeight);
    rectangle(brush, 'muted', other - 1, stripHeight, 2, bottom - stripHeight);
  }
  rectangle(brush, 'text', x - 1, stripHeight - 3, 2, bottom - stripHeight + 3);
  rectangle(brush, 'text', x - 4, stripHeight - 4, 8, 3);
}

export function drawTimeline(brush: Brush, scene: TimelineScene): void {
  const { overview, window, stretch, gutter } = scene;
  const { width, height } = brush;
  const scale = (width - gutter - rightMargin) / (window.to - window.from);
  const plot: Plot = { ...scene, brush, xOf: (at) => gutter + (at - window.from) * scale };
  const hasFrames = overview.counts.frame > 0;
  const bottom = height - axisHeight - (hasFrames ? frameHeight : 0);
  if (stretch.layers) drawHolders(plot, stretch.layers, stripHeight, bottom);
  else drawHeaps(plot, stripHeight, bottom);
  if (hasFrames) write(brush, 'frame', gutter - 10, bottom + 10, { align: 'right' });
  write(brush, 'event', gutter - 10, height - axisHeight + 10, { align: 'right' });
  clipped(brush, gutter - 6, 0, width - gutter - rightMargin + 12, height, () => {
    drawFrames(plot, bottom);
    drawAxis(plot, height - axisHeight);
    drawLandmarks(plot, bottom);
    drawCursor(plot, bottom);
  });
}
