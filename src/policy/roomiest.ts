import { blockAt, sharedBlocksOf, slotWithClass } from '../reducers/block-tree.js';
import { classOf, everyHole } from '../reducers/holes.js';
import { findId } from '../reducers/ids.js';
import { type Books, blockOf, holeSizeOf, idOf, isDedicated, poolOf } from '../reducers/layout.js';
import { fits, Need, usableBytes } from './fit.js';

const longestScan = 512;
const mostHeaps = 8;

interface Entry {
  readonly usable: number;
  readonly id: number;
}

/** Ids break ties, so that the answer depends on the state alone and not on whether a heap was there. */
const isBetter = (first: Entry, second: Entry): boolean =>
  first.usable > second.usable || (first.usable === second.usable && first.id < second.id);

/** A max-heap of one pool's holes by what they can give to one alignment and kind. Stale entries go when met. */
class HoleHeap {
  readonly entries: Entry[] = [];
  readonly staleAt: number;
  private readonly books: Books;
  private readonly pool: number;
  private readonly need: Need;

  constructor(books: Books, pool: number, need: Need) {
    this.books = books;
    this.pool = pool;
    this.need = Object.assign(new Need(), need);
    for (const block of sharedBlocksOf(books, pool)) everyHole(books, block, 0, (hole) => this.add(hole));
    this.staleAt = this.entries.length * 2 + 65536;
  }

  add(hole: number): true {
    const entry = { usable: this.usable(hole), id: idOf(this.books, hole) };
    if (entry.usable <= 0) return true;
    let at = this.entries.length;
    for (; at > 0 && isBetter(entry, this.entries[(at - 1) >> 1]); at = (at - 1) >> 1) {
      this.entries[at] = this.entries[(at - 1) >> 1];
    }
    this.entries[at] = entry;
    return true;
  }

  best(): number {
    while (this.entries.length > 0) {
      const hole = findId(this.books, this.entries[0].id);
      if (hole !== 0 && this.usable(hole) === this.entries[0].usable) return hole;
      this.dropFirst();
    }
    return 0;
  }

  private usable(hole: number): number {
    const block = blockOf(this.books, hole);
    const isOurs = poolOf(this.books, block) === this.pool && !isDedicated(this.books, block);
    return isOurs ? usableBytes(this.books, hole, this.need) : 0;
  }

  private dropFirst(): void {
    const { entries } = this;
    const last = entries.pop() as Entry;
    let at = 0;
    for (let child = 1; child < entries.length; child = at * 2 + 1) {
      if (child + 1 < entries.length && isBetter(entries[child + 1], entries[child])) child++;
      if (!isBetter(entries[child], last)) break;
      entries[at] = entries[child];
      at = child;
    }
    if (entries.length > 0) entries[at] = last;
  }
}

/**
 * The exhaustive search, made before a request is refused: it takes the hole that can give the most. Many holes of
 * the right size and the wrong alignment would make every such search a long scan, so then it keeps a heap.
 */
export class RoomiestSearch {
  private readonly books: Books;
  private readonly heaps = new Map<string, HoleHeap>();

  constructor(books: Books) {
    this.books = books;
  }

  /** 0 proves that no hole fits. */
  find(pool: number, need: Need): number {
    const hole = this.roomiest(pool, need, classOf(need.size));
    return hole !== 0 && fits(this.books, hole, need) ? hole : 0;
  }

  largestHoleBytes(pool: number): number {
    const hole = this.roomiest(pool, new Need(), 0);
    return hole === 0 ? 0 : holeSizeOf(this.books, hole);
  }

  private roomiest(pool: number, need: Need, smallestClass: number): number {
    this.catchUp();
    const key = `${pool} ${need.alignment} ${need.kind} ${need.granularity} ${need.margin}`;
    let heap = this.heaps.get(key);
    if (!heap) {
      const scanned = this.scan(pool, need, smallestClass);
      if (scanned !== undefined) return scanned;
      if (this.heaps.size === mostHeaps) this.heaps.delete(this.heaps.keys().next().value as string);
      heap = new HoleHeap(this.books, pool, need);
      this.heaps.set(key, heap);
      this.books.holeLog ??= [];
    }
    return heap.best();
  }

  /** Gives undefined when there are too many holes to scan. */
  private scan(pool: number, need: Need, smallestClass: number): number | undefined {
    const { books } = this;
    let best: Entry = { usable: 0, id: Number.NEGATIVE_INFINITY };
    let count = 0;
    const consider = (hole: number): boolean => {
      const entry = { usable: usableBytes(books, hole, need), id: idOf(books, hole) };
      if (isBetter(entry, best)) best = entry;
      return ++count <= longestScan;
    };
    for (const block of this.candidates(pool, smallestClass)) {
      if (!everyHole(books, block, smallestClass, consider)) return undefined;
    }
    return best.usable > 0 ? findId(books, best.id) : 0;
  }

  private *candidates(pool: number, smallestClass: number): Generator<number> {
    const { books } = this;
    // The tree leaves out the blocks that a defragmentation is using.
    if (books.document.defragmentations.length > 0) return yield* sharedBlocksOf(books, pool);
    let slot = slotWithClass(books, pool, 0, smallestClass);
    for (; slot >= 0; slot = slotWithClass(books, pool, slot + 1, smallestClass)) yield blockAt(books, pool, slot);
  }

  private catchUp(): void {
    const log = this.books.holeLog;
    if (log === undefined) {
      if (this.heaps.size > 0) this.heaps.clear();
      return;
    }
    for (const [key, heap] of this.heaps) {
      for (const id of log) {
        const hole = findId(this.books, id);
        if (hole !== 0) heap.add(hole);
      }
      if (heap.entries.length > heap.staleAt) this.heaps.delete(key);
    }
    log.length = 0;
  }
}
