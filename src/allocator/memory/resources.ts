import type { BufferCreateInfo, ImageCreateInfo, ResourceRequirements } from '../../device/device.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { whole } from '../../events/fields.js';
import { BufferCreate } from '../../events/flags.js';
import type { Allocation, BufferDescription, ImageDescription } from '../../events/requests.js';
import { alignDown } from '../../events/units.js';
import {
  BlockFlag,
  blockFlagsOf,
  blockOf,
  blockTypeOf,
  flagsOf,
  idOf,
  keyOf,
  type Metadata,
  offsetOf,
  partnerOf,
  RangeFlag,
  sizeOf,
  usageFlagsOf,
} from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import { SideTable } from '../../reducers/store/side-table.js';
import {
  check,
  checkHandle,
  checkName,
  checkPointer,
  freeableRange,
  invalid,
  liveRange,
  refuseWhileCopied,
} from '../arguments/checks.js';
import { createInfoOf, kindOfImage, readBuffer, readImage, takeRequirements } from '../arguments/descriptions.js';
import { type Draft, draft } from '../arguments/draft.js';
import type { AllocationOptions, CheckedOptions, OptionsReader } from '../arguments/options.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { type Allocating, type AllocationFailure, driverFailure } from './allocating.js';
import { type Binding, Bindings } from './bindings.js';
import type { Mapping } from './mapping.js';
import { type DeviceMemory, driverError } from './memory.js';
import { type CreateInfo, Movable, type Movables, type ResourceType } from './movables.js';

export interface CreatedBuffer {
  readonly buffer: bigint;
  readonly allocation: Allocation;
}

export interface CreatedImage {
  readonly image: bigint;
  readonly allocation: Allocation;
}

const calls = {
  buffer: {
    create: 'createBuffer',
    bind: 'bindBufferMemory',
  },
  image: {
    create: 'createImage',
    bind: 'bindImageMemory',
  },
} as const;

/** @inline */
export function describe(type: ResourceType, info: CreateInfo): BufferDescription | ImageDescription {
  const description = type === 'buffer' ? readBuffer(info as BufferCreateInfo) : readImage(info as ImageCreateInfo);
  if (((description.flags ?? 0) & BufferCreate.SparseBinding) !== 0) {
    invalid('a sparse resource is bound through a queue: make it on the device, and use allocateMemoryPages');
  }
  return description;
}

/** Buffers and images: making, binding and destroying them. */
export class Resources {
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  private readonly allocating: Allocating;
  private readonly options: OptionsReader;
  private readonly mapping: Mapping;
  private readonly movables: Movables;
  private readonly bindings: Bindings;
  /**
   * By `keyOf` the allocation: its image, or the padding after its buffer if there is any. An entry outlives its
   * allocation, and counts only where the state says that a resource was made, which also overwrote it.
   */
  private readonly shapes = new SideTable<ImageDescription | number>();

