import { formatBytes } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { colourings, type Lane, Look, type MomentView } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, button, element, fill, span, swatch } from '../dom.js';
import { followPointer, hideTooltip, showTooltip, wheelFactor } from '../pointer.js';
import { coalesced } from '../remote.js';
import { type Brush, Surface } from '../surface.js';
import { gutter } from '../timeline/timeline-picture.js';
import { clamp, zoomed } from '../view.js';
import { MapLayout } from './map-layout.js';
import { drawMap, shadeName } from './map-picture.js';

/** A lane zooms in no further than this. */
const leastBytes = 16;
const barAndLegendHeight = 80;

/** Every block with its allocations and holes. Only the lanes in sight are drawn. */
export class BlockMap {
  readonly element: HTMLElement;
  private readonly surface: Surface;
  private readonly scroller: HTMLElement;
  private readonly sheet: HTMLElement;
  private layout: MapLayout | undefined;
  /** The labels that the last picture needed. They outlive a moment, so that they do not flicker while scrubbing. */
  private labels = new Map<number, string | undefined>();
  private labelled: MomentView | undefined;
  private wantedLabels: number[] = [];
  private revealing = true;
  private pointer: PointerEvent | undefined;

  constructor(private readonly context: PageContext) {
    this.surface = new Surface('Map of memory blocks', context.signal, (brush) => this.draw(brush));
    this.sheet = box('sheet');
    this.scroller = box('scroller', this.surface.canvas, this.sheet);
    this.scroller.onscroll = this.surface.invalidate;
    this.element = box('map card', this.header(), this.scroller, this.legend());
    this.followGestures();
    context.view.watch(['select', 'lens'], this.surface.invalidate);
    context.shown.watch(['moment'], this.surface.invalidate);
    context.view.watch(['select'], () => {
      this.revealing = true;
    });
  }

  /** Zooms in until the selected allocation takes a third of its lane. */
  zoomToSelection(): void {
    const { layout, selected } = this;
    if (!layout || selected < 0) return;
    const { lanes, offsets, sizes } = layout.map;
    const lane = lanes[layout.laneOf(selected)];
    const span = zoomed(
      { from: offsets[selected], to: offsets[selected] + sizes[selected] },
      lane.size,
      leastBytes,
      offsets[selected] + sizes[selected] / 2,
      3,
    );
    this.revealing = true;
    this.context.view.set({ lens: span && { ...span, lane: lane.key } });
  }

  /** Selects the next allocation that stands out, or the one before. */
  selectNeighbour(direction: 1 | -1): void {
    const { ids, looks } = this.context.shown.value.moment ?? { ids: [], looks: [] };
    let index = this.selected + direction;
    while (looks[index] & (Look.Dimmed | Look.Target)) index += direction;
    if (index >= 0 && index < ids.length) this.context.view.set({ select: ids[index] });
  }

  private get selected(): number {
    return this.context.shown.value.moment?.ids.indexOf(this.context.view.value.select ?? 0) ?? -1;
  }

  private header(): HTMLElement {
    const { view, shown } = this.context;
    const totals = span('totals');
    const choices = colourings.map((colour) => button(colour, `Colour by ${colour} (C)`, () => view.set({ colour })));
    const reset = button('Reset zoom', 'Show the whole block again (0)', () => view.set({ lens: undefined }));
    view.watch(['colour', 'lens'], () => {
      for (const [index, choice] of choices.entries())
        choice.ariaPressed = String(colourings[index] === view.value.colour);
      reset.hidden = view.value.lens === undefined;
    });
    shown.watch(['moment'], () => {
      const { heaps = [], liveAllocations = 0, blocks = 0 } = shown.value.moment ?? {};
      const sum = (key: 'live' | 'device') => formatBytes(heaps.reduce((total, heap) => total + heap[key], 0));
      totals.textContent = `${sum('live')} in ${counted(liveAllocations, 'allocation')} · ${sum('device')} in ${counted(blocks, 'block')}`;
    });
    return box(
      'bar',
      element('h2', {}, 'Blocks'),
      totals,
      reset,
      span('muted', 'Colour by'),
      box('choices', ...choices),
    );
  }

  private legend(): HTMLElement {
    const { shown } = this.context;
    const legend = box('legend');
    shown.watch(['moment'], () => {
      const { moment } = shown.value;
      if (!moment) return;
      fill(
        legend,
        ...moment.legend.map(({ shade, label }) => swatch(shadeName(moment.colouring, shade), label)),
        moment.looks.some((look) => look & Look.Dimmed) && swatch('dimmed', 'the rest'),
        swatch('hole', 'free', 'outlined'),
        moment.moves.length > 0 &&
          swatch('muted', `target of a move (${formatCount(moment.moves.length / 2)})`, 'hatched'),
        span('hint', 'Ctrl+wheel or double-click to zoom'),
      );
    });
    return legend;
  }

