import { addInt, intAt, setFloat, setInt } from './access.js';
import { idOf, type Metadata, Range, Root } from './layout.js';
import { reserve } from './records.js';

/**
 * Finds a record by its id: a chained hash table that grows one bucket at a time (linear hashing), so that no call
 * pays for a rehash. Segment n holds buckets 2^n to 2^(n+1) − 1, and the first 16 share one.
 */
const enum First {
  Buckets = 16,
  Segment = 3,
}

export function createIdTable(metadata: Metadata): void {
  setInt(metadata, Root.BucketSegments + First.Segment, reserve(metadata, 1));
  setInt(metadata, Root.BucketCount, First.Buckets);
}

const mix = (word: number): number => word ^ (word >>> 15);
/** Runs of 16 ids stay in one cache line. The rest is mixed, since programs often keep every n-th allocation. */
const hashOf = (low: number): number => (low + mix(Math.imul(low >> 4, 0x9e3779b1))) | 0;
const addressOf = (metadata: Metadata, bucket: number): number =>
  (intAt(metadata, Root.BucketSegments + 31 - Math.clz32(bucket | 8)) + bucket) | 0;
export const nextInBucket = (metadata: Metadata, record: number): number =>
  intAt(metadata, record + Range.NextInBucket);

/** @inline */
function bucketOf(metadata: Metadata, id: number): number {
  const count = intAt(metadata, Root.BucketCount);
  const mask = -1 >>> Math.clz32(count);
  const bucket = hashOf(id | 0) & mask;
  // A bucket that is not there yet is still part of the one that it will split from. No branch, as none could be predicted.
  return addressOf(metadata, bucket & (mask >> ((count - 1 - bucket) >>> 31)));
}

/** The record with this id, or 0. The id is not 0. */
export const findId = (metadata: Metadata, id: number): number =>
  idOf(metadata, metadata.hint) === id ? metadata.hint : search(metadata, id);

/** @inline */
export function firstInBucket(metadata: Metadata, id: number): number {
  const bucket = bucketOf(metadata, id);
  return intAt(metadata, bucket);
}

function search(metadata: Metadata, id: number): number {
  let record = firstInBucket(metadata, id);
  while (record !== 0 && idOf(metadata, record) !== id) record = nextInBucket(metadata, record);
  metadata.hint = record;
  return record;
}

/** @inline */
export function addId(metadata: Metadata, record: number, id: number): void {
  if (intAt(metadata, Root.IdCount) >= intAt(metadata, Root.BucketCount)) splitBucket(metadata);
  addInt(metadata, Root.IdCount, 1);
  setFloat(metadata, record + Range.Id, id);
  link(metadata, record, id);
}

/** @inline */
export function removeId(metadata: Metadata, record: number): void {
  let from = bucketOf(metadata, idOf(metadata, record));
  while (intAt(metadata, from) !== record) from = intAt(metadata, from) + Range.NextInBucket;
  setInt(metadata, from, nextInBucket(metadata, record));
  addInt(metadata, Root.IdCount, -1);
  metadata.hint = 0;
}

/** @inline */
function link(metadata: Metadata, record: number, id: number): void {
  const bucket = bucketOf(metadata, id);
  setInt(metadata, record + Range.NextInBucket, intAt(metadata, bucket));
  setInt(metadata, bucket, record);
}

function splitBucket(metadata: Metadata): void {
  const count = intAt(metadata, Root.BucketCount);
  const segment = 31 - Math.clz32(count);
  // A segment's address is kept less its first bucket's number, so that one addition finds a bucket.
  if (count === 1 << segment) setInt(metadata, Root.BucketSegments + segment, reserve(metadata, count >> 4) - count);
  const old = addressOf(metadata, count - (1 << segment));
  let record = intAt(metadata, old);
  setInt(metadata, old, 0);
  setInt(metadata, Root.BucketCount, count + 1);
  while (record !== 0) {
    const next = nextInBucket(metadata, record);
    link(metadata, record, idOf(metadata, record));
    record = next;
  }
}
