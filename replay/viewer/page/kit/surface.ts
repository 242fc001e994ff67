import { animationFrames, audit, merge, type Observable, Subject, takeUntil } from 'rxjs';
import { printable } from '../../../analysis/printable.js';
import { box, element } from './dom.js';
import { resizesOf } from './streams.js';
import { theme } from './theme.js';

/** A colour of the style sheet, by name. */
export type Palette = (name: string) => string;

/** What a picture is drawn with. Sizes are in CSS pixels. */
export interface Brush {
  readonly pen: CanvasRenderingContext2D;
  readonly width: number;
  readonly height: number;
  readonly colour: Palette;
}

export interface TextStyle {
  readonly colour?: string;
  readonly align?: CanvasTextAlign;
  readonly bold?: boolean;
  /** Longer text is cut, and ends in an ellipsis. */
  readonly room?: number;
}

export function write({ pen, colour }: Brush, text: string, x: number, y: number, style: TextStyle = {}): number {
  pen.font = `${style.bold ? 600 : 400} 11px ${colour('font')}`;
  pen.fillStyle = colour(style.colour ?? 'muted');
  pen.textAlign = style.align ?? 'left';
  pen.textBaseline = 'middle';
  const { room = Number.POSITIVE_INFINITY } = style;
  const whole = printable(text.slice(0, 400));
  let shown = whole;
  for (let length = shown.length; length > 0 && pen.measureText(shown).width > room; ) {
    length = Math.min(length - 1, Math.floor((length * room) / pen.measureText(shown).width));
    shown = length > 2 ? `${whole.slice(0, length)}…` : '';
  }
  pen.fillText(shown, x, y);
  return pen.measureText(shown).width;
}

export function rectangle(
  { pen, colour }: Brush,
  name: string,
  x: number,
  y: number,
  width: number,
  height: number,
): void {
  pen.fillStyle = colour(name);
  pen.fillRect(x, y, width, height);
}

/** Draws with everything outside a rectangle cut off. */
export function clipped({ pen }: Brush, x: number, y: number, width: number, height: number, draw: () => void): void {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, width, height);
  pen.clip();
  draw();
  pen.restore();
}

/** The name of the colour that reads best on another, which the style sheet gives as `#rrggbb`. */
export function inkOn({ colour }: Brush, name: string): string {
  const [red, green, blue] = [1, 3, 5].map((start) => Number.parseInt(colour(name).slice(start, start + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue > 115 ? 'dark-ink' : 'light-ink';
}

/** A canvas that keeps itself sharp, and is drawn again when its size or the theme changes. */
export class Surface {
  readonly canvas: HTMLCanvasElement;
  readonly painted = new Subject<void>();
  private readonly wanted = new Subject<void>();

  constructor(
    label: string,
    readonly closed: Observable<unknown>,
    private readonly draw: (brush: Brush) => void,
  ) {
    this.canvas = element('canvas', { role: 'img', ariaLabel: label });
    merge(this.wanted, resizesOf(this.canvas), theme)
      .pipe(
        audit(() => animationFrames()),
        takeUntil(closed),
      )
      .subscribe(() => this.paint());
  }

  readonly invalidate = (): void => this.wanted.next();

  private paint(): void {
    const { canvas } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    const [across, down] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    const pen = canvas.getContext('2d') as CanvasRenderingContext2D;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    const style = getComputedStyle(canvas);
    const known: Record<string, string> = {};
    const colour: Palette = (name) => (known[name] ??= style.getPropertyValue(`--${name}`));
    if (width > 0) this.draw({ pen, width, height, colour });
    this.painted.next();
  }
}

/** A surface that shows the part of a taller picture to which it has been scrolled. */
export class ScrollingSurface extends Surface {
  private readonly sheet = box('sheet');
  readonly scroller = Object.assign(box('scroller', this.canvas, this.sheet), {
    tabIndex: 0,
    onscroll: this.invalidate,
  });

  get scrolls(): boolean {
    return this.sheet.offsetHeight > 0;
  }

  /** Of the whole picture. */
  setHeight(height: number): void {
    this.sheet.style.height = `${Math.max(0, height - this.canvas.clientHeight)}px`;
  }
}
