import { filter, firstValueFrom, fromEvent, merge, pairwise, Subject, startWith } from 'rxjs';
import { Look, type MomentView } from '../../protocol.js';
import { box } from '../kit/dom.js';
import { clamp, zoomed } from '../kit/spans.js';
import { latestMap } from '../kit/streams.js';
import { type Brush, ScrollingSurface } from '../kit/surface.js';
import type { PageContext } from '../state/context.js';
import { mapHeadings, mapLegend } from './map-controls.js';
import { type DrawnMap, followGestures, leastBytes, zoomLane } from './map-gestures.js';
import { laneOf, MapLayout } from './map-layout.js';
import { drawMap } from './map-picture.js';

const headingsAndLegendHeight = 84;
/** What is scrolled to gets this much room above and below. */
const revealMargin = 28;

const standsOut = (look: number): boolean => (look & (Look.Dimmed | Look.Target)) === 0;

/** Every block with its allocations and holes. Only the lanes in sight are drawn. */
export class BlockMap implements DrawnMap {
  readonly element: HTMLElement;
  readonly surface: ScrollingSurface;
  layout: MapLayout | undefined;
  /** The labels that the last picture needed. They outlive a moment, so that they do not flicker while scrubbing. */
  private labels = new Map<number, string | undefined>();
  private labelled: MomentView | undefined;
  private readonly wantedLabels = new Subject<number[]>();
  /** The selection, and where it lay, when it was last brought into sight. */
  private revealed: string | undefined;
  /** Gives the index of an allocation that the next picture is to bring into sight, or −1. */
  private seek: ((layout: MapLayout) => number) | undefined;
  /** The scroll position that the view and the page last agreed on. */
  private scroll = 0;

  constructor(private readonly context: PageContext) {
    this.surface = new ScrollingSurface('Map of the memory', context.closed, (brush) => this.draw(brush));
    const { scroller, invalidate } = this.surface;
    this.element = box('map', mapHeadings(context), scroller, mapLegend(context));
    followGestures(context, this);
    merge(context.when('select', 'lens', 'blocks', 'order', 'ascending', 'scroll'), context.moments).subscribe(
      invalidate,
    );
    fromEvent(scroller, 'scroll').subscribe(() => this.noteScroll());
    this.wantedLabels.pipe(latestMap((ids) => this.loadLabels(ids))).subscribe();
    const narrowingOf = (moment: MomentView | undefined): string =>
      JSON.stringify({ ...moment?.filter, since: undefined });
    context.moments.pipe(startWith(undefined), pairwise()).subscribe(([before, now]) => {
      const isNew = before ? narrowingOf(before) !== narrowingOf(now) : context.view.scroll === 0;
      if (isNew && now?.looks.some((look) => look & Look.Dimmed)) this.seek = (layout) => this.firstMatch(layout);
    });
  }

  /** Zooms in until the selected allocation takes a third of its lane. */
  zoomToSelection(): void {
    const { selected } = this;
    const { moment } = this.context;
    if (!moment || selected < 0) return;
    const [from, size] = [moment.offsets[selected], moment.sizes[selected]];
    const lane = laneOf(moment, selected);
    const span = zoomed({ from, to: from + size }, lane.size, leastBytes, from + size / 2, 3);
    this.context.views.set({ lens: span && { ...span, lane: lane.key } });
    this.show(moment.ids[selected]);
  }

  /** Brings an allocation, or the target of a move, into sight. */
  show(id: number): void {
    this.seek = ({ map }) => map.ids.indexOf(id);
    if (this.context.view.pane === 'flame') this.context.views.set({ pane: 'map' });
    this.surface.invalidate();
  }

  keepStill(id: number | undefined): void {
    this.revealed = this.layout && this.placeOf(this.layout, this.layout.map.ids.indexOf(id ?? 0));
  }

  /** Selects the next allocation that stands out, or the one before. */
  selectNeighbour(direction: 1 | -1): void {
    const { ids, looks } = this.context.moment ?? { ids: [], looks: [] };
    let index = this.selected + direction;
    while (!standsOut(looks[index])) index += direction;
    if (index >= 0 && index < ids.length) this.context.views.set({ select: ids[index] });
  }

  /** Selects the next allocation that is about to move, in this pass or else in the next. */
  async selectMove(direction: 1 | -1): Promise<void> {
    const { context } = this;
    const movers = ({ ids, moves }: MomentView): number[] => {
      const found = moves.filter((_, place) => place % 2 === 0).map((index) => ids[index]);
      return direction > 0 ? found : found.reverse();
    };
    const present = () =>
      firstValueFrom(context.moments.pipe(filter(({ at }) => at === context.view.at)), { defaultValue: undefined });
    const pending = await present().then((moment) => (moment ? movers(moment) : []));
    let select: number | undefined = pending[pending.indexOf(context.view.select ?? 0) + 1];
    if (select === undefined && context.overview.counts.pass > 0) {
      await context.step('pass', direction);
      select = await present().then((moment) => moment && movers(moment)[0]);
    }
    if (select !== undefined) context.views.set({ select });
  }

