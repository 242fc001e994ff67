import { isWhole } from '../../../src/internal.js';
import { viewOf } from '../io/byte-source.js';
import { checksum, findFlippedByte } from '../io/checksum.js';
import { type Compression, compression } from '../io/compression.js';
import { checkVersion, formatVersion, invalidFile, limits, messageOf } from '../limits.js';
import type { ByteSource } from '../trace.js';

/** As in PNG: the first byte is not text, and the line ends show a transfer that rewrote them. */
const magic = [0x89, 0x56, 0x4b, 0x4c, 0x0d, 0x0a, 0x1a, 0x0a];
/** The magic, the format version and its complement. */
export const preambleBytes = 12;

/** A chunk's first byte. */
export const ChunkKind = Object.freeze({
  Header: 0x48,
  /** The column encoding starts afresh, and a checkpoint of this moment follows, in among the events. */
  Segment: 0x53,
  Events: 0x45,
  CheckpointPart: 0x50,
  CheckpointDone: 0x44,
  End: 0x5a,
});
export type ChunkKind = (typeof ChunkKind)[keyof typeof ChunkKind];

// Offsets in a chunk's head. Each checksum lies right after the bytes that it covers.
const deflatedAt = 1;
const storedLengthAt = 4;
const lengthAt = 8;
const eventsAt = 12;
const headChecksumAt = 20;
const headBytes = 24;
/** What a chunk takes besides its payload. */
export const chunkOverhead = headBytes + 4;

/** What a chunk's head says. */
export interface Chunk {
  readonly kind: number;
  /** How many events the program had made before these events, or at this checkpoint. */
  readonly events: number;
  readonly offset: number;
  readonly end: number;
  /** Undefined when the payload is stored as it is. */
  readonly inflatedLength: number | undefined;
}

/** Bytes that are cut off or fail their checksum. What precedes them can still be read. */
export class Damage extends Error {}

/** The file ends too early, and nothing says that the bytes which it has are wrong. */
export class Cut extends Damage {}

/** True if a file that starts with these bytes is a binary trace, or one with a damaged start. */
export function isBinaryTrace(head: Uint8Array): boolean {
  const wrong = magic.filter((byte, index) => index < head.length && head[index] !== byte).length;
  return head.length >= magic.length ? wrong <= 1 : head.length > 0 && wrong === 0;
}

/** The first bytes of a binary trace. */
export function encodePreamble(): Uint8Array {
  const bytes = new Uint8Array(preambleBytes);
  bytes.set(magic);
  viewOf(bytes).setUint16(8, formatVersion, true);
  viewOf(bytes).setUint16(10, ~formatVersion, true);
  return bytes;
}

/** Throws unless the source starts as a binary trace of a version that we read. */
export function checkPreamble(source: ByteSource): void {
  const bytes = source.read(0, preambleBytes);
  if (!isBinaryTrace(bytes)) throw invalidFile('This is not a binary vkledger trace: it starts with other bytes.');
  if (bytes.length < preambleBytes) throw new Cut(`the file ends at byte ${bytes.length}`);
  const wrong = magic.findIndex((byte, index) => bytes[index] !== byte);
  if (wrong >= 0) throw new Damage(`byte ${wrong} is damaged`);
  const version = viewOf(bytes).getUint16(8, true);
  if ((version ^ viewOf(bytes).getUint16(10, true)) !== 0xffff) {
    const ours = encodePreamble();
    throw new Damage(
      `byte ${bytes.findIndex((byte, index) => byte !== ours[index])}, in the format version, is damaged`,
    );
  }
  checkVersion(version);
}

/** Is handed to a writer, so that a bundle which only writes can do without it. */
export type Deflate = Compression['deflate'];

