import type { AllocatorEvent } from '../../../src/index.js';
import { type Ledger, mostPrefetched } from '../../../src/internal.js';
import type { Checkpoint } from '../checkpoints.js';
import type { BesideRow } from '../declarations.js';
import { invalidFile, messageOf } from '../limits.js';
import { SiteReader } from '../stack.js';
import { SiteDecoder } from '../stored-sites.js';
import type { ByteSource, TraceEnding, TraceReader } from '../trace.js';
import { isUnwritten, readEnd, unlessDamaged } from './binary-index.js';
import { type Chunk, ChunkKind, Cut, Damage, interpret, readChunk, readPayload } from './chunks.js';
import type { Decoder } from './columns/decoder.js';
import { findTail, type TailContents } from './tail.js';

type Row = AllocatorEvent | (BesideRow & { type: 'beside' });

const batchLength = mostPrefetched - 1;

/** Walks the events of a binary trace from a segment on, one chunk in memory at a time. */
export class BinaryReader extends SiteReader implements TraceReader {
  readonly ledger: Ledger;
  readonly start: number;
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  ending: TraceEnding = { truncated: false };
  /** The last chunk that was read ends the trace. */
  isClosed = false;
  /** Of the writer, once its tail has been read, or else 0. */
  processId = 0;
  /** The program's events up to the end of the loaded chunk, and how many of that chunk are unread. */
  private events: number;
  private left = 0;
  private loadedAt = 0;
  private offset: number;
  private ended = false;
  /** Rows that have been read ahead, the last of them an event, and how many of them have been given. */
  private batch: readonly Row[] = [];
  private count = 0;
  private given = 0;
  private failure: Error | undefined = undefined;
  private sites = new SiteDecoder();
  private unreadTail: (() => void) | undefined = undefined;

  constructor(
    private readonly source: ByteSource,
    private readonly decoder: Decoder,
    segment: Chunk,
    checkpoint: Checkpoint,
    private readonly skippedEvents: number,
  ) {
    super(checkpoint.sites);
    this.ledger = checkpoint.ledger;
    this.start = segment.events - skippedEvents;
    this.events = segment.events;
    this.offset = segment.offset;
  }

  get progress(): number {
    return this.ended ? 1 : this.loadedAt / this.source.size;
  }

  next(): AllocatorEvent | undefined {
    if (this.given === this.count && !this.readBatch()) return undefined;
    let row = this.batch[this.given++];
    for (; row.type === 'beside'; row = this.batch[this.given++]) {
      this.time = row.time;
      this.position = row.position;
      this.callSite = row.stack === undefined ? row.site : this.sites.decode(row);
    }
    return row;
  }

  /**
   * Goes on in a file that has grown since `next` gave undefined. The events that came from the tail come again, as
   * they may be in a chunk by now: this gives the number of the event before them.
   */
  resume(): number {
    this.unreadTail?.();
    this.unreadTail = undefined;
    this.ended = this.isClosed && unlessDamaged(() => readChunk(this.source, this.offset)) === undefined;
    return this.events - this.skippedEvents;
  }

  /** Reads ahead within a chunk. A row that cannot be read is reported once the events before it have been given. */
  private readBatch(): boolean {
    if (this.failure !== undefined) throw this.failure;
    while (this.left === 0) {
      if (this.ended) return false;
      this.load();
    }
    const { decoder } = this;
    const batch = new Array<Row>(batchLength + 1);
    let { left } = this;
    let count = 0;
    let items = 0;
    try {
      // A few bytes can stand for a long list, so a row that has one ends the batch.
      for (; left > 0 && count < batchLength && items === 0; left--) {
        let at = count;
        let row = decoder.read() as Row;
        // Only the last of several in a row counts.
        for (; row.type === 'beside'; row = decoder.read() as Row) {
          items += decoder.items;
          batch[count] = row;
          at = count + 1;
        }
        items += decoder.items;
        batch[at] = row;
        count = at + 1;
      }
    } catch (error) {
      const number = this.events - left - this.skippedEvents + 1;
      const message = `Event ${number}, stored from byte ${this.loadedAt}, cannot be read: ${messageOf(error)}.`;
      this.failure = invalidFile(message, error);
      if (count === 0) throw this.failure;
    }
    this.left = left;
    this.batch = batch;
    this.count = count;
    this.given = 0;
    this.ledger.prefetch(batch, count);
    return true;
  }