  private draw(brush: Brush): void {
    const { view, shown, overview } = this.context;
    const { moment } = shown.value;
    if (!moment) return;
    const { selected } = this;
    // Not the canvas's own height: lanes must not shift under the pointer when a click opens the inspector.
    const room = (this.element.parentElement?.clientHeight ?? 0) - barAndLegendHeight;
    const layout = new MapLayout(moment, view.value.lens, brush.width, room);
    this.layout = layout;
    this.sheet.style.height = `${Math.max(0, layout.height - brush.height)}px`;
    if (this.revealing && selected >= 0) this.reveal(layout, selected, brush.height);
    const wanted: number[] = [];
    const labelOf = (id: number) => {
      wanted.push(id);
      return this.labels.get(id);
    };
    const scroll = Math.round(this.scroller.scrollTop);
    drawMap(brush, { layout, setup: overview.header.setup, colouring: moment.colouring, scroll, selected, labelOf });
    this.wantedLabels = wanted;
    if (this.labelled !== moment || wanted.some((id) => !this.labels.has(id))) this.loadLabels();
    this.element.dataset.at = String(moment.at);
  }

  private reveal(layout: MapLayout, index: number, height: number): void {
    this.revealing = false;
    const { scroller } = this;
    const { lanes, offsets, sizes } = layout.map;
    const lane = layout.laneOf(index);
    scroller.scrollTop = clamp(
      scroller.scrollTop,
      layout.tops[lane] + layout.laneHeight + 28 - height,
      layout.tops[lane] - 28,
    );
    const { from, to } = layout.spanOf(lanes[lane]);
    if (offsets[index] >= to || offsets[index] + sizes[index] <= from) {
      this.zoom(lanes[lane], from, 1, offsets[index] + sizes[index] / 2 - (from + to) / 2);
    }
  }

  private readonly loadLabels = coalesced(async () => {
    const ids = this.wantedLabels;
    this.labelled = this.context.shown.value.moment;
    const labels = ids.length > 0 ? await this.context.remote.call('labels', ids) : [];
    const changed = ids.some((id, index) => this.labels.get(id) !== labels[index]);
    this.labels = new Map(ids.map((id, index) => [id, labels[index]]));
    if (changed) this.surface.invalidate();
  });

  private under({ offsetX, offsetY }: MouseEvent): { lane?: Lane; index?: number } {
    const { layout } = this;
    const onBar = layout && offsetX >= gutter && offsetX <= gutter + layout.barWidth;
    const lane = onBar ? layout.laneAt(offsetY + this.scroller.scrollTop) : undefined;
    return { lane, index: lane && layout?.allocationAt(lane, offsetX) };
  }

  private zoom(lane: Lane, pivot: number, factor: number, shift = 0): void {
    const { lens } = this.context.view.value;
    const current = lens?.lane === lane.key ? lens : { from: 0, to: lane.size };
    const span = zoomed(current, lane.size, leastBytes, pivot, factor, shift);
    if (span || current === lens) this.context.view.set({ lens: span && { ...span, lane: lane.key } });
  }

  private followGestures(): void {
    const { canvas } = this.surface;
    const { view } = this.context;
    let held: Lane | undefined;
    const pan = (lane: Lane | undefined, pixels: number): void => {
      const { layout } = this;
      if (lane && layout) this.zoom(lane, 0, 1, layout.offsetAt(lane, pixels) - layout.offsetAt(lane, 0));
    };
    followPointer(canvas, {
      hover: (event) => {
        this.pointer = event;
        this.hover();
      },
      press: (event) => {
        held = this.under(event).lane;
      },
      drag: (_, distance) => pan(held, -distance),
      click: (event) => view.set({ select: this.idAt(this.under(event).index) }),
    });
    canvas.ondblclick = (event) =>
      this.under(event).index === undefined ? view.set({ lens: undefined }) : this.zoomToSelection();
    const onWheel = (event: WheelEvent): void => {
      const { lane } = this.under(event);
      const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
      const scrolls = this.sheet.offsetHeight > 0 && !event.ctrlKey && !event.metaKey && !sideways;
      hideTooltip();
      if (!lane || !this.layout || scrolls) return;
      event.preventDefault();
      if (sideways) pan(lane, event.deltaX);
      else this.zoom(lane, this.layout.offsetAt(lane, event.offsetX), wheelFactor(event));
    };
    canvas.addEventListener('wheel', onWheel, { passive: false });
  }

  /** The target of a move stands for the allocation that moves there. */
  private idAt(index: number | undefined): number | undefined {
    if (index === undefined || !this.layout) return undefined;
    const { ids, looks, moves } = this.layout.map;
    return ids[looks[index] & Look.Target ? moves[moves.indexOf(index) - 1] : index];
  }

  private readonly hover = coalesced(async () => {
    const { layout } = this;
    const event = this.pointer as PointerEvent;
    const { lane, index } = this.under(event);
    if (!lane || !layout) return hideTooltip();
    if (index === undefined) {
      const { from, to } = layout.holeAt(lane, event.offsetX);
      return showTooltip(event, `Free: ${formatBytes(to - from)}`, `${lane.title}, from offset ${formatCount(from)}`);
    }
    const id = this.idAt(index) as number;
    const [label] = await this.context.remote.call('labels', [id]);
    const what = layout.map.looks[index] & Look.Target ? 'reserved for the move of ' : '';
    if (this.surface.canvas.matches(':hover'))
      showTooltip(event, label, `${what}#${id} · ${formatBytes(layout.map.sizes[index])}`);
  });
}
