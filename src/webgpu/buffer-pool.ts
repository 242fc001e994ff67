import { checkSize, wrongMoment } from '../allocator/arguments/checks.js';
import { beginFrame, mark } from '../allocator/common-calls.js';
import { EventDispatcher } from '../allocator/event-dispatcher.js';
import { type EventPort, eventPort } from '../allocator/event-sink.js';
import { AllocatorError } from '../events/errors.js';
import { show } from '../events/fields.js';
import type { Setup } from '../events/setup.js';
import { Ledger } from '../reducers/ledger.js';
import type { Statistics } from '../reducers/queries/views.js';
import { type PoolSettings, readEncoder, readFootprint, readSettings, readWords } from './arguments.js';
import { BufferList } from './buffer-list.js';
import { Compaction } from './compaction.js';
import { type Tenant, takeFromAny } from './pooled-buffer.js';
import type { RangeMover } from './range-mover.js';
import { Resizer } from './resizer.js';
import { Transfers } from './transfers.js';
import type {
  BufferPoolDevice,
  BufferPoolOptions,
  BufferRange,
  BufferRangeOptions,
  CompactOptions,
  EncoderOptions,
  MovedRange,
  RangeWriteOptions,
  RepackOptions,
} from './types.js';

const noOptions = Object.freeze({});
const header = { origin: 'webgpu', api: 'webgpu-pool', policy: undefined, optionsUnknown: true };

/** Hands out ranges of a few large `GPUBuffer`s. */
export function createBufferPool<Buffer>(
  device: BufferPoolDevice<Buffer>,
  options: BufferPoolOptions,
): BufferPool<Buffer> {
  const real = device as unknown as GPUDevice;
  try {
    return new BufferPool(real, readSettings(real, options));
  } catch (error) {
    if (error instanceof AllocatorError) error.message = `createBufferPool: ${error.message}`;
    throw error;
  }
}

/** In a trace each buffer is a block, on one heap that is as large as the limit. */
function setupOf({ label, limit, maxBufferSize }: PoolSettings): Setup {
  const limits = { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 2 ** 32 - 1 };
  const device = {
    name: `the buffer pool ${show(label)}`,
    deviceType: 0,
    limits: { ...limits, maxMemoryAllocationSize: maxBufferSize },
    heaps: [{ size: Math.min(limit, Number.MAX_SAFE_INTEGER), flags: 1 }],
    types: [{ heapIndex: 0, propertyFlags: 1 }],
  };
  return { device, foreign: true, ...(Number.isFinite(limit) && { settings: { heapSizeLimits: [limit] } }) };
}

/** A range stays where it is, except in `makeRoom`, `compact`, `shrink` and `repack`, which give what moved. */
export class BufferPool<Buffer> {
  /** @internal */
  readonly [eventPort]: EventPort;
  readonly #settings: PoolSettings;
  readonly #dispatcher: EventDispatcher;
  readonly #buffers: BufferList;
  readonly #tenants = new Map<unknown, Tenant>();
  readonly #transfers: Transfers;
  readonly #resizer: Resizer;
  readonly #compaction: Compaction;

