import type { EventOf } from '../events/events.js';
import { MemoryProperty } from '../events/flags.js';
import type { AllocationKind, RecordedOptions } from '../events/requests.js';
import { alignDown, larger } from '../events/units.js';
import { asAddress, putFloat } from './model/access.js';
import { resizeBlock, setBlockFlags } from './model/blocks.js';
import {
  above,
  allocationCountOf,
  BlockFlag,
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
  type Metadata,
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
} from './model/layout.js';
import { findRange, needBlock, needFreshId, needLive, refuse, refuseWith } from './model/lookup.js';
import {
  attach,
  createRange,
  destroyRange,
  detach,
  dropRange,
  kindsConflict,
  mergeHoles,
  raiseTop,
  rangeBelow,
  rangesOf,
  setFlags,
  setName,
  splitHole,
} from './model/ranges.js';
import { Address } from './store/words.js';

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

/** Whether the options ask more of a memory type than no options do, with or without a resource. */
export const statesWish = (options: RecordedOptions): boolean =>
  (options.usage !== undefined && options.usage !== 'auto') ||
  options.hostAccess !== undefined ||
  options.requiredFlags !== undefined ||
  options.preferredFlags !== undefined;

const isForeign = (metadata: Metadata): boolean => metadata.fixed.foreign === true;

export function isHostVisible(metadata: Metadata, block: number): boolean {
  return (
    (metadata.fixed.setup.device.types[blockTypeOf(metadata, block)].propertyFlags & MemoryProperty.HostVisible) !== 0
  );
}

/** The range whose hole an event points at. @inline */
export function needLower(metadata: Metadata, placement: Placement): number {
  const { block, offset, after } = placement;
  if (after === 0) return needBlock(metadata, block);
  if (after === undefined) return searchLower(metadata, needBlock(metadata, block), offset);
  const lower = findRange(metadata, after);
  if (lower === 0 || blockIdOf(metadata, blockOf(metadata, lower)) !== block) {
    refuseWith('allocation {} is not in block {}', after, block);
  }
  return lower;
}

function searchLower(metadata: Metadata, block: number, offset: number): number {
  return rangeBelow(metadata, block, offset, below(metadata, block));
}

function refuseOverlap(metadata: Metadata, other: number, offset: number, size: number): never {
  const block = blockOf(metadata, other);
  const what = `${size} bytes at ${offset} in block ${blockIdOf(metadata, block)}`;
  if (other === block) refuse(`${what} pass its end at ${blockSizeOf(metadata, block)}`);
  refuse(
    `${what} run into allocation ${idOf(metadata, other)}, ${sizeOf(metadata, other)} bytes at ${offsetOf(metadata, other)}`,
  );
}

/** @inline */
function checkBetween(metadata: Metadata, lower: number, upper: number, offset: number, size: number): void {
  if (size === 0) refuse('an allocation cannot have size 0');
  if (offset < endOf(metadata, lower)) refuseOverlap(metadata, lower, offset, size);
  if (size > offsetOf(metadata, upper) - offset) refuseOverlap(metadata, upper, offset, size);
}

/** Checks that a new range may lie in the hole above `lower`. @inline */
export function checkPlace(
  metadata: Metadata,
  pool: number,
  lower: number,
  offset: number,
  size: number,
  alignment: number,
  kind: number,
): void {
  checkBetween(metadata, lower, above(metadata, lower), offset, size);
  if (!hasRoomFor(metadata, 1)) refuse(`the limit of ${Limit.Allocations} live allocations is reached`);
  if (isForeign(metadata)) return;
  if (alignDown(offset, alignment) !== offset) refuseWith('offset {} is not a multiple of {}', offset, alignment);
  const granularity = granularityOf(metadata, pool);
  if (granularity > 1) checkPages(metadata, lower, offset, size, kind, granularity);
}

