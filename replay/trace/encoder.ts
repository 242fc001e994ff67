import { isWhole, show } from '../../src/events/fields.js';
import { type Compare, comparerOf } from './accessors.js';
import { viewOf } from './byte-source.js';
import { invalidFile, limits } from './limits.js';
import { pack } from './message-pack.js';
import { Coding, type ColumnSchema, codingOf, dictionaryCharacters, dictionaryEntries } from './schema.js';

const noBytes = new DataView(new ArrayBuffer(0));
/** Stands in `previous` for a list or record, which is written every time because its owner may have reused it. */
const rewritten = Symbol('rewritten');
/** For a number that ends in this many zero bits: how many are dropped, and the tag that says so. */
const droppedBits = Uint8Array.from(
  { length: 33 },
  (_, zeros) => [16, 8, 4].find((bits) => bits <= zeros && zeros < 32) ?? 0,
);
const scaleTags = droppedBits.map((bits) => [16, 0, 4, 8].indexOf(bits));
const float = new DataView(new ArrayBuffer(8));

/** One column's bytes since the last chunk, and what its coding remembers since the segment began. */
class Column {
  readonly name: string;
  readonly coding: Coding;
  readonly members: readonly Column[];
  readonly previous: unknown[];
  bytes: DataView = noBytes;
  /** How long the column can get before it must grow to take another word. */
  room = -1;
  length = 0;
  last = 0;
  dictionary: Map<unknown, number> | undefined = undefined;
  characters = 0;
  compare: Compare | undefined = undefined;

  constructor(
    readonly schema: ColumnSchema,
    all: Column[],
    /** For a type of row: its index among them. */
    readonly tag = 0,
  ) {
    all.push(this);
    this.name = schema.name;
    this.coding = codingOf(schema);
    this.members = (schema.columns ?? []).map((member) => new Column(member, all));
    this.previous = this.members.map(() => undefined);
  }

  grow(): void {
    const bytes = new Uint8Array(Math.max(64, this.length * 2));
    bytes.set(this.contents());
    this.bytes = viewOf(bytes);
    this.room = bytes.length - 4;
  }

  contents(): Uint8Array {
    return new Uint8Array(this.bytes.buffer, 0, this.length);
  }

  changedFields(record: object): number {
    this.compare ??= comparerOf(this.members.map((member) => member.name));
    return this.compare(record, this.previous);
  }
}

/**
 * Turns rows into columns of variable-length integers. A field that equals the one in the last row of its type takes no
 * bytes. Every byte also goes into `row`, which is the form that the tail holds until the chunk is sealed.
 */
export class Encoder {
  /** The bytes written since `rowLength` was last set to 0, unless they are more than 255. */
  readonly row = new DataView(new ArrayBuffer(260));
  rowLength = 0;
  private readonly columns: Column[] = [];
  private readonly heads: Column;
  private readonly types = new Map<string, Column>();
  private readonly typeCount: number;
  private latest: Column;
  private earlier: Column;
  private items = 0;

  constructor(schema: readonly ColumnSchema[]) {
    this.heads = new Column({ name: 'type', coding: 'scaled' }, this.columns);
    for (const [tag, row] of schema.entries()) this.types.set(row.name, new Column(row, this.columns, tag));
    this.typeCount = schema.length;
    this.latest = this.earlier = this.columns[1];
  }

  /** Adds a row, which must match the declaration of its type. */
  write(type: string, row: object): void {
    const column = this.columnOf(type);
    const changed = column.changedFields(row);
    this.items = 0;
    this.putNumber(this.heads, changed * this.typeCount + column.tag);
    this.putFields(column, changed);
  }

  /** Gives the columns as a chunk's payload, and empties them. */
  seal(count: number): Uint8Array {
    const numbers: number[] = [];
    const contents: Uint8Array[] = [];
    for (let number = 0; number < this.columns.length; number++) {
      const column = this.columns[number];
      if (column.length === 0) continue;
      numbers.push(number);
      contents.push(column.contents());
      column.length = 0;
      // One huge event must not keep its memory for good.
      if (column.room > 2 ** 17) column.grow();
    }
    return pack([count, numbers, contents]);
  }

  /** Forgets earlier rows, so that a reader can start here. */
  restart(): void {
    for (const column of this.columns) {
      column.previous.fill(undefined);
      column.last = 0;
      column.dictionary = undefined;
      column.characters = 0;
    }
  }

  /** Two types make up most of a trace, and comparing with the last two is cheaper than a look-up. */
  private columnOf(type: string): Column {
    if (type === this.latest.name) return this.latest;
    if (type === this.earlier.name) return this.earlier;
    const column = this.types.get(type);
    if (column === undefined) throw invalidFile(`${show(type)} is no type of event`);
    this.earlier = this.latest;
    this.latest = column;
    return column;
  }

  private putFields({ members, previous }: Column, changed: number): void {
    for (let left = changed; left !== 0; left &= left - 1) {
      const index = 31 - Math.clz32(left & -left);
      const member = members[index];
      const value = previous[index];
      if (member.coding <= Coding.Delta && typeof value === 'number') this.putWhole(member, value);
      else {
        this.putValue(member, value);
        if (value !== undefined && (member.coding === Coding.List || member.coding === Coding.Record)) {
          previous[index] = rewritten;
        }
      }
    }
  }

