// What the pointer does on the map.
import { formatBytes } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { type Lane, Look } from '../../protocol.js';
import { type Child, wholeName } from '../kit/dom.js';
import { capitalised } from '../kit/format.js';
import { followPointer, type Point, pointOf, wheelFactor } from '../kit/pointer.js';
import { zoomed } from '../kit/spans.js';
import type { ScrollingSurface } from '../kit/surface.js';
import type { PageContext } from '../state/context.js';
import { gutter, type MapLayout } from './map-layout.js';
import { usedShareOf } from './map-picture.js';

/** A lane zooms in no further than this. */
export const leastBytes = 16;

/** The map as it was last drawn. */
export interface DrawnMap {
  readonly surface: ScrollingSurface;
  readonly layout: MapLayout | undefined;
  zoomToSelection(): void;
  /** Says that this allocation is about to be selected where it is seen, so the map must not scroll to it. */
  keepStill(id: number | undefined): void;
}

export function zoomLane({ views }: PageContext, lane: Lane, pivot: number, factor: number, shift = 0): void {
  const { lens } = views.value;
  const current = lens?.lane === lane.key ? lens : { from: 0, to: lane.size };
  const span = zoomed(current, lane.size, leastBytes, pivot, factor, shift);
  if (span || current === lens) views.set({ lens: span && { ...span, lane: lane.key } });
}

function under({ layout, surface }: DrawnMap, { x, y }: Point): { row?: Lane; lane?: Lane; index?: number } {
  const row = layout?.laneAt(y + surface.scroller.scrollTop);
  const lane = layout && x >= gutter && x <= gutter + layout.barWidth ? row : undefined;
  return { row, lane, index: lane && layout?.allocationAt(lane, x) };
}

/** The target of a move stands for the allocation that moves there. */
function idAt({ map: { ids, looks, moves } }: MapLayout, index: number): number {
  return ids[looks[index] & Look.Target ? moves[moves.indexOf(index) - 1] : index];
}

function describeLane({ capabilities }: PageContext, lane: Lane): Child[] {
  const { words, memoryTypes, realLayout } = capabilities;
  const { title, size, first, end, memoryType, pool, holes, wasteBytes, largestHoleBytes } = lane;
  const waste = `${formatBytes(wasteBytes)} free in ${counted(holes, words.hole)}, the largest ${formatBytes(largestHoleBytes)}`;
  return [
    title,
    `${formatBytes(size)}, ${usedShareOf(lane)}, ${counted(end - first, 'range')}`,
    memoryTypes && `Memory type ${memoryType}${pool === undefined ? '' : `, pool ${pool}`}`,
    realLayout && holes > 0 && waste,
  ];
}

async function describe(context: PageContext, map: DrawnMap, point: Point): Promise<Child[]> {
  const { layout } = map;
  const { row, lane, index } = under(map, point);
  if (!row || !layout) return [];
  if (!lane) return describeLane(context, row);
  if (index === undefined) {
    const { from, to } = layout.holeAt(lane, point.x);
    const hole = capitalised(context.capabilities.words.hole);
    return [`${hole}: ${formatBytes(to - from)}`, `${lane.title}, from offset ${formatCount(from)}`];
  }
  const id = idAt(layout, index);
  const [label] = await context.remote.call('labels', [id]);
  const what = layout.map.looks[index] & Look.Target ? 'reserved for the move of ' : '';
  return [label && wholeName(label), `${what}#${id} · ${formatBytes(layout.map.sizes[index])}`];
}

export function followGestures(context: PageContext, map: DrawnMap): void {
  const { surface } = map;
  let held: Lane | undefined;
  const pan = (lane: Lane | undefined, pixels: number): void => {
    const { layout } = map;
    if (lane && layout) zoomLane(context, lane, 0, 1, layout.offsetAt(lane, pixels) - layout.offsetAt(lane, 0));
  };
  followPointer(surface, {
    describe: (point) => describe(context, map, point),
    press: (point) => {
      held = under(map, point).lane;
    },
    drag: (_, distance) => pan(held, -distance),
    click: (point) => {
      const { index } = under(map, point);
      const select = map.layout && index !== undefined ? idAt(map.layout, index) : undefined;
      map.keepStill(select);
      context.views.set({ select });
    },
  });
  surface.canvas.ondblclick = (event) =>
    under(map, pointOf(event)).index === undefined ? context.views.set({ lens: undefined }) : map.zoomToSelection();
  const onWheel = (event: WheelEvent): void => {
    const { lane } = under(map, pointOf(event));
    const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    const scrolls = surface.scrolls && !event.ctrlKey && !event.metaKey && !sideways;
    if (!lane || !map.layout || scrolls) return;
    event.preventDefault();
    if (sideways) pan(lane, event.deltaX);
    else zoomLane(context, lane, map.layout.offsetAt(lane, event.offsetX), wheelFactor(event));
  };
  surface.canvas.addEventListener('wheel', onWheel, { passive: false });
}
