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

const isRefusal = ({ type }: AllocatorEvent): boolean => type === 'allocation-failed' || type === 'pool-failed';

/** The calls up to a scene's, edited. */
class Calls extends ForwardingReader {
  given = 0;
  refusals = 0;

  constructor(
    inner: TraceReader,
    private readonly until: number,
    private readonly edit: SettingsChange['edit'],
  ) {
    super(inner);
  }

  override next(): AllocatorEvent | undefined {
    const event = this.given++ < this.until ? this.inner.next() : undefined;
    if (event && isRefusal(event)) this.refusals++;
    return event && (this.edit?.(event) ?? event);
  }

  override get ending(): TraceReader['ending'] {
    return { truncated: false };
  }
}

/** The trace starts with the program, and is short enough to run several times. */
export function canRunAgain({ hasHistory, number }: Scene): boolean {
  return hasHistory && number <= mostRunAgain;
}

/** Whether the scene's call succeeds after the change, with no more failures on the way than there were. */
export function succeedsFromStart({ trace, number }: Scene, { edit, ...options }: SettingsChange): boolean {
  const calls = new Calls(trace.read(), number, edit);
  const reader = rerun(trace.header, () => calls, options).read();
  let refusals = 0;
  for (let event = reader.next(); event; event = reader.next()) {
    if (!isRefusal(event)) continue;
    if (calls.given === number) return false;
    refusals++;
  }
  return refusals < calls.refusals;
}
