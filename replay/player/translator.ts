import { AllocatorError, type AllocatorEvent, type Device, type EventOf, MemoryProperty } from '../../src/index.js';
import { type AllocationRequest, alignDown, describe, isAuto, type Ledger } from '../../src/internal.js';
import type { Caller } from './caller.js';
import { PassTranslator } from './pass-translator.js';
import type { Porting } from './porting.js';

const remarks = {
  imported: 'Allocations in imported memory, counted apart and not made again',
  withoutResource: 'Resources that could not be made here, for which plain memory of the recorded size stood in',
  alias: 'Aliases that did not fit their allocation here and were left out',
  regrouped: 'Allocations made again because their overlapping resources outgrew them',
  unmappable: 'Maps left out because the memory is not host-visible here',
  retried: 'Calls that failed in the recording, succeeded here, and were freed at once',
  orphan: 'Calls left out because what they refer to does not exist in this run',
  seeded: 'Allocations that were live when the recording began, made first from their size and memory type',
} as const;

interface SourceBlock {
  readonly memoryType: number;
  readonly imported?: boolean;
}

/** A foreign allocation as it was first made, and the range that its resources cover now. */
interface Extent {
  readonly request: EventOf<'allocated'>;
  offset: number;
  size: number;
}

/** Turns a recording's events into calls on another allocator, whose ids, placements and failures are its own. */
export class Translator {
  private readonly caller: Caller;
  private readonly porting: Porting;
  private readonly realDevice: Device | undefined;
  private readonly optionsUnknown: boolean;
  private readonly passes: PassTranslator;
  /** From the recording's ids to ours. An allocation that we left out on purpose maps to 0. */
  private readonly allocations = new Map<number, number>();
  private readonly pools = new Map<number, number>();
  private readonly blocks = new Map<number, SourceBlock>();
  private readonly extents = new Map<number, Extent>();
  private readonly counts = new Map<keyof typeof remarks, number>();
  private lastResized = 0;

  constructor(caller: Caller, porting: Porting, realDevice: Device | undefined, optionsUnknown: boolean) {
    this.caller = caller;
    this.porting = porting;
    this.realDevice = realDevice;
    this.optionsUnknown = optionsUnknown;
    this.passes = new PassTranslator(caller, this.allocations, this.pools);
  }

  notes(): string[] {
    return [...this.counts].map(([remark, count]) => `${remarks[remark]}: ${count}.`);
  }

  /** Makes what a recording that starts from a checkpoint already had, oldest first. */
  seed(source: Ledger): void {
    for (const { id, description } of source.pools()) this.translate({ type: 'pool-created', pool: id, description });
    const blocks = source.blocks();
    for (const block of blocks) this.blocks.set(block.id, block);
    const live = blocks.flatMap(({ id }) => source.allocationsIn(id)).filter((view) => !view.targetOf && !view.freed);
    for (const view of live.sort((first, second) => first.id - second.id)) {
      const { id: allocation, block, offset, size, alignment, kind, name, persistentlyMapped: mapped } = view;
      const { pool, dedicated } = source.block(block) ?? {};
      const options = { pool, dedicated, mapped, memoryTypeBits: 2 ** view.memoryType };
      this.translate({
        type: 'allocated',
        call: 'allocateMemory',
        allocation,
        block,
        offset,
        size,
        alignment,
        kind,
        name,
        options,
      });
      for (let map = 0; map < view.mapCount; map++) this.translate({ type: 'mapped', allocation });
      this.count('seeded');
    }
  }

