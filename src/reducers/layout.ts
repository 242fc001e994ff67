import type { PoolDescription } from '../events/requests.js';
import type { Setup } from '../events/setup.js';
import { floatAt, intAt } from './access.js';
import type { CheckpointPartOf, DefragmentationState } from './checkpoint-fields.js';
import type { Store } from './store.js';

/**
 * Where everything lies in the store. A record is named by its address, the index of its first word, and 0 is none.
 * Sizes, offsets and ids are floats, which take two words each. None of this reaches a trace.
 */
export type Books = Store<Fixed, Document>;

/** The setup, with what is read on every call laid flat. */
export interface Fixed {
  readonly setup: Setup;
  readonly foreign: boolean;
  readonly virtual: boolean;
  readonly margin: number;
}

/** What changes rarely, kept by immer. */
export interface Document {
  readonly pools: Readonly<Record<number, { readonly record: number; readonly description: PoolDescription }>>;
  readonly nextPool: number;
  readonly nextContext: number;
  readonly budgets: CheckpointPartOf<'head'>['budgets'];
  readonly defragmentations: readonly DefragmentationState[];
}

/** Records come in units of 16 words: one cache line. */
export const enum Unit {
  Bits = 4,
  Words = 16,
}

export const enum Root {
  NextBlock = 0,
  NextAllocation = 2,
  // Words 4, 5 and 14 stay 0: they are the id and the flags of record 0, which stands for none.
  Frame = 6,
  FrameCount = 8,
  End = 10,
  IdCount = 11,
  BucketCount = 12,
  Destroyed = 13,
  BlockCount = 15,
  BucketSegments = 16,
  FreeLists = 48,
  /** One `Tally` for each of up to 16 heaps. */
  Heaps = 208,
  /** One `PoolRecord` for each memory type. */
  DefaultPools = 336,
}

/** A heap's record, and the start of a pool's. */
export const enum Tally {
  BlockCount = 0,
  BlockBytes = 2,
  AllocationCount = 4,
  AllocationBytes = 6,
  Words = 8,
}

export const enum PoolRecord {
  /** 0 for a default pool. */
  Id = 8,
  MinAlignment = 10,
  Granularity = 12,
  /** Shared blocks are those that are not dedicated. */
  SharedBytes = 14,
  SharedCount = 16,
  EmptyCount = 17,
  MemoryType = 18,
  Heap = 19,
  Linear = 20,
  Tree = 21,
  TreeCapacity = 22,
  TreeSlots = 23,
  FirstBlock = 24,
  LastBlock = 25,
  Units = 2,
}

/** An allocation. It owns the hole above it. */
export const enum Range {
  Offset = 0,
  Size = 2,
  Id = 4,
  Alignment = 6,
  Below = 8,
  Above = 9,
  Block = 10,
  /**
   * Links among the holes of one size class. The newest has its class here, inverted, and a hole that is not listed 0.
   */
  NewerHole = 11,
  OlderHole = 12,
  NextInBucket = 13,
  Flags = 14,
  Usage = 15,
}

/** The low ten bits are as checkpoints store them. */
export const enum RangeFlag {
  Kind = 3,
  Persistent = 4,
  NoHostAccess = 8,
  Upper = 16,
  Movable = 32,
  Moving = 64,
  Target = 128,
  Freed = 256,
  Pinned = 512,
  All = 1023,
  OneMap = 1024,
}

/**
 * A block starts with a `Range` that closes the ring of its allocations. Its id is the block's, negated. Its offset
 * is the block's size and its size the negative of that, so it starts where the block ends and ends at 0, and the
 * first and last holes need no special case.
 */
export const enum BlockRecord {
  UsedBytes = 16,
  AllocationCount = 18,
  Pool = 19,
  EmptySince = 20,
  HoleTable = 22,
  Slot = 23,
  Flags = 24,
  MappedCount = 25,
  /** In a linear pool: the newest allocation of the lower stack or ring, or the block itself. */
  Top = 26,
  OlderBlock = 27,
  NewerBlock = 28,
  /** What the pool's tree holds for this block. */
  Rank = 29,
  /** Two words with a bit for each power of two that has holes. */
  Levels = 30,
  Units = 2,
}

export const enum BlockFlag {
  Dedicated = 1,
  Exclusive = 2,
  Imported = 4,
  Draining = 8,
  Opened = 16,
  /** A defragmentation is using the block, so new allocations go there only as a last resort. */
  Hidden = 24,
  All = 31,
}

export const enum Table {
  Names = 0,
  /** Links a moving range and its target, both ways. */
  Partners = 1,
  Count = 2,
}

export const enum Limit {
  Allocations = 16777216,
  Blocks = 1048576,
  MapCount = 1000000,
}

