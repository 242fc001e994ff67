import {
  defragmentationBatchFields,
  defragmentationStages,
  defragmentationStatisticsFields,
  plannedMovesFields,
} from '../../events/events.js';
import { choice, flag, list, optional, recordOf, type Shape, whole } from '../../events/fields.js';
import { defragmentationFields, type PoolDescription, type TypeQuery } from '../../events/requests.js';
import { budgetFields } from '../../events/setup.js';

export const defragmentationStateFields = {
  context: whole,
  description: recordOf(defragmentationFields),
  /** The last plan, and how many rounds its memory type has had. */
  plan: optional(
    recordOf({
      memoryType: whole,
      stage: choice(defragmentationStages),
      drain: list(whole),
      open: list(whole),
      separate: flag,
      round: whole,
      /** How many allocations the pool had then, and how many moves have been proposed since. */
      allocations: whole,
      moves: whole,
      /** The moves that make room, of which `moves` are made. They are dropped when the program ignores one. */
      room: optional(recordOf(plannedMovesFields)),
      batch: optional(recordOf(defragmentationBatchFields)),
    }),
  ),
  /** The blocks opened for this plan. */
  opened: list(whole),
  /** The pending moves' targets have consecutive ids from `firstTarget`. */
  firstTarget: whole,
  targetCount: whole,
  inPass: flag,
  /** How many moves the program has ignored: exactly when making room, and otherwise 0 or 1. Left out, not known. */
  ignored: optional(whole),
  /** Device memory taken to move into. */
  bytesTaken: whole,
  statistics: recordOf(defragmentationStatisticsFields),
};
export type DefragmentationState = Shape<typeof defragmentationStateFields>;

/** The driver's last answer for a heap, and our block bytes at that moment. */
export const readBudgetFields = { ...budgetFields, blockBytes: whole };

export interface CustomPool {
  readonly id: number;
  readonly record: number;
  readonly description: PoolDescription;
  readonly queries: readonly TypeQuery[] | undefined;
}

/** The last block that the driver had no memory for in a heap, and our block bytes there at that moment. */
export const refusalFields = { heap: whole, size: whole, blockBytes: whole };

export const pageOfPool = (id: number): number => Math.floor(id / 128);

export const findCustomPool = ({ pools }: Document, id: number): CustomPool | undefined => pools[pageOfPool(id)]?.[id];

/** By id, which is the order that they were made in. */
export function poolEntriesOf({ pools }: Document): CustomPool[] {
  return Object.values(pools).flatMap((page) => Object.values(page));
}

/** What changes rarely, kept by immer. */
export interface Document {
  /** By `pageOfPool` and then by id, so that a change copies few of them. */
  readonly pools: Readonly<Record<number, Readonly<Record<number, CustomPool>>>>;
  readonly nextPool: number;
  readonly nextContext: number;
  readonly budgets: readonly Shape<typeof readBudgetFields>[] | undefined;
  /** Each stays until the heap holds as much as was refused. */
  readonly refusals: readonly Shape<typeof refusalFields>[] | undefined;
  readonly defragmentations: readonly DefragmentationState[];
}
