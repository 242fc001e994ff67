import type { DetailedStatistics, Statistics } from '../../../src/index.js';
import { type Block, noStatistics } from './model.js';
import { expectAlike } from './violation.js';

/** Counts blocks, allocations and holes one by one. */
export function measure(blocks: readonly Block[]): DetailedStatistics {
  const statistics = noStatistics();
  const sizes: number[] = [];
  const holes: number[] = [];
  for (const block of blocks) {
    let end = 0;
    for (const { offset, size } of block.ranges) {
      if (offset > end) holes.push(offset - end);
      sizes.push(size);
      statistics.allocationBytes += size;
      end = offset + size;
    }
    if (block.size > end) holes.push(block.size - end);
    statistics.blockBytes += block.size;
  }
  statistics.blockCount = blocks.length;
  statistics.allocationCount = sizes.length;
  return {
    statistics,
    unusedRangeCount: holes.length,
    allocationSizeMin: extreme(sizes, Math.min),
    allocationSizeMax: extreme(sizes, Math.max),
    unusedRangeSizeMin: extreme(holes, Math.min),
    unusedRangeSizeMax: extreme(holes, Math.max),
  };
}

function extreme(values: number[], choose: (first: number, second: number) => number): number {
  return values.reduce((best, value) => choose(best, value), values[0] ?? 0);
}

/** This runs after every call, so it makes no message until it needs one. */
export function expectStatistics(heap: number, found: Statistics, expected: Statistics): void {
  const isSame =
    found.blockCount === expected.blockCount &&
    found.blockBytes === expected.blockBytes &&
    found.allocationCount === expected.allocationCount &&
    found.allocationBytes === expected.allocationBytes;
  if (!isSame) expectAlike('statistics', `heaps[${heap}]`, found, expected);
}
