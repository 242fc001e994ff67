import { AllocatorError, isOutOfMemory } from '../events/errors.js';
import type { RefusalReason, RetryStage } from '../events/events.js';
import type { Pool } from '../events/requests.js';
import { formatBytes } from '../events/units.js';
import { bytesPastBudget } from '../policy/block-size.js';
import { allocationBytesOf, heapRecord, type Metadata } from '../reducers/model/layout.js';
import { budgetOf, heapSizeOf } from '../reducers/queries/statistics.js';
import type { AllocatorOptions } from './arguments/settings.js';
import type { Allocating, Refused } from './memory/allocating.js';

type Evict = NonNullable<AllocatorOptions['evict']>;

/** Memory that the program has given up, and that the GPU may still be using. */
export interface PendingFrees {
  readonly isEmpty: boolean;
  getPendingBytes(heap: number): number;
  /** Frees what can be, and with `waits` also what only waits for the allocator's submissions. True if there was any. */
  collect(waits: boolean): boolean;
}

/** Tries to make room for a request that was refused. True if it changed something. */
export type RefusalCure = (refusal: Refused) => boolean;

/** No amount of free memory would cure these. */
const hopelessReasons: readonly RefusalReason[] = ['larger-than-block', 'allocation-size-limit'];

/**
 * The one place where a refused request is made again. Each attempt is a whole call, and the remedies run between calls,
 * so they and the program's hook use the allocator as any program does, and a trace holds nothing but ordinary calls.
 */
export class Retrier {
  /** Tried in order, when freeing is not enough. */
  readonly remedies: RefusalCure[] = [];
  private readonly metadata: Metadata;
  private readonly allocating: Allocating;
  private readonly pending: PendingFrees;
  private readonly evict: Evict | undefined;
  /** What a remedy allocates itself gets one attempt. */
  private isCuring = false;

  constructor(metadata: Metadata, allocating: Allocating, pending: PendingFrees, evict: Evict | undefined) {
    this.metadata = metadata;
    this.allocating = allocating;
    this.pending = pending;
    this.evict = evict;
  }

  /** False where a first refusal is final, so that the call can be made as it is. */
  get isNeeded(): boolean {
    return this.evict !== undefined || this.remedies.length > 0 || !this.pending.isEmpty;
  }

  /** One attempt that is not the last, as a replay makes it again. */
  attempt<T>(stage: RetryStage, call: () => T): T {
    return this.allocating.attempt(stage, call).result;
  }

  run<T>(call: () => T): T {
    if (this.isCuring || !this.isNeeded) return call();
    const untried = new Set(this.remedies);
    let stage: RetryStage = this.evict === undefined ? 'reclaiming' : 'evicting';
    for (;;) {
      const { result, refusal } = this.allocating.attempt(stage, call);
      if (refusal === undefined) return result;
      if (this.cure(refusal, untried)) continue;
      if (stage === 'reclaiming') return this.lastAttempt(call, refusal);
      stage = 'reclaiming';
    }
  }

  private lastAttempt<T>(call: () => T, { attempts }: Refused): T {
    try {
      return call();
    } catch (error) {
      const { types } = this.metadata.fixed.setup.device;
      const heaps = new Set(attempts.map(({ memoryType }) => types[memoryType].heapIndex));
      const bytes = [...heaps].reduce((sum, heap) => sum + this.pending.getPendingBytes(heap), 0);
      if (bytes > 0 && error instanceof AllocatorError && isOutOfMemory(error.code)) {
        error.message += `\n  ${formatBytes(bytes)} given to allocator.deferred still wait, for setCurrentFrameIndex or a promise.`;
      }
      throw error;
    }
  }

  private cure(refusal: Refused, untried: Set<RefusalCure>): boolean {
    this.isCuring = true;
    try {
      if (this.pending.collect(false)) return true;
      if (refusal.stage === 'evicting') return this.askToEvict(refusal) || this.pending.collect(true);
      if (this.pending.collect(true)) return true;
      for (const remedy of untried) if (untried.delete(remedy) && remedy(refusal)) return true;
      if (!this.askToEvict(refusal)) return false;
      for (const remedy of this.remedies) untried.add(remedy);
      return true;
    } finally {
      this.isCuring = false;
    }
  }

  /** True if the program gave something up, now or for later. */
  private askToEvict({ size, pagesLeft = 1, attempts, options, stage }: Refused): boolean {
    const { metadata, evict, pending } = this;
    const bytes = size * pagesLeft;
    return attempts.some(({ memoryType, reason }) => {
      const heap = metadata.fixed.setup.device.types[memoryType].heapIndex;
      const mostBytes = stage === 'evicting' ? budgetOf(metadata, heap) : heapSizeOf(metadata, heap);
      if (evict === undefined || hopelessReasons.includes(reason) || bytes > mostBytes) return false;
      const heldBytes = (): number => allocationBytesOf(metadata, heapRecord(heap)) - pending.getPendingBytes(heap);
      const before = heldBytes();
      // What is on its way out already counts, or each request until then would evict for the same bytes again.
      const needed = Math.max(bytes, bytesPastBudget(metadata, heap, bytes)) - pending.getPendingBytes(heap);
      if (needed > 0) evict(heap, needed, reason === 'pool-limit' ? (options.pool as Pool) : undefined);
      return heldBytes() < before;
    });
  }
}
