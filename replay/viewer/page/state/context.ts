import {
  BehaviorSubject,
  bufferCount,
  concatMap,
  debounceTime,
  distinctUntilChanged,
  filter,
  map,
  merge,
  type Observable,
  ReplaySubject,
  Subject,
  skip,
  takeUntil,
} from 'rxjs';
import { revoke } from '../../../../src/internal.js';
import { capabilitiesOf, type TraceCapabilities } from '../../../trace/capabilities.js';
import type { Filter, FlameShape, LandmarkKind, MomentView, Overview } from '../../protocol.js';
import { type AxisSpan, clamp, zoomed } from '../kit/spans.js';
import { latestMap } from '../kit/streams.js';
import type { OpenTrace } from './open-trace.js';
import type { Remote } from './remote.js';
import type { View, Views } from './view.js';

/** The timeline zooms in no further than this. */
const leastEvents = 8;
/** Slow questions wait until scrubbing has paused for this long. */
const settleMilliseconds = 100;

/** The picture, and a tooltip that waits for its label, may still be of the moment before. */
const momentsKept = 3;

/** The parts of a view that `filter` is made from. */
export const filterKeys = ['search', 'holder', 'box', 'inverted', 'libraries'] as const;

/** The trace that is shown: what all parts of the workspace share. */
export class PageContext {
  readonly closed = new ReplaySubject<void>(1);
  readonly capabilities: TraceCapabilities;
  readonly remote: Remote;
  /** Emits now, and whenever a running program has done more. */
  readonly overviews: Observable<Overview>;
  /** The worker's answers. They trail the view's moment while the user scrubs. */
  readonly moments: Observable<MomentView>;
  private readonly shown = new BehaviorSubject<MomentView | undefined>(undefined);
  private readonly steps = new Subject<() => Promise<void>>();
  private readonly restarts: Observable<unknown>;
  private baseline: { readonly key: string; readonly isSet: Promise<void> } | undefined;

  /** `other` is the trace that it is compared with. */
  constructor(
    readonly trace: OpenTrace,
    readonly other: OpenTrace | undefined,
    readonly views: Views,
  ) {
    this.remote = trace.remote;
    this.capabilities = capabilitiesOf(trace.overview.header);
    this.overviews = trace.overviews.pipe(takeUntil(this.closed));
    this.restarts = this.overviews.pipe(
      map(() => trace.run),
      distinctUntilChanged(),
      skip(1),
    );
    this.moments = this.shown.pipe(
      filter((moment) => moment !== undefined),
      takeUntil(this.closed),
    );
    // Each starts where the last one landed, however fast the keys come.
    this.steps.pipe(concatMap((step) => step().catch(reportError))).subscribe();
    this.when('at', 'colour', 'group', 'since', 'tab', 'plot', ...filterKeys)
      .pipe(latestMap(() => this.askMoment()))
      .subscribe((moment) => this.shown.next(moment));
    // The page makes so little garbage of its own that megabytes of old columns would wait long for a collection.
    this.moments.pipe(bufferCount(momentsKept, 1)).subscribe(([{ ids, offsets, sizes }]) => {
      for (const { buffer } of [ids, offsets, sizes]) revoke(new Uint8Array(buffer));
    });
  }

  get view(): View {
    return this.views.value;
  }

  get overview(): Overview {
    return this.trace.overview;
  }

  get moment(): MomentView | undefined {
    return this.shown.value;
  }

  /** The events that the timeline shows. */
  get window(): AxisSpan {
    return this.view.zoom ?? { from: 0, to: Math.max(1, this.overview.events) };
  }

  get flameShape(): FlameShape {
    const { view, other } = this;
    const hasStacks = this.overview.hasStacks && other?.overview.hasStacks !== false;
    return { frames: hasStacks ? (view.libraries ? 'all' : 'own') : 'none', inverted: view.inverted, byLine: !other };
  }

  /** What the user has narrowed the page down to. */
  get filter(): Filter {
    const { search, holder, box } = this.view;
    return { search, holder, box: box === undefined ? undefined : { key: box, shape: this.flameShape } };
  }

  /** Emits now, and whenever one of these changes or the trace begins anew. */
  when(...keys: (keyof View)[]): Observable<View> {
    return merge(this.views.when(...keys), this.restarts.pipe(map(() => this.view))).pipe(takeUntil(this.closed));
  }

  /** The values that one part of the view takes. */
  valuesOf<K extends keyof View>(key: K): Observable<View[K]> {
    return this.when(key).pipe(map((view) => view[key]));
  }

  /** `when`, with the moment as one more key, whose changes count only once they have paused. */
  whenSettled(...keys: (keyof View)[]): Observable<View> {
    const paused = this.when('at').pipe(skip(1), debounceTime(settleMilliseconds));
    return merge(this.when(...keys), paused).pipe(map(() => this.view));
  }

  /** Goes to a moment so that Back returns, and brings it into the timeline's view. */
  jump(moment: number, more: Partial<View> = {}): void {
    this.views.jump({ ...this.goingTo(moment), ...more });
  }

  /** The same for a small step, which Back passes over. */
  move(moment: number): void {
    this.views.set(this.goingTo(moment));
  }

  /** To the end, and along with it if the program is running. */
  jumpToEnd(): void {
    this.jump(this.overview.events, { follow: this.trace.canFollow });
  }

  /** Goes so many landmarks on, or back. With no more that way, frames go to the end and the others go round. */
  step(kind: LandmarkKind, steps: number, more: Partial<View> = {}): Promise<void> {
    const find = (at: number) => this.remote.call('step', kind, at, steps);
    return new Promise((resolve) => {
      this.steps.next(async () => {
        const [near, far] = steps > 0 ? [0, this.overview.events + 1] : [this.overview.events + 1, 0];
        const at = (await find(this.view.at)) ?? (kind === 'frame' ? far : await find(near));
        if (kind === 'frame') this.move(at as number);
        else if (at !== undefined) this.jump(at, more);
        resolve();
      });
    });
  }

  zoom(pivot: number, factor: number, shift = 0): void {
    this.views.set({ zoom: zoomed(this.window, this.overview.events, leastEvents, pivot, factor, shift) });
  }

  /** Gives the worker the other moment of the comparison, unless it has it. */
  setBaseline(): Promise<void> {
    const { since = 0, side } = this.view;
    const { filter: narrowed, other, remote } = this;
    const key = JSON.stringify([since, narrowed, this.trace.run, other?.run]);
    if (this.baseline?.key !== key) {
      const asked = (other?.remote ?? remote).call('stock', since, narrowed);
      const isSet = asked.then((stock) => remote.call('compareWith', { stock, isAfter: !!other && side === 'a' }));
      this.baseline = { key, isSet };
    }
    return this.baseline.isSet;
  }

  close(): void {
    this.closed.next();
  }

  private goingTo(moment: number): Pick<View, 'at' | 'zoom'> {
    const { events } = this.overview;
    // A dump's events only build its one moment.
    const at = this.capabilities.history ? clamp(Math.round(moment), 0, events) : events;
    const { from, to } = this.window;
    const isInSight = at >= from && at <= to;
    return {
      at,
      zoom: isInSight ? this.view.zoom : zoomed(this.window, events, leastEvents, at, 1, at - (from + to) / 2),
    };
  }

  private askMoment(): Promise<MomentView> {
    const { at, colour, group, since, tab, plot } = this.view;
    const more = {
      group: tab === 'live' ? group : undefined,
      since: tab === 'diff' && !this.other ? since : undefined,
    };
    return this.remote.call('moment', at, colour, { ...this.filter, ...more }, plot === 'holders');
  }
}
