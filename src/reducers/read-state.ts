import {
  allocationsOf,
  blocksWithHolesOf,
  customPoolsOf,
  type ListedAllocation,
  type ListedBlock,
  type ListedPool,
} from './queries/listings.js';
import { heapBudgetsOf, totalStatisticsOf } from './queries/statistics.js';
import type { HeapBudget, TotalStatistics } from './queries/views.js';
import { State } from './state.js';

/**
 * A state's allocations, by block and then by offset. While a defragmentation pass is open, the places that it holds
 * are listed too, as the statistics count them: they have `targetOf` or `freed`.
 */
export function listAllocations(state: State): ListedAllocation[] {
  return State.visit(state, allocationsOf);
}

/** A state's blocks, oldest first, with their holes. */
export function listBlocks(state: State): ListedBlock[] {
  return State.visit(state, blocksWithHolesOf);
}

/** A state's custom pools, oldest first. */
export function listPools(state: State): ListedPool[] {
  return State.visit(state, customPoolsOf);
}

/** What `allocator.calculateStatistics()` gave in that state. Of a virtual block, read `total`. */
export function calculateStatistics(state: State): TotalStatistics {
  return State.visit(state, totalStatisticsOf);
}

/** What `allocator.getHeapBudgets()` gave in that state. It walks nothing. */
export function getHeapBudgets(state: State): HeapBudget[] {
  return State.visit(state, heapBudgetsOf);
}
