import { joinBytes, viewOf } from '../../trace/io/byte-source.js';
import { invalidFile } from '../../trace/limits.js';
import type { ChunkReader } from '../reading/chunks.js';

/** Takes a pickle's bytes in order, holding only the piece of the file that it is in. */
export class PickleBytes {
  view = viewOf(new Uint8Array(0));
  #bytes: Uint8Array = new Uint8Array(0);
  #at = 0;
  #passed = 0;

  constructor(private readonly chunks: ChunkReader) {}

  /** Of the next byte, in the file. */
  get offset(): number {
    return this.#passed + this.#at;
  }

  /** Passes `length` bytes, and gives where they lie in `view`, which may be another afterwards. */
  take(length: number): number {
    if (this.#at + length > this.#bytes.length) this.#refill(length);
    this.#at += length;
    return this.#at - length;
  }

  /** A little-endian number of 1, 2, 4 or 8 bytes, with no sign. */
  whole(length: number): number {
    const at = this.take(length);
    let value = 0;
    for (let index = length - 1; index >= 0; index--) value = value * 256 + this.#bytes[at + index];
    return value;
  }

  bytes(length: number): Uint8Array {
    const at = this.take(length);
    return this.#bytes.subarray(at, at + length);
  }

  #refill(length: number): void {
    const pieces = [this.#bytes.subarray(this.#at)];
    for (let held = pieces[0].length; held < length; ) {
      const chunk = this.chunks.next();
      if (chunk === undefined) {
        const cause = this.chunks.damage ?? `it ends at byte ${this.offset + held}`;
        throw invalidFile(`The pickle is not whole: ${cause}. Part of a snapshot is of no use.`);
      }
      pieces.push(chunk);
      held += chunk.length;
    }
    this.#passed += this.#at;
    this.#at = 0;
    this.#bytes = joinBytes(pieces);
    this.view = viewOf(this.#bytes);
  }
}
