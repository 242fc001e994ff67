import type { Observable } from 'rxjs';
import type { BufferCreateInfo, Device, ImageCreateInfo } from '../device/device.js';
import type { AllocatorEvent, DefragmentationStatistics } from '../events/events.js';
import { whole } from '../events/fields.js';
import type { Allocation, DefragmentationContext, Pool } from '../events/requests.js';
import type { DeviceProfile, Setup } from '../events/setup.js';
import { isUsedByDevice } from '../policy/memory-type.js';
import { Ledger } from '../reducers/ledger.js';
import { poolsOf } from '../reducers/model/blocks.js';
import { blockOf, blockTypeOf, keyOf, memoryTypeOf } from '../reducers/model/layout.js';
import { detailedStatisticsOf, heapSizeOf, statisticsOf, totalStatisticsOf } from '../reducers/queries/statistics.js';
import type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from '../reducers/queries/views.js';
import type { State } from '../reducers/state.js';
import { check, checkBits, checkName, invalid, liveRange } from './arguments/checks.js';
import type { MemoryRequirements } from './arguments/descriptions.js';
import type { AllocationOptions } from './arguments/options.js';
import { type AllocatorOptions, readSetup, warnOfLeaks } from './arguments/settings.js';
import { mark, setAllocationName, wantsDetailedMap } from './common-calls.js';
import { type AllocationInfo, Core, type Leak } from './core.js';
import type { DefragmentationMove, DefragmentationOptions, Defragmenter } from './defragmentation/defragmenter.js';
import type { CreateInfo, ResourceType } from './defragmentation/movables.js';
import {
  type CopyOptions,
  type CopyPass,
  type DefragmentResult,
  ResourceMover,
} from './defragmentation/resource-mover.js';
import type { EventDispatcher } from './event-dispatcher.js';
import { type EventPort, eventPort } from './event-sink.js';
import { customPool } from './memory/allocating.js';
import { propertiesOf } from './memory/debugging.js';
import type { CreatedBuffer, CreatedImage } from './memory/resources.js';
import { createPool, destroyPool, type PoolOptions } from './pools.js';
import { buildStatsJson } from './stats-json.js';

type Maybe<T> = T | null | undefined;
type HostMemory = ArrayBufferView | ArrayBufferLike;
type Numbers = readonly (number | undefined)[];

/** Makes an allocator. It holds no global state: a program may have several, and each worker its own. */
export function createAllocator(options: AllocatorOptions): Allocator {
  const ledger = Ledger.create(readSetup(options));
  return new Allocator(new Core(ledger, options.device, options.deviceMemoryCallbacks), options.onLeaks);
}

/** An allocator that carries on from a ledger, which becomes its own. It reports no leaks. */
export function resumeAllocator(ledger: Ledger, device: Device): Allocator {
  return new Allocator(new Core(ledger, device), () => undefined);
}

/**
 * A method is VMA's function of that name. A failure throws `AllocatorError` and changes no allocation. Where memory
 * can run out there is also a `try…` method, which then gives undefined.
 */
export class Allocator {
  /** @internal */
  readonly core: Core;
  /** @internal */
  readonly [eventPort]: EventPort;
  /** Every event, in order, once its call has finished. It completes at `destroy`. */
  readonly events$: Observable<AllocatorEvent>;
  readonly #dispatcher: EventDispatcher;
  readonly #mover: ResourceMover;
  readonly #onLeaks: (leaks: readonly Leak[]) => void;

  /** @internal */
  constructor(core: Core, onLeaks: (leaks: readonly Leak[]) => void = warnOfLeaks) {
    this.core = core;
    this[eventPort] = this.#dispatcher = core.dispatcher;
    this.events$ = core.dispatcher.events$;
    this.#mover = new ResourceMover(core);
    this.#onLeaks = onLeaks;
  }

  /** @internal */
  get defragmenter(): Defragmenter {
    return this.core.defragmenter;
  }

  /** The state now, in O(1). It stays valid whatever happens later. */
  get state(): State {
    return this.#dispatcher.ledger.state;
  }

