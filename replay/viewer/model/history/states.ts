import type { AllocatorEvent } from '../../../../src/index.js';
import { type Ledger, MiB, mostPrefetched, revoke } from '../../../../src/internal.js';
import { countUpTo } from '../../sorted.js';
import { type EventLog, type LogReader, pageEvents } from './event-log.js';

/** What all copies of the ledger may take together. More would make jumps shorter. */
export const copyBytesLimit = 128 * MiB;
const mostCopies = 512;
/** A long replay leaves a copy this far before its goal, so that stepping back from there is quick. */
const nearbyEvents = 8 * pageEvents;

/** A ledger, and the reader that carries on from it. */
export interface ReplayCursor {
  readonly ledger: Ledger;
  readonly reader: LogReader;
}

interface Copy {
  readonly at: number;
  readonly ledger: Ledger;
}

/** Applies events until the cursor has had `at` of them. */
function advance({ ledger, reader }: ReplayCursor, at: number): void {
  const batch = new Array<AllocatorEvent>(mostPrefetched);
  while (reader.at < at) {
    const count = Math.min(mostPrefetched - 1, at - reader.at);
    for (let index = 0; index < count; index++) batch[index] = reader.next() as AllocatorEvent;
    ledger.prefetch(batch, count);
    for (let index = 0; index < count; index++) ledger.apply(batch[index]);
  }
}

/** Gives back a copy's memory at once. Scrubbing drops one at each step, and they would all wait for the collector. */
export function release(ledger: Ledger): void {
  try {
    revoke(new Uint8Array(ledger.hostBuffer));
  } catch {
    // It has grown into WebAssembly memory, which only the collector can free.
  }
}

/** The state at any moment of a log: a copy of the ledger, and a short replay from there. */
export class States {
  private readonly copies: Ledger[] = [];
  private readonly copiedAt: number[] = [];
  private bytes = 0;
  private spacing = 0;
  private nearby: Copy | undefined;
  private cursor: ReplayCursor | undefined;

  constructor(
    private readonly log: EventLog,
    start: Ledger,
    private readonly bytesLimit = copyBytesLimit,
  ) {
    this.keep(start);
  }

  /** Takes the state at the log's end, and keeps a copy if one is due. */
  offer(ledger: Ledger): void {
    const { byteLength } = ledger.hostBuffer;
    // A copy must cost little beside the events before it.
    if (this.log.length - (this.copiedAt.at(-1) as number) < Math.max(byteLength / 128, this.spacing)) return;
    const isFull = (): boolean => this.bytes + byteLength > this.bytesLimit || this.copies.length >= mostCopies;
    while (isFull() && this.copies.length > 1) this.dropOne();
    if (!isFull()) this.keep(ledger);
  }

  /** A ledger after `at` events, for the caller to keep or release. */
  copyAt(at: number): ReplayCursor {
    const cursor = this.cursorFrom(this.copyBefore(at));
    advance(cursor, at);
    return cursor;
  }

  /** The ledger after `at` events. The next call may change it. */
  seek(at: number): Ledger {
    const copy = this.copyBefore(at);
    if (!this.cursor || this.cursor.reader.at < copy.at || this.cursor.reader.at > at) {
      if (this.cursor) release(this.cursor.ledger);
      this.cursor = this.cursorFrom(copy);
    }
    const { cursor } = this;
    if (at - cursor.reader.at > 2 * nearbyEvents) {
      advance(cursor, at - nearbyEvents);
      if (this.nearby) release(this.nearby.ledger);
      this.nearby = { at: cursor.reader.at, ledger: cursor.ledger.copy() };
    }
    advance(cursor, at);
    return cursor.ledger;
  }

  private copyBefore(at: number): Copy {
    const index = countUpTo(this.copiedAt, at) - 1;
    const { nearby } = this;
    const isNearer = nearby && nearby.at <= at && nearby.at > this.copiedAt[index];
    return isNearer ? nearby : { at: this.copiedAt[index], ledger: this.copies[index] };
  }

  private cursorFrom({ at, ledger }: Copy): ReplayCursor {
    return { ledger: ledger.copy(), reader: this.log.readerAfter(at) };
  }

  private keep(ledger: Ledger): void {
    const copy = ledger.copy();
    this.copies.push(copy);
    this.copiedAt.push(this.log.length);
    this.bytes += copy.hostBuffer.byteLength;
  }

  /** The length of a trace is not known beforehand, so the copies are thinned as it grows, where they lie closest. */
  private dropOne(): void {
    const moments = [...this.copiedAt, this.log.length];
    const gapWithout = (index: number): number => moments[index + 1] - moments[index - 1];
    let best = 1;
    for (let index = 2; index < this.copies.length; index++) if (gapWithout(index) < gapWithout(best)) best = index;
    const [dropped] = this.copies.splice(best, 1);
    this.copiedAt.splice(best, 1);
    this.bytes -= dropped.hostBuffer.byteLength;
    this.spacing = this.log.length / this.copies.length;
    release(dropped);
  }
}
