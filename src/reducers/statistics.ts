import { floatAt } from './access.js';
import { blocksOf, poolsOf } from './blocks.js';
import {
  above,
  allocationBytesOf,
  allocationTallyOf,
  type Books,
  blockBytesOf,
  heapRecord,
  holeSizeOf,
  memoryTypeOf,
  sizeOf,
  Tally,
} from './layout.js';
import type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from './views.js';

/** Of a heap's or a pool's record. */
export function statisticsOf(books: Books, tally: number): Statistics {
  return {
    blockCount: floatAt(books, tally + Tally.BlockCount),
    blockBytes: blockBytesOf(books, tally),
    allocationCount: allocationTallyOf(books, tally),
    allocationBytes: allocationBytesOf(books, tally),
  };
}

function addStatistics(sum: Statistics, part: Statistics): void {
  sum.blockCount += part.blockCount;
  sum.blockBytes += part.blockBytes;
  sum.allocationCount += part.allocationCount;
  sum.allocationBytes += part.allocationBytes;
}

export function totalsOf(books: Books): Statistics {
  const totals = statisticsOf(books, heapRecord(0));
  const heapCount = books.fixed.setup.device.heaps.length;
  for (let heap = 1; heap < heapCount; heap++) addStatistics(totals, statisticsOf(books, heapRecord(heap)));
  return totals;
}

/** A heap's size, or its limit in the settings where that is less. */
export function heapSizeOf(books: Books, heap: number): number {
  const { device, settings } = books.fixed.setup;
  return Math.min(device.heaps[heap].size, settings?.heapSizeLimits?.[heap] ?? Number.POSITIVE_INFINITY);
}

export function budgetOf(books: Books, heap: number): number {
  const size = heapSizeOf(books, heap);
  // Some drivers report 0, or more than the heap holds.
  return Math.min(books.document.budgets?.[heap].budget || Math.floor((size * 8) / 10), size);
}

export function usageOf(books: Books, heap: number): number {
  const ours = blockBytesOf(books, heapRecord(heap));
  const read = books.document.budgets?.[heap];
  // The driver's figure, brought up to date with our own changes since. Some drivers report 0.
  return read?.usage ? Math.max(0, read.usage + ours - read.blockBytes) : ours;
}

export function heapBudgetsOf(books: Books): HeapBudget[] {
  return books.fixed.setup.device.heaps.map((_, heap) => ({
    usage: usageOf(books, heap),
    budget: budgetOf(books, heap),
    statistics: statisticsOf(books, heapRecord(heap)),
  }));
}

function nothing(): DetailedStatistics {
  return {
    statistics: { blockCount: 0, blockBytes: 0, allocationCount: 0, allocationBytes: 0 },
    unusedRangeCount: 0,
    allocationSizeMin: 0,
    allocationSizeMax: 0,
    unusedRangeSizeMin: 0,
    unusedRangeSizeMax: 0,
  };
}

/** The smaller of two sizes, where 0 stands for none. */
const least = (first: number, second: number): number => Math.min(first || second, second || first);

/** Walks every allocation of the pool. */
export function detailedStatisticsOf(books: Books, pool: number): DetailedStatistics {
  const detail = nothing();
  detail.statistics = statisticsOf(books, pool);
  for (const block of blocksOf(books, pool)) {
    let range = block;
    do {
      const size = Math.max(0, sizeOf(books, range));
      const hole = holeSizeOf(books, range);
      detail.allocationSizeMin = least(detail.allocationSizeMin, size);
      detail.allocationSizeMax = Math.max(detail.allocationSizeMax, size);
      detail.unusedRangeCount += Number(hole > 0);
      detail.unusedRangeSizeMin = least(detail.unusedRangeSizeMin, hole);
      detail.unusedRangeSizeMax = Math.max(detail.unusedRangeSizeMax, hole);
      range = above(books, range);
    } while (range !== block);
  }
  return detail;
}

function addDetail(sum: DetailedStatistics, part: DetailedStatistics): void {
  addStatistics(sum.statistics, part.statistics);
  sum.unusedRangeCount += part.unusedRangeCount;
  sum.allocationSizeMin = least(sum.allocationSizeMin, part.allocationSizeMin);
  sum.allocationSizeMax = Math.max(sum.allocationSizeMax, part.allocationSizeMax);
  sum.unusedRangeSizeMin = least(sum.unusedRangeSizeMin, part.unusedRangeSizeMin);
  sum.unusedRangeSizeMax = Math.max(sum.unusedRangeSizeMax, part.unusedRangeSizeMax);
}

export function totalStatisticsOf(books: Books): TotalStatistics {
  const { types, heaps } = books.fixed.setup.device;
  const all = { memoryType: types.map(nothing), memoryHeap: heaps.map(nothing), total: nothing() };
  for (const pool of poolsOf(books)) {
    const detail = detailedStatisticsOf(books, pool);
    const type = memoryTypeOf(books, pool);
    for (const sum of [all.memoryType[type], all.memoryHeap[types[type].heapIndex], all.total]) addDetail(sum, detail);
  }
  return all;
}
