import type { BufferTransfer, Device, ImageTransfer } from '../../device/device.js';
import { show } from '../../events/fields.js';
import type { Allocation } from '../../events/requests.js';
import { invalid } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { hostBytesOf } from '../memory/mapping.js';
import type { CreatedBuffer } from '../memory/resources.js';
import type { ImageRegion } from './image-region.js';
import { type StagingCalls, StagingRing } from './staging-ring.js';
import type { Submissions } from './submissions.js';
import type { TransferEnd, TransferPlanner, TransferWays } from './transfer-planner.js';
import type { DirectPlan, HostCopy, Piece } from './transfer-plans.js';

type HostMemory = ArrayBufferView | ArrayBufferLike;

/** One upload or read-back. */
interface Job extends TransferEnd {
  readonly call: string;
  /** What an upload writes. */
  readonly data?: HostMemory;
  findWays(end: TransferEnd, dataBytes: number | undefined): TransferWays;
}

/** Settles with the last of a job's submissions, and fails with the first that failed. */
class Outcome<T> {
  readonly promise: Promise<T>;
  private error: unknown;
  private waitingCount = 1;
  private settle!: () => void;

  constructor(value: T) {
    this.promise = new Promise((resolve, reject) => {
      this.settle = () => (this.error === undefined ? resolve(value) : reject(this.error));
    });
  }

  /** Gives what a submission calls at its end. `then` runs only if all has gone well. */
  expect(then?: () => void): (error: unknown) => void {
    this.waitingCount++;
    return (error) => {
      this.error ??= error;
      try {
        if (this.error === undefined) then?.();
      } catch (thrown) {
        this.error = thrown;
      }
      this.seal();
    };
  }

  /** No more submissions will follow. */
  seal(): void {
    if (--this.waitingCount === 0) this.settle();
  }
}

/**
 * `allocator.queue`: work for the device's queue. A transfer sees all that was submitted here before it, and all that is
 * submitted after it sees the transfer, with no need to wait. Misuse and a refusal throw at once; a promise rejects only if the driver fails.
 */
export class AllocatorQueue {
  readonly #dispatcher: EventDispatcher;
  readonly #device: Device;
  readonly #calls: StagingCalls;
  readonly #submissions: Submissions;
  readonly #planner: TransferPlanner;
  readonly #rings: Readonly<Record<'to' | 'from', StagingRing>>;

