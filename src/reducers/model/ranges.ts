import type { RecordedOptions } from '../../events/requests.js';
import { addInt, floatAt, isWatched, putFloat, putInt, save, setFloat, setInt } from './access.js';
import { remeasure, rerank } from './block-tree.js';
import { listedSize, listHole, tableOf, unlistHole } from './holes.js';
import { addId, removeId, saveForId } from './ids.js';
import {
  above,
  allocationCountOf,
  BlockRecord,
  below,
  blockOf,
  endOf,
  flagsOf,
  frameCountOf,
  granularityOf,
  heapOf,
  isDedicated,
  isLinear,
  isMapped,
  keyOf,
  type Metadata,
  nameOf,
  nextAllocationOf,
  offsetOf,
  PoolRecord,
  poolOf,
  Range,
  RangeFlag,
  Root,
  rankOf,
  sizeOf,
  Table,
  Tally,
  topOf,
  Wish,
} from './layout.js';
import { reserveRaw, returnUnit, takeUnit } from './records.js';
import { noteWish, wishOf } from './wishes.js';

/** The writes that put allocations into blocks and take them out. Callers have checked that each is sound. */

/** Makes a record that is in no block yet. @inline */
export function createRange(
  metadata: Metadata,
  id: number,
  alignment: number,
  flags: number,
  usage: number,
  options: RecordedOptions | undefined,
): number {
  if (isWatched(metadata)) save(metadata, Root.FreeUnits);
  const range = takeUnit(metadata);
  saveForId(metadata, range);
  putInt(metadata, range + Range.Flags, flags);
  putInt(metadata, range + Range.Usage, usage);
  putFloat(metadata, range + Range.Alignment, alignment);
  putInt(metadata, range + Range.Block, options === undefined ? Wish.None : noteWish(metadata, range, options));
  addId(metadata, range, id);
  return range;
}

/** A record with no id, which only holds a place in a trial on a copy of the state. */
export function createStandIn(metadata: Metadata, kind: number): number {
  const range = reserveRaw(metadata, 1);
  setInt(metadata, range + Range.Flags, kind);
  return range;
}

export function destroyRange(metadata: Metadata, range: number): void {
  detach(metadata, range);
  dropRange(metadata, range);
}

/** For a record that is in no block. @inline */
export function dropRange(metadata: Metadata, range: number): void {
  if (metadata.hasCells === true && nameOf(metadata, range) !== undefined) setName(metadata, range, undefined);
  saveForId(metadata, range);
  removeId(metadata, range);
  returnUnit(metadata, range);
}

/** Whether one of three classes, which got its first hole or lost its last, is or was the block's top class. */
const mayRerank = (metadata: Metadata, block: number, first: number, second: number, third: number): boolean =>
  Math.max(first, second, third) + 1 >= rankOf(metadata, block);

/** Puts a range into the hole above `lower`. */
export function attach(metadata: Metadata, range: number, lower: number, offset: number, size: number): void {
  saveForId(metadata, range);
  const block = blockOf(metadata, lower);
  splitHole(metadata, poolOf(metadata, block), block, range, lower, offset, size);
}

/** Takes a range out of its block. The holes on both sides become one. */
export function detach(metadata: Metadata, range: number): void {
  mergeHoles(metadata, range);
}

// V8 reads a typed array anew each time that it is asked, with its checks, so the next two read each word once.

/** `attach`, for a range that `createRange` has just made. @inline */
export function splitHole(
  metadata: Metadata,
  pool: number,
  block: number,
  range: number,
  lower: number,
  offset: number,
  size: number,
): void {
  const upper = above(metadata, lower);
  const table = tableOf(metadata, block);
  const granularity = granularityOf(metadata, pool);
  saveAround(metadata, pool, block, lower, upper);
  putFloat(metadata, range + Range.Offset, offset);
  putFloat(metadata, range + Range.Size, size);
  putInt(metadata, range + Range.Block, block | wishOf(metadata, range));
  putInt(metadata, range + Range.NewerHole, 0);
  join(metadata, lower, range);
  join(metadata, range, upper);
  const before = count(metadata, pool, block, size, 1);
  const sizeBelow = listedSize(metadata, lower, range, offset - endOf(metadata, lower), granularity);
  const sizeAbove = listedSize(metadata, range, upper, offsetOf(metadata, upper) - (offset + size), granularity);
  const emptied = unlistHole(metadata, block, table, lower);
  const filledBelow = listHole(metadata, block, table, lower, sizeBelow);
  const filledAbove = listHole(metadata, block, table, range, sizeAbove);
  if (isMapped(metadata, range)) addInt(metadata, block + BlockRecord.MappedCount, 1);
  if (before === 0) countEmpty(metadata, block, -1);
  else if (isLinear(metadata, pool)) remeasure(metadata, block);
  if (mayRerank(metadata, block, emptied, filledBelow, filledAbove)) rerank(metadata, block);
}

