import { type Draft, produce } from 'immer';
import { AllocatorError } from '../../events/errors.js';
import { type CustomPool, type DefragmentationState, findCustomPool } from './document.js';
import { findId } from './ids.js';
import { type Document, defaultPool, flagsOf, type Metadata, RangeFlag } from './layout.js';

/** From the ids in events to records. `find…` gives 0 or undefined for none, and `need…` refuses the event. */

export function refuse(why: string): never {
  throw new AllocatorError('INVALID_EVENT', why);
}

/** For hot code, where V8 turns a template's numbers into text even when the branch is not taken: a fifth of a call. */
export function refuseWith(why: string, ...values: (number | string)[]): never {
  refuse(why.replaceAll('{}', () => String(values.shift())));
}

const unlessFreed = (metadata: Metadata, range: number): number =>
  (flagsOf(metadata, range) & RangeFlag.Freed) === 0 ? range : 0;

/** Also finds one that was freed during a pass and still holds its range. */
export const findRange = (metadata: Metadata, allocation: number): number =>
  allocation > 0 ? findId(metadata, allocation) : 0;
export const findLive = (metadata: Metadata, allocation: number): number =>
  unlessFreed(metadata, findRange(metadata, allocation));

export function findBlock(metadata: Metadata, block: number): number {
  return block > 0 ? findId(metadata, -block) : 0;
}

export function findDefragmentation(metadata: Metadata, context: number): DefragmentationState | undefined {
  // Every move asks, and `find` is slow on a frozen list.
  const { defragmentations } = metadata.document;
  for (let index = 0; index < defragmentations.length; index++) {
    if (defragmentations[index].context === context) return defragmentations[index];
  }
  return undefined;
}

export const needLive = (metadata: Metadata, allocation: number): number =>
  findLive(metadata, allocation) || refuseWith('allocation {} is not live', allocation);

export function needBlock(metadata: Metadata, block: number): number {
  return findBlock(metadata, block) || refuseWith('block {} does not exist', block);
}

/** The custom pool, or with none the default pool of the memory type. */
export function needPool(metadata: Metadata, pool: number | undefined, memoryType: number): number {
  if (memoryType >= metadata.fixed.setup.device.types.length) refuse(`memory type ${memoryType} does not exist`);
  if (!pool) return defaultPool(memoryType);
  const custom = needCustomPool(metadata, pool);
  if (custom.description.memoryTypeIndex !== memoryType) refuse(`pool ${pool} is not of memory type ${memoryType}`);
  return custom.record;
}

export function needCustomPool(metadata: Metadata, pool: number): CustomPool {
  return findCustomPool(metadata.document, pool) ?? refuse(`pool ${pool} does not exist`);
}

export function needDefragmentation(metadata: Metadata, context: number): DefragmentationState {
  return findDefragmentation(metadata, context) ?? refuse(`defragmentation ${context} is not under way`);
}

/** @inline */
export function needFreshId(what: string, id: number, next: number): void {
  if (id < next) refuseWith('{} {} is not a new id: the next is {}', what, id, next);
  if (id >= Number.MAX_SAFE_INTEGER) refuseWith('{} {} leaves no id for the next', what, id);
}

export function editDocument(metadata: Metadata, edit: (draft: Draft<Document>) => void): void {
  metadata.setDocument(produce(metadata.document, edit));
}

export function editDefragmentation(
  metadata: Metadata,
  context: number,
  edit: (draft: Draft<DefragmentationState>) => void,
): void {
  editDocument(metadata, (document) => {
    for (const candidate of document.defragmentations) if (candidate.context === context) edit(candidate);
  });
}
