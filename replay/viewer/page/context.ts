import type { LandmarkKind, MomentView, Overview } from '../protocol.js';
import { coalesced, Remote } from './remote.js';
import { clamp, type EventSpan, type View, ViewStore, zoomed } from './view.js';

/** The timeline zooms in no further than this. */
const leastEvents = 8;

/** One open trace: what all parts of the page share. */
export class PageContext {
  readonly view: ViewStore<View>;
  /** The worker's latest answer. It trails `view.at` while the user scrubs. */
  readonly shown = new ViewStore<{ moment: MomentView | undefined }>({ moment: undefined });
  private readonly closer = new AbortController();
  private analyst: Remote | undefined;
  private steps = Promise.resolve();

  constructor(
    readonly file: Blob,
    readonly remote: Remote,
    readonly overview: Overview,
    view: View,
  ) {
    this.view = new ViewStore(view);
    this.view.watch(
      ['at', 'colour', 'search', 'group', 'since', 'tab'],
      coalesced(async () => {
        const { at, colour, search, group, since, tab } = this.view.value;
        const filter = { search, group: tab === 'live' ? group : undefined, since: tab === 'diff' ? since : undefined };
        this.shown.set({ moment: await remote.call('moment', at, colour, filter) });
      }),
    );
  }

  /** Aborted when another trace takes this one's place. */
  get signal(): AbortSignal {
    return this.closer.signal;
  }

  /** The events that the timeline shows. */
  get window(): EventSpan {
    return this.view.value.zoom ?? { from: 0, to: Math.max(1, this.overview.events) };
  }

  /** Goes to a moment, and brings it into the timeline's view. */
  jump(moment: number, more: Partial<View> = {}): void {
    const { events, summary } = this.overview;
    // A dump's events only build its one moment.
    const at = summary.snapshot ? events : clamp(Math.round(moment), 0, events);
    const { from, to } = this.window;
    if (at < from || at > to) this.zoom(at, 1, at - (from + to) / 2);
    this.view.set({ ...more, at });
  }

  /** Goes so many landmarks on, or back. With no more that way, frames go to the end and the others go round. */
  step(kind: LandmarkKind, steps: number, more: Partial<View> = {}): void {
    // Each starts where the last one landed, however fast the keys come.
    this.steps = this.steps.then(async () => {
      const [near, far] = steps > 0 ? [0, this.overview.events + 1] : [this.overview.events + 1, 0];
      const found = await this.remote.call('step', kind, this.view.value.at, steps);
      const at = found ?? (kind === 'frame' ? far : await this.remote.call('step', kind, near, steps));
      if (at !== undefined) this.jump(at, more);
    });
  }

  zoom(pivot: number, factor: number, shift = 0): void {
    this.view.set({ zoom: zoomed(this.window, this.overview.events, leastEvents, pivot, factor, shift) });
  }

  /** A second worker, for an analysis that reads the whole file. It ends the one before, finished or not. */
  newAnalyst(onProgress: (fraction: number) => void): Remote {
    this.analyst?.close();
    this.analyst = new Remote();
    this.analyst.onProgress = onProgress;
    return this.analyst;
  }

  close(): void {
    this.closer.abort();
    this.remote.close();
    this.analyst?.close();
  }
}
