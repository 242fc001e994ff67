import { intAt, setInt } from './access.js';
import { type Books, Root, Unit } from './layout.js';

/** Hands out the store's records. Sizes past 128 units are powers of two. */

const freeListOf = (units: number): number => Root.FreeLists + (units <= 128 ? units : 160 - Math.clz32(units));

/** A record whose words may hold anything. @inline */
export function reserveRaw(books: Books, units: number): number {
  const list = freeListOf(units);
  const reused = intAt(books, list);
  if (reused === 0) return extend(books, units);
  setInt(books, list, intAt(books, reused));
  return reused;
}

function extend(books: Books, units: number): number {
  const fresh = intAt(books, Root.End);
  books.ensureLength(fresh + units * Unit.Words);
  setInt(books, Root.End, fresh + units * Unit.Words);
  return fresh;
}

/** A record of zeros. */
export function reserve(books: Books, units: number): number {
  const end = intAt(books, Root.End);
  const record = reserveRaw(books, units);
  for (let index = record; index < Math.min(end, record + units * Unit.Words); index++) {
    if (intAt(books, index) !== 0) setInt(books, index, 0);
  }
  return record;
}

/** @inline */
export function release(books: Books, record: number, units: number): void {
  const list = freeListOf(units);
  setInt(books, record, intAt(books, list));
  setInt(books, list, record);
}
