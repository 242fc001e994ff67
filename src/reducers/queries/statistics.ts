import { floatAt } from '../model/access.js';
import { blocksOf, poolsOf } from '../model/blocks.js';
import {
  above,
  allocationBytesOf,
  allocationTallyOf,
  blockBytesOf,
  heapRecord,
  holeSizeOf,
  type Metadata,
  memoryTypeOf,
  sizeOf,
  Tally,
} from '../model/layout.js';
import type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from './views.js';

/** Of a heap's or a pool's record. */
export function statisticsOf(metadata: Metadata, tally: number): Statistics {
  return {
    blockCount: floatAt(metadata, tally + Tally.BlockCount),
    blockBytes: blockBytesOf(metadata, tally),
    allocationCount: allocationTallyOf(metadata, tally),
    allocationBytes: allocationBytesOf(metadata, tally),
  };
}

function addStatistics(sum: Statistics, part: Statistics): void {
  sum.blockCount += part.blockCount;
  sum.blockBytes += part.blockBytes;
  sum.allocationCount += part.allocationCount;
  sum.allocationBytes += part.allocationBytes;
}

export function totalsOf(metadata: Metadata): Statistics {
  const totals = statisticsOf(metadata, heapRecord(0));
  const heapCount = metadata.fixed.setup.device.heaps.length;
  for (let heap = 1; heap < heapCount; heap++) addStatistics(totals, statisticsOf(metadata, heapRecord(heap)));
  return totals;
}

/** A heap's size, or its limit in the settings where that is less. */
export function heapSizeOf(metadata: Metadata, heap: number): number {
  const { device, settings } = metadata.fixed.setup;
  return Math.min(device.heaps[heap].size, settings?.heapSizeLimits?.[heap] ?? Number.POSITIVE_INFINITY);
}

export function budgetOf(metadata: Metadata, heap: number): number {
  const size = heapSizeOf(metadata, heap);
  // Some drivers report 0, or more than the heap holds.
  return Math.min(metadata.document.budgets?.[heap].budget || Math.floor((size * 8) / 10), size);
}

export function usageOf(metadata: Metadata, heap: number): number {
  const ours = blockBytesOf(metadata, heapRecord(heap));
  const read = metadata.document.budgets?.[heap];
  // The driver's figure, brought up to date with our own changes since. Some drivers report 0.
  return read?.usage ? Math.max(0, read.usage + ours - read.blockBytes) : ours;
}

export function heapBudgetsOf(metadata: Metadata): HeapBudget[] {
  return metadata.fixed.setup.device.heaps.map((_, heap) => ({
    usage: usageOf(metadata, heap),
    budget: budgetOf(metadata, heap),
    statistics: statisticsOf(metadata, heapRecord(heap)),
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
export function detailedStatisticsOf(metadata: Metadata, pool: number): DetailedStatistics {
  const detail = nothing();
  detail.statistics = statisticsOf(metadata, pool);
  for (const block of blocksOf(metadata, pool)) {
    let range = block;
    do {
      const size = Math.max(0, sizeOf(metadata, range));
      const hole = holeSizeOf(metadata, range);
      detail.allocationSizeMin = least(detail.allocationSizeMin, size);
      detail.allocationSizeMax = Math.max(detail.allocationSizeMax, size);
      detail.unusedRangeCount += Number(hole > 0);
      detail.unusedRangeSizeMin = least(detail.unusedRangeSizeMin, hole);
      detail.unusedRangeSizeMax = Math.max(detail.unusedRangeSizeMax, hole);
      range = above(metadata, range);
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

export function totalStatisticsOf(metadata: Metadata): TotalStatistics {
  const { types, heaps } = metadata.fixed.setup.device;
  const all = { memoryType: types.map(nothing), memoryHeap: heaps.map(nothing), total: nothing() };
  for (const pool of poolsOf(metadata)) {
    const detail = detailedStatisticsOf(metadata, pool);
    const type = memoryTypeOf(metadata, pool);
    for (const sum of [all.memoryType[type], all.memoryHeap[types[type].heapIndex], all.total]) addDetail(sum, detail);
  }
  return all;
}
