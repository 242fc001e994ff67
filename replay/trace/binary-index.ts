import { findProblem, list, optional, record, whole } from '../../src/events/fields.js';
import { viewOf } from './byte-source.js';
import { type Chunk, ChunkKind, chunkOverhead, Damage, interpret, readChunk } from './chunks.js';
import { endingFields } from './declarations.js';
import { invalidFile } from './limits.js';
import { unpack } from './message-pack.js';
import type { ByteSource, TraceEnding } from './trace.js';

/** A segment's event count and offset. */
export type IndexEntry = readonly number[];

interface End {
  readonly ending: TraceEnding;
  readonly index?: readonly IndexEntry[];
}

const endField = record({ ending: record(endingFields), index: optional(list(list(whole))) });

/** What the last chunk of a closed trace holds. */
export function readEnd(source: ByteSource, chunk: Chunk): End {
  return interpret(source, chunk, (payload) => {
    const end = unpack(payload.subarray(0, -4));
    const problem = findProblem(endField, end, 'end');
    if (problem !== undefined) throw invalidFile(problem);
    return end as End;
  });
}

/** Gives what `read` gives, or undefined if it meets damaged bytes. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Damage) return undefined;
    throw error;
  }
}

/** Finds the segments: from a closed file's index, or else by stepping from head to head of the chunks, once. */
export class SegmentIndex {
  private entries: IndexEntry[] | undefined;
  /** Where the walk goes on, or undefined when there is nothing more to find. */
  private offset: number | undefined;
  private events = 0;

  constructor(
    private readonly source: ByteSource,
    firstSegment: number,
  ) {
    this.offset = firstSegment;
  }

  /** The segments that start no later than `events`, the last first. */
  upTo(events: number): IndexEntry[] {
    this.entries ??= this.readStored();
    const { entries, source } = this;
    while (this.offset !== undefined && this.events <= events) {
      const { offset } = this;
      const chunk = unlessDamaged(() => readChunk(source, offset));
      if (chunk?.kind === ChunkKind.Segment) entries.push([chunk.events, offset]);
      if (chunk?.kind === ChunkKind.Events) this.events = chunk.events;
      this.offset = chunk?.end;
    }
    return entries.filter((entry) => entry.length === 2 && entry[0] <= events).reverse();
  }

  private readStored(): IndexEntry[] {
    const { source } = this;
    const footer = source.read(source.size - 8, 4);
    const length = footer.length === 4 ? viewOf(footer).getUint32(0, true) : 0;
    if (length < chunkOverhead || length > source.size) return [];
    const index = unlessDamaged(() => {
      const chunk = readChunk(source, source.size - length);
      return chunk.kind === ChunkKind.End ? readEnd(source, chunk).index : undefined;
    });
    if (index !== undefined) this.offset = undefined;
    return [...(index ?? [])];
  }
}
