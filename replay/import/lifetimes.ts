import type { AllocatorEvent } from '../../src/index.js';
import { GiB, isPowerOfTwo, show } from '../../src/internal.js';
import { runRequests } from '../player/run-requests.js';
import { invalidFile } from '../trace/limits.js';
import type { TraceEnding } from '../trace/trace.js';
import { plainDevice } from './assumptions.js';
import type { TraceFormat } from './format.js';
import { endingOf, ImportReader, type Place } from './importer.js';
import { type LifetimeRow, LifetimeRows } from './lifetime-rows.js';
import { Notes } from './notes.js';
import { cellsOf, isBlank, separators } from './reading/cells.js';
import type { LineReader } from './reading/lines.js';
import { placed, unexpected, wholeOf } from './reading/values.js';

interface Heading {
  readonly separator: string;
  readonly names: readonly string[];
}

const required = ['lower', 'upper', 'size'];
const known = [...required, 'id', 'alignment'];
const maxRows = 10_000_000;
/** A table that has come this far is counted before more of it is read, which takes a fraction of the time. */
const trustedRows = 100_000;
const options = Object.freeze({ usage: 'gpu-only' });

/** The `id,lower,upper,size` tables of ML compilers. They hold no placements, so our allocator makes them. */
export const lifetimeTable: TraceFormat = {
  origin: 'lifetimes',
  name: 'lifetime table',
  recognisesLine: (line) => headingOf(line) !== undefined,
  read(input) {
    const { rows, totalBytes, ending } = readTable(input.lines());
    const lasts = (row: number) => rows.get(row, 'size') > 0 && rows.get(row, 'upper') > rows.get(row, 'lower');
    const births = rows.sorted(new Uint32Array(rows.count).map((_, row) => row).filter(lasts), 'lower');
    const deaths = rows.sorted(births, 'upper');
    const device = plainDevice('A GPU with room for every buffer', 64 * GiB + 4 * totalBytes);
    const notes = ['The table holds no placements. These are the ones that vkledger makes.'];
    return runRequests({ origin: 'lifetimes', setup: { device }, notes }, () => {
      return new ImportReader((place) => requests({ rows, births, deaths }, ending, place));
    });
  },
};

function headingOf(line: string): Heading | undefined {
  if (line.length > 4096 || !/lower|upper/i.test(line)) return undefined;
  return separators
    .map((separator) => ({ separator, names: cellsOf(line, separator).map((cell) => cell.trim().toLowerCase()) }))
    .find(({ names }) => required.filter((name) => names.includes(name)).length >= 2);
}

function readHeading(lines: LineReader, notes: Notes): Heading {
  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    const heading = headingOf(line);
    if (heading === undefined) {
      if (/[^\s,;]/.test(line)) notes.skipLine(lines.number);
      continue;
    }
    for (const [index, name] of heading.names.entries()) {
      if (name !== '' && !known.includes(name)) notes.count('Columns that were ignored', name);
      else if (name !== '' && heading.names.indexOf(name) < index) {
        throw invalidFile(`Line ${lines.number}: there are two columns named ${name}.`);
      }
    }
    const missing = required.find((name) => !heading.names.includes(name));
    if (missing) throw invalidFile(`Line ${lines.number}: the table has no column named ${missing}.`);
    return heading;
  }
  throw invalidFile('The table has no heading with the columns lower, upper and size.');
}

