import { addFloat, addInt, setFloat, setInt } from './access.js';
import { remeasure, rerank } from './block-tree.js';
import { linkHole, unlinkHole } from './holes.js';
import { addId, removeId } from './ids.js';
import {
  above,
  allocationCountOf,
  BlockRecord,
  type Books,
  below,
  blockOf,
  flagsOf,
  frameCountOf,
  heapOf,
  isDedicated,
  isLinear,
  isMapped,
  keyOf,
  nameOf,
  PoolRecord,
  poolOf,
  Range,
  RangeFlag,
  rankOf,
  sizeOf,
  Table,
  Tally,
  topOf,
} from './layout.js';
import { release, reserveRaw } from './records.js';

/** The writes that put allocations into blocks and take them out. Callers have checked that each is sound. */

/** Makes a record that is in no block yet. @inline */
export function createRange(books: Books, id: number, alignment: number, flags: number, usage: number): number {
  const range = reserveRaw(books, 1);
  setInt(books, range + Range.Flags, flags);
  setInt(books, range + Range.Usage, usage);
  setFloat(books, range + Range.Alignment, alignment);
  addId(books, range, id);
  return range;
}

/** A record with no id, which only holds a place in a trial on a copy of the state. */
export function createStandIn(books: Books, kind: number): number {
  const range = reserveRaw(books, 1);
  setInt(books, range + Range.Flags, kind);
  return range;
}

/** @inline */
export function destroyRange(books: Books, range: number): void {
  detach(books, range);
  if (books.tables[Table.Names].isUsed && nameOf(books, range) !== undefined) setName(books, range, undefined);
  removeId(books, range);
  release(books, range, 1);
}

/** Whether one of three classes, which got its first hole or lost its last, is or was the block's top class. */
const mayRerank = (books: Books, block: number, first: number, second: number, third: number): boolean =>
  Math.max(first, second, third) + 1 >= rankOf(books, block);

// V8 compiles a function for the branches that it has seen taken, and one that has ever noted a write for the journal
// takes half as long again for good. So the build writes `attach` and `detach` out twice, from the same code.

/** Puts a range into the hole above `lower`. */
export const attach = (books: Books, range: number, lower: number, offset: number, size: number): void =>
  books.watched ? attachWatched(books, range, lower, offset, size) : attachUnwatched(books, range, lower, offset, size);

/** Takes a range out of its block. The holes on both sides become one. */
export const detach = (books: Books, range: number): void =>
  books.watched ? detachWatched(books, range) : detachUnwatched(books, range);

function attachWatched(books: Books, range: number, lower: number, offset: number, size: number): void {
  splitHole(books, range, lower, offset, size);
}

function attachUnwatched(books: Books, range: number, lower: number, offset: number, size: number): void {
  splitHole(books, range, lower, offset, size);
}

function detachWatched(books: Books, range: number): void {
  mergeHoles(books, range);
}

function detachUnwatched(books: Books, range: number): void {
  mergeHoles(books, range);
}

/** @inline */
function splitHole(books: Books, range: number, lower: number, offset: number, size: number): void {
  const block = blockOf(books, lower);
  const upper = above(books, lower);
  const emptied = unlinkHole(books, block, lower);
  setFloat(books, range + Range.Offset, offset);
  setFloat(books, range + Range.Size, size);
  setInt(books, range + Range.Block, block);
  setInt(books, range + Range.NewerHole, 0);
  join(books, lower, range);
  join(books, range, upper);
  const filledBelow = linkHole(books, block, lower, range);
  const filledAbove = linkHole(books, block, range, upper);
  count(books, block, range, 1);
  if (mayRerank(books, block, emptied, filledBelow, filledAbove)) rerank(books, block);
}

/** @inline */
function mergeHoles(books: Books, range: number): void {
  const block = blockOf(books, range);
  const lower = below(books, range);
  const upper = above(books, range);
  const emptiedBelow = unlinkHole(books, block, lower);
  const emptiedAbove = unlinkHole(books, block, range);
  join(books, lower, upper);
  const filled = linkHole(books, block, lower, upper);
  if (topOf(books, block) === range) {
    // When a ring's wrapped part is gone, the newest allocation is the last in the block again.
    const unwraps = lower === block && (flagsOf(books, upper) & RangeFlag.Upper) === 0;
    setInt(books, block + BlockRecord.Top, unwraps ? below(books, block) : lower);
  }
  count(books, block, range, -1);
  if (mayRerank(books, block, filled, emptiedBelow, emptiedAbove)) rerank(books, block);
}

/** @inline */
function join(books: Books, lower: number, upper: number): void {
  setInt(books, lower + Range.Above, upper);
  setInt(books, upper + Range.Below, lower);
}

/** @inline */
function count(books: Books, block: number, range: number, sign: number): void {
  const bytes = sign * sizeOf(books, range);
  const pool = poolOf(books, block);
  const heap = heapOf(books, pool);
  const before = allocationCountOf(books, block);
  setInt(books, block + BlockRecord.AllocationCount, before + sign);
  addFloat(books, block + BlockRecord.UsedBytes, bytes);
  addFloat(books, pool + Tally.AllocationCount, sign);
  addFloat(books, pool + Tally.AllocationBytes, bytes);
  addFloat(books, heap + Tally.AllocationCount, sign);
  addFloat(books, heap + Tally.AllocationBytes, bytes);
  if (isMapped(books, range)) addInt(books, block + BlockRecord.MappedCount, sign);
  if (before === 0 || before + sign === 0) countEmpty(books, block, -sign);
  else if (isLinear(books, pool)) remeasure(books, block);
}

function countEmpty(books: Books, block: number, sign: number): void {
  if (isDedicated(books, block)) return;
  addInt(books, poolOf(books, block) + PoolRecord.EmptyCount, sign);
  setFloat(books, block + BlockRecord.EmptySince, frameCountOf(books));
  remeasure(books, block);
}

/** Notes a new allocation as the top of its stack or ring, where the pool is linear. */
export function raiseTop(books: Books, range: number): void {
  const block = blockOf(books, range);
  if (isLinear(books, poolOf(books, block)) && (flagsOf(books, range) & RangeFlag.Upper) === 0) {
    setInt(books, block + BlockRecord.Top, range);
    remeasure(books, block);
  }
}

/** Sets the flags and the map count, keeping the block's count of mapped allocations. */
export function setFlags(books: Books, range: number, flags: number): void {
  const before = Number(isMapped(books, range));
  setInt(books, range + Range.Flags, flags);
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
export const kindsConflict = (first: number, second: number): boolean =>
  first === 0 || second === 0 || (first === 3) !== (second === 3);
