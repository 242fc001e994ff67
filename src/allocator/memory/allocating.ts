import { AllocatorError, type DriverFailure, type ErrorCode } from '../../events/errors.js';
import type { EventOf } from '../../events/events.js';
import { show } from '../../events/fields.js';
import type { AllocationKind, AllocationRequest, RecordedOptions } from '../../events/requests.js';
import { releasableCount, surplusBlocksOf } from '../../policy/block-size.js';
import { isUsedByDevice } from '../../policy/memory-type.js';
import { isHostVisible } from '../../reducers/apply-allocations.js';
import {
  above,
  allocationCountOf,
  blockIdOf,
  blockOf,
  type Document,
  defaultPool,
  flagsOf,
  hasRoomFor,
  idOf,
  isDedicated,
  isMapped,
  keyOf,
  Limit,
  type Metadata,
  nextAllocationOf,
  nextBlockOf,
  poolOf,
  RangeFlag,
} from '../../reducers/model/layout.js';
import { findRange } from '../../reducers/model/lookup.js';
import { SideTable } from '../../reducers/store/side-table.js';
import { invalid } from '../arguments/checks.js';
import { type CheckedOptions, findDisagreement, mustBeDedicated } from '../arguments/options.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { Debugging } from './debugging.js';
import { describeFailure } from './failure-message.js';
import type { Mapping } from './mapping.js';
import { type DeviceMemory, driverError } from './memory.js';
import { isOutOfMemory, Placer } from './placer.js';

/** An `allocated` event in the making: first the request, then its outcome too. */
export type Draft = { -readonly [K in keyof EventOf<'allocated'>]: EventOf<'allocated'>[K] };
type Attempts = EventOf<'allocation-failed'>['attempts'];

/**
 * A number that is yet to be set. A field that starts as a small integer changes the object's shape in V8 at the first
 * value past 2^31, and from then on the literal below would be made the slow way.
 */
const unset = undefined as unknown as number;

/** Every draft has the same fields in the same order, which keeps the code that reads them fast. @inline */
export function draft(
  call: Draft['call'],
  size: number,
  alignment: number,
  kind: AllocationKind,
  options: Draft['options'],
  name: string | undefined,
  onlyTrying: boolean,
): Draft {
  const request: Draft = {
    type: 'allocated',
    allocation: unset,
    call,
    size: unset,
    alignment: unset,
    kind,
    memoryTypeBits: undefined,
    dedication: undefined,
    options,
    name,
    buffer: undefined,
    image: undefined,
    pagesLeft: undefined,
    block: unset,
    offset: unset,
    after: unset,
    tried: onlyTrying || undefined,
  };
  request.size = size;
  request.alignment = alignment;
  return request;
}

/** Completes a draft with the place above `lower`. @inline */
export function settleDraft(metadata: Metadata, request: Draft, lower: number, offset: number): void {
  const block = blockOf(metadata, lower);
  request.allocation = nextAllocationOf(metadata);
  request.block = blockIdOf(metadata, block);
  request.offset = offset;
  request.after = lower === block ? 0 : idOf(metadata, lower);
  metadata.hint = lower;
}

export function failureOf(request: Draft, code: ErrorCode, attempts: Attempts): EventOf<'allocation-failed'> {
  const { call, size, alignment, kind, memoryTypeBits, dedication, options, name, buffer, image, pagesLeft } = request;
  const type = 'allocation-failed';
  return {
    type,
    call,
    size,
    alignment,
    kind,
    memoryTypeBits,
    dedication,
    options,
    name,
    buffer,
    image,
    pagesLeft,
    code,
    attempts,
    handled: (request.tried && isOutOfMemory(code)) || undefined,
  };
}

/** @inline */
export function checkRoomInLedger(metadata: Metadata, count: number): void {
  if (!hasRoomFor(metadata, count)) {
    throw new AllocatorError('TOO_MANY_OBJECTS', `there can be at most ${Limit.Allocations} live allocations`);
  }
}

export function customPool(metadata: Metadata, pool: unknown): Document['pools'][number] {
  const found = typeof pool === 'number' ? metadata.document.pools[pool] : undefined;
  if (!found) throw new AllocatorError('INVALID_HANDLE', `${show(pool)} is not a live pool of this allocator`);
  return found;
}

/** Why a request got no allocation. The caller undoes its own steps, and then passes this to `fail`. */
export interface AllocationFailure {
  readonly code: ErrorCode;
  readonly attempts: Attempts;
  readonly message?: string;
}

function checkOptionsAgree(metadata: Metadata, options: RecordedOptions): void {
  const disagreement = findDisagreement(options);
  if (disagreement !== undefined) invalid(disagreement);
  const description = options.pool === undefined ? undefined : customPool(metadata, options.pool).description;
  if (options.upperAddress && (description?.algorithm !== 'linear' || description.maxBlockCount !== 1)) {
    invalid("upperAddress needs a pool with algorithm 'linear' and maxBlockCount 1");
  }
}

