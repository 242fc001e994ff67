import type { AllocatorEvent, Device, EventOf } from '../../src/index.js';
import {
  type AllocationRequest,
  type AllocationView,
  isAuto,
  isStep,
  isWrongCall,
  type Ledger,
} from '../../src/internal.js';
import { askDevice } from './ask-device.js';
import type { Caller } from './caller.js';
import type { Trying } from './calls.js';
import { PassTranslator } from './pass-translator.js';
import { PoolTranslator } from './pool-translator.js';
import { expectsUnmappable, type Porting } from './porting.js';
import { Remarks } from './remarks.js';
import { startingEvents } from './starting-events.js';
import { noSurvey, type Survey } from './survey.js';
import { UseTranslator } from './use-translator.js';

export interface TranslatorOptions {
  readonly realDevice?: Device;
  /** The recording holds none of the program's options, so they are inferred. */
  readonly infersOptions?: boolean;
  /**
   * The run stands for the program's own on this device: it keeps what it is newly granted, and fails where it cannot
   * map. Otherwise the run only places the recorded requests, and must hold no more than they did.
   */
  readonly isWhatIf?: boolean;
  /** Is called only where the events alone do not tell what the program wished. */
  readonly survey?: () => Survey;
  /** How many of the recording's refusals, from the first, were handled though their events do not say so. */
  readonly refusalsGotPast?: () => number;
}

/** A foreign allocation as it was first made, and the range that its resources cover now. */
interface Extent {
  readonly request: EventOf<'allocated'>;
  offset: number;
  size: number;
}

/** What the recording was refused and this run has been given. */
interface Grant {
  readonly refusal: EventOf<'allocation-failed'>;
  readonly allocations: readonly number[];
}

/** Turns a recording's events into calls on another allocator, whose ids, placements and failures are its own. */
export class Translator {
  readonly remarks = new Remarks();
  private readonly pools: PoolTranslator;
  private readonly passes: PassTranslator;
  private readonly uses: UseTranslator;
  /** From the recording's ids to ours. An allocation that we left out on purpose maps to 0. */
  private readonly allocations = new Map<number, number>();
  private readonly blocks = new Map<number, EventOf<'block-allocated'>>();
  private readonly extents = new Map<number, Extent>();
  /** The pages of a call that is not over yet. */
  private pages: EventOf<'allocated'>[] = [];
  private grants: Grant[] = [];
  private readonly grantedPools: number[] = [];
  /** In a capture: the last event, if it was a refused `vkAllocateMemory` that was granted here. */
  private lastGrant: Grant | undefined;
  private lastResized = 0;
  private refusals = 0;

  constructor(
    private readonly caller: Caller,
    private readonly porting: Porting,
    private readonly options: TranslatorOptions = {},
  ) {
    const { allocations, remarks } = this;
    this.pools = new PoolTranslator(caller, porting, options.survey ?? noSurvey, remarks);
    this.passes = new PassTranslator(caller, allocations, this.pools.ids, (request) => this.port(request));
    this.uses = new UseTranslator(
      caller,
      allocations,
      options.realDevice,
      (view) => this.countsOnMapping(view),
      remarks,
    );
  }

  /** What a recording that starts from a checkpoint already had, as events to translate before its own. */
  *startingEvents(source: Ledger): Generator<AllocatorEvent, undefined> {
    const { survey = noSurvey } = this.options;
    for (const event of startingEvents(source, (allocation) => survey().touchedByHost.has(allocation))) {
      if (event.type === 'allocated') this.remarks.count('seeded');
      yield event;
    }
  }

