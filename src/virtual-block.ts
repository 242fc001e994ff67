import type { Observable } from 'rxjs';
import { AllocatorError } from './events/errors.js';
import type { AllocatorEvent, DefragmentationStatistics } from './events/events.js';
import { choice, flag, show, whole } from './events/fields.js';
import {
  type Allocation,
  type DefragmentationContext,
  type RecordedOptions,
  type Strategy,
  strategies,
} from './events/requests.js';
import { type Setup, type VirtualDescription, virtualFields, virtualSetup } from './events/setup.js';
import { Need } from './policy/fit.js';
import { findLinearInBlock } from './policy/linear.js';
import { RoomiestSearch } from './policy/roomiest.js';
import { findHole } from './policy/search.js';
import {
  above,
  allocationCountOf,
  type Books,
  blockSizeOf,
  defaultPool,
  isLinear,
  keyOf,
  nameOf,
  offsetOf,
  sizeOf,
  usedBytesOf,
} from './reducers/layout.js';
import { Ledger } from './reducers/ledger.js';
import { findBlock } from './reducers/lookup.js';
import { SideTable } from './reducers/side-table.js';
import type { State } from './reducers/state.js';
import { detailedStatisticsOf } from './reducers/statistics.js';
import type { DetailedStatistics, Statistics } from './reducers/views.js';
import { checkRoomInLedger, type Draft, draft, failureOf, settleDraft } from './shell/allocating.js';
import { Channel } from './shell/channel.js';
import {
  check,
  checkName,
  checkObject,
  checkSize,
  copyFields,
  freeableRange,
  invalid,
  liveRange,
  wrongMoment,
} from './shell/checks.js';
import { mark, setAllocationName, wantsDetailedMap } from './shell/common-calls.js';
import { type DefragmentationMove, type DefragmentationOptions, Defragmenter } from './shell/defragmenter.js';
import { exactly } from './shell/failure-message.js';
import { buildVirtualStatsJson } from './stats-json.js';
import { type TapPoint, tapPoint } from './tap.js';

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
  readonly [tapPoint]: TapPoint;
  /** @internal */
  readonly defragmenter: Defragmenter;
  /** Every event, in order, once its call has finished. */
  readonly events$: Observable<AllocatorEvent>;
  readonly #channel: Channel;
  readonly #books: Books;
  readonly #block: number;
  readonly #need = new Need();
  readonly #roomiest: RoomiestSearch;
  #userData = new SideTable<unknown>();

  /** @internal */
  constructor(ledger: Ledger) {
    this[tapPoint] = this.#channel = new Channel(ledger);
    this.events$ = this.#channel.events$;
    this.#books = ledger.books;
    this.#block = findBlock(ledger.books, 1);
    this.#roomiest = new RoomiestSearch(ledger.books);
    this.defragmenter = new Defragmenter(this.#channel, {
      openBlock: () => 0,
      releaseSpares: () => undefined,
      prepare: () => true,
      release: (source, target, operation) => {
        this.#userData.delete(keyOf(target));
        if (operation === 'destroy') this.#userData.delete(keyOf(source));
      },
      settle: () => undefined,
    });
  }

  /** The state now, in O(1). It stays valid whatever happens later. */
  get state(): State {
    return this.#channel.ledger.state;
  }

  /** The block as it was made, as `initialState` takes it. */
  get setup(): Setup {
    return this.#channel.ledger.setup;
  }

  get size(): number {
    return blockSizeOf(this.#books, this.#block);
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
    const channel = this.#channel;
    channel.enter('free');
    try {
      const range = freeableRange(this.#books, allocation);
      this.#userData.delete(keyOf(range));
      channel.emit({ type: 'freed', allocation, resource: undefined, undone: undefined });
    } catch (error) {
      throw channel.failed('free', error, allocation);
    } finally {
      channel.leave();
    }
  }

  /** Frees everything. The old ids stay invalid. */
  clear(): void {
    this.#channel.call('clear', () => {
      if (this.#books.document.defragmentations.some(({ inPass }) => inPass)) {
        wrongMoment('a pass is open; call endDefragmentationPass first');
      }
      this.#channel.emit({ type: 'cleared' });
      this.#userData = new SideTable();
    });
  }

  /** Takes the new total size. Allocations stay where they are. */
  grow(size: number): void {
    this.#channel.call('grow', () => {
      checkSize(size, 'size');
      if (size < this.size) invalid(`the new size, ${size}, is less than the block's ${this.size}`);
      this.#channel.emit({ type: 'grown', size });
    });
  }

  getAllocationInfo(allocation: Allocation): VirtualAllocationInfo {
    const books = this.#books;
    const range = this.#channel.query('getAllocationInfo', () => liveRange(books, allocation), allocation);
    const userData = this.#userData.get(keyOf(range));
    return { offset: offsetOf(books, range), size: sizeOf(books, range), name: nameOf(books, range), userData };
  }

  setAllocationUserData(allocation: Allocation, userData: unknown): void {
    const range = this.#channel.query('setAllocationUserData', () => liveRange(this.#books, allocation), allocation);
    this.#userData.set(keyOf(range), userData);
  }

  setAllocationName(allocation: Allocation, name: string | null | undefined): void {
    setAllocationName(this.#channel, allocation, name);
  }

  isEmpty(): boolean {
    return allocationCountOf(this.#books, this.#block) === 0;
  }

  getStatistics(): Statistics {
    return this.#channel.ledger.totals();
  }

  /** Walks every allocation. */
  calculateStatistics(): DetailedStatistics {
    return detailedStatisticsOf(this.#books, pool);
  }

  buildStatsString(options: { readonly detailedMap?: boolean } = {}): string {
    return this.#channel.query('buildStatsString', () => {
      const detailedMap = wantsDetailedMap(options);
      return buildVirtualStatsJson(this.#books, detailedMap, (range) => this.#userData.get(keyOf(range)));
    });
  }

  /** Puts a frame on the trace's timeline. */
  setCurrentFrameIndex(frameIndex: number): void {
    this.#channel.call('setCurrentFrameIndex', () => {
      check(whole, frameIndex, 'the frame index');
      this.#channel.emit({ type: 'frame-began', frame: frameIndex });
    });
  }

  /** Puts a label on the trace's timeline. */
  mark(label: string): void {
    mark(this.#channel, label);
  }

  /** Compacts towards offset 0, through the same passes as an allocator. `full` closes every hole that it can. */
  beginDefragmentation(options: Omit<DefragmentationOptions, 'pool' | 'movableOnly'> = {}): DefragmentationContext {
    return this.#channel.call('beginDefragmentation', () => this.defragmenter.begin(options)) as DefragmentationContext;
  }

  /** The next moves, or none when it is done. No source overlaps a target, so they can be copied in any order. */
  beginDefragmentationPass(context: DefragmentationContext): DefragmentationMove[] {
    return this.#channel.call('beginDefragmentationPass', () => this.defragmenter.beginPass(context));
  }

  endDefragmentationPass(context: DefragmentationContext, moves: readonly DefragmentationMove[]): void {
    this.#channel.call('endDefragmentationPass', () => this.defragmenter.endPass(context, moves));
  }

  endDefragmentation(context: DefragmentationContext): DefragmentationStatistics {
    return this.#channel.call('endDefragmentation', () => this.defragmenter.end(context));
  }

  /** Not needed to free anything. It ends `events$` and a recording, where what is still live counts as leaked. */
  destroy(): void {
    if (!this.#channel.ledger.destroyed) this.#channel.call('destroy', () => this.#channel.close());
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  #allocate(options: VirtualAllocationOptions, onlyTrying: boolean): Allocation | undefined {
    const channel = this.#channel;
    channel.enter('allocate');
    try {
      const request = this.#read(options);
      const lower = this.#find(request);
      if (lower === 0) return this.#fail(request, onlyTrying);
      settleDraft(this.#books, request, lower, this.#need.offset);
      channel.emit(request);
      if (options.userData !== undefined) {
        this.#userData.set(keyOf(above(this.#books, lower)), options.userData);
      }
      return request.allocation as Allocation;
    } catch (error) {
      throw channel.failed('allocate', error);
    } finally {
      channel.leave();
    }
  }

  #read(options: VirtualAllocationOptions): Draft {
    if (typeof options !== 'object' || options === null) checkObject(options, 'options');
    let recorded = plain;
    for (const name in options) {
      if (name !== 'size' && name !== 'alignment') recorded = this.#readRare(options, name);
    }
    const { size, alignment = 1 } = options;
    checkSize(size, 'size');
    // As in VMA, 0 asks for no alignment.
    if (alignment !== 0) checkSize(alignment, 'alignment');
    checkRoomInLedger(this.#books, 1);
    return draft('allocateMemory', size, alignment || 1, 'unknown', recorded, checkName(options.name));
  }

  #readRare({ strategy, upperAddress }: VirtualAllocationOptions, name: string): RecordedOptions {
    if (!optionNames.includes(name)) invalid(`options has no field ${show(name)}; it takes ${optionNames.join(', ')}`);
    if (strategy !== undefined && !byStrategy.has(strategy)) check(choice(strategies), strategy, 'strategy');
    if (upperAddress === undefined || upperAddress === false)
      return strategy ? (byStrategy.get(strategy) ?? plain) : plain;
    if (upperAddress !== true) check(flag, upperAddress, 'upperAddress');
    return isLinear(this.#books, pool) ? upper : invalid("upperAddress needs a block with algorithm 'linear'");
  }

  #find({ size, alignment, options }: Draft): number {
    const books = this.#books;
    const need = this.#need;
    need.size = size;
    need.alignment = alignment;
    if (isLinear(books, pool)) return findLinearInBlock(books, this.#block, need, options === upper, true);
    return findHole(books, pool, need, options.strategy) || this.#roomiest.find(pool, need);
  }

  #fail(request: Draft, onlyTrying: boolean): undefined {
    this.#channel.emit(failureOf(request, 'OUT_OF_DEVICE_MEMORY', [{ memoryType: 0, reason: 'pool-limit' }]));
    if (onlyTrying) return undefined;
    this.#channel.failureIsRecorded = true;
    const free = this.size - usedBytesOf(this.#books, this.#block);
    const advice = isLinear(this.#books, pool)
      ? 'a linear block uses only the hole at its end'
      : 'grow or defragment the block';
    throw new AllocatorError(
      'OUT_OF_DEVICE_MEMORY',
      `no room for ${exactly(request.size)} aligned to ${request.alignment}: the largest hole is ` +
        `${exactly(this.#roomiest.largestHoleBytes(pool))}, and ${free} of ${this.size} are free; ${advice}`,
    );
  }
}
