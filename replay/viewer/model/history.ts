import type { AllocatorEvent } from '../../../src/index.js';
import { type Ledger, MiB, revoke } from '../../../src/internal.js';
import { Meter } from '../../analysis/meter.js';
import type { Walk } from '../../analysis/walk.js';
import type { Buckets } from '../protocol.js';
import { countUpTo } from '../sorted.js';
import { EventLog, type LogReader, pageEvents } from './event-log.js';
import { Landmarks } from './landmarks.js';
import { Series } from './series.js';

/** What all copies of the ledger may take together. More would make jumps shorter. */
const copyBytesLimit = 416 * MiB;
const overviewBuckets = 32768;
/** A view that spans fewer of the overview's buckets than this is replayed, to show each event. */
const coarsestView = 512;

/** A ledger, and the reader that carries on from it. */
export interface ReplayCursor {
  readonly ledger: Ledger;
  readonly reader: LogReader;
}

/** Applies events until the cursor has had `at` of them. */
function advance({ ledger, reader }: ReplayCursor, at: number): void {
  while (reader.at < at) ledger.apply(reader.next() as AllocatorEvent);
}

/** Scrubbing drops a ledger at each step, and hundreds of megabytes of them would wait for the collector. */
function release(ledger: Ledger): void {
  try {
    revoke(new Uint8Array(ledger.hostBuffer));
  } catch {
    // It has grown into WebAssembly memory, which only the collector can free.
  }
}

/** A trace in memory, where any moment is a copy of the ledger and a short replay away. One walk fills it. */
export class History {
  readonly log = new EventLog();
  readonly landmarks: Landmarks;
  /** The call sites of what was live before the first event. */
  readonly startSites: ReadonlyMap<number, string> | undefined;
  private readonly overview: Series;
  private readonly copies: Ledger[] = [];
  private readonly copiedAt: number[] = [];
  private copyBytes = 0;
  /** The next allocation id at the start of each page of the log. */
  private readonly firstIds: number[] = [];
  private cursor: ReplayCursor | undefined;

  constructor({ ledger, reader }: Walk, meter: Meter) {
    this.landmarks = new Landmarks(ledger.frame);
    this.startSites = reader.startSites;
    this.overview = new Series(ledger, meter, 0, overviewBuckets);
    this.firstIds.push(ledger.nextAllocation);
    this.keepCopy(ledger);
  }

  /** Takes the next event, which the walk has applied. */
  add(event: AllocatorEvent, { ledger, reader, events }: Walk): void {
    this.log.add(event, reader);
    const { type } = event;
    if (type !== 'allocated' && type !== 'freed') this.landmarks.add(event, events);
    this.overview.add(type === 'budget-read');
    if (events % pageEvents !== 0) return;
    this.firstIds.push(ledger.nextAllocation);
    // The length is not known beforehand, so the memory is handed out as the file is read, which spreads copies evenly.
    const byteLength = ledger.hostBuffer.byteLength;
    const affordable = this.copyBytes + byteLength <= copyBytesLimit * reader.progress;
    // A copy must cost little beside the events before it, and a jump of a 256th of the trace is short enough.
    const worthwhile = events - (this.copiedAt.at(-1) as number) >= Math.max(byteLength / 128, events / 256);
    if (affordable && worthwhile) this.keepCopy(ledger);
  }

  /** A ledger after `at` events, for the caller to keep. */
  copyAt(at: number): ReplayCursor {
    const index = countUpTo(this.copiedAt, at) - 1;
    const cursor = { ledger: this.copies[index].copy(), reader: this.log.readerAfter(this.copiedAt[index]) };
    advance(cursor, at);
    return cursor;
  }

  /** The ledger after `at` events. The next call may change it. */
  seek(at: number): Ledger {
    const nearestCopy = this.copiedAt[countUpTo(this.copiedAt, at) - 1];
    const { cursor } = this;
    if (cursor && cursor.reader.at >= nearestCopy && cursor.reader.at <= at) advance(cursor, at);
    else {
      if (cursor) release(cursor.ledger);
      this.cursor = this.copyAt(at);
    }
    return (this.cursor as ReplayCursor).ledger;
  }

  /** Each heap's bytes from the moment `from` to `to`, in about `limit` buckets at most. */
  buckets(from: number, to: number, limit: number): Buckets {
    const { overview } = this;
    if (overview.bucketEvents === 1 || to - from >= overview.bucketEvents * coarsestView) {
      return overview.slice(from, to, limit);
    }
    const { ledger, reader } = this.copyAt(from);
    const meter = new Meter(ledger);
    const detail = new Series(ledger, meter, from, 4096);
    while (reader.at < to) {
      const event = reader.next() as AllocatorEvent;
      meter.anticipate(event);
      ledger.apply(event);
      detail.add(event.type === 'budget-read');
    }
    return detail.slice(from, to, limit);
  }

  /** Ids count up, so this tells the allocations made within the first `at` events from the later ones. */
  firstIdAfter(at: number): number {
    const page = Math.floor(at / pageEvents);
    let next = this.firstIds[page];
    for (const reader = this.log.readerAfter(page * pageEvents); reader.at < at; ) {
      const event = reader.next();
      if (event?.type === 'allocated') next = event.allocation + 1;
    }
    return next;
  }

  /** A reader that has yet to give the event that made this allocation, or is at the start if it is older. */
  readerBefore(allocation: number): LogReader {
    return this.log.readerAfter(Math.max(0, countUpTo(this.firstIds, allocation) - 1) * pageEvents);
  }

  private keepCopy(ledger: Ledger): void {
    this.copies.push(ledger.copy());
    this.copiedAt.push(this.log.length);
    this.copyBytes += ledger.hostBuffer.byteLength;
  }
}
