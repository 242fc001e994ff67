import { type Books, idOf, Range, Root } from './layout.js';
import { reserve } from './records.js';

/**
 * Finds a record by its id: a chained hash table that grows one bucket at a time (linear hashing), so that no call
 * pays for a rehash. Segment n holds buckets 2^n to 2^(n+1) − 1, and the first 16 share one.
 */
const enum First {
  Buckets = 16,
  Segment = 3,
}

export function createIdTable(books: Books): void {
  books.setInt(Root.BucketSegments + First.Segment, reserve(books, 1));
  books.setInt(Root.BucketCount, First.Buckets);
}

/** Runs of 16 ids stay in one cache line. The rest is mixed, since programs often keep every n-th allocation. */
function hashOf(id: number): number {
  const low = id | 0;
  const mixed = Math.imul(low >> 4, 0x9e3779b1);
  return (low + (mixed ^ (mixed >>> 15))) | 0;
}

function addressOf(ints: Int32Array, bucket: number): number {
  return ints[Root.BucketSegments + 31 - Math.clz32(bucket | 8)] + bucket;
}

function bucketOf(ints: Int32Array, id: number): number {
  const count = ints[Root.BucketCount];
  const mask = -1 >>> Math.clz32(count);
  const bucket = hashOf(id) & mask;
  // A bucket that is not there yet is still part of its lower twin. No branch, as none could be predicted.
  return addressOf(ints, bucket & (mask >> ((count - 1 - bucket) >>> 31)));
}

/** The record with this id, or 0. The id is not 0. */
export function findId(books: Books, id: number): number {
  const { hint } = books;
  return books.floats[(hint + Range.Id) >> 1] === id ? hint : search(books, id);
}

function search(books: Books, id: number): number {
  const { ints, floats } = books;
  let record = ints[bucketOf(ints, id)];
  while (record !== 0 && floats[(record + Range.Id) >> 1] !== id) record = ints[record + Range.NextInBucket];
  books.hint = record;
  return record;
}

export function addId(books: Books, record: number, id: number): void {
  const count = books.ints[Root.IdCount];
  if (count >= books.ints[Root.BucketCount]) splitBucket(books);
  books.setInt(Root.IdCount, count + 1);
  books.setFloat(record + Range.Id, id);
  link(books, record, bucketOf(books.ints, id));
}

export function removeId(books: Books, record: number): void {
  const { ints, floats } = books;
  let from = bucketOf(ints, floats[(record + Range.Id) >> 1]);
  while (ints[from] !== record) from = ints[from] + Range.NextInBucket;
  books.setInt(from, ints[record + Range.NextInBucket]);
  books.setInt(Root.IdCount, ints[Root.IdCount] - 1);
  books.hint = 0;
}

function link(books: Books, record: number, bucket: number): void {
  books.setInt(record + Range.NextInBucket, books.ints[bucket]);
  books.setInt(bucket, record);
}

function splitBucket(books: Books): void {
  const count = books.ints[Root.BucketCount];
  const segment = 31 - Math.clz32(count);
  // A segment's address is kept less its first bucket's number, so that one addition finds a bucket.
  if (count === 1 << segment) books.setInt(Root.BucketSegments + segment, reserve(books, count >> 4) - count);
  const old = addressOf(books.ints, count - (1 << segment));
  let record = books.ints[old];
  books.setInt(old, 0);
  books.setInt(Root.BucketCount, count + 1);
  while (record !== 0) {
    const next = books.ints[record + Range.NextInBucket];
    link(books, record, bucketOf(books.ints, idOf(books, record)));
    record = next;
  }
}
