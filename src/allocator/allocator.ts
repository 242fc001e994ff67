import type { Observable } from 'rxjs';
import type { BufferCreateInfo, Device, ImageCreateInfo } from '../device/device.js';
import type { AllocatorEvent, DefragmentationStatistics } from '../events/events.js';
import { whole } from '../events/fields.js';
import type { Allocation, DefragmentationContext, Pool } from '../events/requests.js';
import type { DeviceProfile, Setup } from '../events/setup.js';
import { MiB } from '../events/units.js';
import { typeBitsFor } from '../policy/memory-type.js';
import { Ledger } from '../reducers/ledger.js';
import { poolsOf } from '../reducers/model/blocks.js';
import { blockOf, blockTypeOf, isDestroyed, keyOf, type Metadata, memoryTypeOf } from '../reducers/model/layout.js';
import { detailedStatisticsOf, heapSizeOf, statisticsOf, totalStatisticsOf } from '../reducers/queries/statistics.js';
import type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from '../reducers/queries/views.js';
import type { State } from '../reducers/state.js';
import { SideTable } from '../reducers/store/side-table.js';
import { check, checkBits, checkName, customPool, invalid, liveRange, wrongMoment } from './arguments/checks.js';
import type { MemoryRequirements } from './arguments/descriptions.js';
import { type AllocationOptions, asDedicated, OptionsReader } from './arguments/options.js';
import { type AllocatorOptions, readSetup } from './arguments/settings.js';
import { mark, setAllocationName, wantsDetailedMap } from './common-calls.js';
import { type DefragmentationOptions, Defragmenter } from './defragmentation/defragmenter.js';
import { effectsOnMemory } from './defragmentation/move-effects.js';
import type { DefragmentationMove } from './defragmentation/pass.js';
import {
  type CopyOptions,
  type CopyPass,
  type DefragmentResult,
  ResourceMover,
} from './defragmentation/resource-mover.js';
import { checkMakeRoom, RoomMaker } from './defragmentation/room-maker.js';
import { readRoomRequest } from './defragmentation/room-request.js';
import { EventDispatcher } from './event-dispatcher.js';
import { type EventPort, eventPort } from './event-sink.js';
import { type Leak, warnOfLeaks } from './leaks.js';
import { Allocating } from './memory/allocating.js';
import { AllocationInfo } from './memory/allocation-info.js';
import { BareMemory } from './memory/bare-memory.js';
import { Debugging, propertiesOf } from './memory/debugging.js';
import { Mapping } from './memory/mapping.js';
import { DeviceMemory } from './memory/memory.js';
import { type CreateInfo, Movables, type ResourceType } from './memory/movables.js';
import { type CreatedBuffer, type CreatedImage, Resources } from './memory/resources.js';
import { shutDown } from './memory/shut-down.js';
import type { TypeQueries } from './memory/type-queries.js';
import { createPool, destroyPool, type PoolOptions } from './pools.js';
import { Retrier } from './retrier.js';
import { buildStatsJson } from './stats-json.js';
import { budgetsOf } from './streaming/budgets.js';
import { DeferredFrees } from './streaming/deferred-frees.js';
import { AllocatorQueue } from './streaming/queue.js';
import { Submissions } from './streaming/submissions.js';
import { TransferPlanner } from './streaming/transfer-planner.js';

type Maybe<T> = T | null | undefined;
type HostMemory = ArrayBufferView | ArrayBufferLike;
type Numbers = readonly (number | undefined)[];

/** Makes an allocator. It holds no global state: a program may have several, and each worker its own. */
export function createAllocator(options: AllocatorOptions): Allocator {
  const ledger = Ledger.create(readSetup(options));
  return new Allocator(ledger, options);
}

/** An allocator that carries on from a ledger, which becomes its own. It reports no leaks. */
export function resumeAllocator(ledger: Ledger, device: Device): Allocator {
  return new Allocator(ledger, { device, onLeaks: () => undefined });
}

/**
 * A method is VMA's function of that name. A failure throws `AllocatorError` and changes no allocation. Where memory
 * can run out there is also a `try…` method, which then gives undefined.
 */
