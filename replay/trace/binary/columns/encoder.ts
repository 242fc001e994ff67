import { isWhole, show } from '../../../../src/internal.js';
import { invalidFile, limits } from '../../limits.js';
import { pack } from '../pack.js';
import { Column } from './encoder-column.js';
import { longestRow, Row } from './row.js';
import { Coding, type ColumnSchema, dictionaryCharacters, dictionaryEntries } from './schema.js';
import type { ValueSink } from './writers.js';

/** By a scaled number's tag: what its magnitude is multiplied by. */
const scales = [2 ** 16, 1, 2 ** 4, 2 ** 8];
const float = new DataView(new ArrayBuffer(8));

/**
 * Turns rows into columns of variable-length integers. A field that equals the one in the last row of its type takes no
 * bytes. Every byte also goes into `row`.
 */
export class Encoder implements ValueSink {
  row = new Row();
  private readonly columns: Column[] = [];
  private readonly types = new Map<string, Column>();
  private readonly allocated: Column | undefined;
  private readonly freed: Column | undefined;
  private items = 0;

  constructor(schema: readonly ColumnSchema[]) {
    const heads = new Column({ name: 'type', coding: 'scaled' }, this.columns);
    for (const [tag, row] of schema.entries()) {
      this.types.set(row.name, new Column(row, this.columns, { column: heads, scale: schema.length, tag }));
    }
    this.allocated = this.types.get('allocated');
    this.freed = this.types.get('freed');
  }

  /** Adds a row, which must match the declaration of its type. */
  write(type: string, row: object): void {
    const { allocated, freed } = this;
    this.items = 0;
    // These two make up most of a trace, and a call that has only one target is the quickest.
    if (type === 'allocated' && allocated !== undefined) putRecord(this, allocated, row);
    else if (type === 'freed' && freed !== undefined) putRecord(this, freed, row);
    else putRecord(this, this.columnOf(type), row);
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
    for (const column of this.columns) column.restart();
  }

  /** LEB128. */
  putNumber(column: Column, value: number): void {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) putByte(this, column, 128 | (rest & 127));
    putByte(this, column, rest | 0);
  }

  putValue(column: Column, value: unknown): void {
    const { coding } = column;
    if (value === undefined) this.putNumber(column, 0);
    else if (coding === Coding.Choice) this.putChoice(column, value as string);
    else if (coding === Coding.Record) putRecord(this, column, value as object);
    else if (coding === Coding.Shared) this.putShared(column, value as object);
    else if (coding === Coding.Text) this.putText(column, value as string);
    else if (coding === Coding.Flag) this.putNumber(column, value ? 2 : 1);
    else if (coding === Coding.List) this.putList(column, value as unknown[]);
    else if (coding === Coding.Real) this.putReal(column, value as number);
    else this.putWhole(column, value as number);
  }

  private columnOf(type: string): Column {
    const column = this.types.get(type);
    if (column === undefined) throw invalidFile(`${show(type)} is no type of event`);
    return column;
  }

  /** A magnitude with a tag in its two low bits: a delta's sign, or what to multiply by. */
  private putWhole(column: Column, value: number): void {
    if (!isWhole(value)) throw mismatch(column, value);
    const delta = value - column.last;
    const isDelta = column.coding === Coding.Delta;
    const tag = isDelta ? (delta < 0 ? 2 : 1) : scaleTagOf(value);
    const magnitude = isDelta ? Math.abs(delta) : value / scales[tag];
    if (isDelta) column.last = value;
    putByte(this, column, (magnitude < 32 ? 0 : 128) | ((magnitude & 31) << 2) | tag);
    if (magnitude >= 32) this.putNumber(column, Math.floor(magnitude / 32));
  }

  private putChoice(column: Column, value: string): void {
    const index = (column.schema.choices as readonly string[]).indexOf(value);
    if (index < 0) throw mismatch(column, value);
    this.putNumber(column, index + 1);
  }

  private putShared(column: Column, record: object): void {
    if (!this.putReference(column, record, 0)) putRecord(this, column, record);
  }

  /** UTF-16 code units, because UTF-8 would change a name that ends in half a surrogate pair, and so the hash. */
  private putText(column: Column, value: string): void {
    if (typeof value !== 'string') throw mismatch(column, value);
    if (this.putReference(column, value, value.length)) return;
    this.putNumber(column, value.length);
    for (let index = 0; index < value.length; index++) this.putNumber(column, value.charCodeAt(index));
  }

  /** Writes a value's place in the dictionary, or enters it and gives false: it must then be written out. */
  private putReference(column: Column, value: unknown, characters: number): boolean {
    column.dictionary ??= new Map();
    const { dictionary } = column;
    const index = dictionary.get(value);
    this.putNumber(column, index === undefined ? 1 : index + 2);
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
    this.putNumber(column, 1 + items.length * 2 + (repeated ? 1 : 0));
    item.itemWriter()(items, repeated ? 1 : items.length, item, this);
  }

  private putReal(column: Column, value: number): void {
    if (!Number.isFinite(value)) throw mismatch(column, value);
    float.setFloat64(0, value, true);
    this.putNumber(column, 1);
    for (let index = 0; index < 8; index++) putByte(this, column, float.getUint8(index));
  }
}

const putRecord = (encoder: Encoder, column: Column, record: object): void =>
  (column.write ?? column.startWriter())(record, encoder);

/** @inline */
function putByte(encoder: Encoder, column: Column, byte: number): void {
  const { row } = encoder;
  if (column.length > column.room) column.grow();
  column.bytes.setUint8(column.length++, byte);
  row.bytes.setUint8(row.start + (row.length++ & longestRow), byte);
  row.check ^= byte;
}

/** Scaling looks at the low 32 bits alone. */
function scaleTagOf(value: number): number {
  if ((value | 0) === 0 || (value & 0xf) !== 0) return 1;
  return (value & 0xff) !== 0 ? 2 : (value & 0xffff) !== 0 ? 3 : 0;
}

function isRepeated(numbers: readonly number[]): boolean {
  const first = numbers[0];
  for (let index = 1; index < numbers.length; index++) if (numbers[index] !== first) return false;
  return true;
}

function mismatch(column: Column, value: unknown): Error {
  return invalidFile(`the field ${column.name} cannot hold ${show(value)}`);
}
