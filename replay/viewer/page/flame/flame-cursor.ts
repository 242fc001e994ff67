import { fromEvent, merge } from 'rxjs';
import type { Flame, FlameBox } from '../../protocol.js';
import type { Point } from '../kit/pointer.js';
import { clamp } from '../kit/spans.js';
import type { Brush, ScrollingSurface } from '../kit/surface.js';
import { neighbourOf, placeOf, rowHeight } from './flame-layout.js';

/** The box that the keyboard is on. Until ↑ or ↓ brings it out, ← and → move through time as anywhere else. */
export class FlameCursor {
  box: FlameBox | undefined;
  private flame: Flame | undefined;

  constructor(
    private readonly surface: ScrollingSurface,
    private readonly pointAt: (point: Point | undefined) => void,
    private readonly choose: (box: FlameBox) => void,
  ) {
    const { scroller } = surface;
    fromEvent<KeyboardEvent>(scroller, 'keydown').subscribe((event) => {
      if (event.altKey || event.ctrlKey || event.metaKey || !this.press(event.key)) return;
      event.preventDefault();
      event.stopPropagation();
    });
    merge(fromEvent(scroller, 'blur'), fromEvent(scroller, 'pointermove', { capture: true })).subscribe(
      () => this.box && this.moveTo(undefined),
    );
  }

  /** It stays on its box in each new picture that has it. `flame` is undefined for an empty one. */
  draw({ pen, width, colour }: Brush, flame: Flame | undefined): void {
    const { box: before } = this;
    this.flame = flame;
    if (!before) return;
    if (!flame) return void this.moveTo(undefined);
    this.box = flame.boxes.find(({ key }) => key === before.key) ?? flame.boxes[0];
    const place = placeOf(this.box, width);
    const top = place.top - Math.round(this.surface.scroller.scrollTop);
    Object.assign(pen, { strokeStyle: colour('accent'), lineWidth: 3 });
    pen.strokeRect(place.left, top, place.width - 1, rowHeight - 1);
    this.pointAt({ x: place.left, y: top + rowHeight / 2 });
  }

  /** False for a key that is not the cursor's. */
  private press(key: string): boolean {
    const { box, flame } = this;
    if (!flame) return false;
    if (box && key.startsWith('Arrow')) this.moveTo(neighbourOf(flame, box, key));
    else if (box && key === 'Enter') this.choose(box);
    else if (box && key === 'Escape') this.moveTo(undefined);
    else if (key === 'ArrowDown' || key === 'ArrowUp') this.moveTo(flame.boxes.findLast(({ width }) => width === 1));
    else return false;
    return true;
  }

  private moveTo(box: FlameBox | undefined): void {
    const { scroller, invalidate } = this.surface;
    this.box = box;
    if (box) {
      const { top } = placeOf(box, scroller.clientWidth);
      scroller.scrollTop = clamp(scroller.scrollTop, top + 2 * rowHeight - scroller.clientHeight, top - rowHeight);
    } else this.pointAt(undefined);
    invalidate();
  }
}
