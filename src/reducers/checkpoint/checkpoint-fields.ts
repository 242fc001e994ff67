import { flag, list, optional, recordOf, type Shape, text, whole } from '../../events/fields.js';
import { optionFields, poolFields, typeQueryFields } from '../../events/requests.js';
import { defragmentationStateFields, readBudgetFields, refusalFields } from '../model/document.js';

const column = list(whole);

/**
 * A state as plain data, in parts of bounded size: one `head`, then `blocks` by id within each pool, `allocations`
 * in address order within each block, and `holes`. The lists of one part are columns of equal length.
 */
export const checkpointFields = {
  head: {
    frame: whole,
    /** How many frames have begun. */
    frameCount: whole,
    nextAllocation: whole,
    nextBlock: whole,
    nextPool: whole,
    nextContext: whole,
    destroyed: flag,
    pools: list(
      recordOf({ pool: whole, description: recordOf(poolFields), queries: optional(list(recordOf(typeQueryFields))) }),
    ),
    budgets: optional(list(recordOf(readBudgetFields))),
    defragmentations: list(recordOf(defragmentationStateFields)),
    /** The pools where room had to be made lately, and their block bytes then. `pool` is 0 for a default one. */
    cramped: optional(list(recordOf({ pool: whole, memoryType: whole, blockBytes: whole }))),
    refusals: optional(list(recordOf(refusalFields))),
    /** For each pool (0 for a default one) that has given blocks back: the bytes, by whether it took them again. */
    turnover: optional(list(recordOf({ pool: whole, memoryType: whole, returnedBytes: whole, retakenBytes: whole }))),
  },
  blocks: {
    id: column,
    memoryType: column,
    /** 0 for a default pool. */
    pool: column,
    size: column,
    /** 1 dedicated, 2 exclusive, 4 imported, 8 being drained, 16 opened by a defragmentation. */
    flags: column,
    /** The frame count when it last became empty. */
    emptySince: column,
    /** The next allocation's id at that moment. */
    emptyAt: optional(column),
  },
  allocations: {
    id: column,
    block: column,
    /** The distance from the end of the allocation below, or from the start of the block. */
    gap: column,
    size: column,
    alignment: column,
    /**
     * Bits 0 and 1: the index in `allocationKinds`. 4 persistently mapped, 8 no host access, 16 upper address,
     * 32 movable, 64 being moved, 128 a move's target, 256 freed during a pass, 512 left in place by the program.
     */
    flags: column,
    mapCount: column,
    /** The resource's usage flags; for a move's target, the id of the allocation that moves there. */
    usage: column,
    /** 0 for none, or 1 + an index in `names`. */
    name: column,
    names: list(text),
    /** 0 for none, or 1 + an index in `optionSets`. Left out where no row has any. */
    options: optional(column),
    optionSets: optional(list(recordOf(optionFields))),
  },
  /**
   * Placement depends on the order in which holes were made, so it is kept, oldest first within a block and size
   * class. A hole is told by its rank: 0 below the block's first allocation, and n above its n-th.
   */
  holes: { block: column, rank: column },
};

export type CheckpointPartType = keyof typeof checkpointFields;
export type CheckpointPartOf<T extends CheckpointPartType> = { readonly type: T } & Shape<(typeof checkpointFields)[T]>;
export type CheckpointPart = { [T in CheckpointPartType]: CheckpointPartOf<T> }[CheckpointPartType];
