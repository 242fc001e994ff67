const enum Paging {
  Bits = 9,
  Size = 512,
}

interface Page<T> {
  readonly owner: object;
  readonly values: (T | undefined)[];
}

/** Values by small integer key. It grows a page at a time, so never pauses, and copies share unchanged pages. */
export class SideTable<T> {
  /** False until the first value is set. */
  isUsed = false;
  private pages: (Page<T> | undefined)[] = [];
  private owner: object = {};

  get(key: number): T | undefined {
    const index = key >> Paging.Bits;
    return index < this.pages.length ? this.pages[index]?.values[key & (Paging.Size - 1)] : undefined;
  }

  set(key: number, value: T | undefined): void {
    const index = key >> Paging.Bits;
    this.isUsed = true;
    while (this.pages.length <= index) this.pages.push(undefined);
    let page = this.pages[index];
    if (page?.owner !== this.owner) {
      page = { owner: this.owner, values: page ? page.values.slice() : new Array(Paging.Size).fill(undefined) };
      this.pages[index] = page;
    }
    page.values[key & (Paging.Size - 1)] = value;
  }

  delete(key: number): void {
    if (this.isUsed === true) this.clear(key);
  }

  copy(): SideTable<T> {
    const copy = new SideTable<T>();
    copy.isUsed = this.isUsed;
    copy.pages = this.pages.slice();
    this.owner = {};
    return copy;
  }

  private clear(key: number): void {
    if (this.get(key) !== undefined) this.set(key, undefined);
  }
}
