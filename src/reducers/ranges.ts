import { rerank } from './block-tree.js';
import { linkHole, listedSize, unlinkHole } from './holes.js';
import { addId, removeId } from './ids.js';
import {
  above,
  addInt,
  BlockRecord,
  type Books,
  below,
  blockOf,
  flagsOf,
  frameCountOf,
  isDedicated,
  isLinear,
  isMapped,
  keyOf,
  nameOf,
  PoolRecord,
  poolOf,
  Range,
  RangeFlag,
  Table,
  Tally,
} from './layout.js';
import { release, reserveRaw } from './records.js';

/** The writes that put allocations into blocks and take them out. Callers have checked that each is sound. */

/** Makes a record that is in no block yet. */
export function createRange(books: Books, id: number, alignment: number, flags: number, usage: number): number {
  const range = reserveRaw(books, 1);
  books.willWrite(range + Range.Flags, 2);
  books.ints[range + Range.Flags] = flags;
  books.ints[range + Range.Usage] = usage;
  books.setFloat(range + Range.Alignment, alignment);
  addId(books, range, id);
  return range;
}

/** A record with no id, which only holds a place in a trial on a copy of the state. */
export function createStandIn(books: Books, kind: number): number {
  const range = reserveRaw(books, 1);
  books.setInt(range + Range.Flags, kind);
  return range;
}

export function destroyRange(books: Books, range: number): void {
  detach(books, range);
  if (books.tables[Table.Names].isUsed && nameOf(books, range) !== undefined) setName(books, range, undefined);
  removeId(books, range);
  release(books, range, 1);
}

// The next three are most of the cost of a call. They use the arrays themselves, as V8 inlines only so many accessors.

/** Puts a range into the hole above `lower`. */
export function attach(books: Books, range: number, lower: number, offset: number, size: number): void {
  const { ints, floats } = books;
  const block = ints[lower + Range.Block];
  const upper = ints[lower + Range.Above];
  const granularity = floats[(ints[block + BlockRecord.Pool] + PoolRecord.Granularity) >> 1];
  const start = floats[lower >> 1] + floats[(lower + Range.Size) >> 1];
  const end = floats[upper >> 1];
  const hole = granularity === 1 ? end - start : listedSize(books, lower, upper, granularity);
  const sizeClass = unlinkHole(books, block, lower, hole);
  books.willWrite(range + Range.Offset, 4);
  floats[(range + Range.Offset) >> 1] = offset;
  floats[(range + Range.Size) >> 1] = size;
  books.willWrite(range + Range.Below, 3);
  ints[range + Range.Below] = lower;
  ints[range + Range.Above] = upper;
  ints[range + Range.Block] = block;
  books.setInt(lower + Range.Above, range);
  books.setInt(upper + Range.Below, range);
  if (offset > start) {
    linkHole(books, block, lower, granularity === 1 ? offset - start : listedSize(books, lower, range, granularity));
  }
  if (end > offset + size) {
    linkHole(
      books,
      block,
      range,
      granularity === 1 ? end - offset - size : listedSize(books, range, upper, granularity),
    );
  }
  count(books, block, range, 1, sizeClass);
}

/** Takes a range out of its block. The holes on both sides become one. */
export function detach(books: Books, range: number): void {
  const { ints, floats } = books;
  const block = ints[range + Range.Block];
  const lower = ints[range + Range.Below];
  const upper = ints[range + Range.Above];
  const granularity = floats[(ints[block + BlockRecord.Pool] + PoolRecord.Granularity) >> 1];
  const start = floats[lower >> 1] + floats[(lower + Range.Size) >> 1];
  const end = floats[upper >> 1];
  const holeBelow = floats[range >> 1] - start;
  const holeAbove = end - floats[range >> 1] - floats[(range + Range.Size) >> 1];
  if (holeBelow > 0) {
    unlinkHole(books, block, lower, granularity === 1 ? holeBelow : listedSize(books, lower, range, granularity));
  }
  if (holeAbove > 0) {
    unlinkHole(books, block, range, granularity === 1 ? holeAbove : listedSize(books, range, upper, granularity));
  }
  books.setInt(lower + Range.Above, upper);
  books.setInt(upper + Range.Below, lower);
  const hole = granularity === 1 ? end - start : listedSize(books, lower, upper, granularity);
  const sizeClass = linkHole(books, block, lower, hole);
  if (ints[block + BlockRecord.Top] === range) {
    // When a ring's wrapped part is gone, the newest allocation is the last in the block again.
    const unwraps = lower === block && (flagsOf(books, upper) & RangeFlag.Upper) === 0;
    books.setInt(block + BlockRecord.Top, unwraps ? below(books, block) : lower);
  }
  count(books, block, range, -1, sizeClass);
}

/** `sizeClass` is that of the largest hole that came or went. */
function count(books: Books, block: number, range: number, sign: number, sizeClass: number): void {
  const { ints, floats } = books;
  const bytes = sign * floats[(range + Range.Size) >> 1];
  const pool = ints[block + BlockRecord.Pool];
  const heap = ints[pool + PoolRecord.Heap];
  const before = ints[block + BlockRecord.AllocationCount];
  books.willWrite(block + BlockRecord.UsedBytes, 3);
  floats[(block + BlockRecord.UsedBytes) >> 1] += bytes;
  ints[block + BlockRecord.AllocationCount] = before + sign;
  books.willWrite(pool + Tally.AllocationCount, 4);
  floats[(pool + Tally.AllocationCount) >> 1] += sign;
  floats[(pool + Tally.AllocationBytes) >> 1] += bytes;
  books.willWrite(heap + Tally.AllocationCount, 4);
  floats[(heap + Tally.AllocationCount) >> 1] += sign;
  floats[(heap + Tally.AllocationBytes) >> 1] += bytes;
  if (isMapped(books, range)) addInt(books, block + BlockRecord.MappedCount, sign);
  if ((before === 0 || before + sign === 0) && !isDedicated(books, block)) {
    addInt(books, pool + PoolRecord.EmptyCount, -sign);
    books.setFloat(block + BlockRecord.EmptySince, frameCountOf(books));
  }
  if (sizeClass + 1 >= ints[block + BlockRecord.Rank]) rerank(books, block);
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
