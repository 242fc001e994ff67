// Reads the row files that include/vkledger/rows.h writes. docs/layer-format.md describes them.
import { viewOf } from '../../trace/io/byte-source.js';
import { invalidFile } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import { startsWith } from '../reading/chunks.js';
import type { Handle } from './handle-table.js';

const formatVersion = 1;
const headerBytes = 4096;
const chunkBytes = 16384;
const chunkHeaderBytes = 16;
const headBytes = headerBytes + chunkBytes;

/** True for the first bytes of a row file. */
export function isRowFile(head: Uint8Array): boolean {
  return startsWith(head, 'VKLROWS\0');
}

/** Why the rows stopped before the file's last. */
export interface RowFault {
  readonly damage: string;
  /** The file is spoilt, and does not merely end early. */
  readonly damaged: boolean;
  /** The rows were there, but a running program has put newer ones in their place. */
  readonly isOverwritten?: boolean;
}

function numberAt(bytes: Uint8Array, offset: number): number {
  const view = viewOf(bytes);
  return view.getUint32(offset, true) + view.getUint32(offset + 4, true) * 2 ** 32;
}

function adler32(bytes: Uint8Array): number {
  let [sum, sumOfSums] = [1, 0];
  for (let start = 0; start < bytes.length; start += 2048) {
    for (let at = start, end = Math.min(start + 2048, bytes.length); at < end; at++) {
      sum += bytes[at];
      sumOfSums += sum;
    }
    sum %= 65521;
    sumOfSums %= 65521;
  }
  return (sumOfSums << 16) | sum;
}

/** The rows of a chunk, if it is whole and has this sequence number. */
function rowsOf(chunk: Uint8Array, sequence: number): Uint8Array | undefined {
  if (chunk.length < chunkHeaderBytes || numberAt(chunk, 0) !== sequence) return undefined;
  const length = viewOf(chunk).getUint32(8, true);
  const rows = chunk.subarray(chunkHeaderBytes, chunkHeaderBytes + length);
  const expected = length === 0 ? 0 : adler32(rows) ^ sequence;
  return rows.length === length && viewOf(chunk).getInt32(12, true) === expected ? rows : undefined;
}

/** A row file as it was at one moment. Its program may still be writing it. */
export class RowFile {
  /** Who wrote it: 1 is the layer, and 2 the VMA header. */
  readonly producer: number;
  readonly processId: number;
  /** The sequence numbers of the oldest chunk and of the tail. */
  readonly first: number;
  readonly last: number;
  readonly #tail: Uint8Array | undefined;
  #slot = -1;
  #slots: Map<number, number> | undefined;

  constructor(private readonly source: ByteSource) {
    let head = source.read(0, headBytes);
    if (head.length < headerBytes + chunkHeaderBytes)
      throw invalidFile('Nothing could be read: the file ends inside its header.');
    const tailOf = () => rowsOf(head.subarray(headerBytes), numberAt(head, headerBytes));
    // A running program may have emptied the tail while it was being read.
    for (let tries = 0; tries < 3 && tailOf() === undefined; tries++) head = source.read(0, headBytes);
    const [version, producer, chunkSize, processId] = [8, 12, 16, 20].map((at) => viewOf(head).getUint32(at, true));
    if (version > formatVersion) {
      throw invalidFile(
        `This native recording has format version ${version}, and this vkledger reads up to version ${formatVersion}. Upgrade vkledger to open it.`,
      );
    }
    this.producer = producer;
    this.processId = processId;
    this.first = numberAt(head, 24);
    this.last = numberAt(head, headerBytes);
    this.#tail = tailOf();
    if (version < 1 || chunkSize !== chunkBytes || this.first > this.last)
      throw invalidFile('Nothing could be read: the header is damaged.');
  }

  /** The rows of one chunk, or why they cannot be had. */
  chunk(sequence: number): Uint8Array | RowFault {
    if (sequence === this.last) {
      if (this.#tail === undefined) return this.#faultAt(headerBytes);
      // A program can die after it has emptied the tail, and before it has counted the chunk.
      return this.#tail.length > 0 ? this.#tail : (this.#sealed(sequence) ?? this.#tail);
    }
    const rows = this.#sealed(sequence);
    if (rows) return rows;
    if (numberAt(this.source.read(24, 8), 0) > sequence) {
      const damage = 'the program wrote over its flight window while it was being read';
      return { damage, damaged: false, isOverwritten: true };
    }
    const slot = this.#slots?.get(sequence) ?? (this.first === 0 ? sequence : undefined);
    return slot === undefined
      ? { damage: `chunk ${sequence} is missing`, damaged: true }
      : this.#faultAt(headBytes + slot * chunkBytes);
  }

  #faultAt(offset: number): RowFault {
    const { size } = this.source;
    if (offset + chunkBytes > size) return { damage: `the file is cut off at byte ${size}`, damaged: false };
    return { damage: `the chunk at byte ${offset} does not match its checksum`, damaged: true };
  }

  /** Looks for chunks from where an earlier view of the same file found its last. */
  continueFrom(earlier: RowFile): void {
    this.#slot = earlier.#slot;
  }

