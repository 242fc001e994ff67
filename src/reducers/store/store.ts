import { alignUp } from '../../events/units.js';
import { IncrementalCopy } from './incremental-copy.js';
import { SideTable } from './side-table.js';
import { copyLine, JournalLine, noWords, pathToTip, Version } from './version.js';
import { Address, Words } from './words.js';

export interface SlicedCopy<T> {
  /** Copies a slice. The last step gives the copy, equal to the original at that moment. */
  step(): T | undefined;
  cancel(): void;
}

const firstChunkLength = 32 * JournalLine.Entry;
const longestChunkLength = 2048 * JournalLine.Entry;
const documentTable = -1;

/**
 * Words, side tables and one immutable document, made persistent by rerooting (Baker; Conchon and Filliâtre). Nothing is
 * logged until a version is taken. `F` is what never changes.
 */
export class Store<F, D> {
  ints: Int32Array;
  floats: Float64Array;
  document: D;
  readonly fixed: F;
  readonly tables: SideTable<unknown>[];
  /** Not state: the record that was last looked up, which saves looking it up again. 0 for none. */
  hint = 0;
  /** Not state: the word that points at the record that was last searched for. 0 for none. */
  hintLink = 0;
  /** Not state: while set, it collects the ids of the ranges whose holes are made, for caches to follow. */
  holeLog: number[] | undefined = undefined;
  /** False for as long as every side table is empty. */
  hasCells = false;
  /** A ledger writes here, so a visitor must put the tip back where it was. */
  owned = false;
  /** A version or a sliced copy depends on the contents, so a line must be saved before it is written. */
  watched = false;
  /**
   * Lines that were saved in this epoch, where once is enough: an epoch lasts until a version or a slice is taken. A
   * line's low bits pick its slot, so the epoch is mixed into those. One that has lost its slot is saved again.
   */
  saved = noWords;
  epoch = 0;

  private readonly words: Words;
  private tip: Version<this> | undefined = undefined;
  /** The version whose log takes the writes. Undefined while the tip has been handed out and must not change. */
  private open: Version<this> | undefined = undefined;
  /** The chunk that takes the words, and how far it is filled. The open version's `end` is set when it is closed. */
  private chunk = noWords;
  private filled = 0;
  /** Lines may go straight into the chunk up to here. 0 while there is more to do for each. */
  private limit = 0;
  /** How long the closed logs are. */
  private logged = 0;
  private travelled = 0;
  private copies: IncrementalCopy[] = [];
  private cut: SlicedCopy<this> | undefined = undefined;

  constructor(fixed: F, document: D, words: Words, tables: SideTable<unknown>[]) {
    this.fixed = fixed;
    this.document = document;
    this.words = words;
    this.tables = tables;
    this.hasCells = tables.some((table) => table.isUsed);
    this.ints = new Int32Array(words.buffer);
    this.floats = new Float64Array(words.buffer);
  }

  static create<F, D>(fixed: F, document: D, length: number, tableCount: number): Store<F, D> {
    const tables = Array.from({ length: tableCount }, () => new SideTable<unknown>());
    return new Store(fixed, document, new Words(alignUp(length, JournalLine.Words) * 4), tables);
  }

  ensureLength(length: number): void {
    if (length <= this.ints.length) return;
    this.words.grow(alignUp(length, JournalLine.Words) * 4);
    this.ints = new Int32Array(this.words.buffer);
    this.floats = new Float64Array(this.words.buffer);
  }

