import { allocationKinds } from '../events/requests.js';
import { blocksOf, poolsOf } from './blocks.js';
import {
  alignmentOf,
  allocationCountOf,
  BlockFlag,
  type Books,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  flagsOf,
  idOf,
  kindOf,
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
} from './layout.js';
import type { AllocationView, BlockView } from './views.js';

/** Records as plain data. */

export function viewBlock(books: Books, block: number): BlockView {
  const memoryType = blockTypeOf(books, block);
  const flags = blockFlagsOf(books, block);
  return {
    id: blockIdOf(books, block),
    memoryType,
    heap: books.fixed.setup.device.types[memoryType].heapIndex,
    pool: poolIdOf(books, poolOf(books, block)) || undefined,
    size: blockSizeOf(books, block),
    dedicated: (flags & BlockFlag.Dedicated) !== 0,
    exclusive: (flags & BlockFlag.Exclusive) !== 0,
    imported: (flags & BlockFlag.Imported) !== 0,
    allocationCount: allocationCountOf(books, block),
    allocationBytes: usedBytesOf(books, block),
    mappedCount: mappedCountOf(books, block),
  };
}

export function viewAllocation(books: Books, range: number): AllocationView {
  const block = blockOf(books, range);
  const flags = flagsOf(books, range);
  return {
    id: idOf(books, range),
    block: blockIdOf(books, block),
    memoryType: blockTypeOf(books, block),
    offset: offsetOf(books, range),
    size: sizeOf(books, range),
    alignment: alignmentOf(books, range),
    kind: allocationKinds[kindOf(books, range)],
    resourceUsage: usageFlagsOf(books, range),
    name: nameOf(books, range),
    mapCount: mapCountOf(books, range),
    persistentlyMapped: (flags & RangeFlag.Persistent) !== 0,
    movable: (flags & RangeFlag.Movable) !== 0,
    hostAccessible: (flags & RangeFlag.NoHostAccess) === 0,
    targetOf: (flags & RangeFlag.Target) !== 0 ? idOf(books, partnerOf(books, range)) : undefined,
    freed: (flags & RangeFlag.Freed) !== 0,
  };
}

/** By id. */
export function allBlocks(books: Books): number[] {
  return poolsOf(books)
    .flatMap((pool) => blocksOf(books, pool))
    .sort((first, second) => blockIdOf(books, first) - blockIdOf(books, second));
}
