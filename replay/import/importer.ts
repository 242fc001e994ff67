import type { AllocatorEvent } from '../../src/index.js';
import { Ledger } from '../../src/internal.js';
import { type CallSite, SiteReader } from '../trace/stack.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';
import type { Notes } from './notes.js';
import type { OpenLines } from './reading/lines.js';

/** A text format that we read. To add one, write this and list it in `open.ts`. */
export interface TextFormat {
  /** True if this line shows that the file is of this format. Lines are offered from the first on. */
  recognises(line: string): boolean;
  read(open: OpenLines): Trace;
}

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

  constructor(importer: Importer) {
    super();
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

/** How an import ended. */
export function endingOf(damage: string | undefined, notes: Notes): TraceEnding {
  return damage === undefined
    ? { truncated: false, notes: notes.list() }
    : { truncated: true, damage, notes: notes.list() };
}

/** What the layers around a trace's bytes add to it. */
export interface Amendments {
  /** Asked at the end: why the bytes stopped early, which the format itself may not have noticed. */
  damage?(): string | undefined;
  /** Asked at the end: what was skipped before the format saw it. */
  notes?(): readonly string[] | undefined;
  close?(): void;
}

/** The same trace, with more to release or another reason to be truncated. */
export function amended(trace: Trace, { damage, notes, close }: Amendments): Trace {
  return {
    header: trace.header,
    read: (at) => (damage || notes ? withEnding(trace.read(at), { damage, notes }) : trace.read(at)),
    close() {
      trace.close();
      close?.();
    },
  };
}

function amendedEnding(ending: TraceEnding, amendments: Amendments): TraceEnding {
  const [damage, notes = []] = [amendments.damage?.(), amendments.notes?.()];
  return {
    ...ending,
    ...(damage !== undefined && { truncated: true, damage }),
    ...(notes.length > 0 && { notes: [...(ending.notes ?? []), ...notes] }),
  };
}

function withEnding(reader: TraceReader, amendments: Amendments): TraceReader {
  const next = () => reader.next();
  return new Proxy(reader, {
    get(_, key: keyof TraceReader) {
      if (key === 'next') return next;
      return key === 'ending' ? amendedEnding(reader.ending, amendments) : reader[key];
    },
  });
}
