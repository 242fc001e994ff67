/** The bytes from `offset` up to `end`. */
export interface Span {
  offset: number;
  end: number;
}

const pageLength = 128;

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
  /** Where the last search ended. A bind or an unbind asks about one offset several times. */
  #page = 0;
  #index = 0;

  /** The first span that ends after `offset`. */
  from(offset: number): T | undefined {
    return this.#seek(offset)[this.#index];
  }

  /** The last span that ends at `offset` or before. */
  before(offset: number): T | undefined {
    return this.#lastBefore(this.#seek(offset));
  }

  /** Adds a span that overlaps no other. */
  add(span: T): void {
    const spans = this.#seek(span.offset);
    spans.splice(this.#index, 0, span);
    if (spans.length > pageLength) this.#pages.splice(this.#page + 1, 0, spans.splice(pageLength / 2));
  }

  /** Removes a span that is in the list. */
  remove(span: T): void {
    const spans = this.#seek(span.offset);
    spans.splice(this.#index, 1);
    if (spans.length === 0 && this.#pages.length > 1) this.#pages.splice(this.#page, 1);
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

  #lastBefore(spans: readonly T[]): T | undefined {
    return this.#index > 0 ? spans[this.#index - 1] : this.#page > 0 ? this.#pages[this.#page - 1].at(-1) : undefined;
  }

  /** Moves to the first span that ends after `offset`, or past the last of all, and gives that page. */
  #seek(offset: number): T[] {
    const pages = this.#pages;
    const last = this.#page < pages.length ? pages[this.#page] : [];
    const isThere = this.#index < last.length && last[this.#index].end > offset;
    if (isThere && (this.#lastBefore(last)?.end ?? offset) <= offset) return last;
    const pastPage = firstWhere(pages, (spans) => spans.length > 0 && spans[spans.length - 1].end > offset);
    this.#page = Math.min(pastPage, pages.length - 1);
    this.#index = firstWhere(pages[this.#page], (span) => span.end > offset);
    return pages[this.#page];
  }
}
