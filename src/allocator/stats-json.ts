import { MemoryHeapFlag, MemoryProperty } from '../events/flags.js';
import { descriptionOf, largestBlockBytes } from '../policy/block-size.js';
import type { Ledger } from '../reducers/ledger.js';
import { blocksOf, defaultPoolsOf } from '../reducers/model/blocks.js';
import { poolEntriesOf } from '../reducers/model/document.js';
import {
  above,
  allocationCountOf,
  blockIdOf,
  blockSizeOf,
  defaultPool,
  endOf,
  holeSizeOf,
  isDedicated,
  kindOf,
  type Metadata,
  mappedCountOf,
  usedBytesOf,
} from '../reducers/model/layout.js';
import { findBlock } from '../reducers/model/lookup.js';
import { rangesOf } from '../reducers/model/ranges.js';
import { viewAllocation } from '../reducers/queries/queries.js';
import { detailedStatisticsOf, heapBudgetsOf, heapSizeOf, totalStatisticsOf } from '../reducers/queries/statistics.js';
import type { DetailedStatistics } from '../reducers/queries/views.js';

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

function allocationJson(metadata: Metadata, range: number, userDataOf: UserDataOf, hasOffset: boolean): object {
  const { offset, size, resourceUsage, name } = viewAllocation(metadata, range);
  return {
    Offset: hasOffset ? offset : undefined,
    Type: kindNames[kindOf(metadata, range)],
    Size: size,
    Usage: resourceUsage,
    CustomData: customData(userDataOf(range)),
    Name: name,
  };
}

function blockJson(metadata: Metadata, block: number, userDataOf: UserDataOf): object {
  const suballocations: object[] = [];
  let range = block;
  do {
    if (range !== block) suballocations.push(allocationJson(metadata, range, userDataOf, true));
    const size = holeSizeOf(metadata, range);
    if (size > 0) suballocations.push({ Offset: endOf(metadata, range), Type: 'FREE', Size: size });
    range = above(metadata, range);
  } while (range !== block);
  return {
    MapRefCount: mappedCountOf(metadata, block),
    TotalBytes: blockSizeOf(metadata, block),
    UnusedBytes: blockSizeOf(metadata, block) - usedBytesOf(metadata, block),
    Allocations: allocationCountOf(metadata, block),
    UnusedRanges: suballocations.length - allocationCountOf(metadata, block),
    Suballocations: suballocations,
  };
}

function poolJson(metadata: Metadata, pool: number, userDataOf: UserDataOf): object {
  // A foreign allocator's dedicated memory can be larger than what it holds, and only a block can show that.
  const isBare = (block: number): boolean =>
    isDedicated(metadata, block) &&
    allocationCountOf(metadata, block) === 1 &&
    usedBytesOf(metadata, block) === blockSizeOf(metadata, block);
  const blocks = blocksOf(metadata, pool);
  return {
    Name: descriptionOf(metadata, pool)?.name,
    PreferredBlockSize: largestBlockBytes(metadata, pool),
    Blocks: Object.fromEntries(
      blocks
        .filter((block) => !isBare(block))
        .map((block) => [blockIdOf(metadata, block), blockJson(metadata, block, userDataOf)]),
    ),
    DedicatedAllocations: blocks
      .filter(isBare)
      .map((block) => allocationJson(metadata, rangesOf(metadata, block)[0], userDataOf, false)),
  };
}

function mapJson(metadata: Metadata, userDataOf: UserDataOf): object {
  const customPools: Record<string, object[]> = {};
  for (const { record, description } of poolEntriesOf(metadata.document)) {
    const key = `Type ${description.memoryTypeIndex}`;
    customPools[key] ??= [];
    // As VMA names it. Readers of dumps tell pools apart by this, so the index keeps it unique.
    const name = `${customPools[key].length}${description.name === undefined ? '' : ` - ${description.name}`}`;
    customPools[key].push({ ...poolJson(metadata, record, userDataOf), Name: name });
  }
  const defaultPools = defaultPoolsOf(metadata).map((pool, type) => [
    `Type ${type}`,
    poolJson(metadata, pool, userDataOf),
  ]);
  return { DefaultPools: Object.fromEntries(defaultPools), CustomPools: customPools };
}

export function buildStatsJson(
  metadata: Metadata,
  detailedMap: boolean,
  userDataOf: UserDataOf = () => undefined,
): string {
  const { name, deviceType, apiVersion = 1 << 22, limits, heaps, types } = metadata.fixed.setup.device;
  const totals = totalStatisticsOf(metadata);
  const heapEntries = heapBudgetsOf(metadata).map(({ budget, usage }, heap) => {
    const pools = types.flatMap(({ heapIndex, propertyFlags }, type) => {
      const pool = { Flags: flagNames(propertyFlags, MemoryProperty), Stats: statsJson(totals.memoryType[type]) };
      return heapIndex === heap ? [[`Type ${type}`, pool]] : [];
    });
    const entry = {
      Flags: flagNames(heaps[heap].flags, MemoryHeapFlag),
      Size: heapSizeOf(metadata, heap),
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
  return JSON.stringify({ ...summary, ...(detailedMap && mapJson(metadata, userDataOf)) }, undefined, 2);
}

export function buildVirtualStatsJson(metadata: Metadata, detailedMap: boolean, userDataOf: UserDataOf): string {
  const details = detailedMap ? blockJson(metadata, findBlock(metadata, 1), userDataOf) : undefined;
  return JSON.stringify(
    { Stats: statsJson(detailedStatisticsOf(metadata, defaultPool(0))), Details: details },
    undefined,
    2,
  );
}

/** The dump of an allocator's or a virtual block's ledger, which holds no user data. */
export function statsStringOf(ledger: Ledger, detailedMap: boolean): string {
  const { metadata } = ledger;
  return (metadata.fixed.virtual ? buildVirtualStatsJson : buildStatsJson)(metadata, detailedMap, () => undefined);
}
