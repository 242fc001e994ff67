import type { AllocatorEvent } from '../../../src/index.js';
import { KiB } from '../../../src/internal.js';
import { eventRows, partRows, type StoredCheckpoint, type StoredPart } from '../declarations.js';
import { joinBytes, viewOf } from '../io/byte-source.js';
import type { CallSite, Stack } from '../stack.js';
import { SiteEncoder } from '../stored-sites.js';
import type { TraceEnding, TraceHeader } from '../trace.js';
import { ChunkKind, chunkOverhead, type Deflate, encodeChunk, encodePreamble } from './chunks.js';
import { Encoder } from './columns/encoder.js';
import { describeRows } from './columns/schema.js';
import { pack } from './pack.js';
import type { Tail } from './tail.js';

/** Where a trace's bytes go. */
export interface Sink {
  /** Takes whole chunks, which hold every row that the tail had. It may keep the arrays. */
  append(chunks: readonly Uint8Array[]): void;
  /** Says that the next chunk starts a segment, so all before it have been appended. */
  beginSegment?(): void;
  /** Keeps each event safe until it is in a chunk. */
  readonly tail?: Tail | undefined;
}

/** Sealing and writing this much takes well under a millisecond. */
const chunkBytes = 32 * KiB;

/** Encoding this many events in a row takes half the time that it does between an allocator's calls. */
const batchEvents = 32;

const schema = { events: describeRows(eventRows), parts: describeRows(partRows) };

/** The last chunk of a closed trace. It ends with its own length, so that a reader finds the index from the file's end. */
export function encodeEnd(events: number, ending: TraceEnding, index?: readonly (readonly number[])[]): Uint8Array {
  const payload = joinBytes([pack({ ending, index }), new Uint8Array(4)]);
  viewOf(payload).setUint32(payload.length - 4, payload.length + chunkOverhead, true);
  return encodeChunk(ChunkKind.End, events, payload);
}

/** Turns events and checkpoints into the chunks of a binary trace. */
export class BinaryWriter {
  /** The program's events so far, those before the trace included. */
  events: number;
  /** The event count and the offset of each segment whose checkpoint is whole. */
  readonly index: [number, number][] = [];
  private readonly encoder = new Encoder(schema.events);
  /** For a sink that has no tail. */
  private readonly spareRow = this.encoder.row;
  private readonly partEncoder = new Encoder(schema.parts);
  private readonly beside = {
    time: undefined as number | undefined,
    position: undefined as number | undefined,
    site: undefined as string | undefined,
    stack: undefined as number | undefined,
    frames: undefined as Stack | undefined,
  };
  private readonly sites = new SiteEncoder();
  private site: CallSite | undefined = undefined;
  private readonly deflate: Deflate | undefined;
  private sealedEvents: number;
  private unsealedBytes = 0;
  private unsealedParts = 0;
  /** The first `waiting` of these are counted, and not yet encoded. */
  private readonly batch: AllocatorEvent[] = [];
  private waiting = 0;
  /** Chunks wait here for the next seal, because an append drops the tail's rows. */
  private queue: Uint8Array[] = [];
  private offset = 0;
  private segmentOffset = 0;
  private checkpoint: { parts: Iterator<StoredPart | undefined>; events: number } | undefined;

  /**
   * Writes the header. A checkpoint must be begun before the first event. `deflate` shrinks the header, and with
   * `compress` every chunk.
   */
  constructor(
    private readonly sink: Sink,
    header: TraceHeader,
    compress: boolean,
    deflate?: Deflate,
  ) {
    this.deflate = compress ? deflate : undefined;
    this.events = this.sealedEvents = header.skippedEvents ?? 0;
    // The first segment tells how many events were skipped, so a flight recorder can drop segments from the front.
    const description = pack({ header: { ...header, skippedEvents: undefined }, ...schema });
    this.queue.push(encodePreamble(), encodeChunk(ChunkKind.Header, 0, description, deflate));
  }

  /** About how large the present segment is. */
  get segmentBytes(): number {
    return this.offset - this.segmentOffset + this.unsealedBytes;
  }

  /** Adds an event, with what goes beside it. */
  event(
    event: AllocatorEvent,
    time: number | undefined,
    position: number | undefined,
    site: CallSite | undefined,
  ): void {
    const { beside } = this;
    if (this.waiting > 0) this.encodeBatch();
    if ((time ?? -1) !== (beside.time ?? -1) || position !== beside.position || site !== this.site) {
      beside.time = time;
      beside.position = position;
      beside.frames = undefined;
      if (site !== this.site) this.changeSite(site);
      this.aim();
      this.encoder.write('beside', beside);
    }
    this.encode(event);
  }

