import { formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';
import { type Landmark, Measure, type Stretch } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, span, swatch } from '../dom.js';
import { followPointer, hideTooltip, showTooltip, wheelFactor } from '../pointer.js';
import { coalesced } from '../remote.js';
import { type Brush, Surface } from '../surface.js';
import { clamp } from '../view.js';
import { drawTimeline, gutter, measureAt, rightMargin, stripHeight, timelineHeight } from './timeline-picture.js';

/** Each heap's bytes over time, to scrub and zoom. */
export class Timeline {
  readonly element: HTMLElement;
  private readonly surface: Surface;
  private stretch: Stretch | undefined;
  private loadedWidth = 0;

  constructor(private readonly context: PageContext) {
    this.surface = new Surface('Timeline of memory use by heap', context.signal, (brush) => this.draw(brush));
    const { canvas } = this.surface;
    canvas.style.height = timelineHeight(context.overview);
    this.element = box('timeline card', box('plots', canvas), this.legend());
    followPointer(canvas, {
      hover: (event) => this.hover(event),
      press: (event) => event.shiftKey || event.offsetX < gutter - 6 || this.scrub(event),
      drag: (event, distance) => (event.shiftKey ? this.pan(-distance) : this.scrub(event)),
    });
    canvas.ondblclick = () => context.view.set({ zoom: undefined });
    canvas.addEventListener('wheel', (event) => this.wheel(event), { passive: false });
    context.view.watch(['zoom'], this.load);
    context.view.watch(['at', 'zoom', 'since', 'tab'], this.surface.invalidate);
    context.shown.watch(['moment'], this.surface.invalidate);
  }

  private readonly load = coalesced(async () => {
    const { from, to } = this.context.window;
    this.loadedWidth = this.plotWidth;
    this.stretch = await this.context.remote.call('stretch', Math.floor(from), Math.ceil(to), this.loadedWidth);
    this.surface.invalidate();
  });

  private get plotWidth(): number {
    return Math.max(64, this.surface.canvas.clientWidth - gutter - rightMargin);
  }

  private get eventsPerPixel(): number {
    const { from, to } = this.context.window;
    return (to - from) / this.plotWidth;
  }

  private legend(): HTMLElement {
    const { counts, header } = this.context.overview;
    return box(
      'legend',
      swatch('live', 'live'),
      swatch('device', 'device memory'),
      !header.setup.virtual && swatch('budget', 'budget', 'dashed'),
      header.setup.budgets && swatch('device', "driver's usage", 'dotted'),
      swatch('text', 'peak', 'up'),
      counts.failure > 0 && swatch('failure', 'failure', 'cross'),
      counts.mark > 0 && swatch('mark', 'mark', 'down'),
      counts.pass > 0 && swatch('pass', 'defragmentation pass', 'diamond'),
      span('hint', 'Drag to scrub · wheel to zoom · Shift+drag to pan'),
    );
  }

  private draw(brush: Brush): void {
    const { stretch, context } = this;
    if (this.plotWidth !== this.loadedWidth) this.load();
    if (!stretch) return;
    const { overview, window, view, shown } = context;
    drawTimeline(brush, { overview, window, stretch, view: view.value, moment: shown.value.moment });
  }

  private momentOf({ offsetX }: MouseEvent): number {
    const { from, to } = this.context.window;
    return clamp(from + (offsetX - gutter) * this.eventsPerPixel, from, to);
  }

  /** The landmark whose sign is under the pointer. */
  private landmarkOf(event: MouseEvent): Landmark | undefined {
    if (event.offsetY > stripHeight) return undefined;
    const distance = (landmark: Landmark) => Math.abs(landmark.event - this.momentOf(event)) / this.eventsPerPixel;
    const near = this.stretch?.landmarks.filter((landmark) => landmark.kind !== 'frame' && distance(landmark) < 7);
    return near?.sort((first, second) => distance(first) - distance(second))[0];
  }

  private scrub(event: PointerEvent): void {
    const { context } = this;
    const landmark = event.type === 'pointerdown' ? this.landmarkOf(event) : undefined;
    if (landmark) context.jump(landmark.event, landmark.kind === 'failure' ? { tab: 'explain' } : {});
    else context.view.set({ at: Math.min(Math.round(this.momentOf(event)), context.overview.events) });
  }

  private pan(pixels: number): void {
    this.context.zoom(0, 1, pixels * this.eventsPerPixel);
  }

  private wheel(event: WheelEvent): void {
    if (event.offsetX < gutter) return;
    event.preventDefault();
    hideTooltip();
    if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan(event.deltaX || event.deltaY);
    else this.context.zoom(this.momentOf(event), wheelFactor(event));
  }

  private hover(event: PointerEvent): void {
    const { stretch } = this;
    const { overview } = this.context;
    const landmark = this.landmarkOf(event);
    const at = landmark?.event ?? Math.min(Math.round(this.momentOf(event)), overview.events);
    const heapLines = overview.heaps.map((heap) => {
      const [live, device] = [Measure.Live, Measure.Device].map((measure) =>
        formatBytes((stretch && measureAt({ overview, stretch }, at, heap, measure)) ?? 0),
      );
      return `Heap ${heap}: ${stretch?.bucketEvents === 1 ? '' : 'up to '}${live} live in ${device}`;
    });
    if (event.offsetX < gutter - 6) hideTooltip();
    else showTooltip(event, `Event ${formatCount(at)}`, ...(landmark ? [landmark.label] : heapLines));
  }
}
