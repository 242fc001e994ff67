import { box, type Child, fill } from './dom.js';

const tooltip = box('tooltip');

/** Shows a few lines beside the pointer. */
export function showTooltip({ clientX, clientY }: MouseEvent, ...lines: Child[]): void {
  document.body.append(fill(tooltip, ...lines.map((line) => line && box('', line))));
  const { offsetWidth, offsetHeight } = tooltip;
  tooltip.style.left = `${clientX + 14 + offsetWidth > innerWidth ? Math.max(0, clientX - 14 - offsetWidth) : clientX + 14}px`;
  tooltip.style.top = `${Math.min(clientY + 16, innerHeight - offsetHeight - 4)}px`;
}

export function hideTooltip(): void {
  tooltip.remove();
}

/** What the pointer does on a canvas. */
export interface Gestures {
  hover(event: PointerEvent): void;
  press?(event: PointerEvent): void;
  /** `distance` is how far right it has gone since the last call. */
  drag(event: PointerEvent, distance: number): void;
  /** Pressed and let go in one place. */
  click?(event: PointerEvent): void;
}

export function followPointer(canvas: HTMLCanvasElement, gestures: Gestures): void {
  let held: { x: number; dragged: boolean } | undefined;
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    held = { x: event.clientX, dragged: false };
    hideTooltip();
    gestures.press?.(event);
  };
  canvas.onpointermove = (event) => {
    if (!held) return gestures.hover(event);
    if (!held.dragged && Math.abs(event.clientX - held.x) < 3) return;
    gestures.drag(event, event.clientX - held.x);
    held = { x: event.clientX, dragged: true };
  };
  canvas.onpointerup = (event) => {
    if (held?.dragged === false) gestures.click?.(event);
    held = undefined;
  };
  canvas.onpointercancel = () => {
    held = undefined;
  };
  canvas.onpointerleave = hideTooltip;
}

/** How much a turn of the wheel, or a pinch, should stretch what is shown. */
export function wheelFactor({ deltaY, deltaMode, ctrlKey }: WheelEvent): number {
  const pixels = deltaY * (deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 33);
  return 2 ** Math.max(-0.75, Math.min(0.75, pixels / (ctrlKey ? 60 : 200)));
}
