import { type Field, isWhole, record, show } from '../../src/events/fields.js';
import { type Build, builderOf } from './accessors.js';
import { viewOf } from './byte-source.js';
import type { RowTypes } from './declarations.js';
import { invalidFile, limits } from './limits.js';
import { unpack } from './message-pack.js';
import { Coding, type ColumnSchema, codingOf, dictionaryCharacters, dictionaryEntries, kindOf } from './schema.js';

const float = new DataView(new ArrayBuffer(8));
/** What a scaled number is multiplied by, for each tag. */
const scales = [65536, 1, 16, 256];

/** A place in a column's bytes. In the tail, whose bytes are in rows, all columns share one. */
class Cursor {
  private offset = 0;
  private readonly length: number;
  private readonly view: DataView;
  /** Of the number just read: its two low bits. A whole field's number can have 55 bits, so they are given apart. */
  tag = 0;

  constructor(bytes: Uint8Array) {
    this.length = bytes.length;
    this.view = viewOf(bytes);
  }

  byte(): number {
    if (this.offset >= this.length) throw invalidFile('a column ends early');
    return this.view.getUint8(this.offset++);
  }

  /** LEB128. */
  number(): number {
    return this.magnitude() * 4 + this.tag;
  }

  /** LEB128 without its two low bits. Up to four bytes are read as one word, with no branch on their count. */
  magnitude(): number {
    const { offset } = this;
    const word = offset + 4 <= this.length ? this.view.getInt32(offset, true) : -1;
    const ends = ~word & 0x80808080;
    if (ends === 0) return this.longMagnitude();
    const mask = ends ^ (ends - 1);
    const bits = word & mask;
    this.offset = offset + 4 - (Math.clz32(mask) >> 3);
    this.tag = word & 3;
    return ((bits & 0x7f) >> 2) | ((bits & 0x7f00) >> 3) | ((bits & 0x7f0000) >> 4) | ((bits & 0x7f000000) >> 5);
  }

  private longMagnitude(): number {
    let byte = this.byte();
    let value = (byte & 127) >> 2;
    this.tag = byte & 3;
    for (let scale = 32; byte > 127; scale *= 128) {
      if (scale > 2 ** 47) throw invalidFile('a number is too long');
      byte = this.byte();
      value += (byte & 127) * scale;
    }
    return value < 2 ** 31 ? value | 0 : value;
  }
}

const exhausted = new Cursor(new Uint8Array(0));

/** A column of the file, matched by name with the field that this release declares for it, if there is one. */
class Column {
  readonly coding: Coding;
  readonly known: boolean;
  readonly optional: boolean;
  readonly members: readonly Column[];
  readonly previous: unknown[];
  /** The file's choices, with undefined for those that this release lacks. */
  readonly choices: readonly (string | undefined)[];
  cursor = exhausted;
  last = 0;
  dictionary: unknown[] = [];
  characters = 0;
  /** Made when the segment's first record has shown that it holds all required fields. */
  build: Build | undefined = undefined;

  constructor(
    readonly schema: ColumnSchema,
    readonly field: Field | undefined,
    readonly path: string,
    all: Column[],
  ) {
    all.push(this);
    this.coding = codingOf(schema);
    this.known = field?.kind === kindOf(schema);
    this.optional = field?.optional ?? field === undefined;
    this.choices = (schema.choices ?? []).map((name) => field?.choices?.find((choice) => choice === name));
    this.members = (schema.columns ?? []).map((member) => {
      if (this.coding === Coding.List) return new Column(member, field?.item, `${path}[]`, all);
      const declared =
        field?.fields && Object.hasOwn(field.fields, member.name) ? field.fields[member.name] : undefined;
      return new Column(member, declared, `${path}.${member.name}`, all);
    });
    this.previous = this.members.map(() => undefined);
  }

  /** Checks the first record. Later ones can lose a field only by a change, which is checked as it is read. */
  makeBuilder(type?: string): Build {
    if (!this.known) throw unknown(this.path);
    const keys = this.members.map((member) => (member.known ? member.schema.name : undefined));
    for (const [key, field] of Object.entries(this.field?.fields ?? {})) {
      if (!field.optional && this.previous[keys.indexOf(key)] === undefined) throw missing(`${this.path}.${key}`);
    }
    this.build = builderOf(keys, type);
    return this.build;
  }
}

/** Reads what `Encoder` wrote, by the file's own schema. Every row that it gives matches this release's declaration. */
export class Decoder {
  private readonly columns: Column[] = [];
  private readonly heads: Column;
  private readonly types: readonly Column[];
  private items = 0;

  constructor(schema: readonly ColumnSchema[], declared: RowTypes) {
    this.heads = new Column({ name: 'type', coding: 'scaled' }, undefined, 'type', this.columns);
    this.types = schema.map((row) => {
      const field = Object.hasOwn(declared, row.name) ? record(declared[row.name]) : undefined;
      return new Column(row, field, row.name, this.columns);
    });
  }

  /** Takes the next chunk's payload, and gives the count that it was sealed with. */
  loadColumns(payload: Uint8Array): number {
    const [count, numbers, contents] = unpack(payload) as unknown[];
    if (!isWhole(count) || !Array.isArray(numbers) || !Array.isArray(contents))
      throw invalidFile('it holds no columns');
    for (const column of this.columns) column.cursor = exhausted;
    for (const [index, number] of numbers.entries()) {
      const bytes = contents[index];
      if (!isWhole(number) || number >= this.columns.length || !(bytes instanceof Uint8Array)) {
        throw invalidFile(`its column ${show(number)} is not declared, or has no bytes`);
      }
      this.columns[number].cursor = new Cursor(bytes);
    }
    return count;
  }