export class Allocator {
  /** @internal */
  readonly defragmenter: Defragmenter;
  /** @internal */
  readonly [eventPort]: EventPort;
  /** Every event, in order, once its call has finished. It completes at `destroy`. */
  readonly events$: Observable<AllocatorEvent>;
  /** The budgets by heap: at subscription, at each frame, and whenever a heap's usage or budget changes. */
  readonly budgets$: Observable<HeapBudget[]>;
  /** Submissions, uploads and read-backs, as promises. */
  readonly queue: AllocatorQueue;
  /** Frees that wait until the GPU has finished. */
  readonly deferred: DeferredFrees;
  /** @internal */
  readonly retrier: Retrier;
  readonly #dispatcher: EventDispatcher;
  readonly #submissions: Submissions;
  readonly #metadata: Metadata;
  readonly #memory: DeviceMemory;
  readonly #mapping: Mapping;
  readonly #debugging: Debugging;
  readonly #bare: BareMemory;
  readonly #resources: Resources;
  readonly #mover: ResourceMover;
  /** By `keyOf` the allocation's range. */
  readonly #userData = new SideTable<unknown>();
  readonly #onLeaks: (leaks: readonly Leak[]) => void;

  /** @internal */
  constructor(ledger: Ledger, given: AllocatorOptions) {
    const { device, deviceMemoryCallbacks = {}, onLeaks = warnOfLeaks } = given;
    const { metadata } = ledger;
    const dispatcher = new EventDispatcher(ledger);
    const memory = new DeviceMemory(dispatcher, device, deviceMemoryCallbacks);
    const mapping = new Mapping(dispatcher, memory);
    const debugging = new Debugging(metadata, memory);
    const movables = new Movables(metadata);
    const options = new OptionsReader(ledger.setup);
    const allocating = new Allocating(dispatcher, memory, mapping, debugging, this.#userData, movables);
    const effects = effectsOnMemory(metadata, memory, mapping, debugging, this.#userData, movables);
    this[eventPort] = this.#dispatcher = dispatcher;
    this.events$ = dispatcher.events$;
    this.defragmenter = new Defragmenter(dispatcher, effects, (roomFor) =>
      readRoomRequest(metadata, options, (...resource) => this.#resources.probe(...resource), roomFor),
    );
    this.#metadata = metadata;
    this.#memory = memory;
    this.#mapping = mapping;
    this.#debugging = debugging;
    this.#bare = new BareMemory(metadata, allocating, options);
    this.#resources = new Resources(dispatcher, memory, allocating, options, mapping, movables);
    this.#mover = new ResourceMover(dispatcher, this.defragmenter, memory, mapping, this.#resources, movables);
    this.#onLeaks = onLeaks;
    this.budgets$ = budgetsOf(dispatcher);
    this.#submissions = new Submissions(dispatcher, device);
    this.deferred = new DeferredFrees(
      dispatcher,
      this.#submissions,
      this.#resources,
      movables,
      given.framesInFlight ?? 3,
    );
    const planner = new TransferPlanner(metadata, device, this.#resources, movables, this.deferred);
    this.queue = new AllocatorQueue(dispatcher, device, this, this.#submissions, planner, given.stagingSize ?? 8 * MiB);
    this.retrier = new Retrier(metadata, allocating, this.deferred, given.evict);
    if (given.makeRoom === undefined) return;
    checkMakeRoom(given.makeRoom, device);
    const roomMaker = new RoomMaker(ledger, this.#mover, given.makeRoom);
    this.retrier.remedies.push((refusal) => {
      if (!roomMaker.canHelp(refusal)) return false;
      this.#submissions.waitForAll();
      roomMaker.makeRoom(refusal);
      return true;
    });
  }

  /** @internal */
  get typeQueries(): TypeQueries {
    return this.#bare.typeQueries;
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
    return this.#memory.device;
  }

  // Allocating and freeing

  allocateMemory(requirements: MemoryRequirements, options?: AllocationOptions): Allocation {
    return this.#allocate(requirements, options, false) as Allocation;
  }

  tryAllocateMemory(requirements: MemoryRequirements, options?: AllocationOptions): Allocation | undefined {
    return this.#allocate(requirements, options, true);
  }

  /** Memory of its own. `memoryAllocateNext` is a native chain for that one `vkAllocateMemory`. */
  allocateDedicatedMemory(
    requirements: MemoryRequirements,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): Allocation {
    return this.#allocate(requirements, asDedicated(options), false, memoryAllocateNext) as Allocation;
  }

  tryAllocateDedicatedMemory(
    requirements: MemoryRequirements,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): Allocation | undefined {
    return this.#allocate(requirements, asDedicated(options), true, memoryAllocateNext);
  }

  /** `count` allocations alike and in one memory type, or none. Sparse binding takes them as pages. */
  allocateMemoryPages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
  ): Allocation[] {
    return this.#request('allocateMemoryPages', () =>
      this.#bare.allocatePages(requirements, options, count, false),
    ) as Allocation[];
  }

  tryAllocateMemoryPages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
  ): Allocation[] | undefined {
    return this.#request('allocateMemoryPages', () => this.#bare.allocatePages(requirements, options, count, true)) as
      | Allocation[]
      | undefined;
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
    if (this.#submissions.isCopying) this.#submissions.waitForUseOf(allocation);
    const dispatcher = this.#dispatcher;
    dispatcher.enter('freeMemory');
    try {
      if (!this.deferred.isEmpty) this.deferred.refuseRetired(allocation);
      this.#bare.free(allocation);
    } catch (error) {
      throw dispatcher.failed('freeMemory', error, allocation);
    } finally {
      dispatcher.leave();
    }
  }

  /** Frees them all, or, if one is not live, none. */
  freeMemoryPages(allocations: readonly Maybe<Allocation>[]): void {
    const listed = Array.isArray(allocations) ? allocations : [];
    if (this.#submissions.isCopying) for (const each of listed) this.#submissions.waitForUseOf(each);
    this.#dispatcher.call('freeMemoryPages', () => {
      if (!this.deferred.isEmpty) for (const each of listed) this.deferred.refuseRetired(each);
      this.#bare.freePages(allocations);
    });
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

  /** A buffer in memory of its own. `memoryAllocateNext` is a native chain for that one `vkAllocateMemory`. */
  createDedicatedBuffer(
    info: BufferCreateInfo,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): CreatedBuffer {
    return this.#create('buffer', info, asDedicated(options), false, memoryAllocateNext) as CreatedBuffer;
  }

  tryCreateDedicatedBuffer(
    info: BufferCreateInfo,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): CreatedBuffer | undefined {
    return this.#create('buffer', info, asDedicated(options), true, memoryAllocateNext) as CreatedBuffer | undefined;
  }

  /** An image in memory of its own. `memoryAllocateNext` is a native chain for that one `vkAllocateMemory`. */
  createDedicatedImage(
    info: ImageCreateInfo,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): CreatedImage {
    return this.#create('image', info, asDedicated(options), false, memoryAllocateNext) as CreatedImage;
  }

  tryCreateDedicatedImage(
    info: ImageCreateInfo,
    options?: AllocationOptions,
    memoryAllocateNext?: Maybe<bigint>,
  ): CreatedImage | undefined {
    return this.#create('image', info, asDedicated(options), true, memoryAllocateNext) as CreatedImage | undefined;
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
      () => this.#resources.createAlias('buffer', allocation, offset, info),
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
      () => this.#resources.createAlias('image', allocation, offset, info),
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
      () => this.#resources.bind('buffer', allocation, offset, buffer, pNext),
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
      () => this.#resources.bind('image', allocation, offset, image, pNext),
      allocation,
    );
  }

  // About an allocation

  getAllocationInfo(allocation: Allocation): AllocationInfo {
    return this.#dispatcher.query('getAllocationInfo', () => this.#infoOf(allocation), allocation);
  }

  /** The `MemoryProperty` flags of its memory type. */
  getAllocationMemoryProperties(allocation: Allocation): number {
    const metadata = this.#metadata;
    const type = (): number => blockTypeOf(metadata, blockOf(metadata, liveRange(metadata, allocation)));
    return propertiesOf(metadata, this.#dispatcher.query('getAllocationMemoryProperties', type, allocation));
  }

  setAllocationName(allocation: Allocation, name: Maybe<string>): void {
    setAllocationName(this.#dispatcher, allocation, name);
  }

  setAllocationUserData(allocation: Allocation, userData: unknown): void {
    const range = this.#dispatcher.query(
      'setAllocationUserData',
      () => liveRange(this.#metadata, allocation),
      allocation,
    );
    this.#userData.set(keyOf(range), userData);
  }

  /** A file descriptor, or a Windows handle, for the allocation's whole `deviceMemory`. The caller owns it. */
  exportMemory(allocation: Allocation, handleType: number): number | bigint {
    return this.#dispatcher.call('exportMemory', () => this.#memory.export(allocation, handleType), allocation);
  }

  // Host access

  /** An array over the allocation, or over a part. Maps are counted; the last unmap, a free or a move revokes it. */
  mapMemory(allocation: Allocation, offset?: number, size?: number): Uint8Array {
    return this.#dispatcher.call('mapMemory', () => this.#mapping.map(allocation, offset, size), allocation);
  }

  unmapMemory(allocation: Allocation): void {
    this.#dispatcher.call('unmapMemory', () => this.#mapping.unmap(allocation), allocation);
  }

  /** Makes host writes visible to the GPU. Coherent memory needs no driver call. By default, all from `offset` on. */
  flushAllocation(allocation: Allocation, offset?: number, size?: number): void {
    this.flushAllocations([allocation], [offset], [size]);
  }

  flushAllocations(allocations: readonly Allocation[], offsets?: Numbers, sizes?: Numbers): void {
    this.#dispatcher.call('flushAllocations', () => this.#mapping.synchronize('flushed', allocations, offsets, sizes));
  }

  /** Makes GPU writes visible to the host. Coherent memory needs no driver call. By default, all from `offset` on. */
  invalidateAllocation(allocation: Allocation, offset?: number, size?: number): void {
    this.invalidateAllocations([allocation], [offset], [size]);
  }

  invalidateAllocations(allocations: readonly Allocation[], offsets?: Numbers, sizes?: Numbers): void {
    this.#dispatcher.call('invalidateAllocations', () =>
      this.#mapping.synchronize('invalidated', allocations, offsets, sizes),
    );
  }

  /** Maps, writes, flushes and unmaps. By default it writes all of `source`. */
  copyMemoryToAllocation(source: HostMemory, allocation: Allocation, offset?: number, size?: number): void {
    this.#dispatcher.call(
      'copyMemoryToAllocation',
      () => this.#mapping.copy('to', allocation, offset, source, size),
      allocation,
    );
  }

  /** Maps, invalidates, reads and unmaps. By default it fills all of `target`. */
  copyAllocationToMemory(allocation: Allocation, offset: number, target: HostMemory, size?: number): void {
    this.#dispatcher.call(
      'copyAllocationToMemory',
      () => this.#mapping.copy('from', allocation, offset, target, size),
      allocation,
    );
  }

  // Memory types

  findMemoryTypeIndex(memoryTypeBits: number, options?: AllocationOptions): number {
    return this.#dispatcher.query('findMemoryTypeIndex', () => this.#bare.findMemoryType(memoryTypeBits, options));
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
    return { heaps: heaps.map(({ flags }, heap) => ({ size: heapSizeOf(this.#metadata, heap), flags })), types };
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
      createPool(this.#dispatcher, this.#memory, this.typeQueries, options, false),
    ) as Pool;
  }

  tryCreatePool(options: PoolOptions): Pool | undefined {
    return this.#dispatcher.call('createPool', () =>
      createPool(this.#dispatcher, this.#memory, this.typeQueries, options, true),
    ) as Pool | undefined;
  }

  /** The pool must be empty. Null and undefined do nothing. */
  destroyPool(pool: Maybe<Pool>): void {
    if (pool === null || pool === undefined) return;
    this.#dispatcher.call('destroyPool', () => destroyPool(this.#dispatcher, this.#memory, pool));
  }

  getPoolName(pool: Pool): string | undefined {
    return this.#dispatcher.query('getPoolName', () => customPool(this.#metadata, pool).description.name);
  }

  setPoolName(pool: Pool, name: Maybe<string>): void {
    this.#dispatcher.call('setPoolName', () => {
      customPool(this.#metadata, pool);
      this.#dispatcher.emit({ type: 'pool-named', pool, name: checkName(name) });
    });
  }

  getPoolStatistics(pool: Pool): Statistics {
    const metadata = this.#metadata;
    return this.#dispatcher.query('getPoolStatistics', () => statisticsOf(metadata, customPool(metadata, pool).record));
  }

  /** Walks every allocation of the pool. */
  calculatePoolStatistics(pool: Pool): DetailedStatistics {
    const metadata = this.#metadata;
    return this.#dispatcher.query('calculatePoolStatistics', () =>
      detailedStatisticsOf(metadata, customPool(metadata, pool).record),
    );
  }

  // Frames, budgets and statistics

  /** Call it once a frame. It reads the budgets again, and frees what has waited for frames and what has long been idle. */
  setCurrentFrameIndex(frameIndex: number): void {
    this.#dispatcher.call('setCurrentFrameIndex', () => {
      check(whole, frameIndex, 'the frame index');
      this.#memory.readBudgets();
      this.#dispatcher.emit({ type: 'frame-began', frame: frameIndex });
      this.#memory.releaseIdle();
    });
    if (!this.deferred.isEmpty) this.deferred.beginFrame();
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
    return totalStatisticsOf(this.#metadata);
  }

  /** The JSON dump that VMA's tools read. */
  buildStatsString(options: { readonly detailedMap?: boolean } = {}): string {
    return this.#dispatcher.query('buildStatsString', () => {
      const detailedMap = wantsDetailedMap(options);
      return buildStatsJson(this.#metadata, detailedMap, (range) => this.#userData.get(keyOf(range)));
    });
  }

  /** Throws `CORRUPTION_DETECTED`, naming the allocation, if a margin in these memory types was overwritten. */
  checkCorruption(memoryTypeBits = 0xffffffff): void {
    const metadata = this.#metadata;
    this.#dispatcher.call('checkCorruption', () => {
      checkBits(memoryTypeBits, 'memoryTypeBits');
      this.#debugging.checkPools(
        poolsOf(metadata).filter((pool) => (memoryTypeBits >>> memoryTypeOf(metadata, pool)) & 1),
      );
    });
  }

