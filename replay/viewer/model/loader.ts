import type { AllocatorEvent } from '../../../src/index.js';
import { Summarizer, summarizeTrace } from '../../analysis/summary.js';
import { type Walk, walkedTrace } from '../../analysis/walk.js';
import { notesOn } from '../../analysis/wording.js';
import type { Trace, TraceEnding, TraceReader } from '../../trace/trace.js';
import { endingOfError, readablePart } from '../damage.js';
import type { Overview } from '../protocol.js';
import type { Stow } from './history/chunk-store.js';
import { History } from './history/history.js';

/** Reads a trace into a history: all at once, or as far as a running program has come. */
export class Loader {
  history!: History;
  private readonly summarizer: Summarizer;
  private readonly reader: TraceReader;
  private ending: TraceEnding | undefined;
  private hasBadEvent = false;

  constructor(
    private readonly trace: Trace,
    onProgress: (fraction: number) => void,
    stow: Stow,
  ) {
    const summarizer = new Summarizer(trace.header);
    const onStart = (walk: Walk): void => {
      summarizer.onStart(walk);
      this.history = new History(trace.header, walk, summarizer.meter, stow);
    };
    const beforeEvent = (event: AllocatorEvent, { ledger }: Walk): void => {
      summarizer.beforeEvent(event);
      this.history.anticipate(event, ledger);
    };
    const onEvent = (event: AllocatorEvent, walk: Walk): void => {
      summarizer.onEvent(event);
      this.history.add(event, walk);
    };
    this.summarizer = summarizer;
    this.reader = walkedTrace(trace, { onStart, beforeEvent, onEvent, onProgress }).read();
  }

  /** The events that the history holds, for an analysis that walks them. */
  get part(): Trace {
    return readablePart(this.trace, { events: this.history.log.length, ending: this.ending ?? { truncated: false } });
  }

  /** Reads on until the history holds `events`, or to the end. Where an event is bad, all before it is kept. */
  read(events = Number.POSITIVE_INFINITY): Overview {
    const { log } = this.history;
    try {
      while (!this.ending && log.length < events) if (!this.reader.next()) this.ending = this.reader.ending;
    } catch (error) {
      if (log.length === 0) throw error;
      this.ending = endingOfError(error);
      this.hasBadEvent = true;
    }
    log.seal();
    return this.overview();
  }

  private overview(): Overview {
    const { ending, trace } = this;
    const { log, landmarks, cohorts } = this.history;
    // The summarizer has seen a bad event, so its figures are not those of the events that are shown.
    const summary = this.hasBadEvent ? summarizeTrace(this.part) : this.summarizer.summary();
    const { frame, failure, mark, pass } = landmarks.events;
    const heaps = summary.heaps.filter((heap) => heap.peakDeviceBytes > 0).map(({ heap }) => heap);
    return {
      header: trace.header,
      summary,
      events: log.length,
      ending,
      notes: notesOn(trace.header, ending),
      hasStacks: cohorts.stacks.length > 1,
      counts: { frame: frame.length, failure: failure.length, mark: mark.length, pass: pass.length },
      heaps: heaps.length > 0 ? heaps : [0],
      landmarks: landmarks.listed,
    };
  }
}