  /** Adds an event, with the same beside it as the last one in this segment. It must not change afterwards. */
  add(event: AllocatorEvent): void {
    // A tail must hold each event before its call returns.
    if (this.sink.tail !== undefined) this.encode(event);
    else {
      this.events++;
      this.batch[this.waiting++] = event;
      if (this.waiting === batchEvents) this.encodeBatch();
    }
  }

  /** Starts a segment at the present event. The checkpoint must be of the state now. */
  beginCheckpoint({ allocations, parts }: StoredCheckpoint): void {
    this.flush();
    this.sink.beginSegment?.();
    this.encoder.restart();
    this.partEncoder.restart();
    this.beside.time = this.beside.position = undefined;
    this.changeSite(undefined);
    this.sites.restart();
    this.segmentOffset = this.offset;
    this.checkpoint = { parts: parts[Symbol.iterator](), events: this.events };
    this.queue.push(encodeChunk(ChunkKind.Segment, this.events, pack({ allocations })));
    // The rows that follow cannot be read without it, so it must not wait behind them.
    this.flush();
  }

  /** Encodes one more part of the checkpoint. Gives true when none is left. */
  continueCheckpoint(): boolean {
    if (this.checkpoint === undefined) return true;
    const { parts, events } = this.checkpoint;
    const { partEncoder } = this;
    let part = parts.next();
    for (; part.value !== undefined; part = parts.next()) {
      partEncoder.write(part.value.type, part.value);
      this.unsealedParts++;
      // Sites come in many small parts, which make one step.
      if (part.value.type !== 'sites') break;
    }
    if (this.unsealedParts > 0 && (part.done || partEncoder.row.length >= chunkBytes)) {
      this.queue.push(
        encodeChunk(ChunkKind.CheckpointPart, events, partEncoder.seal(this.unsealedParts), this.deflate),
      );
      partEncoder.row.begin(0);
      this.unsealedParts = 0;
    }
    if (part.done) {
      this.queue.push(encodeChunk(ChunkKind.CheckpointDone, events, pack(null)));
      this.index.push([events, this.segmentOffset]);
      this.checkpoint = undefined;
    }
    if (part.done || this.queue.length >= 2) this.flush();
    return part.done === true;
  }

  /** Starts a segment and writes all of its checkpoint. */
  writeCheckpoint(checkpoint: StoredCheckpoint): void {
    this.beginCheckpoint(checkpoint);
    while (!this.continueCheckpoint());
  }

  /** Seals the events so far, and hands every waiting chunk to the sink. */
  flush(): void {
    this.encodeBatch();
    if (this.events > this.sealedEvents) {
      const payload = this.encoder.seal(this.events - this.sealedEvents);
      const chunk = encodeChunk(ChunkKind.Events, this.sealedEvents, payload, this.deflate);
      // First in line: if the append is cut short, a chunk before this one would hide the tail's rows.
      this.queue.unshift(chunk);
      this.sealedEvents = this.events;
      this.unsealedBytes = 0;
    }
    const chunks = this.queue;
    if (chunks.length === 0) return;
    this.queue = [];
    this.sink.append(chunks);
    for (const chunk of chunks) this.offset += chunk.length;
  }

  /** Ends the trace. Events may still follow, with another end after them. */
  end(ending: TraceEnding, withIndex: boolean): void {
    this.flush();
    this.queue.push(encodeEnd(this.events, ending, withIndex ? this.index : undefined));
    this.flush();
  }

  private encode(event: AllocatorEvent): void {
    const tail = this.aim();
    const { row } = this.encoder;
    this.encoder.write(event.type, event);
    this.events++;
    this.unsealedBytes += row.length;
    if (tail === undefined) row.begin(0);
    const unsafe = tail !== undefined && !tail.commit();
    if (unsafe || this.unsealedBytes >= chunkBytes) this.flush();
  }

  private encodeBatch(): void {
    const { batch, waiting } = this;
    this.events -= waiting;
    this.waiting = 0;
    for (let index = 0; index < waiting; index++) this.encode(batch[index]);
  }

  private changeSite(site: CallSite | undefined): void {
    const { beside } = this;
    this.site = site;
    ({ site: beside.site, stack: beside.stack, frames: beside.frames } = this.sites.encode(site));
  }

  /** Has the encoder write rows into the sink's tail, which may be another since the last event, and gives that. */
  private aim(): Tail | undefined {
    const { tail } = this.sink;
    const row = tail === undefined ? this.spareRow : tail.row;
    if (this.encoder.row !== row) this.encoder.row = row;
    return tail;
  }
}
