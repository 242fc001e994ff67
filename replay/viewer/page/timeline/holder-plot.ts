// The timeline's live bytes, stacked by who holds them.
import { formatBytes } from '../../../../src/internal.js';
import type { Layers } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { clipped, rectangle, write } from '../kit/surface.js';
import { type Plot, rightMargin } from './plot.js';

/** Each holder's bytes, and last those of all others, in the sample that is nearest to a moment. */
export function layersAt({ holders, moments, values }: Layers, at: number): { at: number; bytes: Float64Array } {
  const before = Math.max(0, countUpTo(moments, at) - 1);
  const sample = moments[before + 1] - at < at - moments[before] ? before + 1 : before;
  const stride = holders.length + 1;
  return { at: moments[sample], bytes: values.subarray(sample * stride, (sample + 1) * stride) };
}

/** For each layer, where its top lies at each sample. */
function topsOf({ holders, moments, values }: Layers): number[][] {
  const stride = holders.length + 1;
  const tops: number[][] = [];
  for (let layer = 0; layer < stride; layer++) {
    tops.push(moments.map((_, sample) => (tops[layer - 1]?.[sample] ?? 0) + values[sample * stride + layer]));
  }
  return tops;
}

/** Between neighbouring events a value holds. Between samples further apart, nothing is known but its two ends. */
function areaOf({ xOf }: Plot, moments: readonly number[], heights: readonly number[], bottom: number): Path2D {
  const path = new Path2D();
  path.moveTo(xOf(moments[0]), bottom);
  for (const [sample, at] of moments.entries()) {
    if (at - moments[sample - 1] === 1) path.lineTo(xOf(at), heights[sample - 1]);
    path.lineTo(xOf(at), heights[sample]);
  }
  path.lineTo(xOf(moments[moments.length - 1]), bottom);
  return path;
}

export function drawHolders(plot: Plot, layers: Layers, top: number, bottom: number): void {
  const { brush, gutter, view } = plot;
  const { pen, colour, width } = brush;
  const tops = topsOf(layers);
  const ceiling = Math.max(1, ...tops[tops.length - 1]);
  const yOf = (bytes: number): number => bottom - (bytes / ceiling) * (bottom - top - 14);
  clipped(brush, gutter, top, width - gutter - rightMargin, bottom - top, () => {
    rectangle(brush, 'line', gutter, Math.round(yOf(ceiling)), width, 1);
    // Each is painted from the floor up, and the next over it, so that no seam shows between them.
    for (let layer = tops.length - 1; layer >= 0; layer--) {
      const holder = layers.holders[layer];
      const isDimmed = view.holder !== undefined && holder?.key !== view.holder;
      pen.fillStyle = colour(isDimmed ? 'device-fill' : `shade-${holder?.shade ?? 0}`);
      pen.fill(areaOf(plot, layers.moments, tops[layer].map(yOf), bottom));
    }
  });
  rectangle(brush, 'line', 0, bottom, width, 1);
  write(brush, formatBytes(ceiling), gutter + 4, top + 7);
}
