import { SideTable } from './side-table.js';
import { Words } from './words.js';

/**
 * A persistent array by rerooting (Baker; Conchon and Filliâtre). One version, the tip, is the flat array itself.
 * Every other version holds the log that turns its neighbour, one step nearer the tip, into it. Links point towards
 * the tip, so a version that nobody holds is collected. Nothing is logged until a version is taken.
 */
export class Version<S> {
  /** Set on the tip alone. */
  store: S | undefined;
  next: Version<S> | undefined;
  /** Pairs of index and word. */
  words: number[] | Int32Array = [];
  /** Triples of table, key and value. */
  cells: unknown[] | undefined;
  /** Which end of the logs to start from. It flips each time they are swapped. */
  backwards = true;
}

/** A copy that is made a slice at a time while the store goes on changing. */
interface Mirror {
  words: Words;
  copied: number;
  readonly dirty: number[];
}

export interface SlicedCopy<T> {
  /** Copies a slice. The last step gives the copy, equal to the original at that moment. */
  step(): T | undefined;
  cancel(): void;
}

const logChunkLength = 4096;
const shortestPackedLog = 512;
const sliceWords = 8192;
const documentTable = -1;

/** Words, side tables and one immutable document, under one journal. `F` is what never changes. */
export class Store<F, D> {
  ints: Int32Array;
  floats: Float64Array;
  document: D;
  readonly fixed: F;
  readonly tables: SideTable<unknown>[];
  /** Not state: the record that was last looked up, which saves looking it up again. 0 for none. */
  hint = 0;
  /** Not state: while set, it collects the ids of the ranges whose holes are made, for caches to follow. */
  holeLog: number[] | undefined;
  /** A ledger writes here, so a visitor must put the tip back where it was. */
  owned = false;
  /** A version or a sliced copy depends on the contents, so each write must be noted first. */
  watched = false;

  private readonly words: Words;
  private tip: Version<this> | undefined;
  /** The version whose log takes the writes. Undefined while the tip has been handed out and must not change. */
  private open: Version<this> | undefined;
  private logged = 0;
  private travelled = 0;
  private mirrors: Mirror[] = [];
  private cut: SlicedCopy<this> | undefined;

  constructor(fixed: F, document: D, words: Words, tables: SideTable<unknown>[]) {
    this.fixed = fixed;
    this.document = document;
    this.words = words;
    this.tables = tables;
    this.ints = new Int32Array(words.buffer);
    this.floats = new Float64Array(words.buffer);
  }

  static create<F, D>(fixed: F, document: D, length: number, tableCount: number): Store<F, D> {
    const tables = Array.from({ length: tableCount }, () => new SideTable<unknown>());
    return new Store(fixed, document, new Words(length * 4), tables);
  }

  /** `length` is even. */
  ensureLength(length: number): void {
    if (length <= this.ints.length) return;
    this.words.grow(length * 4);
    this.ints = new Int32Array(this.words.buffer);
    this.floats = new Float64Array(this.words.buffer);
  }

  setCell(table: number, key: number, value: unknown): void {
    if (this.tip) {
      const version = this.openLog(this.tip);
      version.cells ??= [];
      version.cells.push(table, key, this.cell(table, key));
      this.logged += 3;
    }
    this.writeCell(table, key, value);
  }

  setDocument(document: D): void {
    this.setCell(documentTable, 0, document);
  }

  /** The contents as they are now, for good. */
  take(): Version<this> {
    this.tip ??= this.anchor(new Version());
    this.closeLog();
    return this.tip;
  }

  /** An independent store with the same contents. */
  copy(): this {
    const words = new Words(this.ints.byteLength);
    new Int32Array(words.buffer).set(this.ints);
    return this.around(words);
  }

  beginCopy(): SlicedCopy<this> {
    // Room to spare, since growing the copy would be a pause of its own.
    const mirror: Mirror = {
      words: new Words(Math.ceil((this.ints.byteLength * 1.25) / 64) * 64),
      copied: 0,
      dirty: [],
    };
    this.mirrors.push(mirror);
    this.watched = true;
    const cancel = (): void => {
      this.mirrors = this.mirrors.filter((other) => other !== mirror);
      this.watched = this.tip !== undefined || this.mirrors.length > 0;
    };
    const step = (): this | undefined => {
      if (!this.advance(mirror)) return undefined;
      cancel();
      return this.around(mirror.words);
    };
    return { step, cancel };
  }

  /**
   * Call between changes. Once the journal has outgrown the contents, the versions so far get a copy of their own
   * and the journal goes off. Otherwise one held version would pin all later history.
   */
  settle(): void {
    if (!this.tip || this.logged < this.ints.length * 2 + 65536) return;
    this.cut ??= this.beginCopy();
    const copy = this.cut.step();
    if (!copy) return;
    copy.anchor(this.tip);
    this.tip = this.open = this.cut = undefined;
    this.logged = 0;
    this.watched = this.mirrors.length > 0;
  }