  constructor(
    dispatcher: EventDispatcher,
    memory: DeviceMemory,
    allocating: Allocating,
    options: OptionsReader,
    mapping: Mapping,
    movables: Movables,
  ) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.memory = memory;
    this.allocating = allocating;
    this.options = options;
    this.mapping = mapping;
    this.movables = movables;
    this.bindings = new Bindings(this.metadata);
  }

  create(
    type: ResourceType,
    given: CreateInfo,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
    memoryAllocateNext?: bigint | null,
  ): CreatedBuffer | CreatedImage | undefined {
    const plain = describe(type, given);
    const description = type === 'buffer' && given.pNext ? this.withChainedUsage(plain, given.pNext) : plain;
    const read = this.options.read(options, true);
    const checked = memoryAllocateNext === undefined ? read : this.allocating.withChain(read, memoryAllocateNext);
    const { recorded } = checked;
    const request = draft(
      type === 'buffer' ? 'createBuffer' : 'createImage',
      0,
      1,
      'buffer',
      recorded,
      checkName(options?.name),
      onlyTrying,
    );
    this.allocating.checkRequest(checked, 1);
    if (type === 'buffer') {
      request.buffer = description as BufferDescription;
    } else {
      request.image = description as ImageDescription;
      request.kind = kindOfImage(request.image);
    }
    const info = createInfoOf(description, given.pNext, checked.movable);
    const handle = this.make(type, info);
    if (typeof handle === 'string') {
      return this.allocating.fail(request, driverFailure(calls[type].create, handle));
    }
    const allocation = this.allocateOrDestroy(type, info, handle, request, checked, options?.userData);
    if (typeof allocation !== 'number') return this.allocating.fail(request, allocation);
    // A buffer's shape is its padding.
    const shape = type === 'buffer' ? request.size - (info as BufferDescription).size : (info as ImageDescription);
    if (shape !== 0 || this.shapes.isUsed === true || checked.movable === true) {
      const key = keyOf(findLive(this.metadata, allocation));
      if (shape !== (this.shapes.get(key) ?? 0)) this.shapes.set(key, shape);
      if (checked.movable) this.movables.add(new Movable(allocation, key, type, info, recorded, handle));
    }
    const made = allocation as Allocation;
    return type === 'buffer' ? { buffer: handle, allocation: made } : { image: handle, allocation: made };
  }

  /** Memory for a resource that the program made. An image's tiling is not known, so neither is its kind. */
  allocateFor(
    type: ResourceType,
    handle: bigint,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
  ): number | undefined {
    checkHandle(handle, type);
    const checked = this.options.read(options, false);
    const call = type === 'buffer' ? 'allocateMemoryForBuffer' : 'allocateMemoryForImage';
    const kind = type === 'buffer' ? 'buffer' : 'unknown';
    const request = draft(call, 0, 1, kind, checked.recorded, checkName(options?.name), onlyTrying);
    this.allocating.checkRequest(checked, 1);
    takeRequirements(request, this.requirementsOf(type, handle));
    const allocation = this.allocating.allocate(request, checked, options?.userData, handle);
    return typeof allocation === 'number' ? allocation : this.allocating.fail(request, allocation);
  }

  destroy(type: ResourceType, handle: bigint | null | undefined, allocation: number | null | undefined): void {
    const given = handle === null || handle === undefined || handle === 0n ? undefined : handle;
    const range = this.checkDestroy(type, given, allocation);
    const isFreed = range !== 0;
    const { allocating, movables } = this;
    const mustWait = given !== undefined && movables.isUsed === true && movables.release(type, given, range);
    if (given !== undefined && !mustWait) this.unmake(type, given);
    if (isFreed) allocating.free(range, given === undefined ? undefined : type);
    else if (given !== undefined) {
      this.bindings.delete(type, given);
      this.dispatcher.emit({ type: 'resource-destroyed', resource: type });
    }
  }

  /** Refuses what `destroy` would. Gives the allocation's record, or 0 if there is none. */
  checkDestroy(type: ResourceType, handle: bigint | undefined, allocation: number | null | undefined): number {
    if (handle !== undefined) checkHandle(handle, type);
    if (allocation === null || allocation === undefined) return 0;
    const range = freeableRange(this.metadata, allocation);
    if (handle !== undefined && this.movables.isUsed === true) this.checkIsCurrent(allocation, handle);
    this.allocating.checkBeforeFree(range);
    return range;
  }

  /** Refuses the handle that a movable resource had before it moved. */
  checkIsCurrent(allocation: number, given: bigint): void {
    const movable = this.movables.byAllocation(allocation);
    if (movable === undefined || given === movable.handle || given === movable.replacement) return;
    const current = `the ${movable.type} of allocation ${allocation} is ${movable.handle}n, not ${given}n`;
    throw new AllocatorError('INVALID_HANDLE', `${current}; a defragmentation gives a moved one a new handle`);
  }

  /** What is known of a resource in a live allocation. A buffer that was made with it has only its size and usage. */
  bindingOf(type: ResourceType, handle: bigint, range: number): Binding {
    const { metadata } = this;
    const allocation = idOf(metadata, range);
    const other = this.bindings.find(type, handle, allocation);
    const usage = usageFlagsOf(metadata, range);
    if (other !== undefined || usage === 0) return other ?? { offset: 0, description: undefined };
    const shape = this.shapes.get(keyOf(range)) ?? 0;
    if (typeof shape !== 'number') return { offset: 0, description: shape };
    // A movable one has the transfer usages too, unless its chain gave the usage.
    const info = this.movables.byAllocation(allocation)?.info;
    return { offset: 0, description: info && !info.pNext ? info : { size: sizeOf(metadata, range) - shape, usage } };
  }

  bind(type: ResourceType, allocation: number, offset: number, handle: bigint, pNext: bigint | null | undefined): void {
    checkHandle(handle, type);
    checkPointer(pNext, 'pNext');
    const range = this.rangeToBind(allocation, offset);
    // A chain can name one plane of an image, whose requirements are not the image's.
    const requirements = pNext && type === 'image' ? undefined : this.requirementsOf(type, handle);
    this.bindChecked(type, range, offset, handle, requirements, pNext);
    this.noteBinding(type, handle, range, { offset, description: undefined });
    const { size, alignment } = requirements ?? {};
    this.dispatcher.emit({ type: 'bound', allocation, offset, resource: type, size, alignment });
  }

  createAlias(type: ResourceType, allocation: number, offset: number, given: CreateInfo): bigint {
    const description = describe(type, given);
    const range = this.rangeToBind(allocation, offset);
    if ((blockFlagsOf(this.metadata, blockOf(this.metadata, range)) & BlockFlag.Exclusive) !== 0) {
      invalid(`allocation ${allocation} is dedicated to its own resource; make it with canAlias`);
    }
    const handle = this.make(type, createInfoOf(description, given.pNext, false));
    if (typeof handle === 'string') throw driverError(calls[type].create, handle);
    try {
      const requirements = this.requirementsOf(type, handle);
      if (requirements.requiresDedicatedAllocation) invalid(`the driver wants dedicated memory for this ${type}`);
      this.bindChecked(type, range, offset, handle, requirements, undefined);
      this.noteBinding(type, handle, range, { offset, description });
      const { size, alignment } = requirements;
      this.dispatcher.emit({ type: 'bound', allocation, offset, resource: type, size, alignment, [type]: description });
    } catch (error) {
      this.unmake(type, handle);
      throw error;
    }
    return handle;
  }

  /** The requirements that such a resource would have. */
  probe(type: ResourceType, given: CreateInfo, movable: boolean | undefined): ResourceRequirements {
    const { device } = this.memory;
    const answer =
      type === 'buffer'
        ? device.getDeviceBufferMemoryRequirements(
            createInfoOf(readBuffer(given as BufferCreateInfo), given.pNext, movable),
          )
        : device.getDeviceImageMemoryRequirements(
            createInfoOf(readImage(given as ImageCreateInfo), given.pNext, movable),
          );
    if (typeof answer === 'string')
      throw new AllocatorError(answer, `the driver cannot make such a ${type}: ${answer}`);
    return answer;
  }

  /** A chained `VkBufferUsageFlags2CreateInfo` takes the place of `usage`, in the choice of type and in the trace. */
  withChainedUsage<T extends CreateInfo>(buffer: T, pNext: bigint): T {
    const usage = this.memory.device.readChainedBufferUsage?.(pNext);
    return usage === undefined ? buffer : { ...buffer, usage };
  }

  private allocateOrDestroy(
    type: ResourceType,
    info: CreateInfo,
    handle: bigint,
    request: Draft,
    checked: CheckedOptions,
    userData: unknown,
  ): number | AllocationFailure {
    let allocation: number | AllocationFailure | undefined;
    try {
      takeRequirements(request, this.requirementsOf(type, handle, info));
      allocation = this.allocating.allocate(request, checked, userData, handle);
      return allocation;
    } finally {
      if (typeof allocation !== 'number') this.unmake(type, handle);
    }
  }

  private rangeToBind(allocation: number, offset: number): number {
    const range = liveRange(this.metadata, allocation);
    check(whole, offset, 'offset');
    if (offset >= sizeOf(this.metadata, range)) {
      invalid(
        `offset ${offset} is past the end of allocation ${allocation}, which has ${sizeOf(this.metadata, range)} bytes`,
      );
    }
    // Last, as a wrong argument stays wrong after the commit.
    if (this.mapping.beingCopied.has(allocation)) refuseWhileCopied(allocation);
    return range;
  }

  private noteBinding(type: ResourceType, handle: bigint, range: number, binding: Binding): void {
    const { metadata, bindings } = this;
    const isTarget = (flagsOf(metadata, range) & RangeFlag.Target) !== 0;
    // At the start of a move's target, or of an allocation that has none yet, lies the allocation's own resource.
    const isOwn = binding.offset === 0 && (isTarget || (!binding.description && usageFlagsOf(metadata, range) === 0));
    if (isOwn) bindings.delete(type, handle);
    else bindings.add(type, handle, idOf(metadata, isTarget ? partnerOf(metadata, range) : range), binding);
  }

  private bindChecked(
    type: ResourceType,
    range: number,
    localOffset: number,
    handle: bigint,
    requirements: ResourceRequirements | undefined,
    pNext: bigint | null | undefined,
  ): void {
    const { metadata, memory } = this;
    const block = blockOf(metadata, range);
    const offset = offsetOf(metadata, range) + localOffset;
    if (requirements) {
      const { size, alignment, memoryTypeBits } = requirements;
      const where = `allocation ${idOf(metadata, range)}`;
      const room = sizeOf(metadata, range) - localOffset;
      if (size > room) invalid(`the ${type} needs ${size} bytes, and ${where} has ${room} from offset ${localOffset}`);
      if (alignDown(offset, alignment) !== offset) {
        invalid(`the ${type} needs an alignment of ${alignment}, and would lie at ${offset} in the memory of ${where}`);
      }
      if (((memoryTypeBits >>> blockTypeOf(metadata, block)) & 1) === 0) {
        invalid(`the ${type} cannot lie in memory type ${blockTypeOf(metadata, block)}, where ${where} is`);
      }
    }
    const call = calls[type].bind;
    memory.demand(call, () => memory.device[call](handle, memory.handleOf(block), offset, pNext));
  }

  // Every resource passes through these three, so they make no closure for `memory.ask` or `memory.tell`.

  private make(type: ResourceType, info: CreateInfo): bigint | DriverFailure {
    const { device } = this.memory;
    const call = type === 'buffer' ? 'createBuffer' : 'createImage';
    this.dispatcher.driverCall(call);
    return this.memory.answered(
      call,
      type === 'buffer' ? device.createBuffer(info as BufferCreateInfo) : device.createImage(info as ImageCreateInfo),
    );
  }

  private unmake(type: ResourceType, handle: bigint): void {
    const { device } = this.memory;
    this.dispatcher.driverCall(type === 'buffer' ? 'destroyBuffer' : 'destroyImage');
    if (type === 'buffer') device.destroyBuffer(handle);
    else device.destroyImage(handle);
    this.dispatcher.driverCall(undefined);
  }

  private requirementsOf(type: ResourceType, handle: bigint, madeFrom?: CreateInfo): ResourceRequirements {
    const { device } = this.memory;
    this.dispatcher.driverCall(type === 'buffer' ? 'getBufferMemoryRequirements' : 'getImageMemoryRequirements');
    const requirements =
      type === 'buffer'
        ? device.getBufferMemoryRequirements(handle, madeFrom as BufferCreateInfo | undefined)
        : device.getImageMemoryRequirements(handle);
    this.dispatcher.driverCall(undefined);
    return requirements;
  }
}
