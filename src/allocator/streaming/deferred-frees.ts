import { AllocatorError } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import type { Allocation } from '../../events/requests.js';
import { heapIndexOf } from '../../policy/block-size.js';
import { blockOf, frameCountOf, type Metadata, poolOf, sizeOf } from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import { invalid } from '../arguments/checks.js';
import { callAside, type EventDispatcher } from '../event-dispatcher.js';
import type { Movable, Movables, ResourceType } from '../memory/movables.js';
import type { Resources } from '../memory/resources.js';
import type { Submissions } from './submissions.js';

type Maybe<T> = T | null | undefined;

/** Something that the program has given up, and what it waits for. */
interface Retired {
  readonly type: ResourceType;
  readonly handle: bigint | undefined;
  readonly allocation: number | undefined;
  /** A pass that was open may give it another handle. */
  readonly movable: Movable | undefined;
  readonly heap: number;
  readonly bytes: number;
  /** The last submission that may use it. */
  submission: number;
}

/** What waits, by the number that it waits for. There are few numbers, however much waits. */
type Waiting = Map<number, Set<Retired>>;

function addTo(waiting: Waiting, number: number, retired: Retired): void {
  waiting.set(number, (waiting.get(number) ?? new Set<Retired>()).add(retired));
}

/**
 * `allocator.deferred`: freeing what the GPU may still be using. The free waits for the frames in flight or, given a
 * promise, until that settles. From the call on, the program must treat the resource as gone.
 */
export class DeferredFrees {
  readonly #dispatcher: EventDispatcher;
  readonly #metadata: Metadata;
  readonly #submissions: Submissions;
  readonly #resources: Resources;
  readonly #movables: Movables;
  readonly #framesInFlight: number;
  readonly #waiting = new Set<Retired>();
  /** Each waits first for a frame count or a promise of the program's own, and then for its submission. */
  readonly #forFrames: Waiting = new Map();
  readonly #forSubmissions: Waiting = new Map();
  /** The allocations in `#waiting`. */
  readonly #allocations = new Set<unknown>();
  readonly #handles = { buffer: new Map<unknown, Retired>(), image: new Map<unknown, Retired>() };
  readonly #heapBytes: number[];

  /** @internal */
  constructor(
    dispatcher: EventDispatcher,
    submissions: Submissions,
    resources: Resources,
    movables: Movables,
    framesInFlight: number,
  ) {
    this.#dispatcher = dispatcher;
    this.#metadata = dispatcher.metadata;
    this.#submissions = submissions;
    this.#resources = resources;
    this.#movables = movables;
    this.#framesInFlight = framesInFlight;
    this.#heapBytes = dispatcher.ledger.setup.device.heaps.map(() => 0);
    submissions.onProgress = () => this.#releaseDue();
  }

  /** Null and undefined do nothing. */
  freeMemory(allocation: Maybe<Allocation>, after?: PromiseLike<unknown>): void {
    this.#retire('deferred.freeMemory', 'buffer', undefined, allocation, after);
  }

  /** Either may be null. */
  destroyBuffer(buffer: Maybe<bigint>, allocation?: Maybe<Allocation>, after?: PromiseLike<unknown>): void {
    this.#retire('deferred.destroyBuffer', 'buffer', buffer, allocation, after);
  }

  /** Either may be null. */
  destroyImage(image: Maybe<bigint>, allocation?: Maybe<Allocation>, after?: PromiseLike<unknown>): void {
    this.#retire('deferred.destroyImage', 'image', image, allocation, after);
  }

  /** The bytes in a heap that still wait to be freed. */
  getPendingBytes(heapIndex: number): number {
    return this.#heapBytes[heapIndex] ?? 0;
  }

  /** @internal */
  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  /** @internal */
  refuseRetired(allocation: unknown, type: ResourceType = 'buffer', handle?: unknown): void {
    const retired = this.#handles[type].get(handle);
    // A commit destroys one of a moving resource's two handles, and the driver may give that one out again.
    const { movable } = retired ?? {};
    const isRetired = retired && (!movable || handle === movable.handle || handle === movable.replacement);
    const which = this.#allocations.has(allocation)
      ? `allocation ${allocation}`
      : isRetired && `${type} ${show(handle)}`;
    if (which)
      throw new AllocatorError('INVALID_HANDLE', `${which} has been given to allocator.deferred, which will free it`);
  }

