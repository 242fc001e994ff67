import { invalidFile } from '../../trace/limits.js';
import type { Notes } from '../notes.js';
import { cellsOf, isBlank } from '../reading/cells.js';
import type { LineReader } from '../reading/lines.js';
import { cappedWholeOf, unexpected, wholeOf } from '../reading/values.js';

/** The first line of a recording. Its groups are the separator, and any space that follows each. */
export const recordingTitle = /Vulkan Memory Allocator"?\s?([,;\t|])( ?)"?Calls recording/i;

/** The rows after a recording's title. */
export class Rows {
  readonly #separator: string;
  readonly #spaced: boolean;

  constructor(
    readonly lines: LineReader,
    notes: Notes,
  ) {
    for (let line = lines.next(); line !== undefined; line = lines.next()) {
      const title = recordingTitle.exec(line);
      if (title) {
        this.#separator = title[1];
        this.#spaced = title[2] !== '';
        return;
      }
      if (/[^\s,;]/.test(line)) notes.skipLine(lines.number);
    }
    throw invalidFile('The recording has no title line.');
  }

  /** The cells of the next row that has any; undefined at the end. */
  next(): string[] | undefined {
    for (let line = this.lines.next(); line !== undefined; line = this.lines.next()) {
      const cells = cellsOf(line, this.#separator);
      if (!isBlank(cells)) return this.#spaced ? cells.map((cell) => cell.replace(/^ /, '')) : cells;
    }
    return undefined;
  }
}

/** The text in the last cells of a row. VMA leaves a name's commas as they are, and spreadsheets pad rows. */
export function textOf(cells: readonly string[]): string {
  return cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1).join(',');
}

/** One call: its thread, time, frame and function, then its arguments, which are read in turn. */
export class CallRow {
  readonly name: string;
  readonly microseconds: number;
  readonly frame: number;
  #column: number;

  /** Undefined for a row that is no call. */
  static of(cells: readonly string[]): CallRow | undefined {
    // Under a locale with a decimal comma, VMA's time falls into two cells.
    const column = [3, 4].find((index) => /^vma\w+$/.test(cells[index]?.trim() ?? ''));
    return column === undefined ? undefined : new CallRow(cells, column);
  }

  private constructor(
    private readonly cells: readonly string[],
    column: number,
  ) {
    const time = cells.slice(1, column - 1).join('.');
    this.microseconds = Math.round(Number(time.replace(',', '.')) * 1e6);
    if (!Number.isSafeInteger(this.microseconds) || this.microseconds < 0)
      throw unexpected(time, 'the time', 'seconds');
    this.frame = wholeOf(cells[column - 1].trim(), 'the frame');
    this.name = cells[column].trim();
    this.#column = column + 1;
  }

  /** The next argument, as a number. */
  whole(what: string): number {
    return cappedWholeOf(this.cells[this.#column++]?.trim(), what);
  }

  /** The next argument, as a list of pointers without leading zeros. A null pointer is ''. */
  pointers(what: string): string[] {
    const cell = this.cells[this.#column++]?.trim();
    if (cell === undefined) throw unexpected(cell, what, 'a pointer');
    return cell.split(' ').map((pointer) => {
      if (!/^((0x)?[\da-f]*|\(nil\))$/i.test(pointer)) throw unexpected(pointer, what, 'a pointer in hexadecimal');
      return pointer.replace(/^(0x)?0*|\(nil\)/gi, '').toUpperCase();
    });
  }

  /** The next argument, as one pointer. */
  pointer(what: string): string {
    if (this.cells[this.#column]?.trim() === '') throw unexpected(undefined, what, 'a pointer');
    return this.pointers(what)[0];
  }

  /** All that is left of the row, or undefined if that is nothing. */
  text(): string | undefined {
    return textOf(this.cells.slice(this.#column)) || undefined;
  }
}
