import type { BufferCreateInfo, ImageCreateInfo } from '../../device/device.js';
import type { RecordedOptions } from '../../events/requests.js';
import { ShardedMap } from './sharded-map.js';

export type ResourceType = 'buffer' | 'image';
export type CreateInfo = BufferCreateInfo | ImageCreateInfo;

/** A resource made with `movable`: all that is needed to make it again. */
export interface Movable {
  readonly allocation: number;
  readonly type: ResourceType;
  readonly info: CreateInfo;
  readonly options: RecordedOptions;
  handle: bigint;
  /** Its copy, from when a pass is recorded until it is committed. */
  replacement?: bigint;
  /** The program destroyed it during that time. The GPU may still need both handles, so the commit destroys them. */
  isDestroyed?: boolean;
}

/** The movable resources, by allocation and by handle. */
export class Movables {
  private readonly allocations = new ShardedMap<number, Movable>();
  private readonly handles = { buffer: new ShardedMap<bigint, Movable>(), image: new ShardedMap<bigint, Movable>() };

  add(movable: Movable): void {
    this.allocations.set(movable.allocation, movable);
    for (const handle of handlesOf(movable)) this.handles[movable.type].set(handle, movable);
  }

  remove(movable: Movable | undefined): void {
    if (movable === undefined) return;
    this.allocations.delete(movable.allocation);
    // Until the commit the GPU may need both handles, even if the allocation is freed first.
    if (movable.replacement === undefined) this.handles[movable.type].delete(movable.handle);
  }

  /** For an allocation that is freed, movable or not. */
  forget(allocation: number): void {
    this.remove(this.allocations.get(allocation));
  }

  /** Forgets both handles of one whose pass has ended. */
  settle(movable: Movable): void {
    this.allocations.delete(movable.allocation);
    for (const handle of handlesOf(movable)) this.handles[movable.type].delete(handle);
  }

  /** For a resource that the program destroys. True if that must wait for the commit. */
  release(type: ResourceType, handle: bigint): boolean {
    const movable = this.byHandle(type, handle);
    if (movable === undefined) return false;
    this.remove(movable);
    if (movable.replacement === undefined) return false;
    movable.isDestroyed = true;
    return true;
  }

  byAllocation(allocation: number): Movable | undefined {
    return this.allocations.get(allocation);
  }

  byHandle(type: ResourceType, handle: bigint): Movable | undefined {
    return (type === 'buffer' ? this.handles.buffer : this.handles.image).get(handle);
  }
}

function handlesOf({ handle, replacement }: Movable): bigint[] {
  return replacement === undefined ? [handle] : [handle, replacement];
}
