import type { DriverFailure } from '../events/errors.js';
import { show } from '../events/fields.js';
import { ImageLayout, MemoryProperty } from '../events/flags.js';
import { isProtected } from '../events/requests.js';
import type { DeviceProfile, DriverBudget } from '../events/setup.js';
import type {
  BufferCreateInfo,
  BufferTransfer,
  Device,
  DeviceFeatures,
  Fence,
  ImageCreateInfo,
  ImageTransfer,
  MappedRange,
  MemoryAllocateInfo,
  ResourceCopy,
  ResourceRequirements,
  SubresourceLayout,
} from './device.js';
import { Faults } from './faults.js';
import { formatInfo } from './formats.js';
import {
  contentBytes,
  findBindProblem,
  findCopyProblem,
  findDedicationProblem,
  type ResourceInfo,
  SimulatedMemory,
  type SimulatedResource,
} from './simulated-objects.js';
import { type SimulatedCommand, SimulatedQueue } from './simulated-queue.js';
import { checkEnds, packedLayoutOf, runBufferTransfer, runImageTransfer } from './simulated-transfers.js';
import type { SparseBytes } from './sparse-bytes.js';
import { findCopyLayoutProblem, findImageProblem } from './valid-image.js';
import * as usage from './valid-usage.js';

const firstExtensionValue = 1_000_000_000;

/** The `Device` calls of a simulated GPU. Each checks its valid usage, then consults the faults, then acts. */
export abstract class SimulatedDriver implements Device {
  // Keyed by the handle as a number, which a Map finds several times faster than a bigint.
  protected readonly memories = new Map<number, SimulatedMemory>();
  protected readonly resources = new Map<number, SimulatedResource>();
  protected readonly usedBytes: number[];
  protected readonly faults = new Faults();
  protected readonly queue = new SimulatedQueue();
  readonly #views = new WeakMap<Uint8Array, { readonly bytes: SparseBytes; readonly offset: number }>();
  readonly #protectedMemory: boolean;
  #lastHandle = 0;

  abstract readonly features: DeviceFeatures;
  abstract getBudgets(): readonly DriverBudget[] | undefined;
  protected abstract requirementsOf(resource: ResourceInfo): ResourceRequirements;

  constructor(
    readonly profile: DeviceProfile,
    protectedMemory = true,
  ) {
    this.#protectedMemory = protectedMemory;
    this.usedBytes = profile.heaps.map(() => 0);
  }

