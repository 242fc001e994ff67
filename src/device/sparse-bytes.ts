import { revoke } from './revoke.js';

const pageBytes = 16384;
const copyChunkBytes = 4 * pageBytes;

interface OpenView {
  readonly offset: number;
  readonly end: number;
  readonly bytes: Uint8Array;
}

/**
 * Any number of bytes that start as zeros and cost nothing until written. A view has to own its ArrayBuffer to be
 * revocable, so while it is open it holds the truth about its range, and it is written back when closed.
 */
export class SparseBytes {
  readonly #pages = new Map<number, Uint8Array>();
  /** Disjoint, in order of offset. */
  readonly #views: OpenView[] = [];

  /** The host memory that the pages take. */
  get storedBytes(): number {
    return this.#pages.size * pageBytes;
  }

  read(offset: number, target: Uint8Array): void {
    forEachPage(offset, target.length, (index, start, done, length) => {
      const page = this.#pages.get(index);
      if (page) target.set(page.subarray(start, start + length), done);
      else target.fill(0, done, done + length);
    });
    this.#forEachView(offset, target.length, (part, done) => target.set(part, done));
  }

  write(offset: number, source: Uint8Array): void {
    this.#writePages(offset, source);
    // The source may itself be one of the views, which the first of several writes would change.
    const stable = this.#views.length > 1 && this.#spansViews(offset, source.length) ? source.slice() : source;
    this.#forEachView(offset, source.length, (part, done) => part.set(stable.subarray(done, done + part.length)));
  }

  /** Copies a range that does not overlap its destination, skipping what is unwritten on both sides. */
  copyFrom(source: SparseBytes, sourceOffset: number, offset: number, size: number): void {
    if (source.#isUnwritten(sourceOffset, size) && this.#isUnwritten(offset, size)) return;
    const chunk = new Uint8Array(Math.min(size, copyChunkBytes));
    for (let done = 0; done < size; done += chunk.length) {
      const length = Math.min(chunk.length, size - done);
      if (source.#isUnwritten(sourceOffset + done, length) && this.#isUnwritten(offset + done, length)) continue;
      const part = chunk.subarray(0, length);
      source.read(sourceOffset + done, part);
      this.write(offset + done, part);
    }
  }

  hasView(offset: number, size: number): boolean {
    return this.#views[this.#firstViewPast(offset)]?.offset < offset + size;
  }

  /** The range must not be empty, or have a view. */
  openView(offset: number, size: number): Uint8Array {
    const bytes = new Uint8Array(size);
    forEachPage(offset, size, (index, start, done, length) => {
      const page = this.#pages.get(index);
      if (page) bytes.set(page.subarray(start, start + length), done);
    });
    this.#views.splice(this.#firstViewPast(offset), 0, { offset, end: offset + size, bytes });
    return bytes;
  }

  /** Keeps what was written through a view that was opened at `offset`, and detaches it. */
  closeView(offset: number, bytes: Uint8Array): void {
    const index = this.#firstViewPast(offset);
    if (this.#views[index]?.bytes !== bytes) return;
    this.#views.splice(index, 1);
    this.#writePages(offset, bytes);
    revoke(bytes);
  }

  closeViews(keepContents: boolean): void {
    for (const { offset, bytes } of this.#views.splice(0)) {
      if (keepContents) this.#writePages(offset, bytes);
      revoke(bytes);
    }
  }

  #writePages(offset: number, source: Uint8Array): void {
    forEachPage(offset, source.length, (index, start, done, length) => {
      const part = source.subarray(done, done + length);
      let page = this.#pages.get(index);
      if ((!page || length === pageBytes) && isZero(part)) {
        this.#pages.delete(index);
        return;
      }
      if (!page) {
        page = new Uint8Array(pageBytes);
        this.#pages.set(index, page);
      }
      page.set(part, start);
    });
  }

  #isUnwritten(offset: number, size: number): boolean {
    if (this.hasView(offset, size)) return false;
    if (this.#pages.size === 0) return true;
    for (let index = Math.floor(offset / pageBytes); index * pageBytes < offset + size; index++) {
      if (this.#pages.has(index)) return false;
    }
    return true;
  }

  #spansViews(offset: number, size: number): boolean {
    return this.#views[this.#firstViewPast(offset) + 1]?.offset < offset + size;
  }

  /** The index of the first view that ends after `offset`. */
  #firstViewPast(offset: number): number {
    let low = 0;
    let high = this.#views.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#views[middle].end > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #forEachView(offset: number, size: number, visit: (part: Uint8Array, done: number) => void): void {
    for (let index = this.#firstViewPast(offset); this.#views[index]?.offset < offset + size; index++) {
      const view = this.#views[index];
      // The program may have transferred the array away.
      if (view.bytes.length === 0) continue;
      const start = Math.max(offset, view.offset);
      visit(view.bytes.subarray(start - view.offset, offset + size - view.offset), start - offset);
    }
  }
}

type PageVisitor = (index: number, start: number, done: number, length: number) => void;

function forEachPage(offset: number, size: number, visit: PageVisitor): void {
  for (let done = 0; done < size; ) {
    const start = (offset + done) % pageBytes;
    const length = Math.min(pageBytes - start, size - done);
    visit(Math.floor((offset + done) / pageBytes), start, done, length);
    done += length;
  }
}

function isZero(bytes: Uint8Array): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = bytes.length;
  let at = 0;
  for (; at + 8 <= end; at += 8) if ((view.getInt32(at, true) | view.getInt32(at + 4, true)) !== 0) return false;
  for (; at < end; at++) if (bytes[at] !== 0) return false;
  return true;
}
