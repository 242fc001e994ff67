import type {
  BufferCreateInfo,
  BufferTransfer,
  Device,
  DeviceFeatures,
  ImageCreateInfo,
  ImageTransfer,
  MappedRange,
  MemoryAllocateInfo,
  ResourceCopy,
  ResourceRequirements,
  SubresourceLayout,
} from '../../device/device.js';
import { AllocatorError, type DriverFailure, invalidArgument } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { ExternalMemoryHandleType } from '../../events/flags.js';
import type { DeviceProfile, DriverBudget } from '../../events/setup.js';
import { extensionsOfCommands } from '../ffi/command-levels.js';
import { chain, struct } from '../ffi/native.js';
import * as vk from '../ffi/structs.js';
import { type ApiVersion, packVersion, rules } from '../options.js';
import type { ValidationLog } from '../validation-log.js';
import type { DeviceContext } from './context.js';
import { recordBufferTransfer, recordCopies, recordImageTransfer } from './copies.js';
import { BufferInfoWriter, chainedBufferUsage, ImageInfoWriter } from './create-infos.js';
import { VulkanMemories } from './memories.js';
import { VulkanResources } from './resources.js';

/** A program's Vulkan device. Vulkan cannot tell what a device enabled, so the program says it. */
export interface AdoptVulkanOptions {
  readonly instance: bigint;
  readonly physicalDevice: bigint;
  readonly device: bigint;
  /** As in the instance's `VkApplicationInfo`. The default is 1.0. */
  readonly apiVersion?: ApiVersion;
  /** The enabled extensions, of the instance and of the device. */
  readonly extensions?: readonly string[];
  /** The enabled features, by Vulkan's member names. Those that have no bearing on memory are ignored. */
  readonly features?: Readonly<Record<string, boolean | number | undefined>>;
  /** The address of `vkGetInstanceProcAddr`. With neither this nor `functions`, the system's loader is used. */
  readonly getInstanceProcAddr?: bigint;
  /** Function addresses by name, which come before any look-up. */
  readonly functions?: Readonly<Record<string, bigint | null | undefined>>;
  /** The address of a native `VkAllocationCallbacks`. Callbacks written in JavaScript deadlock driver threads. */
  readonly allocationCallbacks?: bigint;
  /** A queue for `submit`, and so for `defragment()`. No other thread may use it during those calls. */
  readonly queue?: bigint;
  readonly queueFamilyIndex?: number;
  /** Set by `share()`, so that a use after the owner's `destroy()` throws. */
  readonly destroyedFlag?: Int32Array;
}

/** What a device that this package opened has beyond an adopted one. */
export interface Ownership {
  readonly log: ValidationLog | undefined;
  destroy(): void;
}

/** A real Vulkan device, opened or adopted. */
export class VulkanDevice implements Device, Disposable {
  readonly profile: DeviceProfile;
  readonly features: DeviceFeatures;
  /** The `VkInstance`. */
  readonly instance: bigint;
  /** The `VkPhysicalDevice`. */
  readonly physicalDevice: bigint;
  /** The version in use, as `VK_MAKE_API_VERSION` packs it. */
  readonly apiVersion: number;
  /** The enabled extensions, of the instance and of the device. */
  readonly extensions: readonly string[];
  readonly #context: DeviceContext;
  readonly #ownership: Ownership | undefined;
  readonly #memories: VulkanMemories;
  readonly #buffers: VulkanResources<BufferCreateInfo>;
  readonly #images: VulkanResources<ImageCreateInfo>;
  #released = false;

  /** @internal */
  constructor(context: DeviceContext, ownership?: Ownership) {
    const { commands, physical } = context;
    this.profile = physical.profile;
    this.features = Object.freeze(context.features);
    this.instance = commands.instance;
    this.physicalDevice = physical.handle;
    this.apiVersion = packVersion(physical.minor);
    this.extensions = Object.freeze([...context.extensions]);
    this.#context = context;
    this.#ownership = ownership;
    this.#memories = new VulkanMemories(context);
    this.#buffers = new VulkanResources(context, this.#memories, new BufferInfoWriter(context));
    this.#images = new VulkanResources(context, this.#memories, new ImageInfoWriter(context));
    if (context.isAdopted) this.#expectForeign();
  }

