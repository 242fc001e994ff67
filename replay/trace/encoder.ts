import { isWhole, show } from '../../src/events/fields.js';
import { type Compare, comparerOf } from './accessors.js';
import { invalidFile, limits } from './limits.js';
import { pack } from './message-pack.js';
import { Coding, type ColumnSchema, codingOf, dictionaryCharacters, dictionaryEntries } from './schema.js';

const noBytes = new Uint8Array(0);
/** Stands in `previous` for a list or record, which is written every time because its owner may have reused it. */
const rewritten = Symbol('rewritten');
const float = new DataView(new ArrayBuffer(8));

/** One column's bytes since the last chunk, and what its coding remembers since the segment began. */
class Column {
  readonly coding: Coding;
  readonly members: readonly Column[];
  readonly previous: unknown[];
  bytes = noBytes;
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
    this.coding = codingOf(schema);
    this.members = (schema.columns ?? []).map((member) => new Column(member, all));
    this.previous = this.members.map(() => undefined);
  }

  grow(): void {
    const bytes = new Uint8Array(Math.max(64, this.bytes.length * 2));
    bytes.set(this.bytes);
    this.bytes = bytes;
  }

  changedFields(record: object): number {
    this.compare ??= comparerOf(this.members.map((member) => member.schema.name));
    return this.compare(record, this.previous);
  }
}

/**
 * Turns rows into columns of variable-length integers. A field that equals the one in the last row of its type takes no
 * bytes. Every byte also goes into `row`, which is the form that the tail holds until the chunk is sealed.
 */
export class Encoder {
  /** The bytes written since `rowLength` was last set to 0, unless they are more than this holds. */
  readonly row = new Uint8Array(256);
  rowLength = 0;
  private readonly columns: Column[] = [];
  private readonly heads: Column;
  private readonly types = new Map<string, Column>();
  private items = 0;

  constructor(schema: readonly ColumnSchema[]) {
    this.heads = new Column({ name: 'type', coding: 'scaled' }, this.columns);
    for (const [tag, row] of schema.entries()) this.types.set(row.name, new Column(row, this.columns, tag));
  }

  /** Adds a row, which must match the declaration of its type. */
  write(type: string, row: object): void {
    const column = this.types.get(type);
    if (column === undefined) throw invalidFile(`${show(type)} is no type of event`);
    const changed = column.changedFields(row);
    this.items = 0;
    this.putNumber(this.heads, changed * this.types.size + column.tag);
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
      contents.push(column.bytes.subarray(0, column.length));
      if (column.length > 2 ** 17) column.bytes = noBytes;
      column.length = 0;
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

  /** A magnitude with a tag in its two low bits: a delta's sign, or what to multiply by. */
  private putWhole(column: Column, value: number): void {
    if (!isWhole(value)) throw mismatch(column, value);
    let magnitude = value;
    let tag = 1;
    if (column.coding === Coding.Delta) {
      magnitude = Math.abs(value - column.last);
      if (value < column.last) tag = 2;
      column.last = value;
    } else if ((value & 15) === 0 && value !== 0) {
      // These look at low bits only, which survive the cut to 32.
      tag = (value & 255) !== 0 ? 2 : (value & 65535) !== 0 ? 3 : 0;
      magnitude = value * (tag === 2 ? 1 / 16 : tag === 3 ? 1 / 256 : 1 / 65536);
    }
    if (magnitude < 2 ** 28) this.put(column, (magnitude << 2) | tag);
    else {
      this.putByte(column, 128 | ((magnitude & 31) << 2) | tag);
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
    this.put(column, changed + 1);
    this.putFields(column, changed);
  }

  private putShared(column: Column, record: object): void {
    if (!this.putReference(column, record, 0)) this.putRecord(column, record);
  }

  /** UTF-16 code units, because UTF-8 would change a name that ends in half a surrogate pair, and so the hash. */
  private putText(column: Column, value: string): void {
    if (typeof value !== 'string') throw mismatch(column, value);
    if (this.putReference(column, value, value.length)) return;
    this.put(column, value.length);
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

  /** A list of one value over and over, as many of a checkpoint's are, holds it once. */
  private putList(column: Column, items: readonly unknown[]): void {
    this.items += items.length;
    if (this.items > limits.items) throw invalidFile(`an event is over a trace's limit of ${limits.items} list items`);
    const [item] = column.members;
    const repeated = items.length > 1 && items.every((value) => value === items[0]);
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
    for (let index = 0; index < 8; index++) this.putByte(column, float.getUint8(index));
  }

  private putNumber(column: Column, value: number): void {
    let rest = value;
    for (; rest >= 2 ** 30; rest = Math.floor(rest / 128)) this.putByte(column, 128 | (rest & 127));
    this.put(column, rest | 0);
  }

  /** LEB128, for a value below 2^31. */
  private put(column: Column, value: number): void {
    if (column.length + 5 > column.bytes.length) column.grow();
    const { row } = this;
    const { bytes } = column;
    let { length } = column;
    let { rowLength } = this;
    let rest = value;
    for (; rest > 127; rest >>= 7) bytes[length++] = row[rowLength++ & 255] = rest | 128;
    bytes[length] = row[rowLength & 255] = rest;
    column.length = length + 1;
    this.rowLength = rowLength + 1;
  }

  private putByte(column: Column, byte: number): void {
    if (column.length === column.bytes.length) column.grow();
    column.bytes[column.length++] = this.row[this.rowLength++ & 255] = byte;
  }
}

function mismatch(column: Column, value: unknown): Error {
  return invalidFile(`the field ${column.schema.name} cannot hold ${show(value)}`);
}