  /** Chunks follow each other, but where a flight recording uses its slots again. */
  #sealed(sequence: number): Uint8Array | undefined {
    if (this.first === 0) return this.#inSlot(sequence, sequence);
    const rows = this.#inSlot(this.#slot + 1, sequence);
    if (rows) return rows;
    this.#slots ??= this.#listSlots();
    const slot = this.#slots.get(sequence);
    return slot === undefined ? undefined : this.#inSlot(slot, sequence);
  }

  #inSlot(slot: number, sequence: number): Uint8Array | undefined {
    const offset = headBytes + slot * chunkBytes;
    const rows = offset < this.source.size ? rowsOf(this.source.read(offset, chunkBytes), sequence) : undefined;
    if (rows) this.#slot = slot;
    return rows;
  }

  #listSlots(): Map<number, number> {
    const slots = new Map<number, number>();
    for (let slot = 0, at = headBytes; at + chunkHeaderBytes <= this.source.size; slot++, at += chunkBytes) {
      slots.set(numberAt(this.source.read(at, 8), 0), slot);
    }
    return slots;
  }
}

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** One walk over a file's rows. Its fields are those of the row that `next` has just found. */
export class RowReader {
  kind = 0;
  count = 0;
  /**
   * The first `count` are the row's. They are held to 2^53 − 1. Having once held `undefined`, the array keeps small ones
   * as integers: from an array of doubles, each would be boxed in every object that it goes into.
   */
  readonly numbers: number[] = new Array(128).fill(undefined).fill(0);
  /** Known once `next` has given false. */
  fault: RowFault | undefined;
  #sequence: number;
  #rows: Uint8Array = new Uint8Array(0);
  #isWholeChunk = false;
  #start = 0;
  #textStart = -1;
  #at = 0;

  constructor(private file: RowFile) {
    this.#sequence = file.first;
  }

  /** From 0 to 1. */
  get progress(): number {
    return (this.#sequence - this.file.first) / (this.file.last - this.file.first + 1);
  }

  /** Where the row is, for a message. */
  get place(): string {
    return `Chunk ${this.#sequence}, byte ${this.#start}`;
  }

  get text(): string | undefined {
    return this.#textStart < 0 ? undefined : decoder.decode(this.#rows.slice(this.#textStart, this.#at));
  }

  /** The number at `index`, exactly, as a key for a map. A handle may use all 64 bits. */
  key(index: number): Handle {
    if (this.numbers[index] < Number.MAX_SAFE_INTEGER) return this.numbers[index];
    let at = this.#start + 2;
    for (let passed = 0; passed < index; ) if (this.#rows[at++] < 128) passed++;
    let key = '';
    do key += String.fromCharCode(this.#rows[at]);
    while (this.#rows[at++] >= 128);
    return key;
  }

  /** Goes on from here in a later view of the same file, whose program is still running. */
  follow(file: RowFile): void {
    file.continueFrom(this.file);
    this.file = file;
    this.fault = undefined;
  }

  /** False at the end, or at a fault. */
  next(): boolean {
    if (this.#at >= this.#rows.length && !this.#nextChunk()) return false;
    const rows = this.#rows;
    this.#start = this.#at;
    this.kind = rows[this.#at];
    const shape = rows[this.#at + 1];
    this.#at += 2;
    const earlier = this.count;
    this.count = shape & 127;
    for (let index = 0; index < this.count; index++) this.numbers[index] = this.#number();
    // A later version may add numbers to a row, which then read as 0 in older files.
    for (let index = this.count; index < earlier; index++) this.numbers[index] = 0;
    const textBytes = shape & 128 ? this.#number() : -1;
    this.#textStart = textBytes < 0 ? -1 : this.#at;
    if (textBytes > 0) this.#at += textBytes;
    if (this.#at <= rows.length) return true;
    throw invalidFile(`${this.place}: the row reaches past its chunk.`);
  }

  #number(): number {
    const rows = this.#rows;
    let at = this.#at;
    let byte = rows[at++];
    let low = byte & 127;
    for (let shift = 7; byte >= 128 && shift < 28; shift += 7) {
      byte = rows[at++];
      low |= (byte & 127) << shift;
    }
    let high = 0;
    for (let scale = 2 ** 28; byte >= 128 && scale < 2 ** 64; scale *= 128) {
      byte = rows[at++];
      high += (byte & 127) * scale;
    }
    this.#at = at;
    return high === 0 ? low : Math.min(high + low, Number.MAX_SAFE_INTEGER);
  }

  #nextChunk(): boolean {
    while (this.fault === undefined) {
      if (this.#isWholeChunk) [this.#sequence, this.#at] = [this.#sequence + 1, 0];
      const chunk = this.file.chunk(this.#sequence);
      const isFault = 'damage' in chunk;
      this.#rows = isFault ? new Uint8Array(0) : chunk;
      this.#isWholeChunk = !isFault && this.#sequence < this.file.last;
      if (isFault) this.fault = chunk;
      else if (this.#at < chunk.length) return true;
      else if (!this.#isWholeChunk) break;
    }
    return false;
  }
}
