import type { DefragmentationStage, PlannedMoves } from '../../events/events.js';
import type { DefragmentationAlgorithm, DefragmentationDescription } from '../../events/requests.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { addBlock, setBlockFlags } from '../../reducers/model/blocks.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  allocationCountOf,
  BlockFlag,
  below,
  blockIdOf,
  blockSizeOf,
  endOf,
  granularityOf,
  kindOf,
  type Metadata,
  memoryTypeOf,
  nextBlockOf,
  sharedBytesOf,
  sharedCountOf,
  sizeOf,
  usedBytesOf,
} from '../../reducers/model/layout.js';
import { attach, createStandIn, rangesOf } from '../../reducers/model/ranges.js';
import { blocksLeft, budgetRoom, descriptionOf, heapIndexOf, heapLimitRoom, largestBlockBytes } from '../block-size.js';
import { canMove, densityOf, drain, inMovingOrder, tilingGroupOf } from './moves.js';

/** The bytes of device memory that moving one byte must win back, for each algorithm to think it worth while. */
const leastGainPerByte: Record<DefragmentationAlgorithm, number> = {
  fast: 2,
  balanced: 0.7,
  full: 0.16,
  extensive: 0.16,
};
const mostDrainRounds = 12;
const mostAttempts = 8;
const mostTrials = 3;
const mostMovesPerAllocation = 6;

export interface Round {
  readonly memoryType: number;
  readonly stage: DefragmentationStage;
  readonly drain: number[];
  readonly open: number[];
  readonly separate?: boolean;
  readonly room?: PlannedMoves;
}

/** What emptying some blocks came to, when tried on a copy of the state. */
interface Trial {
  readonly blocks: number[];
  readonly stuck: number[];
  readonly open: number[];
  readonly separate: boolean;
  readonly gain: number;
  readonly moved: number;
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** Chooses which blocks of one pool to empty. */
class Planner {
  private readonly metadata: Metadata;
  private readonly pool: number;
  private readonly algorithm: DefragmentationAlgorithm;
  /** The blocks that hold only what can move, emptiest first. */
  private readonly candidates: number[];
  private readonly orders = new Map<number, number[]>();
  /** A plan was turned down for want of room for its new blocks, or the heap is full of blocks that must stay. */
  lackedRoom: boolean;

  constructor(metadata: Metadata, pool: number, description: DefragmentationDescription) {
    this.metadata = metadata;
    this.pool = pool;
    this.algorithm = description.algorithm ?? 'balanced';
    this.candidates = sharedBlocksOf(metadata, pool)
      .filter((block) => allocationCountOf(metadata, block) > 0)
      .filter((block) => rangesOf(metadata, block).every((range) => canMove(metadata, range, description)))
      .reverse()
      .sort((first, second) => densityOf(metadata, first) - densityOf(metadata, second));
    this.lackedRoom = this.candidates.length < sharedCountOf(metadata, pool) && this.room() < this.freeBytes();
  }

  /** What does not fit into the remaining holes goes into new blocks of just the right size. */
  withNewBlocks(isFirstRound: boolean): Trial | undefined {
    const price = leastGainPerByte[this.algorithm];
    const worthOf = (trial: Trial | undefined): number => (trial ? trial.gain - price * trial.moved : 0);
    const tried = new Set([0]);
    let packed: Trial | undefined;
    // A trial is dear, so sums choose what to try, and each trial tells the sums how well the holes really fill.
    for (let count = this.bestCount(price, 1); !tried.has(count) && tried.size <= mostTrials; ) {
      const trial = this.try(this.candidates.slice(0, count), true, false);
      tried.add(count);
      if (worthOf(trial) > worthOf(packed)) packed = this.affordable(trial) ?? packed;
      if (trial.open.length === 0) break;
      const overflow = sum(trial.open);
      const holeBytes = this.freeBytes() - trial.gain - overflow + trial.moved;
      const guess = this.bestCount(price, Math.max(0, trial.moved - overflow) / (holeBytes || 1));
      // Draining more also brings more small allocations to fill holes with, so the guess overshoots.
      count = guess > count ? Math.ceil((count + guess) / 2) : guess;
    }
    const separated = this.algorithm === 'extensive' && isFirstRound ? this.separated() : undefined;
    return separated && separated.gain >= (packed?.gain ?? 0) ? separated : packed;
  }

