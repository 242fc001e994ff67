import type { RecordedOptions } from '../../events/requests.js';
import type { Setup } from '../../events/setup.js';
import type { Store } from '../store/store.js';
import { Address } from '../store/words.js';
import { addressAt, floatAt, intAt } from './access.js';
import type { Document } from './document.js';

export type { Document };

/**
 * Where everything lies in the store. A record is named by its address, the index of its first word, and 0 is none.
 * Sizes, offsets and ids are floats, which take two words each. None of this reaches a trace.
 */
export type Metadata = Store<Fixed, Document>;

/** The setup, with what is read on every call laid flat. */
export interface Fixed {
  readonly setup: Setup;
  readonly foreign: boolean;
  readonly virtual: boolean;
  readonly margin: number;
  /** The sets of options that a `Wish` numbers. It only grows, so every version and copy can share it. */
  readonly wishes: RecordedOptions[];
}

/** Records come in units of 16 words: one cache line. */
export const enum Unit {
  Bits = 4,
  Words = 16,
}

export const enum Root {
  // What every allocation changes shares one line of the journal.
  /** The list of free records of one unit. */
  FreeUnits = 0,
  IdCount = 1,
  NextAllocation = 2,
  // Words 4, 5 and 14 stay 0: they are the id and the flags of record 0, which stands for none.
  NextBlock = 6,
  FrameCount = 8,
  End = 10,
  // Word 11 takes the writes to `Range.NewerHole` of record 0, and is never read.
  BucketCount = 12,
  Destroyed = 13,
  BlockCount = 15,
  Frame = 16,
  /** By segment, of which the first is number 3. */
  BucketSegments = 18,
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
  /** The pool's block bytes when room last had to be made here, until it has lost a quarter of them. Else 0. */
  CrampedAt = 26,
  /** Shared bytes that went back to the driver and have not been taken again. */
  ReturnedBytes = 28,
  /** Shared bytes that went back to the driver and have been taken again. */
  RetakenBytes = 30,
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
  /** An address is a multiple of 16, so the low bits hold the allocation's `Wish`. */
  Block = 10,
  /**
   * Links among the holes of one size class. The newest has its class here, inverted, and a hole that is not listed 0.
   */
  NewerHole = 11,
  OlderHole = 12,
  NextInBucket = 13,
  Flags = 14,
  Usage = 15,
  /** The line of the journal from `Below` on. */
  Links = Below,
}

/** Between these two, one more than an index in `Fixed.wishes`. */
export const enum Wish {
  None = 0,
  InTable = 15,
  Mask = InTable,
}

/** The low eleven bits are as checkpoints store them. */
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
  /** The program has given it up, so no plan moves it. */
  Retired = 1024,
  All = 2047,
  OneMap = 2048,
}

/**
 * A block starts with a `Range` that closes the ring of its allocations. Its id is the block's, negated. Its offset
 * is the block's size and its size the negative of that, so it starts where the block ends and ends at 0, and the
 * first and last holes need no special case.
 */
export const enum BlockRecord {
  /** The next allocation's id when it last became empty. A block has no use for `Range.Alignment`. */
  EmptyAt = 6,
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
  /** The options of an allocation with `Wish.InTable`. Other entries are stale. */
  Options = 2,
  Count = 3,
}

export const enum Limit {
  Allocations = 16777216,
  Blocks = 1048576,
  MapCount = 1000000,
}

export const offsetOf = (metadata: Metadata, range: number): number => floatAt(metadata, range);
export const sizeOf = (metadata: Metadata, range: number): number => floatAt(metadata, range + Range.Size);
export const endOf = (metadata: Metadata, range: number): number => offsetOf(metadata, range) + sizeOf(metadata, range);
export const idOf = (metadata: Metadata, range: number): number => floatAt(metadata, range + Range.Id);
export const alignmentOf = (metadata: Metadata, range: number): number => floatAt(metadata, range + Range.Alignment);
export const below = (metadata: Metadata, range: number): number => addressAt(metadata, range + Range.Below);
export const above = (metadata: Metadata, range: number): number => addressAt(metadata, range + Range.Above);
export const blockOf = (metadata: Metadata, range: number): number =>
  intAt(metadata, range + Range.Block) & (Address.Mask ^ Wish.Mask);
export const flagsOf = (metadata: Metadata, range: number): number => intAt(metadata, range + Range.Flags);
export const kindOf = (metadata: Metadata, range: number): number =>
  intAt(metadata, range + Range.Flags) & RangeFlag.Kind;
export const mapCountOf = (metadata: Metadata, range: number): number => flagsOf(metadata, range) >> 11;
export const usageFlagsOf = (metadata: Metadata, range: number): number => intAt(metadata, range + Range.Usage) >>> 0;
export const holeSizeOf = (metadata: Metadata, range: number): number =>
  offsetOf(metadata, above(metadata, range)) - endOf(metadata, range);
export const isMapped = (metadata: Metadata, range: number): boolean =>
  (intAt(metadata, range + Range.Flags) & (RangeFlag.Persistent | ~RangeFlag.All)) !== 0;
