import { addressAt, asAddress, intAt, isWatched, putFloat, putInt, save, setInt } from './access.js';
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
  asAddress(intAt(metadata, Root.BucketSegments + 31 - Math.clz32(bucket | 8)) + bucket);
export const nextInBucket = (metadata: Metadata, record: number): number =>
  addressAt(metadata, record + Range.NextInBucket);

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
  return addressAt(metadata, bucket);
}

function search(metadata: Metadata, id: number): number {
  let from = bucketOf(metadata, id);
  let record = addressAt(metadata, from);
  while (record !== 0 && idOf(metadata, record) !== id) {
    from = record + Range.NextInBucket;
    record = addressAt(metadata, from);
  }
  metadata.hint = record;
  metadata.hintLink = from;
  return record;
}

/** Saves the lines that making or dropping a record with an id writes. @inline */
export function saveForId(metadata: Metadata, record: number): void {
  if (!isWatched(metadata)) return;
  save(metadata, Root.IdCount);
  save(metadata, record);
  save(metadata, record + Range.Links);
}

/** After `saveForId`. @inline */
export function addId(metadata: Metadata, record: number, id: number): void {
  const count = intAt(metadata, Root.IdCount);
  if (count >= intAt(metadata, Root.BucketCount)) splitBucket(metadata);
  const bucket = bucketOf(metadata, id);
  if (isWatched(metadata)) save(metadata, bucket);
  putInt(metadata, Root.IdCount, count + 1);
  putFloat(metadata, record + Range.Id, id);
  putInt(metadata, record + Range.NextInBucket, intAt(metadata, bucket));
  putInt(metadata, bucket, record);
  metadata.hint = record;
  metadata.hintLink = 0;
}

/** After `saveForId`. @inline */
export function removeId(metadata: Metadata, record: number): void {
  if (metadata.hintLink === 0 || intAt(metadata, metadata.hintLink) !== record)
    search(metadata, idOf(metadata, record));
  setInt(metadata, metadata.hintLink, nextInBucket(metadata, record));
  putInt(metadata, Root.IdCount, intAt(metadata, Root.IdCount) - 1);
  metadata.hint = metadata.hintLink = 0;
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
    const bucket = bucketOf(metadata, idOf(metadata, record));
    setInt(metadata, record + Range.NextInBucket, intAt(metadata, bucket));
    setInt(metadata, bucket, record);
    record = next;
  }
}
