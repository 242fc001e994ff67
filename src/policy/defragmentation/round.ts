import type { DefragmentationBatch, DefragmentationStage, PlannedMoves } from '../../events/events.js';
import type { DefragmentationDescription } from '../../events/requests.js';
import { blockIdOf, granularityOf, type Metadata, memoryTypeOf, sharedCountOf } from '../../reducers/model/layout.js';
import type { PlanTrial } from './planner.js';

/** What the passes do next, until it gives no more moves. */
export interface Round {
  readonly memoryType: number;
  readonly stage: DefragmentationStage;
  readonly drain: number[];
  readonly open: number[];
  readonly separate?: boolean;
  readonly room?: PlannedMoves;
  readonly batch?: DefragmentationBatch;
}

export function roundOf(metadata: Metadata, pool: number, stage: DefragmentationStage): Round {
  return { memoryType: memoryTypeOf(metadata, pool), stage, drain: [], open: [] };
}

export function drainRound(metadata: Metadata, pool: number, { blocks, open, separate }: PlanTrial): Round {
  const drain = blocks.map((block) => blockIdOf(metadata, block));
  return { ...roundOf(metadata, pool, 'drain'), drain, open, separate: separate || undefined };
}

/** Where blocks cannot be traded for smaller ones, the next best thing is to bring the free space together. */
export const mayLower = (metadata: Metadata, pool: number, { algorithm }: DefragmentationDescription): boolean =>
  algorithm !== 'fast' || sharedCountOf(metadata, pool) === 1;

/** The round that follows lowering, if the algorithm has one. */
export function slideRound(
  metadata: Metadata,
  pool: number,
  { algorithm }: DefragmentationDescription,
): Round | undefined {
  if (algorithm !== 'full' && algorithm !== 'extensive') return undefined;
  const separate = algorithm === 'extensive' && granularityOf(metadata, pool) > 1;
  return { ...roundOf(metadata, pool, 'slide'), separate: separate || undefined };
}
