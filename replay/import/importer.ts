import type { AllocatorEvent } from '../../src/index.js';
import { Ledger } from '../../src/internal.js';
import { type CallSite, SiteReader } from '../trace/stack.js';
import type { Trace, TraceEnding, TraceHeader } from '../trace/trace.js';
import type { Notes } from './notes.js';

/** Where an importer is in its file. It sets these before it yields an event. */
export interface Place {
  position: number | undefined;
  time: number | undefined;
  progress: number;
  /** It holds for every event until it is set again. */
  callSite: CallSite | undefined;
}

/** One walk over a file, as events or requests. */
export type Importer = (place: Place) => Generator<AllocatorEvent, TraceEnding>;

/** Gives an importer the face of a reader. */
export class ImportReader extends SiteReader implements Place {
  position: number | undefined;
  time: number | undefined;
  progress = 0;
  ending: TraceEnding = { truncated: false };
  readonly #events: ReturnType<Importer>;

  constructor(importer: Importer, startSites?: ReadonlyMap<number, CallSite>) {
    super(startSites);
    this.#events = importer(this);
  }

  /** The next event; undefined at the end. */
  next(): AllocatorEvent | undefined {
    const step = this.#events.next();
    if (!step.done) return step.value;
    this.ending = step.value ?? this.ending;
    this.progress = 1;
    return undefined;
  }
}

/** The trace of a file that holds another allocator's placements. */
export function importedTrace(header: TraceHeader, importer: Importer): Trace {
  return {
    header,
    read: () => Object.assign(new ImportReader(importer), { ledger: Ledger.create(header.setup), start: 0 }),
    close() {},
  };
}

/** How an import ended. `damaged` says that the file is spoilt, and does not merely end early. */
export function endingOf(damage: string | undefined, notes: Notes, damaged = false): TraceEnding {
  return damage === undefined
    ? { truncated: false, notes: notes.list() }
    : { truncated: true, damage, ...(damaged && { damaged }), notes: notes.list() };
}
