import { ForwardingReader } from '../trace/forwarding-reader.js';
import type { Trace, TraceEnding, TraceReader } from '../trace/trace.js';

/** Why bytes stopped early, and whether they are spoilt or merely cut. */
export type EarlyEnd = Pick<TraceEnding, 'damage' | 'damaged'>;

/** What the layers around a trace's bytes add to it. All but `close` are asked at the end. */
export interface Amendments {
  /** What stopped the bytes, which the format itself may not have noticed. */
  fault?(): EarlyEnd | undefined;
  /** What was skipped before the format saw it. */
  notes?(): readonly string[] | undefined;
  close?(): void;
}

/** The same trace, with more to release or another reason to be truncated. */
export function amended(trace: Trace, amendments: Amendments): Trace {
  const { fault, notes, close } = amendments;
  return {
    header: trace.header,
    stacks: trace.stacks,
    read: (at) => (fault || notes ? new AmendedReader(trace.read(at), amendments) : trace.read(at)),
    close() {
      trace.close();
      close?.();
    },
  };
}

class AmendedReader extends ForwardingReader {
  constructor(
    inner: TraceReader,
    private readonly amendments: Amendments,
  ) {
    super(inner);
  }

  override get ending(): TraceEnding {
    const { ending } = this.inner;
    const [{ damage, damaged } = {}, notes = []] = [this.amendments.fault?.(), this.amendments.notes?.()];
    return {
      ...ending,
      ...(damage !== undefined && { truncated: true, damage: ending.damaged && !damaged ? ending.damage : damage }),
      ...(damaged && { damaged }),
      ...(notes.length > 0 && { notes: [...(ending.notes ?? []), ...notes] }),
    };
  }
}