  /** Runs `use` on a store that holds `version`. It may write, and take a version of the result. */
  static visit<S extends Store<unknown, unknown>, T>(version: Version<S>, use: (store: S) => T): T {
    const path = pathToTip(version);
    let store = path[path.length - 1].store as S;
    if (path.length > 1) {
      for (const step of path) store.travelled += step.words.length + (step.cells?.length ?? 0) + 8;
      // Travel is paid for again at each visit, and a copy only once.
      if (store.travelled > store.ints.length / 4) {
        store.travelled = 0;
        // The version is about to belong to the copy, so its log must take no more of this store's writes.
        store.open = undefined;
        store = store.copy();
        for (let index = path.length - 2; index >= 0; index--) store.replay(path[index], false);
        store.anchor(version);
        path.length = 1;
      }
    }
    const home = store.owned ? store.take() : undefined;
    const { holeLog } = store;
    store.holeLog = undefined;
    try {
      store.reroot(path);
      return use(store);
    } finally {
      if (home) store.reroot(pathToTip(home));
      store.holeLog = holeLog;
    }
  }

  private anchor(version: Version<this>): Version<this> {
    version.store = this;
    version.next = version.cells = undefined;
    version.words = [];
    version.backwards = true;
    this.tip = version;
    this.open = undefined;
    this.watched = true;
    return version;
  }

  private reroot(path: Version<this>[]): void {
    for (let index = path.length - 2; index >= 0; index--) {
      const version = path[index];
      const old = path[index + 1];
      this.replay(version, true);
      old.store = undefined;
      old.next = version;
      old.words = version.words;
      old.cells = version.cells;
      old.backwards = !version.backwards;
      this.anchor(version);
    }
    this.hint = 0;
  }

  /** Writes a version's logs into the store. With `swap`, the logs take the values that they replace. */
  private replay({ words, cells = [], backwards }: Version<this>, swap: boolean): void {
    const { ints } = this;
    for (let done = 0; done < words.length; done += 2) {
      const at = backwards ? words.length - 2 - done : done;
      const old = ints[words[at]];
      ints[words[at]] = words[at + 1];
      if (swap) words[at + 1] = old;
      for (const mirror of this.mirrors) mirror.dirty.push(words[at]);
    }
    for (let done = 0; done < cells.length; done += 3) {
      const at = backwards ? cells.length - 3 - done : done;
      const old = this.cell(cells[at] as number, cells[at + 1] as number);
      this.writeCell(cells[at] as number, cells[at + 1] as number, cells[at + 2]);
      if (swap) cells[at + 2] = old;
    }
  }

  /** For `willWrite`. */
  note(first: number, count: number): void {
    const log = this.tip && (this.openLog(this.tip).words as number[]);
    for (let index = first; index < first + count; index++) {
      log?.push(index, this.ints[index]);
      for (let which = 0; which < this.mirrors.length; which++) {
        if (index < this.mirrors[which].copied) this.mirrors[which].dirty.push(index);
      }
    }
    if (log) this.logged += count * 2;
  }

  private openLog(tip: Version<this>): Version<this> {
    if (this.open && this.open.words.length < logChunkLength) return this.open;
    this.closeLog();
    tip.store = undefined;
    tip.next = this.anchor(new Version());
    this.open = tip;
    return tip;
  }

  /** A long journal in plain arrays would have the collector walk it, in pauses of tens of milliseconds. */
  private closeLog(): void {
    if (this.open && this.open.words.length >= shortestPackedLog) this.open.words = new Int32Array(this.open.words);
    this.open = undefined;
  }

  /** Brings a mirror up to date and a slice further. True when it is whole. */
  private advance(mirror: Mirror): boolean {
    if (mirror.words.buffer.byteLength < this.ints.byteLength) mirror.words.grow(this.ints.byteLength);
    const target = new Int32Array(mirror.words.buffer);
    for (const index of mirror.dirty) target[index] = this.ints[index];
    mirror.dirty.length = 0;
    const end = Math.min(mirror.copied + sliceWords, this.ints.length);
    target.set(this.ints.subarray(mirror.copied, end), mirror.copied);
    mirror.copied = end;
    return end === this.ints.length;
  }

  private around(words: Words): this {
    const tables = this.tables.map((table) => table.copy());
    return new Store(this.fixed, this.document, words, tables) as this;
  }

  private cell(table: number, key: number): unknown {
    return table === documentTable ? this.document : this.tables[table].get(key);
  }

  private writeCell(table: number, key: number, value: unknown): void {
    if (table === documentTable) this.document = value as D;
    else this.tables[table].set(key, value);
  }
}

type AnyStore = Store<unknown, unknown>;

// A float takes the words at an even index and the next. The `| 0` spares V8 a check for overflow in the caller's sum.
export const intAt = (store: AnyStore, index: number): number => store.ints[index | 0];
export const floatAt = (store: AnyStore, index: number): number => store.floats[index >> 1];

/** @inline */
function willWrite(store: AnyStore, first: number, count: number): void {
  if (store.watched) store.note(first | 0, count);
}

/** @inline */
export function setInt(store: AnyStore, index: number, value: number): void {
  willWrite(store, index, 1);
  store.ints[index | 0] = value;
}

/** @inline */
export function addInt(store: AnyStore, index: number, change: number): void {
  willWrite(store, index, 1);
  store.ints[index | 0] += change;
}

/** @inline */
export function setFloat(store: AnyStore, index: number, value: number): void {
  willWrite(store, index, 2);
  store.floats[index >> 1] = value;
}

/** @inline */
export function addFloat(store: AnyStore, index: number, change: number): void {
  willWrite(store, index, 2);
  store.floats[index >> 1] += change;
}

function pathToTip<S>(version: Version<S>): Version<S>[] {
  const path = [version];
  for (let step = version.next; step; step = step.next) path.push(step);
  return path;
}
