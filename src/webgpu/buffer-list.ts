import type { EventDispatcher } from '../allocator/event-dispatcher.js';
import { AllocatorError } from '../events/errors.js';
import { formatBytes, KiB } from '../events/units.js';
import { type PoolSettings, Usage } from './arguments.js';
import { PooledBuffer } from './pooled-buffer.js';

const scratchBytes = 256 * KiB;

export const sizeOfAll = (buffers: readonly { readonly size: number }[]): number =>
  buffers.reduce((sum, { size }) => sum + size, 0);

/** Makes and destroys a pool's buffers. */
export class BufferList {
  /** Oldest first. New ranges and compaction both favour the front, so that the back empties. */
  readonly all: PooledBuffer[] = [];
  /** WebGPU cannot copy within one buffer. This one is made ahead, since room is made just when memory is short. */
  readonly scratch: GPUBuffer;
  scratchFailed = false;
  private nextId = 1;
  private madeCount = 0;

  constructor(
    private readonly device: GPUDevice,
    private readonly settings: PoolSettings,
    private readonly dispatcher: EventDispatcher,
  ) {
    const size = Math.min(scratchBytes, settings.initialBufferSize);
    const usage = Usage.CopySource | Usage.CopyTarget;
    this.scratch = device.createBuffer({ label: `${settings.label} scratch`, size, usage });
    this.whenInvalid(this.scratch, () => {
      this.scratchFailed = true;
    });
  }

  get usable(): PooledBuffer[] {
    return this.all.filter(({ failed }) => !failed);
  }

  get empty(): PooledBuffer[] {
    return this.all.filter(({ tenants }) => tenants.size === 0);
  }

  /** By how much the limit lets the pool grow. */
  get headroom(): number {
    return this.settings.limit - sizeOfAll(this.all);
  }

  /** Adds a buffer for a range of this size, if the limit allows one. With `mayDestroy`, empty ones make way. */
  grow(size: number, mayDestroy: boolean): PooledBuffer | undefined {
    if (size > this.headroom) {
      if (!mayDestroy || size > this.headroom + sizeOfAll(this.empty)) return undefined;
      this.removeEmpty();
    }
    const { initialBufferSize, maxBufferSize } = this.settings;
    // A device that has refused one buffer is not asked for a larger one.
    const doubling = this.all.some(({ failed }) => failed) ? 0 : sizeOfAll(this.all);
    const wanted = Math.max(size, initialBufferSize, doubling);
    const added = this.add(this.create(Math.min(wanted, maxBufferSize, this.headroom)));
    this.whenInvalid(added.buffer, () => {
      added.failed = true;
      if (!this.dispatcher.ledger.destroyed) this.dispatcher.call('allocate', () => this.noteRefusal(added.size));
    });
    return added;
  }

  /** Buffers that the device is known to have found memory for. If it refuses one, none is kept. */
  async createChecked(sizes: readonly number[]): Promise<GPUBuffer[] | AllocatorError> {
    this.device.pushErrorScope('out-of-memory');
    const made = sizes.map((size) => this.create(size));
    const cause = await this.device.popErrorScope();
    if (!cause) return made;
    for (const buffer of made) buffer.destroy();
    const message = `the device has no memory for ${formatBytes(sizeOfAll(made))} more`;
    return new AllocatorError('OUT_OF_DEVICE_MEMORY', message, { cause });
  }

  /** Throws the error of a request that would pass the limit. */
  refuse(size: number): never {
    const { allocationBytes, blockBytes } = this.dispatcher.ledger.totals();
    const [free, all, limit] = [blockBytes - allocationBytes, blockBytes, this.settings.limit].map(formatBytes);
    const advice = blockBytes - allocationBytes >= size ? '; makeRoom or repack can join the holes' : '';
    const state = `the pool has ${all} of its limit of ${limit}, and ${free} of that is free`;
    throw new AllocatorError('OUT_OF_DEVICE_MEMORY', `no room for ${formatBytes(size)}: ${state}${advice}`);
  }

  add(buffer: GPUBuffer): PooledBuffer {
    const added = new PooledBuffer(this.announce(buffer), buffer);
    this.all.push(added);
    return added;
  }

  /** Puts a buffer into the trace, and gives its id. */
  announce({ size }: GPUBuffer): number {
    this.dispatcher.emit({ type: 'block-allocated', block: this.nextId, memoryType: 0, size });
    return this.nextId++;
  }

  /** For a buffer with no ranges. */
  release(id: number, buffer: GPUBuffer): void {
    buffer.destroy();
    this.dispatcher.emit({ type: 'block-freed', block: id });
  }

  removeEmpty(among: readonly PooledBuffer[] = this.all): void {
    for (const empty of this.empty.filter((each) => among.includes(each))) {
      this.all.splice(this.all.indexOf(empty), 1);
      this.release(empty.id, empty.buffer);
    }
  }

  destroy(): void {
    for (const { buffer } of this.all.splice(0)) buffer.destroy();
    this.scratch.destroy();
  }

  private noteRefusal(size: number): void {
    const code = 'OUT_OF_DEVICE_MEMORY';
    this.dispatcher.emit({ type: 'driver-failed', call: 'allocateMemory', code, memoryType: 0, size });
    const message = `the device had no memory for a buffer of ${formatBytes(size)}, whose ranges are invalid`;
    this.dispatcher.emit({ type: 'call-failed', call: 'allocate', code, message });
  }

  private create(size: number): GPUBuffer {
    const { label, usage } = this.settings;
    return this.device.createBuffer({ label: `${label} ${++this.madeCount}`, size, usage });
  }

  /** An error scope round `createBuffer` would take the error from the program, so the pool tries an empty write. */
  private whenInvalid(buffer: GPUBuffer, then: () => void): void {
    this.device.pushErrorScope('validation');
    this.device.queue.writeBuffer(buffer, 0, new Uint8Array(0));
    this.device.popErrorScope().then(
      (error) => error && then(),
      () => {},
    );
  }
}
