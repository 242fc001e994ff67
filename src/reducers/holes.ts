import { alignDown, alignUp } from '../events/units.js';
import {
  above,
  BlockRecord,
  type Books,
  blockOf,
  granularityOf,
  idOf,
  poolOf,
  Range,
  RangeFlag,
  Unit,
} from './layout.js';

/**
 * A block's holes by size: two-level segregated fit (TLSF). A size class is a power of two, its level, cut into 32
 * steps. A level in the table is a word with a bit for each step that has holes, then the 32 lists' newest holes.
 * A hole is named by the range below it.
 */
const enum Level {
  Words = 33,
}

const longestHoleLog = 65536;

/** For a size of at least 1. */
export function classOf(size: number): number {
  if (size >= 0x80000000) return classOf(Math.floor(size / 0x400000)) + (22 << 5);
  const zeros = Math.clz32(size);
  return ((31 - zeros) << 5) | (((size << zeros) >>> 26) & 31);
}

/**
 * The size that the hole between two ranges is listed under. Nothing shares a granularity page with an allocation of
 * unknown kind, so the rest of such a page is left out: otherwise searches would drown in holes that nothing fits.
 */
export function listedSize({ ints, floats }: Books, lower: number, upper: number, granularity: number): number {
  let start = floats[lower >> 1] + floats[(lower + Range.Size) >> 1];
  let end = floats[upper >> 1];
  if ((ints[lower + Range.Flags] & RangeFlag.Kind) === 0) start = alignUp(start, granularity);
  if ((ints[upper + Range.Flags] & RangeFlag.Kind) === 0 && ints[upper + Range.Block] !== upper) {
    end = alignDown(end, granularity);
  }
  return end > start ? end - start : 0;
}

export function listedSizeOf(books: Books, hole: number): number {
  return listedSize(books, hole, above(books, hole), granularityOf(books, poolOf(books, blockOf(books, hole))));
}

export function holeTableUnits(largestSize: number): number {
  return Math.ceil((((classOf(largestSize) >> 5) + 1) * Level.Words) / Unit.Words);
}

/** Gives the hole's class, or −1 if it is not listed. */
export function linkHole(books: Books, block: number, range: number, size: number): number {
  const table = books.ints[block + BlockRecord.HoleTable];
  if (size === 0 || table === 0) return -1;
  const sizeClass = classOf(size);
  const level = sizeClass >> 5;
  const list = table + sizeClass + level + 1;
  const older = books.ints[list];
  books.willWrite(range + Range.NewerHole, 2);
  books.ints[range + Range.NewerHole] = 0;
  books.ints[range + Range.OlderHole] = older;
  books.setInt(list, range);
  if (older !== 0) books.setInt(older + Range.NewerHole, range);
  else flipClass(books, block, table, sizeClass);
  if (books.holeLog !== undefined) logHole(books, books.holeLog, range);
  return sizeClass;
}

/** A log that nobody reads is dropped, and the caches with it. */
function logHole(books: Books, log: number[], range: number): void {
  if (log.push(idOf(books, range)) > longestHoleLog) books.holeLog = undefined;
}

/** Gives the hole's class, or −1 if it was not listed. */
export function unlinkHole(books: Books, block: number, range: number, size: number): number {
  const table = books.ints[block + BlockRecord.HoleTable];
  if (size === 0 || table === 0) return -1;
  const newer = books.ints[range + Range.NewerHole];
  const older = books.ints[range + Range.OlderHole];
  if (older !== 0) books.setInt(older + Range.NewerHole, newer);
  const sizeClass = classOf(size);
  books.setInt(newer !== 0 ? newer + Range.OlderHole : table + sizeClass + (sizeClass >> 5) + 1, older);
  if ((newer | older) === 0) flipClass(books, block, table, sizeClass);
  return sizeClass;
}

/** A class got its first hole or lost its last. Shifts count modulo 32, which picks the step and the level's bit. */
function flipClass(books: Books, block: number, table: number, sizeClass: number): void {
  const level = sizeClass >> 5;
  const before = books.ints[table + level * Level.Words];
  const after = before ^ (1 << sizeClass);
  books.setInt(table + level * Level.Words, after);
  if (before !== 0 && after !== 0) return;
  const levels = block + BlockRecord.Levels + (level >> 5);
  books.setInt(levels, books.ints[levels] ^ (1 << level));
}

const lowestBit = (bits: number): number => 31 - Math.clz32(bits & -bits);

/** The first class from `sizeClass` up that has holes, or −1. */
export function classFrom(books: Books, block: number, sizeClass: number): number {
  const { ints } = books;
  const table = ints[block + BlockRecord.HoleTable];
  let level = sizeClass >> 5;
  let word = level >> 5;
  let levels = ints[block + BlockRecord.Levels + word] & (-1 << level);
  if ((levels & (1 << level)) !== 0) {
    const steps = ints[table + level * Level.Words] & (-1 << sizeClass);
    if (steps !== 0) return (level << 5) | lowestBit(steps);
    levels ^= 1 << level;
  }
  if (levels === 0 && word === 0) levels = ints[block + BlockRecord.Levels + ++word];
  if (levels === 0) return -1;
  level = (word << 5) | lowestBit(levels);
  return (level << 5) | lowestBit(ints[table + level * Level.Words]);
}

/** The last class that has holes, or −1. */
export function topClass(books: Books, block: number): number {
  const { ints } = books;
  const high = ints[block + BlockRecord.Levels + 1];
  const level = high !== 0 ? 63 - Math.clz32(high) : 31 - Math.clz32(ints[block + BlockRecord.Levels]);
  if (level < 0) return -1;
  return (level << 5) | (31 - Math.clz32(ints[ints[block + BlockRecord.HoleTable] + level * Level.Words]));
}

/** For a class that has holes. */
export function newestHole(books: Books, block: number, sizeClass: number): number {
  return books.ints[books.ints[block + BlockRecord.HoleTable] + sizeClass + (sizeClass >> 5) + 1];
}

export function olderHole(books: Books, hole: number): number {
  return books.ints[hole + Range.OlderHole];
}

/** Calls `visit` with each hole from `sizeClass` up, newest first within a class, until it gives false. */
export function everyHole(books: Books, block: number, sizeClass: number, visit: (hole: number) => boolean): boolean {
  for (let at = classFrom(books, block, sizeClass); at >= 0; at = classFrom(books, block, at + 1)) {
    for (let hole = newestHole(books, block, at); hole !== 0; hole = olderHole(books, hole)) {
      if (!visit(hole)) return false;
    }
  }
  return true;
}
