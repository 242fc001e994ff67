import type { Observable } from 'rxjs';
import { AllocatorError } from '../events/errors.js';
import type { AllocatorEvent, DefragmentationStatistics } from '../events/events.js';
import { choice, flag, show } from '../events/fields.js';
import {
  type Allocation,
  type DefragmentationContext,
  type RecordedOptions,
  type Strategy,
  strategies,
} from '../events/requests.js';
import { type Setup, type VirtualDescription, virtualFields, virtualSetup } from '../events/setup.js';
import { ExhaustiveSearch } from '../policy/exhaustive-search.js';
import { Need } from '../policy/fit.js';
import { findLinearInBlock } from '../policy/linear.js';
import { findHole } from '../policy/search.js';
import { Ledger } from '../reducers/ledger.js';
import {
  above,
  allocationCountOf,
  below,
  blockSizeOf,
  defaultPool,
  endOf,
  idOf,
  isLinear,
  keyOf,
  type Metadata,
  nameOf,
  offsetOf,
  sizeOf,
  usedBytesOf,
} from '../reducers/model/layout.js';
import { findBlock } from '../reducers/model/lookup.js';
import { detailedStatisticsOf } from '../reducers/queries/statistics.js';
import type { DetailedStatistics, Statistics } from '../reducers/queries/views.js';
import type { State } from '../reducers/state.js';
import { SideTable } from '../reducers/store/side-table.js';
import {
  check,
  checkName,
  checkObject,
  checkRoomInLedger,
  checkSize,
  copyFields,
  freeableRange,
  invalid,
  liveRange,
  wrongMoment,
} from './arguments/checks.js';
import { type Draft, draft, failureOf, settleDraft } from './arguments/draft.js';
import { beginFrame, mark, setAllocationName, wantsDetailedMap } from './common-calls.js';
import { type DefragmentationMove, type DefragmentationOptions, Defragmenter } from './defragmentation/defragmenter.js';
import type { MoveEffects } from './defragmentation/pass.js';
import { EventDispatcher } from './event-dispatcher.js';
import { type EventPort, eventPort } from './event-sink.js';
import { exactly } from './memory/failure-message.js';
import { buildVirtualStatsJson } from './stats-json.js';

/** `VmaVirtualAllocationCreateInfo`. */
export interface VirtualAllocationOptions {
  readonly size: number;
  /** Any whole number, such as a vertex stride. The default is 1. */
  readonly alignment?: number;
  readonly strategy?: Strategy;
  /** Take the upper stack of a linear block. */
  readonly upperAddress?: boolean;
  readonly name?: string;
  readonly userData?: unknown;
}

export interface VirtualAllocationInfo {
  readonly offset: number;
  readonly size: number;
  readonly name: string | undefined;
  readonly userData: unknown;
}

const pool = defaultPool(0);
const plain: RecordedOptions = Object.freeze({});
const upper: RecordedOptions = Object.freeze({ upperAddress: true });
const byStrategy = new Map(strategies.map((strategy) => [strategy, Object.freeze({ strategy })]));
const optionNames = ['size', 'alignment', 'strategy', 'upperAddress', 'name', 'userData'];

/** The allocator's algorithms over a range of numbers, for a buffer or anything else that the program divides itself. */
export function createVirtualBlock(options: VirtualDescription): VirtualBlock {
  const description = copyFields(virtualFields, options, 'options');
  checkSize(description.size, 'size');
  return new VirtualBlock(Ledger.create(virtualSetup(description)));
}

/** Sizes and offsets are in any unit that the program likes. */
export class VirtualBlock {
  /** @internal */
  readonly [eventPort]: EventPort;
  /** @internal */
  readonly defragmenter: Defragmenter;
  /** Every event, in order, once its call has finished. */
  readonly events$: Observable<AllocatorEvent>;
  readonly #dispatcher: EventDispatcher;
  readonly #metadata: Metadata;
  readonly #block: number;
  readonly #need = new Need();
  readonly #exhaustiveSearch: ExhaustiveSearch;
  #userData = new SideTable<unknown>();

