import { BehaviorSubject, filter, finalize, fromEvent, merge, skip, takeUntil } from 'rxjs';
import { box, type Child, fill } from './dom.js';
import { latestMap } from './streams.js';
import type { Surface } from './surface.js';

/** Where the pointer is on a canvas. */
export interface Point {
  readonly x: number;
  readonly y: number;
}

/** What the pointer does on a canvas. */
export interface Gestures {
  /** The lines of the tooltip, if there is one. It is asked again whenever the picture changes. */
  describe(point: Point): Child[] | Promise<Child[]>;
  press?(point: Point, event: PointerEvent): void;
  /** `distance` is how far right it has gone since the last call. */
  drag?(point: Point, distance: number, event: PointerEvent): void;
  /** Pressed and let go in one place. */
  click?(point: Point): void;
}

export function pointOf({ offsetX, offsetY }: MouseEvent): Point {
  return { x: offsetX, y: offsetY };
}

function placeTooltip(tooltip: HTMLElement, canvas: HTMLElement, point: Point): void {
  const { left, top } = canvas.getBoundingClientRect();
  const [x, y] = [left + point.x, top + point.y];
  const { offsetWidth, offsetHeight } = tooltip;
  tooltip.style.left = `${x + 14 + offsetWidth > innerWidth ? Math.max(0, x - 14 - offsetWidth) : x + 14}px`;
  tooltip.style.top = `${y + 20 + offsetHeight > innerHeight ? Math.max(0, y - 8 - offsetHeight) : y + 16}px`;
}

/** Keeps a tooltip true to what lies under the pointer, whichever of the two moves. */
function followTooltip(surface: Surface, pointer: BehaviorSubject<Point | undefined>, { describe }: Gestures): void {
  const tooltip = Object.assign(box('tooltip'), { role: 'tooltip' });
  const isOver = (): boolean => pointer.value !== undefined && surface.canvas.clientWidth > 0;
  merge(pointer.pipe(skip(1)), surface.painted.pipe(filter(() => pointer.value !== undefined)))
    .pipe(
      latestMap(async () => (pointer.value && isOver() ? (await describe(pointer.value)).filter(Boolean) : [])),
      takeUntil(surface.closed),
      finalize(() => tooltip.remove()),
    )
    .subscribe((lines) => {
      if (!pointer.value || lines.length === 0) return tooltip.remove();
      document.body.append(fill(tooltip, ...lines.map((line) => box('', line))));
      placeTooltip(tooltip, surface.canvas, pointer.value);
    });
}

/** Gives what puts the tooltip at a point that the keyboard has chosen, or takes it away. */
export function followPointer(surface: Surface, gestures: Gestures): (point: Point | undefined) => void {
  const { canvas } = surface;
  const pointer = new BehaviorSubject<Point | undefined>(undefined);
  const on = (type: string, react: (event: PointerEvent) => void) =>
    fromEvent<PointerEvent>(canvas, type).subscribe(react);
  let held: { x: number; dragged: boolean } | undefined;
  on('pointerdown', (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    held = { x: event.clientX, dragged: false };
    pointer.next(undefined);
    gestures.press?.(pointOf(event), event);
  });
  on('pointermove', (event) => {
    if (!held) return pointer.next(pointOf(event));
    if (!held.dragged && Math.abs(event.clientX - held.x) < 3) return;
    gestures.drag?.(pointOf(event), event.clientX - held.x, event);
    held = { x: event.clientX, dragged: true };
  });
  on('pointerup', (event) => {
    if (held?.dragged === false) gestures.click?.(pointOf(event));
    held = undefined;
  });
  on('pointercancel', () => {
    held = undefined;
  });
  on('pointerleave', () => pointer.next(undefined));
  followTooltip(surface, pointer, gestures);
  return (point) => pointer.next(point);
}

/** How much a turn of the wheel, or a pinch, should stretch what is shown. */
export function wheelFactor({ deltaY, deltaMode, ctrlKey }: WheelEvent): number {
  const pixels = deltaY * (deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 33);
  return 2 ** Math.max(-0.75, Math.min(0.75, pixels / (ctrlKey ? 60 : 200)));
}
