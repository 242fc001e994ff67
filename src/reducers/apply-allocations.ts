import type { EventOf } from '../events/events.js';
import { MemoryProperty } from '../events/flags.js';
import type { AllocationKind, RecordedOptions } from '../events/requests.js';
import { alignDown, larger } from '../events/units.js';
import { setFloat } from './access.js';
import { growBlock, setBlockFlags } from './blocks.js';
import {
  above,
  allocationCountOf,
  BlockFlag,
  type Books,
  below,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  endOf,
  flagsOf,
  granularityOf,
  hasRoomFor,
  idOf,
  isDedicated,
  isLinear,
  kindOf,
  Limit,
  mapCountOf,
  memoryTypeOf,
  minAlignmentOf,
  nextAllocationOf,
  offsetOf,
  partnerOf,
  poolIdOf,
  poolOf,
  RangeFlag,
  Root,
  sizeOf,
} from './layout.js';
import { findRange, needBlock, needFreshId, needLive, refuse, refuseWith } from './lookup.js';
import {
  attach,
  createRange,
  destroyRange,
  detach,
  kindsConflict,
  raiseTop,
  rangesOf,
  setFlags,
  setName,
} from './ranges.js';

export interface Placement {
  readonly block: number;
  readonly offset: number;
  readonly after?: number;
}

/** The index in `allocationKinds`. */
export const kindIndex = (kind: AllocationKind): number =>
  kind === 'buffer' ? 1 : kind === 'optimal-image' ? 3 : kind === 'unknown' ? 0 : 2;

export const isAuto = (options: RecordedOptions): boolean =>
  options.usage === 'auto' || options.usage === 'auto-prefer-device' || options.usage === 'auto-prefer-host';

export function isHostVisible(books: Books, block: number): boolean {
  return (books.fixed.setup.device.types[blockTypeOf(books, block)].propertyFlags & MemoryProperty.HostVisible) !== 0;
}

/** The range whose hole an event points at. @inline */
export function needLower(books: Books, placement: Placement): number {
  const { block, offset, after } = placement;
  if (after === 0) return needBlock(books, block);
  if (after === undefined) return searchLower(books, needBlock(books, block), offset);
  const lower = findRange(books, after);
  if (lower !== 0 && blockIdOf(books, blockOf(books, lower)) === block) return lower;
  return refuseWith('allocation {} is not in block {}', after, block);
}

function searchLower(books: Books, block: number, offset: number): number {
  let lower = below(books, block);
  while (lower !== block && offsetOf(books, lower) > offset) lower = below(books, lower);
  return lower;
}

function refuseOverlap(books: Books, other: number, offset: number, size: number): never {
  const block = blockOf(books, other);
  const what = `${size} bytes at ${offset} in block ${blockIdOf(books, block)}`;
  if (other === block) refuse(`${what} pass its end at ${blockSizeOf(books, block)}`);
  refuse(
    `${what} run into allocation ${idOf(books, other)}, ${sizeOf(books, other)} bytes at ${offsetOf(books, other)}`,
  );
}

/** @inline */
function checkBetween(books: Books, lower: number, upper: number, offset: number, size: number): void {
  if (size === 0) refuse('an allocation cannot have size 0');
  if (offset < endOf(books, lower)) refuseOverlap(books, lower, offset, size);
  if (size > offsetOf(books, upper) - offset) refuseOverlap(books, upper, offset, size);
}

/** Checks that a new range may lie in the hole above `lower`. @inline */
export function checkPlace(
  books: Books,
  lower: number,
  offset: number,
  size: number,
  alignment: number,
  kind: number,
): void {
  checkBetween(books, lower, above(books, lower), offset, size);
  if (!hasRoomFor(books, 1)) refuse(`the limit of ${Limit.Allocations} live allocations is reached`);
  if (books.fixed.foreign) return;
  if (alignDown(offset, alignment) !== offset) refuseWith('offset {} is not a multiple of {}', offset, alignment);
  const granularity = granularityOf(books, poolOf(books, blockOf(books, lower)));
  if (granularity > 1) checkPages(books, lower, offset, size, kind, granularity);
}

/** The allocations in a granularity page all agree with each other, so the nearest speaks for them all. @inline */
function checkPages(
  books: Books,
  lower: number,
  offset: number,
  size: number,
  kind: number,
  granularity: number,
): void {
  const block = blockOf(books, lower);
  const upper = above(books, lower);
  const sharesBelow =
    lower !== block &&
    kindsConflict(kind, kindOf(books, lower)) &&
    endOf(books, lower) > alignDown(offset, granularity);
  const sharesAbove =
    upper !== block &&
    kindsConflict(kind, kindOf(books, upper)) &&
    offset + size > alignDown(offsetOf(books, upper), granularity);
  if (!sharesBelow && !sharesAbove) return;
  const other = idOf(books, sharesBelow ? lower : upper);
  refuseWith('at {} it shares a {}-byte granularity page with allocation {}', offset, granularity, other);
}

/** @inline */
function checkBlockSuits(books: Books, block: number, event: EventOf<'allocated'>): void {
  const pool = poolOf(books, block);
  if (event.memoryTypeBits !== undefined && ((event.memoryTypeBits >>> memoryTypeOf(books, pool)) & 1) === 0) {
    refuseWith('block {} is of a memory type that the resource does not allow', event.block);
  }
  if (poolIdOf(books, pool) !== (event.options.pool ?? 0)) refuseWith('block {} is in another pool', event.block);
  if (isDedicated(books, block) && allocationCountOf(books, block) > 0)
    refuseWith('block {} is dedicated and taken', event.block);
}

