import { alignUp, isWhole, KiB, MiB } from '../../../src/internal.js';
import { viewOf } from '../io/byte-source.js';
import { limits } from '../limits.js';
import type { ByteSource } from '../trace.js';
import { Cut, Damage } from './chunks.js';
import { longestRow, Row, rowSpan } from './columns/row.js';

/**
 * The tail holds the events that are not yet in a chunk, as rows. It lies a little beyond the last chunk, moves on when
 * the chunks reach it, and is cut off when the file is closed. Every change takes effect through one last store, so the
 * tail is whole whenever the process dies.
 */

/** The tail's size, and what its offset is a multiple of: the largest page size in use. */
export const tailBytes = 64 * KiB;
/** How far beyond the chunks a new tail may be put. */
export const maxTailGap = 4 * MiB;

const magic = [0x89, 0x56, 0x4b, 0x4c, 0x54, 0x41, 0x49, 0x4c];
/** Where the chunks ended when the rows began. */
const chunksEndAt = 8;
/** A length byte, and the name of the driver call that is under way. */
const driverCallAt = 16;
const processIdAt = 60;
const rowsAt = 64;

/** Is told which bytes of a tail that is not mapped must be written to the file. */
export type WriteThrough = (start: number, end: number) => void;

/** A driver call's name after a length of 0, eight bytes at a time. Letters never spell a NaN, so floats keep them. */
const wordsByName = new Map<string, number[]>();

function enterName(call: string): number[] {
  const bytes = new Uint8Array(alignUp(call.length + 1, 8));
  new TextEncoder().encodeInto(call, bytes.subarray(1));
  const words = Array.from({ length: bytes.length / 8 }, (_, index) => viewOf(bytes).getFloat64(8 * index, true));
  wordsByName.set(call, words);
  return words;
}

/** The writer's side of a tail. */
export class Tail {
  /** The next row is written straight to its place, behind the 0 that ends the rows. */
  readonly row = new Row();
  private writeThrough: WriteThrough | undefined = undefined;

  /** The writer's process lets a reader that follows the file tell a dead program from an idle one. */
  constructor(processId = 0) {
    this.row.bytes = new DataView(new ArrayBuffer(tailBytes));
    this.row.bytes.setUint32(processIdAt, processId, true);
    this.row.begin(rowsAt + 1);
    this.bytes.set(magic);
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.row.bytes.buffer);
  }

  /** Goes on in a copy of the bytes: mapped memory, or an ordinary array with a way to write it out. */
  moveTo(copy: Uint8Array, writeThrough?: WriteThrough): void {
    this.row.bytes = viewOf(copy);
    this.writeThrough = writeThrough;
  }

  /**
   * Adds `row` by putting its length before it and a check byte after it. Gives false if it is too long, or would leave
   * no room for another. `restart` must then come before the next.
   */
  commit(): boolean {
    const { row } = this;
    const { bytes, start, length } = row;
    const next = start + length + 2;
    if (length > longestRow || next + rowSpan > tailBytes) return false;
    // The check byte, and the 0 that ends the rows.
    bytes.setUint16(start + length, row.check ^ length ^ 255, true);
    bytes.setUint8(start - 1, length);
    row.begin(next);
    this.writeThrough?.(start - 1, next);
    return true;
  }

  /** Names the driver call that is about to be made, or, with undefined, says that it has returned. */
  noteDriverCall(call: string | undefined): void {
    const { bytes } = this.row;
    if (call === undefined) bytes.setUint8(driverCallAt, 0);
    else {
      const words = wordsByName.get(call) ?? enterName(call);
      for (let index = 0; index < words.length; index++) bytes.setFloat64(driverCallAt + 8 * index, words[index], true);
      bytes.setUint8(driverCallAt, call.length);
    }
    this.writeThrough?.(driverCallAt, rowsAt);
  }

  /** Drops the rows, which are now in the chunks that end at `chunksEnd`. */
  restart(chunksEnd: number): void {
    this.row.bytes.setUint8(rowsAt, 0);
    this.row.begin(rowsAt + 1);
    this.row.bytes.setFloat64(chunksEndAt, chunksEnd, true);
    this.writeThrough?.(chunksEndAt, rowsAt + 1);
  }
}