  translate(event: AllocatorEvent): undefined {
    switch (event.type) {
      case 'allocated':
        return void this.allocate(event);
      case 'allocation-failed':
        return void this.retry(event);
      case 'freed':
        return void this.free(event.allocation, event.resource);
      case 'resized':
        return void this.resize(event);
      case 'block-allocated':
        return void this.blocks.set(event.block, event);
      case 'block-freed':
        return void this.blocks.delete(event.block);
      case 'named':
      case 'mapped':
      case 'unmapped':
      case 'bound':
      case 'copied':
        return void this.useAllocation(event);
      case 'flushed':
      case 'invalidated':
        return void this.caller.repeat({
          type: event.type,
          ranges: event.ranges.flatMap((range) => this.within(range) ?? []),
        });
      case 'pool-created':
      case 'pool-failed':
      case 'pool-named':
      case 'pool-destroyed':
        return void this.usePool(event);
      case 'marked':
      case 'resource-destroyed':
        return void this.caller.repeat(event);
      case 'call-failed':
        // Misuse is the program's own, and would be refused anywhere.
        if (event.code.startsWith('INVALID_')) this.caller.repeat({ ...event, allocation: undefined });
        return;
      case 'cleared':
        this.allocations.clear();
        return void this.caller.callPlainly(event);
      default:
        if (!this.passes.translate(event)) this.caller.callPlainly(event);
    }
  }

  private allocate(event: EventOf<'allocated'>): void {
    const source = this.blocks.get(event.block);
    if (event.call === 'split') this.remake(this.lastResized);
    if (source?.imported) {
      this.allocations.set(event.allocation, 0);
      this.count('imported');
      return;
    }
    // Each page has its own event, so each is made on its own.
    const made = this.request(event, source?.memoryType);
    if (made !== undefined) this.allocations.set(event.allocation, made);
    if (this.optionsUnknown)
      this.extents.set(event.allocation, { request: event, offset: event.offset, size: event.size });
  }

  /** The program never had this allocation, so no later event frees it. */
  private retry(event: EventOf<'allocation-failed'>): void {
    if (event.size === 0) return;
    const made = this.caller.allocate(this.port(event, event.attempts[0]?.memoryType ?? 0), event.pagesLeft) ?? [];
    for (const allocation of made) this.caller.free(allocation, undefined);
    if (made.length > 0) this.count('retried');
  }

  private request(request: AllocationRequest, recordedType: number | undefined): number | undefined {
    const { pool } = request.options;
    if (pool && !this.pools.has(pool)) return void this.count('orphan');
    return this.caller.allocate(this.port(request, recordedType))?.[0];
  }

  private port(recorded: AllocationRequest, recordedType: number | undefined): AllocationRequest {
    const { porting, realDevice } = this;
    const pool = this.pools.get(recorded.options.pool ?? 0);
    const request: AllocationRequest = {
      ...recorded,
      options: porting.options(recorded, pool, this.optionsUnknown ? recordedType : undefined),
      memoryTypeBits: porting.isSameLayout && !realDevice ? recorded.memoryTypeBits : undefined,
      dedication: realDevice ? undefined : recorded.dedication,
    };
    if (!(request.buffer ?? request.image)) return isAuto(request.options) ? porting.withoutResource(request) : request;
    if (this.canMake(request)) return request;
    this.count('withoutResource');
    return porting.withoutResource(request);
  }

  /** A real device is asked first, so that what it cannot make is not counted as a failure of the program's. */
  private canMake({
    buffer,
    image,
  }: Pick<AllocationRequest, 'buffer' | 'image'>): { size: number; alignment: number } | boolean {
    try {
      if (buffer) describe('buffer', buffer);
      else if (image) describe('image', image);
      const device = this.realDevice;
      if (!device) return true;
      const needs = buffer
        ? device.getDeviceBufferMemoryRequirements(buffer)
        : image && device.getDeviceImageMemoryRequirements(image);
      return typeof needs === 'object' && needs;
    } catch (error) {
      if (error instanceof AllocatorError) return false;
      throw error;
    }
  }

  private free(recorded: number, resource: 'buffer' | 'image' | undefined): void {
    const allocation = this.allocations.get(recorded);
    this.allocations.delete(recorded);
    this.extents.delete(recorded);
    if (allocation) this.caller.free(allocation, resource);
    else if (allocation === undefined) this.count('orphan');
  }