const flagsFor = (books: Books, block: number, options: RecordedOptions): number =>
  (options.mapped && isHostVisible(books, block) ? RangeFlag.Persistent : 0) |
  (options.hostAccess === undefined && isAuto(options) ? RangeFlag.NoHostAccess : 0) |
  (options.upperAddress ? RangeFlag.Upper : 0) |
  (options.movable ? RangeFlag.Movable : 0);

export function applyAllocated(books: Books, event: EventOf<'allocated'>): void {
  const { allocation, offset, size, options } = event;
  needFreshId('allocation', allocation, nextAllocationOf(books));
  const lower = needLower(books, event);
  const block = blockOf(books, lower);
  const pool = poolOf(books, block);
  const alignment = larger(larger(event.alignment, options.minAlignment ?? 1), minAlignmentOf(books, pool));
  const kind = kindIndex(event.kind);
  checkPlace(books, lower, offset, size, alignment, kind);
  if (!books.fixed.foreign) checkBlockSuits(books, block, event);

  const flags = kind | flagsFor(books, block, options);
  const range = createRange(books, allocation, alignment, flags, (event.buffer ?? event.image)?.usage ?? 0);
  attach(books, range, lower, offset, size);
  setFloat(books, Root.NextAllocation, allocation + 1);
  if (isLinear(books, pool)) raiseTop(books, range);
  if (event.name !== undefined) setName(books, range, event.name);
  if ((blockFlagsOf(books, block) & BlockFlag.Draining) !== 0) stopDraining(books, block);
}

/** The block cannot be emptied after all, so moving more out of it would gain nothing. */
export function stopDraining(books: Books, block: number): void {
  setBlockFlags(books, block, blockFlagsOf(books, block) & ~BlockFlag.Draining);
}

export function applyFreed(books: Books, { allocation }: EventOf<'freed'>): void {
  const range = needLive(books, allocation);
  const flags = flagsOf(books, range);
  if ((flags & RangeFlag.Target) !== 0) refuseWith('allocation {} is the target of a pending move', allocation);
  if ((flags & RangeFlag.Moving) === 0) destroyRange(books, range);
  // The GPU may still be copying from it, so the range stays reserved.
  else setFlags(books, range, (flags & RangeFlag.All & ~RangeFlag.Persistent) | RangeFlag.Freed);
}

export function applyMapped(books: Books, { allocation }: EventOf<'mapped'>): void {
  const range = needLive(books, allocation);
  const flags = flagsOf(books, range);
  if (mapCountOf(books, range) >= Limit.MapCount) refuse(`allocation ${allocation} is mapped too many times`);
  if (!books.fixed.foreign && !isHostVisible(books, blockOf(books, range))) {
    refuse(`allocation ${allocation} is not host-visible`);
  }
  setFlags(books, range, flags + RangeFlag.OneMap);
  if ((flags & RangeFlag.Moving) === 0) return;
  // The new place is mapped ahead of time, so that ending the pass cannot fail.
  const target = partnerOf(books, range);
  setFlags(books, target, flagsOf(books, target) | RangeFlag.Persistent);
}

export function applyUnmapped(books: Books, { allocation }: EventOf<'unmapped'>): void {
  const range = needLive(books, allocation);
  if (mapCountOf(books, range) === 0) refuse(`allocation ${allocation} is not mapped`);
  setFlags(books, range, flagsOf(books, range) - RangeFlag.OneMap);
}

export function checkWithin(books: Books, allocation: number, offset: number, size: number): number {
  const range = needLive(books, allocation);
  if (!books.fixed.foreign && size > sizeOf(books, range) - offset) {
    refuse(`${size} bytes at ${offset} pass the end of allocation ${allocation}`);
  }
  return range;
}

export function applyBound(books: Books, { allocation, offset, size }: EventOf<'bound'>): void {
  const range = checkWithin(books, allocation, offset, size ?? 1);
  // A move would leave this resource behind.
  setFlags(books, range, flagsOf(books, range) & ~RangeFlag.Movable);
}

export function applyResized(books: Books, { allocation, offset, size }: EventOf<'resized'>): void {
  if (!books.fixed.foreign) refuse('only a foreign allocation can be resized');
  const range = needLive(books, allocation);
  const lower = below(books, range);
  checkBetween(books, lower, above(books, range), offset, size);
  detach(books, range);
  attach(books, range, lower, offset, size);
}

function needVirtualBlock(books: Books): number {
  return books.fixed.virtual ? needBlock(books, 1) : refuse('this is not a virtual block');
}

export function applyCleared(books: Books): void {
  const block = needVirtualBlock(books);
  if (books.document.defragmentations.some(({ inPass }) => inPass)) refuse('a defragmentation pass is open');
  for (const range of rangesOf(books, block)) destroyRange(books, range);
}

export function applyGrown(books: Books, { size }: EventOf<'grown'>): void {
  const block = needVirtualBlock(books);
  if (size < blockSizeOf(books, block)) refuse(`the block cannot shrink from ${blockSizeOf(books, block)} to ${size}`);
  growBlock(books, block, size);
}
