import { rerank } from './block-tree.js';
import { linkHole, listedSize, unlinkHole } from './holes.js';
import { addId, removeId } from './ids.js';
import {
  above,
  addFloat,
  addInt,
  allocationCountOf,
  BlockRecord,
  type Books,
  below,
  blockOf,
  flagsOf,
  frameCountOf,
  granularityOf,
  isDedicated,
  isLinear,
  isMapped,
  keyOf,
  nameOf,
  PoolRecord,
  poolOf,
  Range,
  RangeFlag,
  sizeOf,
  Table,
  Tally,
  topOf,
} from './layout.js';
import { release, reserveRaw } from './records.js';

/** The writes that put allocations into blocks and take them out. Callers have checked that each is sound. */

/** Makes a record that is in no block yet. */
export function createRange(books: Books, id: number, alignment: number, flags: number, usage: number): number {
  const range = reserveRaw(books, 1);
  books.setFloat(range + Range.Alignment, alignment);
  books.setInt(range + Range.Flags, flags);
  books.setInt(range + Range.Usage, usage);
  addId(books, range, id);
  return range;
}

export function destroyRange(books: Books, range: number): void {
  detach(books, range);
  if (nameOf(books, range) !== undefined) setName(books, range, undefined);
  removeId(books, range);
  release(books, range, 1);
}

/** Puts a range into the hole above `lower`. */
export function attach(books: Books, range: number, lower: number, offset: number, size: number): void {
  const block = blockOf(books, lower);
  const upper = above(books, lower);
  const granularity = granularityOf(books, poolOf(books, block));
  unlinkHole(books, block, lower, listedSize(books, lower, upper, granularity));
  books.setFloat(range + Range.Offset, offset);
  books.setFloat(range + Range.Size, size);
  books.setInt(range + Range.Block, block);
  books.setInt(range + Range.Below, lower);
  books.setInt(range + Range.Above, upper);
  books.setInt(lower + Range.Above, range);
  books.setInt(upper + Range.Below, range);
  const holeBelow = listedSize(books, lower, range, granularity);
  const holeAbove = listedSize(books, range, upper, granularity);
  if (holeBelow > 0) linkHole(books, block, lower, holeBelow);
  if (holeAbove > 0) linkHole(books, block, range, holeAbove);
  count(books, block, range, 1);
}

/** Takes a range out of its block. The holes on both sides become one. */
export function detach(books: Books, range: number): void {
  const block = blockOf(books, range);
  const lower = below(books, range);
  const upper = above(books, range);
  const granularity = granularityOf(books, poolOf(books, block));
  const holeBelow = listedSize(books, lower, range, granularity);
  const holeAbove = listedSize(books, range, upper, granularity);
  if (holeBelow > 0) unlinkHole(books, block, lower, holeBelow);
  if (holeAbove > 0) unlinkHole(books, block, range, holeAbove);
  books.setInt(lower + Range.Above, upper);
  books.setInt(upper + Range.Below, lower);
  linkHole(books, block, lower, listedSize(books, lower, upper, granularity));
  if (topOf(books, block) === range) {
    // When a ring's wrapped part is gone, the newest allocation is the last in the block again.
    const unwraps = lower === block && (flagsOf(books, upper) & RangeFlag.Upper) === 0;
    books.setInt(block + BlockRecord.Top, unwraps ? below(books, block) : lower);
  }
  count(books, block, range, -1);
}

function count(books: Books, block: number, range: number, sign: number): void {
  const bytes = sign * sizeOf(books, range);
  const pool = poolOf(books, block);
  const heap = books.ints[pool + PoolRecord.Heap];
  const before = allocationCountOf(books, block);
  books.setInt(block + BlockRecord.AllocationCount, before + sign);
  addFloat(books, block + BlockRecord.UsedBytes, bytes);
  addFloat(books, pool + Tally.AllocationCount, sign);
  addFloat(books, pool + Tally.AllocationBytes, bytes);
  addFloat(books, heap + Tally.AllocationCount, sign);
  addFloat(books, heap + Tally.AllocationBytes, bytes);
  if (isMapped(books, range)) addInt(books, block + BlockRecord.MappedCount, sign);
  if (before * (before + sign) === 0 && !isDedicated(books, block)) {
    addInt(books, pool + PoolRecord.EmptyCount, -sign);
    books.setFloat(block + BlockRecord.EmptySince, frameCountOf(books));
  }
  rerank(books, block);
}

/** Notes a new allocation as the top of its stack or ring, where the pool is linear. */
export function raiseTop(books: Books, range: number): void {
  const block = blockOf(books, range);
  if (isLinear(books, poolOf(books, block)) && (flagsOf(books, range) & RangeFlag.Upper) === 0) {
    books.setInt(block + BlockRecord.Top, range);
  }
}

/** Sets the flags and the map count, keeping the block's count of mapped allocations. */
export function setFlags(books: Books, range: number, flags: number): void {
  const before = Number(isMapped(books, range));
  books.setInt(range + Range.Flags, flags);
  const change = Number(isMapped(books, range)) - before;
  if (change !== 0) addInt(books, blockOf(books, range) + BlockRecord.MappedCount, change);
}

export function setName(books: Books, range: number, name: string | undefined): void {
  books.setCell(Table.Names, keyOf(range), name);
}

export function setPartner(books: Books, range: number, partner: number | undefined): void {
  books.setCell(Table.Partners, keyOf(range), partner);
}

/** A block's allocations in address order. */
export function rangesOf(books: Books, block: number): number[] {
  const ranges: number[] = [];
  for (let range = above(books, block); range !== block; range = above(books, range)) ranges.push(range);
  return ranges;
}

/** Whether allocations of two kinds, as indices into `allocationKinds`, must keep to different granularity pages. */
export function kindsConflict(first: number, second: number): boolean {
  return first === 0 || second === 0 || (first === 3) !== (second === 3);
}