  private get selected(): number {
    return this.context.moment?.ids.indexOf(this.context.view.select ?? 0) ?? -1;
  }

  private placeOf(layout: MapLayout, index: number): string | undefined {
    if (index < 0) return undefined;
    const { key, block } = laneOf(layout.map, index);
    // In a lane of dedicated blocks, offsets shift as the neighbours come and go.
    return `${layout.map.ids[index]} ${key} ${block === undefined ? 0 : layout.map.offsets[index]}`;
  }

  /** The first allocation that stands out, unless one is in sight already. */
  private firstMatch(layout: MapLayout): number {
    const { scrollTop, clientHeight } = this.surface.scroller;
    let first = -1;
    for (const [row, lane] of layout.rows.entries()) {
      const found = layout.map.looks.subarray(lane.first, lane.end).findIndex(standsOut);
      if (found < 0) continue;
      const top = layout.tops[row] - scrollTop;
      if (top >= 0 && top + layout.laneHeight <= clientHeight) return -1;
      if (first < 0) first = lane.first + found;
    }
    return first;
  }

  private draw(brush: Brush): void {
    const { view, moment, overview, capabilities } = this.context;
    if (!moment) return;
    const { selected, surface } = this;
    // Not the canvas's own height: lanes must not shift under the pointer when the legend takes another line.
    const height = this.element.clientHeight - headingsAndLegendHeight;
    const room = {
      width: brush.width,
      height,
      hasFigures: capabilities.realLayout,
      hasHeadings: capabilities.memoryTypes,
    };
    const layout = new MapLayout(moment, view, room);
    this.layout = layout;
    surface.setHeight(layout.height);
    this.steer(layout, selected);
    const wanted: number[] = [];
    const labelOf = (id: number) => {
      wanted.push(id);
      return this.labels.get(id);
    };
    const scene = {
      layout,
      setup: overview.header.setup,
      capabilities,
      colouring: moment.colouring,
      selected,
      labelOf,
    };
    drawMap(brush, { ...scene, scroll: Math.round(surface.scroller.scrollTop) });
    if (this.labelled !== moment || wanted.some((id) => !this.labels.has(id))) this.wantedLabels.next(wanted);
    this.element.dataset.at = String(moment.at);
  }

  /** Scrolls as a link asks; or else to what has been searched for, or to a selection that is new or has moved. */
  private steer(layout: MapLayout, selected: number): void {
    const { scroller } = this.surface;
    const { view } = this.context;
    const isAsked = view.scroll !== this.scroll;
    const place = this.placeOf(layout, selected);
    const hasMoved = place !== undefined && place !== this.revealed;
    if (isAsked) scroller.scrollTop = view.scroll;
    else if (hasMoved || this.seek) this.reveal(layout, hasMoved ? selected : (this.seek?.(layout) ?? -1));
    this.revealed = place;
    this.seek = undefined;
    // A link's moment may still be on its way, and have more lanes than this one.
    if (isAsked && this.context.moment?.at !== view.at) return;
    this.scroll = Math.round(scroller.scrollTop);
    if (this.scroll !== this.context.view.scroll) this.context.views.set({ scroll: this.scroll });
  }

  private noteScroll(): void {
    if (this.context.view.scroll !== this.scroll || this.element.hidden) return;
    this.scroll = Math.round(this.surface.scroller.scrollTop);
    this.context.views.set({ scroll: this.scroll });
  }

  private reveal(layout: MapLayout, index: number): void {
    if (index < 0) return;
    const { scroller } = this.surface;
    const { offsets, sizes } = layout.map;
    const lane = laneOf(layout.map, index);
    const top = layout.topOf(lane);
    if (top === undefined) return;
    const [highest, lowest] = [top + layout.laneHeight - scroller.clientHeight, top];
    // What is far away comes to the middle, and what is just out of sight only into it.
    const isNear =
      Math.abs(clamp(scroller.scrollTop, highest, lowest) - scroller.scrollTop) < scroller.clientHeight / 2;
    if (!isNear) scroller.scrollTop = (highest + lowest) / 2;
    else if (scroller.scrollTop < highest) scroller.scrollTop = highest + revealMargin;
    else if (scroller.scrollTop > lowest) scroller.scrollTop = lowest - revealMargin;
    const { from, to } = layout.spanOf(lane);
    if (offsets[index] >= to || offsets[index] + sizes[index] <= from) {
      zoomLane(this.context, lane, from, 1, offsets[index] + sizes[index] / 2 - (from + to) / 2);
    }
  }

  private async loadLabels(ids: number[]): Promise<void> {
    this.labelled = this.context.moment;
    const labels = ids.length > 0 ? await this.context.remote.call('labels', ids) : [];
    const changed = ids.some((id, index) => this.labels.get(id) !== labels[index]);
    this.labels = new Map(ids.map((id, index) => [id, labels[index]]));
    if (changed) this.surface.invalidate();
  }
}
