import type { Device } from '../../device/device.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import type { FallibleDriverCall } from '../../events/events.js';
import type { PoolDescription } from '../../events/requests.js';
import { descriptionOf } from '../../policy/block-size.js';
import { blocksIdleForFrames, spareBlocksInHeap, spareBlocksOf } from '../../policy/spare-blocks.js';
import {
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  frameCountOf,
  keyOf,
  type Metadata,
  mappedCountOf,
  memoryTypeOf,
  nextBlockOf,
  poolIdOf,
  poolOf,
} from '../../reducers/model/layout.js';
import { findBlock } from '../../reducers/model/lookup.js';
import { allBlocks } from '../../reducers/queries/queries.js';
import { SideTable } from '../../reducers/store/side-table.js';
import { checkBits, invalid, liveRange } from '../arguments/checks.js';
import type { DeviceMemoryCallbacks } from '../arguments/settings.js';
import { callAside, type EventDispatcher } from '../event-dispatcher.js';
import type { DriverCall } from '../event-sink.js';

/** What sets a new block apart from a plain shared one. */
export interface BlockPurpose {
  readonly dedicated?: boolean;
  readonly dedicatedBuffer?: bigint;
  readonly dedicatedImage?: bigint;
  readonly priority?: number;
  readonly context?: number;
  /** A chain for this block alone. */
  readonly pNext?: bigint;
}

/** A block that has been mapped this often stays mapped, until it has gone unused for `idleMapFrames`. */
const busyMapCount = 4;
const idleMapFrames = 8;

/**
 * None of this is in the state. A replay maps no more often than the program did, so it keeps no block mapped that the
 * program had to map, and meets each recorded failure of the driver.
 */
class Backing {
  isMapped = false;
  /** How many `whileMapped` need it now. */
  holdCount = 0;
  recentMapCount = 0;
  mappedInFrame = 0;

  /** `hasChain`: it was allocated with a `pNext` of the program's. */
  constructor(
    readonly memory: bigint,
    readonly hasChain: boolean,
  ) {}
}

const failureAdvice: Partial<Record<DriverFailure, string>> = {
  DEVICE_LOST: '; destroy the allocator and make the device again',
  MEMORY_MAP_FAILED: '; unmap other memory, or use smaller blocks',
};

export function driverError(call: FallibleDriverCall | 'submit', code: DriverFailure): AllocatorError {
  return new AllocatorError(code, `the driver's ${call} failed with ${code}${failureAdvice[code] ?? ''}`);
}

/** The `VkDeviceMemory` behind each block. Between calls a block is mapped if an allocation in it is, or often was. */
export class DeviceMemory {
  readonly device: Device;
  /** Each custom pool's `memoryAllocateNext`, which is an address and so no part of the state. */
  readonly chains = new Map<number, bigint>();
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly callbacks: DeviceMemoryCallbacks;
  private readonly backings = new SideTable<Backing>();
  /** Busy blocks that were left mapped. */
  private readonly keptMapped = new Set<number>();

