import { type Field, isWhole, recordOf, show } from '../../../../src/internal.js';
import type { RowTypes } from '../../declarations.js';
import { invalidFile, limits } from '../../limits.js';
import { unpack } from '../message-pack.js';
import { type Build, builderOf } from './builders.js';
import { ByteCursor, takeShort } from './cursor.js';
import { Coding, type ColumnSchema, codingOf, dictionaryCharacters, dictionaryEntries, fieldKindOf } from './schema.js';

const float = new DataView(new ArrayBuffer(8));
/** What a scaled number is multiplied by: for the tags 0 to 3, 2 to the power of 16, 0, 4 and 8. */
const scaleOf = (tag: number): number => 1 << ((0x08040010 >> (tag << 3)) & 31);

const exhausted = new ByteCursor(new Uint8Array(0));

/** A column of the file, matched by name with the field that this release declares for it, if there is one. */
class Column {
  readonly coding: Coding;
  readonly known: boolean;
  readonly optional: boolean;
  readonly members: readonly Column[];
  readonly previous: unknown[];
  /** The file's choices, with undefined for those that this release lacks. */
  readonly choices: readonly (string | undefined)[];
  /** A bit for each member that is a known whole number. */
  readonly wholes: number;
  /** The bits of a record's changed fields are less than this. None are, for a record that this release lacks. */
  readonly changeLimit: number;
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
    this.known = field?.kind === fieldKindOf(schema);
    this.optional = field?.optional ?? field === undefined;
    this.choices = (schema.choices ?? []).map((name) => field?.choices?.find((choice) => choice === name));
    this.members = (schema.columns ?? []).map((member) => {
      if (this.coding === Coding.List) return new Column(member, field?.item, `${path}[]`, all);
      const declared =
        field?.fields && Object.hasOwn(field.fields, member.name) ? field.fields[member.name] : undefined;
      return new Column(member, declared, `${path}.${member.name}`, all);
    });
    this.previous = this.members.map(() => undefined);
    this.changeLimit = this.known ? 1 << this.members.length : 0;
    this.wholes = this.members.reduce(
      (bits, { known, coding }, index) => bits | (Number(known && coding <= Coding.Delta) << index),
      0,
    );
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
  /** How many list items the last row had. */
  items = 0;

  constructor(schema: readonly ColumnSchema[], declared: RowTypes) {
    this.heads = new Column({ name: 'type', coding: 'scaled' }, undefined, 'type', this.columns);
    this.types = schema.map((row) => {
      const field = Object.hasOwn(declared, row.name) ? recordOf(declared[row.name]) : undefined;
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
      this.columns[number].cursor = new ByteCursor(bytes);
    }
    return count;
  }

  /** Takes rows from the tail in place of columns. */
  loadRows(bytes: Uint8Array): void {
    const cursor = new ByteCursor(bytes);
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

  /** Gives a function that forgets the rows which are read from now on. */
  mark(): () => void {
    const marks = this.columns.map((column) => {
      const { last, dictionary, characters, build } = column;
      const [previous, entries] = [[...column.previous], dictionary.length];
      return () => {
        Object.assign(column, { last, dictionary, characters, build });
        column.previous.splice(0, previous.length, ...previous);
        dictionary.length = entries;
      };
    });
    return () => {
      for (const restore of marks) restore();
    };
  }

  /** The next row, with its `type`. */
  read(): object {
    const { heads, types } = this;
    const head = takeShort(heads.cursor) || heads.cursor.number();
    const changed = Math.floor(head / types.length);
    const column = types[head - changed * types.length];
    this.items = 0;
    readFields(this, column, changed);
    return (column.build ?? column.makeBuilder(column.schema.name))(column.previous);
  }

  /** Any field, the long way. */
  readValue(column: Column): unknown {
    const { cursor, coding } = column;
    const short = takeShort(cursor);
    const magnitude = short === 0 ? cursor.magnitude() : short >> 2;
    const tag = short === 0 ? cursor.tag : short & 3;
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
    readFields(this, column, code - 1);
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

/** @inline */
function readFields(decoder: Decoder, column: Column, changed: number): void {
  const { members, previous, wholes } = column;
  if (changed < 0 || changed >= column.changeLimit) refuseRecord(column);
  for (let left = changed | 0; left !== 0; left &= left - 1) {
    const bit = left & (0 - left);
    const index = 31 - Math.clz32(bit);
    const member = members[index];
    let code = 0;
    if ((wholes & bit) !== 0) code = takeShort(member.cursor);
    if (code === 0) previous[index] = decoder.readValue(member);
    else {
      const value = wholeOf(member, code >> 2, code & 3);
      previous[index] = value;
    }
  }
}

function refuseRecord({ known, path }: Column): never {
  throw known ? invalidFile(`${show(path)} has too many fields`) : unknown(path);
}

/** @inline */
function wholeOf(column: Column, magnitude: number, tag: number): number {
  let value: number;
  // A delta's tag is 1 for plus and 2 for minus.
  if (column.coding === Coding.Delta) value = column.last = column.last + magnitude * (1 - (tag & 2));
  else value = magnitude * scaleOf(tag);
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

function readText(cursor: ByteCursor, length: number): string {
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
