import { isWhole } from '../../src/events/fields.js';
import { KiB, MiB } from '../../src/events/units.js';
import { viewOf } from './byte-source.js';
import { limits } from './limits.js';
import type { ByteSource } from './trace.js';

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
const rowsAt = 64;

/** Is told which bytes of a tail that is not mapped must be written to the file. */
export type WriteThrough = (start: number, end: number) => void;

/** The writer's side of a tail. */
export class Tail {
  private used = rowsAt;
  private driverCall = '';
  private view: DataView = new DataView(new ArrayBuffer(tailBytes));
  private writeThrough: WriteThrough | undefined = undefined;

  constructor() {
    this.bytes.set(magic);
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.view.buffer);
  }

  /** Goes on in a copy of the bytes: mapped memory, or an ordinary array with a way to write it out. */
  moveTo(copy: Uint8Array, writeThrough?: WriteThrough): void {
    this.view = viewOf(copy);
    this.writeThrough = writeThrough;
  }

  /** Adds a row as its length, its bytes and a check byte. Gives false if it does not fit. `row` needs 4 spare bytes. */
  add(row: DataView, length: number): boolean {
    const { view, used } = this;
    const end = used + length + 2;
    if (length > 255 || end + 4 > tailBytes) return false;
    row.setInt32(length, 0);
    let check = ~length & 255;
    for (let index = 0; index < length; index += 4) {
      const word = row.getInt32(index, true);
      view.setInt32(used + 1 + index, word, true);
      check ^= word;
    }
    check ^= check >> 16;
    // The check byte, and the 0 that ends the rows.
    view.setUint16(end - 1, (check ^ (check >> 8)) & 255, true);
    view.setUint8(used, length);
    this.used = end;
    this.writeThrough?.(used, end + 1);
    return true;
  }

  /** Names the driver call that is about to be made, or, with undefined, says that it has returned. */
  noteDriverCall(call: string | undefined): void {
    const { view } = this;
    if (call !== undefined && call !== this.driverCall) {
      for (let index = 0; index < call.length; index++) view.setUint8(driverCallAt + 1 + index, call.charCodeAt(index));
      this.driverCall = call;
    }
    view.setUint8(driverCallAt, call?.length ?? 0);
    this.writeThrough?.(driverCallAt, rowsAt);
  }

  /** Drops the rows, which are now in the chunks that end at `chunksEnd`. */
  restart(chunksEnd: number): void {
    this.view.setUint8(rowsAt, 0);
    this.used = rowsAt;
    this.view.setFloat64(chunksEndAt, chunksEnd, true);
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
  readonly damage: string | undefined;
}

/** Looks for the tail of a file whose whole chunks end at `from`. */
export function findTail(source: ByteSource, from: number): TailContents | undefined {
  const farthest = Math.min(source.size - rowsAt, from + 2 * limits.chunkBytes + maxTailGap);
  for (let offset = Math.ceil(from / tailBytes) * tailBytes; offset <= farthest; offset += tailBytes) {
    const head = source.read(offset, rowsAt);
    if (head.length < rowsAt || magic.some((byte, index) => head[index] !== byte)) continue;
    const chunksEnd = viewOf(head).getFloat64(chunksEndAt, true);
    if (!isWhole(chunksEnd)) continue;
    const call = String.fromCharCode(...head.subarray(driverCallAt + 1, driverCallAt + 1 + head[driverCallAt]));
    const pendingDriverCall = /^\w+$/.test(call) ? call : undefined;
    return { offset, chunksEnd, pendingDriverCall, ...readRows(source.read(offset, tailBytes), offset) };
  }
  return undefined;
}

function readRows(bytes: Uint8Array, offset: number): Pick<TailContents, 'rows' | 'rowCount' | 'damage'> {
  const rows = new Uint8Array(bytes.length);
  let rowCount = 0;
  let filled = 0;
  let damage: string | undefined;
  for (let at = rowsAt; bytes[at] !== 0 && damage === undefined; ) {
    const end = at + (bytes[at] ?? 0) + 2;
    if (end > bytes.length && bytes.length < tailBytes) {
      damage = `the file ends at byte ${offset + bytes.length}, inside the tail row that starts at byte ${offset + at}`;
    } else if (end > bytes.length || bytes.subarray(at, end).reduce((check, byte) => check ^ byte) !== 255) {
      damage = `the tail row at byte ${offset + at} is damaged: bytes ${offset + at} to ${offset + end - 1} fail their checksum`;
    } else {
      rows.set(bytes.subarray(at + 1, end - 1), filled);
      filled += bytes[at];
      rowCount++;
      at = end;
    }
  }
  return { rows: rows.subarray(0, filled), rowCount, damage };
}
