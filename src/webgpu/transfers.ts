import { wrongMoment } from '../allocator/arguments/checks.js';
import type { EventDispatcher } from '../allocator/event-dispatcher.js';
import { AllocatorError } from '../events/errors.js';
import { Usage } from './arguments.js';
import type { BufferList } from './buffer-list.js';
import { type Copy, encodeCopies } from './copies.js';
import { RangeMover } from './range-mover.js';
import type { MovedRange } from './types.js';

/** Sends a pool's writes and copies to the queue or to the program's encoder, and keeps them in order. */
export class Transfers {
  /** The program's encoder that holds work of ours, until `commit`. */
  private encoder: GPUCommandEncoder | undefined = undefined;
  private readonly staging: GPUBuffer[] = [];

  constructor(
    private readonly device: GPUDevice,
    private readonly label: string,
    private readonly buffers: BufferList,
    private readonly dispatcher: EventDispatcher,
  ) {}

  get isPending(): boolean {
    return this.encoder !== undefined;
  }

  /** What goes to the queue or to another encoder now could run before copies that it must follow. */
  checkOrder(encoder?: GPUCommandEncoder): void {
    if (this.encoder === undefined || this.encoder === encoder) return;
    wrongMoment("an encoder holds the pool's earlier copies, which must run first; submit it, and call commit");
  }

  write(encoder: GPUCommandEncoder | undefined, target: GPUBuffer, offset: number, words: Uint8Array): void {
    const { device } = this;
    const data = words as Uint8Array<ArrayBuffer>;
    this.checkOrder(encoder);
    if (encoder === undefined) return void device.queue.writeBuffer(target, offset, data);
    const usage = Usage.CopySource | Usage.CopyTarget;
    const staging = device.createBuffer({ label: `${this.label} staging`, size: data.length, usage });
    this.staging.push(staging);
    device.queue.writeBuffer(staging, 0, data);
    encoder.copyBufferToBuffer(staging, 0, target, offset, data.length);
    this.encoder = encoder;
  }

  /** Gives what `work` moved. */
  move(
    given: GPUCommandEncoder | undefined,
    work: (mover: RangeMover) => unknown,
    maxBytes?: number,
  ): MovedRange<GPUBuffer>[] {
    this.checkOrder(given);
    if (this.buffers.scratchFailed) {
      throw new AllocatorError('OUT_OF_DEVICE_MEMORY', "the device had no memory for the pool's scratch buffer");
    }
    const send = (copies: readonly Copy[]): void =>
      given ? encodeCopies(given, this.buffers.scratch, copies) : this.submit(copies);
    const mover = new RangeMover(this.buffers, this.dispatcher, send, maxBytes);
    work(mover);
    if (mover.bytesMoved > 0 && given) this.encoder = given;
    return mover.finish();
  }

  commit(): void {
    this.encoder = undefined;
    for (const buffer of this.staging.splice(0)) buffer.destroy();
  }

  /**
   * The copies are all from one buffer. The device may have refused a new buffer and not yet said so, and one copy of
   * that voids its whole submission. So each target has a submission of its own.
   */
  private submit(copies: readonly Copy[]): void {
    const { device, label } = this;
    for (const target of new Set(copies.map((copy) => copy.target))) {
      const encoder = device.createCommandEncoder({ label });
      const toTarget = copies.filter((copy) => copy.target === target);
      encodeCopies(encoder, this.buffers.scratch, toTarget);
      device.queue.submit([encoder.finish()]);
    }
  }
}
