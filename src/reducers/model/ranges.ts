import type { RecordedOptions } from '../../events/requests.js';
import { addFloat, addInt, setFloat, setInt } from './access.js';
import { remeasure, rerank } from './block-tree.js';
import { linkHole, unlinkHole } from './holes.js';
import { addId, removeId } from './ids.js';
import {
  above,
  allocationCountOf,
  BlockRecord,
  below,
  blockOf,
  flagsOf,
  frameCountOf,
  heapOf,
  isDedicated,
  isLinear,
  isMapped,
  keyOf,
  type Metadata,
  nameOf,
  nextAllocationOf,
  offsetOf,
  optionsOf,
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
export function createRange(metadata: Metadata, id: number, alignment: number, flags: number, usage: number): number {
  const range = reserveRaw(metadata, 1);
  setInt(metadata, range + Range.Flags, flags);
  setInt(metadata, range + Range.Usage, usage);
  setFloat(metadata, range + Range.Alignment, alignment);
  addId(metadata, range, id);
  return range;
}

/** A record with no id, which only holds a place in a trial on a copy of the state. */
export function createStandIn(metadata: Metadata, kind: number): number {
  const range = reserveRaw(metadata, 1);
  setInt(metadata, range + Range.Flags, kind);
  return range;
}

/** @inline */
export function destroyRange(metadata: Metadata, range: number): void {
  detach(metadata, range);
  if (metadata.tables[Table.Names].isUsed && nameOf(metadata, range) !== undefined) setName(metadata, range, undefined);
  if (metadata.tables[Table.Options].isUsed && optionsOf(metadata, range) !== undefined)
    setOptions(metadata, range, undefined);
  removeId(metadata, range);
  release(metadata, range, 1);
}

/** Whether one of three classes, which got its first hole or lost its last, is or was the block's top class. */
const mayRerank = (metadata: Metadata, block: number, first: number, second: number, third: number): boolean =>
  Math.max(first, second, third) + 1 >= rankOf(metadata, block);

// V8 compiles a function for the branches that it has seen taken, and one that has ever noted a write for the journal
// takes half as long again for good. So the build writes `attach` and `detach` out twice, from the same code.

/** Puts a range into the hole above `lower`. */
export const attach = (metadata: Metadata, range: number, lower: number, offset: number, size: number): void =>
  metadata.watched
    ? attachWatched(metadata, range, lower, offset, size)
    : attachUnwatched(metadata, range, lower, offset, size);

/** Takes a range out of its block. The holes on both sides become one. */
export const detach = (metadata: Metadata, range: number): void =>
  metadata.watched ? detachWatched(metadata, range) : detachUnwatched(metadata, range);

function attachWatched(metadata: Metadata, range: number, lower: number, offset: number, size: number): void {
  splitHole(metadata, range, lower, offset, size);
}

function attachUnwatched(metadata: Metadata, range: number, lower: number, offset: number, size: number): void {
  splitHole(metadata, range, lower, offset, size);
}

function detachWatched(metadata: Metadata, range: number): void {
  mergeHoles(metadata, range);
}

function detachUnwatched(metadata: Metadata, range: number): void {
  mergeHoles(metadata, range);
}

/** @inline */
function splitHole(metadata: Metadata, range: number, lower: number, offset: number, size: number): void {
  const block = blockOf(metadata, lower);
  const upper = above(metadata, lower);
  const emptied = unlinkHole(metadata, block, lower);
  setFloat(metadata, range + Range.Offset, offset);
  setFloat(metadata, range + Range.Size, size);
  setInt(metadata, range + Range.Block, block);
  setInt(metadata, range + Range.NewerHole, 0);
  join(metadata, lower, range);
  join(metadata, range, upper);
  const filledBelow = linkHole(metadata, block, lower, range);
  const filledAbove = linkHole(metadata, block, range, upper);
  count(metadata, block, range, 1);
  if (mayRerank(metadata, block, emptied, filledBelow, filledAbove)) rerank(metadata, block);
}

/** @inline */
function mergeHoles(metadata: Metadata, range: number): void {
  const block = blockOf(metadata, range);
  const lower = below(metadata, range);
  const upper = above(metadata, range);
  const emptiedBelow = unlinkHole(metadata, block, lower);
  const emptiedAbove = unlinkHole(metadata, block, range);
  join(metadata, lower, upper);
  const filled = linkHole(metadata, block, lower, upper);
  if (topOf(metadata, block) === range) {
    // When a ring's wrapped part is gone, the newest allocation is the last in the block again.
    const unwraps = lower === block && (flagsOf(metadata, upper) & RangeFlag.Upper) === 0;
    setInt(metadata, block + BlockRecord.Top, unwraps ? below(metadata, block) : lower);
  }
  count(metadata, block, range, -1);
  if (mayRerank(metadata, block, filled, emptiedBelow, emptiedAbove)) rerank(metadata, block);
}

/** @inline */
function join(metadata: Metadata, lower: number, upper: number): void {
  setInt(metadata, lower + Range.Above, upper);
  setInt(metadata, upper + Range.Below, lower);
}

/** @inline */
function count(metadata: Metadata, block: number, range: number, sign: number): void {
  const bytes = sign * sizeOf(metadata, range);
  const pool = poolOf(metadata, block);
  const heap = heapOf(metadata, pool);
  const before = allocationCountOf(metadata, block);
  setInt(metadata, block + BlockRecord.AllocationCount, before + sign);
  addFloat(metadata, block + BlockRecord.UsedBytes, bytes);
  addFloat(metadata, pool + Tally.AllocationCount, sign);
  addFloat(metadata, pool + Tally.AllocationBytes, bytes);
  addFloat(metadata, heap + Tally.AllocationCount, sign);
  addFloat(metadata, heap + Tally.AllocationBytes, bytes);
  if (isMapped(metadata, range)) addInt(metadata, block + BlockRecord.MappedCount, sign);
  if (before === 0 || before + sign === 0) countEmpty(metadata, block, -sign);
  else if (isLinear(metadata, pool)) remeasure(metadata, block);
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

export function setOptions(metadata: Metadata, range: number, options: RecordedOptions | undefined): void {
  metadata.setCell(Table.Options, keyOf(range), options);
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
  const ranges: number[] = [];
  for (let range = above(metadata, block); range !== block; range = above(metadata, range)) ranges.push(range);
  return ranges;
}

/** Whether allocations of two kinds, as indices into `allocationKinds`, must keep to different granularity pages. */
export const kindsConflict = (first: number, second: number): boolean =>
  first === 0 || second === 0 || (first === 3) !== (second === 3);
