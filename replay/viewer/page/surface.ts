import { element } from './dom.js';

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
  let shown = text.slice(0, 400);
  for (let length = shown.length; length > 0 && pen.measureText(shown).width > room; ) {
    length = Math.min(length - 1, Math.floor((length * room) / pen.measureText(shown).width));
    shown = length > 1 ? `${text.slice(0, length)}…` : '';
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

/** A canvas that keeps itself sharp, and is drawn again when its size or the theme changes. */
export class Surface {
  readonly canvas: HTMLCanvasElement;
  private pending = false;

  constructor(
    label: string,
    signal: AbortSignal,
    private readonly draw: (brush: Brush) => void,
  ) {
    this.canvas = element('canvas', { role: 'img', ariaLabel: label });
    const sizes = new ResizeObserver(this.invalidate);
    const themes = new MutationObserver(this.invalidate);
    sizes.observe(this.canvas);
    themes.observe(document.documentElement, { attributeFilter: ['data-theme'] });
    signal.addEventListener('abort', () => {
      sizes.disconnect();
      themes.disconnect();
    });
  }

  readonly invalidate = (): void => {
    if (this.pending) return;
    this.pending = true;
    requestAnimationFrame(() => {
      this.pending = false;
      this.paint();
    });
  };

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
  }
}