  translate(event: AllocatorEvent): undefined {
    if (this.lastGrant && event.type !== 'driver-failed') this.dropIfFallingBack(this.lastGrant, event);
    switch (event.type) {
      case 'allocated':
        return void this.allocate(event);
      case 'allocation-failed':
        return void this.retry(this.asHandled(event));
      case 'freed':
        if (event.undone && this.pages.pop()) return;
        return void this.free(event.allocation, event.resource);
      case 'resized':
        return void this.resize(event);
      case 'block-allocated':
        return void this.blocks.set(event.block, event);
      case 'blocks-joined':
        return void this.blocks.delete(event.upper);
      case 'block-split': {
        const block = this.blocks.get(event.block);
        return void (block && this.blocks.set(event.upper, block));
      }
      case 'block-freed':
        return void this.blocks.delete(event.block);
      case 'named':
      case 'mapped':
      case 'unmapped':
      case 'bound':
      case 'copied': {
        const extent = this.extents.get(event.allocation);
        return void this.uses.use(event, extent ? extent.offset - extent.request.offset : 0);
      }
      case 'flushed':
      case 'invalidated':
        return void this.uses.synchronize(event);
      case 'pool-created':
        return void this.pools.create(event);
      case 'pool-failed':
        return void this.retryPool(this.asHandled(event));
      case 'pool-named':
        return void this.pools.use(event);
      case 'pool-destroyed':
        this.giveBack(({ refusal }) => refusal.options.pool === event.pool);
        return void this.pools.use(event);
      case 'defragmentation-began':
      case 'pass-began':
      case 'move-ended':
      case 'pass-ended':
      case 'defragmentation-ended':
        return void this.passes.translate(event);
      case 'resource-destroyed':
        return void this.caller.repeat(event);
      case 'call-failed':
        // Misuse is the program's own, and would be refused anywhere.
        if (isWrongCall(event.code)) this.caller.repeat({ ...event, allocation: undefined });
        else if (event.code === 'MEMORY_MAP_FAILED' && this.options.isWhatIf) this.uses.retryMap(event.allocation ?? 0);
        return;
      case 'cleared':
        this.allocations.clear();
        this.grants = [];
        return void this.caller.callPlainly(event);
      case 'destroyed':
        // The program never had these, so it cannot be said to have leaked them.
        this.giveBack(() => true);
        for (const pool of this.grantedPools.splice(0)) this.caller.callPlainly({ type: 'pool-destroyed', pool });
        return void this.caller.callPlainly(event);
      case 'grown':
      case 'shrunk':
      case 'frame-began':
      case 'marked':
        return void this.caller.callPlainly(event);
      // This run has its own driver and its own plans, and needs no handle to its memory.
      case 'driver-failed':
      case 'budget-read':
      case 'defragmentation-planned':
      case 'move-planned':
      case 'exported':
      case 'resource-left':
        return;
      // The request follows once more, and so does the free. Nothing is copied here.
      case 'allocation-retried':
      case 'retired':
      case 'submitted':
        return;
      default:
        return event satisfies never;
    }
  }

  private allocate(event: EventOf<'allocated'>): void {
    const source = this.blocks.get(event.block);
    if (event.call === 'split') this.remake(this.lastResized);
    if (source?.imported) {
      this.allocations.set(event.allocation, 0);
      this.remarks.count('imported');
      return;
    }
    this.pages.push(event);
    // Pages share one memory type, so here too they are asked for together.
    if (this.options.isWhatIf && isStep(event)) return;
    const { pages } = this;
    this.pages = [];
    const made = this.request(event, source?.memoryType, source?.neverMapped, pages.length) ?? [];
    for (let page = 0; page < made.length; page++) this.allocations.set(pages[page].allocation, made[page]);
    if (this.options.infersOptions) {
      this.extents.set(event.allocation, { request: event, offset: event.offset, size: event.size });
    }
  }

  private asHandled<Refusal extends Trying>(refusal: Refusal): Refusal {
    return ++this.refusals <= (this.options.refusalsGotPast?.() ?? 0) ? { ...refusal, handled: true } : refusal;
  }

