import type { AllocatorEvent, Setup } from '../../../../src/index.js';
import {
  type CheckpointPart,
  checkpointFields,
  checkpointParts,
  type Ledger,
  MiB,
  mostPrefetched,
  restoreCheckpoint,
  revoke,
} from '../../../../src/internal.js';
import { Decoder } from '../../../trace/binary/columns/decoder.js';
import { Encoder } from '../../../trace/binary/columns/encoder.js';
import { describeRows } from '../../../trace/binary/columns/schema.js';
import { countUpTo } from '../../sorted.js';
import type { Stow } from './chunk-store.js';
import { type EventLog, type LogReader, pageEvents } from './event-log.js';

/** What all checkpoints may take together. More would make jumps shorter. */
const checkpointBytesLimit = 32 * MiB;
const mostCheckpoints = 512;
/** Between two checkpoints. Writing one then costs little beside them, and restoring it about as much as they do. */
const eventsPerAllocation = 2;
/** A long way leaves a copy this far before its goal, so that stepping back from there is quick. */
const nearbyEvents = 4 * pageEvents;

const schema = describeRows(checkpointFields);

/** A ledger, and the reader that carries on from it. */
export interface ReplayCursor {
  readonly ledger: Ledger;
  readonly reader: LogReader;
}

/** A state in the binary form's columns, which is about a tenth of its ledger. */
interface Checkpoint {
  readonly fetch: () => Uint8Array;
  readonly bytes: number;
  readonly ledgerBytes: number;
}

function packed(ledger: Ledger, stow: Stow): Checkpoint {
  const encoder = new Encoder(schema);
  let count = 0;
  for (const part of checkpointParts(ledger)) {
    encoder.write(part.type, part);
    encoder.row.begin(0);
    count++;
  }
  const sealed = encoder.seal(count);
  return { fetch: stow(sealed), bytes: sealed.length, ledgerBytes: ledger.hostBuffer.byteLength };
}

/** It is made large enough at once, since one that has had to grow cannot be released. */
function unpacked(setup: Setup, { fetch, ledgerBytes }: Checkpoint): Ledger {
  const decoder = new Decoder(schema, checkpointFields);
  function* parts(): Generator<CheckpointPart> {
    for (let left = decoder.loadColumns(fetch()); left > 0; left--) yield decoder.read() as CheckpointPart;
  }
  return restoreCheckpoint(setup, parts(), ledgerBytes);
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
export function releaseState(ledger: Ledger): void {
  try {
    revoke(new Uint8Array(ledger.hostBuffer));
  } catch {
    // It has grown into WebAssembly memory, which only the collector can free.
  }
}

/** The state at any moment of a log: a checkpoint, and a short replay from there. */
export class States {
  private readonly setup: Setup;
  private readonly checkpoints: Checkpoint[] = [];
  private readonly moments: number[] = [];
  private bytes = 0;
  private spacing = 0;
  private nearby: { readonly at: number; readonly ledger: Ledger } | undefined;
  private cursor: ReplayCursor | undefined;

  constructor(
    private readonly log: EventLog,
    start: Ledger,
    private readonly stow: Stow,
    private readonly bytesLimit = checkpointBytesLimit,
  ) {
    this.setup = start.setup;
    this.keep(start);
  }

  /** Takes the state at the log's end, and keeps it if a checkpoint is due. */
  offer(ledger: Ledger): void {
    const distance = Math.max(eventsPerAllocation * ledger.totals().allocationCount, this.spacing);
    if (this.log.length - (this.moments.at(-1) as number) < distance) return;
    this.keep(ledger);
    const isFull = (): boolean => this.bytes > this.bytesLimit || this.moments.length > mostCheckpoints;
    while (isFull() && this.moments.length > 2) this.dropOne();
  }

  /** A ledger after `at` events, for the caller to keep or release. */
  copyAt(at: number): ReplayCursor {
    const cursor = this.cursorBefore(at);
    advance(cursor, at);
    return cursor;
  }

  /** The ledger after `at` events. The next call may change it. */
  seek(at: number): Ledger {
    let { cursor } = this;
    // Going on is cheaper than a checkpoint that is only a little nearer, as one is at each update of a running program.
    const earliest = this.moments[Math.max(0, countUpTo(this.moments, at) - 2)];
    if (!cursor || cursor.reader.at < earliest || cursor.reader.at > at) {
      if (cursor) releaseState(cursor.ledger);
      cursor = this.cursorBefore(at);
      this.cursor = cursor;
      if (cursor.reader.at !== this.nearby?.at || at - cursor.reader.at > 2 * nearbyEvents) this.leaveCopy(cursor, at);
    }
    advance(cursor, at);
    return cursor.ledger;
  }

  private leaveCopy(cursor: ReplayCursor, goal: number): void {
    advance(cursor, goal - nearbyEvents);
    if (this.nearby) releaseState(this.nearby.ledger);
    this.nearby = { at: cursor.reader.at, ledger: cursor.ledger.copy() };
  }

  private cursorBefore(at: number): ReplayCursor {
    const index = countUpTo(this.moments, at) - 1;
    const { nearby, log } = this;
    if (nearby && nearby.at <= at && nearby.at >= this.moments[index]) {
      return { ledger: nearby.ledger.copy(), reader: log.readerAfter(nearby.at) };
    }
    return { ledger: unpacked(this.setup, this.checkpoints[index]), reader: log.readerAfter(this.moments[index]) };
  }

  private keep(ledger: Ledger): void {
    const checkpoint = packed(ledger, this.stow);
    this.checkpoints.push(checkpoint);
    this.moments.push(this.log.length);
    this.bytes += checkpoint.bytes;
  }

  /** The length of a trace is not known beforehand, so checkpoints are thinned as it grows, where they lie closest. */
  private dropOne(): void {
    const { moments } = this;
    const gapWithout = (index: number): number => moments[index + 1] - moments[index - 1];
    let best = 1;
    for (let index = 2; index < moments.length - 1; index++) if (gapWithout(index) < gapWithout(best)) best = index;
    this.bytes -= this.checkpoints.splice(best, 1)[0].bytes;
    moments.splice(best, 1);
    this.spacing = this.log.length / moments.length;
  }
}
