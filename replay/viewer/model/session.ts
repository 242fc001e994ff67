import { Member } from '../../analysis/census.js';
import { type Change, diffInventories } from '../../analysis/diff/diff.js';
import { explainTrace } from '../../analysis/explain/explain.js';
import type { Explanation } from '../../analysis/explain/explanation.js';
import { findLeaks, type LeakReport } from '../../analysis/leaks/leaks.js';
import { findMoment, type Moment } from '../../analysis/moment.js';
import { openBytes } from '../../import/open.js';
import { readBinaryTrace } from '../../trace/binary/binary-reader.js';
import type { ByteSource } from '../../trace/trace.js';
import { type ReadableExtent, readablePart } from '../damage.js';
import type {
  AllocationDetails,
  Baseline,
  Colouring,
  Difference,
  EventLine,
  FeedStatus,
  Filter,
  Flame,
  FlameMeasure,
  FlameShape,
  GroupOrder,
  LandmarkKind,
  Life,
  LiveTable,
  MomentView,
  Overview,
  Stock,
  TimelineStretch,
} from '../protocol.js';
import { CallPaths } from './call-paths.js';
import { flameOf } from './flame.js';
import { GrowingSource } from './growing-source.js';
import { stowInMemory } from './history/chunk-store.js';
import type { History } from './history/history.js';
import { releaseState } from './history/states.js';
import { HolderChart } from './holders.js';
import { birthOf, findMade, lifeOf, lineOf } from './life.js';
import { Loader } from './loader.js';
import { describedBy } from './names.js';
import { Snapshot, type Surroundings } from './snapshot.js';

const eventsEitherSide = 7;
const changeLimit = 200;

/** A list of changes runs from most grown to most shrunk, so its middle is what matters least. */
function endsOf(changes: readonly Change[]): Change[] {
  return changes.filter((_, index) => index < changeLimit / 2 || index >= changes.length - changeLimit / 2);
}

/** All that the page can ask of a worker. Each question but the two analyses needs `open` or `extend` first. */
export class Session {
  private loader!: Loader;
  private feed: { readonly run: number; readonly source: GrowingSource } | undefined;
  private baseline: Baseline | undefined;
  private lifeWanted = 0;
  /** Each is worked out when it is first needed. */
  private known: { snapshot?: Snapshot; holders?: HolderChart; paths?: CallPaths } = {};

  constructor(
    private readonly sourceOf: (file: Blob) => ByteSource,
    private readonly onProgress: (fraction: number) => void,
    private readonly stow = stowInMemory,
  ) {}

  /** Reads a whole file. */
  open(file: Blob): Overview {
    this.loader = new Loader(openBytes(this.sourceOf(file)), this.onProgress, this.stow);
    return this.loader.read();
  }

  /** Reads the next piece of a running program's trace, or the first of a new run. */
  extend(piece: Blob, { run, events, ended }: FeedStatus): Overview {
    const source = this.feed?.run === run ? this.feed.source : new GrowingSource(this.sourceOf);
    source.add(piece);
    if (source !== this.feed?.source) {
      this.loader = new Loader(readBinaryTrace(source), this.onProgress, this.stow);
      this.feed = { run, source };
      this.known = {};
    }
    this.known.holders = undefined;
    return this.loader.read(ended ? undefined : events);
  }

  stretch(from: number, to: number, pixels: number, byHolder: boolean): TimelineStretch {
    const [start, end] = [this.within(from), this.within(to)];
    return {
      ...this.history.buckets(start, end, pixels * 2),
      landmarks: this.history.landmarks.visible(start, end, pixels),
      layers: byHolder ? this.surroundings.holders().layers(start, end) : undefined,
    };
  }

  moment(at: number, colouring: Colouring, filter: Filter, byHolder = false): MomentView {
    return this.snapshotAt(at).moment(colouring, filter, byHolder);
  }

  table(at: number, filter: Filter, order: GroupOrder, reversed: boolean): LiveTable {
    return this.snapshotAt(at).table(filter, order, reversed);
  }

  /** At the moment that was last asked about. */
  labels(ids: readonly number[]): (string | undefined)[] {
    const views = ids.map((id) => this.known.snapshot?.ledger.allocation(id));
    return views.map((view) => view && this.history.labels.of(view.id, view));
  }

  step(kind: LandmarkKind, at: number, steps: number): number | undefined {
    return this.history.landmarks.step(kind, at, steps);
  }

  /** The moment that a command's `--at` would take this for. Only what is not known already costs a walk. */
  find(moment: Moment): number {
    const { landmarks } = this.history;
    const [, kind, value] = /^(frame|mark):(.+)$/s.exec(String(moment)) ?? [];
    const mark = landmarks.listed.find((landmark) => landmark.kind === kind && landmark.label === value);
    const known = kind === 'frame' ? landmarks.startOfFrame(Number(value)) : mark?.event;
    return this.within(known ?? findMoment(this.loader.part, moment));
  }

