import type { DefragmentationDescription } from '../../events/requests.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import {
  above,
  alignmentOf,
  below,
  blockSizeOf,
  endOf,
  flagsOf,
  holeSizeOf,
  kindOf,
  type Metadata,
  offsetOf,
  RangeFlag,
  sizeOf,
  usedBytesOf,
} from '../../reducers/model/layout.js';
import { rangesAbove, rangesOf } from '../../reducers/model/ranges.js';
import { fits, Need } from '../fit.js';
import { findCloseFit } from '../search.js';

/**
 * The three stages of a defragmentation, as sources of moves. Source and target never overlap, since both stay
 * reserved until the pass ends. A stage reads the state again after each move that it proposes.
 */
export interface MoveSink {
  /** Reserves the place above `lower`. False ends the pass without it. */
  move(range: number, lower: number, offset: number): boolean;
  /** The block that takes what fits nowhere else, or 0. */
  overflow(): number;
  /** Opens the next such block for `range`, or gives 0. */
  open(range: number): number;
  /** The plan's new block of that index, which is opened for `range` if it is not there yet, or 0. */
  opened(index: number, range: number): number;
}

export function canMove(metadata: Metadata, range: number, description: DefragmentationDescription): boolean {
  const flags = flagsOf(metadata, range);
  return (
    (flags & (RangeFlag.Pinned | RangeFlag.Retired | RangeFlag.Moving | RangeFlag.Target)) === 0 &&
    (!description.movableOnly || (flags & RangeFlag.Movable) !== 0) &&
    sizeOf(metadata, range) <= (description.maxBytesPerPass || Number.POSITIVE_INFINITY)
  );
}

/** Whether all of a block's allocations can move. It walks them only if one might not. */
export function canEmpty(metadata: Metadata, block: number, description: DefragmentationDescription): boolean {
  const { movableOnly, maxBytesPerPass } = description;
  const { defragmentations } = metadata.document;
  const mayBeHeld = defragmentations.some(({ ignored, inPass }) => ignored !== 0 || inPass);
  if (!movableOnly && !mayBeHeld && usedBytesOf(metadata, block) <= (maxBytesPerPass || Number.POSITIVE_INFINITY))
    return true;
  for (let range = above(metadata, block); range !== block; range = above(metadata, range)) {
    if (!canMove(metadata, range, description)) return false;
  }
  return true;
}

export const isPacked = (metadata: Metadata, block: number): boolean =>
  endOf(metadata, below(metadata, block)) === usedBytesOf(metadata, block);

export const densityOf = (metadata: Metadata, block: number): number =>
  usedBytesOf(metadata, block) / blockSizeOf(metadata, block);

/** Buffers and linear images are one group, optimal images another, and unknown kinds a third. */
export const tilingGroupOf = (metadata: Metadata, range: number): number => [2, 0, 0, 1][kindOf(metadata, range)];

/** Strictest alignment first, then largest first, which leaves the least padding and the small ones for small holes. */
export function inMovingOrder(metadata: Metadata, block: number, limit = Number.POSITIVE_INFINITY): number[] {
  return rangesAbove(metadata, block, limit).sort(
    (first, second) =>
      alignmentOf(metadata, second) - alignmentOf(metadata, first) ||
      sizeOf(metadata, second) - sizeOf(metadata, first),
  );
}

export interface Drain {
  readonly pool: number;
  readonly blocks: readonly number[];
  /** Move everything into new blocks, a group at a time. */
  readonly separate: boolean;
  orderOf(block: number): readonly number[];
}

/** Empties blocks, one after another. Gives those that it could not empty for want of room. */
export function drain(metadata: Metadata, { pool, blocks, separate, orderOf }: Drain, sink: MoveSink): number[] {
  const need = new Need();
  const stuck = new Set<number>();
  const onTop = (block: number, range: number): number => {
    const last = block === 0 ? 0 : below(metadata, block);
    const mixes = separate && last !== block && tilingGroupOf(metadata, last) !== tilingGroupOf(metadata, range);
    return last !== 0 && !mixes && fits(metadata, last, need) ? last : 0;
  };
  for (const group of separate ? [0, 1, 2] : [undefined]) {
    for (const block of blocks) {
      for (const range of stuck.has(block) ? [] : orderOf(block)) {
        if (group !== undefined && tilingGroupOf(metadata, range) !== group) continue;
        need.toMove(metadata, range);
        const lower =
          (separate ? 0 : findCloseFit(metadata, pool, need)) ||
          onTop(sink.overflow(), range) ||
          onTop(sink.open(range), range);
        if (lower === 0) {
          stuck.add(block);
          break;
        }
        if (!sink.move(range, lower, need.offset)) return [...stuck];
      }
    }
  }
  return [...stuck];
}

/** Finds the first of a row of holes that is large enough. */
class FirstFit {
  private readonly leaves: number;
  private readonly largest: Float64Array;

  constructor(sizes: number[]) {
    this.leaves = 2 ** Math.ceil(Math.log2(sizes.length + 1));
    this.largest = new Float64Array(this.leaves * 2);
    this.largest.set(sizes, this.leaves);
    for (let node = this.leaves - 1; node >= 1; node--) this.update(node);
  }

  set(index: number, size: number): void {
    this.largest[this.leaves + index] = size;
    for (let node = (this.leaves + index) >> 1; node >= 1; node >>= 1) this.update(node);
  }

  /** The first index from `from` with at least `size`, or infinity. */
  find(from: number, size: number, node = 1, start = 0, end = this.leaves): number {
    if (end <= from || this.largest[node] < size) return Number.POSITIVE_INFINITY;
    if (node >= this.leaves) return start;
    const middle = (start + end) >> 1;
    const left = this.find(from, size, node * 2, start, middle);
    return left < middle ? left : this.find(from, size, node * 2 + 1, middle, end);
  }

