import {
  above,
  flagsOf,
  idOf,
  type Metadata,
  nameOf,
  offsetOf,
  partnerOf,
  RangeFlag,
  sizeOf,
  usageFlagsOf,
} from '../model/layout.js';
import { findBlock } from '../model/lookup.js';
import { viewAllocation } from './queries.js';
import type { AllocationView } from './views.js';

/**
 * The allocations of some blocks, block by block in address order, read without making an object for each. The
 * methods take an index into the columns, and hold only until the ledger changes.
 */
export class AllocationColumns {
  readonly ids: Float64Array;
  readonly offsets: Float64Array;
  readonly sizes: Float64Array;
  /** For each pending move, the index of its source and then that of its target. */
  readonly moves: number[];
  readonly #metadata: Metadata;
  readonly #ranges: Int32Array;
  readonly #flags: Int32Array;

  /** `count` is how many allocations the blocks hold. */
  constructor(metadata: Metadata, blockIds: readonly number[], count: number) {
    const [ids, offsets, sizes] = [0, 0, 0].map(() => new Float64Array(count));
    const [ranges, flags] = [0, 0].map(() => new Int32Array(count));
    const moving = new Map<number, number>();
    let index = 0;
    for (const id of blockIds) {
      const block = findBlock(metadata, id);
      for (let range = above(metadata, block); range !== block; range = above(metadata, range), index++) {
        ranges[index] = range;
        ids[index] = idOf(metadata, range);
        offsets[index] = offsetOf(metadata, range);
        sizes[index] = sizeOf(metadata, range);
        flags[index] = flagsOf(metadata, range);
        if (flags[index] & (RangeFlag.Moving | RangeFlag.Target)) moving.set(range, index);
      }
    }
    this.ids = ids;
    this.offsets = offsets;
    this.sizes = sizes;
    this.moves = [...moving].flatMap(([range, source]) => {
      return flags[source] & RangeFlag.Target ? [] : [source, moving.get(partnerOf(metadata, range)) as number];
    });
    this.#metadata = metadata;
    this.#ranges = ranges;
    this.#flags = flags;
  }

  /** An index into `allocationKinds`. */
  kindIndexAt(index: number): number {
    return this.#flags[index] & RangeFlag.Kind;
  }

  nameAt(index: number): string | undefined {
    return nameOf(this.#metadata, this.#ranges[index]);
  }

  resourceUsageAt(index: number): number {
    return usageFlagsOf(this.#metadata, this.#ranges[index]);
  }

  /** It was freed during a pass that has not ended. */
  isFreedAt(index: number): boolean {
    return (this.#flags[index] & RangeFlag.Freed) !== 0;
  }

  /** Only a defragmentation pass holds the range: it is a move's target, or freed. */
  isReservedAt(index: number): boolean {
    return (this.#flags[index] & (RangeFlag.Target | RangeFlag.Freed)) !== 0;
  }

  viewAt(index: number): AllocationView {
    return viewAllocation(this.#metadata, this.#ranges[index]);
  }
}
