import type { AllocatorEvent } from '../../src/index.js';
import type { BinaryReader } from '../trace/binary/binary-events.js';
import { ForwardingReader } from '../trace/forwarding-reader.js';

/** Gives each event of a growing binary trace once. After undefined, the next call looks at the file again. */
export class ResumingReader extends ForwardingReader {
  /** The number of the last event that was given. */
  given: number;
  private at: number;
  private hasCaughtUp = false;

  /** `given` says how many events `inner` has given already. */
  constructor(
    override readonly inner: BinaryReader,
    given = inner.start,
  ) {
    super(inner);
    this.at = this.given = given;
  }

  override next(): AllocatorEvent | undefined {
    if (this.hasCaughtUp) this.at = this.inner.resume();
    let event = this.inner.next();
    while (event !== undefined && ++this.at <= this.given) event = this.inner.next();
    this.hasCaughtUp = event === undefined;
    if (event !== undefined) this.given = this.at;
    return event;
  }
}
