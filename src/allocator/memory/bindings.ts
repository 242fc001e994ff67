import type { BufferDescription, ImageDescription } from '../../events/requests.js';
import type { Metadata } from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import type { ResourceType } from './movables.js';

/** Where in its allocation a resource lies, and what it is, unless the program made it. */
export interface Binding {
  readonly offset: number;
  readonly description: BufferDescription | ImageDescription | undefined;
}

const leastPruneSize = 64;

/** The resources that their allocation does not describe: aliases, and those that are bound at an offset. */
export class Bindings {
  private readonly byHandle = {
    buffer: new Map<bigint, Binding & { readonly allocation: number }>(),
    image: new Map<bigint, Binding & { readonly allocation: number }>(),
  };
  private readonly pruneSizes = { buffer: leastPruneSize, image: leastPruneSize };

  constructor(private readonly metadata: Metadata) {}

  add(type: ResourceType, handle: bigint, allocation: number, { offset, description }: Binding): void {
    const bindings = this.byHandle[type].set(handle, { allocation, offset, description });
    if (bindings.size < this.pruneSizes[type]) return;
    // The program may destroy a resource without a word, but not its allocation.
    for (const [each, bound] of bindings) if (findLive(this.metadata, bound.allocation) === 0) bindings.delete(each);
    this.pruneSizes[type] = Math.max(leastPruneSize, 2 * bindings.size);
  }

  delete(type: ResourceType, handle: bigint): void {
    if (this.byHandle[type].size > 0) this.byHandle[type].delete(handle);
  }

  find(type: ResourceType, handle: bigint, allocation: number): Binding | undefined {
    const binding = this.byHandle[type].get(handle);
    return binding?.allocation === allocation ? binding : undefined;
  }
}