  /** Blocks that the ledger already has get their memory now. */
  constructor(dispatcher: EventDispatcher, device: Device, callbacks: DeviceMemoryCallbacks) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.device = device;
    this.callbacks = callbacks;
    for (const block of allBlocks(this.metadata)) {
      const size = blockSizeOf(this.metadata, block);
      const memory = device.allocateMemory({ size, memoryTypeIndex: blockTypeOf(this.metadata, block) });
      if (typeof memory === 'string') throw driverError('allocateMemory', memory);
      const backing = new Backing(memory, false);
      backing.isMapped = mappedCountOf(this.metadata, block) > 0 && device.mapMemory(memory) === undefined;
      this.backings.set(keyOf(block), backing);
    }
  }

  handleOf(block: number): bigint {
    return this.backingOf(block).memory;
  }

  /** Makes one driver call that can fail, noting the intent before it and a failure after. */
  ask<T>(
    call: FallibleDriverCall,
    body: () => T | DriverFailure,
    memoryType?: number,
    size?: number,
  ): T | DriverFailure {
    this.dispatcher.driverCall(call);
    return this.answered(call, body(), memoryType, size);
  }

  /** The second half of `ask`. */
  answered<T>(
    call: FallibleDriverCall,
    answer: T | DriverFailure,
    memoryType?: number,
    size?: number,
  ): T | DriverFailure {
    this.dispatcher.driverCall(undefined);
    if (typeof answer === 'string') {
      this.dispatcher.emit({ type: 'driver-failed', call, code: answer as DriverFailure, memoryType, size });
    }
    return answer;
  }

  /** Like `ask`, where a failure ends the call. */
  demand<T>(call: FallibleDriverCall, body: () => T | DriverFailure): T {
    const answer = this.ask(call, body);
    if (typeof answer === 'string') throw driverError(call, answer as DriverFailure);
    return answer;
  }

  /** Makes one driver call that cannot fail. */
  tell<T>(call: DriverCall, body: () => T): T {
    this.dispatcher.driverCall(call);
    try {
      return body();
    } finally {
      this.dispatcher.driverCall(undefined);
    }
  }

  readBudgets(): void {
    const heaps = this.tell('getBudgets', () => this.device.getBudgets());
    if (heaps)
      this.dispatcher.emit({ type: 'budget-read', heaps: heaps.map(({ budget, usage }) => ({ budget, usage })) });
  }

  /** A default pool is described by its memory type alone. */
  describe(pool: number): PoolDescription {
    return descriptionOf(this.metadata, pool) ?? { memoryTypeIndex: memoryTypeOf(this.metadata, pool) };
  }

  exportHandleTypesOf({ memoryTypeIndex, externalMemoryHandleTypes = 0 }: PoolDescription): number {
    const byType = this.metadata.fixed.setup.settings?.typeExternalMemoryHandleTypes?.[memoryTypeIndex] ?? 0;
    return (externalMemoryHandleTypes | byType) >>> 0;
  }

  export(allocation: number, handleType: number): number | bigint {
    const { metadata } = this;
    const block = blockOf(metadata, liveRange(metadata, allocation));
    checkBits(handleType, 'handleType');
    const pool = this.describe(poolOf(metadata, block));
    // The program's own chain can make memory exportable too, and only the driver can see into that.
    const hasChain = this.backingOf(block).hasChain || this.chains.has(poolIdOf(metadata, poolOf(metadata, block)));
    if (handleType === 0 || (!hasChain && (this.exportHandleTypesOf(pool) & handleType) !== handleType)) {
      const how = "the pool's externalMemoryHandleTypes or the setting typeExternalMemoryHandleTypes";
      invalid(`allocation ${allocation} cannot be exported as handle type ${handleType}; name that type in ${how}`);
    }
    const handle = this.demand('exportMemory', () => this.device.exportMemory(this.handleOf(block), handleType));
    this.dispatcher.emit({ type: 'exported', allocation, handleType });
    return handle;
  }

  /** Asks the driver for a block's memory. `adopt` makes it a block. */
  allocate(
    pool: PoolDescription,
    pNext: bigint | undefined,
    size: number,
    purpose: BlockPurpose,
  ): bigint | DriverFailure {
    const { device } = this;
    const info = {
      size,
      memoryTypeIndex: pool.memoryTypeIndex,
      dedicatedBuffer: purpose.dedicatedBuffer,
      dedicatedImage: purpose.dedicatedImage,
      priority: pool.priority ?? purpose.priority,
      exportHandleTypes: this.exportHandleTypesOf(pool) || undefined,
      deviceAddress: device.features.bufferDeviceAddress && purpose.dedicatedImage === undefined,
      pNext,
    };
    return this.ask('allocateMemory', () => device.allocateMemory(info), pool.memoryTypeIndex, size);
  }

  adopt(pool: number, size: number, memory: bigint, purpose: BlockPurpose): number {
    const { metadata } = this;
    const id = nextBlockOf(metadata);
    const memoryType = memoryTypeOf(metadata, pool);
    this.dispatcher.emit({
      type: 'block-allocated',
      block: id,
      memoryType,
      size,
      pool: poolIdOf(metadata, pool) || undefined,
      dedicated: purpose.dedicated,
      exclusive: (purpose.dedicatedBuffer ?? purpose.dedicatedImage) !== undefined || undefined,
      context: purpose.context,
    });
    const block = findBlock(metadata, id);
    this.backings.set(keyOf(block), new Backing(memory, purpose.pNext !== undefined));
    callAside(() => this.callbacks.allocate?.(memoryType, memory, size), undefined);
    return block;
  }

  open(pool: number, size: number, purpose: BlockPurpose): number | DriverFailure {
    const pNext = purpose.pNext ?? this.chains.get(poolIdOf(this.metadata, pool));
    const memory = this.allocate(this.describe(pool), pNext, size, purpose);
    return typeof memory === 'string' ? memory : this.adopt(pool, size, memory, purpose);
  }

  /** For an empty block. */
  release(block: number, context?: number): void {
    this.free(block);
    this.dispatcher.emit({ type: 'block-freed', block: blockIdOf(this.metadata, block), context });
  }

  releaseSpares(pool: number, context?: number): void {
    for (const block of spareBlocksOf(this.metadata, pool)) this.release(block, context);
  }

  /** For the start of a frame: lets go of the blocks and mappings that have gone unused. */
  releaseIdle(): void {
    for (const block of blocksIdleForFrames(this.metadata)) this.release(block);
    for (const block of this.keptMapped) this.settleMapping(block);
  }

  /** True if there were any. */
  releaseSparesOf(heap: number | undefined): boolean {
    const spares = spareBlocksInHeap(this.metadata, heap);
    for (const block of spares) this.release(block);
    return spares.length > 0;
  }

  /** Frees a block's memory, and tells the ledger nothing. */
  free(block: number): void {
    const { metadata } = this;
    const memory = this.handleOf(block);
    callAside(
      () => this.callbacks.free?.(blockTypeOf(metadata, block), memory, blockSizeOf(metadata, block)),
      undefined,
    );
    this.tell('freeMemory', () => this.device.freeMemory(memory));
    this.backings.set(keyOf(block), undefined);
    this.keptMapped.delete(block);
  }

  /** Maps a block for the call under way. `settleMapping` must follow. */
  map(block: number): DriverFailure | undefined {
    const backing = this.backingOf(block);
    if (!backing.isMapped) {
      const failure = this.ask('mapMemory', () => this.device.mapMemory(backing.memory));
      backing.isMapped = failure === undefined;
      if (failure !== undefined) return failure;
    }
    if (backing.holdCount > 0 || mappedCountOf(this.metadata, block) > 0) return undefined;
    backing.recentMapCount = this.recentMapCountOf(backing) + 1;
    backing.mappedInFrame = frameCountOf(this.metadata);
    return undefined;
  }

  /** Unmaps a block, unless an allocation in it is mapped or it is likely to be mapped again soon. */
  settleMapping(block: number): void {
    const backing = this.backingOf(block);
    if (!backing.isMapped || backing.holdCount > 0 || mappedCountOf(this.metadata, block) > 0) return;
    if (this.recentMapCountOf(backing) >= busyMapCount) {
      this.keptMapped.add(block);
      return;
    }
    this.keptMapped.delete(block);
    this.tell('unmapMemory', () => this.device.unmapMemory(backing.memory));
    backing.isMapped = false;
  }

  /** Runs `body` with the blocks mapped, or throws. Calls can nest. */
  whileMapped<T>(blocks: readonly number[], body: () => T): T {
    let heldCount = 0;
    try {
      for (const block of blocks) {
        const failure = this.map(block);
        if (failure !== undefined) throw driverError('mapMemory', failure);
        this.backingOf(block).holdCount++;
        heldCount++;
      }
      return body();
    } finally {
      for (const block of blocks.slice(0, heldCount)) {
        this.backingOf(block).holdCount--;
        this.settleMapping(block);
      }
    }
  }

  private recentMapCountOf({ recentMapCount, mappedInFrame }: Backing): number {
    return frameCountOf(this.metadata) - mappedInFrame < idleMapFrames ? recentMapCount : 0;
  }

  private backingOf(block: number): Backing {
    return this.backings.get(keyOf(block)) as Backing;
  }
}
