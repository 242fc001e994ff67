// What the texts of all reports share.
import { formatBytes } from '../../src/internal.js';
import type { Evidence } from '../analysis/evidence.js';
import { printable } from '../analysis/printable.js';

/** A size, after a `~` if it rests on estimates. */
export function formatSize(bytes: number, isEstimate = false): string {
  return `${isEstimate && bytes !== 0 ? '~' : ''}${formatBytes(bytes)}`;
}

/** Rows in columns. `alignments` has an `l` or an `r` for each column. */
export function formatTable(rows: readonly (readonly string[])[], alignments: string): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = [...alignments].map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number) =>
    alignments[column] === 'r' ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return cells.map((row) => row.map(pad).join('  ').trimEnd());
}

/** The notes that end a report, after a blank line. */
export function formatNotes(notes: readonly string[]): string[] {
  return notes.length === 0 ? [] : ['', ...notes.map((note) => `Note: ${note}`)];
}

/** What the program did last, where it crashed or may have. */
export function lastCallLines({ lastCalls = [] }: Evidence): string[] {
  return lastCalls.length === 0 ? [] : ['Last calls:', ...lastCalls.map((call) => `  ${call}`)];
}

/** The lines that go before a report whose file is not whole, or whose program did not end well. */
export function warningLines(evidence: Evidence): string[] {
  return evidence.warning === undefined ? [] : [evidence.warning, ...lastCallLines(evidence), ''];
}