  /** Empties only blocks whose allocations all fit into the holes of the others. */
  withinBlocks(): Trial | undefined {
    let { candidates } = this;
    let blocks = this.byCapacity(candidates);
    for (let attempt = 0; attempt < mostAttempts && blocks.length > 0; attempt++) {
      const trial = this.try(blocks, false, false);
      if (trial.stuck.length === 0) return trial;
      const stuck = new Set(trial.stuck);
      candidates = candidates.filter((block) => !stuck.has(block));
      blocks = blocks.filter((block) => !stuck.has(block));
      if (blocks.length === 0) blocks = this.byCapacity(candidates);
    }
    return undefined;
  }

  /** How many of the emptiest blocks to drain, if moves fill the given share of the other blocks' holes. */
  private bestCount(price: number, fill: number): number {
    let best = { count: 0, worth: 0 };
    let released = 0;
    let moved = 0;
    const [free, room] = [this.freeBytes(), this.room()];
    for (const [index, block] of this.candidates.entries()) {
      released += blockSizeOf(this.metadata, block);
      moved += usedBytesOf(this.metadata, block);
      const overflow = Math.max(0, moved - fill * (free - released + moved));
      const worth = released - overflow - price * moved;
      if (worth > best.worth && overflow > room) this.lackedRoom = true;
      else if (worth > best.worth) best = { count: index + 1, worth };
    }
    return best.count;
  }

  private freeBytes(): number {
    const { metadata, pool } = this;
    return (
      sharedBytesOf(metadata, pool) - sum(sharedBlocksOf(metadata, pool).map((block) => usedBytesOf(metadata, block)))
    );
  }

  /** For new blocks. */
  private room(): number {
    const heap = heapIndexOf(this.metadata, this.pool);
    return Math.max(0, Math.min(budgetRoom(this.metadata, heap), heapLimitRoom(this.metadata, heap)));
  }

  private separated(): Trial | undefined {
    const { metadata } = this;
    const isMixed = (block: number): boolean =>
      new Set(rangesOf(metadata, block).map((range) => tilingGroupOf(metadata, range))).size > 1;
    if (granularityOf(metadata, this.pool) === 1 || !this.candidates.some(isMixed)) return undefined;
    const blocks = this.candidates.filter((block) => densityOf(metadata, block) < 1 || isMixed(block));
    return this.affordable(this.try(blocks, true, true));
  }

  /** The first blocks that the pool could do without, going by its free bytes alone. */
  private byCapacity(candidates: number[]): number[] {
    const { metadata, pool } = this;
    let free = this.freeBytes();
    let releasable = sharedCountOf(metadata, pool) - (descriptionOf(metadata, pool)?.minBlockCount ?? 0);
    return candidates.filter((block) => {
      if (releasable <= 0 || blockSizeOf(metadata, block) > free) return false;
      free -= blockSizeOf(metadata, block);
      releasable--;
      return true;
    });
  }

  private affordable(trial: Trial): Trial | undefined {
    const { stuck, open } = trial;
    if (stuck.length === 0 && sum(open) <= this.room() && open.length <= blocksLeft(this.metadata)) return trial;
    this.lackedRoom = true;
    return undefined;
  }