  /** The program never had this allocation, so no later event frees it. */
  private retry(refusal: EventOf<'allocation-failed'>): void {
    this.pages = [];
    if (refusal.size === 0) return;
    const allocations = this.request(refusal, refusal.attempts[0]?.memoryType ?? 0, undefined, refusal.pagesLeft ?? 1);
    if (!allocations) return;
    const grant = { refusal, allocations };
    this.grants.push(grant);
    if (!this.options.isWhatIf) this.giveBack(() => true);
    else if (this.options.infersOptions) this.lastGrant = grant;
    this.remarks.count(this.options.isWhatIf ? 'granted' : 'retried');
  }

  private retryPool(event: EventOf<'pool-failed'>): void {
    const pool = this.pools.create(event);
    if (pool === undefined) return;
    if (!this.options.isWhatIf) return void this.caller.callPlainly({ type: 'pool-destroyed', pool });
    this.grantedPools.push(pool);
    this.remarks.count('granted');
  }

  /** An allocator that is refused a block asks at once for a smaller one, or in another type. That is one wish. */
  private dropIfFallingBack({ refusal, allocations }: Grant, next: AllocatorEvent): void {
    this.lastGrant = undefined;
    if (next.type !== 'block-allocated' && next.type !== 'allocation-failed') return;
    const type = next.type === 'block-allocated' ? next.memoryType : next.attempts[0]?.memoryType;
    if (next.size >= refusal.size && type === refusal.attempts[0]?.memoryType) return;
    this.grants.pop();
    for (const allocation of allocations) this.caller.free(allocation, undefined);
    this.remarks.count('granted', -1);
    this.remarks.count('retried');
  }

  private giveBack(isDue: (grant: Grant) => boolean): void {
    for (const { allocations } of this.grants.filter(isDue)) {
      for (const allocation of allocations) this.caller.free(allocation, undefined);
    }
    this.grants = this.grants.filter((grant) => !isDue(grant));
  }

  private request(
    recorded: AllocationRequest & Trying,
    recordedType: number | undefined,
    neverMapped: boolean | undefined,
    pages: number,
  ): number[] | undefined {
    const isInferred = this.options.infersOptions && recordedType !== undefined;
    const options = isInferred && this.porting.inferred(recorded, recordedType, neverMapped ? false : undefined);
    const request = this.port(options ? { ...recorded, options } : recorded);
    return request && this.caller.allocate(request, recorded.pagesLeft && pages);
  }

  private port(recorded: AllocationRequest): AllocationRequest | undefined {
    const pool = this.pools.ids.get(recorded.options.pool ?? 0);
    if (recorded.options.pool && pool === undefined) return this.remarks.count('orphan');
    const { porting } = this;
    const { realDevice } = this.options;
    const request: AllocationRequest = {
      ...recorded,
      options: porting.options(recorded, pool),
      memoryTypeBits: porting.isSameLayout && !realDevice ? recorded.memoryTypeBits : undefined,
      dedication: realDevice ? undefined : recorded.dedication,
    };
    if (request.options.memoryTypeBits && !porting.isSameLayout && !this.options.infersOptions) {
      this.remarks.count('inferredTypeBits');
    }
    if (!(request.buffer ?? request.image)) return isAuto(request.options) ? porting.withoutResource(request) : request;
    if (askDevice(realDevice, request)) return request;
    this.remarks.count('withoutResource');
    return porting.withoutResource(request);
  }

  private countsOnMapping({ options = {}, block }: AllocationView): boolean {
    if (!this.options.isWhatIf || this.options.infersOptions || expectsUnmappable(options)) return false;
    return !this.pools.maybeUnmappable.has(this.caller.ledger.block(block)?.pool ?? 0);
  }

  private free(recorded: number, resource: 'buffer' | 'image' | undefined): void {
    const allocation = this.allocations.get(recorded);
    this.allocations.delete(recorded);
    this.extents.delete(recorded);
    if (allocation) this.caller.free(allocation, resource);
    else if (allocation === undefined) this.remarks.count('orphan');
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
    this.remarks.count('regrouped');
  }
}
