import { type Draft, produce } from 'immer';
import { AllocatorError } from '../events/errors.js';
import type { DefragmentationState } from './checkpoint-fields.js';
import { findId } from './ids.js';
import { type Books, type Document, defaultPool, flagsOf, RangeFlag } from './layout.js';

/** From the ids in events to records. `find…` gives 0 or undefined for none, and `need…` refuses the event. */

export function refuse(why: string): never {
  throw new AllocatorError('INVALID_EVENT', why);
}

/** For hot code, where V8 turns a template's numbers into text even when the branch is not taken: a fifth of a call. */
export function refuseWith(why: string, ...values: (number | string)[]): never {
  refuse(why.replaceAll('{}', () => String(values.shift())));
}

const unlessFreed = (books: Books, range: number): number =>
  (flagsOf(books, range) & RangeFlag.Freed) === 0 ? range : 0;

/** Also finds one that was freed during a pass and still holds its range. */
export const findRange = (books: Books, allocation: number): number => (allocation > 0 ? findId(books, allocation) : 0);
export const findLive = (books: Books, allocation: number): number => unlessFreed(books, findRange(books, allocation));

export function findBlock(books: Books, block: number): number {
  return block > 0 ? findId(books, -block) : 0;
}

export function findDefragmentation(books: Books, context: number): DefragmentationState | undefined {
  // Every move asks, and `find` is slow on a frozen list.
  const { defragmentations } = books.document;
  for (let index = 0; index < defragmentations.length; index++) {
    if (defragmentations[index].context === context) return defragmentations[index];
  }
  return undefined;
}

export const needLive = (books: Books, allocation: number): number =>
  findLive(books, allocation) || refuseWith('allocation {} is not live', allocation);

export function needBlock(books: Books, block: number): number {
  return findBlock(books, block) || refuseWith('block {} does not exist', block);
}

/** The custom pool, or with none the default pool of the memory type. */
export function needPool(books: Books, pool: number | undefined, memoryType: number): number {
  if (memoryType >= books.fixed.setup.device.types.length) refuse(`memory type ${memoryType} does not exist`);
  if (!pool) return defaultPool(memoryType);
  const custom = needCustomPool(books, pool);
  if (custom.description.memoryTypeIndex !== memoryType) refuse(`pool ${pool} is not of memory type ${memoryType}`);
  return custom.record;
}

export function needCustomPool(books: Books, pool: number): Document['pools'][number] {
  return books.document.pools[pool] ?? refuse(`pool ${pool} does not exist`);
}

export function needDefragmentation(books: Books, context: number): DefragmentationState {
  return findDefragmentation(books, context) ?? refuse(`defragmentation ${context} is not under way`);
}

/** @inline */
export function needFreshId(what: string, id: number, next: number): void {
  if (id < next) refuseWith('{} {} is not a new id: the next is {}', what, id, next);
  if (id >= Number.MAX_SAFE_INTEGER) refuseWith('{} {} leaves no id for the next', what, id);
}

export function editDocument(books: Books, edit: (draft: Draft<Document>) => void): void {
  books.setDocument(produce(books.document, edit));
}

export function editDefragmentation(
  books: Books,
  context: number,
  edit: (draft: Draft<DefragmentationState>) => void,
): void {
  editDocument(books, (document) => {
    for (const candidate of document.defragmentations) if (candidate.context === context) edit(candidate);
  });
}