/** `detach`, to be written out where it is called. @inline */
export function mergeHoles(metadata: Metadata, range: number): void {
  const block = blockOf(metadata, range);
  const lower = below(metadata, range);
  const upper = above(metadata, range);
  const pool = poolOf(metadata, block);
  const table = tableOf(metadata, block);
  saveAround(metadata, pool, block, lower, upper);
  join(metadata, lower, upper);
  const before = count(metadata, pool, block, -sizeOf(metadata, range), -1);
  const between = offsetOf(metadata, upper) - endOf(metadata, lower);
  const size = listedSize(metadata, lower, upper, between, granularityOf(metadata, pool));
  const emptiedBelow = unlistHole(metadata, block, table, lower);
  const emptiedAbove = unlistHole(metadata, block, table, range);
  const filled = listHole(metadata, block, table, lower, size);
  if (topOf(metadata, block) === range) {
    // When a ring's wrapped part is gone, the newest allocation is the last in the block again.
    const unwraps = lower === block && (flagsOf(metadata, upper) & RangeFlag.Upper) === 0;
    setInt(metadata, block + BlockRecord.Top, unwraps ? below(metadata, block) : lower);
  }
  if (isMapped(metadata, range)) addInt(metadata, block + BlockRecord.MappedCount, -1);
  if (before === 1) countEmpty(metadata, block, 1);
  else if (isLinear(metadata, pool)) remeasure(metadata, block);
  if (mayRerank(metadata, block, filled, emptiedBelow, emptiedAbove)) rerank(metadata, block);
}

/** Saves the lines that `join` and `count` write. @inline */
function saveAround(metadata: Metadata, pool: number, block: number, lower: number, upper: number): void {
  if (!isWatched(metadata)) return;
  const heap = heapOf(metadata, pool);
  save(metadata, lower + Range.Links);
  save(metadata, upper + Range.Links);
  save(metadata, block + BlockRecord.UsedBytes);
  save(metadata, pool);
  save(metadata, heap);
}

/** @inline */
function join(metadata: Metadata, lower: number, upper: number): void {
  putInt(metadata, lower + Range.Above, upper);
  putInt(metadata, upper + Range.Below, lower);
}

/** Gives how many allocations the block had before. @inline */
function count(metadata: Metadata, pool: number, block: number, bytes: number, sign: number): number {
  const heap = heapOf(metadata, pool);
  const before = allocationCountOf(metadata, block);
  putInt(metadata, block + BlockRecord.AllocationCount, before + sign);
  add(metadata, block + BlockRecord.UsedBytes, bytes);
  add(metadata, pool + Tally.AllocationCount, sign);
  add(metadata, pool + Tally.AllocationBytes, bytes);
  add(metadata, heap + Tally.AllocationCount, sign);
  add(metadata, heap + Tally.AllocationBytes, bytes);
  return before;
}

/** @inline */
function add(metadata: Metadata, index: number, change: number): void {
  putFloat(metadata, index, floatAt(metadata, index) + change);
}

function countEmpty(metadata: Metadata, block: number, sign: number): void {
  if (isDedicated(metadata, block)) return;
  addInt(metadata, poolOf(metadata, block) + PoolRecord.EmptyCount, sign);
  setFloat(metadata, block + BlockRecord.EmptySince, frameCountOf(metadata));
  if (sign > 0) setFloat(metadata, block + BlockRecord.EmptyAt, nextAllocationOf(metadata));
  remeasure(metadata, block);
}

/** Notes a new allocation as the top of its stack or ring, where the pool is linear. */
export function raiseTop(metadata: Metadata, range: number): void {
  const block = blockOf(metadata, range);
  if (isLinear(metadata, poolOf(metadata, block)) && (flagsOf(metadata, range) & RangeFlag.Upper) === 0) {
    setInt(metadata, block + BlockRecord.Top, range);
    remeasure(metadata, block);
  }
}

/** Sets the flags and the map count, keeping the block's count of mapped allocations. */
export function setFlags(metadata: Metadata, range: number, flags: number): void {
  const before = Number(isMapped(metadata, range));
  setInt(metadata, range + Range.Flags, flags);
  const change = Number(isMapped(metadata, range)) - before;
  if (change !== 0) addInt(metadata, blockOf(metadata, range) + BlockRecord.MappedCount, change);
}

export function setName(metadata: Metadata, range: number, name: string | undefined): void {
  metadata.setCell(Table.Names, keyOf(range), name);
}

export function setPartner(metadata: Metadata, range: number, partner: number | undefined): void {
  metadata.setCell(Table.Partners, keyOf(range), partner);
}

/** The last range of a block that starts at or below `offset`. The search starts from `near` if that is in the block. */
export function rangeBelow(metadata: Metadata, block: number, offset: number, near: number): number {
  let lower = near !== 0 && blockOf(metadata, near) === block ? near : block;
  while (lower !== block && offsetOf(metadata, lower) > offset) lower = below(metadata, lower);
  while (above(metadata, lower) !== block && offsetOf(metadata, above(metadata, lower)) <= offset) {
    lower = above(metadata, lower);
  }
  return lower;
}

/** A block's allocations in address order. */
export function rangesOf(metadata: Metadata, block: number): number[] {
  return rangesAbove(metadata, block, Number.POSITIVE_INFINITY);
}

/** Up to `limit` of the allocations above a range in its block, or from the start of a block. */
export function rangesAbove(metadata: Metadata, lower: number, limit: number): number[] {
  const block = blockOf(metadata, lower);
  const ranges: number[] = [];
  let range = above(metadata, lower);
  for (; range !== block && ranges.length < limit; range = above(metadata, range)) ranges.push(range);
  return ranges;
}

/** Whether allocations of two kinds, as indices into `allocationKinds`, must keep to different granularity pages. */
export const kindsConflict = (first: number, second: number): boolean =>
  first === 0 || second === 0 || (first === 3) !== (second === 3);