  /** @internal */
  constructor(device: GPUDevice, settings: PoolSettings) {
    this.#settings = settings;
    this.#dispatcher = new EventDispatcher(Ledger.create(setupOf(settings)));
    this[eventPort] = Object.assign(this.#dispatcher, { header });
    this.#buffers = new BufferList(device, settings, this.#dispatcher);
    this.#transfers = new Transfers(device, settings.label, this.#buffers, this.#dispatcher);
    this.#compaction = new Compaction(this.#buffers);
    this.#resizer = new Resizer(settings, this.#buffers, this.#transfers, this.#dispatcher);
  }

  /** The buffers that it has now, oldest first. */
  get buffers(): Buffer[] {
    return this.#buffers.all.map(({ buffer }) => buffer as Buffer);
  }

  /** Adds a buffer if no hole fits, and throws `OUT_OF_DEVICE_MEMORY` if that would pass the limit. */
  allocate(options: BufferRangeOptions): BufferRange<Buffer> {
    return this.#dispatcher.call('allocate', () => this.#allocate(options, false)) as BufferRange<Buffer>;
  }

  /** Gives undefined at the limit. */
  tryAllocate(options: BufferRangeOptions): BufferRange<Buffer> | undefined {
    return this.#dispatcher.call('tryAllocate', () => this.#allocate(options, true)) as BufferRange<Buffer> | undefined;
  }

  /** Submit what uses the range first: its bytes may be written again at once. Null and undefined do nothing. */
  free(range: BufferRange<Buffer> | null | undefined): void {
    if (range === null || range === undefined) return;
    this.#dispatcher.call('free', () => {
      const { id, place } = this.#tenantOf(range);
      place.home.block.free(place.allocation);
      place.home.tenants.delete(place.allocation);
      this.#tenants.delete(range);
      this.#compaction.isDue = true;
      this.#dispatcher.emit({ type: 'freed', allocation: id });
    });
  }

  /** As `queue.writeBuffer`, within the range. The length need not be a multiple of 4 if it reaches the range's end. */
  write(range: BufferRange<Buffer>, data: ArrayBufferLike | ArrayBufferView, options: RangeWriteOptions = {}): void {
    this.#dispatcher.query('write', () => {
      const { place } = this.#tenantOf(range);
      const encoder = readEncoder(options, ['offset']);
      const { offset = 0 } = options;
      this.#transfers.write(encoder, place.home.buffer, place.offset + offset, readWords(data, offset, range.size));
    });
  }

  /** Moves only what it takes for such a range to fit the buffers that the pool has. It may find no way. */
  makeRoom(request: BufferRangeOptions, options: EncoderOptions = {}): MovedRange<Buffer>[] {
    return this.#dispatcher.call('makeRoom', () => {
      const footprint = readFootprint(this.#settings, request);
      this.#compaction.isDue = true;
      return this.#transfers.move(readEncoder(options), (mover) => mover.makeRoom(footprint)) as MovedRange<Buffer>[];
    });
  }

  /** Moves ranges to the start of the oldest buffers, with no new memory. It is done when it gives no moves. */
  compact(options: CompactOptions = {}): MovedRange<Buffer>[] {
    return this.#dispatcher.call('compact', () => {
      const encoder = readEncoder(options, ['maxBytes']);
      if (options.maxBytes !== undefined) checkSize(options.maxBytes, 'options.maxBytes');
      const work = (mover: RangeMover): void => this.#compaction.run(mover);
      return this.#transfers.move(encoder, work, options.maxBytes) as MovedRange<Buffer>[];
    });
  }

  /** Says that the encoder that the pool was given has been submitted. With no such encoder it does nothing. */
  commit(): void {
    this.#transfers.commit();
  }

  /** Adds a buffer of this size once the device has found the memory, or else rejects with `OUT_OF_DEVICE_MEMORY`. */
  async reserve(size: number): Promise<void> {
    await this.#resizer.reserve(size);
  }

  /** Destroys the empty buffers, and swaps each with a free end for a smaller one. Offsets stay as they are. */
  shrink(): Promise<MovedRange<Buffer>[]> {
    return this.#resizer.shrink() as Promise<MovedRange<Buffer>[]>;
  }

  /** Moves all ranges into as few new buffers as hold them, and destroys the old ones. */
  repack(options: RepackOptions = {}): Promise<MovedRange<Buffer>[]> {
    return this.#resizer.repack(options) as Promise<MovedRange<Buffer>[]>;
  }

  /** Its buffers are the blocks, and its ranges the allocations. */
  getStatistics(): Statistics {
    return this.#dispatcher.ledger.totals();
  }

  /** Puts a frame on the trace's timeline. */
  setCurrentFrameIndex(frameIndex: number): void {
    beginFrame(this.#dispatcher, frameIndex);
  }

  /** Puts a label on the trace's timeline. */
  mark(label: string): void {
    mark(this.#dispatcher, label);
  }

  /** Destroys its buffers. It ends a recording, where a range that is still live counts as leaked. */
  destroy(): void {
    if (this.#dispatcher.ledger.destroyed) return;
    this.#dispatcher.call('destroy', () => {
      this.commit();
      this.#buffers.removeEmpty();
      this.#buffers.destroy();
      this.#tenants.clear();
      this.#dispatcher.close();
    });
  }

  [Symbol.dispose](): void {
    this.destroy();
  }

  #allocate(options: BufferRangeOptions, onlyTrying: boolean): BufferRange<GPUBuffer> | undefined {
    const dispatcher = this.#dispatcher;
    const footprint = readFootprint(this.#settings, options);
    const { size, alignment } = footprint;
    const { label: name, userData } = options;
    const [call, kind] = ['allocateMemory', 'unknown'] as const;
    const place =
      takeFromAny(this.#buffers.all, footprint) ??
      this.#buffers.grow(size, !this.#transfers.isPending)?.take(footprint);
    if (place === undefined) {
      const attempts = [{ memoryType: 0, reason: 'heap-limit' } as const];
      const outcome = { code: 'OUT_OF_DEVICE_MEMORY', attempts, handled: onlyTrying || undefined } as const;
      dispatcher.emit({ type: 'allocation-failed', call, size, alignment, kind, options: noOptions, name, ...outcome });
      dispatcher.failureIsRecorded = !onlyTrying;
      return onlyTrying ? undefined : this.#buffers.refuse(size);
    }
    const { home, offset } = place;
    const id = dispatcher.ledger.nextAllocation;
    dispatcher.emit({
      type: 'allocated',
      allocation: id,
      call,
      size,
      alignment,
      kind,
      options: noOptions,
      name,
      block: home.id,
      offset,
      after: home.tenants.get(place.after)?.id ?? 0,
      tried: onlyTrying || undefined,
    });
    const range = { buffer: home.buffer, offset, size: options.size, label: name, userData };
    const tenant = { id, size, alignment, range, place };
    home.tenants.set(place.allocation, tenant);
    this.#tenants.set(range, tenant);
    this.#compaction.isDue = true;
    return range;
  }

  #tenantOf(range: unknown): Tenant {
    const tenant = this.#tenants.get(range);
    if (tenant) return tenant;
    if (this.#dispatcher.ledger.destroyed) wrongMoment('the pool is destroyed');
    const { buffer, label } = (range ?? {}) as Partial<BufferRange<unknown>>;
    const problem = buffer
      ? `the range${label ? ` ${show(label)}` : ''} is already freed, or is a copy, or is of another pool`
      : `${show(range)} is not a range`;
    throw new AllocatorError('INVALID_HANDLE', problem);
  }
}