/** A small number that stays with an allocation for life, and is then reused. */
export const keyOf = (range: number): number => range >> Unit.Bits;
export const nameOf = (metadata: Metadata, range: number): string | undefined =>
  metadata.tables[Table.Names].get(keyOf(range)) as string | undefined;
export const partnerOf = (metadata: Metadata, range: number): number =>
  metadata.tables[Table.Partners].get(keyOf(range)) as number;

export const blockIdOf = (metadata: Metadata, block: number): number => -idOf(metadata, block);
export const blockSizeOf = (metadata: Metadata, block: number): number => offsetOf(metadata, block);
export const usedBytesOf = (metadata: Metadata, block: number): number =>
  floatAt(metadata, block + BlockRecord.UsedBytes);
export const allocationCountOf = (metadata: Metadata, block: number): number =>
  intAt(metadata, block + BlockRecord.AllocationCount);
export const mappedCountOf = (metadata: Metadata, block: number): number =>
  intAt(metadata, block + BlockRecord.MappedCount);
export const blockFlagsOf = (metadata: Metadata, block: number): number => intAt(metadata, block + BlockRecord.Flags);
export const isDedicated = (metadata: Metadata, block: number): boolean =>
  (intAt(metadata, block + BlockRecord.Flags) & BlockFlag.Dedicated) !== 0;
export const poolOf = (metadata: Metadata, block: number): number => addressAt(metadata, block + BlockRecord.Pool);
export const rankOf = (metadata: Metadata, block: number): number => intAt(metadata, block + BlockRecord.Rank);
export const topOf = (metadata: Metadata, block: number): number => intAt(metadata, block + BlockRecord.Top);
export const emptySinceOf = (metadata: Metadata, block: number): number =>
  floatAt(metadata, block + BlockRecord.EmptySince);
export const emptyAtOf = (metadata: Metadata, block: number): number => floatAt(metadata, block + BlockRecord.EmptyAt);
export const blockTypeOf = (metadata: Metadata, block: number): number =>
  memoryTypeOf(metadata, poolOf(metadata, block));

export const heapRecord = (heapIndex: number): number => Root.Heaps + heapIndex * Tally.Words;
export const defaultPool = (memoryType: number): number =>
  Root.DefaultPools + memoryType * PoolRecord.Units * Unit.Words;
export const poolIdOf = (metadata: Metadata, pool: number): number => floatAt(metadata, pool + PoolRecord.Id);
export const memoryTypeOf = (metadata: Metadata, pool: number): number => intAt(metadata, pool + PoolRecord.MemoryType);
export const heapOf = (metadata: Metadata, pool: number): number => addressAt(metadata, pool + PoolRecord.Heap);
export const granularityOf = (metadata: Metadata, pool: number): number =>
  floatAt(metadata, pool + PoolRecord.Granularity);
export const minAlignmentOf = (metadata: Metadata, pool: number): number =>
  floatAt(metadata, pool + PoolRecord.MinAlignment);
export const isLinear = (metadata: Metadata, pool: number): boolean => intAt(metadata, pool + PoolRecord.Linear) !== 0;
export const crampedAtOf = (metadata: Metadata, pool: number): number => floatAt(metadata, pool + PoolRecord.CrampedAt);
export const sharedCountOf = (metadata: Metadata, pool: number): number =>
  intAt(metadata, pool + PoolRecord.SharedCount);
export const sharedBytesOf = (metadata: Metadata, pool: number): number =>
  floatAt(metadata, pool + PoolRecord.SharedBytes);
export const returnedBytesOf = (metadata: Metadata, pool: number): number =>
  floatAt(metadata, pool + PoolRecord.ReturnedBytes);
export const retakenBytesOf = (metadata: Metadata, pool: number): number =>
  floatAt(metadata, pool + PoolRecord.RetakenBytes);
export const emptyCountOf = (metadata: Metadata, pool: number): number => intAt(metadata, pool + PoolRecord.EmptyCount);
export const blockBytesOf = (metadata: Metadata, tally: number): number => floatAt(metadata, tally + Tally.BlockBytes);
export const allocationTallyOf = (metadata: Metadata, tally: number): number =>
  floatAt(metadata, tally + Tally.AllocationCount);

export const allocationBytesOf = (metadata: Metadata, tally: number): number =>
  floatAt(metadata, tally + Tally.AllocationBytes);

export const nextAllocationOf = (metadata: Metadata): number => floatAt(metadata, Root.NextAllocation);
export const nextBlockOf = (metadata: Metadata): number => floatAt(metadata, Root.NextBlock);
export const frameOf = (metadata: Metadata): number => floatAt(metadata, Root.Frame);
export const frameCountOf = (metadata: Metadata): number => floatAt(metadata, Root.FrameCount);
export const blockTotalOf = (metadata: Metadata): number => intAt(metadata, Root.BlockCount);
export const isDestroyed = (metadata: Metadata): boolean => intAt(metadata, Root.Destroyed) !== 0;
export const hasRoomFor = (metadata: Metadata, allocations: number): boolean =>
  intAt(metadata, Root.IdCount) - intAt(metadata, Root.BlockCount) + allocations <= Limit.Allocations;
