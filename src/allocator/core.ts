import type { Device } from '../device/device.js';
import { AllocatorError } from '../events/errors.js';
import { show, whole } from '../events/fields.js';
import type { Allocation } from '../events/requests.js';
import { blocksLeft, hasIdledTooLong, heapIndexOf, spareBlocksOf, whyBlockIsForbidden } from '../policy/block-size.js';
import type { Ledger } from '../reducers/ledger.js';
import { poolsOf } from '../reducers/model/blocks.js';
import {
  blockOf,
  blockSizeOf,
  blockTypeOf,
  flagsOf,
  idOf,
  isDedicated,
  isDestroyed,
  isMapped,
  keyOf,
  type Metadata,
  nameOf,
  offsetOf,
  poolIdOf,
  poolOf,
  RangeFlag,
  sizeOf,
} from '../reducers/model/layout.js';
import { findLive } from '../reducers/model/lookup.js';
import { rangesOf } from '../reducers/model/ranges.js';
import { allBlocks } from '../reducers/queries/queries.js';
import { check, checkBits, checkName, freeableRange, invalid, liveRange, wrongMoment } from './arguments/checks.js';
import { type MemoryRequirements, takeRequirements } from './arguments/descriptions.js';
import { type AllocationOptions, OptionsReader } from './arguments/options.js';
import { Defragmenter, type MoveEffects } from './defragmentation/defragmenter.js';
import { EventDispatcher } from './event-dispatcher.js';
import { Allocating, customPool, draft } from './memory/allocating.js';
import { describeNoType } from './memory/failure-message.js';
import { Mapping } from './memory/mapping.js';
import { DeviceMemory, type DeviceMemoryCallbacks } from './memory/memory.js';
import { Resources } from './memory/resources.js';

/** `VmaAllocationInfo2`: an allocation at the moment of asking. */
export class AllocationInfo {
  readonly memoryType: number;
  readonly deviceMemory: bigint;
  readonly offset: number;
  readonly size: number;
  readonly blockSize: number;
  readonly dedicatedMemory: boolean;
  readonly name: string | undefined;
  readonly userData: unknown;
  readonly #core: Core;
  readonly #allocation: number;
  #mappedData: Uint8Array | undefined;

  /** @internal */
  constructor(core: Core, range: number) {
    const { metadata } = core;
    const block = blockOf(metadata, range);
    this.memoryType = blockTypeOf(metadata, block);
    this.deviceMemory = core.memory.handleOf(block);
    this.offset = offsetOf(metadata, range);
    this.size = sizeOf(metadata, range);
    this.blockSize = blockSizeOf(metadata, block);
    this.dedicatedMemory = isDedicated(metadata, block);
    this.name = nameOf(metadata, range);
    this.userData = core.allocating.userData.get(keyOf(range));
    this.#core = core;
    this.#allocation = idOf(metadata, range);
  }

  /** Undefined unless it is mapped. Made when first read, and revoked by the last unmap, a free or a move. */
  get mappedData(): Uint8Array | undefined {
    const { metadata, mapping } = this.#core;
    const range = isDestroyed(metadata) ? 0 : findLive(metadata, this.#allocation);
    if (range !== 0 && isMapped(metadata, range)) this.#mappedData ??= mapping.wholeView(range);
    return this.#mappedData;
  }
}

/** An allocation that was still live when its allocator was destroyed. */
export interface Leak {
  readonly allocation: Allocation;
  readonly name: string | undefined;
  readonly size: number;
  readonly memoryType: number;
  readonly userData: unknown;
}

/** An allocator's parts, and the calls that need more than one of them. */
export class Core {
  readonly dispatcher: EventDispatcher;
  readonly metadata: Metadata;
  readonly memory: DeviceMemory;
  readonly mapping: Mapping;
  readonly allocating: Allocating;
  readonly options: OptionsReader;
  readonly resources: Resources;
  readonly defragmenter: Defragmenter;

  constructor(ledger: Ledger, device: Device, callbacks: DeviceMemoryCallbacks = {}) {
    this.dispatcher = new EventDispatcher(ledger);
    this.metadata = ledger.metadata;
    this.memory = new DeviceMemory(this.dispatcher, device, callbacks);
    this.mapping = new Mapping(this.dispatcher, this.memory);
    this.allocating = new Allocating(this.dispatcher, this.memory, this.mapping);
    this.options = new OptionsReader(ledger.setup);
    this.resources = new Resources(this.dispatcher, this.memory, this.allocating, this.options);
    this.defragmenter = new Defragmenter(this.dispatcher, this.moveEffects());
  }

  allocate(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
  ): number | undefined {
    const { allocating } = this;
    const checked = this.options.read(options, false);
    const request = draft('allocateMemory', 0, 1, 'unknown', checked.recorded, checkName(options?.name), onlyTrying);
    takeRequirements(request, requirements);
    allocating.checkRequest(checked, 1);
    const allocation = allocating.allocate(request, checked, options?.userData);
    return typeof allocation === 'number' ? allocation : allocating.fail(request, allocation);
  }

  allocatePages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
    onlyTrying: boolean,
  ): number[] | undefined {
    const { allocating } = this;
    const checked = this.options.read(options, false);
    const request = draft(
      'allocateMemoryPages',
      0,
      1,
      'unknown',
      checked.recorded,
      checkName(options?.name),
      onlyTrying,
    );
    takeRequirements(request, requirements);
    request.pagesLeft = count;
    check(whole, count, 'count');
    allocating.checkRequest(checked, count);
    const pages = allocating.allocatePages(request, checked, options?.userData, count);
    return Array.isArray(pages) ? pages : allocating.fail(request, pages);
  }