  /** The device and the settings, as `initialState` takes them. */
  get setup(): Setup {
    return this.#dispatcher.ledger.setup;
  }

  get device(): Device {
    return this.core.memory.device;
  }

  // Allocating and freeing

  allocateMemory(requirements: MemoryRequirements, options?: AllocationOptions): Allocation {
    return this.#allocate(requirements, options, false) as Allocation;
  }

  tryAllocateMemory(requirements: MemoryRequirements, options?: AllocationOptions): Allocation | undefined {
    return this.#allocate(requirements, options, true);
  }

  /** `count` allocations alike and in one memory type, or none. Sparse binding takes them as pages. */
  allocateMemoryPages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
  ): Allocation[] {
    return this.#dispatcher.call('allocateMemoryPages', () =>
      this.core.allocatePages(requirements, options, count, false),
    ) as Allocation[];
  }

  tryAllocateMemoryPages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
  ): Allocation[] | undefined {
    return this.#dispatcher.call('allocateMemoryPages', () =>
      this.core.allocatePages(requirements, options, count, true),
    ) as Allocation[] | undefined;
  }

  /** Memory for a buffer that the program made. It is not bound yet. */
  allocateMemoryForBuffer(buffer: bigint, options?: AllocationOptions): Allocation {
    return this.#allocateFor('buffer', buffer, options, false) as Allocation;
  }

  tryAllocateMemoryForBuffer(buffer: bigint, options?: AllocationOptions): Allocation | undefined {
    return this.#allocateFor('buffer', buffer, options, true);
  }

  /** Memory for an image that the program made. It is not bound yet. */
  allocateMemoryForImage(image: bigint, options?: AllocationOptions): Allocation {
    return this.#allocateFor('image', image, options, false) as Allocation;
  }

  tryAllocateMemoryForImage(image: bigint, options?: AllocationOptions): Allocation | undefined {
    return this.#allocateFor('image', image, options, true);
  }

  /** Null and undefined do nothing. */
  freeMemory(allocation: Maybe<Allocation>): void {
    if (allocation === null || allocation === undefined) return;
    const dispatcher = this.#dispatcher;
    dispatcher.enter('freeMemory');
    try {
      this.core.free(allocation);
    } catch (error) {
      throw dispatcher.failed('freeMemory', error, allocation);
    } finally {
      dispatcher.leave();
    }
  }

  /** Frees them all, or, if one is not live, none. */
  freeMemoryPages(allocations: readonly Maybe<Allocation>[]): void {
    this.#dispatcher.call('freeMemoryPages', () => this.core.freePages(allocations));
  }

  // Buffers and images

  /** Makes a buffer, allocates its memory and binds the two. */
  createBuffer(info: BufferCreateInfo, options?: AllocationOptions): CreatedBuffer {
    return this.#create('buffer', info, options, false) as CreatedBuffer;
  }

  tryCreateBuffer(info: BufferCreateInfo, options?: AllocationOptions): CreatedBuffer | undefined {
    return this.#create('buffer', info, options, true) as CreatedBuffer | undefined;
  }

  /** The same as the option `minAlignment`. */
  createBufferWithAlignment(
    info: BufferCreateInfo,
    options: AllocationOptions | undefined,
    minAlignment: number,
  ): CreatedBuffer {
    return this.createBuffer(info, { ...options, minAlignment });
  }

  tryCreateBufferWithAlignment(
    info: BufferCreateInfo,
    options: AllocationOptions | undefined,
    minAlignment: number,
  ): CreatedBuffer | undefined {
    return this.tryCreateBuffer(info, { ...options, minAlignment });
  }

  /** Makes an image, allocates its memory and binds the two. */
  createImage(info: ImageCreateInfo, options?: AllocationOptions): CreatedImage {
    return this.#create('image', info, options, false) as CreatedImage;
  }

  tryCreateImage(info: ImageCreateInfo, options?: AllocationOptions): CreatedImage | undefined {
    return this.#create('image', info, options, true) as CreatedImage | undefined;
  }

  /** Either may be null. */
  destroyBuffer(buffer: Maybe<bigint>, allocation?: Maybe<Allocation>): void {
    this.#destroy('buffer', buffer, allocation);
  }

  /** Either may be null. */
  destroyImage(image: Maybe<bigint>, allocation?: Maybe<Allocation>): void {
    this.#destroy('image', image, allocation);
  }

  /** Makes a buffer in an existing allocation. Destroy it with `destroyBuffer(buffer, null)`. */
  createAliasingBuffer(allocation: Allocation, info: BufferCreateInfo): bigint {
    return this.createAliasingBuffer2(allocation, 0, info);
  }

  /** `offset` counts from the start of the allocation. */
  createAliasingBuffer2(allocation: Allocation, offset: number, info: BufferCreateInfo): bigint {
    return this.#dispatcher.call(
      'createAliasingBuffer',
      () => this.core.resources.createAlias('buffer', allocation, offset, info),
      allocation,
    );
  }

  /** Makes an image in an existing allocation. Destroy it with `destroyImage(image, null)`. */
  createAliasingImage(allocation: Allocation, info: ImageCreateInfo): bigint {
    return this.createAliasingImage2(allocation, 0, info);
  }

  /** `offset` counts from the start of the allocation. */
  createAliasingImage2(allocation: Allocation, offset: number, info: ImageCreateInfo): bigint {
    return this.#dispatcher.call(
      'createAliasingImage',
      () => this.core.resources.createAlias('image', allocation, offset, info),
      allocation,
    );
  }

  bindBufferMemory(allocation: Allocation, buffer: bigint): void {
    this.bindBufferMemory2(allocation, 0, buffer);
  }

  /** `offset` counts from the start of the allocation. `pNext` is a native chain for `VkBindBufferMemoryInfo`. */
  bindBufferMemory2(allocation: Allocation, offset: number, buffer: bigint, pNext?: bigint | null): void {
    this.#dispatcher.call(
      'bindBufferMemory',
      () => this.core.resources.bind('buffer', allocation, offset, buffer, pNext),
      allocation,
    );
  }

  bindImageMemory(allocation: Allocation, image: bigint): void {
    this.bindImageMemory2(allocation, 0, image);
  }

  /** `offset` counts from the start of the allocation. `pNext` is a native chain for `VkBindImageMemoryInfo`. */
  bindImageMemory2(allocation: Allocation, offset: number, image: bigint, pNext?: bigint | null): void {
    this.#dispatcher.call(
      'bindImageMemory',
      () => this.core.resources.bind('image', allocation, offset, image, pNext),
      allocation,
    );
  }

  // About an allocation

  getAllocationInfo(allocation: Allocation): AllocationInfo {
    return this.#dispatcher.query('getAllocationInfo', () => this.core.info(allocation), allocation);
  }

  /** The `MemoryProperty` flags of its memory type. */
  getAllocationMemoryProperties(allocation: Allocation): number {
    const { metadata } = this.core;
    const type = (): number => blockTypeOf(metadata, blockOf(metadata, liveRange(metadata, allocation)));
    return propertiesOf(metadata, this.#dispatcher.query('getAllocationMemoryProperties', type, allocation));
  }

  setAllocationName(allocation: Allocation, name: Maybe<string>): void {
    setAllocationName(this.#dispatcher, allocation, name);
  }

  setAllocationUserData(allocation: Allocation, userData: unknown): void {
    const range = this.#dispatcher.query(
      'setAllocationUserData',
      () => liveRange(this.core.metadata, allocation),
      allocation,
    );
    this.core.allocating.userData.set(keyOf(range), userData);
  }

  /** A file descriptor, or a Windows handle, for the allocation's whole `deviceMemory`. The caller owns it. */
  exportMemory(allocation: Allocation, handleType: number): number | bigint {
    return this.#dispatcher.call('exportMemory', () => this.core.exportMemory(allocation, handleType), allocation);
  }

  // Host access

  /** An array over the allocation, or over a part. Maps are counted; the last unmap, a free or a move revokes it. */
  mapMemory(allocation: Allocation, offset?: number, size?: number): Uint8Array {
    return this.#dispatcher.call('mapMemory', () => this.core.mapping.map(allocation, offset, size), allocation);
  }

  unmapMemory(allocation: Allocation): void {
    this.#dispatcher.call('unmapMemory', () => this.core.mapping.unmap(allocation), allocation);
  }

  /** Makes host writes visible to the GPU. Coherent memory needs no driver call. By default, all from `offset` on. */
  flushAllocation(allocation: Allocation, offset?: number, size?: number): void {
    this.flushAllocations([allocation], [offset], [size]);
  }

  flushAllocations(allocations: readonly Allocation[], offsets?: Numbers, sizes?: Numbers): void {
    this.#dispatcher.call('flushAllocations', () =>
      this.core.mapping.synchronize('flushed', allocations, offsets, sizes),
    );
  }

  /** Makes GPU writes visible to the host. Coherent memory needs no driver call. By default, all from `offset` on. */
  invalidateAllocation(allocation: Allocation, offset?: number, size?: number): void {
    this.invalidateAllocations([allocation], [offset], [size]);
  }

  invalidateAllocations(allocations: readonly Allocation[], offsets?: Numbers, sizes?: Numbers): void {
    this.#dispatcher.call('invalidateAllocations', () =>
      this.core.mapping.synchronize('invalidated', allocations, offsets, sizes),
    );
  }

  /** Maps, writes, flushes and unmaps. By default it writes all of `source`. */
  copyMemoryToAllocation(source: HostMemory, allocation: Allocation, offset?: number, size?: number): void {
    this.#dispatcher.call(
      'copyMemoryToAllocation',
      () => this.core.mapping.copy('to', allocation, offset, source, size),
      allocation,
    );
  }

  /** Maps, invalidates, reads and unmaps. By default it fills all of `target`. */
  copyAllocationToMemory(allocation: Allocation, offset: number, target: HostMemory, size?: number): void {
    this.#dispatcher.call(
      'copyAllocationToMemory',
      () => this.core.mapping.copy('from', allocation, offset, target, size),
      allocation,
    );
  }

  // Memory types

  findMemoryTypeIndex(memoryTypeBits: number, options?: AllocationOptions): number {
    return this.#dispatcher.query('findMemoryTypeIndex', () => this.core.findMemoryType(memoryTypeBits, options));
  }

  findMemoryTypeIndexForBufferInfo(info: BufferCreateInfo, options?: AllocationOptions): number {
    return this.#dispatcher.query('findMemoryTypeIndexForBufferInfo', () => this.#findTypeFor('buffer', info, options));
  }

  findMemoryTypeIndexForImageInfo(info: ImageCreateInfo, options?: AllocationOptions): number {
    return this.#dispatcher.query('findMemoryTypeIndexForImageInfo', () => this.#findTypeFor('image', info, options));
  }

  /** The heaps, with their sizes cut to `heapSizeLimits`, and the memory types. */
  getMemoryProperties(): Pick<DeviceProfile, 'heaps' | 'types'> {
    const { heaps, types } = this.setup.device;
    return { heaps: heaps.map(({ flags }, heap) => ({ size: heapSizeOf(this.core.metadata, heap), flags })), types };
  }

  /** A memory type's `MemoryProperty` flags. */
  getMemoryTypeProperties(memoryTypeIndex: number): number {
    return this.#dispatcher.query('getMemoryTypeProperties', () => {
      check(whole, memoryTypeIndex, 'memoryTypeIndex');
      const { types } = this.setup.device;
      return types[memoryTypeIndex]?.propertyFlags ?? invalid(`the device has memory types 0 to ${types.length - 1}`);
    });
  }

  // Custom pools

  createPool(options: PoolOptions): Pool {
    return this.#dispatcher.call('createPool', () =>
      createPool(this.#dispatcher, this.core.memory, options, false),
    ) as Pool;
  }

  tryCreatePool(options: PoolOptions): Pool | undefined {
    return this.#dispatcher.call('createPool', () => createPool(this.#dispatcher, this.core.memory, options, true)) as
      | Pool
      | undefined;
  }

  /** The pool must be empty. Null and undefined do nothing. */
  destroyPool(pool: Maybe<Pool>): void {
    if (pool === null || pool === undefined) return;
    this.#dispatcher.call('destroyPool', () => destroyPool(this.#dispatcher, this.core.memory, pool));
  }

  getPoolName(pool: Pool): string | undefined {
    return this.#dispatcher.query('getPoolName', () => customPool(this.core.metadata, pool).description.name);
  }

  setPoolName(pool: Pool, name: Maybe<string>): void {
    this.#dispatcher.call('setPoolName', () => {
      customPool(this.core.metadata, pool);
      this.#dispatcher.emit({ type: 'pool-named', pool, name: checkName(name) });
    });
  }

  getPoolStatistics(pool: Pool): Statistics {
    const { metadata } = this.core;
    return this.#dispatcher.query('getPoolStatistics', () => statisticsOf(metadata, customPool(metadata, pool).record));
  }

  /** Walks every allocation of the pool. */
  calculatePoolStatistics(pool: Pool): DetailedStatistics {
    const { metadata } = this.core;
    return this.#dispatcher.query('calculatePoolStatistics', () =>
      detailedStatisticsOf(metadata, customPool(metadata, pool).record),
    );
  }

  // Frames, budgets and statistics

  /** Call it once a frame. It reads the budgets again, and releases blocks that have been empty for eight frames. */
  setCurrentFrameIndex(frameIndex: number): void {
    this.#dispatcher.call('setCurrentFrameIndex', () => this.core.beginFrame(frameIndex));
  }

  /** Puts a label on the trace's timeline. */
  mark(label: string): void {
    mark(this.#dispatcher, label);
  }

  /** By heap. Cheap enough for every frame. */
  getHeapBudgets(): HeapBudget[] {
    return this.#dispatcher.ledger.heapBudgets();
  }

  /** Walks every allocation. */
  calculateStatistics(): TotalStatistics {
    return totalStatisticsOf(this.core.metadata);
  }

  /** The JSON dump that VMA's tools read. */
  buildStatsString(options: { readonly detailedMap?: boolean } = {}): string {
    return this.#dispatcher.query('buildStatsString', () => {
      const detailedMap = wantsDetailedMap(options);
      return buildStatsJson(this.core.metadata, detailedMap, (range) =>
        this.core.allocating.userData.get(keyOf(range)),
      );
    });
  }

  /** Throws `CORRUPTION_DETECTED`, naming the allocation, if a margin in these memory types was overwritten. */
  checkCorruption(memoryTypeBits = 0xffffffff): void {
    const { metadata, allocating } = this.core;
    this.#dispatcher.call('checkCorruption', () => {
      checkBits(memoryTypeBits, 'memoryTypeBits');
      allocating.debugging.checkPools(
        poolsOf(metadata).filter((pool) => (memoryTypeBits >>> memoryTypeOf(metadata, pool)) & 1),
      );
    });
  }

  checkPoolCorruption(pool: Pool): void {
    const { metadata, allocating } = this.core;
    this.#dispatcher.call('checkPoolCorruption', () =>
      allocating.debugging.checkPools([customPool(metadata, pool).record]),
    );
  }

  // Defragmentation, with the program moving its resources

  beginDefragmentation(options: DefragmentationOptions = {}): DefragmentationContext {
    return this.#dispatcher.call('beginDefragmentation', () =>
      this.core.defragmenter.begin(options),
    ) as DefragmentationContext;
  }

  /** The next moves, or none when it is done. Copy each to its target, or change its `operation`. */
  beginDefragmentationPass(context: DefragmentationContext): DefragmentationMove[] {
    return this.#dispatcher.call('beginDefragmentationPass', () => this.core.defragmenter.beginPass(context));
  }

  /** Call it once the copies have finished. A moved allocation keeps its id, name, user data and maps. */
  endDefragmentationPass(context: DefragmentationContext, moves: readonly DefragmentationMove[]): void {
    this.#dispatcher.call('endDefragmentationPass', () => {
      this.#mover.checkIsByHand(context);
      this.core.defragmenter.endPass(context, moves);
    });
  }

  endDefragmentation(context: DefragmentationContext): DefragmentationStatistics {
    return this.#dispatcher.call('endDefragmentation', () => this.core.defragmenter.end(context));
  }

  // Defragmentation, with the allocator moving `movable` resources

  /** Does it all, on the device's own queue, and waits. The GPU must not be using the resources meanwhile. */
  defragment(options: DefragmentationOptions & CopyOptions = {}): DefragmentResult {
    return this.#mover.run(options);
  }

  /** One pass of `defragment`, for a bounded step each frame. Undefined when it is done. */
  defragmentPass(context: DefragmentationContext, options: CopyOptions = {}): CopyPass | undefined {
    return this.#mover.step(context, options);
  }

  /** Begins a pass, makes the new resources, and records the copies. Undefined when it is done. */
  recordDefragmentationPass(
    context: DefragmentationContext,
    commandBuffer: bigint,
    options: CopyOptions = {},
  ): CopyPass | undefined {
    return this.#mover.record(context, commandBuffer, options);
  }

  /** Call it once the command buffer's fence has passed. It destroys the old resources and ends the pass. */
  commitDefragmentationPass(pass: CopyPass): void {
    this.#mover.finish(pass, true);
  }

  /** For a command buffer that will not be submitted. It destroys the new resources, and the old ones stay. */
  cancelDefragmentationPass(pass: CopyPass): void {
    this.#mover.finish(pass, false);
  }

  /** Frees all device memory, and reports and gives what was never freed. Calling it again does nothing. */
  destroy(): Leak[] {
    if (this.#dispatcher.ledger.destroyed) return [];
    const leaks = this.#dispatcher.call('destroy', () => this.core.destroy());
    if (leaks.length > 0) this.#onLeaks(leaks);
    return leaks;
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  #allocate(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
  ): Allocation | undefined {
    const dispatcher = this.#dispatcher;
    dispatcher.enter('allocateMemory');
    try {
      return this.core.allocate(requirements, options, onlyTrying) as Allocation | undefined;
    } catch (error) {
      throw dispatcher.failed('allocateMemory', error);
    } finally {
      dispatcher.leave();
    }
  }

  #create(
    type: ResourceType,
    info: CreateInfo,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
  ): CreatedBuffer | CreatedImage | undefined {
    const dispatcher = this.#dispatcher;
    const call = type === 'buffer' ? 'createBuffer' : 'createImage';
    dispatcher.enter(call);
    try {
      return this.core.resources.create(type, info, options, onlyTrying);
    } catch (error) {
      throw dispatcher.failed(call, error);
    } finally {
      dispatcher.leave();
    }
  }

  #destroy(type: ResourceType, handle: Maybe<bigint>, allocation: Maybe<Allocation>): void {
    const dispatcher = this.#dispatcher;
    const call = type === 'buffer' ? 'destroyBuffer' : 'destroyImage';
    dispatcher.enter(call);
    try {
      this.core.resources.destroy(type, handle, allocation);
    } catch (error) {
      throw dispatcher.failed(call, error, allocation);
    } finally {
      dispatcher.leave();
    }
  }

  #allocateFor(
    type: ResourceType,
    handle: bigint,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
  ): Allocation | undefined {
    const call = type === 'buffer' ? 'allocateMemoryForBuffer' : 'allocateMemoryForImage';
    return this.#dispatcher.call(call, () => this.core.resources.allocateFor(type, handle, options, onlyTrying)) as
      | Allocation
      | undefined;
  }

  #findTypeFor(type: ResourceType, info: CreateInfo, options: AllocationOptions | undefined): number {
    const { memoryTypeBits } = this.core.resources.probe(type, info, options?.movable);
    return this.core.findMemoryType(memoryTypeBits, options, isUsedByDevice(info.usage));
  }
}
