import type { AllocationKind } from '../../../src/index.js';
import type { PoolDescription } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import { cappedWholeOf, dig, type Loose, objectOf, objectsOf, placed, unexpected, wholeOf } from '../reading/values.js';
import { numbered } from './dump-device.js';

/** An allocation in a dump. */
export interface DumpRange {
  readonly offset: number;
  readonly size: number;
  readonly kind: AllocationKind;
  readonly usage?: number;
  readonly name?: string;
}

/** A `VkDeviceMemory` in a dump. */
export interface DumpBlock {
  readonly size: number;
  readonly dedicated?: boolean;
  /** The dump gave only sums, and the ranges are made up to match them. */
  readonly madeUp?: boolean;
  readonly allocationCount: number;
  readonly allocationBytes: number;
  ranges(): Iterable<DumpRange>;
}

/** A default pool, or with a description a custom one. */
export interface DumpPool {
  readonly memoryType: number;
  readonly description?: PoolDescription;
  readonly blocks: readonly DumpBlock[];
}

/** The sums that a dump gives at each level. */
export interface DumpTotals {
  readonly blockCount: number;
  readonly blockBytes: number;
  readonly allocationCount: number;
  readonly allocationBytes: number;
}

const maxMadeUpBlocks = 100_000;
const maxMadeUpAllocations = 10_000_000;
const kinds = new Map<unknown, AllocationKind>([
  ['UNKNOWN', 'unknown'],
  ['IMAGE_UNKNOWN', 'unknown'],
  ['BUFFER', 'buffer'],
  ['IMAGE_LINEAR', 'linear-image'],
  ['IMAGE_OPTIMAL', 'optimal-image'],
]);

/** Reads a `Stats` object, in the words of VMA 2 or 3. */
export function dumpTotalsOf(stats: Loose): DumpTotals {
  const allocationBytes = wholeOf(stats.AllocationBytes ?? stats.UsedBytes ?? 0, 'AllocationBytes');
  const unusedBytes = wholeOf(stats.UnusedBytes ?? 0, 'UnusedBytes');
  return {
    blockCount: wholeOf(stats.BlockCount ?? stats.Blocks ?? 0, 'BlockCount'),
    blockBytes: wholeOf(stats.BlockBytes ?? allocationBytes + unusedBytes, 'BlockBytes'),
    allocationCount: wholeOf(stats.AllocationCount ?? stats.Allocations ?? 0, 'AllocationCount'),
    allocationBytes,
  };
}

/** The pools of a dump that has a detailed map. */
export function readPools(dump: Loose): DumpPool[] {
  const defaults = numbered(dump.DefaultPools, 'Type').map(([type, pool]) => readPool(pool, type));
  const listed = numbered(dump.CustomPools, 'Type').flatMap(([type, pools]) => {
    return objectsOf(pools, `CustomPools, Type ${type}`).map((pool) => ({ type, pool }));
  });
  const custom = listed.map(({ type, pool }) => readPool(pool, type, listed.length));
  // VMA 2 keeps dedicated memory and custom pools in sections of their own.
  const dedicated = numbered(dump.DedicatedAllocations, 'Type').map(([type, list]) => {
    return readPool({ DedicatedAllocations: list }, type);
  });
  const older = Object.values(objectOf(dump.Pools ?? {}, 'Pools')).map((pool) => {
    return readPool(pool, wholeOf(dig(pool, 'MemoryTypeIndex'), "a pool's MemoryTypeIndex"), 0);
  });
  return [...defaults, ...dedicated, ...custom, ...older];
}

/** A custom pool comes with the number of those that may have an index in their name. */
function readPool(value: unknown, memoryType: number, indexedPools?: number): DumpPool {
  const custom = indexedPools !== undefined;
  let place = `${custom ? 'a custom' : 'the default'} pool of Type ${memoryType}`;
  const poolPlace = place;
  try {
    const pool = objectOf(value, 'the pool');
    const description = custom ? describePool(pool, memoryType, indexedPools) : undefined;
    const dedicated = objectsOf(pool.DedicatedAllocations ?? [], 'DedicatedAllocations').map((entry) => {
      const range = rangeOf(entry);
      return { ...blockOf(range.size, [range]), dedicated: true };
    });
    const shared = Object.entries(objectOf(pool.Blocks ?? {}, 'Blocks')).map(([key, block]) => {
      place = `${poolPlace}, block ${Number.parseInt(key, 10)}`;
      return readBlock(objectOf(block, 'the block'));
    });
    return { memoryType, description, blocks: [...shared, ...dedicated] };
  } catch (error) {
    throw placed(place, error);
  }
}

