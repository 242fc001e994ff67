import { isWhole, show } from '../../src/events/fields.js';
import type { FieldSink } from './accessors.js';
import { Column } from './encoder-column.js';
import { invalidFile, limits } from './limits.js';
import { pack } from './message-pack.js';
import { Coding, type ColumnSchema, dictionaryCharacters, dictionaryEntries } from './schema.js';

/** Up to this, a number and its tag fit in one word. */
const maxSmall = 2 ** 26 - 1;
/** For a number that ends in this many zero bits: how many are dropped, and the tag that says so. */
const droppedBits = Uint8Array.from(
  { length: 33 },
  (_, zeros) => [16, 8, 4].find((bits) => bits <= zeros && zeros < 32) ?? 0,
);
const scaleTags = droppedBits.map((bits) => [16, 0, 4, 8].indexOf(bits));
const float = new DataView(new ArrayBuffer(8));

/**
 * Turns rows into columns of variable-length integers. A field that equals the one in the last row of its type takes no
 * bytes. Every byte also goes into `row`, which is the form that the tail holds until the chunk is sealed.
 */
export class Encoder implements FieldSink<Column> {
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
    this.items = 0;
    this.putRecord(this.columnOf(type), row);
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

  /** A row's changed fields share a number with its type. */
  putChanged(column: Column, changed: number): void {
    if (column.tag < 0) this.putNumber(column, changed + 1);
    else this.putNumber(this.heads, changed * this.typeCount + column.tag);
  }

  /**
   * `putWhole` in integer arithmetic, for nearly every number. Signs and lengths are as good as random, so these and
   * `put` work them out without branches, which would be mispredicted.
   */
  putDelta(column: Column, value: unknown): void {
    if (typeof value === 'number' && value === (value & 0x7fffffff) && column.last <= 0x7fffffff) {
      const delta = (value - column.last) | 0;
      const sign = delta >> 31;
      const magnitude = (delta ^ sign) - sign;
      if (magnitude <= maxSmall) {
        column.last = value;
        put(this, column, (magnitude << 2) | (1 - sign));
        return;
      }
    }
    this.putValue(column, value);
  }

  putScaled(column: Column, value: unknown): void {
    if (typeof value === 'number' && value === (value & 0x7fffffff)) {
      const zeros = trailingZeros(value);
      const magnitude = value >> droppedBits[zeros];
      if (magnitude <= maxSmall) {
        put(this, column, (magnitude << 2) | scaleTags[zeros]);
        return;
      }
    }
    this.putValue(column, value);
  }

  putValue(column: Column, value: unknown): void {
    const { coding } = column;
    if (value === undefined) put(this, column, 0);
    else if (coding === Coding.Choice) this.putChoice(column, value as string);
    else if (coding === Coding.Record) this.putRecord(column, value as object);
    else if (coding === Coding.Shared) this.putShared(column, value as object);
    else if (coding === Coding.Text) this.putText(column, value as string);
    else if (coding === Coding.Flag) put(this, column, value ? 2 : 1);
    else if (coding === Coding.List) this.putList(column, value as unknown[]);
    else if (coding === Coding.Real) this.putReal(column, value as number);
    else this.putWhole(column, value as number);
  }

  /** A magnitude with a tag in its two low bits: a delta's sign, or what to multiply by. */
  private putWhole(column: Column, value: number): void {
    if (!isWhole(value)) throw mismatch(column, value);
    const delta = value - column.last;
    const zeros = trailingZeros(value);
    const isDelta = column.coding === Coding.Delta;
    const magnitude = isDelta ? Math.abs(delta) : value / 2 ** droppedBits[zeros];
    const tag = isDelta ? (delta < 0 ? 2 : 1) : scaleTags[zeros];
    if (isDelta) column.last = value;
    putWord(this, column, (magnitude < 32 ? 0 : 128) | ((magnitude & 31) << 2) | tag, 1);
    if (magnitude >= 32) this.putNumber(column, Math.floor(magnitude / 32));
  }

  private putChoice(column: Column, value: string): void {
    const index = (column.schema.choices as readonly string[]).indexOf(value);
    if (index < 0) throw mismatch(column, value);
    put(this, column, index + 1);
  }

  private putRecord(column: Column, record: object): void {
    (column.write ?? column.makeWriter())(record, column, this);
  }

  private putShared(column: Column, record: object): void {
    if (!this.putReference(column, record, 0)) this.putRecord(column, record);
  }

  /** UTF-16 code units, because UTF-8 would change a name that ends in half a surrogate pair, and so the hash. */
  private putText(column: Column, value: string): void {
    if (typeof value !== 'string') throw mismatch(column, value);
    if (this.putReference(column, value, value.length)) return;
    this.putNumber(column, value.length);
    for (let index = 0; index < value.length; index++) put(this, column, value.charCodeAt(index));
  }

  /** Writes a value's place in the dictionary, or enters it and gives false: it must then be written out. */
  private putReference(column: Column, value: unknown, characters: number): boolean {
    column.dictionary ??= new Map();
    const { dictionary } = column;
    const index = dictionary.get(value);
    put(this, column, index === undefined ? 1 : index + 2);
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
    put(this, column, 1 + items.length * 2 + (repeated ? 1 : 0));
    const count = repeated ? 1 : items.length;
    for (let index = 0; index < count; index++) {
      if (item.coding === Coding.Delta) this.putDelta(item, items[index]);
      else if (item.coding === Coding.Scaled) this.putScaled(item, items[index]);
      else this.putValue(item, items[index]);
    }
  }

  private putReal(column: Column, value: number): void {
    if (!Number.isFinite(value)) throw mismatch(column, value);
    float.setFloat64(0, value, true);
    put(this, column, 1);
    putWord(this, column, float.getInt32(0, true), 4);
    putWord(this, column, float.getInt32(4, true), 4);
  }

  private putNumber(column: Column, value: number): void {
    let rest = value;
    for (; rest >= 2 ** 28; rest = Math.floor(rest / 128)) putWord(this, column, 128 | (rest & 127), 1);
    put(this, column, rest | 0);
  }
}

/** Adds a word's first `length` bytes. @inline */
function putWord(encoder: Encoder, column: Column, word: number, length: number): void {
  if (column.length > column.room) column.grow();
  column.bytes.setInt32(column.length, word, true);
  column.length += length;
  encoder.row.setInt32(encoder.rowLength & 255, word, true);
  encoder.rowLength += length;
}

/** LEB128, for a value below 2^28. @inline */
function put(encoder: Encoder, column: Column, value: number): void {
  // The count of bits, divided by 7 and rounded up.
  const length = Math.imul(38 - Math.clz32(value | 1), 37) >> 8;
  const groups = (value & 0x7f) | ((value << 1) & 0x7f00) | ((value << 2) & 0x7f0000) | ((value << 3) & 0x7f000000);
  putWord(encoder, column, groups | (0x808080 >> (32 - (length << 3))), length);
}

/** Of the low 32 bits, which are all that scaling looks at. */
const trailingZeros = (value: number): number => 32 - Math.clz32(~value & (value - 1));

function isRepeated(numbers: readonly number[]): boolean {
  const first = numbers[0];
  for (let index = 1; index < numbers.length; index++) if (numbers[index] !== first) return false;
  return true;
}

function mismatch(column: Column, value: unknown): Error {
  return invalidFile(`the field ${column.name} cannot hold ${show(value)}`);
}
