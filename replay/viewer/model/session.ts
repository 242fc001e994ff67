import { AllocatorError, type AllocatorEvent } from '../../../src/index.js';
import { diffInventories, inventoryOf } from '../../analysis/diff.js';
import { evidenceOf } from '../../analysis/evidence.js';
import { explainTrace } from '../../analysis/explain/explain.js';
import type { Explanation } from '../../analysis/explain/explanation.js';
import { findLeaks, type LeakReport } from '../../analysis/leaks/leaks.js';
import { Summarizer, summarizeTrace, type TraceSummary } from '../../analysis/summary.js';
import { type Walk, walkTrace } from '../../analysis/walk.js';
import { openBytes } from '../../import/open.js';
import type { ByteSource, Trace } from '../../trace/trace.js';
import type {
  AllocationDetails,
  Colouring,
  Difference,
  EventLine,
  Filter,
  GroupOrder,
  LandmarkKind,
  Life,
  LiveTable,
  MomentView,
  Overview,
  Stretch,
} from '../protocol.js';
import { History } from './history.js';
import { birthOf, lifeOf, lineOf, scan } from './life.js';
import { displayNameOf, matcherOf, Names } from './names.js';
import { Snapshot } from './snapshot.js';

const eventsEitherSide = 7;
const changeLimit = 200;

/** All that the page can ask of a worker. Each question but the two analyses needs `open` first. */
export class Session {
  private history!: History;
  private readonly names = new Names();
  private at = 0;
  private lifeWanted = 0;

  constructor(
    private readonly sourceOf: (file: Blob) => ByteSource,
    private readonly onProgress: (fraction: number) => void,
  ) {}

  /** Reads the whole file once. Where an event is bad, all before it is still shown. */
  open(file: Blob): Overview {
    const trace = openBytes(this.sourceOf(file));
    const summary = this.read(trace);
    const { log, landmarks } = this.history;
    log.seal();
    const { frame, failure, mark, pass } = landmarks.events;
    const heaps = summary.heaps.filter((heap) => heap.peakDeviceBytes > 0).map(({ heap }) => heap);
    return {
      header: trace.header,
      summary,
      events: log.length,
      counts: { frame: frame.length, failure: failure.length, mark: mark.length, pass: pass.length },
      heaps: heaps.length > 0 ? heaps : [0],
      landmarks: landmarks.listed,
    };
  }

  stretch(from: number, to: number, pixels: number): Stretch {
    const { log, landmarks } = this.history;
    const end = Math.min(to, log.length);
    return { ...this.history.buckets(from, end, pixels * 2), landmarks: landmarks.visible(from, end, pixels) };
  }

  moment(at: number, colouring: Colouring, filter: Filter): MomentView {
    this.at = at;
    return new Snapshot(this.history, this.names, at).moment(colouring, filter);
  }

  table(at: number, filter: Filter, order: GroupOrder, reversed: boolean): LiveTable {
    return new Snapshot(this.history, this.names, at).table(filter, order, reversed);
  }

  /** At the moment that was last drawn. */
  labels(ids: readonly number[]): (string | undefined)[] {
    const ledger = this.history.seek(this.at);
    return ids.map((id) => ledger.allocation(id)).map((view) => view && displayNameOf(view));
  }

  step(kind: LandmarkKind, at: number, steps: number): number | undefined {
    return this.history.landmarks.step(kind, at, steps);
  }

  eventsAround(at: number): EventLine[] {
    const reader = this.history.log.readerAfter(Math.max(0, at - eventsEitherSide - 1));
    const lines: EventLine[] = [];
    for (let event = reader.next(); event && lines.length <= 2 * eventsEitherSide; event = reader.next()) {
      lines.push(lineOf(this.history, event, reader.at));
    }
    return lines;
  }

  allocation(id: number, at: number): AllocationDetails {
    const view = this.history.seek(at).allocation(id);
    const birth = birthOf(this.history, id);
    const { request } = birth;
    const asked = request && {
      ...request,
      name: request.name,
      resourceUsage: (request.buffer ?? request.image)?.usage ?? 0,
    };
    const known = view ?? asked;
    return { id, view, label: known && displayNameOf(known), ...birth };
  }

  /** Undefined if there never was such an allocation. A later call cuts this one short. */
  async life(id: number): Promise<Life | undefined> {
    this.lifeWanted = id;
    const { born } = birthOf(this.history, id);
    if (born === undefined && !this.history.copyAt(0).ledger.allocation(id)) return undefined;
    return lifeOf(this.history, id, born ?? 1, () => this.lifeWanted === id);
  }

  /** The first event after `at`, or else from the start, that makes or names an allocation that the search finds. */
  async findMade(search: string, at: number): Promise<EventLine | undefined> {
    const matches = matcherOf(search);
    let found: EventLine | undefined;
    const visit = (event: AllocatorEvent, number: number): boolean => {
      if ((event.type !== 'allocated' && event.type !== 'named') || !matches(event.allocation, event.name ?? ''))
        return false;
      found = lineOf(this.history, event, number);
      return true;
    };
    await scan(this.history, at, visit);
    if (!found) await scan(this.history, 0, (event, number) => number > at || visit(event, number));
    return found;
  }

  difference(since: number, at: number): Difference {
    const [before, after] = [inventoryOf(this.history.copyAt(since).ledger), inventoryOf(this.history.seek(at))];
    const { byName, ...others } = diffInventories(before, after);
    const changeOf = (key: keyof typeof before.totals): number => after.totals[key] - before.totals[key];
    // The list runs from most grown to most shrunk, so its middle is what matters least.
    const ends = byName.filter((_, index) => index < changeLimit / 2 || index >= byName.length - changeLimit / 2);
    const change = {
      liveAllocations: changeOf('liveAllocations'),
      liveBytes: changeOf('liveBytes'),
      deviceBytes: changeOf('deviceBytes'),
    };
    return { ...others, byName: ends, nameCount: byName.length, change };
  }

  explain(file: Blob, at: number | undefined): Explanation {
    return explainTrace(openBytes(this.sourceOf(file)), { at, onProgress: this.onProgress });
  }

  leaks(file: Blob): LeakReport {
    return findLeaks(openBytes(this.sourceOf(file)), { onProgress: this.onProgress });
  }

  private read(trace: Trace): TraceSummary {
    const summarizer = new Summarizer(trace.header);
    const onStart = (walk: Walk): void => {
      summarizer.onStart(walk);
      this.history = new History(walk, summarizer.meter);
    };
    const onEvent = (event: AllocatorEvent, walk: Walk): void => {
      summarizer.onEvent(event);
      this.history.add(event, walk);
    };
    try {
      walkTrace(trace, { onStart, beforeEvent: summarizer.beforeEvent, onEvent, onProgress: this.onProgress });
      return summarizer.summary();
    } catch (error) {
      const until = this.history?.log.length;
      if (!until || !(error instanceof AllocatorError)) throw error;
      // The summarizer has seen the refused event, so its figures are not those of the events that are shown.
      const ending = { truncated: true, damaged: true, damage: error.message };
      return { ...summarizeTrace(trace, { until }), ...evidenceOf({ ending, events: until }) };
    }
  }
}
