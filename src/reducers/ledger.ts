import type { AllocatorEvent } from '../events/events.js';
import type { PoolDescription } from '../events/requests.js';
import type { DriverBudget, Setup } from '../events/setup.js';
import { apply } from './apply.js';
import { isWatched } from './model/access.js';
import { findCustomPool, poolEntriesOf } from './model/document.js';
import {
  allocationBytesOf,
  allocationTallyOf,
  blockBytesOf,
  flagsOf,
  frameCountOf,
  frameOf,
  heapRecord,
  isDestroyed,
  type Metadata,
  nextAllocationOf,
  RangeFlag,
} from './model/layout.js';
import { findBlock, findRange } from './model/lookup.js';
import { createMetadata } from './model/metadata.js';
import { prefetch } from './model/prefetch.js';
import { rangesOf } from './model/ranges.js';
import { AllocationColumns } from './queries/columns.js';
import { hashOf } from './queries/hash.js';
import { allBlocks, viewAllocation, viewBlock } from './queries/queries.js';
import { budgetOf, heapBudgetsOf, heapSizeOf, statisticsOf, totalsOf, usageOf } from './queries/statistics.js';
import type { AllocationView, BlockView, HeapBudget, PoolView, Statistics } from './queries/views.js';
import { State } from './state.js';
import type { SlicedCopy } from './store/store.js';

/**
 * The reducer for those who go through events in order: the allocator, the replayer and the viewer. It runs the same
 * `apply` as `reduce` does, and makes a version only when `state` is read.
 */
export class Ledger {
  /** @internal For `src/` alone. */
  readonly metadata: Metadata;
  private latest: State | undefined = undefined;

  /** @internal */
  constructor(metadata: Metadata) {
    this.metadata = metadata;
    metadata.owned = true;
  }

  static create(setup: Setup): Ledger {
    return new Ledger(createMetadata(setup));
  }

  /** With a copy of its own. */
  static from(state: State): Ledger {
    return new Ledger(State.visit(state, (metadata) => metadata.copy()));
  }

  /** Takes an event that matches its declaration. Throws `INVALID_EVENT`, and changes nothing, if it cannot follow. */
  apply(event: AllocatorEvent): void {
    apply(this.metadata, event);
    this.latest = undefined;
    if (isWatched(this.metadata)) this.metadata.settle();
  }

  get state(): State {
    this.latest ??= State.of(this.metadata);
    return this.latest;
  }

  get setup(): Setup {
    return this.metadata.fixed.setup;
  }

  get frame(): number {
    return frameOf(this.metadata);
  }

  /** How many frames have begun. */
  get frameCount(): number {
    return frameCountOf(this.metadata);
  }

  get nextAllocation(): number {
    return nextAllocationOf(this.metadata);
  }

  get destroyed(): boolean {
    return isDestroyed(this.metadata);
  }

  hash(): string {
    return hashOf(this.metadata);
  }

  copy(): Ledger {
    return new Ledger(this.metadata.copy());
  }

  /** @internal A copy without a pause. It may overwrite `spent`, an earlier one. */
  beginCopy(spent?: Ledger): SlicedCopy<Ledger> {
    const { step, cancel } = this.metadata.beginCopy(spent?.metadata);
    return {
      cancel,
      step: () => {
        const metadata = step();
        return metadata && new Ledger(metadata);
      },
    };
  }

  totals(): Statistics {
    return totalsOf(this.metadata);
  }

  heapBudgets(): HeapBudget[] {
    return heapBudgetsOf(this.metadata);
  }

  /** The custom pools. */
  pools(): PoolView[] {
    return poolEntriesOf(this.metadata.document).map(({ id, record, description, queries }) => {
      return { id, description, queries, statistics: statisticsOf(this.metadata, record) };
    });
  }

  /** By id. */
  blocks(): BlockView[] {
    return allBlocks(this.metadata).map((block) => viewBlock(this.metadata, block));
  }

  block(id: number): BlockView | undefined {
    const block = findBlock(this.metadata, id);
    return block === 0 ? undefined : viewBlock(this.metadata, block);
  }

  /** In address order. */
  allocationsIn(blockId: number): AllocationView[] {
    const block = findBlock(this.metadata, blockId);
    return block === 0 ? [] : rangesOf(this.metadata, block).map((range) => viewAllocation(this.metadata, range));
  }

  allocation(id: number): AllocationView | undefined {
    const range = findRange(this.metadata, id);
    return range === 0 ? undefined : viewAllocation(this.metadata, range);
  }

  /** @internal Every allocation, of the blocks in the order given, which must be all of them. */
  columns(blockIds: readonly number[]): AllocationColumns {
    return new AllocationColumns(this.metadata, blockIds, this.totals().allocationCount);
  }

  /** @internal The allocation is the source of a pending move. */
  isMoving(id: number): boolean {
    const range = findRange(this.metadata, id);
    return range !== 0 && (flagsOf(this.metadata, range) & RangeFlag.Moving) !== 0;
  }

  /** @internal Of a custom pool. */
  poolDescription(id: number): PoolDescription | undefined {
    return findCustomPool(this.metadata.document, id)?.description;
  }

  /** @internal */
  get nextPool(): number {
    return this.metadata.document.nextPool;
  }

  /** @internal */
  get nextContext(): number {
    return this.metadata.document.nextContext;
  }

  /** @internal The contexts of the defragmentations that are under way. */
  defragmentations(): number[] {
    return this.metadata.document.defragmentations.map(({ context }) => context);
  }

  /** @internal The driver's last answers, each with the bytes that the heap's blocks had then. */
  get driverBudgets(): readonly (DriverBudget & { readonly blockBytes: number })[] | undefined {
    return this.metadata.document.budgets;
  }

  /** @internal The free bytes that follow each allocation. */
  get margin(): number {
    return this.metadata.fixed.margin;
  }

  /** @internal The host memory that holds the state, to measure or to give back. */
  get hostBuffer(): ArrayBufferLike {
    return this.metadata.ints.buffer;
  }

  /** @internal Under its limit, if it has one. */
  heapSize(heap: number): number {
    return heapSizeOf(this.metadata, heap);
  }

  /** @internal */
  heapBudget(heap: number): number {
    return budgetOf(this.metadata, heap);
  }

  /** @internal */
  heapUsage(heap: number): number {
    return usageOf(this.metadata, heap);
  }

  /** @internal */
  heapBlockBytes(heap: number): number {
    return blockBytesOf(this.metadata, heapRecord(heap));
  }

  /** @internal */
  heapAllocationBytes(heap: number): number {
    return allocationBytesOf(this.metadata, heapRecord(heap));
  }

  /** @internal */
  heapAllocationCount(heap: number): number {
    return allocationTallyOf(this.metadata, heapRecord(heap));
  }

  /** @internal Brings the records that the first `count` of these events will need into the processor's cache. */
  prefetch(events: Parameters<typeof prefetch>[1], count: number): void {
    prefetch(this.metadata, events, count);
  }
}