  /** Takes rows from the tail in place of columns. */
  loadRows(bytes: Uint8Array): void {
    const cursor = new Cursor(bytes);
    for (const column of this.columns) column.cursor = cursor;
  }

  /** Forgets earlier rows, as the encoder did here. */
  restart(): void {
    for (const column of this.columns) {
      column.previous.fill(undefined);
      column.last = 0;
      column.dictionary = [];
      column.characters = 0;
      column.build = undefined;
    }
  }

  /** The next row, with its `type`. */
  read(): object {
    const head = this.heads.cursor.number();
    const changed = Math.floor(head / this.types.length);
    const column = this.types[head - changed * this.types.length];
    this.items = 0;
    this.readFields(column, changed);
    return (column.build ?? column.makeBuilder(column.schema.name))(column.previous);
  }

  private readFields(column: Column, changed: number): void {
    const { members, previous } = column;
    if (changed < 0 || changed >= 1 << members.length) throw invalidFile(`${show(column.path)} has too many fields`);
    if (!column.known) throw unknown(column.path);
    for (let left = changed | 0; left !== 0; left &= left - 1) {
      const index = 31 - Math.clz32(left & -left);
      previous[index] = this.readValue(members[index]);
    }
  }

  private readValue(column: Column): unknown {
    const { cursor, coding } = column;
    const magnitude = cursor.magnitude();
    const { tag } = cursor;
    if (magnitude + tag === 0) {
      if (column.optional) return undefined;
      throw missing(column.path);
    }
    if (!column.known) throw unknown(column.path);
    if (coding <= Coding.Delta) return wholeOf(column, magnitude, tag);
    return this.readOther(column, magnitude * 4 + tag);
  }

  private readOther(column: Column, code: number): unknown {
    switch (column.coding) {
      case Coding.Choice:
        return column.choices[code - 1] ?? refuseChoice(column, code - 1);
      case Coding.Record:
        return this.readRecord(column, code);
      case Coding.Flag:
        return code === 2;
      case Coding.List:
        return this.readList(column, code - 1);
      case Coding.Real:
        return readReal(column);
      default:
        return code === 1 ? this.readEntry(column) : (column.dictionary[code - 2] ?? refuseReference(column));
    }
  }

  private readRecord(column: Column, code: number): object {
    this.readFields(column, code - 1);
    return (column.build ?? column.makeBuilder())(column.previous);
  }

  private readEntry(column: Column): unknown {
    const code = column.cursor.number();
    const isText = column.coding === Coding.Text;
    const value = isText ? readText(column.cursor, code) : Object.freeze(this.readRecord(column, code));
    if (column.dictionary.length === dictionaryEntries || column.characters >= dictionaryCharacters) {
      column.dictionary = [];
      column.characters = 0;
    }
    column.dictionary.push(value);
    if (isText) column.characters += code;
    return value;
  }

  private readList(column: Column, code: number): unknown[] {
    const length = Math.floor(code / 2);
    this.items += length;
    if (length < 0 || this.items > limits.items)
      throw invalidFile(`it holds more than the limit of ${limits.items} items`);
    const [item] = column.members;
    if (code % 2 === 1 && item.coding <= Coding.Delta) return new Array(length).fill(this.readValue(item));
    const items: unknown[] = [];
    while (items.length < length) items.push(this.readValue(item));
    return items;
  }
}

function wholeOf(column: Column, magnitude: number, tag: number): number {
  let value: number;
  // A delta's tag is 1 for plus and 2 for minus.
  if (column.coding === Coding.Delta) value = column.last = column.last + magnitude * (1 - (tag & 2));
  else value = magnitude * scales[tag];
  if (value < 0 || value > Number.MAX_SAFE_INTEGER) throw invalidFile(`${column.path} is ${value}`);
  // A small integer that was worked out as a float would be boxed in every event.
  return value < 2 ** 31 ? value | 0 : value;
}

function readReal(column: Column): number {
  for (let index = 0; index < 8; index++) float.setUint8(index, column.cursor.byte());
  const value = float.getFloat64(0, true);
  if (!Number.isFinite(value)) throw invalidFile(`${column.path} is ${value}`);
  return value;
}

function readText(cursor: Cursor, length: number): string {
  let value = '';
  while (value.length < length) {
    const units: number[] = [];
    for (let left = Math.min(4096, length - value.length); left > 0; left--) units.push(cursor.number());
    value += String.fromCharCode(...units);
  }
  return value;
}

function missing(path: string): Error {
  return invalidFile(`${path} is missing`);
}

function unknown(what: string): Error {
  return invalidFile(`this vkledger does not know ${show(what)}, so a newer one wrote the trace; upgrade to open it`);
}

function refuseChoice({ path, schema }: Column, index: number): never {
  const name = schema.choices?.[index];
  throw name === undefined ? invalidFile(`${path} has no choice ${index}`) : unknown(`${path} = ${name}`);
}

function refuseReference(column: Column): never {
  throw invalidFile(`${column.path} refers to a value that was not written`);
}