/** The allocations in a granularity page all agree with each other, so the nearest speaks for them all. @inline */
function checkPages(
  metadata: Metadata,
  lower: number,
  offset: number,
  size: number,
  kind: number,
  granularity: number,
): void {
  const block = blockOf(metadata, lower);
  const upper = above(metadata, lower);
  const sharesBelow =
    lower !== block &&
    kindsConflict(kind, kindOf(metadata, lower)) &&
    endOf(metadata, lower) > alignDown(offset, granularity);
  const sharesAbove =
    upper !== block &&
    kindsConflict(kind, kindOf(metadata, upper)) &&
    offset + size > alignDown(offsetOf(metadata, upper), granularity);
  if (!sharesBelow && !sharesAbove) return;
  const other = idOf(metadata, sharesBelow ? lower : upper);
  refuseWith('at {} it shares a {}-byte granularity page with allocation {}', offset, granularity, other);
}

/** @inline */
function checkBlockSuits(metadata: Metadata, pool: number, block: number, event: EventOf<'allocated'>): void {
  if (event.memoryTypeBits !== undefined && ((event.memoryTypeBits >>> memoryTypeOf(metadata, pool)) & 1) === 0) {
    refuseWith('block {} is of a memory type that the resource does not allow', event.block);
  }
  if (poolIdOf(metadata, pool) !== (event.options.pool ?? 0)) refuseWith('block {} is in another pool', event.block);
  if (isDedicated(metadata, block) && allocationCountOf(metadata, block) > 0)
    refuseWith('block {} is dedicated and taken', event.block);
}

const flagsFor = (metadata: Metadata, block: number, options: RecordedOptions): number =>
  (options.mapped && isHostVisible(metadata, block) ? RangeFlag.Persistent : 0) |
  (options.hostAccess === undefined && isAuto(options) ? RangeFlag.NoHostAccess : 0) |
  (options.upperAddress ? RangeFlag.Upper : 0) |
  (options.movable ? RangeFlag.Movable : 0);

/** @inline */
export function applyAllocated(metadata: Metadata, event: EventOf<'allocated'>): void {
  const { allocation, offset, size, options } = event;
  needFreshId('allocation', allocation, nextAllocationOf(metadata));
  const lower = needLower(metadata, event) & Address.Mask;
  const block = blockOf(metadata, lower);
  const pool = poolOf(metadata, block);
  const alignment = larger(larger(event.alignment, options.minAlignment ?? 1), minAlignmentOf(metadata, pool));
  const kind = kindIndex(event.kind);
  checkPlace(metadata, pool, lower, offset, size, alignment, kind);
  if (!isForeign(metadata)) checkBlockSuits(metadata, pool, block, event);

  const flags = kind | flagsFor(metadata, block, options);
  const usage = (event.buffer ?? event.image)?.usage ?? 0;
  const range = createRange(metadata, allocation, alignment, flags, usage, statesWish(options) ? options : undefined);
  putFloat(metadata, Root.NextAllocation, allocation + 1);
  splitHole(metadata, pool, block, range, lower, offset, size);
  if (isLinear(metadata, pool)) raiseTop(metadata, range);
  if (event.name !== undefined) setName(metadata, range, event.name);
  if ((blockFlagsOf(metadata, block) & BlockFlag.Draining) !== 0) stopDraining(metadata, block);
}

/** The block cannot be emptied after all, so moving more out of it would gain nothing. */
export function stopDraining(metadata: Metadata, block: number): void {
  setBlockFlags(metadata, block, blockFlagsOf(metadata, block) & ~BlockFlag.Draining);
}

/** @inline */
export function applyFreed(metadata: Metadata, event: EventOf<'freed'>): void {
  const { allocation } = event;
  const range = asAddress(needLive(metadata, allocation));
  if ((flagsOf(metadata, range) & (RangeFlag.Target | RangeFlag.Moving)) !== 0) {
    freeInPass(metadata, range);
    return;
  }
  mergeHoles(metadata, range);
  dropRange(metadata, range);
}

