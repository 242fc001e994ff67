import type { BufferList } from './buffer-list.js';
import type { PooledBuffer, Tenant } from './pooled-buffer.js';
import type { RangeMover } from './range-mover.js';

/** A buffer's tenants that are yet to slide down or, with a target, to leave for that. */
interface Stage {
  readonly home: PooledBuffer;
  readonly tenants: IterableIterator<Tenant>;
  readonly target?: PooledBuffer;
}

/** Each buffer in turn has its holes closed, and its free end filled from the last ones. */
function* stagesOf(buffers: readonly PooledBuffer[]): Generator<Stage, undefined> {
  for (const [index, target] of buffers.entries()) {
    yield { home: target, tenants: target.sortedTenants().values() };
    for (const home of buffers.slice(index + 1).reverse()) {
      if (target.freeBytes > 0) yield { home, tenants: home.sortedTenants().reverse().values(), target };
    }
  }
}

/** Goes on in each call from where the last one stopped, so that a call costs about as much as it moves. */
export class Compaction {
  /** Ranges have come, gone or moved since the last round began. */
  isDue = false;
  private stages: Iterator<Stage, undefined> | undefined = undefined;
  private stage: Stage | undefined = undefined;

  constructor(private readonly buffers: BufferList) {}

  run(mover: RangeMover): void {
    const { usable } = this.buffers;
    while (!mover.isSpent) {
      this.stage ??= this.stages?.next().value;
      if (this.stage === undefined) {
        this.stages = this.isDue ? stagesOf(usable) : undefined;
        this.isDue = false;
        if (this.stages) continue;
        return;
      }
      const { home, tenants, target } = this.stage;
      if (usable.includes(home) && !target) mover.slide(home, tenants);
      if (usable.includes(home) && target && usable.includes(target)) mover.evict(home, tenants, [target]);
      if (!mover.isSpent) this.stage = undefined;
    }
  }
}
