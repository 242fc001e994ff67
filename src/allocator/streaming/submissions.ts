import type { Device, Fence } from '../../device/device.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { wrongMoment } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { driverError } from '../memory/memory.js';

/** What a submission copies, as its event tells it. */
export interface Cargo {
  readonly allocation: number;
  readonly size: number;
  readonly direction: 'to' | 'from';
  /** The buffer or image. */
  readonly handle: bigint;
  /** The host reads the allocation itself when this submission has ended. */
  readonly isReadByHost: boolean;
}

interface Running {
  readonly call: string;
  readonly fence: Fence;
  readonly cargo: Cargo | undefined;
  readonly onEnd: (error: unknown) => void;
}

/** Fences are polled, since a thread that waited for one could not be stopped when the device goes. */
const pollMilliseconds = 1;
/** Each holds a command pool and a fence. */
const mostRunning = 1024;

/** The allocator's submissions. They are numbered from 1, and end in that order. */
export class Submissions {
  startedCount = 0;
  endedCount = 0;
  /** Called between calls, after some have ended by themselves. */
  onProgress: () => void = () => undefined;
  /** The submission that each of the allocator's promises stands for. */
  readonly numbers = new WeakMap<object, number>();
  private readonly dispatcher: EventDispatcher;
  private readonly device: Device;
  private readonly running: Running[] = [];
  /** By allocation and by handle: the last running submission that copies to or from it. */
  private readonly lastUses = new Map<unknown, number>();
  /** The last submission of the program's own commands, which may use anything. */
  private lastOwn = 0;
  private lastReadByHost = 0;
  private reportedCount = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(dispatcher: EventDispatcher, device: Device) {
    this.dispatcher = dispatcher;
    this.device = device;
  }

  get isCopying(): boolean {
    return this.lastUses.size > 0;
  }

  /** The last running submission that copies to or from an allocation or a resource, or 0. */
  lastUseOf(subject: unknown): number {
    return this.lastUses.get(subject) ?? 0;
  }

  /** The last running submission that could touch an allocation, or 0. */
  lastPossibleUseOf(allocation: number): number {
    return Math.max(this.lastUseOf(allocation), this.lastOwn > this.endedCount ? this.lastOwn : 0);
  }

  checkQueue(): void {
    if (this.device.startSubmission && this.device.recordTransfer) return;
    throw new AllocatorError('FEATURE_NOT_PRESENT', 'this needs a device with a queue; give adoptVulkan one');
  }

  /** `record` runs between calls, so it may use the allocator. `onEnd` gets the error, if the GPU fails. Gives its number. */
  start(
    call: string,
    record: (commandBuffer: bigint) => void,
    cargo: Cargo | undefined,
    onEnd: Running['onEnd'],
  ): number {
    const { dispatcher } = this;
    const fence = dispatcher.query(call, () => {
      try {
        const started = this.device.startSubmission?.((commandBuffer) => {
          record(commandBuffer);
          if (this.running.length >= mostRunning) this.advance(this.endedCount + 1);
          // This could write what the host has yet to read.
          const mayWrite = !cargo || (cargo.direction === 'to' && this.lastUseOf(cargo.allocation) > 0);
          if (mayWrite && this.lastReadByHost > this.endedCount) this.advance(this.lastReadByHost);
          if (dispatcher.ledger.destroyed) wrongMoment('the allocator was destroyed while the commands were recorded');
          dispatcher.driverCall('startSubmission');
        }) as Fence | DriverFailure;
        if (typeof started === 'string') throw driverError('submit', started);
        return started;
      } finally {
        dispatcher.driverCall(undefined);
      }
    });
    this.running.push({ call, fence, cargo, onEnd });
    const number = ++this.startedCount;
    if (cargo) this.lastUses.set(cargo.allocation, number).set(cargo.handle, number);
    else this.lastOwn = number;
    if (cargo?.isReadByHost) this.lastReadByHost = number;
    this.timer ??= setTimeout(this.tick, 0);
    const { allocation, size, direction } = cargo ?? {};
    dispatcher.call(call, () => dispatcher.emit({ type: 'submitted', allocation, size, direction }));
    return number;
  }

  /** Ends those that have run, and blocks for those up to number `last`. */
  advance(last = 0): void {
    // A callback of another call may not change anything. Its call is about to be refused.
    if (this.dispatcher.busy || this.running.length === 0) return;
    // A subscriber could free what a read-back has yet to copy out.
    this.dispatcher.holdingDelivery(() => {
      while (this.running.length > 0) {
        const { fence } = this.running[0];
        const outcome = this.endedCount < last ? fence.wait() : fence.poll();
        if (outcome === 'running') return;
        this.endFirst(outcome);
      }
    });
  }

  /** Before a free: blocks until no transfer uses the allocation or the resource. */
  waitForUseOf(allocation: unknown, handle?: unknown): void {
    const last = Math.max(this.lastUseOf(allocation), this.lastUseOf(handle));
    if (last > 0) this.advance(last);
  }

  /** Before a pass, which would free the memory that a transfer is using. */
  waitForCopies(): void {
    if (this.isCopying) this.waitForAll();
  }

  waitForAll(): void {
    if (this.running.length > 0) this.advance(this.startedCount);
  }

  private endFirst(outcome: ReturnType<Fence['wait']>): void {
    const { call, cargo, onEnd } = this.running.shift() as Running;
    this.endedCount++;
    for (const key of [cargo?.allocation, cargo?.handle]) {
      if (this.lastUses.get(key) === this.endedCount) this.lastUses.delete(key);
    }
    try {
      if (outcome !== 'finished') {
        this.dispatcher.call(call, () => {
          throw driverError('submit', outcome);
        });
      }
    } catch (error) {
      onEnd(error);
      return;
    }
    onEnd(undefined);
  }

  private readonly tick = (): void => {
    this.timer = undefined;
    // A call was stopped halfway, so nothing here can ever end.
    if (this.dispatcher.busy) return;
    this.advance();
    if (this.running.length > 0) this.timer ??= setTimeout(this.tick, pollMilliseconds);
    if (this.reportedCount === this.endedCount) return;
    this.reportedCount = this.endedCount;
    this.onProgress();
  };
}
