import { MiB, revoke } from '../../../../src/internal.js';

/** Puts a copy of some bytes away, and gives what fetches a copy of that. */
export type Stow = (bytes: Uint8Array) => () => Uint8Array;

export const stowInMemory: Stow = (bytes) => {
  const kept = new Uint8Array(bytes);
  return () => kept.slice();
};

/** Fetching may be a round trip to another process, so chunks are put away this much at a time. */
const batchBytes = MiB;

/** A list of byte strings that only grows. Only the newest, and the last that were read, are at hand. */
export class ChunkStore {
  private readonly batches: (() => Uint8Array)[] = [];
  /** For each chunk: its batch, and where it starts and ends in that. */
  private readonly places: number[] = [];
  private newest = new Uint8Array(batchBytes);
  private filled = 0;
  private fetched: { readonly batch: number; readonly bytes: Uint8Array } | undefined;

  constructor(private readonly stow: Stow) {}

  /** Copies the chunk, and gives its index. */
  add(chunk: Uint8Array): number {
    if (this.filled + chunk.length > this.newest.length) {
      this.batches.push(this.stow(this.newest.subarray(0, this.filled)));
      this.filled = 0;
      if (chunk.length > this.newest.length) this.newest = new Uint8Array(chunk.length);
    }
    this.newest.set(chunk, this.filled);
    this.places.push(this.batches.length, this.filled, this.filled + chunk.length);
    this.filled += chunk.length;
    return this.places.length / 3 - 1;
  }

  /** A copy. */
  get(index: number): Uint8Array {
    const [batch, start, end] = this.places.slice(3 * index, 3 * index + 3);
    if (batch === this.batches.length) return this.newest.slice(start, end);
    if (this.fetched?.batch !== batch) {
      const bytes = this.batches[batch]();
      if (this.fetched) revoke(this.fetched.bytes);
      this.fetched = { batch, bytes };
    }
    return this.fetched.bytes.slice(start, end);
  }
}
