import { addInt, intAt, setFloat, setInt } from './access.js';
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
  setInt(books, Root.BucketSegments + First.Segment, reserve(books, 1));
  setInt(books, Root.BucketCount, First.Buckets);
}

const mix = (word: number): number => word ^ (word >>> 15);
/** Runs of 16 ids stay in one cache line. The rest is mixed, since programs often keep every n-th allocation. */
const hashOf = (low: number): number => (low + mix(Math.imul(low >> 4, 0x9e3779b1))) | 0;
const addressOf = (books: Books, bucket: number): number =>
  (intAt(books, Root.BucketSegments + 31 - Math.clz32(bucket | 8)) + bucket) | 0;
export const nextInBucket = (books: Books, record: number): number => intAt(books, record + Range.NextInBucket);

/** @inline */
function bucketOf(books: Books, id: number): number {
  const count = intAt(books, Root.BucketCount);
  const mask = -1 >>> Math.clz32(count);
  const bucket = hashOf(id | 0) & mask;
  // A bucket that is not there yet is still part of its lower twin. No branch, as none could be predicted.
  return addressOf(books, bucket & (mask >> ((count - 1 - bucket) >>> 31)));
}

/** The record with this id, or 0. The id is not 0. */
export const findId = (books: Books, id: number): number =>
  idOf(books, books.hint) === id ? books.hint : search(books, id);

/** @inline */
export function firstInBucket(books: Books, id: number): number {
  const bucket = bucketOf(books, id);
  return intAt(books, bucket);
}

function search(books: Books, id: number): number {
  let record = firstInBucket(books, id);
  while (record !== 0 && idOf(books, record) !== id) record = nextInBucket(books, record);
  books.hint = record;
  return record;
}

/** @inline */
export function addId(books: Books, record: number, id: number): void {
  if (intAt(books, Root.IdCount) >= intAt(books, Root.BucketCount)) splitBucket(books);
  addInt(books, Root.IdCount, 1);
  setFloat(books, record + Range.Id, id);
  link(books, record, id);
}

/** @inline */
export function removeId(books: Books, record: number): void {
  let from = bucketOf(books, idOf(books, record));
  while (intAt(books, from) !== record) from = intAt(books, from) + Range.NextInBucket;
  setInt(books, from, nextInBucket(books, record));
  addInt(books, Root.IdCount, -1);
  books.hint = 0;
}

/** @inline */
function link(books: Books, record: number, id: number): void {
  const bucket = bucketOf(books, id);
  setInt(books, record + Range.NextInBucket, intAt(books, bucket));
  setInt(books, bucket, record);
}

function splitBucket(books: Books): void {
  const count = intAt(books, Root.BucketCount);
  const segment = 31 - Math.clz32(count);
  // A segment's address is kept less its first bucket's number, so that one addition finds a bucket.
  if (count === 1 << segment) setInt(books, Root.BucketSegments + segment, reserve(books, count >> 4) - count);
  const old = addressOf(books, count - (1 << segment));
  let record = intAt(books, old);
  setInt(books, old, 0);
  setInt(books, Root.BucketCount, count + 1);
  while (record !== 0) {
    const next = nextInBucket(books, record);
    link(books, record, idOf(books, record));
    record = next;
  }
}
