import type { AllocationKind, PoolDescription, RecordedOptions, TypeQuery } from '../../events/requests.js';

/** The plain data that queries of a state give. */

export interface Statistics {
  /** `VkDeviceMemory` objects, dedicated ones included. */
  blockCount: number;
  blockBytes: number;
  allocationCount: number;
  allocationBytes: number;
}

/** The smallest and largest of nothing are 0. */
export interface DetailedStatistics {
  statistics: Statistics;
  unusedRangeCount: number;
  allocationSizeMin: number;
  allocationSizeMax: number;
  unusedRangeSizeMin: number;
  unusedRangeSizeMax: number;
}

export interface TotalStatistics {
  memoryType: DetailedStatistics[];
  memoryHeap: DetailedStatistics[];
  total: DetailedStatistics;
}

export interface HeapBudget {
  /** Bytes in use: the driver's figure for the process where it gives one, else this allocator's blocks. */
  usage: number;
  budget: number;
  statistics: Statistics;
}

export interface PoolView {
  readonly id: number;
  readonly description: PoolDescription;
  readonly queries: readonly TypeQuery[] | undefined;
  readonly statistics: Statistics;
}

export interface BlockView {
  readonly id: number;
  readonly memoryType: number;
  readonly heap: number;
  /** Undefined in a default pool. */
  readonly pool: number | undefined;
  readonly size: number;
  readonly dedicated: boolean;
  readonly exclusive: boolean;
  readonly imported: boolean;
  readonly allocationCount: number;
  readonly allocationBytes: number;
  /** How many of its allocations are mapped. */
  readonly mappedCount: number;
}

export interface AllocationView {
  readonly id: number;
  readonly block: number;
  readonly memoryType: number;
  readonly offset: number;
  readonly size: number;
  /** What a move must keep: the largest of the alignments that applied. */
  readonly alignment: number;
  readonly kind: AllocationKind;
  /** The low 32 usage flags of the buffer or image that it was made for, or 0. */
  readonly resourceUsage: number;
  readonly name: string | undefined;
  /** Those of its request, where they state a wish for a memory type that `hostAccessible` does not tell. */
  readonly options: RecordedOptions | undefined;
  readonly mapCount: number;
  readonly persistentlyMapped: boolean;
  readonly movable: boolean;
  /** False for an `auto` allocation made without `hostAccess`, which may not be mapped. */
  readonly hostAccessible: boolean;
  /** For the reserved target of a pending move: the allocation that moves there. */
  readonly targetOf: number | undefined;
  /** It was freed during a pass, and its range stays reserved until the pass ends. */
  readonly freed: boolean;
}
