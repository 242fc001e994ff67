import type { BufferCreateInfo, ImageCreateInfo } from '../../device/device.js';
import type { RecordedOptions } from '../../events/requests.js';
import { idOf, keyOf, type Metadata } from '../../reducers/model/layout.js';
import { findRange } from '../../reducers/model/lookup.js';
import { SideTable } from '../../reducers/store/side-table.js';
import { type HandleEntry, HandleTable } from './handle-table.js';

export type ResourceType = 'buffer' | 'image';
export type CreateInfo = BufferCreateInfo | ImageCreateInfo;

/** A resource made with `movable`: all that is needed to make it again. */
export class Movable implements HandleEntry<Movable> {
  /** Its copy, from when a pass is recorded until it is committed. */
  replacement: bigint | undefined = undefined;
  /** The program destroyed it during that time. The GPU may still need both handles, so the commit destroys them. */
  isDestroyed = false;
  hash = 0;
  nextInBucket: Movable | undefined = undefined;

  /** `key` is `keyOf` the allocation. */
  constructor(
    readonly allocation: number,
    readonly key: number,
    readonly type: ResourceType,
    readonly info: CreateInfo,
    readonly options: RecordedOptions,
    public handle: bigint,
  ) {}
}

/** The movable resources, by allocation and by handle. */
export class Movables {
  /** False until there has been one. */
  isUsed = false;
  private readonly byKey = new SideTable<Movable>();
  private readonly buffers = new HandleTable<Movable>();
  private readonly images = new HandleTable<Movable>();
  private readonly replacements = { buffer: new Map<bigint, Movable>(), image: new Map<bigint, Movable>() };
  private replacementCount = 0;

  constructor(private readonly metadata: Metadata) {}

  add(movable: Movable): void {
    this.isUsed = true;
    this.byKey.set(movable.key, movable);
    this.handlesOf(movable.type).add(movable);
  }

  remove(movable: Movable | undefined): void {
    if (movable === undefined) return;
    if (this.byKey.get(movable.key) === movable) this.byKey.set(movable.key, undefined);
    // Until the commit the GPU may need both handles, even if the allocation is freed first.
    if (movable.replacement === undefined) this.handlesOf(movable.type).delete(movable);
  }

  beginMove(movable: Movable, replacement: bigint): void {
    movable.replacement = replacement;
    this.replacements[movable.type].set(replacement, movable);
    this.replacementCount++;
  }

  /** `kept` is the one of its two handles that it has from now on. */
  endMove(movable: Movable, kept: bigint): void {
    this.replacements[movable.type].delete(movable.replacement as bigint);
    this.replacementCount--;
    this.handlesOf(movable.type).delete(movable);
    movable.handle = kept;
    movable.replacement = undefined;
    if (this.byAllocation(movable.allocation) === movable) this.add(movable);
    else this.remove(movable);
  }

  /**
   * For a resource that the program destroys, along with the allocation `range` or with 0. True if that must wait for
   * the commit.
   */
  release(type: ResourceType, handle: bigint, range: number): boolean {
    const own = this.byRange(range);
    const movable = own !== undefined && own.type === type && own.handle === handle ? own : this.byHandle(type, handle);
    if (movable === undefined) return false;
    this.remove(movable);
    if (movable.replacement === undefined) return false;
    movable.isDestroyed = true;
    return true;
  }

  byRange(range: number): Movable | undefined {
    const movable = this.byKey.get(keyOf(range));
    return movable !== undefined && movable.allocation === idOf(this.metadata, range) ? movable : undefined;
  }

  byAllocation(allocation: number): Movable | undefined {
    return this.byRange(findRange(this.metadata, allocation));
  }

  byHandle(type: ResourceType, handle: bigint): Movable | undefined {
    const handles = this.handlesOf(type);
    const movable = handles.size === 0 ? undefined : handles.get(handle);
    return movable ?? (this.replacementCount === 0 ? undefined : this.replacements[type].get(handle));
  }

  private handlesOf(type: ResourceType): HandleTable<Movable> {
    return type === 'buffer' ? this.buffers : this.images;
  }
}
