import { MemoryHeapFlag, MemoryProperty } from './events/flags.js';
import { descriptionOf, largestBlockBytes } from './policy/block-size.js';
import { blocksOf, defaultPoolsOf } from './reducers/blocks.js';
import {
  above,
  allocationCountOf,
  type Books,
  blockIdOf,
  blockSizeOf,
  defaultPool,
  endOf,
  holeSizeOf,
  isDedicated,
  kindOf,
  mappedCountOf,
  usedBytesOf,
} from './reducers/layout.js';
import { findBlock } from './reducers/lookup.js';
import { viewAllocation } from './reducers/queries.js';
import { rangesOf } from './reducers/ranges.js';
import { detailedStatisticsOf, heapBudgetsOf, heapSizeOf, totalStatisticsOf } from './reducers/statistics.js';
import type { DetailedStatistics } from './reducers/views.js';

/** The JSON dump, in the form that AMD's GpuMemDump schema describes and VMA's tools read. */

type UserDataOf = (range: number) => unknown;

const kindNames = ['UNKNOWN', 'BUFFER', 'IMAGE_LINEAR', 'IMAGE_OPTIMAL'];

function flagNames(flags: number, known: Readonly<Record<string, number>>): string[] {
  return Object.entries(known)
    .filter(([, flag]) => (flags & flag) !== 0)
    .map(([name]) => name.replace(/(?<=.)[A-Z]/g, '_$&').toUpperCase());
}

/** The schema allows only letters and digits. A number shows as VMA shows a pointer, and other text as hex. */
function customData(userData: unknown): string | undefined {
  if (userData === undefined || userData === null) return undefined;
  if ((typeof userData === 'bigint' || Number.isSafeInteger(userData)) && (userData as number) >= 0) {
    return (userData as number).toString(16).toUpperCase().padStart(16, '0');
  }
  if (typeof userData === 'object' || typeof userData === 'function') return typeof userData;
  const text = String(userData);
  if (/^[0-9a-zA-Z]+$/.test(text)) return text;
  return `0x${Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, '0')).join('')}`;
}

function statsJson({ statistics, ...detail }: DetailedStatistics): object {
  return {
    BlockCount: statistics.blockCount,
    BlockBytes: statistics.blockBytes,
    AllocationCount: statistics.allocationCount,
    AllocationBytes: statistics.allocationBytes,
    UnusedRangeCount: detail.unusedRangeCount,
    AllocationSizeMin: detail.allocationSizeMin || undefined,
    AllocationSizeMax: detail.allocationSizeMax || undefined,
    UnusedRangeSizeMin: detail.unusedRangeSizeMin || undefined,
    UnusedRangeSizeMax: detail.unusedRangeSizeMax || undefined,
  };
}

function allocationJson(books: Books, range: number, userDataOf: UserDataOf, hasOffset: boolean): object {
  const { offset, size, resourceUsage, name } = viewAllocation(books, range);
  return {
    Offset: hasOffset ? offset : undefined,
    Type: kindNames[kindOf(books, range)],
    Size: size,
    Usage: resourceUsage,
    CustomData: customData(userDataOf(range)),
    Name: name,
  };
}

function blockJson(books: Books, block: number, userDataOf: UserDataOf): object {
  const suballocations: object[] = [];
  let range = block;
  do {
    if (range !== block) suballocations.push(allocationJson(books, range, userDataOf, true));
    const size = holeSizeOf(books, range);
    if (size > 0) suballocations.push({ Offset: endOf(books, range), Type: 'FREE', Size: size });
    range = above(books, range);
  } while (range !== block);
  return {
    MapRefCount: mappedCountOf(books, block),
    TotalBytes: blockSizeOf(books, block),
    UnusedBytes: blockSizeOf(books, block) - usedBytesOf(books, block),
    Allocations: allocationCountOf(books, block),
    UnusedRanges: suballocations.length - allocationCountOf(books, block),
    Suballocations: suballocations,
  };
}

function poolJson(books: Books, pool: number, userDataOf: UserDataOf): object {
  // A foreign allocator's dedicated memory can be larger than what it holds, and only a block can show that.
  const isBare = (block: number): boolean =>
    isDedicated(books, block) &&
    allocationCountOf(books, block) === 1 &&
    usedBytesOf(books, block) === blockSizeOf(books, block);
  const blocks = blocksOf(books, pool);
  return {
    Name: descriptionOf(books, pool)?.name,
    PreferredBlockSize: largestBlockBytes(books, pool),
    Blocks: Object.fromEntries(
      blocks
        .filter((block) => !isBare(block))
        .map((block) => [blockIdOf(books, block), blockJson(books, block, userDataOf)]),
    ),
    DedicatedAllocations: blocks
      .filter(isBare)
      .map((block) => allocationJson(books, rangesOf(books, block)[0], userDataOf, false)),
  };
}

function mapJson(books: Books, userDataOf: UserDataOf): object {
  const customPools: Record<string, object[]> = {};
  for (const [id, { record, description }] of Object.entries(books.document.pools)) {
    const key = `Type ${description.memoryTypeIndex}`;
    customPools[key] ??= [];
    customPools[key].push({ ...poolJson(books, record, userDataOf), Name: description.name ?? id });
  }
  const defaultPools = defaultPoolsOf(books).map((pool, type) => [`Type ${type}`, poolJson(books, pool, userDataOf)]);
  return { DefaultPools: Object.fromEntries(defaultPools), CustomPools: customPools };
}

export function buildStatsJson(books: Books, detailedMap: boolean, userDataOf: UserDataOf = () => undefined): string {
  const { name, deviceType, apiVersion = 1 << 22, limits, heaps, types } = books.fixed.setup.device;
  const totals = totalStatisticsOf(books);
  const heapEntries = heapBudgetsOf(books).map(({ budget, usage }, heap) => {
    const pools = types.flatMap(({ heapIndex, propertyFlags }, type) => {
      const pool = { Flags: flagNames(propertyFlags, MemoryProperty), Stats: statsJson(totals.memoryType[type]) };
      return heapIndex === heap ? [[`Type ${type}`, pool]] : [];
    });
    const entry = {
      Flags: flagNames(heaps[heap].flags, MemoryHeapFlag),
      Size: heapSizeOf(books, heap),
      Budget: { BudgetBytes: budget, UsageBytes: usage },
      Stats: statsJson(totals.memoryHeap[heap]),
      MemoryPools: Object.fromEntries(pools),
    };
    return [`Heap ${heap}`, entry];
  });
  const general = {
    API: 'Vulkan',
    apiVersion: [(apiVersion >>> 22) & 0x7f, (apiVersion >>> 12) & 0x3ff, apiVersion & 0xfff].join('.'),
    GPU: name,
    deviceType,
    maxMemoryAllocationCount: limits.maxMemoryAllocationCount,
    bufferImageGranularity: limits.bufferImageGranularity,
    nonCoherentAtomSize: limits.nonCoherentAtomSize,
    memoryHeapCount: heaps.length,
    memoryTypeCount: types.length,
  };
  const summary = { General: general, Total: statsJson(totals.total), MemoryInfo: Object.fromEntries(heapEntries) };
  return JSON.stringify({ ...summary, ...(detailedMap && mapJson(books, userDataOf)) }, undefined, 2);
}

export function buildVirtualStatsJson(books: Books, detailedMap: boolean, userDataOf: UserDataOf): string {
  const details = detailedMap ? blockJson(books, findBlock(books, 1), userDataOf) : undefined;
  return JSON.stringify(
    { Stats: statsJson(detailedStatisticsOf(books, defaultPool(0))), Details: details },
    undefined,
    2,
  );
}