  private putValue(column: Column, value: unknown): void {
    const { coding } = column;
    if (value === undefined) this.put(column, 0);
    else if (coding === Coding.Choice) this.putChoice(column, value as string);
    else if (coding === Coding.Record) this.putRecord(column, value as object);
    else if (coding === Coding.Shared) this.putShared(column, value as object);
    else if (coding === Coding.Text) this.putText(column, value as string);
    else if (coding === Coding.Flag) this.put(column, value ? 2 : 1);
    else if (coding === Coding.List) this.putList(column, value as unknown[]);
    else if (coding === Coding.Real) this.putReal(column, value as number);
    else this.putWhole(column, value as number);
  }

  /**
   * A magnitude with a tag in its two low bits: a delta's sign, or what to multiply by. Signs and lengths are as good as
   * random, so this and `put` work them out without branches, which would be mispredicted.
   */
  private putWhole(column: Column, value: number): void {
    if (!isWhole(value)) throw mismatch(column, value);
    let magnitude: number;
    let tag: number;
    if (column.coding === Coding.Delta) {
      const delta = value - column.last;
      column.last = value;
      magnitude = Math.abs(delta);
      tag = 1 + Number(delta < 0);
    } else {
      // Only low bits matter here, and they survive the cut to 32.
      const zeros = 32 - Math.clz32(~value & (value - 1));
      magnitude = value < 2 ** 31 ? value >> droppedBits[zeros] : value / 2 ** droppedBits[zeros];
      tag = scaleTags[zeros];
    }
    if (magnitude < 2 ** 26) this.put(column, (magnitude << 2) | tag);
    else {
      this.putWord(column, 128 | ((magnitude & 31) << 2) | tag, 1);
      this.putNumber(column, Math.floor(magnitude / 32));
    }
  }

  private putChoice(column: Column, value: string): void {
    const index = (column.schema.choices as readonly string[]).indexOf(value);
    if (index < 0) throw mismatch(column, value);
    this.put(column, index + 1);
  }

  private putRecord(column: Column, record: object): void {
    const changed = column.changedFields(record);
    this.putNumber(column, changed + 1);
    this.putFields(column, changed);
  }

  private putShared(column: Column, record: object): void {
    if (!this.putReference(column, record, 0)) this.putRecord(column, record);
  }

  /** UTF-16 code units, because UTF-8 would change a name that ends in half a surrogate pair, and so the hash. */
  private putText(column: Column, value: string): void {
    if (typeof value !== 'string') throw mismatch(column, value);
    if (this.putReference(column, value, value.length)) return;
    this.putNumber(column, value.length);
    for (let index = 0; index < value.length; index++) this.put(column, value.charCodeAt(index));
  }

  /** Writes a value's place in the dictionary, or enters it and gives false: it must then be written out. */
  private putReference(column: Column, value: unknown, characters: number): boolean {
    column.dictionary ??= new Map();
    const { dictionary } = column;
    const index = dictionary.get(value);
    this.put(column, index === undefined ? 1 : index + 2);
    if (index !== undefined) return true;
    if (dictionary.size === dictionaryEntries || column.characters >= dictionaryCharacters) {
      dictionary.clear();
      column.characters = 0;
    }
    dictionary.set(value, dictionary.size);
    column.characters += characters;
    return false;
  }

  /** A list of one number over and over, as many of a checkpoint's are, holds it once. */
  private putList(column: Column, items: readonly unknown[]): void {
    this.items += items.length;
    if (this.items > limits.items) throw invalidFile(`an event is over a trace's limit of ${limits.items} list items`);
    const [item] = column.members;
    const repeated = items.length > 1 && item.coding <= Coding.Delta && isRepeated(items as number[]);
    this.put(column, 1 + items.length * 2 + (repeated ? 1 : 0));
    const count = repeated ? 1 : items.length;
    for (let index = 0; index < count; index++) {
      if (item.coding <= Coding.Delta) this.putWhole(item, items[index] as number);
      else this.putValue(item, items[index]);
    }
  }

  private putReal(column: Column, value: number): void {
    if (!Number.isFinite(value)) throw mismatch(column, value);
    float.setFloat64(0, value, true);
    this.put(column, 1);
    this.putWord(column, float.getInt32(0, true), 4);
    this.putWord(column, float.getInt32(4, true), 4);
  }

  private putNumber(column: Column, value: number): void {
    let rest = value;
    for (; rest >= 2 ** 28; rest = Math.floor(rest / 128)) this.putWord(column, 128 | (rest & 127), 1);
    this.put(column, rest | 0);
  }

  /** LEB128, for a value below 2^28. */
  private put(column: Column, value: number): void {
    // The count of bits, divided by 7 and rounded up.
    const length = ((38 - Math.clz32(value | 1)) * 37) >> 8;
    const groups = (value & 0x7f) | ((value << 1) & 0x7f00) | ((value << 2) & 0x7f0000) | ((value << 3) & 0x7f000000);
    this.putWord(column, groups | (0x808080 >> (32 - 8 * length)), length);
  }

  /** Adds a word's first `length` bytes. */
  private putWord(column: Column, word: number, length: number): void {
    if (column.length > column.room) column.grow();
    column.bytes.setInt32(column.length, word, true);
    column.length += length;
    this.row.setInt32(this.rowLength & 255, word, true);
    this.rowLength += length;
  }
}

function isRepeated(numbers: readonly number[]): boolean {
  const first = numbers[0];
  for (let index = 1; index < numbers.length; index++) if (numbers[index] !== first) return false;
  return true;
}

function mismatch(column: Column, value: unknown): Error {
  return invalidFile(`the field ${column.name} cannot hold ${show(value)}`);
}
