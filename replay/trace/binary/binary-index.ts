import { findProblem, KiB, list, optional, recordOf, whole } from '../../../src/internal.js';
import { endingFields, storedEnding } from '../declarations.js';
import { viewOf } from '../io/byte-source.js';
import { invalidFile } from '../limits.js';
import type { ByteSource, TraceEnding } from '../trace.js';
import { type Chunk, ChunkKind, chunkOverhead, Damage, interpret, mayStartChunk, readChunk } from './chunks.js';
import { unpack } from './message-pack.js';

/** A segment's event count and offset. */
export type IndexEntry = readonly number[];

interface End {
  readonly ending: TraceEnding;
  readonly index?: readonly IndexEntry[];
}

const endField = recordOf({ ending: recordOf(endingFields), index: optional(list(list(whole))) });

/** What the last chunk of a closed trace holds. */
export function readEnd(source: ByteSource, chunk: Chunk): End {
  return interpret(source, chunk, (payload) => {
    const end = unpack(payload.subarray(0, -4));
    const problem = findProblem(endField, end, 'end');
    if (problem !== undefined) throw invalidFile(problem);
    return { ...(end as End), ending: storedEnding((end as End).ending) };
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

/** The segments that start no later than `events`, the last first: by the file's index, or else by searching it. */
export function segmentsUpTo(source: ByteSource, events: number): Iterable<IndexEntry> {
  const index = readIndex(source);
  return index?.filter((entry) => entry.length === 2 && entry[0] <= events).reverse() ?? searchSegments(source, events);
}

function readIndex(source: ByteSource): readonly IndexEntry[] | undefined {
  const footer = source.read(source.size - 8, 4);
  const length = footer.length === 4 ? viewOf(footer).getUint32(0, true) : 0;
  if (length < chunkOverhead || length > source.size) return undefined;
  return unlessDamaged(() => {
    const chunk = readChunk(source, source.size - length);
    return chunk.kind === ChunkKind.End ? readEnd(source, chunk).index : undefined;
  });
}

/** Longer than several ordinary chunks. */
const probeBytes = 256 * KiB;

/** The first chunk that starts at `offset` or soon after it. Its checksum tells a head from other bytes. */
function chunkAfter(source: ByteSource, offset: number): Chunk | undefined {
  const bytes = source.read(offset, probeBytes);
  for (let index = 0; index < bytes.length; index++) {
    const chunk = mayStartChunk(bytes, index) ? unlessDamaged(() => readChunk(source, offset + index)) : undefined;
    if (chunk !== undefined) return chunk;
  }
  return undefined;
}

/** True if zeros stand where a chunk should start, and none follows: the gap before a tail, or a write that was lost. */
export function isUnwritten(source: ByteSource, offset: number): boolean {
  if (source.read(offset, chunkOverhead).some((byte) => byte !== 0)) return false;
  for (let from = offset; from < source.size; from += probeBytes - 4) if (chunkAfter(source, from)) return false;
  return true;
}

/** Bisects the file by the event counts in the chunks' heads, and from there works back a stretch at a time. */
function* searchSegments(source: ByteSource, events: number): Generator<IndexEntry> {
  let low = 0;
  let high = source.size;
  while (high - low > probeBytes) {
    const middle = Math.floor((low + high) / 2);
    const chunk = chunkAfter(source, middle);
    if (chunk !== undefined && chunk.events <= events) low = middle;
    else high = middle;
  }
  const stretch = 8 * probeBytes;
  for (let end = high + probeBytes; end > 0; end -= stretch) {
    const found: IndexEntry[] = [];
    let chunk = chunkAfter(source, Math.max(0, end - stretch));
    while (chunk !== undefined && chunk.offset < end) {
      if (chunk.kind === ChunkKind.Segment && chunk.events <= events) found.push([chunk.events, chunk.offset]);
      const next = chunk.end;
      chunk = unlessDamaged(() => readChunk(source, next));
    }
    yield* found.reverse();
  }
}
