import { combineLatest, distinctUntilChanged, filter, map, merge } from 'rxjs';
import { formatBytes } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { formatFrame } from '../../../trace/stack.js';
import type { Flame, FlameBox, FlameMeasure } from '../../protocol.js';
import { checkbox, choices } from '../kit/controls.js';
import { box, type Child, fill, longestInTooltip, span, wholeName } from '../kit/dom.js';
import { formatShare } from '../kit/format.js';
import { followPointer, type Point } from '../kit/pointer.js';
import { latestMap } from '../kit/streams.js';
import { type Brush, ScrollingSurface, write } from '../kit/surface.js';
import { filterKeys, type PageContext } from '../state/context.js';
import { FlameCursor } from './flame-cursor.js';
import { boxAt, flameHeight, rowHeight } from './flame-layout.js';
import { drawFlame, signedBytes } from './flame-picture.js';

/** Live bytes by call stack, or what grew or shrank between two moments. */
export class FlameGraph {
  readonly element: HTMLElement;
  private readonly surface: ScrollingSurface;
  private readonly cursor: FlameCursor;
  private flame: Flame | undefined;
  private shownAt = 0;
  /** What the picture was last scrolled for. */
  private scrolledFor: string | undefined;

  constructor(private readonly context: PageContext) {
    this.surface = new ScrollingSurface('Flame graph of who holds the memory', context.closed, (brush) =>
      this.draw(brush),
    );
    this.element = box('flame', this.controls(), this.surface.scroller);
    const pointAt = followPointer(this.surface, {
      describe: (point) => this.describe(this.cursor.box ?? this.boxAt(point)),
      click: (point) => this.choose(this.boxAt(point)),
    });
    this.cursor = new FlameCursor(this.surface, pointAt, (found) => this.choose(found));
    const gainsStacks = context.overviews.pipe(distinctUntilChanged((old, now) => old.hasStacks === now.hasStacks));
    merge(context.when('at', 'since', 'measure', 'pane', ...filterKeys), gainsStacks)
      .pipe(
        filter(() => context.view.pane !== 'map'),
        latestMap(() => this.load()),
      )
      .subscribe(this.surface.invalidate);
  }

  private async load(): Promise<void> {
    const { context } = this;
    const { at, measure } = context.view;
    const { filter: narrowed, flameShape } = context;
    if (measure !== 'live') await context.setBaseline();
    this.flame = await context.remote.call('flame', at, narrowed, flameShape, measure);
    this.shownAt = at;
  }

  private controls(): HTMLElement {
    const { context } = this;
    const { views, other } = context;
    const setMeasure = (measure: FlameMeasure): void =>
      views.set({ measure, since: views.value.since ?? (measure === 'live' ? undefined : 0) });
    const measures = choices<FlameMeasure>(
      {
        live: ['Live', 'What is held at this moment'],
        grew: ['Grew', 'What grew between the two moments of the diff'],
        shrank: ['Shrank', 'What shrank between them'],
      },
      context.valuesOf('measure'),
      setMeasure,
    );
    measures.hidden = !context.capabilities.history && !other;
    // The keys of the boxes follow from the shape, so the chosen one does not outlive it.
    const options = [
      checkbox(['Innermost first', 'Start from the calls that allocate'], context.valuesOf('inverted'), (inverted) =>
        views.set({ inverted, box: undefined }),
      ),
      checkbox(
        ['All frames', 'With those of drivers, runtimes and libraries'],
        context.valuesOf('libraries'),
        (libraries) => views.set({ libraries, box: undefined }),
      ),
    ];
    const caption = span('status muted');
    combineLatest([context.when('measure', 'since'), context.overviews])
      .pipe(map(() => this.caption()))
      .subscribe((text) => {
        fill(caption, text);
        for (const option of options) option.hidden = context.flameShape.frames === 'none';
      });
    return box('strip', measures, caption, ...options);
  }

  private caption(): string {
    const { view, other, flameShape, overview } = this.context;
    const span = view.measure !== 'live' && (other ? 'from A to B' : `since event ${formatCount(view.since ?? 0)}`);
    const lacking = overview.hasStacks ? 'the other trace' : 'the trace';
    const by = flameShape.frames === 'none' ? `by kind and name, as ${lacking} has no call stacks` : 'by call stack';
    return span ? `${span}, ${by}` : by;
  }

  private draw(brush: Brush): void {
    const { flame, surface } = this;
    if (!flame) return;
    const { view } = this.context;
    this.element.dataset.at = String(this.shownAt);
    surface.setHeight(flameHeight(flame));
    if (flame.boxes[0].bytes === 0) {
      this.scrolledFor = undefined;
      this.cursor.draw(brush, undefined);
      const nothing = { live: 'Nothing is live', grew: 'Nothing grew', shrank: 'Nothing shrank' }[flame.measure];
      const among = view.search !== '' || view.holder !== undefined ? ' among those that are searched for' : '';
      return void write(brush, `${nothing}${among}.`, brush.width / 2, 40, { align: 'center' });
    }
    this.scrollToFork(flame);
    drawFlame(brush, flame, Math.round(surface.scroller.scrollTop), view.box);
    this.cursor.draw(brush, flame);
  }

  /** Deep stacks begin alike, and a screen of frames that all hold everything tells nothing. */
  private scrollToFork({ boxes }: Flame): void {
    const { scroller, canvas } = this.surface;
    const trunk = boxes.filter(({ width }) => width > 0.999);
    const wanted = JSON.stringify([
      this.context.filter,
      this.context.flameShape,
      trunk.some(({ key }) => key === this.context.view.box),
    ]);
    if (wanted === this.scrolledFor) return;
    this.scrolledFor = wanted;
    const fork = trunk.length * rowHeight;
    if (fork < scroller.scrollTop + rowHeight || fork > scroller.scrollTop + canvas.clientHeight * 0.7) {
      scroller.scrollTop = fork - 3 * rowHeight;
    }
  }

  private boxAt({ x, y }: Point): FlameBox | undefined {
    const { flame, surface } = this;
    return flame?.boxes[0].bytes
      ? boxAt(flame, surface.canvas.clientWidth, x, y + surface.scroller.scrollTop)
      : undefined;
  }

  private choose(found: FlameBox | undefined): void {
    const { views, view } = this.context;
    if (!found) return;
    const key = found.key === view.box ? undefined : found.key;
    views.jump({ box: key, group: undefined, tab: view.tab === 'diff' || key === undefined ? view.tab : 'live' });
  }

  private describe(found: FlameBox | undefined): Child[] {
    const { flame } = this;
    this.surface.canvas.style.cursor = found ? 'pointer' : '';
    if (!found || !flame) return [];
    const { label, frame, bytes, count, beforeBytes, afterBytes } = found;
    const whole = frame && formatFrame(frame);
    const share = formatShare(bytes / flame.boxes[0].bytes);
    const isLive = flame.measure === 'live';
    return [
      frame ? label : wholeName(label),
      whole !== label &&
        whole &&
        span('faint', whole.length > longestInTooltip ? `…${whole.slice(-longestInTooltip)}` : whole),
      isLive
        ? `${formatBytes(bytes)} in ${counted(count, this.context.capabilities.words.allocation)}, ${share} of all`
        : `${signedBytes(found, flame)}, ${share} of all that ${flame.measure}`,
      !isLive && `In all, ${formatBytes(beforeBytes)} before and ${formatBytes(afterBytes)} after`,
    ];
  }
}