  eventsAround(at: number): EventLine[] {
    const reader = this.history.log.readerAfter(Math.max(0, at - eventsEitherSide - 1));
    const lines: EventLine[] = [];
    for (let event = reader.next(); event && lines.length <= 2 * eventsEitherSide; event = reader.next()) {
      lines.push(lineOf(this.history, event, reader));
    }
    return lines;
  }

  allocation(id: number, at: number): AllocationDetails {
    const { history } = this;
    const snapshot = this.snapshotAt(at);
    const view = snapshot.ledger.allocation(id);
    const { request, born, targetOf = view?.targetOf } = birthOf(history, id);
    const cohort = history.cohorts.indexOf(id) > 0 ? history.cohorts.list[history.cohorts.indexOf(id)] : undefined;
    const known = view ?? (request && describedBy(request)) ?? cohort;
    const label = known && history.labels.of(id, known);
    const stack = cohort && history.cohorts.stacks[cohort.stackNumber];
    return { id, label, view, target: snapshot.targetFor(id), targetOf, request, born, stack };
  }

  /** Undefined if there never was such an allocation. A later call cuts this one short. */
  life(id: number): Promise<Life | undefined> {
    this.lifeWanted = id;
    return lifeOf(this.history, id, () => this.lifeWanted === id);
  }

  findMade(search: string, at: number): Promise<EventLine | undefined> {
    return findMade(this.history, search, at);
  }

  /** A moment to compare with, in this worker or another. */
  stock(at: number, filter: Filter): Stock {
    const { ledger } = this.history.states.copyAt(this.within(at));
    const snapshot = new Snapshot(this.surroundings, ledger, at);
    const stock = { inventory: snapshot.inventory(filter), holdings: snapshot.holdings(filter) };
    releaseState(ledger);
    return stock;
  }

  /** Sets the other moment of `difference`, and of the flame graph of what grew. */
  compareWith(baseline: Baseline): void {
    // What crosses from another worker has lost its class.
    for (const { first } of baseline.stock.inventory.byStack.values()) Object.setPrototypeOf(first, Member.prototype);
    this.baseline = baseline;
  }

  difference(at: number, filter: Filter): Difference {
    const { before, after } = this.sides(this.snapshotAt(at).inventory(filter), 'inventory');
    const changes = diffInventories(before, after);
    const [byName, bySite] = [endsOf(changes.byName), endsOf(changes.bySite)];
    const leftOut = changes.byName.length + changes.bySite.length - byName.length - bySite.length;
    return { ...changes, byName, bySite, leftOut, before: before.totals, after: after.totals };
  }

  flame(at: number, filter: Filter, shape: FlameShape, measure: FlameMeasure): Flame {
    const holdings = this.snapshotAt(at).holdings(filter);
    const sides = measure === 'live' ? { before: [], after: holdings } : this.sides(holdings, 'holdings');
    return flameOf(this.surroundings.paths(shape), sides, measure, filter.box?.key);
  }

  explain(file: Blob, extent: ReadableExtent, at: Moment | undefined): Explanation {
    return explainTrace(readablePart(openBytes(this.sourceOf(file)), extent), { at, onProgress: this.onProgress });
  }

  leaks(file: Blob, extent: ReadableExtent): LeakReport {
    return findLeaks(readablePart(openBytes(this.sourceOf(file)), extent), { onProgress: this.onProgress });
  }

  private get history(): History {
    return this.loader.history;
  }

  private get surroundings(): Surroundings {
    const { history, known } = this;
    const holders = (): HolderChart => (known.holders ??= new HolderChart(history));
    const paths = (shape: FlameShape): CallPaths => {
      if (JSON.stringify(known.paths?.shape) !== JSON.stringify(shape)) known.paths = new CallPaths(shape);
      return known.paths as CallPaths;
    };
    return { history, holders, paths };
  }

  /** A question may have been asked before the trace began anew. */
  private within(at: number): number {
    return Math.min(at, this.history.log.length);
  }

  private snapshotAt(wanted: number): Snapshot {
    const at = this.within(wanted);
    if (this.known.snapshot?.at !== at) {
      this.known.snapshot?.release();
      this.known.snapshot = new Snapshot(this.surroundings, this.history.states.seek(at), at);
    }
    return this.known.snapshot;
  }

  private sides<K extends keyof Stock>(own: Stock[K], part: K): Record<'before' | 'after', Stock[K]> {
    const other = this.baseline?.stock[part] ?? own;
    return this.baseline?.isAfter ? { before: own, after: other } : { before: other, after: own };
  }
}
