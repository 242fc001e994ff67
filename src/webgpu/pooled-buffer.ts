import { type EventSink, eventPort } from '../allocator/event-sink.js';
import { createVirtualBlock, type VirtualBlock } from '../allocator/virtual-block.js';
import type { AllocatorEvent } from '../events/events.js';
import type { Allocation } from '../events/requests.js';
import type { Footprint } from './arguments.js';
import type { BufferRange } from './types.js';

/** A place that a buffer's virtual block has given out. */
export interface RangePlace {
  readonly home: PooledBuffer;
  readonly allocation: Allocation;
  readonly offset: number;
  /** The block's allocation that was just below at that moment, or 0. */
  readonly after: number;
}

/** The pool's own record of a range, which the program cannot change. */
export interface Tenant extends Footprint {
  /** Its allocation in the pool's trace. */
  readonly id: number;
  readonly range: { -readonly [Key in keyof BufferRange<GPUBuffer>]: BufferRange<GPUBuffer>[Key] };
  place: RangePlace;
}

/** A frozen range could not be told of a new place. Stores such as immer's freeze whatever is put into them. */
export const isPinned = ({ range }: Tenant): boolean => Object.isFrozen(range);

export interface RangeMove {
  readonly tenant: Tenant;
  readonly to: RangePlace;
}

/** One `GPUBuffer`, and the virtual block that divides it. */
export class PooledBuffer implements EventSink {
  readonly block: VirtualBlock;
  /** By their allocations in the block. */
  readonly tenants = new Map<number, Tenant>();
  /** The device has said that it found no memory for it. */
  failed = false;
  /** By alignment, since the holes last grew. Every request comes by the full buffers first. */
  private readonly refusedSizes = new Map<number, number>();
  private lastPlace: RangePlace | undefined = undefined;
  private plannedMoves: RangeMove[] = [];

  constructor(
    /** Its block in the pool's trace. */
    public id: number,
    public buffer: GPUBuffer,
  ) {
    this.block = createVirtualBlock({ size: buffer.size });
    this.block[eventPort].attach(this);
  }

  get size(): number {
    return this.block.size;
  }

  get freeBytes(): number {
    return this.size - this.block.getStatistics().allocationBytes;
  }

  get hasPinned(): boolean {
    return [...this.tenants.values()].some(isPinned);
  }

  /** Where its last range ends. */
  get end(): number {
    let end = 0;
    for (const { place, size } of this.tenants.values()) end = Math.max(end, place.offset + size);
    return end;
  }

  /** In the order of their offsets. */
  sortedTenants(): Tenant[] {
    return [...this.tenants.values()].sort((first, second) => first.place.offset - second.place.offset);
  }

  take({ size, alignment }: Footprint): RangePlace | undefined {
    if (this.failed || size >= (this.refusedSizes.get(alignment) ?? Number.POSITIVE_INFINITY)) return undefined;
    if (this.block.tryAllocate({ size, alignment })) return this.lastPlace;
    this.refusedSizes.set(alignment, size);
    return undefined;
  }

  hasRoom(footprint: Footprint): boolean {
    const place = this.take(footprint);
    this.block.free(place?.allocation);
    return place !== undefined;
  }

  holds(tenant: Tenant): boolean {
    return this.tenants.get(tenant.place.allocation) === tenant;
  }

  /** Gives a tenant a place that some buffer has just given out, in place of the one that it has here. */
  rehouse(tenant: Tenant, to: RangePlace): void {
    this.tenants.delete(tenant.place.allocation);
    to.home.tenants.set(to.allocation, tenant);
    tenant.place = to;
  }

  /** Takes a tenant to the foot of the hole below it. False if it is there already. */
  slide(tenant: Tenant): boolean {
    const hasMoved = this.block.slide(tenant.place.allocation, tenant.alignment);
    if (hasMoved) this.rehouse(tenant, this.lastPlace as RangePlace);
    return hasMoved;
  }

  /** Those of the pass that the block has just begun. */
  takePlannedMoves(): RangeMove[] {
    return this.plannedMoves.splice(0);
  }

  /** Only the block's events tell a new place's neighbour, which spares a trace's readers the search for it. */
  event(event: AllocatorEvent): void {
    if (event.type !== 'allocated' && event.type !== 'move-planned') {
      if (event.type !== 'allocation-failed' && this.refusedSizes.size > 0) this.refusedSizes.clear();
      return;
    }
    const allocation = (event.type === 'allocated' ? event.allocation : event.target) as Allocation;
    this.lastPlace = { home: this, allocation, offset: event.offset, after: event.after ?? 0 };
    if (event.type === 'allocated') return;
    this.plannedMoves.push({ tenant: this.tenants.get(event.allocation) as Tenant, to: this.lastPlace });
  }

  driverCall(): void {}

  callEnded(): void {}
}

/** A place in the first of these that has one. */
export function takeFromAny(buffers: readonly PooledBuffer[], footprint: Footprint): RangePlace | undefined {
  for (const buffer of buffers) {
    const place = buffer.take(footprint);
    if (place) return place;
  }
  return undefined;
}
