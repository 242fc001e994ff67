import { check } from '../allocator/arguments/checks.js';
import type { EventDispatcher } from '../allocator/event-dispatcher.js';
import { AllocatorError } from '../events/errors.js';
import { whole } from '../events/fields.js';
import { alignUp, formatBytes } from '../events/units.js';
import { checkKeys, type Footprint, type PoolSettings, readSize, wordBytes } from './arguments.js';
import { type BufferList, sizeOfAll } from './buffer-list.js';
import { isPinned, type PooledBuffer, type Tenant } from './pooled-buffer.js';
import type { Transfers } from './transfers.js';
import type { MovedRange, RepackOptions } from './types.js';

/** A smaller share of a buffer is not worth copying the rest for. */
const leastFreeEnd = 1 / 8;

/** The fewest buffers that hold these end to end, with `spareBytes` more in the last as far as it has room. */
function packedSizes(tenants: readonly Footprint[], spareBytes: number, maxBufferSize: number): number[] {
  const sizes: number[] = [];
  let end = 0;
  for (const { size, alignment } of tenants) {
    const offset = alignUp(end, alignment);
    const fits = offset + size <= maxBufferSize;
    if (!fits) sizes.push(end);
    end = (fits ? offset : 0) + size;
  }
  return [...sizes, Math.min(end + alignUp(spareBytes, wordBytes), maxBufferSize)].filter((size) => size > 0);
}

/**
 * The calls that wait for new buffers. A copy into one that got no memory would lose its ranges, and the device tells
 * that only later. The program may go on using the pool meanwhile.
 */
export class Resizer {
  constructor(
    private readonly settings: PoolSettings,
    private readonly buffers: BufferList,
    private readonly transfers: Transfers,
    private readonly dispatcher: EventDispatcher,
  ) {}

  reserve(size: number): Promise<unknown> {
    const { buffers } = this;
    const withinLimit = (bytes: number): number => (bytes > buffers.headroom ? buffers.refuse(bytes) : bytes);
    return this.withNewBuffers(
      'reserve',
      () => [withinLimit(readSize(this.settings, size))],
      ([buffer]) => withinLimit(buffer.size) && buffers.add(buffer),
    );
  }

  shrink(): Promise<MovedRange<GPUBuffer>[]> {
    const { buffers, transfers } = this;
    let wasteful: PooledBuffer[] = [];
    const plan = (): number[] => {
      transfers.checkOrder();
      buffers.removeEmpty();
      wasteful = buffers.usable.filter(({ end, size, hasPinned }) => !hasPinned && size - end >= size * leastFreeEnd);
      return wasteful.map(({ end }) => end);
    };
    return this.withNewBuffers('shrink', plan, (made) => {
      const swaps = wasteful
        .map((home, index) => ({ home, id: home.id, old: home.buffer, smaller: made[index] }))
        .filter(({ home }) => buffers.usable.includes(home) && home.tenants.size > 0 && !home.hasPinned)
        .filter(({ home, smaller }) => home.end <= smaller.size && smaller.size < home.size);
      const moved = transfers.move(undefined, (mover) => {
        for (const { home, smaller } of swaps) mover.replace(home, smaller);
      });
      for (const { id, old } of swaps) buffers.release(id, old);
      for (const buffer of made) if (!swaps.some(({ smaller }) => smaller === buffer)) buffer.destroy();
      return moved;
    });
  }

  repack(options: RepackOptions): Promise<MovedRange<GPUBuffer>[]> {
    const { buffers, transfers, settings } = this;
    let old: PooledBuffer[] = [];
    const plan = (): number[] => {
      checkKeys(options, ['spareBytes']);
      const { spareBytes = 0 } = options;
      check(whole, spareBytes, 'options.spareBytes');
      transfers.checkOrder();
      old = [...buffers.all];
      const sizes = packedSizes(this.movableTenants(), spareBytes, settings.maxBufferSize);
      const bytes = sizes.reduce((sum, size) => sum + size, 0);
      return bytes > settings.limit ? buffers.refuse(bytes) : sizes;
    };
    return this.withNewBuffers('repack', plan, (made) => {
      this.checkRepack(made);
      // Buffers may have come while it waited, also from another repack.
      const sources = buffers.usable.filter((buffer) => old.includes(buffer) || buffer.tenants.size > 0);
      const moved = transfers.move(undefined, (mover) => {
        const targets = made.map((buffer) => buffers.add(buffer));
        for (const buffer of sources) mover.evict(buffer, buffer.sortedTenants(), targets);
      });
      buffers.removeEmpty([...old, ...sources]);
      return moved;
    });
  }

  private movableTenants(): Tenant[] {
    return this.buffers.usable.flatMap((buffer) => buffer.sortedTenants()).filter((tenant) => !isPinned(tenant));
  }

  /** The old buffers that cannot be emptied stay, and must be within the limit together with the new ones. */
  private checkRepack(made: readonly GPUBuffer[]): void {
    const { limit, maxBufferSize } = this.settings;
    if (limit === Number.POSITIVE_INFINITY) return;
    const needed = packedSizes(this.movableTenants(), 0, maxBufferSize);
    const allFit = needed.every((size, index) => size <= made[index]?.size);
    const staying = this.buffers.usable.filter((buffer) => (allFit ? buffer.hasPinned : buffer.tenants.size > 0));
    if (sizeOfAll(staying) + sizeOfAll(made) <= limit) return;
    const cause = allFit ? 'frozen ranges cannot move' : 'ranges were allocated while it waited';
    const message = `${cause}, and the old buffers with the new would pass the limit of ${formatBytes(limit)}`;
    throw new AllocatorError('OUT_OF_DEVICE_MEMORY', message);
  }

  /** `plan` gives their sizes. `use` may throw only before it has changed anything. */
  private async withNewBuffers<T>(call: string, plan: () => number[], use: (made: GPUBuffer[]) => T): Promise<T> {
    const made = await this.buffers.createChecked(this.dispatcher.call(call, plan));
    try {
      return this.dispatcher.call(call, () => {
        if (made instanceof AllocatorError) throw made;
        return use(made);
      });
    } catch (error) {
      if (Array.isArray(made)) for (const buffer of made) buffer.destroy();
      throw error;
    }
  }
}
