import type {
  BufferCreateInfo,
  Device,
  DeviceFeatures,
  DeviceProfile,
  DriverFailure,
  ImageCreateInfo,
  ResourceRequirements,
} from '../../../src/index.js';
import {
  type BufferTransfer,
  type DriverBudget,
  type FallibleCall,
  Faults,
  type Fence,
  type ImageTransfer,
  type MappedRange,
  type MemoryAllocateInfo,
  type ResourceCopy,
  SimulatedDevice,
  type SubresourceLayout,
} from '../../../src/internal.js';
import { Block, type Model, type ModelSpace } from './model.js';
import { hasRoomForBlocks } from './requests.js';
import { violate } from './violation.js';
import { WatchedQueue } from './watched-queue.js';

/** A buffer or an image as the driver holds it. */
export interface DriverResource {
  readonly type: 'buffer' | 'image';
  block: Block | undefined;
  offset: number;
}

/** Stands between the allocator and any driver, real or simulated. It sees every call, and can fail it. */
export class WatchedDevice implements Device {
  readonly profile: DeviceProfile;
  readonly features: DeviceFeatures;
  readonly faults = new Faults();
  readonly queue = new WatchedQueue();
  readonly blocks = new Map<bigint, Block>();
  readonly resources = new Map<bigint, DriverResource>();
  /** The custom pool that the call under way works in, and its step. */
  pool: ModelSpace | undefined;
  step = 0;
  /** What the step under way saw. */
  callCount = 0;
  readonly failures: { readonly call: FallibleCall; readonly code: DriverFailure }[] = [];
  /** One of them was injected, or came from a real driver, so the profile's limits do not explain it. */
  isUnwell = false;
  requirements: ResourceRequirements | undefined;
  synchronized: readonly MappedRange[] = [];
  /** The resources of the transfers that are being recorded. */
  private transferred: bigint[] = [];
  private budgets: DriverBudget[] | undefined;

  constructor(
    readonly inner: Device,
    private readonly model: Model,
  ) {
    this.profile = inner.profile;
    this.features = inner.features;
  }

  beginStep(step: number): void {
    this.step = step;
    this.callCount = 0;
    this.isUnwell = false;
    this.pool = this.requirements = undefined;
    if (this.failures.length > 0) this.failures.length = 0;
  }

  /** From now on the driver reports this budget, and `otherUsage` on top of what it has given out. */
  setBudget(heap: number, budget: number, otherUsage: number): void {
    this.budgets ??= this.profile.heaps.map(({ size }) => ({ budget: size, usage: 0 }));
    this.budgets[heap] = { budget, usage: otherUsage };
  }

  getBudgets(): readonly DriverBudget[] | undefined {
    const { heaps } = this.model;
    const budgets =
      this.budgets?.map(({ budget, usage }, heap) => ({ budget, usage: usage + heaps[heap].blockBytes })) ??
      this.inner.getBudgets();
    if (budgets) this.model.noteBudgets(budgets);
    return budgets;
  }

  allocateMemory(info: MemoryAllocateInfo): bigint | DriverFailure {
    const { model } = this;
    const handle = this.inject('allocateMemory') ?? this.note('allocateMemory', this.inner.allocateMemory(info));
    if (typeof handle === 'string') return handle;
    const block = new Block(this.pool ?? model.defaults[info.memoryTypeIndex], handle, info.size);
    const isAllowed = hasRoomForBlocks(model, block.space, info.size, 1);
    block.tied = (info.dedicatedBuffer ?? info.dedicatedImage) !== undefined;
    block.exportable = !!info.exportHandleTypes;
    block.born = this.step;
    block.chained = !!info.pNext;
    this.blocks.set(handle, block);
    model.addBlock(block);
    if (!isAllowed) violate('limits', `a block of ${info.size} bytes passes a limit of the device or of its heap`);
    if (block.space.description.memoryTypeIndex === info.memoryTypeIndex) return handle;
    return violate('driver', `a pool took memory of type ${info.memoryTypeIndex}, which is not its own`);
  }

  freeMemory(memory: bigint): void {
    this.callCount++;
    const block = this.blockOf(memory);
    this.blocks.delete(memory);
    this.model.removeBlock(block);
    this.inner.freeMemory(memory);
  }

  exportMemory(memory: bigint, handleType: number): number | bigint | DriverFailure {
    return this.inject('exportMemory') ?? this.note('exportMemory', this.inner.exportMemory(memory, handleType));
  }

  mapMemory(memory: bigint): DriverFailure | undefined {
    const failure = this.inject('mapMemory') ?? this.note('mapMemory', this.inner.mapMemory(memory));
    if (failure !== undefined) return failure;
    this.blockOf(memory).isMapped = true;
    this.blockOf(memory).mapCount++;
    return undefined;
  }

  unmapMemory(memory: bigint): void {
    this.callCount++;
    this.blockOf(memory).isMapped = false;
    this.inner.unmapMemory(memory);
  }

  createView(memory: bigint, offset: number, size: number): Uint8Array {
    return this.inner.createView(memory, offset, size);
  }

  revokeView(memory: bigint, view: Uint8Array): void {
    this.inner.revokeView(memory, view);
  }

  readMapped(memory: bigint, offset: number, target: Uint8Array): void {
    this.inner.readMapped(memory, offset, target);
  }

  writeMapped(memory: bigint, offset: number, source: Uint8Array): void {
    this.inner.writeMapped(memory, offset, source);
  }

  flushMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.synchronize('flushMemory', ranges);
  }

  invalidateMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.synchronize('invalidateMemory', ranges);
  }

  createBuffer(info: BufferCreateInfo): bigint | DriverFailure {
    return this.inject('createBuffer') ?? this.add('buffer', this.note('createBuffer', this.inner.createBuffer(info)));
  }

  createImage(info: ImageCreateInfo): bigint | DriverFailure {
    return this.inject('createImage') ?? this.add('image', this.note('createImage', this.inner.createImage(info)));
  }

  destroyBuffer(buffer: bigint): void {
    this.forget('buffer', buffer);
    this.inner.destroyBuffer(buffer);
  }

  destroyImage(image: bigint): void {
    this.forget('image', image);
    this.inner.destroyImage(image);
  }

  getBufferMemoryRequirements(buffer: bigint): ResourceRequirements {
    this.requirements = this.inner.getBufferMemoryRequirements(buffer);
    return this.requirements;
  }

  getImageMemoryRequirements(image: bigint): ResourceRequirements {
    this.requirements = this.inner.getImageMemoryRequirements(image);
    return this.requirements;
  }

  getDeviceBufferMemoryRequirements(info: BufferCreateInfo): ResourceRequirements | DriverFailure {
    const call = 'getDeviceBufferMemoryRequirements';
    return this.inject(call) ?? this.predicted(this.note(call, this.inner[call](info)));
  }

  getDeviceImageMemoryRequirements(info: ImageCreateInfo): ResourceRequirements | DriverFailure {
    const call = 'getDeviceImageMemoryRequirements';
    return this.inject(call) ?? this.predicted(this.note(call, this.inner[call](info)));
  }

  bindBufferMemory(buffer: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.bind('bindBufferMemory', buffer, memory, offset, pNext);
  }

  bindImageMemory(image: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.bind('bindImageMemory', image, memory, offset, pNext);
  }

  recordCopies(commandBuffer: bigint, copies: readonly ResourceCopy[]): void {
    this.inner.recordCopies(commandBuffer, copies);
  }

  submit(record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    if (this.callCount > 1_000_000) violate('defragmentation', 'it goes on after a million driver calls');
    let injected: DriverFailure | undefined;
    const failure = this.inner.submit?.((commandBuffer) => {
      record(commandBuffer);
      injected = this.inject('submit');
    });
    return injected ?? this.note('submit', failure);
  }

  startSubmission(record: (commandBuffer: bigint) => void): Fence | DriverFailure {
    this.transferred = [];
    const fence = this.inject('submit') ?? this.note('submit', this.inner.startSubmission?.(record) as Fence);
    return this.queue.watch(fence, this.transferred);
  }

  recordTransfer(commandBuffer: bigint, transfer: BufferTransfer | ImageTransfer): void {
    this.transferred.push(
      ...('image' in transfer ? [transfer.buffer, transfer.image] : [transfer.source, transfer.target]),
    );
    this.inner.recordTransfer?.(commandBuffer, transfer);
  }

  getImageSubresourceLayout(image: bigint, aspect: number, mipLevel: number): SubresourceLayout {
    return this.inner.getImageSubresourceLayout?.(image, aspect, mipLevel) as SubresourceLayout;
  }

  /** Notes a resource that the program made. */
  add<T extends bigint | DriverFailure>(type: DriverResource['type'], handle: T): T {
    if (typeof handle === 'bigint') this.resources.set(handle, { type, block: undefined, offset: 0 });
    return handle;
  }

  blockOf(memory: bigint): Block {
    return this.blocks.get(memory) ?? violate('driver', `memory ${memory} is used, and the driver does not hold it`);
  }

  /** Gives the driver back all that is left, since a real one serves the next run too. */
  release(): void {
    this.queue.abandon();
    for (const [handle, { type }] of this.resources) this[type === 'buffer' ? 'destroyBuffer' : 'destroyImage'](handle);
    for (const memory of this.blocks.keys()) this.freeMemory(memory);
  }

  private inject(call: FallibleCall): DriverFailure | undefined {
    this.callCount++;
    const code = this.faults.next(call);
    if (code === undefined) return undefined;
    this.isUnwell = true;
    return this.note(call, code);
  }

  private note<T>(call: FallibleCall, answer: T): T {
    if (typeof answer !== 'string') return answer;
    this.failures.push({ call, code: answer as DriverFailure });
    this.isUnwell ||= !(this.inner instanceof SimulatedDevice);
    return answer;
  }

  private predicted(answer: ResourceRequirements | DriverFailure): ResourceRequirements | DriverFailure {
    if (typeof answer !== 'string') this.requirements = answer;
    return answer;
  }

  private forget(type: DriverResource['type'], handle: bigint): void {
    this.callCount++;
    if (this.queue.lastUseOf(handle) > 0) violate('streaming', `${type} ${handle} is destroyed during a transfer`);
    if (!this.resources.delete(handle)) violate('driver', `${type} ${handle} is destroyed twice`);
  }

  private synchronize(
    call: 'flushMemory' | 'invalidateMemory',
    ranges: readonly MappedRange[],
  ): DriverFailure | undefined {
    this.synchronized = ranges;
    return this.inject(call) ?? this.note(call, this.inner[call](ranges));
  }

  private bind(
    call: 'bindBufferMemory' | 'bindImageMemory',
    handle: bigint,
    memory: bigint,
    offset: number,
    pNext: bigint | null | undefined,
  ): DriverFailure | undefined {
    const failure = this.inject(call) ?? this.note(call, this.inner[call](handle, memory, offset, pNext));
    const resource = this.resources.get(handle);
    if (failure !== undefined || !resource) return failure;
    resource.block = this.blockOf(memory);
    resource.offset = offset;
    return undefined;
  }
}
