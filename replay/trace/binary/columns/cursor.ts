import { viewOf } from '../../io/byte-source.js';
import { invalidFile } from '../../limits.js';

/** A place in a column's bytes. In the tail, whose bytes are in rows, all columns share one. */
export class ByteCursor {
  offset = 0;
  readonly length: number;
  readonly view: DataView;
  /** Of the number that `magnitude` read: its two low bits. A whole field's number can have 55 bits. */
  tag = 0;

  constructor(bytes: Uint8Array) {
    this.length = bytes.length;
    this.view = viewOf(bytes);
  }

  byte(): number {
    if (this.offset >= this.length) throw invalidFile('a column ends early');
    return this.view.getUint8(this.offset++);
  }

  /** LEB128. */
  number(): number {
    return takeShort(this) || this.magnitude() * 4 + this.tag;
  }

  /** LEB128 without its two low bits. */
  magnitude(): number {
    let byte = this.byte();
    let value = (byte & 127) >> 2;
    this.tag = byte & 3;
    for (let scale = 32; byte > 127; scale *= 128) {
      if (scale > 2 ** 47) throw invalidFile('a number is too long');
      byte = this.byte();
      value += (byte & 127) * scale;
    }
    return value < 2 ** 31 ? value | 0 : value;
  }
}

/**
 * Nearly every number: from 1 to 2^28 − 1 in LEB128, read as one word with no branch on its length. For any other, and
 * near the end of the bytes, it gives 0 and stays where it is.
 * @inline
 */
export function takeShort(cursor: ByteCursor): number {
  const { offset } = cursor;
  if (offset + 4 > cursor.length) return 0;
  const word = cursor.view.getInt32(offset, true);
  const ends = ~word & 0x80808080;
  const mask = ends ^ (ends - 1);
  const bits = word & mask & 0x7f7f7f7f;
  if (ends === 0 || bits === 0) return 0;
  cursor.offset = (offset + 4 - (Math.clz32(mask) >> 3)) | 0;
  const pairs = (bits & 0x7f007f) | ((bits & 0x7f007f00) >> 1);
  return (pairs & 0x3fff) | ((pairs >> 16) << 14);
}