  checkPoolCorruption(pool: Pool): void {
    const metadata = this.#metadata;
    this.#dispatcher.call('checkPoolCorruption', () => this.#debugging.checkPools([customPool(metadata, pool).record]));
  }

  // Defragmentation, with the program moving its resources

  beginDefragmentation(options: DefragmentationOptions = {}): DefragmentationContext {
    return this.#dispatcher.call('beginDefragmentation', () =>
      this.defragmenter.begin(options),
    ) as DefragmentationContext;
  }

  /** The next moves, or none when it is done. Copy each to its target, or change its `operation`. */
  beginDefragmentationPass(context: DefragmentationContext): DefragmentationMove[] {
    this.#submissions.waitForCopies();
    return this.#dispatcher.call('beginDefragmentationPass', () => this.defragmenter.beginPass(context));
  }

  /** Call it once the copies have finished. A moved allocation keeps its id, name, user data and maps. */
  endDefragmentationPass(context: DefragmentationContext, moves: readonly DefragmentationMove[]): void {
    this.#dispatcher.call('endDefragmentationPass', () => {
      this.#mover.checkIsByHand(context);
      this.defragmenter.endPass(context, moves);
    });
  }

  endDefragmentation(context: DefragmentationContext): DefragmentationStatistics {
    return this.#dispatcher.call('endDefragmentation', () => this.defragmenter.end(context));
  }

  // Defragmentation, with the allocator moving `movable` resources

  /** Does it all, on the device's own queue, and waits. The GPU must not be using the resources meanwhile. */
  defragment(options: DefragmentationOptions & CopyOptions = {}): DefragmentResult {
    this.#submissions.waitForCopies();
    return this.#mover.run(options);
  }

  /** One pass of `defragment`, for a bounded step each frame. Undefined when it is done. */
  defragmentPass(context: DefragmentationContext, options: CopyOptions = {}): CopyPass | undefined {
    this.#submissions.waitForCopies();
    return this.#mover.step(context, options);
  }

  /** Begins a pass, makes the new resources, and records the copies. Undefined when it is done. */
  recordDefragmentationPass(
    context: DefragmentationContext,
    commandBuffer: bigint,
    options: CopyOptions = {},
  ): CopyPass | undefined {
    this.#submissions.waitForCopies();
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
    const dispatcher = this.#dispatcher;
    const leaks = dispatcher.holdingDelivery(() => {
      if (!dispatcher.busy) this.queue.finish();
      this.deferred.releaseAll();
      return dispatcher.call('destroy', () => shutDown(dispatcher, this.#memory, this.#mapping, this.#userData));
    });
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
    pNext?: Maybe<bigint>,
  ): Allocation | undefined {
    if (this.retrier.isNeeded) return this.#allocateWithRetries(requirements, options, onlyTrying, pNext);
    const dispatcher = this.#dispatcher;
    dispatcher.enter('allocateMemory');
    try {
      return this.#bare.allocate(requirements, options, onlyTrying, pNext) as Allocation | undefined;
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
    pNext?: Maybe<bigint>,
  ): CreatedBuffer | CreatedImage | undefined {
    if (this.retrier.isNeeded) return this.#createWithRetries(type, info, options, onlyTrying, pNext);
    const dispatcher = this.#dispatcher;
    const call = type === 'buffer' ? 'createBuffer' : 'createImage';
    dispatcher.enter(call);
    try {
      return this.#resources.create(type, info, options, onlyTrying, pNext);
    } catch (error) {
      throw dispatcher.failed(call, error);
    } finally {
      dispatcher.leave();
    }
  }

  /** A call that needs memory. The two hottest spell this out, and keep its closure in a method apart. */
  #request<T>(call: string, body: () => T): T {
    return this.retrier.run(() => this.#dispatcher.call(call, body));
  }

  #allocateWithRetries(...request: Parameters<BareMemory['allocate']>): Allocation | undefined {
    return this.#request('allocateMemory', () => this.#bare.allocate(...request)) as Allocation | undefined;
  }

  #createWithRetries(...request: Parameters<Resources['create']>): CreatedBuffer | CreatedImage | undefined {
    return this.#request(request[0] === 'buffer' ? 'createBuffer' : 'createImage', () =>
      this.#resources.create(...request),
    );
  }

  #destroy(type: ResourceType, handle: Maybe<bigint>, allocation: Maybe<Allocation>): void {
    const dispatcher = this.#dispatcher;
    const call = type === 'buffer' ? 'destroyBuffer' : 'destroyImage';
    if (this.#submissions.isCopying) this.#submissions.waitForUseOf(allocation, handle);
    dispatcher.enter(call);
    try {
      if (!this.deferred.isEmpty) this.deferred.refuseRetired(allocation, type, handle);
      this.#resources.destroy(type, handle, allocation);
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
    return this.#request(call, () => this.#resources.allocateFor(type, handle, options, onlyTrying)) as
      | Allocation
      | undefined;
  }

  #infoOf(allocation: Allocation): AllocationInfo {
    if (isDestroyed(this.#metadata)) wrongMoment('the allocator is destroyed');
    const range = liveRange(this.#metadata, allocation);
    return new AllocationInfo(this.#metadata, this.#memory, this.#mapping, range, this.#userData.get(keyOf(range)));
  }

  #findTypeFor(type: ResourceType, info: CreateInfo, options: AllocationOptions | undefined): number {
    const { memoryTypeBits } = this.#resources.probe(type, info, options?.movable);
    const { usage } = type === 'buffer' && info.pNext ? this.#resources.withChainedUsage(info, info.pNext) : info;
    const allowed = typeBitsFor(this.setup, info, memoryTypeBits) >>> 0;
    return this.#bare.findMemoryType(allowed, options, usage);
  }
}