function findContradiction(metadata: Metadata, request: AllocationRequest): string | undefined {
  const custom = request.options.pool === undefined ? undefined : customPool(metadata, request.options.pool);
  const type = custom?.description.memoryTypeIndex;
  if (type !== undefined && (((request.memoryTypeBits ?? -1) >>> type) & 1) === 0) {
    return `the pool's memory type ${type} is not in the resource's memoryTypeBits, ${request.memoryTypeBits}`;
  }
  if (!mustBeDedicated(request)) return undefined;
  if (request.options.neverAllocate) return 'this needs dedicated memory, which neverAllocate forbids';
  return custom?.description.blockSize ? 'this needs dedicated memory, which a pool with a blockSize lacks' : undefined;
}

/** Takes a request from memory type to allocation, and an allocation back to free memory. */
export class Allocating {
  readonly debugging: Debugging;
  /** By allocation. */
  readonly userData = new SideTable<unknown>();
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  readonly mapping: Mapping;
  private readonly placer: Placer;

  constructor(dispatcher: EventDispatcher, memory: DeviceMemory, mapping: Mapping) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.memory = memory;
    this.mapping = mapping;
    this.placer = new Placer(this.metadata, memory);
    this.debugging = new Debugging(this.metadata, memory);
  }

  /** Refuses misuse, before the driver is touched. */
  checkRequest(checked: CheckedOptions, count: number): void {
    if (checked.needsChecks) checkOptionsAgree(this.metadata, checked.recorded);
    checkRoomInLedger(this.metadata, count);
  }

  /** The memory types to try, best first. */
  private typesFor(request: Draft, checked: CheckedOptions): number[] {
    if (checked.pool !== undefined) return [this.metadata.document.pools[checked.pool].description.memoryTypeIndex];
    const usage = request.buffer?.usage ?? request.image?.usage ?? 0;
    return checked.rankedTypes(request.memoryTypeBits ?? -1, isUsedByDevice(usage));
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
    const lower = placer.place(pool, request, checked, resource) || this.fallBack(request, checked, types, resource);
    if (typeof lower !== 'number') return lower;

    const { offset } = placer.need;
    const block = blockOf(metadata, lower);
    const toBind = checked.binds && (request.buffer ?? request.image) !== undefined ? resource : undefined;
    if (toBind !== undefined || checked.mapped || this.debugging.isOn) {
      const unprepared = this.prepareOrUndo(request, checked, block, offset, toBind, firstNewBlock);
      if (unprepared !== undefined) return unprepared;
    }
    settleDraft(metadata, request, lower, offset);
    this.dispatcher.emit(request);
    if (this.debugging.isOn) this.memory.settleMapping(block);
    if (userData !== undefined) this.userData.set(keyOf(above(metadata, lower)), userData);
    return request.allocation;
  }

  /** Records the failure. Then it throws, unless the caller only tried and memory ran out. */
  fail(request: Draft, { code, attempts, message }: AllocationFailure): undefined {
    const event = failureOf(request, code, attempts);
    this.dispatcher.emit(event);
    if (event.handled) return undefined;
    this.dispatcher.failureIsRecorded = true;
    throw new AllocatorError(code, message ?? describeFailure(this.metadata, this.placer.roomiest, event));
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
      if (page.message !== undefined || index + 1 >= types.length) return { ...page, attempts };
    }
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
    const undone = firstNewBlock === undefined ? undefined : true;
    this.dispatcher.emit({ type: 'freed', allocation: idOf(metadata, range), resource, undone });
    if (mayBeMapped) this.memory.settleMapping(block);
    if (allocationCountOf(metadata, block) === 0) this.settleEmpty(block, firstNewBlock);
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
  ): number | AllocationFailure {
    const { placer } = this;
    const attempts: Attempts[number][] = [];
    for (;;) {
      const { code, reason } = placer;
      attempts.push({ memoryType: types[attempts.length], reason });
      if (!isOutOfMemory(code)) return { ...driverFailure('allocateMemory', code as DriverFailure), attempts };
      if (attempts.length === types.length) return { code, attempts };
      const lower = placer.place(defaultPool(types[attempts.length]), request, checked, resource);
      if (lower !== 0) return lower;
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
      if (!isPrepared) this.memory.settleMapping(block);
      if (!isPrepared && blockIdOf(this.metadata, block) >= firstNewBlock) this.memory.release(block);
    }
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
    return notBound && driverFailure(call, notBound);
  }
}

export function driverFailure(call: Parameters<typeof driverError>[0], code: DriverFailure): AllocationFailure {
  return { code, attempts: [], message: driverError(call, code).message };
}