  /** The `VkDevice`. */
  get device(): bigint {
    this.#expectForeign();
    return this.#context.commands.device;
  }

  /** The validation layer's first 1000 warnings and errors. Reading this property is what fetches the latest. */
  get validationMessages(): string[] {
    return this.#ownership?.log?.read() ?? [];
  }

  /** The address of a Vulkan function of this device or its instance, for `koffi.decode`. Undefined if its extension is off. */
  getProcAddress(name: string): bigint | undefined {
    this.checkAlive();
    if (!rules.text.test(name)) throw invalidArgument('getProcAddress', `${show(name)} is no function name`);
    const { commands, extensions } = this.#context;
    const isOff = Object.hasOwn(extensionsOfCommands, name) && !extensions.has(extensionsOfCommands[name]);
    return isOff ? undefined : commands.address(name);
  }

  /** Options for `adoptVulkan` that can be posted to a worker. They leave out the queue, which is not thread-safe. */
  share(): AdoptVulkanOptions {
    this.checkAlive();
    const { instance, physicalDevice, device, apiVersion, extensions } = this;
    const { commands, protectedMemory, allocator, destroyedFlag } = this.#context;
    const features = { ...this.features, protectedMemory };
    const options = { instance, physicalDevice, device, apiVersion, extensions, features, destroyedFlag };
    return { ...options, functions: { ...commands.table }, allocationCallbacks: allocator || undefined };
  }

  /**
   * The address of a `VkImportMemoryFdInfoKHR`, for a pool's `memoryAllocateNext`. It serves one allocation, which
   * takes the descriptor over; a second fails with `INVALID_EXTERNAL_HANDLE`.
   */
  importFdInfo(fd: number, handleType: number = ExternalMemoryHandleType.OpaqueFd): bigint {
    this.checkAlive();
    return this.#memories.external.prepareImport(fd, handleType);
  }

