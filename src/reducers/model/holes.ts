import { alignDown, alignUp } from '../../events/units.js';
import { addressAt, intAt, isWatched, putInt, save } from './access.js';
import {
  above,
  BlockRecord,
  blockOf,
  endOf,
  granularityOf,
  holeSizeOf,
  idOf,
  kindOf,
  type Metadata,
  offsetOf,
  poolOf,
  Range,
  Root,
  Unit,
} from './layout.js';

/**
 * A block's holes by size: two-level segregated fit (TLSF). A size class is a power of two, its level, cut into 32
 * steps. A level in the table is a word with a bit for each step that has holes, then the 32 lists' newest holes.
 * A hole is named by the range below it. Linking and unlinking have few branches, since a wrong guess that waits for a
 * cache miss costs more than the work that it saves: where a list ends, they write to record 0.
 */
const enum Level {
  Words = 33,
}

/** In step with the state, so that making the caches anew after so many holes adds a fixed cost to each. */
export const holeLogLimit = (metadata: Metadata): number => 65536 + intAt(metadata, Root.IdCount);

const bitLength = (value: number): number => 32 - Math.clz32(value);
const lowestBit = (bits: number): number => 31 - Math.clz32(bits & (0 - bits));
export const tableOf = (metadata: Metadata, block: number): number =>
  addressAt(metadata, block + BlockRecord.HoleTable);
const stepsAt = (table: number, level: number): number => table + Math.imul(level, Level.Words);
const listAt = (table: number, sizeClass: number): number => table + sizeClass + (sizeClass >> 5) + 1;
const classOfWord = (word: number): number =>
  ((31 - Math.clz32(word)) << 5) | (((word << Math.clz32(word)) >>> 26) & 31);

/** For a size of at least 1. */
export const classOf = (size: number): number =>
  size < 0x80000000 ? classOfWord(size | 0) : (classOfWord((size / 0x400000) | 0) + (22 << 5)) | 0;

/**
 * The size that the hole between two ranges is listed under. Nothing shares a granularity page with an allocation of
 * unknown kind, so the rest of such a page is left out: otherwise searches would drown in holes that nothing fits.
 */
function wholePagesOf(metadata: Metadata, lower: number, upper: number, granularity: number): number {
  let start = endOf(metadata, lower);
  let end = offsetOf(metadata, upper);
  if (kindOf(metadata, lower) === 0) start = alignUp(start, granularity);
  if (kindOf(metadata, upper) === 0 && upper !== blockOf(metadata, lower)) end = alignDown(end, granularity);
  return end > start ? end - start : 0;
}

/** `size` is all that lies between the two. */
export const listedSize = (
  metadata: Metadata,
  lower: number,
  upper: number,
  size: number,
  granularity: number,
): number => (granularity === 1 || size === 0 ? size : wholePagesOf(metadata, lower, upper, granularity));

export function listedSizeOf(metadata: Metadata, hole: number): number {
  const granularity = granularityOf(metadata, poolOf(metadata, blockOf(metadata, hole)));
  return listedSize(metadata, hole, above(metadata, hole), holeSizeOf(metadata, hole), granularity);
}

export function holeTableUnits(largestSize: number): number {
  return Math.ceil((((classOf(largestSize) >> 5) + 1) * Level.Words) / Unit.Words);
}

/** Lists the hole above a range, which must not be listed. */
export function linkHole(metadata: Metadata, block: number, range: number): void {
  listHole(metadata, block, tableOf(metadata, block), range, listedSizeOf(metadata, range));
}

/** Takes a hole off its list, if it is on one. */
export function unlinkHole(metadata: Metadata, block: number, range: number): void {
  unlistHole(metadata, block, tableOf(metadata, block), range);
}

/** `linkHole`, under its `listedSize`. Gives its class if it is the first there, or else −1. @inline */
export function listHole(metadata: Metadata, block: number, table: number, range: number, size: number): number {
  if (size === 0 || table === 0) return -1;
  const sizeClass = classOf(size);
  const list = listAt(table, sizeClass);
  const older = addressAt(metadata, list);
  saveList(metadata, range, list, older);
  putInt(metadata, range + Range.NewerHole, ~sizeClass);
  putInt(metadata, range + Range.OlderHole, older);
  putInt(metadata, list, range);
  if (metadata.holeLog !== undefined) logHole(metadata, metadata.holeLog, range);
  putInt(metadata, older + Range.NewerHole, range);
  const isFirst = (older - 1) >>> 31;
  flipClass(metadata, block, table, sizeClass, isFirst);
  return sizeClass | (isFirst - 1);
}

