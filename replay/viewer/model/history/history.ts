import type { AllocatorEvent, EventOf } from '../../../../src/index.js';
import type { Ledger } from '../../../../src/internal.js';
import { liveAllocations } from '../../../analysis/census.js';
import { isLive, Meter } from '../../../analysis/meter.js';
import type { Walk } from '../../../analysis/walk.js';
import { capabilitiesOf, type TraceCapabilities } from '../../../trace/capabilities.js';
import type { TraceHeader } from '../../../trace/trace.js';
import type { Buckets } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { Labels } from '../labels.js';
import { describedBy, Names } from '../names.js';
import { ChunkStore, type Stow } from './chunk-store.js';
import { CohortSeries } from './cohort-series.js';
import { Cohorts } from './cohorts.js';
import { EventLog, type LogReader, pageEvents } from './event-log.js';
import { Landmarks } from './landmarks.js';
import { Series } from './series.js';
import { releaseState, States } from './states.js';

const overviewBuckets = 32768;
/** A view that spans fewer of the overview's buckets, or samples, than this is replayed to show more. */
const [fewestBuckets, fewestSamples] = [512, 64];

/** A trace in memory, where any moment is near at hand. One walk fills it, at a cost for each event that never grows. */
export class History {
  readonly capabilities: TraceCapabilities;
  readonly log: EventLog;
  readonly names: Names;
  readonly cohorts: Cohorts;
  readonly labels: Labels;
  readonly landmarks: Landmarks;
  readonly states: States;
  readonly cohortSeries: CohortSeries;
  private readonly series: Series;
  /** The next allocation id at the start of each page of the log. */
  private readonly firstIds: number[] = [];

  constructor(header: TraceHeader, { ledger, reader }: Walk, meter: Meter, stow: Stow) {
    this.log = new EventLog(new ChunkStore(stow));
    this.capabilities = capabilitiesOf(header);
    this.names = new Names(this.capabilities.api);
    this.cohorts = new Cohorts(this.names);
    this.labels = new Labels(this.names, this.cohorts);
    for (const view of liveAllocations(ledger).sort((first, second) => first.id - second.id)) {
      this.cohorts.assign(view.id, this.cohorts.numberOf(reader.startStacks?.get(view.id)), view);
    }
    this.landmarks = new Landmarks(ledger.frame, this.capabilities);
    this.states = new States(this.log, ledger, stow);
    this.series = new Series(ledger, meter, 0, overviewBuckets);
    this.cohortSeries = new CohortSeries(ledger, meter, this.cohorts, 0);
    this.firstIds.push(ledger.nextAllocation);
  }

  /** Takes the event that the walk is about to apply. */
  anticipate(event: AllocatorEvent, ledger: Ledger): void {
    if (event.type !== 'move-planned' && event.type !== 'move-ended') return;
    const from = ledger.allocation(event.allocation);
    const to = event.type === 'move-planned' ? event : ledger.allocation(event.target);
    if (!from || !to) return;
    this.log.addRoute({ fromBlock: from.block, fromOffset: from.offset, toBlock: to.block, toOffset: to.offset });
  }

  /** Takes the next event, which the walk has applied. */
  add(event: AllocatorEvent, { ledger, reader, events }: Walk): void {
    const { type } = event;
    const stack = this.cohorts.numberOf(reader.stack);
    // An allocation's stack is its cohort's, and would be a quarter of the log.
    this.log.add(event, reader.time, reader.position, type === 'allocated' ? 0 : stack);
    if (type === 'allocated') this.cohorts.assign(event.allocation, stack, describedBy(event));
    else if (type === 'named') this.rename(event, ledger);
    else if (type !== 'freed') this.landmarks.add(event, events);
    this.series.add(type === 'budget-read');
    this.cohortSeries.add(event);
    if (events % pageEvents !== 0) return;
    this.firstIds.push(ledger.nextAllocation);
    this.states.offer(ledger);
  }

  /** Each heap's bytes from the moment `from` to `to`, in about `limit` buckets at most. */
  buckets(from: number, to: number, limit: number): Buckets {
    const { series } = this;
    if (series.bucketEvents === 1 || to - from >= series.bucketEvents * fewestBuckets) {
      return series.slice(from, to, limit);
    }
    const create = (ledger: Ledger, meter: Meter) => new Series(ledger, meter, from, 4096);
    const detail = this.replay(from, to, create, (made, event) => made.add(event.type === 'budget-read'));
    return detail.slice(from, to, limit);
  }

  /** The cohorts' bytes, in enough detail for the moments `from` to `to`. */
  cohortSeriesFor(from: number, to: number): CohortSeries {
    const { cohortSeries, cohorts } = this;
    if (cohortSeries.interval === 1 || to - from >= cohortSeries.interval * fewestSamples) return cohortSeries;
    const create = (ledger: Ledger, meter: Meter) => new CohortSeries(ledger, meter, cohorts, from);
    return this.replay(from, to, create, (made, event) => made.add(event));
  }

  /** Ids count up, so this tells the allocations made within the first `at` events from the later ones. */
  firstIdAfter(at: number): number {
    const end = Math.min(at, this.log.length);
    const page = Math.floor(end / pageEvents);
    let next = this.firstIds[page];
    for (const reader = this.log.readerAfter(page * pageEvents); reader.at < end; ) {
      const event = reader.next();
      if (event?.type === 'allocated') next = event.allocation + 1;
    }
    return next;
  }

  /** A reader that has yet to give the event that made this allocation, or is at the start if it is older. */
  readerBefore(allocation: number): LogReader {
    return this.log.readerAfter(Math.max(0, countUpTo(this.firstIds, allocation) - 1) * pageEvents);
  }

  private rename({ allocation }: EventOf<'named'>, ledger: Ledger): void {
    const { cohorts, cohortSeries } = this;
    const view = ledger.allocation(allocation);
    if (!view || !isLive(view)) return;
    cohortSeries.change(cohorts.indexOf(allocation), -view.size);
    cohorts.assign(allocation, cohorts.stackNumberOf(allocation), view);
    cohortSeries.change(cohorts.indexOf(allocation), view.size);
  }

  private replay<T>(
    from: number,
    to: number,
    create: (ledger: Ledger, meter: Meter) => T,
    add: (made: T, event: AllocatorEvent) => void,
  ): T {
    const { ledger, reader } = this.states.copyAt(from);
    const meter = new Meter(ledger);
    const made = create(ledger, meter);
    while (reader.at < to) {
      const event = reader.next() as AllocatorEvent;
      meter.anticipate(event);
      ledger.apply(event);
      add(made, event);
    }
    releaseState(ledger);
    return made;
  }
}
