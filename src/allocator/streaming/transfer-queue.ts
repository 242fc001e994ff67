import type { BufferTransfer, Device, ImageTransfer } from '../../device/device.js';
import { show } from '../../events/fields.js';
import type { Allocation } from '../../events/requests.js';
import { invalid } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { bytesOf } from '../memory/mapping.js';
import type { CreatedBuffer } from '../memory/resources.js';
import type { ImageRegion } from './image-region.js';
import { type StagingCalls, StagingRing } from './staging-ring.js';
import type { Submissions } from './submissions.js';
import type { TransferPlanner } from './transfer-planner.js';
import type { HostCopy, Piece, TransferPlan } from './transfer-plans.js';

type HostMemory = ArrayBufferView | ArrayBufferLike;

/** One upload or read-back. */
interface Job {
  readonly call: string;
  readonly direction: 'to' | 'from';
  readonly handle: bigint;
  readonly allocation: Allocation;
  /** What an upload writes. */
  readonly data?: HostMemory;
  plan(pieceBytes: number, dataBytes: number | undefined): TransferPlan;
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
 * `allocator.queue`: work for the device's queue. Each call has submitted by the time that it returns, so all that is
 * submitted later is ordered after it. Misuse and a refusal throw at once; a promise rejects only if the driver fails.
 */
export class TransferQueue {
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
      this.#submissions.checkQueue();
    });
    const outcome = new Outcome<void>(undefined);
    this.#submissions.start('submit', record, undefined, outcome.expect());
    return this.#promiseOf(outcome);
  }

  /** Writes `data` into a buffer. The array is the program's again as soon as this returns. */
  uploadBuffer(buffer: bigint, allocation: Allocation, data: HostMemory, offset = 0): Promise<void> {
    const plan: Job['plan'] = (pieceBytes, size) =>
      this.#planner.forBuffer('to', buffer, allocation, offset, size, pieceBytes);
    return this.#run({
      call: 'uploadBuffer',
      direction: 'to',
      handle: buffer,
      allocation,
      data,
      plan,
    }) as Promise<void>;
  }

  /** What all work submitted so far leaves in a buffer. By default, all from `offset` on. */
  readBuffer(buffer: bigint, allocation: Allocation, offset = 0, size?: number): Promise<Uint8Array> {
    const plan: Job['plan'] = (pieceBytes) =>
      this.#planner.forBuffer('from', buffer, allocation, offset, size, pieceBytes);
    return this.#run({
      call: 'readBuffer',
      direction: 'from',
      handle: buffer,
      allocation,
      plan,
    }) as Promise<Uint8Array>;
  }

  /** Writes tightly packed texels into an image. The array is the program's again as soon as this returns. */
  uploadImage(image: bigint, allocation: Allocation, data: HostMemory, region: ImageRegion = {}): Promise<void> {
    const plan: Job['plan'] = (pieceBytes) => this.#planner.forImage('to', image, allocation, region, pieceBytes);
    return this.#run({ call: 'uploadImage', direction: 'to', handle: image, allocation, data, plan }) as Promise<void>;
  }

  /** The texels that all work submitted so far leaves in an image, tightly packed. */
  readImage(image: bigint, allocation: Allocation, region: ImageRegion = {}): Promise<Uint8Array> {
    const plan: Job['plan'] = (pieceBytes) => this.#planner.forImage('from', image, allocation, region, pieceBytes);
    return this.#run({ call: 'readImage', direction: 'from', handle: image, allocation, plan }) as Promise<Uint8Array>;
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

  #run(job: Job): Promise<unknown> {
    const ring = this.#rings[job.direction];
    let checked = this.#check(job);
    // Opening the ring can evict or move the very resource, so all is checked again.
    for (; 'pieces' in checked.plan && checked.plan.bytes > 0 && !ring.made; checked = this.#check(job)) ring.open();
    const { plan, host } = checked;
    const outcome = new Outcome(job.direction === 'from' ? host : undefined);
    // A subscriber could free the resource between two pieces.
    return this.#dispatcher.holdingDelivery(() => {
      if ('pieces' in plan) for (const piece of plan.pieces) this.#stage(job, piece, host, outcome);
      else this.#touch(job, plan, host, outcome);
      return this.#promiseOf(outcome);
    });
  }

  #check({ call, direction, data, allocation, plan: makePlan }: Job): { plan: TransferPlan; host: Uint8Array } {
    const check = () => {
      const given = direction === 'to' ? bytesOf(data) : undefined;
      const plan = makePlan(this.#rings[direction].pieceBytes, given?.length);
      if (given && given.length !== plan.bytes)
        invalid(`the region has ${plan.bytes} bytes, and the data ${given.length}`);
      if ('pieces' in plan || plan.barrier) this.#submissions.checkQueue();
      return { plan, host: given ?? new Uint8Array(plan.bytes) };
    };
    return this.#dispatcher.call(call, check, allocation);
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

  #touch(
    job: Job,
    plan: Exclude<TransferPlan, { pieces: unknown }>,
    host: Uint8Array,
    outcome: Outcome<unknown>,
  ): void {
    const { direction, allocation } = job;
    const copy = (): void => this.#copy(direction, host, allocation, 0, plan.copies);
    if (direction === 'to') {
      // An earlier read-back must not see this.
      this.#submissions.advance(this.#submissions.lastUseOf(allocation));
      copy();
    }
    if (plan.barrier) this.#start(job, plan.barrier, 0, outcome.expect(direction === 'from' ? copy : undefined));
  }

  #start(
    { call, allocation, direction, handle }: Job,
    transfer: BufferTransfer | ImageTransfer,
    size: number,
    onEnd: (error: unknown) => void,
  ): void {
    const record = (commandBuffer: bigint): void => this.#device.recordTransfer?.(commandBuffer, transfer);
    this.#submissions.start(call, record, { allocation, size, direction, handle }, onEnd);
  }

  #copy(
    direction: 'to' | 'from',
    host: Uint8Array,
    allocation: Allocation,
    start: number,
    copies: readonly HostCopy[],
  ): void {
    for (const { hostOffset, offset, size } of copies) {
      const bytes = host.subarray(hostOffset, hostOffset + size);
      if (direction === 'to') this.#calls.copyMemoryToAllocation(bytes, allocation, start + offset);
      else this.#calls.copyAllocationToMemory(allocation, start + offset, bytes);
    }
  }

  #promiseOf<T>(outcome: Outcome<T>): Promise<T> {
    this.#submissions.numbers.set(outcome.promise, this.#submissions.startedCount);
    outcome.seal();
    return outcome.promise;
  }
}
