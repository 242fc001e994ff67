import { AllocatorError } from '../../../src/index.js';
import { findProblem, findProfileProblem, recordOf, show } from '../../../src/internal.js';
import { type Checkpoint, restoreParts } from '../checkpoints.js';
import { eventRows, headerFields, partRows, type StoredPart } from '../declarations.js';
import { invalidFile, limits } from '../limits.js';
import type { ByteSource, Trace, TraceHeader } from '../trace.js';
import { BinaryReader } from './binary-events.js';
import { segmentsUpTo, unlessDamaged } from './binary-index.js';
import { type Chunk, ChunkKind, checkPreamble, Damage, interpret, preambleBytes, readChunk } from './chunks.js';
import { Decoder } from './columns/decoder.js';
import { type ColumnSchema, checkSchema } from './columns/schema.js';
import { unpack } from './message-pack.js';

export { isBinaryTrace } from './chunks.js';

interface Description {
  readonly header: TraceHeader;
  readonly events: readonly ColumnSchema[];
  readonly parts: readonly ColumnSchema[];
}

/** A trace whose readers can go on when its file grows. */
export interface BinaryTrace extends Trace {
  read(at?: number): BinaryReader;
}

/** Opens a binary trace. Closing it closes the source. Throws `INVALID_FILE` if not even its start can be read. */
export function readBinaryTrace(source: ByteSource): BinaryTrace {
  const { description, first } = readStart(() => {
    checkPreamble(source);
    const chunk = readChunkOfKind(source, preambleBytes, 'Header');
    const description = interpret(source, chunk, readDescription);
    return { description, first: readChunkOfKind(source, chunk.end, 'Segment') };
  });
  const skippedEvents = first.events;
  const readFrom = (segment: Chunk): BinaryReader => {
    const checkpoint = readCheckpoint(source, description, segment);
    return new BinaryReader(source, new Decoder(description.events, eventRows), segment, checkpoint, skippedEvents);
  };
  return {
    header: skippedEvents > 0 ? { ...description.header, skippedEvents } : description.header,
    read(at = 0) {
      for (const [events, offset] of at > 0 ? segmentsUpTo(source, skippedEvents + at) : []) {
        if (events <= skippedEvents) break;
        // An unfinished or damaged checkpoint costs only time: the one before it serves.
        const reader = unlessDamaged(() => {
          const segment = readChunkOfKind(source, offset, 'Segment');
          return segment.events === events ? readFrom(segment) : undefined;
        });
        if (reader !== undefined) return reader;
      }
      return readStart(() => readFrom(first));
    },
    close: () => source.close(),
  };
}

/** Without its header and its first state, nothing of a trace can be used. */
function readStart<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    throw invalidFile(`The trace is truncated or damaged before its first event: ${error.message}.`, error);
  }
}

function readChunkOfKind(source: ByteSource, offset: number, kind: keyof typeof ChunkKind): Chunk {
  const chunk = readChunk(source, offset);
  if (chunk.kind !== ChunkKind[kind]) throw new Damage(`the chunk at byte ${offset} is no ${kind.toLowerCase()}`);
  return chunk;
}

function readDescription(payload: Uint8Array): Description {
  const { header, events, parts } = unpack(payload) as Description;
  const problem = findProblem(recordOf(headerFields), header, 'header');
  if (problem !== undefined) throw invalidFile(problem);
  const deviceProblem = findProfileProblem(header.setup.device);
  if (deviceProblem !== undefined) throw invalidFile(`its device is impossible: ${deviceProblem}`);
  return { header, events: checkSchema(events), parts: checkSchema(parts) };
}

function readCheckpoint(source: ByteSource, description: Description, segment: Chunk): Checkpoint {
  interpret(source, segment, (payload) => {
    const { allocations } = unpack(payload) as { allocations: number };
    if (allocations <= limits.liveAllocations) return;
    throw invalidFile(`it has ${show(allocations)} live allocations; the limit is ${limits.liveAllocations}`);
  });
  try {
    return restoreParts(description.header.setup, readParts(source, new Decoder(description.parts, partRows), segment));
  } catch (error) {
    if (!(error instanceof AllocatorError)) throw error;
    throw invalidFile(`The checkpoint at byte ${segment.offset} cannot be read: ${error.message}`, error);
  }
}

function* readParts(source: ByteSource, decoder: Decoder, segment: Chunk): Generator<StoredPart> {
  let chunk = readChunk(source, segment.end);
  for (; chunk.kind !== ChunkKind.CheckpointDone; chunk = readChunk(source, chunk.end)) {
    if (chunk.kind === ChunkKind.Events) continue;
    if (chunk.kind !== ChunkKind.CheckpointPart || chunk.events !== segment.events) {
      throw new Damage(`the checkpoint at byte ${segment.offset} was never finished`);
    }
    let count = interpret(source, chunk, (payload) => decoder.loadColumns(payload));
    while (count-- > 0) yield decoder.read() as StoredPart;
  }
}
