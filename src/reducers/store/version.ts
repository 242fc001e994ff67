/** The journal saves words a line at a time: half a record, which holds all of an allocation's links. */
export const enum JournalLine {
  Bits = 3,
  Words = 8,
  /** In a log: the index of the line's first word, then its words. */
  Entry = 9,
  /** Of the table of lines that were saved lately. */
  SlotMask = 4095,
}

/** Spelt out, since a loop takes V8 three times the instructions. @inline */
export function copyLine(target: Int32Array, to: number, source: Int32Array, from: number): void {
  target[to] = source[from];
  target[to + 1] = source[from + 1];
  target[to + 2] = source[from + 2];
  target[to + 3] = source[from + 3];
  target[to + 4] = source[from + 4];
  target[to + 5] = source[from + 5];
  target[to + 6] = source[from + 6];
  target[to + 7] = source[from + 7];
}

export const noWords = new Int32Array(0);

/**
 * A place in a store's history. One version, the tip, is the flat array itself. Every other version holds the log that
 * turns its neighbour, one step nearer the tip, into it. Links point towards the tip, so a version that nobody holds is
 * collected.
 */
export class Version<S> {
  /** Set on the tip alone. */
  store: S | undefined = undefined;
  next: Version<S> | undefined = undefined;
  /** Saved lines, from `start` up to `end` in a chunk that other versions share. */
  words = noWords;
  start = 0;
  end = 0;
  /** Triples of table, key and value. */
  cells: unknown[] | undefined = undefined;
  /** Which end of the logs to start from. It flips each time they are swapped. */
  backwards = true;
}

export function pathToTip<S>(version: Version<S>): Version<S>[] {
  const path = [version];
  for (let step = version.next; step; step = step.next) path.push(step);
  return path;
}
