import type { AllocatorEvent } from '../events/events.js';
import type { Setup } from '../events/setup.js';
import { apply } from './apply.js';
import { createBooks } from './books.js';
import { hashOf } from './hash.js';
import { type Books, frameCountOf, frameOf, isDestroyed, nextAllocationOf } from './layout.js';
import { findBlock, findRange } from './lookup.js';
import { allBlocks, viewAllocation, viewBlock } from './queries.js';
import { rangesOf } from './ranges.js';
import { State } from './state.js';
import { heapBudgetsOf, statisticsOf, totalsOf } from './statistics.js';
import type { SlicedCopy } from './store.js';
import type { AllocationView, BlockView, HeapBudget, PoolView, Statistics } from './views.js';

/**
 * The reducer for those who go through events in order: the allocator, the replayer and the viewer. It runs the same
 * `apply` as `reduce` does, and makes a version only when `state` is read.
 */
export class Ledger {
  /** @internal */
  readonly books: Books;
  private latest: State | undefined;

  /** @internal */
  constructor(books: Books) {
    this.books = books;
    books.owned = true;
  }

  static create(setup: Setup): Ledger {
    return new Ledger(createBooks(setup));
  }

  /** With a copy of its own. */
  static from(state: State): Ledger {
    return new Ledger(State.visit(state, (books) => books.copy()));
  }

  /** Takes an event that matches its declaration. Throws `INVALID_EVENT`, and changes nothing, if it cannot follow. */
  apply(event: AllocatorEvent): void {
    apply(this.books, event);
    this.latest = undefined;
    if (this.books.watched) this.books.settle();
  }

  get state(): State {
    this.latest ??= State.of(this.books);
    return this.latest;
  }

  get setup(): Setup {
    return this.books.fixed.setup;
  }

  get frame(): number {
    return frameOf(this.books);
  }

  /** How many frames have begun. */
  get frameCount(): number {
    return frameCountOf(this.books);
  }

  get nextAllocation(): number {
    return nextAllocationOf(this.books);
  }

  get destroyed(): boolean {
    return isDestroyed(this.books);
  }

  hash(): string {
    return hashOf(this.books);
  }

  copy(): Ledger {
    return new Ledger(this.books.copy());
  }

  /** @internal A copy without a pause. It may overwrite `spent`, an earlier one. */
  beginCopy(spent?: Ledger): SlicedCopy<Ledger> {
    const { step, cancel } = this.books.beginCopy(spent?.books);
    return {
      cancel,
      step: () => {
        const books = step();
        return books && new Ledger(books);
      },
    };
  }

  totals(): Statistics {
    return totalsOf(this.books);
  }

  heapBudgets(): HeapBudget[] {
    return heapBudgetsOf(this.books);
  }

  /** The custom pools. */
  pools(): PoolView[] {
    return Object.entries(this.books.document.pools).map(([id, { record, description }]) => {
      return { id: Number(id), description, statistics: statisticsOf(this.books, record) };
    });
  }

  /** By id. */
  blocks(): BlockView[] {
    return allBlocks(this.books).map((block) => viewBlock(this.books, block));
  }

  block(id: number): BlockView | undefined {
    const block = findBlock(this.books, id);
    return block === 0 ? undefined : viewBlock(this.books, block);
  }

  /** In address order. */
  allocationsIn(blockId: number): AllocationView[] {
    const block = findBlock(this.books, blockId);
    return block === 0 ? [] : rangesOf(this.books, block).map((range) => viewAllocation(this.books, range));
  }

  allocation(id: number): AllocationView | undefined {
    const range = findRange(this.books, id);
    return range === 0 ? undefined : viewAllocation(this.books, range);
  }
}
