import { addInt, type Books, idOf, Range, Root } from './layout.js';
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

function addressOf(books: Books, bucket: number): number {
  return books.ints[Root.BucketSegments + 31 - Math.clz32(bucket | 8)] + bucket;
}

function bucketOf(books: Books, id: number): number {
  const count = books.ints[Root.BucketCount];
  const mask = -1 >>> Math.clz32(count);
  const bucket = hashOf(id) & mask;
  return addressOf(books, bucket < count ? bucket : bucket & (mask >> 1));
}

/** The record with this id, or 0. The id is not 0. */
export function findId(books: Books, id: number): number {
  let record = books.hint;
  if (idOf(books, record) === id) return record;
  record = books.ints[bucketOf(books, id)];
  while (record !== 0 && idOf(books, record) !== id) record = books.ints[record + Range.NextInBucket];
  books.hint = record;
  return record;
}

export function addId(books: Books, record: number, id: number): void {
  if (books.ints[Root.IdCount] >= books.ints[Root.BucketCount]) splitBucket(books);
  addInt(books, Root.IdCount, 1);
  books.setFloat(record + Range.Id, id);
  link(books, record, bucketOf(books, id));
}

export function removeId(books: Books, record: number): void {
  let from = bucketOf(books, idOf(books, record));
  while (books.ints[from] !== record) from = books.ints[from] + Range.NextInBucket;
  books.setInt(from, books.ints[record + Range.NextInBucket]);
  books.setFloat(record + Range.Id, 0);
  addInt(books, Root.IdCount, -1);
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
  const old = addressOf(books, count - (1 << segment));
  let record = books.ints[old];
  books.setInt(old, 0);
  books.setInt(Root.BucketCount, count + 1);
  while (record !== 0) {
    const next = books.ints[record + Range.NextInBucket];
    link(books, record, bucketOf(books, idOf(books, record)));
    record = next;
  }
}
