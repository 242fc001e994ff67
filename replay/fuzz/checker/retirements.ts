import type { ModelRange, ModelResource } from './model.js';
import { violate } from './violation.js';
import type { WatchedDevice } from './watched-device.js';

/** What the program has given to `allocator.deferred`, and what that must wait for. */
export interface Retirement {
  range: ModelRange | undefined;
  readonly resource: ModelResource | undefined;
  /** Infinity for a promise of the program's own, which no run lives to see settled. */
  readonly frameCount: number;
  submission: number;
}

/** Checks that deferred frees come neither early nor late. */
export class Retirements {
  all: Retirement[] = [];
  frameCount = 0;

  constructor(
    private readonly driver: WatchedDevice,
    readonly framesInFlight: number,
  ) {}

  /** Call it before the allocator hears of the frame. */
  beginFrame(): void {
    const due = this.frameCount++ + this.framesInFlight;
    for (const each of this.all) if (each.frameCount === due) each.submission = this.driver.queue.startedCount;
  }

  /** Forgets those that have been freed, and gives how many. `isCopied` ones keep their handles until a commit. */
  settle(isCopied: (resource: ModelResource) => boolean): number {
    const { length } = this.all;
    if (length === 0) return 0;
    this.all = this.all.filter((each) => {
      const { range, resource } = each;
      const isDestroyed = resource && !isCopied(resource) && !this.driver.resources.has(resource.handle);
      if (!range?.freed && !isDestroyed) return Boolean(range ?? resource);
      if (!this.isDue(each)) violate('streaming', `${nameOf(each)} is freed while the GPU may still use it`);
      return false;
    });
    return length - this.all.length;
  }

  /** The program has ended a move with `destroy`, which frees the allocation ahead of its time. */
  drop(allocation: number): void {
    for (const each of this.all) if (each.range?.id === allocation && !each.range.freed) each.range = undefined;
  }

  /** For after a call that frees all that is due. */
  expectNoneDue(): void {
    const late = this.all.find((each) => each.range && !each.range.freed && this.isDue(each));
    if (late) violate('streaming', `${nameOf(late)} is not freed, although the GPU has finished with it`);
  }

  private isDue({ frameCount, submission }: Retirement): boolean {
    return frameCount <= this.frameCount && submission <= this.driver.queue.endedCount;
  }
}

const nameOf = ({ range, resource }: Retirement): string =>
  range ? `allocation ${range.id}` : `${resource?.type} ${resource?.handle}`;