/** The GPU may still be copying from a move's source, so its range stays reserved. */
function freeInPass(metadata: Metadata, range: number): void {
  const flags = flagsOf(metadata, range);
  if ((flags & RangeFlag.Target) !== 0) refuse(`allocation ${idOf(metadata, range)} is the target of a pending move`);
  setFlags(metadata, range, (flags & RangeFlag.All & ~RangeFlag.Persistent) | RangeFlag.Freed);
}

export function applyMapped(metadata: Metadata, { allocation }: EventOf<'mapped'>): void {
  const range = needLive(metadata, allocation);
  const flags = flagsOf(metadata, range);
  if (mapCountOf(metadata, range) >= Limit.MapCount) refuse(`allocation ${allocation} is mapped too many times`);
  if (!metadata.fixed.foreign && !isHostVisible(metadata, blockOf(metadata, range))) {
    refuse(`allocation ${allocation} is not host-visible`);
  }
  setFlags(metadata, range, flags + RangeFlag.OneMap);
  if ((flags & RangeFlag.Moving) === 0) return;
  // The new place is mapped ahead of time, so that ending the pass cannot fail.
  const target = partnerOf(metadata, range);
  setFlags(metadata, target, flagsOf(metadata, target) | RangeFlag.Persistent);
}

export function applyUnmapped(metadata: Metadata, { allocation }: EventOf<'unmapped'>): void {
  const range = needLive(metadata, allocation);
  if (mapCountOf(metadata, range) === 0) refuse(`allocation ${allocation} is not mapped`);
  setFlags(metadata, range, flagsOf(metadata, range) - RangeFlag.OneMap);
}

export function checkWithin(metadata: Metadata, allocation: number, offset: number, size: number): number {
  const range = needLive(metadata, allocation);
  if (!metadata.fixed.foreign && size > sizeOf(metadata, range) - offset) {
    refuse(`${size} bytes at ${offset} pass the end of allocation ${allocation}`);
  }
  return range;
}

export function applyRetired(metadata: Metadata, { allocation }: EventOf<'retired'>): void {
  const range = needLive(metadata, allocation);
  setFlags(metadata, range, flagsOf(metadata, range) | RangeFlag.Retired);
}

export function applyBound(metadata: Metadata, { allocation, offset, size }: EventOf<'bound'>): void {
  const range = checkWithin(metadata, allocation, offset, size ?? 1);
  // A move would leave this resource behind.
  setFlags(metadata, range, flagsOf(metadata, range) & ~RangeFlag.Movable);
}

export function applyResized(metadata: Metadata, { allocation, offset, size }: EventOf<'resized'>): void {
  if (!metadata.fixed.foreign) refuse('only a foreign allocation can be resized');
  const range = needLive(metadata, allocation);
  const lower = below(metadata, range);
  checkBetween(metadata, lower, above(metadata, range), offset, size);
  detach(metadata, range);
  attach(metadata, range, lower, offset, size);
}

function needVirtualBlock(metadata: Metadata): number {
  return metadata.fixed.virtual ? needBlock(metadata, 1) : refuse('this is not a virtual block');
}

export function applyCleared(metadata: Metadata): void {
  const block = needVirtualBlock(metadata);
  if (metadata.document.defragmentations.some(({ inPass }) => inPass)) refuse('a defragmentation pass is open');
  for (const range of rangesOf(metadata, block)) destroyRange(metadata, range);
}

export function applyGrown(metadata: Metadata, { size }: EventOf<'grown'>): void {
  const block = needVirtualBlock(metadata);
  if (size < blockSizeOf(metadata, block))
    refuse(`the block cannot shrink from ${blockSizeOf(metadata, block)} to ${size}`);
  resizeBlock(metadata, block, size);
}

export function applyShrunk(metadata: Metadata, { size }: EventOf<'shrunk'>): void {
  const block = needVirtualBlock(metadata);
  const least = Math.max(1, endOf(metadata, below(metadata, block)));
  const most = blockSizeOf(metadata, block);
  if (size < least || size > most) refuse(`the block can shrink to between ${least} and ${most}, not to ${size}`);
  resizeBlock(metadata, block, size);
}
