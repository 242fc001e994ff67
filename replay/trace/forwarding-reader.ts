import type { AllocatorEvent } from '../../src/index.js';
import type { TraceEnding, TraceReader } from './trace.js';

/** Passes on all that another reader tells. A wrapper overrides what it changes. */
export class ForwardingReader implements TraceReader {
  readonly ledger: TraceReader['ledger'];
  readonly start: number;

  constructor(protected readonly inner: TraceReader) {
    this.ledger = inner.ledger;
    this.start = inner.start;
  }

  next(): AllocatorEvent | undefined {
    return this.inner.next();
  }

  get startSites(): TraceReader['startSites'] {
    return this.inner.startSites;
  }

  get startStacks(): TraceReader['startStacks'] {
    return this.inner.startStacks;
  }

  get time(): number | undefined {
    return this.inner.time;
  }

  get position(): number | undefined {
    return this.inner.position;
  }

  get site(): string | undefined {
    return this.inner.site;
  }

  get stack(): TraceReader['stack'] {
    return this.inner.stack;
  }

  get progress(): number {
    return this.inner.progress;
  }

  get ending(): TraceEnding {
    return this.inner.ending;
  }
}
