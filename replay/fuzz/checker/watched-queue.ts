import type { DriverFailure } from '../../../src/index.js';
import type { Fence } from '../../../src/internal.js';

interface Submission {
  readonly fence: Fence;
  /** The buffers and images that it copies between. */
  readonly handles: readonly bigint[];
}

/**
 * The submissions that do not block. The scenario says when the allocator hears that one has ended, so that a run is
 * the same each time, on a real GPU too.
 */
export class WatchedQueue {
  startedCount = 0;
  /** How many the allocator knows to have ended. */
  endedCount = 0;
  /** While set, it hears of an end only by waiting for it. */
  isPaused = false;
  private readonly running: Submission[] = [];

  watch(fence: Fence | DriverFailure, handles: readonly bigint[]): Fence | DriverFailure {
    if (typeof fence === 'string') return fence;
    const number = ++this.startedCount;
    this.running.push({ fence, handles });
    const wait: Fence['wait'] = () => {
      for (; this.endedCount < number; this.endedCount++) this.running.shift()?.fence.wait();
      return fence.wait();
    };
    return { wait, poll: () => (this.isPaused && this.endedCount < number ? 'running' : wait()) };
  }

  /** The last submission that, for all that the allocator knows, is still copying to or from a resource, or 0. */
  lastUseOf(handle: bigint): number {
    const index = this.running.findLastIndex(({ handles }) => handles.includes(handle));
    return index < 0 ? 0 : this.endedCount + index + 1;
  }

  /** Lets the GPU do all its work, and tells the allocator nothing. */
  catchUp(): void {
    for (const { fence } of this.running) fence.wait();
  }

  /** For a run that is over. */
  abandon(): void {
    this.catchUp();
    this.running.length = 0;
  }
}