  allocateMemory(info: MemoryAllocateInfo): bigint | DriverFailure {
    const problem = usage.findAllocateProblem(info, this.profile, this.features) ?? this.#findOwnerProblem(info);
    if (problem !== undefined) usage.reject('allocateMemory', problem);
    const failure = this.faults.next('allocateMemory');
    if (failure) return failure;
    const { heapIndex, propertyFlags } = this.profile.types[info.memoryTypeIndex];
    if (propertyFlags & MemoryProperty.Protected && !this.#protectedMemory) return 'FEATURE_NOT_PRESENT';
    const freeBytes = this.profile.heaps[heapIndex].size - this.usedBytes[heapIndex];
    if (this.memories.size >= this.profile.limits.maxMemoryAllocationCount) return 'TOO_MANY_OBJECTS';
    if (info.size > freeBytes || usage.exceedsLimits(info, this.profile)) return 'OUT_OF_DEVICE_MEMORY';
    const memory = new SimulatedMemory(BigInt(++this.#lastHandle), { ...info }, propertyFlags);
    this.memories.set(this.#lastHandle, memory);
    this.usedBytes[heapIndex] += info.size;
    return memory.handle;
  }

  freeMemory(handle: bigint): void {
    const memory = this.#memory('freeMemory', handle);
    memory.hostBytes.closeViews(false);
    memory.freed = true;
    this.memories.delete(Number(handle));
    this.usedBytes[this.profile.types[memory.info.memoryTypeIndex].heapIndex] -= memory.info.size;
  }

  /** Gives a negative number, so that closing it cannot close one of the program's files. */
  exportMemory(handle: bigint, handleType: number): number | DriverFailure {
    const { exportHandleTypes = 0 } = this.#memory('exportMemory', handle).info;
    if (!this.features.externalMemory) return 'EXTENSION_NOT_PRESENT';
    usage.checkExportable(handleType, exportHandleTypes);
    return this.faults.next('exportMemory') ?? -++this.#lastHandle;
  }

  mapMemory(handle: bigint): DriverFailure | undefined {
    const memory = this.#memory('mapMemory', handle);
    usage.checkMappable(memory.propertyFlags, memory.mapped);
    const failure = this.faults.next('mapMemory');
    memory.mapped = failure === undefined;
    return failure;
  }

  unmapMemory(handle: bigint): void {
    const memory = this.#mapped('unmapMemory', handle);
    memory.hostBytes.closeViews(true);
    memory.mapped = false;
  }

  createView(handle: bigint, offset: number, size: number): Uint8Array {
    const { hostBytes: bytes, info } = this.#mapped('createView', handle);
    usage.checkViewRange(offset, size, info.size);
    if (size === 0) return new Uint8Array(0);
    if (bytes.hasView(offset, size)) usage.reject('createView', `${size} bytes at ${offset} overlap another view`);
    const view = bytes.openView(offset, size);
    this.#views.set(view, { bytes, offset });
    return view;
  }

  revokeView(_memory: bigint, view: Uint8Array): void {
    const place = this.#views.get(view);
    place?.bytes.closeView(place.offset, view);
    this.#views.delete(view);
  }

  readMapped(handle: bigint, offset: number, target: Uint8Array): void {
    const memory = this.#mapped('readMapped', handle);
    usage.checkRange('readMapped', offset, target.length, memory.info.size);
    memory.hostBytes.read(offset, target);
  }

  writeMapped(handle: bigint, offset: number, source: Uint8Array): void {
    const memory = this.#mapped('writeMapped', handle);
    usage.checkRange('writeMapped', offset, source.length, memory.info.size);
    memory.hostBytes.write(offset, source);
  }

  flushMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.#synchronize('flushMemory', ranges);
  }

  invalidateMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.#synchronize('invalidateMemory', ranges);
  }

  createBuffer(info: BufferCreateInfo): bigint | DriverFailure {
    const requirements = this.#describeBuffer('createBuffer', info);
    return typeof requirements === 'string' ? requirements : this.#add('buffer', info, requirements);
  }

  destroyBuffer(buffer: bigint): void {
    this.resources.delete(Number(this.#resource('destroyBuffer', 'buffer', buffer).handle));
  }

  getBufferMemoryRequirements(buffer: bigint): ResourceRequirements {
    return this.#resource('getBufferMemoryRequirements', 'buffer', buffer).requirements;
  }

  getDeviceBufferMemoryRequirements(info: BufferCreateInfo): ResourceRequirements | DriverFailure {
    return this.#describeBuffer('getDeviceBufferMemoryRequirements', info);
  }

  bindBufferMemory(buffer: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.#bind('bindBufferMemory', this.#resource('bindBufferMemory', 'buffer', buffer), memory, offset, pNext);
  }

  createImage(info: ImageCreateInfo): bigint | DriverFailure {
    const requirements = this.#describeImage('createImage', info);
    return typeof requirements === 'string' ? requirements : this.#add('image', info, requirements);
  }

  destroyImage(image: bigint): void {
    this.resources.delete(Number(this.#resource('destroyImage', 'image', image).handle));
  }

  getImageMemoryRequirements(image: bigint): ResourceRequirements {
    return this.#resource('getImageMemoryRequirements', 'image', image).requirements;
  }

  getDeviceImageMemoryRequirements(info: ImageCreateInfo): ResourceRequirements | DriverFailure {
    return this.#describeImage('getDeviceImageMemoryRequirements', info);
  }

  bindImageMemory(image: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.#bind('bindImageMemory', this.#resource('bindImageMemory', 'image', image), memory, offset, pNext);
  }

  /** Any bigint but 0 serves as a command buffer. The copies happen at `executeCommands`. */
  recordCopies(commandBuffer: bigint, copies: readonly ResourceCopy[]): void {
    if (!usage.isHandle(commandBuffer)) usage.reject('recordCopies', `${show(commandBuffer)} is no command buffer`);
    for (const copy of copies) this.#endsOf('recordCopies', copy);
    for (const copy of copies) this.queue.record(commandBuffer, () => this.#runCopy(copy));
  }

  /** @internal */
  recordTransfer(commandBuffer: bigint, transfer: BufferTransfer | ImageTransfer): void {
    if (!usage.isHandle(commandBuffer)) usage.reject('recordTransfer', `${show(commandBuffer)} is no command buffer`);
    this.#prepareTransfer('recordTransfer', transfer);
    this.queue.record(commandBuffer, () => this.#prepareTransfer('executeCommands', transfer)?.());
  }

  /** @internal */
  getImageSubresourceLayout(image: bigint, aspect: number, mipLevel: number): SubresourceLayout {
    const { info } = this.#resource('getImageSubresourceLayout', 'image', image);
    return packedLayoutOf(info as ImageCreateInfo, aspect, mipLevel);
  }

  /** Runs and forgets what was recorded into a command buffer, as a queue submission and its fence would. */
  executeCommands(commandBuffer: bigint): void {
    this.queue.run(this.queue.take(commandBuffer));
  }

  submit(record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    const commands = this.#recordSubmission(record);
    if (typeof commands === 'string') return commands;
    this.queue.run(commands);
    return undefined;
  }

  /** @internal It runs when its fence is first asked, and never before. */
  startSubmission(record: (commandBuffer: bigint) => void): Fence | DriverFailure {
    const commands = this.#recordSubmission(record);
    return typeof commands === 'string' ? commands : this.queue.start(commands);
  }

  #recordSubmission(record: (commandBuffer: bigint) => void): SimulatedCommand[] | DriverFailure {
    // Far from the small numbers that a program picks for its own command buffers.
    const commandBuffer = 2n ** 63n + BigInt(++this.#lastHandle);
    try {
      record(commandBuffer);
      return this.faults.next('submit') ?? this.queue.take(commandBuffer);
    } finally {
      this.queue.take(commandBuffer);
    }
  }

  #runCopy(copy: ResourceCopy): void {
    const [source, target] = this.#endsOf('executeCommands', copy);
    if (!source.memory || ('image' in copy && copy.layout === ImageLayout.Undefined)) return;
    target.memory?.bytes.copyFrom(source.memory.bytes, source.offset, target.offset, contentBytes(source));
  }

  /** Checks a transfer, and gives what runs it if it copies anything. */
  #prepareTransfer(call: string, transfer: BufferTransfer | ImageTransfer): SimulatedCommand | undefined {
    if ('image' in transfer) {
      const image = this.#resource(call, 'image', transfer.image);
      if (transfer.boxes.length === 0) return undefined;
      const buffer = this.#resource(call, 'buffer', transfer.buffer);
      if (transfer.direction === 'to') checkEnds(call, buffer, image);
      else checkEnds(call, image, buffer);
      return () => runImageTransfer(transfer, buffer, image);
    }
    if (transfer.size === 0) return undefined;
    const source = this.#resource(call, 'buffer', transfer.source);
    const target = this.#resource(call, 'buffer', transfer.target);
    checkEnds(call, source, target);
    return () => runBufferTransfer(transfer, source, target);
  }

  #memory(call: string, handle: bigint): SimulatedMemory {
    const memory = typeof handle === 'bigint' && this.memories.get(Number(handle));
    return memory || usage.reject(call, `${show(handle)} is no live memory of this device`);
  }

  #mapped(call: string, handle: bigint): SimulatedMemory {
    const memory = this.#memory(call, handle);
    return memory.mapped ? memory : usage.reject(call, 'the memory is not mapped');
  }

  #resource(call: string, kind: SimulatedResource['kind'], handle: bigint): SimulatedResource {
    const resource = typeof handle === 'bigint' ? this.resources.get(Number(handle)) : undefined;
    return resource?.kind === kind ? resource : usage.reject(call, `${show(handle)} is no live ${kind} of this device`);
  }

  #findOwnerProblem({ dedicatedBuffer, dedicatedImage, size }: MemoryAllocateInfo): string | undefined {
    const owner = dedicatedBuffer || dedicatedImage;
    if (!owner || !this.features.dedicatedAllocation) return undefined;
    return findDedicationProblem(this.#resource('allocateMemory', dedicatedBuffer ? 'buffer' : 'image', owner), size);
  }

  #synchronize(call: 'flushMemory' | 'invalidateMemory', ranges: readonly MappedRange[]): DriverFailure | undefined {
    if (ranges.length === 0) usage.reject(call, 'there must be at least one range');
    const memories = ranges.map((range) => {
      const memory = this.#mapped(call, range.memory);
      usage.checkMappedRange(call, range, memory.info.size, this.profile.limits.nonCoherentAtomSize);
      return memory;
    });
    const failure = this.faults.next(call);
    if (failure) return failure;
    memories.forEach(({ bytes, hostBytes }, index) => {
      const { offset, size } = ranges[index];
      const [from, to] = call === 'flushMemory' ? [hostBytes, bytes] : [bytes, hostBytes];
      if (from !== to) to.copyFrom(from, offset, offset, size);
    });
    return undefined;
  }

  #describeBuffer(call: 'createBuffer' | 'getDeviceBufferMemoryRequirements', buffer: BufferCreateInfo) {
    const problem = usage.findBufferProblem(buffer, this.features);
    if (problem !== undefined) usage.reject(call, problem);
    if (!this.#protectedMemory && isProtected(buffer)) return 'FEATURE_NOT_PRESENT';
    return this.faults.next(call) ?? this.requirementsOf({ buffer });
  }

  #describeImage(call: 'createImage' | 'getDeviceImageMemoryRequirements', image: ImageCreateInfo) {
    const problem = findImageProblem(image, this.features);
    if (problem !== undefined) usage.reject(call, problem);
    // An unknown format in the extensions' range may just be newer than the table.
    if (image.format < firstExtensionValue && !formatInfo(image.format)) return 'FORMAT_NOT_SUPPORTED';
    if (!this.#protectedMemory && isProtected(image)) return 'FEATURE_NOT_PRESENT';
    return this.faults.next(call) ?? this.requirementsOf({ image });
  }

  #add(kind: SimulatedResource['kind'], info: SimulatedResource['info'], requirements: ResourceRequirements): bigint {
    const handle = BigInt(++this.#lastHandle);
    this.resources.set(this.#lastHandle, {
      handle,
      kind,
      info: { ...info },
      requirements,
      memory: undefined,
      offset: 0,
    });
    return handle;
  }

  #bind(
    call: 'bindBufferMemory' | 'bindImageMemory',
    resource: SimulatedResource,
    handle: bigint,
    offset: number,
    pNext?: bigint | null,
  ): DriverFailure | undefined {
    const memory = this.#memory(call, handle);
    const problem = usage.findChainProblem(pNext) ?? findBindProblem(resource, memory, offset, this.features);
    if (problem !== undefined) usage.reject(call, problem);
    if (pNext && !this.features.bindMemory2) return 'EXTENSION_NOT_PRESENT';
    const failure = this.faults.next(call);
    if (failure) return failure;
    resource.memory = memory;
    resource.offset = offset;
    return undefined;
  }

  #endsOf(call: string, copy: ResourceCopy): [SimulatedResource, SimulatedResource] {
    const kind = 'image' in copy ? 'image' : 'buffer';
    const source = this.#resource(call, kind, copy.source);
    const target = this.#resource(call, kind, copy.target);
    const problem =
      findCopyProblem(source, target) ?? ('image' in copy ? findCopyLayoutProblem(copy.layout) : undefined);
    return problem === undefined ? [source, target] : usage.reject(call, problem);
  }
}
