// What the parts of the timeline's picture share.
import type { TraceCapabilities } from '../../../trace/capabilities.js';
import type { MomentView, Overview, TimelineStretch } from '../../protocol.js';
import type { AxisSpan } from '../kit/spans.js';
import type { Brush } from '../kit/surface.js';
import type { View } from '../state/view.js';

/** The left edge of the plots: beside the heaps' figures, and beside the list of holders. */
export const gutters = { heaps: 168, holders: 300 };
export const rightMargin = 14;
/** The strip of landmarks above the plots. */
export const stripHeight = 22;

export interface TimelineScene {
  readonly overview: Overview;
  readonly capabilities: TraceCapabilities;
  readonly stretch: TimelineStretch;
  readonly window: AxisSpan;
  readonly view: View;
  readonly moment: MomentView | undefined;
  /** The other moment of a comparison within this trace, while one is in sight. */
  readonly since: number | undefined;
  readonly gutter: number;
}

export interface Plot extends TimelineScene {
  readonly brush: Brush;
  xOf(at: number): number;
}