/** What a reader finds in a tail. */
export interface TailContents {
  readonly offset: number;
  /** The rows follow the chunks that end here. If more chunks are whole, the rows are in those. */
  readonly chunksEnd: number;
  /** The bytes of the whole rows, without their lengths and check bytes. */
  readonly rows: Uint8Array;
  readonly rowCount: number;
  readonly pendingDriverCall: string | undefined;
  /** Of the writer, or 0. */
  readonly processId: number;
  readonly damage: Damage | undefined;
}

/** Looks for the tail of a file whose whole chunks end at `from`. */
export function findTail(source: ByteSource, from: number): TailContents | undefined {
  const farthest = Math.min(source.size - rowsAt, from + 2 * limits.chunkBytes + maxTailGap);
  for (let offset = Math.ceil(from / tailBytes) * tailBytes; offset <= farthest; offset += tailBytes) {
    const head = source.read(offset, rowsAt);
    const wrong = magic.filter((byte, index) => head[index] !== byte).length;
    // A place that the tail has left starts with 0.
    if (head.length < rowsAt || wrong > 1 || head[0] === 0) continue;
    const chunksEnd = viewOf(head).getFloat64(chunksEndAt, true);
    if (wrong > 0 || !isWhole(chunksEnd) || chunksEnd > offset) {
      const damage = new Damage(`the head of the tail at byte ${offset} is damaged`);
      return { ...noRows, offset, chunksEnd: from, pendingDriverCall: undefined, processId: 0, damage };
    }
    const call = String.fromCharCode(...head.subarray(driverCallAt + 1, driverCallAt + 1 + head[driverCallAt]));
    const pendingDriverCall = /^\w+$/.test(call) ? call : undefined;
    const processId = viewOf(head).getUint32(processIdAt, true);
    return { offset, chunksEnd, pendingDriverCall, processId, ...readSteadyRows(source, offset, head) };
  }
  return undefined;
}

type Rows = Pick<TailContents, 'rows' | 'rowCount' | 'damage'>;

const noRows: Rows = { rows: new Uint8Array(0), rowCount: 0, damage: undefined };

/** A running program changes its tail while it is read, so only what two readings agree on counts. */
function readSteadyRows(source: ByteSource, offset: number, head: Uint8Array): Rows {
  const [bytes, again] = [source.read(offset, tailBytes), source.read(offset, tailBytes)];
  if (head.subarray(0, driverCallAt).some((byte, index) => byte !== again[index])) return noRows;
  let steady = rowsAt;
  while (steady < bytes.length && bytes[steady] === again[steady]) steady++;
  return readRows(bytes, offset, steady < bytes.length ? steady : Number.POSITIVE_INFINITY);
}

function readRows(bytes: Uint8Array, offset: number, steady: number): Rows {
  const rows = new Uint8Array(bytes.length);
  let rowCount = 0;
  let filled = 0;
  let damage: Damage | undefined;
  for (let at = rowsAt; bytes[at] !== 0 && damage === undefined; ) {
    const end = at + (bytes[at] ?? 0) + 2;
    if (end > steady) break;
    if (end > bytes.length && bytes.length < tailBytes) {
      damage = new Cut(
        `the file ends at byte ${offset + bytes.length}, inside the tail row that starts at byte ${offset + at}`,
      );
    } else if (end > bytes.length || bytes.subarray(at, end).reduce((check, byte) => check ^ byte) !== 255) {
      damage = new Damage(
        `the tail row at byte ${offset + at} is damaged: bytes ${offset + at} to ${offset + end - 1} fail their checksum`,
      );
    } else {
      rows.set(bytes.subarray(at + 1, end - 1), filled);
      filled += bytes[at];
      rowCount++;
      at = end;
    }
  }
  return { rows: rows.subarray(0, filled), rowCount, damage };
}
