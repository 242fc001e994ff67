// How each kind of file is read while it grows.
import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { Ledger } from '../../src/internal.js';
import { amended } from '../import/amended.js';
import type { Place } from '../import/importer.js';
import { layerProducer } from '../import/layer/format.js';
import { LayerEvents, layerHeader } from '../import/layer/layer-trace.js';
import { isRowFile, RowFile } from '../import/layer/rows.js';
import { surveyLayerFile } from '../import/layer/survey.js';
import { openTrace } from '../import/open-file.js';
import { HeaderEvents, vmaHeaderRows } from '../import/vma/header-rows.js';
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

/** What the readers of row files have in common. */
interface RowEvents {
  readonly ending: TraceEnding;
  readonly isLost?: boolean;
  next(): AllocatorEvent | undefined;
  follow(file: RowFile): void;
  finish?(): void;
}

/** In a file that the layer or the VMA header writes. */
class RowCursor extends SiteReader implements Cursor, TraceReader, Place {
  readonly header: TraceHeader;
  readonly reader = this;
  readonly processId: number;
  readonly ledger: Ledger;
  readonly start = 0;
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  progress = 0;
  private readonly events: RowEvents;

  constructor(
    private readonly file: FollowedFile,
    open: (rows: RowFile, place: Place) => readonly [TraceHeader, RowEvents],
  ) {
    super();
    const rows = new RowFile(file);
    [this.header, this.events] = open(rows, this);
    this.processId = rows.processId;
    this.ledger = Ledger.create(this.header.setup);
  }

  get ending(): TraceEnding {
    return this.events.ending;
  }

  get hasEnded(): boolean {
    const { truncated, programEnd } = this.ending;
    return !truncated || programEnd !== undefined;
  }

  get isLost(): boolean {
    return this.events.isLost === true;
  }

  next(): AllocatorEvent | undefined {
    return this.events.next();
  }

  refresh(): void {
    this.events.follow(new RowFile(this.file));
  }

  finish(): void {
    this.events.finish?.();
  }
}

const notFollowed = 'Only a binary recording is followed as it grows. This file was read as it stood.';

function wholeFileCursor(file: FollowedFile, gpu: number | undefined): Cursor {
  const trace = openTrace(file.path, { gpu });
  try {
    const reader = amended(trace, { notes: () => [notFollowed] }).read();
    return { header: trace.header, reader, processId: 0, hasEnded: true, close: () => trace.close() };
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
  const head = file.read(0, 16);
  if (isBinaryTrace(head) && !gpu) {
    const trace = readBinaryTrace(file);
    return new BinaryCursor(trace.header, new ResumingReader(trace.read()));
  }
  if (vmaHeaderRows.recognisesBytes?.(head) && !gpu) {
    return new RowCursor(file, (rows, place) => {
      const events = new HeaderEvents(rows, place);
      return [events.header, events];
    });
  }
  if (!isRowFile(head) || new RowFile(file).producer !== layerProducer) return wholeFileCursor(file, gpu);
  return new RowCursor(file, (rows, place) => {
    const survey = surveyLayerFile(rows, gpu);
    return [layerHeader(survey), new LayerEvents(rows, survey, place)];
  });
}