  /** @internal */
  constructor(
    dispatcher: EventDispatcher,
    device: Device,
    calls: StagingCalls,
    submissions: Submissions,
    planner: TransferPlanner,
    stagingSize: number,
  ) {
    this.#dispatcher = dispatcher;
    this.#device = device;
    this.#calls = calls;
    this.#submissions = submissions;
    this.#planner = planner;
    this.#rings = {
      to: new StagingRing(calls, submissions, 'to', stagingSize),
      from: new StagingRing(calls, submissions, 'from', stagingSize),
    };
  }

  /** Lends a command buffer to `record`, and submits it. The promise resolves once the GPU has run it. */
  submit(record: (commandBuffer: bigint) => void): Promise<void> {
    this.#dispatcher.call('submit', () => {
      if (typeof record !== 'function') invalid(`record must be a function, not ${show(record)}`);
      if (Object.prototype.toString.call(record) === '[object AsyncFunction]') {
        invalid('record cannot be async: the command buffer is submitted as soon as it returns');
      }
      this.#submissions.checkQueue();
    });
    const outcome = new Outcome<void>(undefined);
    return this.#promiseOf(outcome, this.#submissions.start('submit', record, undefined, outcome.expect()));
  }

  /** Writes `data` into a buffer. The array is the program's again as soon as this returns. */
  uploadBuffer(buffer: bigint, allocation: Allocation, data: HostMemory, offset = 0): Promise<void> {
    const findWays: Job['findWays'] = (end, size) => this.#planner.forBuffer(end, offset, size);
    return this.#run({ call: 'uploadBuffer', direction: 'to', handle: buffer, allocation, data, findWays });
  }

  /** What all work submitted so far leaves in a buffer. By default, all from `offset` on. */
  readBuffer(buffer: bigint, allocation: Allocation, offset = 0, size?: number): Promise<Uint8Array> {
    const findWays: Job['findWays'] = (end) => this.#planner.forBuffer(end, offset, size);
    return this.#run({ call: 'readBuffer', direction: 'from', handle: buffer, allocation, findWays });
  }

  /** Writes tightly packed texels into an image. The array is the program's again as soon as this returns. */
  uploadImage(image: bigint, allocation: Allocation, data: HostMemory, region: ImageRegion = {}): Promise<void> {
    const findWays: Job['findWays'] = (end) => this.#planner.forImage(end, region);
    return this.#run({ call: 'uploadImage', direction: 'to', handle: image, allocation, data, findWays });
  }

  /** The texels that all work submitted so far leaves in an image, tightly packed. */
  readImage(image: bigint, allocation: Allocation, region: ImageRegion = {}): Promise<Uint8Array> {
    const findWays: Job['findWays'] = (end) => this.#planner.forImage(end, region);
    return this.#run({ call: 'readImage', direction: 'from', handle: image, allocation, findWays });
  }

  /** Blocks until all that was submitted here has run, and frees the staging rings. The next transfer makes one again. */
  finish(): void {
    this.#dispatcher.call('finish', () => undefined);
    this.#dispatcher.holdingDelivery(() => {
      this.#submissions.waitForAll();
      this.#rings.to.close();
      this.#rings.from.close();
    });
    this.#submissions.onProgress();
  }

  #run<T>(given: Job): Promise<T> {
    const submissions = this.#submissions;
    const ring = this.#rings[given.direction];
    let job = given;
    submissions.advance();
    let { ways, data } = this.#check(job);
    // The host would have to wait for the GPU, and staging need not.
    const prefersStaging = !ways.direct || submissions.lastPossibleUseOf(job.allocation) > 0;
    // Opening the ring can evict or move the very resource, so all is checked again.
    for (let mayOpen = prefersStaging && ways.bytes > 0; mayOpen && ways.staged && !ring.made; ) {
      const hasOtherWay = ways.direct !== undefined;
      job = this.#planner.following(job, () => ring.open(hasOtherWay));
      mayOpen = !hasOtherWay;
      ({ ways, data } = this.#check(job));
    }
    const { bytes, direct, staged } = ways;
    const host = data ?? new Uint8Array(bytes);
    const outcome = new Outcome((data ? undefined : host) as T);
    // A subscriber could free the resource between two pieces.
    return this.#dispatcher.holdingDelivery(() => {
      if (direct && !(prefersStaging && staged && ring.made)) this.#touch(job, direct, host, outcome);
      else for (const piece of staged?.(ring.pieceBytes) ?? []) this.#stage(job, piece, host, outcome);
      return this.#promiseOf(outcome, submissions.startedCount);
    });
  }

  #check(job: Job): { ways: TransferWays; data: Uint8Array | undefined } {
    const check = () => {
      const data = job.direction === 'to' ? hostBytesOf(job.data) : undefined;
      const ways = job.findWays(job, data?.length);
      if (data && data.length !== ways.bytes)
        invalid(`the region has ${ways.bytes} bytes, and the data ${data.length}`);
      if (!ways.direct || ways.direct.barrier) this.#submissions.checkQueue();
      return { ways, data };
    };
    return this.#dispatcher.call(job.call, check, job.allocation);
  }

  #stage(job: Job, piece: Piece, host: Uint8Array, outcome: Outcome<unknown>): void {
    const ring = this.#rings[job.direction];
    const { buffer, allocation } = ring.made as CreatedBuffer;
    const span = ring.take(piece.bytes, piece.alignment);
    const copy = (): void => this.#copy(job.direction, host, allocation, span.start, piece.copies);
    const ended = outcome.expect(job.direction === 'from' ? copy : undefined);
    try {
      if (job.direction === 'to') copy();
      this.#start(job, piece.transfer(buffer, span.start), piece.bytes, (error) => {
        ended(error);
        ring.giveBack(span);
      });
    } catch (error) {
      ring.giveBack(span);
      throw error;
    }
  }

  #touch(job: Job, { copies, barrier }: DirectPlan, host: Uint8Array, outcome: Outcome<unknown>): void {
    const { direction, allocation } = job;
    const copy = (): void => this.#copy(direction, host, allocation, 0, copies);
    if (direction === 'to') {
      this.#submissions.advance(this.#submissions.lastPossibleUseOf(allocation));
      // A flush writes whole atoms, and would put stale bytes over what the GPU has written beside these.
      if (!this.#planner.isCoherent(allocation)) {
        this.#calls.invalidateAllocations(
          copies.map(() => allocation),
          copies.map(({ offset }) => offset),
          copies.map(({ size }) => size),
        );
      }
      copy();
    }
    if (!barrier) return;
    const ended = outcome.expect(direction === 'from' ? copy : undefined);
    this.#start(job, barrier, 0, ended, direction === 'from');
  }

  #start(
    { call, allocation, direction, handle }: Job,
    transfer: BufferTransfer | ImageTransfer,
    size: number,
    onEnd: (error: unknown) => void,
    isReadByHost = false,
  ): void {
    const record = (commandBuffer: bigint): void => this.#device.recordTransfer?.(commandBuffer, transfer);
    this.#submissions.start(call, record, { allocation, size, direction, handle, isReadByHost }, onEnd);
  }

  #copy(
    direction: 'to' | 'from',
    host: Uint8Array,
    allocation: number,
    start: number,
    copies: readonly HostCopy[],
  ): void {
    for (const { hostOffset, offset, size } of copies) {
      const bytes = host.subarray(hostOffset, hostOffset + size);
      if (direction === 'to') this.#calls.copyMemoryToAllocation(bytes, allocation, start + offset);
      else this.#calls.copyAllocationToMemory(allocation, start + offset, bytes);
    }
  }

  #promiseOf<T>(outcome: Outcome<T>, submission: number): Promise<T> {
    this.#submissions.numbers.set(outcome.promise, submission);
    outcome.seal();
    return outcome.promise;
  }
}