  private update(node: number): void {
    this.largest[node] = Math.max(this.largest[node * 2], this.largest[node * 2 + 1]);
  }
}

const mostMisfits = 16;

/** With the blocks laid end to end, fullest first, moves the last allocations into the first holes that fit. */
export function lower(metadata: Metadata, pool: number, description: DefragmentationDescription, sink: MoveSink): void {
  const blocks = sharedBlocksOf(metadata, pool).sort(
    (first, second) => densityOf(metadata, second) - densityOf(metadata, first),
  );
  const holes: number[] = [];
  const movers: { range: number; holesBelow: number }[] = [];
  for (const block of blocks) {
    if (holeSizeOf(metadata, block) > 0) holes.push(block);
    for (const range of rangesOf(metadata, block)) {
      if (holes.length > 0 && canMove(metadata, range, description)) movers.push({ range, holesBelow: holes.length });
      if (holeSizeOf(metadata, range) > 0) holes.push(range);
    }
  }
  const sizes = new FirstFit(holes.map((hole) => holeSizeOf(metadata, hole)));
  const need = new Need();
  for (const { range, holesBelow } of movers.reverse()) {
    need.toMove(metadata, range);
    let index = sizes.find(0, need.size);
    for (let tried = 0; index < holesBelow && tried < mostMisfits; tried++) {
      if (fits(metadata, holes[index], need)) {
        if (!sink.move(range, holes[index], need.offset)) return;
        holes[index] = above(metadata, holes[index]);
        sizes.set(index, holeSizeOf(metadata, holes[index]));
        break;
      }
      index = sizes.find(index + 1, need.size);
    }
  }
}

/** Neighbours in one block, in address order. */
export interface Stretch {
  readonly block: number;
  readonly ranges: number[];
}

function* wholeBlocks(metadata: Metadata, blocks: number[], separate: boolean): Generator<Stretch> {
  for (const block of blocks)
    if (separate || !isPacked(metadata, block)) yield { block, ranges: rangesOf(metadata, block) };
}

/**
 * Closes the holes that no later allocation fits. In each block, the allocations above the first hole slide down into
 * it. One that is larger than the hole steps aside first, which makes the hole larger for the next pass. With
 * `separate` they come down a group at a time, which wins back the granularity pages between kinds. With `batch` it keeps to those allocations.
 */
export function slide(
  metadata: Metadata,
  pool: number,
  description: DefragmentationDescription,
  sink: MoveSink,
  separate: boolean,
  batch?: Stretch[],
): void {
  const need = new Need();
  const blocks = batch?.map(({ block }) => block) ?? sharedBlocksOf(metadata, pool);
  let isOpen = true;
  /** Moves allocations from `first` on into the hole above `hole`. True if that ends the block's turn. */
  const moveRun = (ranges: number[], first: number, hole: number, mostBytes: number): boolean => {
    let bytes = 0;
    for (let at = first, top = hole; hole !== 0 && at < ranges.length && bytes < mostBytes; at++) {
      if (!canMove(metadata, ranges[at], description) || !fits(metadata, top, need.toMove(metadata, ranges[at]))) break;
      isOpen = sink.move(ranges[at], top, need.offset);
      if (!isOpen) break;
      top = above(metadata, top);
      bytes += need.size;
    }
    return bytes > 0 || !isOpen;
  };
  const queueOf = (range: number): number => (separate ? tilingGroupOf(metadata, range) : 0);
  for (const { block, ranges: all } of batch ?? wholeBlocks(metadata, blocks, separate)) {
    const ranges = separate ? all.filter((range) => canMove(metadata, range, description)) : all;
    const last = all.at(-1) ?? block;
    const top = below(metadata, block);
    const largestHoles = largestHoleFromEach(metadata, last === top ? ranges : [...ranges, top]);
    const queues = [0, 1, 2].map((index) => ({ at: 0, ranges: ranges.filter((range) => queueOf(range) === index) }));
    let elsewhere: number | undefined;
    for (const [index, range] of ranges.entries()) {
      const own = queues[queueOf(range)];
      const due = queues.find((queue) => queue.at < queue.ranges.length) ?? own;
      const hole = below(metadata, range);
      fits(metadata, hole, need.toMove(metadata, range));
      if (own !== due || need.offset < offsetOf(metadata, range)) {
        // Stepping aside costs a second move, but a hole of an eighth of what is left keeps the passes few.
        const asideBytes = (endOf(metadata, last) - offsetOf(metadata, range)) / 8;
        if (moveRun(due.ranges, due.at, hole, Number.POSITIVE_INFINITY)) break;
        if (moveRun(ranges, index, largestHoles[index], asideBytes)) break;
        // A full block has no room to sort itself in, so its later groups go on top of another.
        if (own !== due) elsewhere ??= largestTopHole(metadata, blocks, block);
        if (own !== due && moveRun(own.ranges, own.at, elsewhere ?? 0, asideBytes)) break;
      }
      own.at++;
    }
    if (!isOpen) return;
  }
}

/** The range below the largest hole at the end of a block other than `except`, or 0. */
function largestTopHole(metadata: Metadata, blocks: number[], except: number): number {
  const tops = blocks.filter((block) => block !== except).map((block) => below(metadata, block));
  return largestHoleFromEach(metadata, tops)[0] ?? 0;
}

/** For each of the ranges, the one with the largest hole among it and those after it. */
function largestHoleFromEach(metadata: Metadata, ranges: number[]): number[] {
  const best = [...ranges];
  for (let index = best.length - 2; index >= 0; index--) {
    if (holeSizeOf(metadata, best[index + 1]) >= holeSizeOf(metadata, best[index])) best[index] = best[index + 1];
  }
  return best;
}
