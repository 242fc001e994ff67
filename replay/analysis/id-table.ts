const pageLength = 1024;

interface Page<T> {
  readonly items: (T | undefined)[];
  count: number;
}

/** A map for ids that count up. Neighbours share a page, which makes it several times as fast as a `Map` when it is large. */
export class IdTable<T> {
  private readonly pages = new Map<number, Page<T>>();

  get(id: number): T | undefined {
    return this.pages.get(Math.floor(id / pageLength))?.items[id % pageLength];
  }

  add(id: number, item: T): void {
    const index = Math.floor(id / pageLength);
    let page = this.pages.get(index);
    if (page === undefined) {
      page = { items: new Array(pageLength), count: 0 };
      this.pages.set(index, page);
    }
    page.items[id % pageLength] = item;
    page.count++;
  }

  /** Removes an item, and gives it. */
  take(id: number): T | undefined {
    const index = Math.floor(id / pageLength);
    const page = this.pages.get(index);
    const item = page?.items[id % pageLength];
    if (page === undefined || item === undefined) return undefined;
    page.items[id % pageLength] = undefined;
    if (--page.count === 0) this.pages.delete(index);
    return item;
  }

  /** Lowest id first. */
  values(): T[] {
    const all: T[] = [];
    const pages = [...this.pages].sort(([first], [second]) => first - second);
    for (const [, { items }] of pages) for (const item of items) if (item !== undefined) all.push(item);
    return all;
  }
}