  /** @internal */
  beginFrame(): void {
    const frameCount = frameCountOf(this.#metadata);
    // The frame that has just ended may have used them in any of its submissions.
    for (const each of this.#forFrames.get(frameCount - 1 + this.#framesInFlight) ?? [])
      each.submission = this.#submissions.startedCount;
    for (const [due, batch] of this.#forFrames) {
      if (due > frameCount) break;
      this.#forFrames.delete(due);
      for (const each of batch) addTo(this.#forSubmissions, each.submission, each);
    }
    this.collect(false);
  }

  /** @internal */
  collect(waits: boolean): boolean {
    this.#submissions.advance(
      waits ? [...this.#forSubmissions.keys()].reduce((last, each) => Math.max(last, each), 0) : 0,
    );
    return this.#releaseDue();
  }

  /** @internal For the end, when the GPU must be idle. */
  releaseAll(): void {
    if (!this.#dispatcher.busy) for (const each of this.#waiting) this.#release(each);
  }

  #retire(
    call: string,
    type: ResourceType,
    given: Maybe<bigint>,
    maybe: Maybe<number>,
    after: Maybe<PromiseLike<unknown>>,
  ): void {
    const [handle, allocation] = [given === 0n ? undefined : (given ?? undefined), maybe ?? undefined];
    if (handle === undefined && allocation === undefined) return;
    const retire = (): void => {
      const metadata = this.#metadata;
      const submissions = this.#submissions;
      if (after !== undefined && after !== null && typeof after.then !== 'function')
        invalid(`after must be a promise, not ${show(after)}`);
      this.refuseRetired(allocation, type, handle);
      const range = this.#resources.checkDestroy(type, handle, allocation);
      // The driver would meet this mistake frames later, far from its cause.
      const made = handle && range ? this.#resources.bindingOf(type, handle, range).description : undefined;
      if (made && 'extent' in made !== (type === 'image'))
        invalid(`allocation ${allocation} was made for ${type === 'image' ? 'a buffer' : 'an image'}`);
      const movables = this.#movables;
      const movable =
        allocation === undefined ? movables.byHandle(type, handle as bigint) : movables.byAllocation(allocation);
      const ours = after ? submissions.numbers.get(after) : undefined;
      const retired: Retired = {
        type,
        handle,
        allocation,
        movable,
        heap: range && heapIndexOf(metadata, poolOf(metadata, blockOf(metadata, range))),
        bytes: range && sizeOf(metadata, range),
        submission: Math.max(ours ?? 0, submissions.lastUseOf(allocation), submissions.lastUseOf(handle)),
      };
      if (!after) addTo(this.#forFrames, frameCountOf(metadata) + this.#framesInFlight, retired);
      else if (ours !== undefined) addTo(this.#forSubmissions, retired.submission, retired);
      const settle = (): void => {
        if (this.#waiting.has(retired)) addTo(this.#forSubmissions, retired.submission, retired);
        this.#releaseDue();
      };
      // Through a promise of our own, since a thenable may call back at once.
      if (after) Promise.resolve(after).then(settle, settle);
      this.#count(retired, 1);
      movables.remove(movable);
      if (allocation !== undefined) this.#dispatcher.emit({ type: 'retired', allocation });
    };
    this.#dispatcher.call(call, retire, allocation);
  }

  #count(retired: Retired, sign: 1 | -1): void {
    const change = sign > 0 ? 'add' : 'delete';
    this.#waiting[change](retired);
    const handles = this.#handles[retired.type];
    if (retired.allocation !== undefined) this.#allocations[change](retired.allocation);
    if (sign > 0 && retired.handle !== undefined) handles.set(retired.handle, retired);
    else if (handles.get(retired.handle) === retired) handles.delete(retired.handle);
    this.#heapBytes[retired.heap] += sign * retired.bytes;
  }

  #releaseDue(): boolean {
    let isAnyFreed = false;
    if (this.#dispatcher.busy) return false;
    for (const [submission, batch] of this.#forSubmissions) {
      if (submission > this.#submissions.endedCount) continue;
      for (const each of batch) {
        batch.delete(each);
        this.#release(each);
        isAnyFreed = true;
      }
      // A subscriber may have made a batch of that number anew.
      if (this.#forSubmissions.get(submission) === batch) this.#forSubmissions.delete(submission);
    }
    return isAnyFreed;
  }

  #release(retired: Retired): void {
    if (!this.#waiting.has(retired)) return;
    this.#count(retired, -1);
    const { type, allocation, movable } = retired;
    const handle = retired.handle === undefined ? undefined : (movable?.handle ?? retired.handle);
    const free = (resource: bigint | undefined): boolean => {
      const isLive = allocation !== undefined && findLive(this.#metadata, allocation) !== 0;
      const call = handle === undefined ? 'freeMemory' : type === 'buffer' ? 'destroyBuffer' : 'destroyImage';
      this.#dispatcher.call(
        call,
        () => this.#resources.destroy(type, resource, isLive ? allocation : null),
        allocation,
      );
      return true;
    };
    // An overwritten margin is told once, and has no caller to be thrown to.
    if (!callAside(() => free(handle), false)) callAside(() => free(handle), false);
  }
}
