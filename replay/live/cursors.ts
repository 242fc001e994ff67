// How each kind of file is read while it grows.
import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { Ledger } from '../../src/internal.js';
import type { Place } from '../import/importer.js';
import { LayerEvents, layerHeader } from '../import/layer/layer-trace.js';
import { isRowFile, RowFile } from '../import/layer/rows.js';
import { surveyLayerFile } from '../import/layer/survey.js';
import { openTrace } from '../import/open-file.js';
import { isBinaryTrace, readBinaryTrace } from '../trace/binary/binary-reader.js';
import { SiteReader } from '../trace/stack.js';
import type { TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';
import type { FollowedFile } from './followed-file.js';
import { ResumingReader } from './resuming-reader.js';

/** A place in a file that may still grow. */
export interface Cursor {
  readonly header: TraceHeader;
  /** Its `next` gives undefined when it has caught up, and goes on after `refresh`. */
  readonly reader: TraceReader;
  /** Of the writer, or 0 if the file does not tell. */
  readonly processId: number;
  /** What has been read says that the recording is over. */
  readonly hasEnded: boolean;
  /** The rest of the file does not follow from what has been read, so it must be opened anew. */
  readonly isLost?: boolean;
  /** Takes in what has been written since. */
  refresh?(): void;
  /** Says that nothing more will be written, after which the reader may give last events. */
  finish?(): void;
  /** The same place in a file that has replaced this one, if that continues it. `ledger` is the state here. */
  continueIn?(file: FollowedFile, ledger: Ledger): Cursor | undefined;
  close?(): void;
}

class BinaryCursor implements Cursor {
  constructor(
    readonly header: TraceHeader,
    readonly reader: ResumingReader,
  ) {}

  get processId(): number {
    return this.reader.inner.processId;
  }

  get hasEnded(): boolean {
    return this.reader.inner.isClosed;
  }

  /** A flight window that has turned over starts a segment or two back. The hash tells it from another recording. */
  continueIn(file: FollowedFile, ledger: Ledger): Cursor | undefined {
    try {
      const trace = readBinaryTrace(file);
      const given = (this.header.skippedEvents ?? 0) + this.reader.given - (trace.header.skippedEvents ?? 0);
      if (given < 0) return undefined;
      const reader = trace.read(given);
      for (let at = reader.start; at < given; at++) {
        const event = reader.next();
        if (event === undefined) return undefined;
        reader.ledger.apply(event);
      }
      if (reader.ledger.hash() !== ledger.hash()) return undefined;
      return new BinaryCursor(trace.header, new ResumingReader(reader, given));
    } catch (error) {
      if (error instanceof AllocatorError) return undefined;
      throw error;
    }
  }
}

class LayerCursor extends SiteReader implements Cursor, TraceReader, Place {
  readonly header: TraceHeader;
  readonly reader = this;
  readonly processId: number;
  readonly ledger: Ledger;
  readonly start = 0;
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  progress = 0;
  private readonly events: LayerEvents;

  constructor(
    private readonly file: FollowedFile,
    rows: RowFile,
    gpu: number | undefined,
  ) {
    super();
    const survey = surveyLayerFile(rows, gpu);
    this.header = layerHeader(survey);
    this.processId = rows.processId;
    this.ledger = Ledger.create(this.header.setup);
    this.events = new LayerEvents(rows, survey, this);
  }

  get ending(): TraceEnding {
    return this.events.ending;
  }

  get hasEnded(): boolean {
    return this.ending.programEnd !== undefined;
  }

  get isLost(): boolean {
    return /wrote over its flight window/.test(this.ending.damage ?? '');
  }

  next(): AllocatorEvent | undefined {
    return this.events.next();
  }

  refresh(): void {
    this.events.follow(new RowFile(this.file));
  }

  finish(): void {
    this.events.finish();
  }
}

/** A file of any other kind is read as it stands. */
function wholeFileCursor(file: FollowedFile, gpu: number | undefined): Cursor {
  const trace = openTrace(file.path, { gpu });
  try {
    return { header: trace.header, reader: trace.read(), processId: 0, hasEnded: true, close: () => trace.close() };
  } catch (error) {
    trace.close();
    throw error;
  }
}

/** The process that writes a file which cannot be opened yet, or 0. */
export function earlyProcessId(file: FollowedFile): number {
  try {
    return isRowFile(file.read(0, 8)) ? new RowFile(file).processId : 0;
  } catch {
    return 0;
  }
}

/** Throws `INVALID_FILE` for what is no trace, or not yet. */
export function openCursor(file: FollowedFile, gpu: number | undefined): Cursor {
  const head = file.read(0, 8);
  if (isBinaryTrace(head) && !gpu) {
    const trace = readBinaryTrace(file);
    return new BinaryCursor(trace.header, new ResumingReader(trace.read()));
  }
  const rows = isRowFile(head) ? new RowFile(file) : undefined;
  return rows?.producer === 1 ? new LayerCursor(file, rows, gpu) : wholeFileCursor(file, gpu);
}