function describePool(pool: Loose, memoryTypeIndex: number, indexedPools: number): PoolDescription {
  // VMA 3 writes `<index> - name`, or the index alone. A number that is too high for an index is a name.
  const written = typeof pool.Name === 'string' ? pool.Name : '';
  const [prefix = '', index] = /^(\d+)(?: - |$)/.exec(written) ?? [];
  const name = indexedPools > 0 && Number(index) <= indexedPools ? written.slice(prefix.length) : written;
  const maxBlockCount = cappedWholeOf(dig(pool, 'BlockCount', 'Max') ?? 0, 'Max');
  return {
    memoryTypeIndex,
    ...(pool.BlockSize ? { blockSize: wholeOf(pool.BlockSize, 'BlockSize') } : undefined),
    ...(maxBlockCount > 0 && { maxBlockCount }),
    ...(pool.Algorithm === 'Linear' && { algorithm: 'linear' as const }),
    ...(name !== '' && { name }),
  };
}

/** Reads a block of a pool, or the details of a virtual block, whose allocations have no type of their own. */
export function readBlock(block: Loose, defaults?: Loose): DumpBlock {
  const size = wholeOf(block.TotalBytes, 'TotalBytes');
  if (block.Suballocations === undefined) {
    const allocationCount = wholeOf(block.Allocations, 'Allocations');
    const allocationBytes = size - wholeOf(block.UnusedBytes, 'UnusedBytes');
    return madeUpBlocks({ blockCount: 1, blockBytes: size, allocationCount, allocationBytes })[0];
  }
  const entries = objectsOf(block.Suballocations, 'Suballocations').filter((entry) => entry.Type !== 'FREE');
  const ranges = entries.map((entry) => rangeOf({ ...defaults, ...entry }, wholeOf(entry.Offset, 'Offset')));
  return blockOf(
    size,
    ranges.sort((a, b) => a.offset - b.offset),
  );
}

function blockOf(size: number, ranges: readonly DumpRange[]): DumpBlock {
  if (size === 0) throw invalidFile('a block has size 0');
  let end = 0;
  let allocationBytes = 0;
  for (const range of ranges) {
    const which = `the allocation of ${range.size} bytes at ${range.offset}`;
    if (range.size === 0) throw invalidFile(`${which} is empty`);
    if (range.offset < end) throw invalidFile(`${which} overlaps the one that ends at ${end}`);
    end = range.offset + range.size;
    if (end > size) throw invalidFile(`${which} passes the block's end at ${size}`);
    allocationBytes += range.size;
  }
  return { size, allocationCount: ranges.length, allocationBytes, ranges: () => ranges };
}

function rangeOf(entry: Loose, offset = 0): DumpRange {
  const kind = kinds.get(entry.Type);
  if (kind === undefined)
    throw unexpected(entry.Type, `the Type at offset ${offset}`, `FREE, ${[...kinds.keys()].join(', ')}`);
  // VMA 2 has names and pointers under the same key.
  const isPointer = typeof entry.UserData === 'string' && /^(0x[\da-f]+|([\dA-F]{8}){1,2})$/.test(entry.UserData);
  const name = entry.Name ?? (isPointer ? undefined : entry.UserData);
  return {
    offset,
    size: wholeOf(entry.Size, 'Size'),
    kind,
    usage: cappedWholeOf(entry.Usage ?? 0, 'Usage'),
    name: typeof name === 'string' ? name : undefined,
  };
}

/** The sum of the first `index` of `parts` nearly equal shares of `total`. */
function shareBefore(total: number, parts: number, index: number): number {
  return parts === 0 ? 0 : Math.floor(total / parts) * index + Math.min(index, total % parts);
}

/** Blocks and allocations of nearly equal sizes, which add up to `totals`. */
export function madeUpBlocks({ blockCount, blockBytes, allocationCount, allocationBytes }: DumpTotals): DumpBlock[] {
  const sums = `${allocationCount} allocations of ${allocationBytes} bytes in ${blockCount} blocks of ${blockBytes} bytes`;
  const freeBytes = blockBytes - allocationBytes;
  const lonely = (blockCount === 0 && blockBytes > 0) || (allocationCount === 0 && allocationBytes > 0);
  if (lonely || allocationBytes < allocationCount || freeBytes < Math.max(0, blockCount - allocationCount)) {
    throw invalidFile(`there cannot be ${sums}`);
  }
  if (blockCount > maxMadeUpBlocks || allocationCount > maxMadeUpAllocations) {
    throw invalidFile(`${sums} are past the limit of ${maxMadeUpAllocations} allocations or ${maxMadeUpBlocks} blocks`);
  }
  const bytesBefore = (allocation: number) => shareBefore(allocationBytes, allocationCount, allocation);
  return Array.from({ length: blockCount }, (_, index) => {
    const first = shareBefore(allocationCount, blockCount, index);
    const past = shareBefore(allocationCount, blockCount, index + 1);
    const used = bytesBefore(past) - bytesBefore(first);
    // Free bytes are dealt from the last block, since that is where the empty ones are.
    const rank = blockCount - index;
    const free = shareBefore(freeBytes, blockCount, rank) - shareBefore(freeBytes, blockCount, rank - 1);
    function* ranges(): Generator<DumpRange> {
      for (let each = first; each < past; each++) {
        const start = bytesBefore(each);
        yield { offset: start - bytesBefore(first), size: bytesBefore(each + 1) - start, kind: 'unknown' };
      }
    }
    return { size: used + free, madeUp: true, allocationCount: past - first, allocationBytes: used, ranges };
  });
}
