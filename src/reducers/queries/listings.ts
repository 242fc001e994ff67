import type { Allocation, Pool, PoolDescription } from '../../events/requests.js';
import { formatBytes } from '../../events/units.js';
import { poolEntriesOf } from '../model/document.js';
import { above, endOf, frameOf, holeSizeOf, idOf, type Metadata, nameOf, sizeOf } from '../model/layout.js';
import { rangesOf } from '../model/ranges.js';
import { allBlocks, viewAllocation, viewBlock } from './queries.js';
import { statisticsOf, totalsOf } from './statistics.js';
import type { AllocationView, BlockView, Statistics } from './views.js';

/** An allocation as a state holds it. User data and Vulkan handles are no part of a state. */
export interface ListedAllocation extends Omit<AllocationView, 'id' | 'options'> {
  readonly allocation: Allocation;
  /** Undefined in a default pool. */
  readonly pool: Pool | undefined;
}

/** A `VkDeviceMemory`, or all of a virtual block. Its live bytes are `allocationBytes`. */
export interface ListedBlock extends Omit<BlockView, 'id'> {
  readonly block: number;
  /** The unused ranges in address order, padding included. */
  readonly holes: readonly { readonly offset: number; readonly size: number }[];
  /** 0 in a full block. */
  readonly largestHoleBytes: number;
}

/** A custom pool. */
export interface ListedPool extends PoolDescription {
  readonly pool: Pool;
  readonly statistics: Statistics;
}

export function allocationsOf(metadata: Metadata): ListedAllocation[] {
  return allBlocks(metadata).flatMap((block) => {
    const pool = viewBlock(metadata, block).pool as Pool | undefined;
    return rangesOf(metadata, block).map((range): ListedAllocation => {
      const view = viewAllocation(metadata, range);
      // Spelled out, as a spread takes ten times as long.
      return {
        allocation: view.id as Allocation,
        name: view.name,
        size: view.size,
        offset: view.offset,
        block: view.block,
        memoryType: view.memoryType,
        pool,
        alignment: view.alignment,
        kind: view.kind,
        resourceUsage: view.resourceUsage,
        mapCount: view.mapCount,
        persistentlyMapped: view.persistentlyMapped,
        movable: view.movable,
        hostAccessible: view.hostAccessible,
        targetOf: view.targetOf,
        freed: view.freed,
      };
    });
  });
}

export function blocksWithHolesOf(metadata: Metadata): ListedBlock[] {
  return allBlocks(metadata).map((block) => {
    const { id, ...view } = viewBlock(metadata, block);
    const holes = [block, ...rangesOf(metadata, block)]
      .filter((range) => holeSizeOf(metadata, range) > 0)
      .map((range) => ({ offset: endOf(metadata, range), size: holeSizeOf(metadata, range) }));
    const largestHoleBytes = holes.reduce((largest, { size }) => Math.max(largest, size), 0);
    return { block: id, ...view, holes, largestHoleBytes };
  });
}

export function customPoolsOf(metadata: Metadata): ListedPool[] {
  return poolEntriesOf(metadata.document).map(({ id, record, description }) => {
    return { pool: id as Pool, ...description, statistics: statisticsOf(metadata, record) };
  });
}

const mostShown = 5;

/** A few lines for a person: the totals, and the largest allocations. */
export function overviewOf(metadata: Metadata): object {
  const largest: number[] = [];
  for (const block of allBlocks(metadata)) {
    for (let range = above(metadata, block); range !== block; range = above(metadata, range)) {
      let place = largest.length;
      while (place > 0 && sizeOf(metadata, largest[place - 1]) < sizeOf(metadata, range)) place--;
      if (place === mostShown) continue;
      largest.splice(place, 0, range);
      largest.length = Math.min(largest.length, mostShown);
    }
  }
  const { blockCount, blockBytes, allocationCount, allocationBytes } = totalsOf(metadata);
  // A virtual block counts in the program's own unit.
  const amount = metadata.fixed.virtual ? String : formatBytes;
  return {
    device: metadata.fixed.setup.device.name,
    frame: frameOf(metadata),
    blocks: `${blockCount}, ${amount(blockBytes)} in all`,
    allocations: `${allocationCount}, ${amount(allocationBytes)} in all`,
    largest: largest.map((range) => {
      const name = nameOf(metadata, range);
      return { allocation: idOf(metadata, range), size: sizeOf(metadata, range), ...(name !== undefined && { name }) };
    }),
  };
}