function readTable(lines: LineReader): { rows: LifetimeRows; totalBytes: number; ending: TraceEnding } {
  const notes = new Notes();
  const { separator, names } = readHeading(lines, notes);
  const rows = new LifetimeRows();
  let [sizes, alignments] = [0, 0];
  let damage: string | undefined;
  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    const cells = cellsOf(line, separator).map((cell) => cell.trim());
    if (isBlank(cells)) continue;
    const values = required.map((name) => cells[names.indexOf(name)] ?? '');
    // A table has no end mark. In a last row with no line end, only a missing value or broken gzip shows the cut.
    if (lines.unterminated && (lines.damage || (values.includes('') && /^"?\d|^\S*$/.test(line)))) {
      damage = `the file ends inside the row on line ${lines.number}`;
    } else if (!values.some((value) => /^[-+]?\d[\d.,eEx+]*$/.test(value)) && !/^\d+$/.test(cells[0])) {
      notes.skipLine(lines.number);
    } else if (rows.count >= 2 && isTotal(cells[0], values[2], sizes)) {
      notes.count('Rows of totals that were skipped', `line ${lines.number}`);
    } else {
      const row = rowOf(cells, names, lines.number, notes);
      rows.add(row);
      sizes += row.size;
      alignments += row.alignment;
      if (rows.count === trustedRows) checkRowCount(lines.again());
    }
  }
  return { rows, totalBytes: sizes + alignments, ending: endingOf(damage ?? lines.damage, notes) };
}

/** Every line after the heading that holds a digit counts, as any row does. */
function checkRowCount(lines: LineReader): void {
  readHeading(lines, new Notes());
  for (let count = 0, line = lines.next(); line !== undefined; line = lines.next()) {
    if (/\d/.test(line) && ++count > maxRows) {
      throw invalidFile(`Line ${lines.number}: the table is past the limit of ${maxRows} rows.`);
    }
  }
}

/** A buffer may be named "total" too, so the size must also be the sum of those above. */
function isTotal(label: string, size: string, sum: number): boolean {
  return /^(grand )?totals?:?$/i.test(label) && sum === Number(size);
}

function rowOf(cells: readonly string[], names: readonly string[], line: number, notes: Notes): LifetimeRow {
  const cell = (name: string) => cells[names.indexOf(name)] || undefined;
  try {
    if (!isBlank(cells.slice(names.length))) {
      throw invalidFile(
        `the row has ${cells.length} cells and the heading ${names.length}; write numbers as plain digits`,
      );
    }
    const [lower, upper, size] = required.map((name) => wholeOf(cell(name), name));
    const alignment = wholeOf(cell('alignment') ?? 1, 'alignment');
    if (!isPowerOfTwo(alignment)) throw unexpected(alignment, 'alignment', 'a power of two');
    if (upper < lower) throw invalidFile(`buffer ${show(cell('id'))} ends at ${upper}, before it starts at ${lower}`);
    if (size === 0 || upper === lower) notes.count('Buffers of no size or no lifetime, skipped', `line ${line}`);
    return { line, name: cell('id'), lower, upper, size, alignment };
  } catch (error) {
    throw placed(`Line ${line}`, error);
  }
}

/** The rows that are ever live, by their start and by their end. */
interface Schedule {
  readonly rows: LifetimeRows;
  readonly births: Uint32Array;
  readonly deaths: Uint32Array;
}

function* requests(
  { rows, births, deaths }: Schedule,
  ending: TraceEnding,
  place: Place,
): Generator<AllocatorEvent, TraceEnding> {
  let born = 0;
  for (const [died, dying] of deaths.entries()) {
    // What ends at a time is gone before what starts at it.
    for (; born < births.length && rows.get(births[born], 'lower') < rows.get(dying, 'upper'); born++) {
      const row = births[born];
      const [line, size, alignment] = [rows.get(row, 'line'), rows.get(row, 'size'), rows.get(row, 'alignment')];
      place.position = line;
      const request = {
        call: 'allocateMemory',
        size,
        alignment,
        kind: 'buffer',
        options,
        name: rows.nameOf(row),
      } as const;
      yield { type: 'allocated', allocation: line, block: 0, offset: 0, ...request };
    }
    place.position = rows.get(dying, 'line');
    place.progress = died / deaths.length;
    yield { type: 'freed', allocation: place.position };
  }
  if (!ending.truncated) yield { type: 'destroyed' };
  return ending;
}