  /** Revokes all mapped arrays and refuses further calls. An opened device is also waited for and destroyed. */
  destroy(): void {
    if (this.#released) return;
    this.#released = true;
    this.#memories.revokeAllViews();
    if (!this.#ownership) return;
    Atomics.store(this.#context.destroyedFlag, 0, 1);
    this.#ownership.destroy();
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  getBudgets(): readonly DriverBudget[] | undefined {
    this.checkAlive();
    if (!this.features.memoryBudget) return undefined;
    const { commands, physical } = this.#context;
    const budgets = struct(vk.VkPhysicalDeviceMemoryBudgetPropertiesEXT);
    const head = chain(struct(vk.VkPhysicalDeviceMemoryProperties2), [budgets]);
    commands.get('vkGetPhysicalDeviceMemoryProperties2', physical.minor >= 1)(physical.handle, head.bytes);
    const { heapBudget, heapUsage } = budgets.layout.at;
    return this.profile.heaps.map((_, heap) => ({
      budget: budgets.readSize(heapBudget + 8 * heap),
      usage: budgets.readSize(heapUsage + 8 * heap),
    }));
  }

  allocateMemory(info: MemoryAllocateInfo): bigint | DriverFailure {
    this.checkAlive();
    if (this.features.dedicatedAllocation) {
      if (info.dedicatedBuffer) this.#buffers.checkDedication(info.dedicatedBuffer, info.size);
      if (info.dedicatedImage) this.#images.checkDedication(info.dedicatedImage, info.size);
    }
    return this.#memories.allocate(info);
  }

  freeMemory(memory: bigint): void {
    this.checkAlive().#memories.free(memory);
  }

  exportMemory(memory: bigint, handleType: number): number | bigint | DriverFailure {
    return this.checkAlive().#memories.export(memory, handleType);
  }

  mapMemory(memory: bigint): DriverFailure | undefined {
    return this.checkAlive().#memories.map(memory);
  }

  unmapMemory(memory: bigint): void {
    this.checkAlive().#memories.unmap(memory);
  }

  createView(memory: bigint, offset: number, size: number): Uint8Array {
    return this.checkAlive().#memories.createView(memory, offset, size);
  }

  revokeView(memory: bigint, view: Uint8Array): void {
    this.#memories.revokeView(memory, view);
  }

  readMapped(memory: bigint, offset: number, target: Uint8Array): void {
    this.checkAlive().#memories.read(memory, offset, target);
  }

  writeMapped(memory: bigint, offset: number, source: Uint8Array): void {
    this.checkAlive().#memories.write(memory, offset, source);
  }

  flushMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.checkAlive().#memories.synchronize('flushMemory', ranges);
  }

  invalidateMemory(ranges: readonly MappedRange[]): DriverFailure | undefined {
    return this.checkAlive().#memories.synchronize('invalidateMemory', ranges);
  }

  createBuffer(info: BufferCreateInfo): bigint | DriverFailure {
    return this.checkAlive().#buffers.create(info);
  }

  destroyBuffer(buffer: bigint): void {
    this.checkAlive().#buffers.destroy(buffer);
  }

  /** @internal */
  readChainedBufferUsage(pNext: bigint): number | undefined {
    this.checkAlive();
    return chainedBufferUsage(pNext);
  }

  getBufferMemoryRequirements(buffer: bigint, madeFrom?: BufferCreateInfo): ResourceRequirements {
    return this.checkAlive().#buffers.requirementsOf(buffer, madeFrom);
  }

  getDeviceBufferMemoryRequirements(info: BufferCreateInfo): ResourceRequirements | DriverFailure {
    return this.checkAlive().#buffers.predict(info);
  }

  bindBufferMemory(buffer: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.checkAlive().#buffers.bind(buffer, memory, offset, pNext);
  }

  createImage(info: ImageCreateInfo): bigint | DriverFailure {
    return this.checkAlive().#images.create(info);
  }

  destroyImage(image: bigint): void {
    this.checkAlive().#images.destroy(image);
  }

  getImageMemoryRequirements(image: bigint): ResourceRequirements {
    return this.checkAlive().#images.requirementsOf(image);
  }

  getDeviceImageMemoryRequirements(info: ImageCreateInfo): ResourceRequirements | DriverFailure {
    return this.checkAlive().#images.predict(info);
  }

  bindImageMemory(image: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined {
    return this.checkAlive().#images.bind(image, memory, offset, pNext);
  }

  recordCopies(commandBuffer: bigint, copies: readonly ResourceCopy[]): void {
    recordCopies(this.checkAlive().#context, commandBuffer, copies);
  }

  /** @internal It trusts the allocator to have checked the offsets and boxes. */
  recordTransfer(commandBuffer: bigint, transfer: BufferTransfer | ImageTransfer): void {
    const context = this.checkAlive().#context;
    if ('image' in transfer) {
      this.#images.check('recordTransfer', transfer.image);
      recordImageTransfer(context, commandBuffer, transfer);
      return;
    }
    for (const buffer of [transfer.source, transfer.target]) this.#buffers.check('recordTransfer', buffer);
    recordBufferTransfer(context, commandBuffer, transfer);
  }

  /** @internal */
  getImageSubresourceLayout(image: bigint, aspectMask: number, mipLevel: number): SubresourceLayout {
    const { commands } = this.checkAlive().#context;
    this.#images.check('getImageSubresourceLayout', image);
    const subresource = struct(vk.VkImageSubresource, { aspectMask, mipLevel });
    const layout = struct(vk.VkSubresourceLayout);
    commands.get('vkGetImageSubresourceLayout')(commands.device, image, subresource.bytes, layout.bytes);
    const [offset, rowPitch] = [layout.get('offset'), layout.get('rowPitch')];
    return { offset, rowPitch, arrayPitch: layout.get('arrayPitch'), depthPitch: layout.get('depthPitch') };
  }

  #expectForeign(): void {
    this.#buffers.expectForeign();
    this.#images.expectForeign();
  }

  /** @internal */
  protected checkAlive(): this {
    return this.#released === false && this.#context.destroyedFlag[0] === 0 ? this : refuseDestroyed();
  }
}

function refuseDestroyed(): never {
  throw new AllocatorError('INVALID_STATE', 'The Vulkan device has been destroyed. Destroy its allocators before it.');
}
