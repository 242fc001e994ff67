import { copyLine } from './version.js';
import { Words } from './words.js';

const sliceWords = 8192;

/** A copy of an array that is made a slice at a time, while the array goes on changing. */
export class IncrementalCopy {
  readonly words: Words;
  private copied = 0;
  private readonly dirty: number[] = [];

  /** `spent` is the memory of an earlier copy of the same array. */
  constructor(original: Int32Array, spent: Words | undefined) {
    const isReused = spent !== undefined && spent.buffer.byteLength >= original.byteLength * 1.125;
    // Room to spare, since growing the copy would be a pause of its own.
    this.words = isReused ? spent : new Words(Math.ceil((original.byteLength * 1.25) / 64) * 64);
  }

  /** Call with the first index of each line of the original that changes. */
  note(first: number): void {
    if (first < this.copied) this.dirty.push(first);
  }

  /** Brings it up to date and a slice further. True when it is whole. */
  advance(original: Int32Array): boolean {
    if (this.words.buffer.byteLength < original.byteLength) this.words.grow(original.byteLength);
    const target = new Int32Array(this.words.buffer);
    for (const first of this.dirty) copyLine(target, first, original, first);
    this.dirty.length = 0;
    const end = Math.min(this.copied + sliceWords, original.length);
    target.set(original.subarray(this.copied, end), this.copied);
    this.copied = end;
    return end === original.length;
  }
}