  /** An allocation is kept for as long as its resources lie inside it. */
  private resize({ allocation, offset, size }: EventOf<'resized'>): void {
    const extent = this.extents.get(allocation);
    if (!extent) return;
    Object.assign(extent, { offset, size });
    this.lastResized = allocation;
    const { request } = extent;
    if (offset < request.offset || offset + size > request.offset + request.size) this.remake(allocation);
  }

  private remake(allocation: number): void {
    const extent = this.extents.get(allocation);
    if (!extent || (extent.offset === extent.request.offset && extent.size === extent.request.size)) return;
    const { request, offset, size } = extent;
    this.free(allocation, undefined);
    this.allocate({ ...request, call: 'allocateMemory', offset, size, buffer: undefined, image: undefined });
    this.count('regrouped');
  }

  private useAllocation(
    recorded: Extract<AllocatorEvent, { type: 'named' | 'mapped' | 'unmapped' | 'bound' | 'copied' }>,
  ): void {
    const { caller } = this;
    const allocation = this.allocations.get(recorded.allocation);
    const view = allocation ? caller.ledger.allocation(allocation) : undefined;
    if (!view) return;
    const event = { ...recorded, allocation: view.id };
    if (event.type === 'named') caller.repeat(event);
    else if (event.type === 'bound') this.bind(event, this.extents.get(recorded.allocation));
    else if (event.type === 'copied') caller.repeat(...(event.offset + event.size <= view.size ? [event] : []));
    else if (event.type === 'unmapped') void (view.mapCount > 0 && caller.callPlainly(event));
    else if (
      view.hostAccessible &&
      caller.ledger.setup.device.types[view.memoryType].propertyFlags & MemoryProperty.HostVisible
    )
      caller.callPlainly(event);
    else this.count('unmappable');
  }

  private bind(event: EventOf<'bound'>, extent: Extent | undefined): void {
    const { ledger } = this.caller;
    const view = ledger.allocation(event.allocation);
    const offset = event.offset + (extent ? extent.offset - extent.request.offset : 0);
    const isAlias = (event.buffer ?? event.image) !== undefined;
    const needs = isAlias && this.canMake(event);
    const { size = 1, alignment = 1 } = typeof needs === 'object' ? needs : event;
    const fits =
      view && offset + size <= view.size && alignDown(view.offset + offset, alignment) === view.offset + offset;
    if (fits && needs && !ledger.block(view.block)?.exclusive) this.caller.alias({ ...event, offset });
    else if (isAlias) this.count('alias');
    else if (fits) this.caller.repeat({ ...event, offset });
  }

  private within(range: { allocation: number; offset: number; size: number }): typeof range | undefined {
    const view = this.caller.ledger.allocation(this.allocations.get(range.allocation) ?? 0);
    return view && range.offset + range.size <= view.size ? { ...range, allocation: view.id } : undefined;
  }

  private usePool(event: Extract<AllocatorEvent, { type: `pool-${string}` }>): void {
    const { caller } = this;
    if ('description' in event) {
      const pool = caller.ledger.nextPool;
      caller.callPlainly({ ...event, description: this.porting.pool(event.description) });
      if (caller.ledger.nextPool === pool) return;
      if (event.type === 'pool-created') this.pools.set(event.pool, pool);
      else caller.callPlainly({ type: 'pool-destroyed', pool });
      return;
    }
    const pool = this.pools.get(event.pool);
    if (pool === undefined) this.count('orphan');
    else if (event.type === 'pool-named') caller.repeat({ ...event, pool });
    else caller.callPlainly({ ...event, pool });
    if (event.type === 'pool-destroyed') this.pools.delete(event.pool);
  }

  private count(remark: keyof typeof remarks): void {
    this.counts.set(remark, (this.counts.get(remark) ?? 0) + 1);
  }
}
