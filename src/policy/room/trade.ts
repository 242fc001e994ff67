import { poolsOf } from '../../reducers/model/blocks.js';
import { above, blockSizeOf, type Metadata, usedBytesOf } from '../../reducers/model/layout.js';
import { rangesOf } from '../../reducers/model/ranges.js';
import { blocksLeft } from '../block-size.js';
import { releasableCount, spareBlocksOf } from '../spare-blocks.js';
import type { Clearing } from './clearing.js';
import { type Goal, poolsOnHeap, sparesIn } from './goal.js';
import type { Sketch } from './sketch.js';

const mostFailures = 8;
const mostRounds = 24;

interface Candidate {
  readonly clearing: Clearing;
  readonly block: number;
  readonly size: number;
  readonly cost: number;
}

/** Empties the cheapest blocks of a heap and gives them back, until the request can have a new one. */
export class Trade {
  private readonly goal: Goal;
  private readonly sketch: Sketch;
  private readonly spares: number[];
  /** By pool: how many blocks it has beyond its minimum. */
  private readonly releasable: Map<number, number>;
  private readonly lackingBytes: number;
  private readonly lackingBlocks: number;
  /** Cheapest for their size first. */
  private candidates: Candidate[];

  /** `clearings` has one for each pool on the goal's heap that may be defragmented. It must move less than `mostBytes`. */
  constructor(original: Metadata, sketch: Sketch, goal: Goal, clearings: readonly Clearing[], mostBytes: number) {
    this.goal = goal;
    this.sketch = sketch;
    const isOther = (pool: number): boolean => !clearings.some((clearing) => clearing.pool === pool);
    const others = sparesIn(original, poolsOnHeap(original, goal.heap).filter(isOther));
    this.lackingBytes = (goal.blockBytes ?? Number.POSITIVE_INFINITY) - goal.roomBytes - others.bytes;
    this.lackingBlocks = 1 - blocksLeft(original) - sparesIn(original, poolsOf(original).filter(isOther)).count;
    this.spares = clearings.flatMap(({ pool }) => spareBlocksOf(original, pool));
    this.releasable = new Map(clearings.map(({ pool }) => [pool, releasableCount(original, pool)]));
    this.candidates = clearings
      .flatMap((clearing) => this.candidatesOf(clearing, mostBytes))
      .sort((first, second) => first.cost / first.size - second.cost / second.size);
  }

  /** After a failure the caller must undo. */
  run(): boolean {
    const { sketch } = this;
    for (const block of this.spares) {
      sketch.hide(block, true);
      sketch.release(block);
    }
    let failures = 0;
    for (let round = 0; this.shortfall() > 0 && round < mostRounds && failures < mostFailures; round++) {
      const chosen = this.choose();
      if (chosen.length === 0) break;
      for (const { block } of chosen) sketch.hide(block, true);
      let unopened = chosen.reduce((bytes, { size }) => bytes + size, 0);
      const tried = new Set<Candidate>();
      for (const candidate of chosen) {
        const shortfall = this.shortfall();
        const isDue = shortfall > 0 && failures < mostFailures;
        if (isDue) tried.add(candidate);
        if (!isDue || !this.drain(candidate, this.lacksBlocks() ? 0 : unopened - shortfall)) {
          sketch.hide(candidate.block, false);
          failures++;
        }
        unopened -= candidate.size;
      }
      this.candidates = this.candidates.filter((candidate) => !tried.has(candidate));
    }
    return this.shortfall() === 0;
  }

  private candidatesOf(clearing: Clearing, mostBytes: number): Candidate[] {
    const { metadata } = this.sketch;
    const { search } = clearing;
    const spares = new Set(this.spares);
    search.price(Math.max(1, this.lackingBytes), Number.POSITIVE_INFINITY);
    return search.blocks.flatMap((block) => {
      if (usedBytesOf(metadata, block) >= mostBytes) return [];
      let cost = 0;
      for (let range = above(metadata, block); range !== block; range = above(metadata, range)) {
        cost += search.costOf(range);
      }
      const isOut = cost === Number.POSITIVE_INFINITY || spares.has(block);
      return isOut ? [] : [{ clearing, block, size: blockSizeOf(metadata, block), cost }];
    });
  }

  private isPoolFull(): boolean {
    return this.goal.isAtBlockLimit && this.sketch.releasedOf(this.goal.pool) === 0;
  }

  private lacksBlocks(): boolean {
    return this.lackingBlocks > this.sketch.blocksGained || this.isPoolFull();
  }

  /** In bytes. Where only the number of blocks is in the way, any one will do. */
  private shortfall(): number {
    return Math.max(this.lackingBytes - this.sketch.bytesGained, Number(this.lacksBlocks()));
  }

  /** The best buys, and to finish, the one block that covers the rest most cheaply. Smallest first. */
  private choose(): Candidate[] {
    const isPoolFull = this.isPoolFull();
    const left = new Map([...this.releasable].map(([pool, count]) => [pool, count - this.sketch.releasedOf(pool)]));
    const mayGo = ({ clearing: { pool } }: Candidate): boolean =>
      (left.get(pool) as number) > 0 && (!isPoolFull || pool === this.goal.pool);
    const taken: Candidate[] = [];
    let best: { count: number; last: Candidate; cost: number } | undefined;
    let [rest, cost] = [this.shortfall(), 0];
    for (const candidate of this.candidates) {
      if (!mayGo(candidate)) continue;
      if (candidate.size < rest) {
        taken.push(candidate);
        left.set(candidate.clearing.pool, (left.get(candidate.clearing.pool) as number) - 1);
        [rest, cost] = [rest - candidate.size, cost + candidate.cost];
        continue;
      }
      // It may make some of those before it needless.
      let [count, spare, total] = [taken.length, candidate.size - rest, cost + candidate.cost];
      for (; count > 0 && taken[count - 1].size <= spare; count--) {
        [spare, total] = [spare - taken[count - 1].size, total - taken[count - 1].cost];
      }
      if (!best || total < best.cost) best = { count, last: candidate, cost: total };
    }
    return best ? [...taken.slice(0, best.count), best.last].sort((first, second) => first.size - second.size) : [];
  }

  private drain({ clearing, block, size }: Candidate, spareBytes: number): boolean {
    const { sketch } = this;
    const { mark, bytesGained } = sketch;
    const isEmpty = clearing.evict(rangesOf(sketch.metadata, block), Math.min(spareBytes, size - 1));
    const isGain = isEmpty && bytesGained - sketch.bytesGained < size;
    if (isGain) sketch.release(block);
    else sketch.undo(mark);
    return isGain;
  }
}
