import type { RecordedOptions } from '../../events/requests.js';
import { intAt } from './access.js';
import { keyOf, type Metadata, Range, Table, Wish } from './layout.js';

/**
 * What a request wished of its memory type, so that a recording begun later can be run on another GPU. Programs use few
 * sets of options, so a record holds a set's number, which costs no memory and no cache miss.
 */

/** Gives the `Wish` for the record of `range` to hold. */
export function noteWish(metadata: Metadata, range: number, options: RecordedOptions): number {
  const { wishes } = metadata.fixed;
  for (let index = 0; index < wishes.length; index++) if (wishes[index] === options) return index + 1;
  if (wishes.length + 1 < Wish.InTable) return wishes.push(options);
  metadata.setCell(Table.Options, keyOf(range), options);
  return Wish.InTable;
}

export const wishOf = (metadata: Metadata, range: number): number => intAt(metadata, range + Range.Block) & Wish.Mask;

export function optionsOf(metadata: Metadata, range: number): RecordedOptions | undefined {
  const wish = wishOf(metadata, range);
  if (wish === Wish.InTable) return metadata.tables[Table.Options].get(keyOf(range)) as RecordedOptions;
  return wish === Wish.None ? undefined : metadata.fixed.wishes[wish - 1];
}
