import { AllocatorError, type DriverFailure, type ErrorCode, isOutOfMemory } from '../../events/errors.js';
import type { EventOf, RetryStage } from '../../events/events.js';
import { fillsHolesPastBudget, heapIndexOf } from '../../policy/block-size.js';
import { isUsedByDevice, typeBitsFor } from '../../policy/memory-type.js';
import {
  blocksIdleForAllocations,
  isTimeToLookForIdleBlocks,
  releasableCount,
  surplusBlocksOf,
} from '../../policy/spare-blocks.js';
import { isHostVisible } from '../../reducers/apply-allocations.js';
import {
  above,
  allocationCountOf,
  blockIdOf,
  blockOf,
  defaultPool,
  flagsOf,
  idOf,
  isDedicated,
  isMapped,
  keyOf,
  type Metadata,
  nextBlockOf,
  poolOf,
  RangeFlag,
} from '../../reducers/model/layout.js';
import { findRange } from '../../reducers/model/lookup.js';
import type { SideTable } from '../../reducers/store/side-table.js';
import { checkPointer, checkRoomInLedger, customPool, invalid } from '../arguments/checks.js';
import { type Attempts, type Draft, failureOf, settleDraft } from '../arguments/draft.js';
import { type CheckedOptions, checkOptionsAgree, findContradiction } from '../arguments/options.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import type { Debugging } from './debugging.js';
import { describeFailure } from './failure-message.js';
import type { Mapping } from './mapping.js';
import { type DeviceMemory, driverError } from './memory.js';
import type { Movables } from './movables.js';
import { Placer, type Refusal } from './placer.js';

/** Why a request got no allocation. The caller undoes its own steps, and then passes this to `fail`. */
export interface AllocationFailure {
  readonly code: ErrorCode;
  readonly attempts: Attempts;
  readonly message?: string;
}

export type Refused = EventOf<'allocation-retried'>;

/** Takes a request from memory type to allocation, and an allocation back to free memory. */
export class Allocating {
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  private readonly mapping: Mapping;
  private readonly debugging: Debugging;
  private readonly userData: SideTable<unknown>;
  private readonly movables: Movables;
  private readonly placer: Placer;
  private stage: RetryStage | undefined = undefined;
  private refusal: Refused | undefined = undefined;