export const offsetOf = (books: Books, range: number): number => floatAt(books, range);
export const sizeOf = (books: Books, range: number): number => floatAt(books, range + Range.Size);
export const endOf = (books: Books, range: number): number => offsetOf(books, range) + sizeOf(books, range);
export const idOf = (books: Books, range: number): number => floatAt(books, range + Range.Id);
export const alignmentOf = (books: Books, range: number): number => floatAt(books, range + Range.Alignment);
export const below = (books: Books, range: number): number => intAt(books, range + Range.Below);
export const above = (books: Books, range: number): number => intAt(books, range + Range.Above);
export const blockOf = (books: Books, range: number): number => intAt(books, range + Range.Block);
export const flagsOf = (books: Books, range: number): number => intAt(books, range + Range.Flags);
export const kindOf = (books: Books, range: number): number => intAt(books, range + Range.Flags) & RangeFlag.Kind;
export const mapCountOf = (books: Books, range: number): number => flagsOf(books, range) >> 10;
export const usageFlagsOf = (books: Books, range: number): number => intAt(books, range + Range.Usage) >>> 0;
export const holeSizeOf = (books: Books, range: number): number =>
  offsetOf(books, above(books, range)) - endOf(books, range);
export const isMapped = (books: Books, range: number): boolean =>
  (intAt(books, range + Range.Flags) & (RangeFlag.Persistent | ~RangeFlag.All)) !== 0;
/** A small number that stays with an allocation for life, and is then reused. */
export const keyOf = (range: number): number => range >> Unit.Bits;
export const nameOf = (books: Books, range: number): string | undefined =>
  books.tables[Table.Names].get(keyOf(range)) as string | undefined;
export const partnerOf = (books: Books, range: number): number =>
  books.tables[Table.Partners].get(keyOf(range)) as number;

export const blockIdOf = (books: Books, block: number): number => -idOf(books, block);
export const blockSizeOf = (books: Books, block: number): number => offsetOf(books, block);
export const usedBytesOf = (books: Books, block: number): number => floatAt(books, block + BlockRecord.UsedBytes);
export const allocationCountOf = (books: Books, block: number): number =>
  intAt(books, block + BlockRecord.AllocationCount);
export const mappedCountOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.MappedCount);
export const blockFlagsOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.Flags);
export const isDedicated = (books: Books, block: number): boolean =>
  (intAt(books, block + BlockRecord.Flags) & BlockFlag.Dedicated) !== 0;
export const poolOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.Pool);
export const rankOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.Rank);
export const topOf = (books: Books, block: number): number => intAt(books, block + BlockRecord.Top);
export const emptySinceOf = (books: Books, block: number): number => floatAt(books, block + BlockRecord.EmptySince);
export const blockTypeOf = (books: Books, block: number): number => memoryTypeOf(books, poolOf(books, block));

export const heapRecord = (heapIndex: number): number => Root.Heaps + heapIndex * Tally.Words;
export const defaultPool = (memoryType: number): number =>
  Root.DefaultPools + memoryType * PoolRecord.Units * Unit.Words;
export const poolIdOf = (books: Books, pool: number): number => floatAt(books, pool + PoolRecord.Id);
export const memoryTypeOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.MemoryType);
export const heapOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.Heap);
export const granularityOf = (books: Books, pool: number): number => floatAt(books, pool + PoolRecord.Granularity);
export const minAlignmentOf = (books: Books, pool: number): number => floatAt(books, pool + PoolRecord.MinAlignment);
export const isLinear = (books: Books, pool: number): boolean => intAt(books, pool + PoolRecord.Linear) !== 0;
export const sharedCountOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.SharedCount);
export const sharedBytesOf = (books: Books, pool: number): number => floatAt(books, pool + PoolRecord.SharedBytes);
export const emptyCountOf = (books: Books, pool: number): number => intAt(books, pool + PoolRecord.EmptyCount);
export const blockBytesOf = (books: Books, tally: number): number => floatAt(books, tally + Tally.BlockBytes);
export const allocationTallyOf = (books: Books, tally: number): number => floatAt(books, tally + Tally.AllocationCount);

export const allocationBytesOf = (books: Books, tally: number): number => floatAt(books, tally + Tally.AllocationBytes);

export const nextAllocationOf = (books: Books): number => floatAt(books, Root.NextAllocation);
export const nextBlockOf = (books: Books): number => floatAt(books, Root.NextBlock);
export const frameOf = (books: Books): number => floatAt(books, Root.Frame);
export const frameCountOf = (books: Books): number => floatAt(books, Root.FrameCount);
export const blockTotalOf = (books: Books): number => intAt(books, Root.BlockCount);
export const isDestroyed = (books: Books): boolean => intAt(books, Root.Destroyed) !== 0;
export const hasRoomFor = (books: Books, allocations: number): boolean =>
  intAt(books, Root.IdCount) - intAt(books, Root.BlockCount) + allocations <= Limit.Allocations;