  setCell(table: number, key: number, value: unknown): void {
    if (this.tip) {
      if ((this.open?.cells?.length ?? 0) >= longestChunkLength) this.closeLog();
      const version = this.open ?? this.openLog(this.tip);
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
    this.beginEpoch();
    return this.tip;
  }

  /** Runs `use`, and takes back all that it wrote. For a store that a ledger owns. */
  rehearse<T>(use: () => T): T {
    const wasJournalled = this.tip !== undefined;
    try {
      return Store.visit(this.take(), use);
    } finally {
      if (!wasJournalled) this.dropJournal();
    }
  }

  /** An independent store with the same contents. */
  copy(): this {
    const words = new Words(this.ints.byteLength);
    new Int32Array(words.buffer).set(this.ints);
    return this.around(words);
  }

  /** `spent` is an earlier copy that was only read, and is done with. Its memory serves again, which spares a collection. */
  beginCopy(spent?: this): SlicedCopy<this> {
    const copy = new IncrementalCopy(this.ints, spent?.words);
    this.copies.push(copy);
    this.limit = 0;
    this.watch();
    const cancel = (): void => {
      this.copies = this.copies.filter((other) => other !== copy);
      this.watched = this.tip !== undefined || this.copies.length > 0;
    };
    const step = (): this | undefined => {
      this.beginEpoch();
      if (!copy.advance(this.ints)) return undefined;
      cancel();
      return this.around(copy.words);
    };
    return { step, cancel };
  }

  /**
   * Call between changes. Once the journal has outgrown the contents, the versions so far get a copy of their own
   * and the journal goes off. Otherwise one held version would pin all later history.
   */
  settle(): void {
    if (this.tip !== undefined && this.logged >= this.ints.length * 2 + 65536) this.cutOff();
  }

  private cutOff(): void {
    this.cut ??= this.beginCopy();
    const copy = this.cut.step();
    if (!copy) return;
    this.closeLog();
    copy.anchor(this.tip as Version<this>);
    this.dropJournal();
  }

  private dropJournal(): void {
    this.tip = this.cut = undefined;
    this.logged = 0;
    this.watched = this.copies.length > 0;
  }

  /** Runs `use` on a store that holds `version`. It may write, and take a version of the result. */
  static visit<S extends Store<unknown, unknown>, T>(version: Version<S>, use: (store: S) => T): T {
    const path = pathToTip(version);
    let store = path[path.length - 1].store as S;
    if (path.length > 1) {
      // A version that is about to be read, or to belong to a copy, must take no more of this store's writes.
      store.closeLog();
      for (const step of path) store.travelled += step.end - step.start + (step.cells?.length ?? 0) + 8;
      // Travel is paid for again at each visit, and a copy only once.
      if (store.travelled > store.ints.length / 4) {
        store.travelled = 0;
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
      store.closeLog();
      if (home) store.reroot(pathToTip(home));
      store.holeLog = holeLog;
    }
  }

  private anchor(version: Version<this>): Version<this> {
    version.store = this;
    version.next = version.cells = undefined;
    version.words = noWords;
    version.start = version.end = 0;
    version.backwards = true;
    this.tip = version;
    this.watch();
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
      old.start = version.start;
      old.end = version.end;
      old.cells = version.cells;
      old.backwards = !version.backwards;
      this.anchor(version);
    }
    this.beginEpoch();
    this.hint = this.hintLink = 0;
  }

  /** Writes a version's logs into the store. With `swap`, the logs take the values that they replace. */
  private replay({ words, start, end, cells = [], backwards }: Version<this>, swap: boolean): void {
    const { ints } = this;
    for (let done = 0; done < end - start; done += JournalLine.Entry) {
      const entry = backwards ? end - JournalLine.Entry - done : start + done;
      const first = words[entry];
      for (let word = 0; word < JournalLine.Words; word++) {
        const old = ints[first + word];
        ints[first + word] = words[entry + 1 + word];
        if (swap) words[entry + 1 + word] = old;
      }
      for (const copy of this.copies) copy.note(first);
    }
    for (let done = 0; done < cells.length; done += 3) {
      const at = backwards ? cells.length - 3 - done : done;
      const old = this.cell(cells[at] as number, cells[at + 1] as number);
      this.writeCell(cells[at] as number, cells[at + 1] as number, cells[at + 2]);
      if (swap) cells[at + 2] = old;
    }
  }

  /** A line is about to change, for the first time in this epoch. */
  save(line: number): void {
    const first = (line << JournalLine.Bits) & Address.Mask;
    this.saved[line & JournalLine.SlotMask] = line ^ this.epoch;
    if (this.filled >= this.limit && !this.prepareToSave(first)) return;
    const filled = this.filled & Address.Mask;
    const { chunk, ints } = this;
    chunk[filled] = first;
    copyLine(chunk, filled + 1, ints, first);
    this.filled = filled + JournalLine.Entry;
  }

  /** False if there is no log to write to. */
  private prepareToSave(first: number): boolean {
    for (const copy of this.copies) copy.note(first);
    if (this.tip === undefined) return false;
    if (this.filled === this.chunk.length) {
      this.closeLog();
      this.chunk = new Int32Array(Math.min(this.chunk.length * 2 || firstChunkLength, longestChunkLength));
      this.filled = 0;
    }
    if (this.open === undefined) this.openLog(this.tip);
    if (this.copies.length === 0) this.limit = this.chunk.length;
    return true;
  }

  private watch(): void {
    this.watched = true;
    if (this.saved === noWords) this.saved = new Int32Array(JournalLine.SlotMask + 1).fill(-1);
  }

  private beginEpoch(): void {
    this.epoch = (this.epoch + 1) & JournalLine.SlotMask;
    if (this.epoch === 0) this.saved.fill(-1);
  }

  private openLog(tip: Version<this>): Version<this> {
    tip.store = undefined;
    tip.next = this.anchor(new Version());
    tip.words = this.chunk;
    tip.start = this.filled;
    this.open = tip;
    return tip;
  }

  private closeLog(): void {
    if (!this.open) return;
    this.open.end = this.filled;
    this.logged += this.filled - this.open.start;
    this.open = undefined;
    this.limit = 0;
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
    else {
      this.tables[table].set(key, value);
      this.hasCells = true;
    }
  }
}
