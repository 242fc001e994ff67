/** The bytes from `offset` up to `end`. */
export interface Span {
  offset: number;
  end: number;
}

const pageLength = 256;

/** The index of the first item for which `isPast` holds. It must hold for all after that one. */
export function firstWhere<T>(items: readonly T[], isPast: (item: T) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (isPast(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

/**
 * Disjoint spans in address order. A span may be changed in place while it overlaps no other. They lie in short pages,
 * since one long array would be shifted at every change.
 */
export class SpanList<T extends Span> {
  /** No page is empty, unless it is the only one. */
  #pages: T[][] = [[]];

  /** The first span that ends after `offset`. */
  from(offset: number): T | undefined {
    const [page, index] = this.#find(offset);
    return this.#pages[page][index];
  }

  /** The last span that ends at `offset` or before. */
  before(offset: number): T | undefined {
    const [page, index] = this.#find(offset);
    return index > 0 ? this.#pages[page][index - 1] : this.#pages[page - 1]?.at(-1);
  }

  /** Adds a span that overlaps no other. */
  add(span: T): void {
    const [page, index] = this.#find(span.offset);
    const spans = this.#pages[page];
    spans.splice(index, 0, span);
    if (spans.length > pageLength) this.#pages.splice(page + 1, 0, spans.splice(pageLength / 2));
  }

  /** Removes a span that is in the list. */
  remove(span: T): void {
    const [page, index] = this.#find(span.offset);
    this.#pages[page].splice(index, 1);
    if (this.#pages[page].length === 0 && this.#pages.length > 1) this.#pages.splice(page, 1);
  }

  all(): T[] {
    return this.#pages.flat();
  }

  /** Empties the list, and gives what it held. */
  takeAll(): T[] {
    const all = this.all();
    this.#pages = [[]];
    return all;
  }

  #find(offset: number): [page: number, index: number] {
    const pastPage = firstWhere(this.#pages, (spans) => (spans.at(-1)?.end ?? 0) > offset);
    const page = Math.min(pastPage, this.#pages.length - 1);
    return [page, firstWhere(this.#pages[page], (span) => span.end > offset)];
  }
}
