// Where a range may lie, worked out the slow and plain way.
import type { AllocationKind } from '../../../src/index.js';
import type { Block, ModelRange } from './model.js';
import { violate } from './violation.js';

/** What a request asks of a hole. */
export interface ExpectedNeed {
  readonly size: number;
  readonly alignment: number;
  readonly kind: AllocationKind;
}

export const roundDown = (value: number, step: number): number => value - (value % step);
export const roundUp = (value: number, step: number): number =>
  value % step === 0 ? value : roundDown(value, step) + step;

const describe = ({ id, size, offset, kind }: ModelRange): string =>
  `allocation ${id} (${kind}, ${size} bytes at ${offset})`;

function maySharePage(first: AllocationKind, second: AllocationKind): boolean {
  if (first === 'unknown' || second === 'unknown') return false;
  return first === second || (first !== 'optimal-image' && second !== 'optimal-image');
}

/** The index of the first range that starts above `offset`. */
export function indexAbove(ranges: readonly ModelRange[], offset: number): number {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranges[middle].offset > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}

function checkPair(lower: ModelRange, upper: ModelRange): void {
  const { margin, granularity } = lower.block.space;
  if (upper.offset - lower.offset < lower.size + margin) {
    const what = upper.offset - lower.offset < lower.size ? '' : 'the margin of ';
    violate('overlap', `${describe(upper)} overlaps ${what}${describe(lower)}`);
  }
  if (granularity === 1 || maySharePage(lower.kind, upper.kind)) return;
  if (roundDown(lower.offset + lower.size - 1, granularity) === roundDown(upper.offset, granularity)) {
    violate('granularity', `${describe(lower)} and ${describe(upper)} share a page of ${granularity} bytes`);
  }
}

/** Checks a range that is about to go in at `index`. */
export function checkGeometry(range: ModelRange, index: number): void {
  const { block, offset, size, alignment } = range;
  const margin = block.dedicated ? 0 : block.space.margin;
  if (!Number.isSafeInteger(offset) || offset < 0 || block.size - offset < size + margin) {
    violate('overlap', `${describe(range)} and its margin of ${margin} do not lie in its block of ${block.size} bytes`);
  }
  if (offset % alignment !== 0) violate('alignment', `${describe(range)} is not aligned to ${alignment}`);
  if (block.dedicated && block.ranges.length > 0) violate('overlap', `${describe(range)} shares dedicated memory`);
  if (index > 0) checkPair(block.ranges[index - 1], range);
  if (index < block.ranges.length) checkPair(range, block.ranges[index]);
}

/** The lowest offset that a request could have in the hole below the range at `index`. */
export function lowestOffset({ ranges, space }: Block, index: number, need: ExpectedNeed): number {
  if (index === 0) return 0;
  const { offset, size, kind } = ranges[index - 1];
  const ownPage = maySharePage(kind, need.kind) ? 0 : roundUp(offset + size, space.granularity);
  return roundUp(Math.max(offset + size + space.margin, ownPage), need.alignment);
}

/** The highest end that it could have there. */
export function highestEnd({ ranges, space, size }: Block, index: number, need: ExpectedNeed): number {
  if (index === ranges.length) return size - space.margin;
  const { offset, kind } = ranges[index];
  return Math.min(offset - space.margin, maySharePage(kind, need.kind) ? offset : roundDown(offset, space.granularity));
}

/** The largest size of this alignment and kind that fits there; 0 or less for none. */
function roomAt(block: Block, index: number, need: ExpectedNeed): number {
  return highestEnd(block, index, need) - lowestOffset(block, index, need);
}

/** Where the linear algorithm must put a request in this block, or undefined if it must not. */
export function linearOffset(block: Block, need: ExpectedNeed, upper: boolean): number | undefined {
  const { ranges, space } = block;
  let index = 0;
  for (let at = 0; at < ranges.length; at++) {
    if (!ranges[at].upper && (index === 0 || ranges[at].id > ranges[index - 1].id)) index = at + 1;
  }
  const fits = roomAt(block, index, need) >= need.size;
  if (upper) {
    const isRing = index < ranges.length && !ranges[index].upper;
    return fits && !isRing ? roundDown(highestEnd(block, index, need) - need.size, need.alignment) : undefined;
  }
  if (fits) return lowestOffset(block, index, need);
  const mayWrap = space.description.maxBlockCount === 1 && index === ranges.length;
  return mayWrap && roomAt(block, 0, need) >= need.size ? 0 : undefined;
}

/** An offset in the block that its pool's algorithm may give a request, or undefined if there is none. */
export function findFreeOffset(block: Block, need: ExpectedNeed, upper: boolean): number | undefined {
  if (block.dedicated) return undefined;
  if (block.space.description.algorithm === 'linear') return linearOffset(block, need, upper);
  for (let index = 0; index <= block.ranges.length; index++) {
    if (roomAt(block, index, need) >= need.size) return lowestOffset(block, index, need);
  }
  return undefined;
}
