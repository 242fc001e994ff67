// The checker's own picture of memory: sorted arrays and sums, filled from the driver's calls and the public answers.
import {
  type AllocationKind,
  type DeviceProfile,
  MemoryProperty,
  type MoveOperation,
  type Statistics,
} from '../../../src/index.js';
import type {
  BufferDescription,
  DriverBudget,
  ImageDescription,
  PoolDescription,
  Settings,
} from '../../../src/internal.js';
import { checkGeometry, type ExpectedNeed, indexAbove } from './geometry.js';
import { violate } from './violation.js';

/** A custom pool, or the default pool of a memory type. */
export interface ModelSpace {
  /** 0 for a default pool. */
  id: number;
  readonly description: PoolDescription;
  name: string | undefined;
  readonly heap: number;
  readonly propertyFlags: number;
  readonly granularity: number;
  readonly alignment: number;
  readonly margin: number;
  readonly blocks: Block[];
}

/** A `VkDeviceMemory`, or all of a virtual block. */
export class Block {
  /** In address order. */
  readonly ranges: ModelRange[] = [];
  dedicated = false;
  /** Dedicated to one resource in Vulkan's sense. */
  tied = false;
  exportable = false;
  chained = false;
  isMapped = false;
  /** How often the driver has mapped it. */
  mapCount = 0;
  /** The step that made it. */
  born = 0;

  constructor(
    readonly space: ModelSpace,
    readonly handle: bigint,
    public size: number,
  ) {}
}

/** Bytes that were written to an allocation, and must still be there. */
export interface Stamp {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** An allocation, or the target of a move. */
export class ModelRange implements ExpectedNeed {
  readonly size: number;
  readonly alignment: number;
  readonly kind: AllocationKind;
  label = 0;
  slot = 0;
  upper = false;
  name: string | undefined;
  userData: unknown;
  mapCount = 0;
  persistent = false;
  hostAccessible = true;
  movable = false;
  /** Freed during a pass, so its place stays reserved. */
  freed = false;
  /** Given to `allocator.deferred`, so no longer the program's. */
  isRetired = false;
  stamp: Stamp | undefined;
  view: Uint8Array | undefined;
  resource: ModelResource | undefined;
  move: Move | undefined;

  constructor(
    readonly id: number,
    public block: Block,
    public offset: number,
    need: ExpectedNeed,
  ) {
    this.size = need.size;
    this.alignment = need.alignment;
    this.kind = need.kind;
  }

  get isMapped(): boolean {
    return this.persistent || this.mapCount > 0;
  }
}

export interface Move {
  readonly source: ModelRange;
  readonly target: ModelRange;
  /** What the program asked for, where it chose. */
  operation: MoveOperation | undefined;
}

/** A buffer or an image that the program holds. */
export interface ModelResource {
  readonly label: number;
  slot: number;
  readonly type: 'buffer' | 'image';
  handle: bigint;
  /** The allocation that was made for it, while both live. */
  owner: ModelRange | undefined;
  readonly description: BufferDescription | ImageDescription;
  /** How many bytes a copy of it keeps. */
  readonly contentBytes: number;
  /** `left` when its allocation was moved without it. */
  binding: 'unbound' | 'bound' | 'left';
}

export const noStatistics = (): Statistics => ({
  blockCount: 0,
  blockBytes: 0,
  allocationCount: 0,
  allocationBytes: 0,
});

export const isVisible = ({ propertyFlags }: ModelSpace): boolean => (propertyFlags & MemoryProperty.HostVisible) !== 0;
export const needsFlush = (space: ModelSpace): boolean =>
  isVisible(space) && (space.propertyFlags & MemoryProperty.HostCoherent) === 0;

export class Model {
  readonly defaults: ModelSpace[];
  readonly heaps: Statistics[];
  blockCount = 0;
  /** The blocks that the step under way made, and those that it released. */
  readonly opened: Block[] = [];
  readonly released: Block[] = [];
  private lastBudgets: (DriverBudget & { held: number })[] | undefined;

  constructor(
    readonly profile: Pick<DeviceProfile, 'heaps' | 'types' | 'limits'>,
    readonly settings: Settings,
  ) {
    this.heaps = profile.heaps.map(noStatistics);
    this.defaults = profile.types.map((_, memoryTypeIndex) => this.spaceOf({ memoryTypeIndex }));
  }

  spaceOf(description: PoolDescription): ModelSpace {
    const { types, limits } = this.profile;
    const { heapIndex, propertyFlags } = types[description.memoryTypeIndex];
    const { HostVisible, HostCoherent } = MemoryProperty;
    const atom = (propertyFlags & (HostVisible | HostCoherent)) === HostVisible ? limits.nonCoherentAtomSize : 1;
    return {
      id: 0,
      description,
      name: description.name,
      heap: heapIndex,
      propertyFlags,
      granularity: description.ignoreBufferImageGranularity ? 1 : limits.bufferImageGranularity,
      alignment: Math.max(atom, this.settings.minAlignment ?? 1, description.minAllocationAlignment ?? 1),
      margin: this.settings.debug?.margin ?? 0,
      blocks: [],
    };
  }

  addBlock(block: Block): void {
    const { space, size } = block;
    space.blocks.push(block);
    this.opened.push(block);
    this.blockCount++;
    this.heaps[space.heap].blockCount++;
    this.heaps[space.heap].blockBytes += size;
  }

  removeBlock(block: Block): void {
    const { space, size } = block;
    space.blocks.splice(space.blocks.indexOf(block), 1);
    this.released.push(block);
    this.blockCount--;
    this.heaps[space.heap].blockCount--;
    this.heaps[space.heap].blockBytes -= size;
  }

  /** Checks the range's place against its neighbours, and gives its index among them. */
  insert(range: ModelRange): number {
    const { ranges, space } = range.block;
    const index = indexAbove(ranges, range.offset);
    checkGeometry(range, index);
    ranges.push(range);
    for (let at = ranges.length - 1; at > index; at--) ranges[at] = ranges[at - 1];
    ranges[index] = range;
    this.heaps[space.heap].allocationCount++;
    this.heaps[space.heap].allocationBytes += range.size;
    return index;
  }

  remove(range: ModelRange): void {
    const { ranges, space } = range.block;
    const index = indexAbove(ranges, range.offset) - 1;
    if (ranges[index] !== range) violate('allocation', `allocation ${range.id} went twice`);
    for (let at = index + 1; at < ranges.length; at++) ranges[at - 1] = ranges[at];
    ranges.pop();
    this.heaps[space.heap].allocationCount--;
    this.heaps[space.heap].allocationBytes -= range.size;
  }

  noteBudgets(budgets: readonly DriverBudget[]): void {
    this.lastBudgets = budgets.map(({ budget, usage }, heap) => ({ budget, usage, held: this.heaps[heap].blockBytes }));
  }

  heapSize(heap: number): number {
    return Math.min(this.profile.heaps[heap].size, this.settings.heapSizeLimits?.[heap] ?? Number.POSITIVE_INFINITY);
  }

  budget(heap: number): number {
    const size = this.heapSize(heap);
    const told = this.lastBudgets?.[heap].budget;
    return told ? Math.min(told, size) : Math.floor((size * 4) / 5);
  }

  usage(heap: number): number {
    const told = this.lastBudgets?.[heap];
    const { blockBytes } = this.heaps[heap];
    return told?.usage ? Math.max(0, told.usage - told.held + blockBytes) : blockBytes;
  }
}
