import type { AllocatorEvent } from '../../src/events/events.js';
import type { Ledger } from '../../src/reducers/ledger.js';
import { readEnd } from './binary-index.js';
import type { Checkpoint } from './checkpoints.js';
import { type Chunk, ChunkKind, Damage, interpret, readChunk, readPayload } from './chunks.js';
import type { Beside } from './declarations.js';
import type { Decoder } from './decoder.js';
import { invalidFile, messageOf } from './limits.js';
import { findTail } from './tail.js';
import type { ByteSource, TraceEnding, TraceReader } from './trace.js';

/** Walks the events of a binary trace from a segment on, one chunk in memory at a time. */
export class BinaryReader implements TraceReader {
  readonly ledger: Ledger;
  readonly startSites: ReadonlyMap<number, string>;
  readonly start: number;
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  site: string | undefined = undefined;
  ending: TraceEnding = { truncated: false };
  /** The program's events up to the end of the loaded chunk, and how many of that chunk are unread. */
  private events: number;
  private left = 0;
  private loadedAt = 0;
  private offset: number;
  private ended = false;

  constructor(
    private readonly source: ByteSource,
    private readonly decoder: Decoder,
    segment: Chunk,
    checkpoint: Checkpoint,
    private readonly skippedEvents: number,
  ) {
    this.ledger = checkpoint.ledger;
    this.startSites = checkpoint.sites;
    this.start = segment.events - skippedEvents;
    this.events = segment.events;
    this.offset = segment.offset;
  }

  get progress(): number {
    return this.ended ? 1 : this.loadedAt / this.source.size;
  }

  next(): AllocatorEvent | undefined {
    while (this.left === 0) {
      if (this.ended) return undefined;
      this.load();
    }
    try {
      let row = this.decoder.read() as AllocatorEvent | (Beside & { type: 'beside' });
      while (row.type === 'beside') {
        this.time = row.time;
        this.position = row.position;
        this.site = row.site;
        row = this.decoder.read() as typeof row | AllocatorEvent;
      }
      this.left--;
      return row;
    } catch (error) {
      const number = this.events - this.left - this.skippedEvents + 1;
      throw invalidFile(
        `Event ${number}, stored from byte ${this.loadedAt}, cannot be read: ${messageOf(error)}.`,
        error,
      );
    }
  }

  private load(): void {
    try {
      if (this.offset === this.source.size) this.loadTail(undefined);
      else this.loadChunk(readChunk(this.source, this.offset));
    } catch (error) {
      if (!(error instanceof Damage)) throw error;
      this.loadTail(error.message);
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
      this.ended = true;
      this.noteExcess(chunk.end);
    } else if (isCheckpoint || chunk.kind === ChunkKind.Segment) {
      // Read for its checksum alone, so that one pass finds any damage in the file.
      readPayload(source, { ...chunk, inflatedLength: undefined });
      if (!isCheckpoint) this.restart();
    } else throw invalidFile(`The chunk at byte ${chunk.offset} is of an unknown kind, ${chunk.kind}.`);
    this.offset = chunk.end;
  }

  private restart(): void {
    this.decoder.restart();
    this.time = this.position = this.site = undefined;
  }

  /** A writer that died while closing leaves its tail after the end. Anything else there is someone's data. */
  private noteExcess(end: number): void {
    if (end === this.source.size || findTail(this.source, end) !== undefined) return;
    const note = `The ${this.source.size - end} bytes after the trace's end, from byte ${end}, were not read.`;
    this.ending = { ...this.ending, notes: [...(this.ending.notes ?? []), note] };
  }

  /** The whole chunks end here. If a tail agrees that they do, what follows them is unwritten space and no damage. */
  private loadTail(damage: string | undefined): void {
    const tail = findTail(this.source, this.offset);
    this.ended = true;
    this.ending = { truncated: true };
    if (tail === undefined || tail.chunksEnd > this.offset) {
      if (damage !== undefined) this.ending = { truncated: true, damage };
    } else if (tail.chunksEnd === this.offset) {
      this.decoder.loadRows(tail.rows);
      this.take(tail.rowCount, tail.offset);
      if (tail.damage !== undefined) this.ending = { truncated: true, damage: tail.damage };
      else if (tail.pendingDriverCall) this.ending = { truncated: true, pendingDriverCall: tail.pendingDriverCall };
    }
  }

  private take(count: number, offset: number): void {
    this.left = count;
    this.events += count;
    this.loadedAt = offset;
  }
}
