import { type Books, Root, Unit } from './layout.js';

/** Hands out the store's records. Sizes past 128 units are powers of two. */

function freeListOf(units: number): number {
  return Root.FreeLists + (units <= 128 ? units : 160 - Math.clz32(units));
}

/** A record whose words may hold anything. */
export function reserveRaw(books: Books, units: number): number {
  const list = freeListOf(units);
  const reused = books.ints[list];
  if (reused !== 0) {
    books.setInt(list, books.ints[reused]);
    return reused;
  }
  const fresh = books.ints[Root.End];
  books.ensureLength(fresh + units * Unit.Words);
  books.setInt(Root.End, fresh + units * Unit.Words);
  return fresh;
}

/** A record of zeros. */
export function reserve(books: Books, units: number): number {
  const end = books.ints[Root.End];
  const record = reserveRaw(books, units);
  for (let index = record; index < Math.min(end, record + units * Unit.Words); index++) {
    if (books.ints[index] !== 0) books.setInt(index, 0);
  }
  return record;
}

export function release(books: Books, record: number, units: number): void {
  const list = freeListOf(units);
  books.setInt(record, books.ints[list]);
  books.setInt(list, record);
}
