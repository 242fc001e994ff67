import type { ResourceType } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { ResourceBinding } from './bound-ranges.js';
import type { Memory } from './memories.js';
import type { Description, Requirements } from './requests.js';
import type { SpanList } from './span-list.js';

/** A binding, and the memory that has it. */
export interface Bound {
  readonly memory: Memory;
  readonly binding: ResourceBinding;
}

/** A stretch of a sparse resource that is bound, in bytes or in tiles. */
export interface SparseSpan extends Bound {
  offset: number;
  end: number;
}

export type Extent = readonly [width: number, height: number, depth: number];

/** What a sparse resource has beyond any other. */
export interface SparseParts {
  /** By aspect mask. */
  readonly tileShapes: Map<number, Extent>;
  /** Its bytes, its metadata and each subresource's tiles are numbered apart. */
  readonly spaces: Map<string, SpanList<SparseSpan>>;
}

const unbound: readonly Bound[] = [];

/** A buffer or an image, from its creation to its destruction. */
export class Resource {
  /** By plane: 0 for the whole, else the plane's aspect bit. */
  readonly requirements: (Requirements | undefined)[] = [undefined];
  bound: readonly Bound[] = unbound;
  sparse: SparseParts | undefined;
  name: string | undefined;
  /** Its neighbours among the live resources, by age. */
  older: Resource | undefined;
  younger: Resource | undefined;

  constructor(
    readonly type: ResourceType,
    /** 0 until it is known. */
    public device: number,
    readonly description: Description,
    readonly stack: Stack | undefined,
  ) {}

  /** All that it is bound to, or was until that memory was freed. */
  allBound(): readonly Bound[] {
    if (this.sparse === undefined) return this.bound;
    return [...this.sparse.spaces.values()].flatMap((spans) => spans.all());
  }
}
