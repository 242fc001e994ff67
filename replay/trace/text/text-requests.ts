import type { AllocatorEvent } from '../../../src/index.js';
import { isStep } from '../../../src/internal.js';
import { limits } from '../limits.js';

/** Follows the ids in a file of requests. The reducer sees only the allocator's own, so it cannot name a wrong one. */
export class RequestIds {
  private readonly live = { allocation: new Set<number>(), pool: new Set<number>() };
  private readonly mapCounts = new Map<number, number>();
  private destroyed = false;

  /** Takes the next request, and says what is wrong with it, or gives undefined. */
  follow(event: AllocatorEvent): string | undefined {
    if (this.destroyed) return 'no request may follow "destroyed"';
    this.destroyed = event.type === 'destroyed';
    if (event.type === 'allocated')
      return this.use('pool', event.options.pool) ?? this.add('allocation', event.allocation);
    if (isStep(event))
      return `${event.type} is an outcome, but this file is of requests, as its first allocation has no block`;
    if (event.type === 'pool-created') return this.add('pool', event.pool);
    if (event.type === 'cleared') this.live.allocation.clear();
    // A refused call is often refused for its id.
    if (event.type === 'call-failed') return undefined;
    const {
      allocation,
      pool,
      ranges = [],
    } = event as { allocation?: number; pool?: number; ranges?: { allocation: number }[] };
    let problem = this.use('allocation', allocation) ?? this.use('pool', pool);
    for (const range of ranges) problem ??= this.use('allocation', range.allocation);
    if (event.type === 'freed') this.live.allocation.delete(event.allocation);
    if (event.type === 'pool-destroyed') this.live.pool.delete(event.pool);
    return problem ?? this.countMaps(event);
  }

  private countMaps(event: AllocatorEvent): string | undefined {
    if (event.type === 'freed') this.mapCounts.delete(event.allocation);
    if (event.type !== 'mapped' && event.type !== 'unmapped') return undefined;
    const count = (this.mapCounts.get(event.allocation) ?? 0) + (event.type === 'mapped' ? 1 : -1);
    this.mapCounts.set(event.allocation, count);
    return count < 0 ? `allocation ${event.allocation} is not mapped` : undefined;
  }

  private add(kind: 'allocation' | 'pool', id: number): string | undefined {
    const live = this.live[kind];
    if (live.has(id)) return `the id ${id} is still that of an earlier ${kind}`;
    if (live.size === limits.liveAllocations) return `it passes the limit of ${limits.liveAllocations} live ${kind}s`;
    live.add(id);
    return undefined;
  }

  private use(kind: 'allocation' | 'pool', id: number | undefined): string | undefined {
    return id === undefined || this.live[kind].has(id) ? undefined : `${kind} ${id} was never made, or is gone already`;
  }
}