  /** Runs the very stage that the passes will run, so they do as the trial did unless the program steps in. */
  private try(blocks: number[], mayOpen: boolean, separate: boolean): Trial {
    const { pool } = this;
    const scratch = this.metadata.copy();
    const { margin, setup } = scratch.fixed;
    const largest = Math.min(largestBlockBytes(scratch, pool), setup.device.limits.maxMemoryAllocationSize || Infinity);
    const opened: number[] = [];
    let moved = 0;
    for (const block of blocks) setBlockFlags(scratch, block, BlockFlag.Draining);
    const orderOf = (block: number): number[] => {
      if (!this.orders.has(block)) this.orders.set(block, inMovingOrder(this.metadata, block));
      return this.orders.get(block) as number[];
    };
    const stuck = drain(
      scratch,
      { pool, blocks, separate, orderOf },
      {
        move(range, lower, offset) {
          const size = sizeOf(scratch, range);
          attach(scratch, createStandIn(scratch, kindOf(scratch, range)), lower, offset, size);
          moved += size;
          return true;
        },
        opened: () => 0,
        overflow: () => opened.at(-1) ?? 0,
        open(range) {
          if (!mayOpen) return 0;
          const size = Math.max(largest, sizeOf(scratch, range) + margin);
          opened.push(addBlock(scratch, pool, nextBlockOf(scratch) + opened.length, size, BlockFlag.Opened));
          return opened[opened.length - 1];
        },
      },
    );
    const open = opened.map((block) => endOf(scratch, below(scratch, block)) + margin);
    const gain = sum(blocks.map((block) => blockSizeOf(scratch, block))) - sum(open);
    return { blocks, stuck, open, separate, gain, moved };
  }
}

function hasFreeSizedBlocks(metadata: Metadata, pool: number): boolean {
  const description = descriptionOf(metadata, pool);
  return (
    !metadata.fixed.virtual && !description?.blockSize && !description?.minBlockCount && !description?.maxBlockCount
  );
}

/** The next round in a pool, or undefined when the pool is done. `last` is its round before, if it had one. */
function planInPool(
  metadata: Metadata,
  pool: number,
  { description, opened }: DefragmentationState,
  last: DefragmentationState['plan'],
): Round | undefined {
  const memoryType = memoryTypeOf(metadata, pool);
  const algorithm = description.algorithm ?? 'balanced';
  const stageOnly = (stage: DefragmentationStage): Round => ({ memoryType, stage, drain: [], open: [] });
  if (sharedCountOf(metadata, pool) === 0 || last?.stage === 'slide') return undefined;
  if (last?.stage === 'lower') {
    const separate = algorithm === 'extensive' && granularityOf(metadata, pool) > 1;
    if (separate) return { ...stageOnly('slide'), separate };
    return algorithm === 'full' || algorithm === 'extensive' ? stageOnly('slide') : undefined;
  }

  const wasRefusedABlock = last !== undefined && opened.length < last.open.length;
  let isCramped = !hasFreeSizedBlocks(metadata, pool) || wasRefusedABlock;
  if ((last?.round ?? 0) < mostDrainRounds && !(last?.separate && !wasRefusedABlock)) {
    const planner = new Planner(metadata, pool, description);
    let trial = isCramped ? undefined : planner.withNewBlocks(last === undefined);
    isCramped ||= planner.lackedRoom;
    if (isCramped) trial ??= planner.withinBlocks();
    if (trial) {
      const drained = trial.blocks.map((block) => blockIdOf(metadata, block));
      return { memoryType, stage: 'drain', drain: drained, open: trial.open, separate: trial.separate || undefined };
    }
  }
  // Where blocks cannot be traded for smaller ones, the next best thing is to bring the free space together.
  return isCramped && (algorithm !== 'fast' || sharedCountOf(metadata, pool) === 1) ? stageOnly('lower') : undefined;
}

/** A program that goes on freeing opens new holes as fast as a round closes them, so a round must end by itself. */
export function hasRunItsCourse({ moves, allocations }: { moves: number; allocations: number }): boolean {
  return moves >= allocations * mostMovesPerAllocation;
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
