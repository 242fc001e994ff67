// The encoder's usual way, as generated code: a call for each number would cost as much as writing it. Whatever is not a
// small whole number goes to the encoder's own methods, which give the same bytes.

import { compile } from './compile.js';
import type { Column } from './encoder-column.js';
import { longestRow, type Row } from './row.js';
import { Coding } from './schema.js';

/** The encoder, as a writer sees it. */
export interface ValueSink {
  readonly row: Row;
  putNumber(column: Column, value: number): void;
  putValue(column: Column, value: unknown): void;
}

/** Writes a bit for each field that differs from the last record's, and then each of those fields. */
export type WriteRecord = (record: object, sink: ValueSink) => void;
/** Writes a list's first `count` items. */
export type WriteItems = (items: readonly unknown[], count: number, column: Column, sink: ValueSink) => void;

/** Where the bits of a record's changed fields go: into `column`, as `changed * scale + tag`. */
export interface Head {
  readonly column: Column;
  readonly scale: number;
  readonly tag: number;
}

const begin = `const { row } = sink, { bytes, start } = row;
  let { length } = row, check = 0, column, value, small, number, bits, size, word;`;
const end = 'row.length = length; check ^= check >> 16; row.check ^= (check ^ (check >> 8)) & 255;';
const viaSink = (call: string): string => `row.length = length; sink.${call}; length = row.length;`;

// Signs and lengths are as good as random, so all of these work them out without branches, which would be mispredicted.

/** LEB128, for a number below 2^28. Its size is the count of bits, divided by 7 and rounded up. */
const putNumber = `size = Math.imul(38 - Math.clz32(number | 1), 37) >> 8;
  word = (number & 0x7f) | ((number << 1) & 0x7f00) | ((number << 2) & 0x7f0000) | ((number << 3) & 0x7f000000) |
    (0x808080 >> (32 - (size << 3)));
  if (column.length > column.room) column.grow();
  column.bytes.setInt32(column.length, word, true);
  column.length = (column.length + size) | 0;
  bytes.setInt32((start + (length & ${longestRow})) | 0, word, true);
  length = (length + size) | 0;
  check ^= word;`;

const isInt = "typeof value === 'number' && (small = value & 0x7fffffff) === value";
const fitsBesideTag = 'number < 0x4000000';

/** `bits` is the sign, in every bit. */
const putDelta = `if (${isInt} && column.last <= 0x7fffffff &&
    (number = (small - column.last) | 0, bits = number >> 31, number = ((number ^ bits) - bits) | 0, ${fitsBesideTag})) {
  column.last = small;
  number = (number << 2) | (1 - bits);
  ${putNumber}
} else`;

/** The count of hexadecimal zeros at the end picks a digit from each table: the digits dropped, and the tag. */
const putScaled = `if (${isInt} && (bits = (32 - Math.clz32(~small & (small - 1))) & 28,
    number = small >> (((0x44442210 >> bits) & 7) << 2), ${fitsBesideTag})) {
  number = (number << 2) | ((0x3321 >> bits) & 3);
  ${putNumber}
} else`;

const putValue = ({ coding }: Column): string =>
  `${coding === Coding.Delta ? putDelta : coding === Coding.Scaled ? putScaled : ''} { ${viaSink('putValue(column, value)')} }`;

/** Its owner may have changed such a field in place, so it is written whenever it is present. */
const isAlwaysWritten = ({ coding }: Column): boolean => coding === Coding.List || coding === Coding.Record;

/** Keeping undefined away from `!==` lets the engine compile each as a comparison of one kind of value, not as a call. */
function compare(member: Column, index: number): string {
  const [value, last] = [`value${index}`, `last${index}`];
  const differs = isAlwaysWritten(member) || `${last} === undefined || ${value} !== ${last}`;
  return `const ${value} = record[${JSON.stringify(member.name)}];
    if (${value} === undefined ? ${last} !== undefined : ${differs}) { ${last} = ${value}; changed |= ${1 << index}; }`;
}

function recordWriterBody(members: readonly Column[], { scale, tag }: Head): string {
  const each = (source: (member: Column, index: number) => string): string => members.map(source).join('\n');
  const put = (member: Column, index: number): string =>
    `if (changed & ${1 << index}) { column = column${index}; value = value${index}; ${putValue(member)} }`;
  const headIsSmall = 2 ** members.length * scale + tag <= 2 ** 28;
  return `${each((_, index) => `var column${index} = members[${index}], last${index};`)}
    return (record, sink) => {
      let changed = 0;
      ${each(compare)}
      ${begin}
      column = head; number = changed * ${scale} + ${tag};
      ${headIsSmall ? putNumber : viaSink('putNumber(column, number)')}
      ${each(put)}
      ${end}
    };`;
}

/** Gives a function that makes a writer of such records, which remembers none yet. */
export function recordWritersOf(members: readonly Column[], head: Head): () => WriteRecord {
  type Make = (members: readonly Column[], head: Column) => WriteRecord;
  const make = compile<Make>('members, head', recordWriterBody(members, head));
  return () => make?.(members, head.column) ?? loopingWriter(members, head);
}

function loopingWriter(members: readonly Column[], head: Head): WriteRecord {
  const previous: unknown[] = members.map(() => undefined);
  return (record, sink) => {
    let changed = 0;
    members.forEach((member, index) => {
      const value = (record as Record<string, unknown>)[member.name];
      if (value !== previous[index] || (isAlwaysWritten(member) && value !== undefined)) changed |= 1 << index;
      previous[index] = value;
    });
    sink.putNumber(head.column, changed * head.scale + head.tag);
    members.forEach((member, index) => {
      if (changed & (1 << index)) sink.putValue(member, previous[index]);
    });
  };
}

/** The writer of lists with such items. */
export function itemWriterOf(item: Column): WriteItems {
  const loop = `for (let index = 0; index < count; index++) { value = items[index]; ${putValue(item)} }`;
  return (
    compile<WriteItems>('items, count, item, sink', `${begin} column = item; ${loop} ${end}`) ??
    ((items, count, column, sink) => {
      for (let index = 0; index < count; index++) sink.putValue(column, items[index]);
    })
  );
}