  constructor(
    dispatcher: EventDispatcher,
    memory: DeviceMemory,
    mapping: Mapping,
    debugging: Debugging,
    userData: SideTable<unknown>,
    movables: Movables,
  ) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.memory = memory;
    this.mapping = mapping;
    this.placer = new Placer(this.metadata, memory);
    this.debugging = debugging;
    this.userData = userData;
    this.movables = movables;
  }

  /** Makes a call whose lack of memory is not final: it is recorded as `allocation-retried`, and given here. */
  attempt<T>(stage: RetryStage, call: () => T): { readonly result: T; readonly refusal: Refused | undefined } {
    const { dispatcher, placer } = this;
    // A callback of another call is about to be refused, and must leave that call as it is.
    if (dispatcher.busy) return { result: call(), refusal: undefined };
    // Subscribers may allocate too, so they hear of the call only once the stage is over.
    return dispatcher.holdingDelivery(() => {
      this.stage = stage;
      placer.keepsToBudget = stage === 'evicting';
      try {
        return { result: call(), refusal: this.refusal };
      } finally {
        this.stage = this.refusal = undefined;
        placer.keepsToBudget = false;
      }
    });
  }

  /** Refuses misuse, before the driver is touched. */
  checkRequest(checked: CheckedOptions, count: number): void {
    if (checked.needsChecks) checkOptionsAgree(this.metadata, checked.recorded);
    checkRoomInLedger(this.metadata, count);
  }

  /** The options of a `…Dedicated…` call, with its chain if it has one. */
  withChain(checked: CheckedOptions, pNext: bigint | null): CheckedOptions {
    checkPointer(pNext, 'memoryAllocateNext');
    if (pNext && this.memory.chains.has(checked.pool ?? 0)) {
      invalid(`pool ${checked.pool} has a memoryAllocateNext of its own, and memory can have only one`);
    }
    return pNext ? checked.withChain(pNext) : checked;
  }

  /** The memory types to try, best first. */
  private typesFor(request: Draft, checked: CheckedOptions): number[] {
    if (checked.pool !== undefined) return [customPool(this.metadata, checked.pool).description.memoryTypeIndex];
    const resource = request.buffer ?? request.image;
    const bits = request.memoryTypeBits ?? -1;
    if (resource === undefined) return checked.rankedTypes(bits, false);
    const allowed = resource.flags === undefined ? bits : typeBitsFor(this.metadata.fixed.setup, resource, bits);
    return checked.rankedTypes(allowed, isUsedByDevice(resource.usage));
  }

  /** `resource` is the buffer or image that the memory is for. One that this call made is bound here too. */
  allocate(
    request: Draft,
    checked: CheckedOptions,
    userData: unknown,
    resource?: bigint,
    types = this.typesFor(request, checked),
  ): number | AllocationFailure {
    const { metadata, placer } = this;
    const firstNewBlock = nextBlockOf(metadata);
    const impossible = checked.needsChecks ? findContradiction(metadata, request) : undefined;
    if (impossible !== undefined) return { code: 'FEATURE_NOT_PRESENT', attempts: [], message: impossible };
    if (types.length === 0) return { code: 'FEATURE_NOT_PRESENT', attempts: [] };
    const pool = checked.pool === undefined ? defaultPool(types[0]) : customPool(metadata, checked.pool).record;
    if (placer.keepsToBudget && fillsHolesPastBudget(metadata, heapIndexOf(metadata, pool), request.size)) {
      return { code: 'OUT_OF_DEVICE_MEMORY', attempts: [{ memoryType: types[0], reason: 'over-budget' }] };
    }
    const placed = placer.place(pool, request, checked, resource);
    const lower = typeof placed === 'number' ? placed : this.fallBack(request, checked, types, resource, placed);
    if (typeof lower !== 'number') return lower;

    const { offset } = placer.need;
    const block = blockOf(metadata, lower);
    const toBind = checked.binds === true && (request.buffer ?? request.image) !== undefined ? resource : undefined;
    if (toBind !== undefined || checked.mapped === true || this.debugging.isOn) {
      const unprepared = this.prepareOrUndo(request, checked, block, offset, toBind, firstNewBlock);
      if (unprepared !== undefined) return unprepared;
    }
    settleDraft(metadata, request, lower, offset);
    this.dispatcher.emit(request);
    if (this.debugging.isOn) this.memory.settleMapping(block);
    if (userData !== undefined) this.userData.set(keyOf(above(metadata, lower)), userData);
    if (isTimeToLookForIdleBlocks(request.allocation)) this.releaseIdleBlocks(request.allocation);
    return request.allocation;
  }

  /** Records the failure. Then it throws, unless the caller only tried and memory ran out. */
  fail(request: Draft, { code, attempts, message }: AllocationFailure): undefined {
    const { stage } = this;
    if (stage !== undefined && isOutOfMemory(code) && attempts.length > 0) {
      const { allocation: _, block: _block, offset: _offset, after: _after, ...asked } = request;
      this.refusal = { ...asked, type: 'allocation-retried', stage, attempts };
      this.dispatcher.emit(this.refusal);
      return undefined;
    }
    const event = failureOf(request, code, attempts);
    this.dispatcher.emit(event);
    if (event.handled) return undefined;
    this.dispatcher.failureIsRecorded = true;
    throw new AllocatorError(code, message ?? describeFailure(this.metadata, event));
  }

  /** All in one memory type, or nothing. */
  allocatePages(first: Draft, checked: CheckedOptions, userData: unknown, count: number): number[] | AllocationFailure {
    const attempts: Attempts[number][] = [];
    const types = this.typesFor(first, checked);
    for (let index = 0; ; index++) {
      const pages: number[] = [];
      const firstNewBlock = nextBlockOf(this.metadata);
      let page: number | AllocationFailure = 0;
      while (pages.length < count && typeof page === 'number') {
        const request = { ...first, pagesLeft: count - pages.length };
        page = this.allocate(request, checked, userData, undefined, types.slice(index, index + 1));
        if (typeof page === 'number') pages.push(page);
      }
      if (typeof page === 'number') return pages;
      for (const made of pages.reverse()) this.free(findRange(this.metadata, made), undefined, firstNewBlock);
      attempts.push(...page.attempts);
      // A failure that has a message of its own is not for want of room.
      if (page.message !== undefined || index + 1 >= types.length || this.placer.keepsToBudget)
        return { ...page, attempts };
    }
  }

  /** Throws if the allocation's margin was overwritten. */
  checkBeforeFree(range: number): void {
    if (this.debugging.isOn) this.debugging.checkBeforeFree(range);
  }

  /** With `firstNewBlock` it undoes an allocation of the call under way, and the blocks from that id on with it. */
  free(range: number, resource: 'buffer' | 'image' | undefined, firstNewBlock?: number): void {
    const { metadata } = this;
    const block = blockOf(metadata, range);
    const mayBeMapped = this.debugging.isOn || isMapped(metadata, range);
    if (mayBeMapped) this.mapping.revoke(range);
    // The GPU may be copying from one that is moving.
    if (this.debugging.isOn && (flagsOf(metadata, range) & RangeFlag.Moving) === 0) this.debugging.fillFreed(range);
    this.userData.delete(keyOf(range));
    if (this.movables.isUsed === true) this.movables.remove(this.movables.byRange(range));
    const undone = firstNewBlock === undefined ? undefined : true;
    this.dispatcher.emit({ type: 'freed', allocation: idOf(metadata, range), resource, undone });
    if (mayBeMapped) this.memory.settleMapping(block);
    if (allocationCountOf(metadata, block) === 0) this.settleEmpty(block, firstNewBlock);
  }

  private releaseIdleBlocks(allocation: number): void {
    for (const block of blocksIdleForAllocations(this.metadata, allocation)) this.memory.release(block);
  }

  private settleEmpty(block: number, firstNewBlock: number | undefined): void {
    const { metadata } = this;
    const pool = poolOf(metadata, block);
    if (isDedicated(metadata, block)) this.memory.release(block);
    else if (firstNewBlock === undefined) {
      for (const spare of surplusBlocksOf(metadata, pool, block)) this.memory.release(spare);
    } else if (blockIdOf(metadata, block) >= firstNewBlock && releasableCount(metadata, pool) > 0) {
      // A new block may have taken the place of one of the pool's minimum, and then it stays.
      this.memory.release(block);
    }
  }

  /** After the best memory type has refused. A custom pool has no other. */
  private fallBack(
    request: Draft,
    checked: CheckedOptions,
    types: number[],
    resource: bigint | undefined,
    first: Refusal,
  ): number | AllocationFailure {
    const attempts: Attempts[number][] = [];
    for (let refused = first; ; ) {
      const { code, reason } = refused;
      attempts.push({ memoryType: types[attempts.length], reason });
      if (!isOutOfMemory(code)) return { ...driverFailure('allocateMemory', code), attempts };
      if (attempts.length === types.length || this.placer.keepsToBudget) return { code, attempts };
      const placed = this.placer.place(defaultPool(types[attempts.length]), request, checked, resource);
      if (typeof placed === 'number') return placed;
      refused = placed;
    }
  }

  private prepareOrUndo(
    request: Draft,
    checked: CheckedOptions,
    block: number,
    offset: number,
    toBind: bigint | undefined,
    firstNewBlock: number,
  ): AllocationFailure | undefined {
    let isPrepared = false;
    try {
      const failure = this.prepare(request, checked, block, offset, toBind);
      isPrepared = failure === undefined;
      return failure;
    } finally {
      if (!isPrepared) this.undoPreparing(block, firstNewBlock);
    }
  }

  private undoPreparing(block: number, firstNewBlock: number): void {
    this.memory.settleMapping(block);
    if (blockIdOf(this.metadata, block) >= firstNewBlock) this.memory.release(block);
  }

  private prepare(
    request: Draft,
    checked: CheckedOptions,
    block: number,
    offset: number,
    toBind: bigint | undefined,
  ): AllocationFailure | undefined {
    const { memory } = this;
    const notMapped =
      (checked.mapped && isHostVisible(this.metadata, block) ? memory.map(block) : undefined) ??
      (this.debugging.isOn ? this.debugging.prepare(block, offset, request.size, true) : undefined);
    if (notMapped !== undefined) return driverFailure('mapMemory', notMapped);
    if (toBind === undefined) return undefined;
    const { device } = memory;
    const handle = memory.handleOf(block);
    const call = request.kind === 'buffer' ? 'bindBufferMemory' : 'bindImageMemory';
    this.dispatcher.driverCall(call);
    const notBound = memory.answered(
      call,
      call === 'bindBufferMemory'
        ? device.bindBufferMemory(toBind, handle, offset)
        : device.bindImageMemory(toBind, handle, offset),
    );
    return notBound === undefined ? undefined : driverFailure(call, notBound);
  }
}

export function driverFailure(call: Parameters<typeof driverError>[0], code: DriverFailure): AllocationFailure {
  return { code, attempts: [], message: driverError(call, code).message };
}
