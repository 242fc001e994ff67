import { type Field, type Fields, show } from '../../../../src/internal.js';
import type { RowTypes } from '../../declarations.js';
import { invalidFile, limits } from '../../limits.js';

/** How a column's values are written. */
export const Coding = Object.freeze({
  Scaled: 0,
  Delta: 1,
  Real: 2,
  Flag: 3,
  Text: 4,
  Choice: 5,
  List: 6,
  Record: 7,
  Shared: 8,
});
export type Coding = (typeof Coding)[keyof typeof Coding];
const codingNames = ['scaled', 'delta', 'real', 'flag', 'text', 'choice', 'list', 'record', 'shared'] as const;

/** A file's own description of a column. The columns are numbered from 1, each before those inside it. */
export interface ColumnSchema {
  readonly name: string;
  readonly coding: (typeof codingNames)[number];
  readonly choices?: readonly string[];
  /** A record's fields, or a list's one item. */
  readonly columns?: readonly ColumnSchema[];
}

/** A record's changed fields are bits of one small integer. */
const maxFields = 30;

/** A dictionary of strings or shared records is emptied when it reaches either of these. */
export const dictionaryEntries = 4096;
export const dictionaryCharacters = 2 ** 22;

/** Numbers that lie near the last of their column. The others are sizes and flags, which tend to end in zeros. */
const deltaNames = new Set([
  'allocation',
  'allocations',
  'after',
  'target',
  'block',
  'id',
  'rank',
  'frame',
  'time',
  'position',
]);

/** The coding of a column, as a number. */
export function codingOf(column: ColumnSchema): Coding {
  return codingNames.indexOf(column.coding) as Coding;
}

/** The kind of field that a column can hold. */
export function fieldKindOf({ coding }: ColumnSchema): Field['kind'] {
  if (coding === 'scaled' || coding === 'delta') return 'whole';
  return coding === 'shared' ? 'record' : coding;
}

function describeFields(fields: Fields): ColumnSchema[] {
  return Object.entries(fields).map(([name, field]) => describeField(name, field));
}

function describeField(name: string, field: Field): ColumnSchema {
  if (field.kind === 'whole') return { name, coding: deltaNames.has(name) ? 'delta' : 'scaled' };
  if (field.item) return { name, coding: 'list', columns: [describeField(name, field.item)] };
  if (field.fields) return { name, coding: field.shared ? 'shared' : 'record', columns: describeFields(field.fields) };
  return { name, coding: field.kind, choices: field.choices };
}

/** The columns for a stream of rows: a record for each type. */
export function describeRows(types: RowTypes): ColumnSchema[] {
  return Object.entries(types).map(([name, fields]) => ({ name, coding: 'record', columns: describeFields(fields) }));
}

/** Checks a file's description of a stream's columns. */
export function checkSchema(rows: unknown): readonly ColumnSchema[] {
  let count = 0;
  const check = (column: ColumnSchema): void => {
    if (++count > limits.columns) throw invalidFile(`it declares more than the limit of ${limits.columns} columns`);
    if (!isWellFormed(column)) throw invalidFile(`its column ${show(column?.name)} is not well described`);
    column.columns?.forEach(check);
  };
  if (!Array.isArray(rows) || rows.length === 0 || rows.some((row) => row?.coding !== 'record')) {
    throw invalidFile('it does not describe its columns');
  }
  rows.forEach(check);
  return rows;
}

function isWellFormed(column: ColumnSchema): boolean {
  if (typeof column?.name !== 'string' || codingOf(column) < 0) return false;
  const { choices, columns } = column;
  if (column.coding === 'choice' ? !Array.isArray(choices) : choices !== undefined) return false;
  if (column.coding === 'list') return Array.isArray(columns) && columns.length === 1;
  if (fieldKindOf(column) !== 'record') return columns === undefined;
  if (!Array.isArray(columns) || columns.length > maxFields) return false;
  return new Set(columns.map((member) => member?.name)).size === columns.length;
}
