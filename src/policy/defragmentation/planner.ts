import type { DefragmentationAlgorithm, DefragmentationDescription } from '../../events/requests.js';
import { sum } from '../../events/units.js';
import { addBlock, setBlockFlags } from '../../reducers/model/blocks.js';
import {
  allocationBytesOf,
  allocationCountOf,
  BlockFlag,
  below,
  blockBytesOf,
  blockSizeOf,
  endOf,
  granularityOf,
  kindOf,
  type Metadata,
  nextBlockOf,
  sharedCountOf,
  sizeOf,
  usedBytesOf,
} from '../../reducers/model/layout.js';
import { attach, createStandIn, rangesOf } from '../../reducers/model/ranges.js';
import { blocksLeft, budgetRoom, descriptionOf, heapIndexOf, heapLimitRoom, largestBlockBytes } from '../block-size.js';
import { densityOf, drain, inMovingOrder, tilingGroupOf } from './moves.js';

/** The bytes of device memory that moving one byte must win back, for each algorithm to think it worth while. */
const leastGainPerByte: Record<DefragmentationAlgorithm, number> = {
  fast: 2,
  balanced: 0.7,
  full: 0.16,
  extensive: 0.16,
};
const mostAttempts = 8;
const mostTrials = 3;

/** What emptying some blocks came to, when tried. */
export interface PlanTrial {
  readonly blocks: number[];
  readonly stuck: number[];
  readonly open: number[];
  readonly separate: boolean;
  readonly gain: number;
  readonly moved: number;
}

/** The blocks that a plan may empty. */
export interface Candidates {
  /** They hold only what can move, and the emptiest is first. */
  readonly blocks: number[];
  /** Whether some block of the pool was found that must stay. */
  readonly isSomeBound: boolean;
  /** In a batch: the most allocations of a block that a trial may look at. */
  readonly limit?: number;
}

/** Chooses which blocks of one pool to empty. */
export class Planner {
  private readonly metadata: Metadata;
  private readonly pool: number;
  private readonly algorithm: DefragmentationAlgorithm;
  private readonly candidates: number[];
  private readonly limit: number | undefined;
  private readonly orders = new Map<number, number[]>();
  /** A plan was turned down for want of room for its new blocks, or the heap is full of blocks that must stay. */
  lackedRoom: boolean;

  constructor(metadata: Metadata, pool: number, description: DefragmentationDescription, candidates: Candidates) {
    this.metadata = metadata;
    this.pool = pool;
    this.algorithm = description.algorithm ?? 'balanced';
    this.candidates = candidates.blocks;
    this.limit = candidates.limit;
    this.lackedRoom = candidates.isSomeBound && this.room() < this.freeBytes();
  }

  /** `isCramped`: no new block can be had. `maySeparate`: kinds may be parted, if the algorithm does that. */
  choose(isCramped: boolean, maySeparate: boolean): PlanTrial | undefined {
    const trial = isCramped ? undefined : this.withNewBlocks(maySeparate);
    return trial ?? (isCramped || this.lackedRoom ? this.withinBlocks() : undefined);
  }

  /** What does not fit into the remaining holes goes into new blocks of just the right size. */
  private withNewBlocks(maySeparate: boolean): PlanTrial | undefined {
    const price = leastGainPerByte[this.algorithm];
    const worthOf = (trial: PlanTrial | undefined): number => (trial ? trial.gain - price * trial.moved : 0);
    const tried = new Set([0]);
    let packed: PlanTrial | undefined;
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
    const separated = this.algorithm === 'extensive' && maySeparate ? this.separated() : undefined;
    return separated && separated.gain >= (packed?.gain ?? 0) ? separated : packed;
  }

  /** Empties only blocks whose allocations all fit into the holes of the others. */
  private withinBlocks(): PlanTrial | undefined {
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

  /** Dedicated blocks have none. */
  private freeBytes(): number {
    return blockBytesOf(this.metadata, this.pool) - allocationBytesOf(this.metadata, this.pool);
  }

  /** For new blocks. */
  private room(): number {
    const heap = heapIndexOf(this.metadata, this.pool);
    return Math.max(0, Math.min(budgetRoom(this.metadata, heap), heapLimitRoom(this.metadata, heap)));
  }

  private separated(): PlanTrial | undefined {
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

  private affordable(trial: PlanTrial): PlanTrial | undefined {
    const { stuck, open } = trial;
    if (stuck.length === 0 && sum(open) <= this.room() && open.length <= blocksLeft(this.metadata)) return trial;
    this.lackedRoom = true;
    return undefined;
  }

  /** Runs the very stage that the passes will run, so they do as the trial did unless the program steps in. */
  private try(blocks: number[], mayOpen: boolean, separate: boolean): PlanTrial {
    const { metadata } = this;
    // A journal slows each move, and a copy costs as much as the whole state.
    if (this.limit === undefined) return this.tryOn(metadata.copy(), blocks, mayOpen, separate);
    const trial = metadata.rehearse(() => this.tryOn(metadata, blocks, mayOpen, separate));
    return allocationCountOf(metadata, blocks[0]) > this.limit ? this.extrapolate(trial, mayOpen) : trial;
  }

  /** For one block, of which only a sample was tried. If it falls short, the next round plans for what is left. */
  private extrapolate(sample: PlanTrial, mayOpen: boolean): PlanTrial {
    const { metadata, pool } = this;
    const [block] = sample.blocks;
    const [size, moved] = [blockSizeOf(metadata, block), usedBytesOf(metadata, block)];
    const beyondHoles = moved - (this.freeBytes() - (size - moved));
    const overflow = Math.ceil(Math.max((sum(sample.open) * moved) / (sample.moved || 1), beyondHoles));
    const largest = Math.max(largestNewBlockBytes(metadata, pool), ...sample.open);
    const open = mayOpen && overflow > 0 ? [Math.min(Math.max(overflow, ...sample.open), largest)] : [];
    return { ...sample, open, gain: size - Math.max(overflow, 0), moved };
  }

  private tryOn(scratch: Metadata, blocks: number[], mayOpen: boolean, separate: boolean): PlanTrial {
    const { pool } = this;
    const { margin } = scratch.fixed;
    const largest = largestNewBlockBytes(scratch, pool);
    const opened: number[] = [];
    let moved = 0;
    for (const block of blocks) setBlockFlags(scratch, block, BlockFlag.Draining);
    const orderOf = (block: number): number[] => {
      if (!this.orders.has(block)) this.orders.set(block, inMovingOrder(this.metadata, block, this.limit));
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

function largestNewBlockBytes(metadata: Metadata, pool: number): number {
  return Math.min(
    largestBlockBytes(metadata, pool),
    metadata.fixed.setup.device.limits.maxMemoryAllocationSize || Infinity,
  );
}

export function hasFreeSizedBlocks(metadata: Metadata, pool: number): boolean {
  const description = descriptionOf(metadata, pool);
  return (
    !metadata.fixed.virtual && !description?.blockSize && !description?.minBlockCount && !description?.maxBlockCount
  );
}