  /** @internal */
  constructor(ledger: Ledger) {
    this[eventPort] = this.#dispatcher = new EventDispatcher(ledger);
    this.events$ = this.#dispatcher.events$;
    this.#metadata = ledger.metadata;
    this.#block = findBlock(ledger.metadata, 1);
    this.#exhaustiveSearch = new ExhaustiveSearch(ledger.metadata);
    const effects: MoveEffects = {
      openBlock: () => 0,
      releaseBlock: () => undefined,
      readBudgets: () => undefined,
      prepare: () => true,
      release: (source, target, operation) => {
        this.#userData.delete(keyOf(target));
        if (operation === 'destroy') this.#userData.delete(keyOf(source));
      },
      settle: () => undefined,
    };
    this.defragmenter = new Defragmenter(this.#dispatcher, effects, (roomFor) => {
      checkObject(roomFor, 'roomFor');
      return this.#read(roomFor as VirtualAllocationOptions, false);
    });
  }

  /** The state now, in O(1). It stays valid whatever happens later. */
  get state(): State {
    return this.#dispatcher.ledger.state;
  }

  /** The block as it was made, as `initialState` takes it. */
  get setup(): Setup {
    return this.#dispatcher.ledger.setup;
  }

  get size(): number {
    return blockSizeOf(this.#metadata, this.#block);
  }

  /** Throws `OUT_OF_DEVICE_MEMORY` only when no hole fits. `getAllocationInfo` gives the offset. */
  allocate(options: VirtualAllocationOptions): Allocation {
    return this.#allocate(options, false) as Allocation;
  }

  /** Gives undefined when no hole fits. */
  tryAllocate(options: VirtualAllocationOptions): Allocation | undefined {
    return this.#allocate(options, true);
  }

  /** Null and undefined do nothing. */
  free(allocation: Allocation | null | undefined): void {
    if (allocation === null || allocation === undefined) return;
    const dispatcher = this.#dispatcher;
    dispatcher.enter('free');
    try {
      const range = freeableRange(this.#metadata, allocation);
      this.#userData.delete(keyOf(range));
      dispatcher.emit({ type: 'freed', allocation, resource: undefined, undone: undefined });
    } catch (error) {
      throw dispatcher.failed('free', error, allocation);
    } finally {
      dispatcher.leave();
    }
  }

  /** Frees everything. The old ids stay invalid. */
  clear(): void {
    this.#dispatcher.call('clear', () => {
      if (this.#metadata.document.defragmentations.some(({ inPass }) => inPass)) {
        wrongMoment('a pass is open; call endDefragmentationPass first');
      }
      this.#dispatcher.emit({ type: 'cleared' });
      this.#userData = new SideTable();
    });
  }

  /** Takes the new total size. Allocations stay where they are. */
  grow(size: number): void {
    this.#dispatcher.call('grow', () => {
      checkSize(size, 'size');
      if (size < this.size) invalid(`the new size, ${size}, is less than the block's ${this.size}`);
      this.#dispatcher.emit({ type: 'grown', size });
    });
  }

  /** Cuts off a free end, and takes the new total size. Allocations stay where they are. */
  shrink(size: number): void {
    this.#dispatcher.call('shrink', () => {
      const metadata = this.#metadata;
      checkSize(size, 'size');
      if (size > this.size) invalid(`the new size, ${size}, is more than the block's ${this.size}`);
      const last = below(metadata, this.#block);
      if (size < endOf(metadata, last)) {
        const what = `allocation ${idOf(metadata, last)} ends at ${endOf(metadata, last)}`;
        invalid(`the new size, ${size}, cuts into what is in use: ${what}; free it or defragment first`);
      }
      this.#dispatcher.emit({ type: 'shrunk', size });
    });
  }

  getAllocationInfo(allocation: Allocation): VirtualAllocationInfo {
    const metadata = this.#metadata;
    const range = this.#dispatcher.query('getAllocationInfo', () => liveRange(metadata, allocation), allocation);
    const userData = this.#userData.get(keyOf(range));
    return {
      offset: offsetOf(metadata, range),
      size: sizeOf(metadata, range),
      name: nameOf(metadata, range),
      userData,
    };
  }

  setAllocationUserData(allocation: Allocation, userData: unknown): void {
    const range = this.#dispatcher.query(
      'setAllocationUserData',
      () => liveRange(this.#metadata, allocation),
      allocation,
    );
    this.#userData.set(keyOf(range), userData);
  }

  setAllocationName(allocation: Allocation, name: string | null | undefined): void {
    setAllocationName(this.#dispatcher, allocation, name);
  }

  isEmpty(): boolean {
    return allocationCountOf(this.#metadata, this.#block) === 0;
  }

  getStatistics(): Statistics {
    return this.#dispatcher.ledger.totals();
  }

  /** Walks every allocation. */
  calculateStatistics(): DetailedStatistics {
    return detailedStatisticsOf(this.#metadata, pool);
  }

  buildStatsString(options: { readonly detailedMap?: boolean } = {}): string {
    return this.#dispatcher.query('buildStatsString', () => {
      const detailedMap = wantsDetailedMap(options);
      return buildVirtualStatsJson(this.#metadata, detailedMap, (range) => this.#userData.get(keyOf(range)));
    });
  }

  /** Puts a frame on the trace's timeline. */
  setCurrentFrameIndex(frameIndex: number): void {
    beginFrame(this.#dispatcher, frameIndex);
  }

  /** Puts a label on the trace's timeline. */
  mark(label: string): void {
    mark(this.#dispatcher, label);
  }

  /**
   * Compacts towards offset 0, through the same passes as an allocator. `full` closes every hole that it can. With
   * `roomFor: { size, alignment }` it moves only what it takes for that to fit.
   */
  beginDefragmentation(options: Omit<DefragmentationOptions, 'pool' | 'movableOnly'> = {}): DefragmentationContext {
    return this.#dispatcher.call('beginDefragmentation', () =>
      this.defragmenter.begin(options),
    ) as DefragmentationContext;
  }

  /** The next moves, or none when it is done. No source overlaps a target, so they can be copied in any order. */
  beginDefragmentationPass(context: DefragmentationContext): DefragmentationMove[] {
    return this.#dispatcher.call('beginDefragmentationPass', () => this.defragmenter.beginPass(context));
  }

  endDefragmentationPass(context: DefragmentationContext, moves: readonly DefragmentationMove[]): void {
    this.#dispatcher.call('endDefragmentationPass', () => this.defragmenter.endPass(context, moves));
  }

  endDefragmentation(context: DefragmentationContext): DefragmentationStatistics {
    return this.#dispatcher.call('endDefragmentation', () => this.defragmenter.end(context));
  }

  /** @internal Frees an allocation and makes it again at the foot of the hole below it. False if it is there already. */
  slide(allocation: Allocation, alignment: number): boolean {
    const metadata = this.#metadata;
    const range = liveRange(metadata, allocation);
    const lower = below(metadata, range);
    const offset = Math.ceil(endOf(metadata, lower) / alignment) * alignment;
    if (offset === offsetOf(metadata, range)) return false;
    const request = this.#read({ size: sizeOf(metadata, range), alignment }, false);
    this.free(allocation);
    settleDraft(metadata, request, lower, offset);
    this.#dispatcher.call('slide', () => this.#dispatcher.emit(request));
    return true;
  }

  /** Not needed to free anything. It ends `events$` and a recording, where what is still live counts as leaked. */
  destroy(): void {
    if (!this.#dispatcher.ledger.destroyed) this.#dispatcher.call('destroy', () => this.#dispatcher.close());
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  #allocate(options: VirtualAllocationOptions, onlyTrying: boolean): Allocation | undefined {
    const dispatcher = this.#dispatcher;
    dispatcher.enter('allocate');
    try {
      const request = this.#read(options, onlyTrying);
      const lower = this.#find(request);
      if (lower === 0) return this.#fail(request);
      settleDraft(this.#metadata, request, lower, this.#need.offset);
      dispatcher.emit(request);
      if (options.userData !== undefined) {
        this.#userData.set(keyOf(above(this.#metadata, lower)), options.userData);
      }
      return request.allocation as Allocation;
    } catch (error) {
      throw dispatcher.failed('allocate', error);
    } finally {
      dispatcher.leave();
    }
  }

  #read(options: VirtualAllocationOptions, onlyTrying: boolean): Draft {
    if (typeof options !== 'object' || options === null) checkObject(options, 'options');
    let recorded = plain;
    for (const name in options) {
      if (name !== 'size' && name !== 'alignment') recorded = this.#readRare(options, name);
    }
    const { size, alignment = 1 } = options;
    checkSize(size, 'size');
    // As in VMA, 0 asks for no alignment.
    if (alignment !== 0) checkSize(alignment, 'alignment');
    checkRoomInLedger(this.#metadata, 1);
    return draft('allocateMemory', size, alignment || 1, 'unknown', recorded, checkName(options.name), onlyTrying);
  }

  #readRare({ strategy, upperAddress }: VirtualAllocationOptions, name: string): RecordedOptions {
    if (!optionNames.includes(name)) invalid(`options has no field ${show(name)}; it takes ${optionNames.join(', ')}`);
    if (strategy !== undefined && !byStrategy.has(strategy)) check(choice(strategies), strategy, 'strategy');
    if (upperAddress === undefined || upperAddress === false)
      return strategy ? (byStrategy.get(strategy) ?? plain) : plain;
    if (upperAddress !== true) check(flag, upperAddress, 'upperAddress');
    return isLinear(this.#metadata, pool) ? upper : invalid("upperAddress needs a block with algorithm 'linear'");
  }

  #find({ size, alignment, options }: Draft): number {
    const metadata = this.#metadata;
    const need = this.#need;
    need.size = size;
    need.alignment = alignment;
    if (isLinear(metadata, pool)) return findLinearInBlock(metadata, this.#block, need, options === upper, true);
    return findHole(metadata, pool, need, options.strategy) || this.#exhaustiveSearch.find(pool, need);
  }

  #fail(request: Draft): undefined {
    this.#dispatcher.emit(failureOf(request, 'OUT_OF_DEVICE_MEMORY', [{ memoryType: 0, reason: 'pool-limit' }]));
    if (request.tried) return undefined;
    this.#dispatcher.failureIsRecorded = true;
    const free = this.size - usedBytesOf(this.#metadata, this.#block);
    const advice = isLinear(this.#metadata, pool)
      ? 'a linear block uses only the hole at its end'
      : 'grow the block, or defragment it with roomFor';
    throw new AllocatorError(
      'OUT_OF_DEVICE_MEMORY',
      `no room for ${exactly(request.size)} aligned to ${request.alignment}: the largest hole is ` +
        `${exactly(this.#exhaustiveSearch.largestHoleBytes(pool))}, and ${free} of ${this.size} are free; ${advice}`,
    );
  }
}