/** @inline */
function saveList(metadata: Metadata, range: number, link: number, older: number): void {
  if (!isWatched(metadata)) return;
  save(metadata, range + Range.Links);
  save(metadata, link);
  save(metadata, older + Range.Links);
}

/** A log that nobody reads is dropped, and the caches with it. */
function logHole(metadata: Metadata, log: number[], range: number): void {
  if (log.push(idOf(metadata, range)) > holeLogLimit(metadata)) metadata.holeLog = undefined;
}

/** `unlinkHole`. Gives its class if it was the last there, or else −1. @inline */
export function unlistHole(metadata: Metadata, block: number, table: number, range: number): number {
  const newer = intAt(metadata, range + Range.NewerHole);
  if (newer === 0) return -1;
  const older = olderHole(metadata, range);
  // All ones or all zeros.
  const isNewest = newer >> 31;
  const sizeClass = ~newer & isNewest;
  const link = (listAt(table, sizeClass) & isNewest) | ((newer + Range.OlderHole) & ~isNewest);
  saveList(metadata, range, link, older);
  putInt(metadata, range + Range.NewerHole, 0);
  putInt(metadata, link, older);
  putInt(metadata, older + Range.NewerHole, newer);
  const isLast = ((older - 1) & newer) >>> 31;
  flipClass(metadata, block, table, sizeClass, isLast);
  return sizeClass | (isLast - 1);
}

/**
 * With `flips` 1, a class got its first hole or lost its last; with 0 the words keep their values. Shifts count
 * modulo 32, which picks the step and the level's bit.
 * @inline
 */
function flipClass(metadata: Metadata, block: number, table: number, sizeClass: number, flips: number): void {
  const level = sizeClass >> 5;
  const steps = intAt(metadata, stepsAt(table, level)) ^ (flips << sizeClass);
  const levels = block + BlockRecord.Levels + (level >> 5);
  if (isWatched(metadata) && flips !== 0) {
    save(metadata, stepsAt(table, level));
    save(metadata, levels);
  }
  putInt(metadata, stepsAt(table, level), steps);
  // 1 if any step is left. No branch, as none could be predicted.
  const hasHoles = (steps | (0 - steps)) >>> 31;
  putInt(metadata, levels, (intAt(metadata, levels) & ~(1 << level)) | (hasHoles << level));
}

/** The first class from `sizeClass` up that has holes, or −1. @inline */
export function classFrom(metadata: Metadata, block: number, sizeClass: number): number {
  const table = tableOf(metadata, block);
  let level = sizeClass >> 5;
  let word = level >> 5;
  let levels = intAt(metadata, block + BlockRecord.Levels + word) & (-1 << level);
  if ((levels & (1 << level)) !== 0) {
    const steps = intAt(metadata, stepsAt(table, level)) & (-1 << sizeClass);
    if (steps !== 0) return (level << 5) | lowestBit(steps);
    levels ^= 1 << level;
  }
  if (levels === 0 && word === 0) levels = intAt(metadata, block + BlockRecord.Levels + ++word);
  if (levels === 0) return -1;
  level = (word << 5) | lowestBit(levels);
  return (level << 5) | lowestBit(intAt(metadata, stepsAt(table, level)));
}

/** The last class that has holes, or −1. @inline */
export function topClass(metadata: Metadata, block: number): number {
  const high = intAt(metadata, block + BlockRecord.Levels + 1);
  const level = high !== 0 ? 31 + bitLength(high) : bitLength(intAt(metadata, block + BlockRecord.Levels)) - 1;
  if (level < 0) return -1;
  return (level << 5) | (bitLength(intAt(metadata, stepsAt(tableOf(metadata, block), level))) - 1);
}

/** For a class that has holes. */
export const newestHole = (metadata: Metadata, block: number, sizeClass: number): number =>
  addressAt(metadata, listAt(tableOf(metadata, block), sizeClass));
export const olderHole = (metadata: Metadata, hole: number): number => addressAt(metadata, hole + Range.OlderHole);

/** Calls `visit` with each hole from `sizeClass` up, newest first within a class, until it gives false. */
export function everyHole(
  metadata: Metadata,
  block: number,
  sizeClass: number,
  visit: (hole: number) => boolean,
): boolean {
  for (let at = classFrom(metadata, block, sizeClass); at >= 0; at = classFrom(metadata, block, at + 1)) {
    for (let hole = newestHole(metadata, block, at); hole !== 0; hole = olderHole(metadata, hole)) {
      if (!visit(hole)) return false;
    }
  }
  return true;
}