/** A whole chunk. With `deflate`, the payload is deflated if that makes it smaller. */
export function encodeChunk(kind: ChunkKind, events: number, payload: Uint8Array, deflate?: Deflate): Uint8Array {
  if (payload.length > limits.inflatedBytes) {
    throw invalidFile(`a chunk of ${payload.length} bytes is over a trace's limit of ${limits.inflatedBytes}`);
  }
  const deflated = deflate?.(payload) ?? payload;
  const stored = deflated.length < payload.length ? deflated : payload;
  const bytes = new Uint8Array(stored.length + chunkOverhead);
  const view = viewOf(bytes);
  bytes[0] = kind;
  bytes[deflatedAt] = stored === payload ? 0 : 1;
  view.setUint32(storedLengthAt, stored.length, true);
  view.setUint32(lengthAt, payload.length, true);
  view.setFloat64(eventsAt, events, true);
  view.setUint32(headChecksumAt, checksum.crc32(bytes.subarray(0, headChecksumAt)), true);
  bytes.set(stored, headBytes);
  view.setUint32(headBytes + stored.length, checksum.crc32(stored), true);
  return bytes;
}

/** Reads `length` bytes and the checksum after them. */
function readChecked(source: ByteSource, offset: number, length: number, chunkOffset: number): Uint8Array {
  const bytes = source.read(offset, length + 4);
  if (bytes.length < length + 4) {
    throw new Cut(`the file ends at byte ${source.size}, inside the chunk that starts at byte ${chunkOffset}`);
  }
  const checked = new Uint8Array(bytes.buffer, bytes.byteOffset, length);
  const difference = viewOf(bytes).getUint32(length, true) ^ checksum.crc32(checked);
  if (difference === 0) return checked;
  const flipped = findFlippedByte(length, difference);
  throw new Damage(
    flipped === undefined
      ? `the chunk at byte ${chunkOffset} is damaged: bytes ${offset} to ${offset + length + 3} fail their checksum`
      : `byte ${offset + flipped} has a flipped bit, so the chunk that starts at byte ${chunkOffset} fails its checksum`,
  );
}

const kinds = new Set<number>(Object.values(ChunkKind));

/** A quick test that rules out nearly every place where no chunk starts. */
export function mayStartChunk(bytes: Uint8Array, index: number): boolean {
  return bytes[index + 2] === 0 && bytes[index + 3] === 0 && bytes[index + deflatedAt] <= 1 && kinds.has(bytes[index]);
}

/** Reads the head of the chunk at `offset`. Throws `Damage`, or `INVALID_FILE` for a chunk past the limits. */
export function readChunk(source: ByteSource, offset: number): Chunk {
  const head = readChecked(source, offset, headChecksumAt, offset);
  const view = viewOf(head);
  const storedLength = view.getUint32(storedLengthAt, true);
  const length = view.getUint32(lengthAt, true);
  const events = view.getFloat64(eventsAt, true);
  const refuse = (reason: string) => invalidFile(`The chunk at byte ${offset} ${reason}.`);
  if (storedLength > limits.chunkBytes) throw refuse(`has ${storedLength} bytes; the limit is ${limits.chunkBytes}`);
  if (length > limits.inflatedBytes) {
    throw refuse(`decompresses to ${length} bytes; the limit is ${limits.inflatedBytes}`);
  }
  if (!isWhole(events)) throw refuse(`counts ${events} events`);
  const inflatedLength = head[deflatedAt] === 0 ? undefined : length;
  return { kind: head[0], events, offset, end: offset + storedLength + chunkOverhead, inflatedLength };
}

/** A chunk's payload, checked and decompressed. Throws `Damage`. */
export function readPayload(source: ByteSource, chunk: Chunk): Uint8Array {
  const { offset, end, inflatedLength } = chunk;
  const stored = readChecked(source, offset + headBytes, end - offset - chunkOverhead, offset);
  if (inflatedLength === undefined) return stored;
  try {
    const inflated = compression.inflate(stored, inflatedLength);
    if (inflated.length === inflatedLength) return new Uint8Array(inflated.buffer, inflated.byteOffset, inflatedLength);
  } catch {
    // Whatever the cause, the message below covers it.
  }
  throw invalidFile(`The chunk at byte ${offset} does not decompress to the ${inflatedLength} bytes that it states.`);
}

/** Interprets a chunk's payload. Its checksum held, so whatever is wrong was written so, and the file is refused. */
export function interpret<T>(source: ByteSource, chunk: Chunk, read: (payload: Uint8Array) => T): T {
  const payload = readPayload(source, chunk);
  try {
    return read(payload);
  } catch (error) {
    throw invalidFile(`The chunk at byte ${chunk.offset} cannot be read: ${messageOf(error)}.`, error);
  }
}
