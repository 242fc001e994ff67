import type { DefragmentationDescription } from '../../events/requests.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import { allocationCountOf, type Metadata, memoryTypeOf, sharedCountOf } from '../../reducers/model/layout.js';
import { firstBatchOf, planBatch } from './batches.js';
import { canEmpty, densityOf } from './moves.js';
import { type Candidates, hasFreeSizedBlocks, Planner } from './planner.js';
import { drainRound, mayLower, type Round, roundOf, slideRound } from './round.js';

const mostDrainRounds = 12;
const mostMovesPerAllocation = 6;

function allCandidates(metadata: Metadata, pool: number, description: DefragmentationDescription): Candidates {
  const blocks = sharedBlocksOf(metadata, pool)
    .filter((block) => allocationCountOf(metadata, block) > 0 && canEmpty(metadata, block, description))
    .reverse()
    .sort((first, second) => densityOf(metadata, first) - densityOf(metadata, second));
  return { blocks, isSomeBound: blocks.length < sharedCountOf(metadata, pool) };
}

/** The next round in a pool, or undefined when the pool is done. `last` is its round before, if it had one. */
function planInPool(
  metadata: Metadata,
  pool: number,
  defragmentation: DefragmentationState,
  last: DefragmentationState['plan'],
): Round | undefined {
  const { description, opened } = defragmentation;
  if (sharedCountOf(metadata, pool) === 0) return undefined;
  const batch = last ? last.batch : firstBatchOf(metadata, pool, description);
  if (batch) return planBatch(metadata, pool, defragmentation, last, batch);
  if (last?.stage === 'slide') return undefined;
  if (last?.stage === 'lower') return slideRound(metadata, pool, description);

  const wasRefusedABlock = last !== undefined && opened.length < last.open.length;
  let isCramped = !hasFreeSizedBlocks(metadata, pool) || wasRefusedABlock;
  if ((last?.round ?? 0) < mostDrainRounds && !(last?.separate && !wasRefusedABlock)) {
    const planner = new Planner(metadata, pool, description, allCandidates(metadata, pool, description));
    const trial = planner.choose(isCramped, last === undefined);
    if (trial) return drainRound(metadata, pool, trial);
    isCramped ||= planner.lackedRoom;
  }
  return isCramped && mayLower(metadata, pool, description) ? roundOf(metadata, pool, 'lower') : undefined;
}

/** A program that goes on freeing opens new holes as fast as a round closes them, so a round must end by itself. */
export function hasRunItsCourse(
  round: Pick<Round, 'batch'> & { stage?: string; moves: number; allocations: number },
): boolean {
  const { stage, batch, moves, allocations } = round;
  return moves >= (stage === 'slide' && batch ? batch.size : allocations) * mostMovesPerAllocation;
}

/** What a defragmentation does next, once its last round has no more moves. It takes the pools in turn. */
export function planRound(metadata: Metadata, defragmentation: DefragmentationState): Round {
  const { plan } = defragmentation;
  let memoryType = 0;
  for (const pool of poolsInScope(metadata, defragmentation.description)) {
    memoryType = memoryTypeOf(metadata, pool);
    if (plan && memoryType < plan.memoryType) continue;
    const round = planInPool(metadata, pool, defragmentation, plan?.memoryType === memoryType ? plan : undefined);
    if (round) return round;
  }
  return { memoryType, stage: 'done', drain: [], open: [] };
}
