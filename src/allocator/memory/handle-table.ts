import { hashOfHandle } from '../../device/handle-bits.js';
import { SideTable } from '../../reducers/store/side-table.js';

/** What a table keeps in the entries themselves. The handle must not change while the entry is in it. */
export interface HandleEntry<T> {
  readonly handle: bigint;
  hash: number;
  nextInBucket: T | undefined;
}

/** The hash's high bits are its best, and a bucket is picked by the low ones. */
const spread = (hash: number): number => hash ^ (hash >>> 15);

/**
 * Entries by Vulkan handle. A Map hashes a bigint in a slow call, and rebuilds its whole table every so often, which
 * takes 30 ms at 100,000 keys. This grows one bucket at a time (linear hashing).
 */
export class HandleTable<T extends HandleEntry<T>> {
  size = 0;
  private bucketCount = 64;
  private readonly buckets = new SideTable<T>();

  get(handle: bigint): T | undefined {
    const hash = spread(hashOfHandle(handle, 30));
    return this.find(this.buckets.get(this.bucketOf(hash)), hash, handle);
  }

  /** It takes the place of an entry with the same handle. */
  add(entry: T): void {
    const hash = spread(hashOfHandle(entry.handle, 30));
    const bucket = this.bucketOf(hash);
    const stale = this.find(this.buckets.get(bucket), hash, entry.handle);
    if (stale !== undefined) this.delete(stale);
    entry.hash = hash;
    this.link(entry, bucket);
    if (++this.size * 2 > this.bucketCount) this.splitBucket();
  }

  /** Does nothing if the entry is not there. */
  delete(entry: T): void {
    const bucket = this.bucketOf(entry.hash);
    let before = this.buckets.get(bucket);
    if (before === entry) this.buckets.set(bucket, entry.nextInBucket);
    else {
      while (before !== undefined && before.nextInBucket !== entry) before = before.nextInBucket;
      if (before === undefined) return;
      before.nextInBucket = entry.nextInBucket;
    }
    entry.nextInBucket = undefined;
    this.size--;
  }

  private find(first: T | undefined, hash: number, handle: bigint): T | undefined {
    let entry = first;
    while (entry !== undefined && (entry.hash !== hash || entry.handle !== handle)) entry = entry.nextInBucket;
    return entry;
  }

  /** A bucket that is not there yet is still part of the one that it will split from. */
  private bucketOf(hash: number): number {
    const mask = -1 >>> Math.clz32(this.bucketCount);
    return hash & (mask >> ((this.bucketCount - 1 - (hash & mask)) >>> 31));
  }

  private link(entry: T, bucket: number): void {
    entry.nextInBucket = this.buckets.get(bucket);
    this.buckets.set(bucket, entry);
  }

  private splitBucket(): void {
    const old = this.bucketCount & (-1 >>> (Math.clz32(this.bucketCount) + 1));
    let entry = this.buckets.get(old);
    this.buckets.set(old, undefined);
    this.bucketCount++;
    while (entry !== undefined) {
      const next: T | undefined = entry.nextInBucket;
      this.link(entry, this.bucketOf(entry.hash));
      entry = next;
    }
  }
}