  private load(): void {
    try {
      if (this.offset === this.source.size) this.loadTail(undefined);
      else this.loadChunk(readChunk(this.source, this.offset));
    } catch (error) {
      if (!(error instanceof Damage)) throw error;
      this.loadTail(error);
    }
  }

  private loadChunk(chunk: Chunk): void {
    const { source, decoder } = this;
    const isCheckpoint = chunk.kind === ChunkKind.CheckpointPart || chunk.kind === ChunkKind.CheckpointDone;
    if (!isCheckpoint && chunk.events !== this.events) {
      throw new Damage(`the chunk at byte ${chunk.offset} is out of place: bytes before it are missing or repeated`);
    }
    if (chunk.kind === ChunkKind.Events) {
      this.take(
        interpret(source, chunk, (payload) => decoder.loadColumns(payload)),
        chunk.offset,
      );
    } else if (chunk.kind === ChunkKind.End) {
      this.ending = readEnd(source, chunk).ending;
      // A program can make calls after it has begun to exit. They follow, with an end of their own.
      this.ended = unlessDamaged(() => readChunk(source, chunk.end)) === undefined;
      if (this.ended) this.noteExcess(chunk.end);
    } else if (isCheckpoint || chunk.kind === ChunkKind.Segment) {
      // Read for its checksum alone, so that one pass finds any damage in the file.
      readPayload(source, { ...chunk, inflatedLength: undefined });
      if (!isCheckpoint) this.restart();
    } else throw invalidFile(`The chunk at byte ${chunk.offset} is of an unknown kind, ${chunk.kind}.`);
    this.offset = chunk.end;
    this.isClosed = chunk.kind === ChunkKind.End;
  }

  private restart(): void {
    this.decoder.restart();
    this.sites = new SiteDecoder();
    this.time = this.position = this.callSite = undefined;
  }

  /** A writer that died while closing leaves its tail after the end. Anything else there is someone's data. */
  private noteExcess(end: number): void {
    if (end === this.source.size || findTail(this.source, end) !== undefined) return;
    // A running writer may have cut its tail off since the size was taken.
    if (this.source.read(end, 1).length === 0) return;
    const note = `The ${this.source.size - end} bytes after the trace's end, from byte ${end}, were not read.`;
    this.ending = { ...this.ending, notes: [...(this.ending.notes ?? []), note] };
  }

  /** The whole chunks end here. If a tail agrees that they do, what follows them is unwritten space and no damage. */
  private loadTail(damage: Damage | undefined): void {
    const { source, offset } = this;
    const tail = findTail(source, offset);
    this.ended = true;
    this.ending = { truncated: true };
    this.isClosed = false;
    this.processId = tail?.processId || this.processId;
    if (tail === undefined || tail.chunksEnd > offset) {
      if (damage === undefined) return;
      const isCut = tail === undefined && (damage instanceof Cut || isUnwritten(source, offset));
      const message = isCut && !(damage instanceof Cut) ? `nothing was written from byte ${offset} on` : damage.message;
      this.ending = { truncated: true, damage: message, ...(!isCut && { damaged: true }) };
    } else if (tail.chunksEnd === offset) this.loadRows(tail);
    else if (unlessDamaged(() => readChunk(source, tail.chunksEnd)) === undefined) {
      this.ending = {
        truncated: true,
        damage: `the head of the tail at byte ${tail.offset} is damaged`,
        damaged: true,
      };
    }
  }

  private loadRows({ rows, rowCount, offset, damage, pendingDriverCall }: TailContents): void {
    const forgetRows = this.decoder.mark();
    this.unreadTail = () => {
      forgetRows();
      this.events -= rowCount;
    };
    this.decoder.loadRows(rows);
    this.take(rowCount, offset);
    if (damage !== undefined) {
      this.ending = { truncated: true, damage: damage.message, ...(!(damage instanceof Cut) && { damaged: true }) };
    } else if (pendingDriverCall) this.ending = { truncated: true, pendingDriverCall };
  }

  private take(count: number, offset: number): void {
    this.left = count;
    this.events += count;
    this.loadedAt = offset;
  }
}
