// The commands refuse a file that has a bad event. The viewer shows, and answers for, all that comes before it.
import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { ForwardingReader } from '../trace/forwarding-reader.js';
import type { Trace, TraceEnding, TraceReader } from '../trace/trace.js';

/** Where a trace is to stop, and what it then says of its end. */
export interface ReadableExtent {
  readonly events: number;
  readonly ending: TraceEnding;
}

/** The ending of a trace whose reading threw this. Any error that is not about the file is thrown again. */
export function endingOfError(error: unknown): TraceEnding {
  if (!(error instanceof AllocatorError)) throw error;
  return { truncated: true, damaged: true, damage: error.message };
}

class StoppingReader extends ForwardingReader {
  private given = this.start;
  private stoppedWith: TraceEnding | undefined;

  constructor(
    inner: TraceReader,
    private readonly extent: ReadableExtent | undefined,
  ) {
    super(inner);
  }

  override next(): AllocatorEvent | undefined {
    if (this.given === this.extent?.events) this.stoppedWith ??= this.extent.ending;
    if (this.stoppedWith) return undefined;
    try {
      const event = this.inner.next();
      this.given++;
      return event;
    } catch (error) {
      if (this.given === 0) throw error;
      this.stoppedWith = endingOfError(error);
      return undefined;
    }
  }

  override get ending(): TraceEnding {
    return this.stoppedWith ?? this.inner.ending;
  }
}

/** `trace` up to `extent`, or else up to the first event that cannot be read, where it ends as a damaged file does. */
export function readablePart(trace: Trace, extent?: ReadableExtent): Trace {
  const last = extent?.events ?? Number.MAX_SAFE_INTEGER;
  return {
    header: trace.header,
    read: (at = 0) => new StoppingReader(trace.read(Math.min(at, last)), extent),
    close: () => trace.close(),
  };
}
