import { distinctUntilChanged, map, merge, takeUntil } from 'rxjs';
import { formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';
import { type Landmark, type Layers, Measure, type TimelineStretch } from '../../protocol.js';
import { box, type Child, span, swatch, wholeName } from '../kit/dom.js';
import { followPointer, type Point, pointOf, wheelFactor } from '../kit/pointer.js';
import { clamp } from '../kit/spans.js';
import { latestMap, resizesOf } from '../kit/streams.js';
import { type Brush, Surface } from '../kit/surface.js';
import type { PageContext } from '../state/context.js';
import { heapTitle, lineNames, measureAt } from './heap-plots.js';
import { HolderList } from './holder-list.js';
import { layersAt } from './holder-plot.js';
import { gutters, rightMargin, stripHeight } from './plot.js';
import { drawTimeline, timelineHeight } from './timeline-picture.js';

function holderLines(layers: Layers, at: number): Child[] {
  const sample = layersAt(layers, at);
  const lines = [...sample.bytes].map((bytes, layer) => {
    const { shade = 0, label = 'others' } = layers.holders[layer] ?? {};
    return (
      bytes > 0 &&
      span('pair', swatch(`shade-${shade}`, ''), wholeName(label), span('', formatBytes(Math.round(bytes))))
    );
  });
  return [`Event ${formatCount(sample.at)}`, ...lines.reverse()];
}

/** Memory over time, by heap or by holder, to scrub and zoom. */
export class Timeline {
  readonly element: HTMLElement;
  private readonly surface: Surface;
  private readonly holders: HolderList;
  private stretch: TimelineStretch | undefined;

  constructor(private readonly context: PageContext) {
    this.surface = new Surface('Timeline of memory use', context.closed, (brush) => this.draw(brush));
    this.holders = new HolderList(context);
    const { canvas, invalidate } = this.surface;
    this.element = box('plots', canvas, this.holders.element);
    followPointer(this.surface, {
      describe: (point) => this.describe(point),
      press: (point, { shiftKey }) => shiftKey || point.x < this.gutter - 6 || this.press(point),
      drag: (point, distance, { shiftKey }) => (shiftKey ? this.pan(-distance) : context.move(this.momentOf(point))),
    });
    canvas.ondblclick = () => context.views.set({ zoom: undefined });
    canvas.addEventListener('wheel', (event) => this.wheel(event), { passive: false });
    context.overviews.pipe(map(timelineHeight), distinctUntilChanged()).subscribe((height) => {
      canvas.style.height = height;
    });
    merge(context.when('zoom', 'plot'), context.overviews, resizesOf(canvas))
      .pipe(
        latestMap(() => this.ask()),
        takeUntil(context.closed),
      )
      .subscribe((stretch) => {
        this.stretch = stretch;
        invalidate();
      });
    merge(context.when('at', 'zoom', 'since', 'tab', 'measure', 'pane', 'holder'), context.moments).subscribe(
      invalidate,
    );
  }

  private get gutter(): number {
    return this.stretch?.layers ? gutters.holders : gutters.heaps;
  }

  private get plotWidth(): number {
    return Math.max(64, this.surface.canvas.clientWidth - this.gutter - rightMargin);
  }

  private get eventsPerPixel(): number {
    const { from, to } = this.context.window;
    return (to - from) / this.plotWidth;
  }

  private ask(): Promise<TimelineStretch> {
    const { window, view, remote } = this.context;
    return remote.call(
      'stretch',
      Math.floor(window.from),
      Math.ceil(window.to),
      this.plotWidth,
      view.plot === 'holders',
    );
  }

  private draw(brush: Brush): void {
    const { stretch, gutter } = this;
    this.holders.show(stretch?.layers);
    if (!stretch) return;
    const { overview, capabilities, window, view, moment, other } = this.context;
    const compares = !other && (view.tab === 'diff' || (view.pane !== 'map' && view.measure !== 'live'));
    const since = compares ? view.since : undefined;
    drawTimeline(brush, { overview, capabilities, window, stretch, view, moment, since, gutter });
  }

  private momentOf({ x }: Point): number {
    const { from, to } = this.context.window;
    return clamp(from + (x - this.gutter) * this.eventsPerPixel, from, to);
  }

  /** The landmark whose sign is under the pointer. */
  private landmarkOf(point: Point): Landmark | undefined {
    if (point.y > stripHeight) return undefined;
    const distance = (landmark: Landmark) => Math.abs(landmark.event - this.momentOf(point)) / this.eventsPerPixel;
    const near = this.stretch?.landmarks.filter((landmark) => landmark.kind !== 'frame' && distance(landmark) < 7);
    return near?.sort((first, second) => distance(first) - distance(second))[0];
  }

  private press(point: Point): void {
    const landmark = this.landmarkOf(point);
    this.context.jump(landmark?.event ?? this.momentOf(point), landmark?.kind === 'failure' ? { tab: 'explain' } : {});
  }

  private pan(pixels: number): void {
    this.context.views.set({ follow: false });
    this.context.zoom(0, 1, pixels * this.eventsPerPixel);
  }

  private wheel(event: WheelEvent): void {
    if (event.offsetX < this.gutter) return;
    event.preventDefault();
    if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan(event.deltaX || event.deltaY);
    else this.context.zoom(this.momentOf(pointOf(event)), wheelFactor(event));
  }

  private describe(point: Point): Child[] {
    const { stretch } = this;
    const { overview, capabilities } = this.context;
    if (!stretch || point.x < this.gutter - 6) return [];
    const landmark = this.landmarkOf(point);
    if (landmark) return [`Event ${formatCount(landmark.event)}`, wholeName(landmark.label)];
    const at = Math.min(Math.round(this.momentOf(point)), overview.events);
    if (stretch.layers) return holderLines(stretch.layers, at);
    const names = lineNames(capabilities);
    const lines = overview.heaps.map((heap) => {
      const size = (measure: Measure) => formatBytes(measureAt({ overview, stretch }, at, heap, measure) ?? 0);
      const device = capabilities.layout ? `, ${size(Measure.Device)} ${names.device}` : '';
      const live = `${stretch.bucketEvents === 1 ? '' : 'up to '}${size(Measure.Live)} ${names.live}`;
      return `${heapTitle(capabilities, heap)}: ${live}${device}`;
    });
    return [`Event ${formatCount(at)}`, ...lines];
  }
}