  free(allocation: number): void {
    const range = freeableRange(this.metadata, allocation);
    if (this.allocating.debugging.isOn) this.allocating.debugging.checkBeforeFree(range);
    const movable = this.resources.movables.byAllocation(allocation);
    if (movable !== undefined) this.resources.movables.remove(movable);
    this.allocating.free(range, undefined);
  }

  /** All or nothing. */
  freePages(list: readonly (number | null | undefined)[]): void {
    if (!Array.isArray(list)) invalid(`allocations must be a list, not ${show(list)}`);
    const allocations = list.filter((allocation) => allocation !== null && allocation !== undefined);
    const ranges = allocations.map((allocation) => freeableRange(this.metadata, allocation));
    if (new Set(ranges).size < ranges.length) {
      const twice = allocations.find((allocation, index) => allocations.indexOf(allocation) < index);
      throw new AllocatorError('INVALID_HANDLE', `allocation ${twice} is listed twice`);
    }
    const { debugging } = this.allocating;
    if (debugging.isOn) for (const range of ranges) debugging.checkBeforeFree(range);
    for (const allocation of allocations) this.free(allocation);
  }

  info(allocation: number): AllocationInfo {
    if (isDestroyed(this.metadata)) wrongMoment('the allocator is destroyed');
    return new AllocationInfo(this, liveRange(this.metadata, allocation));
  }

  findMemoryType(memoryTypeBits: number, options: AllocationOptions | undefined, usedByDevice?: boolean): number {
    checkBits(memoryTypeBits, 'memoryTypeBits');
    const checked = this.options.read(options, usedByDevice !== undefined);
    const { recorded } = checked;
    if (recorded.pool !== undefined) return customPool(this.metadata, recorded.pool).description.memoryTypeIndex;
    const [best] = checked.rankedTypes(memoryTypeBits, usedByDevice === true);
    if (best !== undefined) return best;
    const why = describeNoType(this.metadata.fixed.setup, recorded, memoryTypeBits, usedByDevice === true);
    throw new AllocatorError('FEATURE_NOT_PRESENT', why);
  }

  beginFrame(frame: number): void {
    const { metadata, memory } = this;
    check(whole, frame, 'the frame index');
    memory.readBudgets();
    this.dispatcher.emit({ type: 'frame-began', frame });
    for (const pool of poolsOf(metadata)) {
      for (const block of spareBlocksOf(metadata, pool)) if (hasIdledTooLong(metadata, block)) memory.release(block);
    }
  }

  exportMemory(allocation: number, handleType: number): number | bigint {
    const { metadata, memory } = this;
    const block = blockOf(metadata, liveRange(metadata, allocation));
    checkBits(handleType, 'handleType');
    const pool = memory.describe(poolOf(metadata, block));
    // A pool's own chain can make its memory exportable too, and only the driver can see into that.
    const hasChain = memory.chains.has(poolIdOf(metadata, poolOf(metadata, block)));
    if (handleType === 0 || (!hasChain && (memory.exportHandleTypesOf(pool) & handleType) !== handleType)) {
      const how = "the pool's externalMemoryHandleTypes or the setting typeExternalMemoryHandleTypes";
      invalid(`allocation ${allocation} cannot be exported as handle type ${handleType}; name that type in ${how}`);
    }
    const handle = memory.demand('exportMemory', () => memory.device.exportMemory(memory.handleOf(block), handleType));
    this.dispatcher.emit({ type: 'exported', allocation, handleType });
    return handle;
  }

  /** Frees all device memory. The ledger keeps what was live, as the record of what leaked. */
  destroy(): Leak[] {
    const { metadata } = this;
    const leaks: Leak[] = [];
    for (const block of allBlocks(metadata)) {
      for (const range of rangesOf(metadata, block)) {
        this.mapping.revoke(range);
        if ((flagsOf(metadata, range) & (RangeFlag.Target | RangeFlag.Freed)) !== 0) continue;
        const { name, size, memoryType, userData } = new AllocationInfo(this, range);
        leaks.push({ allocation: idOf(metadata, range) as Allocation, name, size, memoryType, userData });
      }
      this.memory.free(block);
    }
    this.dispatcher.close();
    return leaks.sort((first, second) => first.allocation - second.allocation);
  }

  private moveEffects(): MoveEffects {
    const { metadata, memory, mapping, allocating, resources } = this;
    return {
      openBlock(pool, size, context) {
        if (blocksLeft(metadata) <= 0 || whyBlockIsForbidden(metadata, heapIndexOf(metadata, pool), size, true))
          return 0;
        const block = memory.open(pool, size, { context });
        return typeof block === 'number' ? block : 0;
      },
      releaseSpares: (pool, context) => memory.releaseSpares(pool, context),
      prepare(source, block, offset) {
        if (isMapped(metadata, source) && memory.map(block) !== undefined) return false;
        if (!allocating.debugging.isOn) return true;
        if (allocating.debugging.prepare(block, offset, sizeOf(metadata, source), false) !== undefined) return false;
        return allocating.debugging.carryMargin(source, block, offset);
      },
      release(source, target, operation) {
        mapping.revoke(target);
        allocating.userData.delete(keyOf(target));
        if (operation === 'ignore') return;
        mapping.revoke(source);
        if (operation === 'destroy') allocating.userData.delete(keyOf(source));
        // The program moved or dropped the resource by itself, so the handle that we hold is stale.
        const movable = resources.movables.byAllocation(idOf(metadata, source));
        if (movable?.twin === undefined) resources.movables.remove(movable);
      },
      settle: (block) => memory.settleMapping(block),
    };
  }
}
