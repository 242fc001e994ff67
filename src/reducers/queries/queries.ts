import { allocationKinds } from '../../events/requests.js';
import { blocksOf, poolsOf } from '../model/blocks.js';
import {
  alignmentOf,
  allocationCountOf,
  BlockFlag,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  flagsOf,
  idOf,
  kindOf,
  type Metadata,
  mapCountOf,
  mappedCountOf,
  nameOf,
  offsetOf,
  partnerOf,
  poolIdOf,
  poolOf,
  RangeFlag,
  sizeOf,
  usageFlagsOf,
  usedBytesOf,
} from '../model/layout.js';
import { optionsOf } from '../model/wishes.js';
import type { AllocationView, BlockView } from './views.js';

/** Records as plain data. */

export function viewBlock(metadata: Metadata, block: number): BlockView {
  const memoryType = blockTypeOf(metadata, block);
  const flags = blockFlagsOf(metadata, block);
  return {
    id: blockIdOf(metadata, block),
    memoryType,
    heap: metadata.fixed.setup.device.types[memoryType].heapIndex,
    pool: poolIdOf(metadata, poolOf(metadata, block)) || undefined,
    size: blockSizeOf(metadata, block),
    dedicated: (flags & BlockFlag.Dedicated) !== 0,
    exclusive: (flags & BlockFlag.Exclusive) !== 0,
    imported: (flags & BlockFlag.Imported) !== 0,
    allocationCount: allocationCountOf(metadata, block),
    allocationBytes: usedBytesOf(metadata, block),
    mappedCount: mappedCountOf(metadata, block),
  };
}

export function viewAllocation(metadata: Metadata, range: number): AllocationView {
  const block = blockOf(metadata, range);
  const flags = flagsOf(metadata, range);
  return {
    id: idOf(metadata, range),
    block: blockIdOf(metadata, block),
    memoryType: blockTypeOf(metadata, block),
    offset: offsetOf(metadata, range),
    size: sizeOf(metadata, range),
    alignment: alignmentOf(metadata, range),
    kind: allocationKinds[kindOf(metadata, range)],
    resourceUsage: usageFlagsOf(metadata, range),
    name: nameOf(metadata, range),
    options: optionsOf(metadata, range),
    mapCount: mapCountOf(metadata, range),
    persistentlyMapped: (flags & RangeFlag.Persistent) !== 0,
    movable: (flags & RangeFlag.Movable) !== 0,
    hostAccessible: (flags & RangeFlag.NoHostAccess) === 0,
    targetOf: (flags & RangeFlag.Target) !== 0 ? idOf(metadata, partnerOf(metadata, range)) : undefined,
    freed: (flags & RangeFlag.Freed) !== 0,
  };
}

/** By id. */
export function allBlocks(metadata: Metadata): number[] {
  return poolsOf(metadata)
    .flatMap((pool) => blocksOf(metadata, pool))
    .sort((first, second) => blockIdOf(metadata, first) - blockIdOf(metadata, second));
}
