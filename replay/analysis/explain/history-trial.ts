// A setting shapes all that came before a failure, so advice on one is tried by running the program's calls again.
import type { AllocatorEvent } from '../../../src/index.js';
import { type RerunOptions, rerun } from '../../player/rerun.js';
import { ForwardingReader } from '../../trace/forwarding-reader.js';
import type { TraceReader } from '../../trace/trace.js';
import type { Scene } from './scene.js';

/** What is different from the start. */
export interface SettingsChange extends Pick<RerunOptions, 'blockSize' | 'heapSizeLimits'> {
  readonly edit?: (event: AllocatorEvent) => AllocatorEvent;
}

/** A run takes a few times as long as reading the trace, which nobody notices up to this many events. */
const mostRunAgain = 50_000;
/** Near a limit, each new block has the allocator look through every pool for spare ones. */
const mostPoolsRunAgain = 500;

/** The requests that got no memory: all of them, and those that threw. */
class Refusals {
  all = 0;
  thrown = 0;

  /** Whether the event is one. */
  count(event: AllocatorEvent): boolean {
    if (event.type !== 'allocation-failed' && event.type !== 'pool-failed') return false;
    this.all++;
    if (!event.handled) this.thrown++;
    return true;
  }
}

/** The calls up to a scene's, edited. */
class Calls extends ForwardingReader {
  given = 0;
  /** Before the scene's own. */
  readonly refusals = new Refusals();

  constructor(
    inner: TraceReader,
    private readonly until: number,
    private readonly edit: SettingsChange['edit'],
  ) {
    super(inner);
  }

  override next(): AllocatorEvent | undefined {
    const event = this.given++ < this.until ? this.inner.next() : undefined;
    if (event && this.given < this.until) this.refusals.count(event);
    return event && (this.edit?.(event) ?? event);
  }

  override get ending(): TraceReader['ending'] {
    return { truncated: false };
  }
}

/** The trace starts with the program, and is short enough to run several times. */
export function canRunAgain({ hasHistory, number, ledger }: Scene): boolean {
  return hasHistory && number <= mostRunAgain && ledger.pools().length <= mostPoolsRunAgain;
}

/** Whether the scene's call succeeds after the change, with no more failures on the way than there were. */
export function succeedsFromStart({ trace, number }: Scene, { edit, ...options }: SettingsChange): boolean {
  const calls = new Calls(trace.read(), number, edit);
  const reader = rerun(trace.header, () => calls, options).read();
  const refusals = new Refusals();
  for (let event = reader.next(); event; event = reader.next()) {
    if (refusals.count(event) && calls.given === number) return false;
  }
  return refusals.all <= calls.refusals.all && refusals.thrown <= calls.refusals.thrown;
}
