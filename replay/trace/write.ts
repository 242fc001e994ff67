import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { choice, flag, isStep, optional } from '../../src/internal.js';
import { BinaryWriter } from './binary/binary-writer.js';
import { checkOptions } from './check-options.js';
import { type Checkpoint, checkpointInterval, storedCheckpoint } from './checkpoints.js';
import { joinBytes } from './io/byte-source.js';
import { compression } from './io/compression.js';
import { type CallSite, callSiteOf } from './stack.js';
import { stripEvent, stripLedger } from './strip.js';
import { TextWriter } from './text/text-writer.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from './trace.js';

/** How to write a trace. */
export interface WriteOptions {
  /** The default is `binary`. */
  readonly format?: 'binary' | 'text';
  /** Leave out names, labels, messages, notes and call sites, so that the trace can be shared. Names are hashed, so the hash changes. */
  readonly strip?: boolean;
  /** Is called now and then with the fraction that has been read. */
  readonly onProgress?: (fraction: number) => void;
}

/** What was written. */
export interface WriteResult {
  readonly events: number;
  /** The source's ending, which the new trace keeps. */
  readonly ending: TraceEnding;
}

/** Writes a binary trace, and replays it meanwhile for the checkpoints. */
class CheckpointingWriter {
  private readonly writer: BinaryWriter;
  private state: Checkpoint | undefined;
  private dueAt = 0;
  private afterCall = false;

  constructor(write: (bytes: Uint8Array) => void, header: TraceHeader, start: Checkpoint, compress: boolean) {
    this.writer = new BinaryWriter(
      { append: (chunks) => write(joinBytes(chunks)) },
      header,
      compress,
      compression.deflate,
    );
    this.state = start;
    this.checkpoint(start);
  }

  event(
    event: AllocatorEvent,
    time: number | undefined,
    position: number | undefined,
    site: CallSite | undefined,
  ): void {
    const { state, writer } = this;
    // Steps stand before and after their call, so only the place between two calls' own events is sure to be between calls.
    const isCall = !isStep(event);
    if (state && isCall && this.afterCall && writer.events >= this.dueAt) this.checkpoint(state);
    this.afterCall = isCall;
    writer.event(event, time, position, site);
    if (site !== undefined && event.type === 'allocated') state?.sites.set(event.allocation, site);
    try {
      state?.ledger.apply(event);
    } catch (error) {
      if (!(error instanceof AllocatorError)) throw error;
      // A trace that shows a bug is worth keeping whole, though no state follows from it.
      this.state = undefined;
    }
  }

  end(ending: TraceEnding): void {
    this.writer.end(ending, true);
  }

  private checkpoint(state: Checkpoint): void {
    const { writer } = this;
    writer.writeCheckpoint(storedCheckpoint(state));
    const written = writer.events - writer.index[0][0];
    this.dueAt = writer.events + checkpointInterval(state.ledger.totals().allocationCount, written);
  }
}

/** Writes any trace in the binary or the text form, a piece at a time. `write` may keep the bytes that it is given. */
export function writeTrace(trace: Trace, write: (bytes: Uint8Array) => void, options: WriteOptions = {}): WriteResult {
  const fields = { format: optional(choice(['binary', 'text'])), strip: optional(flag) };
  checkOptions('writeTrace', options, fields, ['onProgress']);
  return rewriteTrace(trace, write, options, true);
}

/** `writeTrace`, where a caller that compresses the whole can leave the chunks as they are. */
export function rewriteTrace(
  trace: Trace,
  write: (bytes: Uint8Array) => void,
  { format, strip, onProgress }: WriteOptions,
  compress: boolean,
): WriteResult {
  const reader = trace.read();
  const start = strip
    ? { ledger: stripLedger(reader.ledger), sites: new Map() }
    : { ledger: reader.ledger, sites: startSitesOf(reader) };
  // Notes may quote the source file.
  const header = strip ? { ...trace.header, notes: undefined } : trace.header;
  const writer =
    format === 'text' ? new TextWriter(write, header, start) : new CheckpointingWriter(write, header, start, compress);
  let events = 0;
  for (let event = reader.next(); event !== undefined; event = reader.next()) {
    writer.event(
      strip ? stripEvent(event) : event,
      reader.time,
      reader.position,
      strip ? undefined : callSiteOf(reader.site, reader.stack),
    );
    if (++events % 16384 === 0) onProgress?.(reader.progress);
  }
  const { damage: _damage, notes: _notes, ...facts } = reader.ending;
  const ending = strip ? facts : reader.ending;
  writer.end(ending);
  return { events, ending };
}

/** What to store of the call sites in a reader's starting state. */
export function startSitesOf({
  startSites,
  startStacks,
}: Pick<TraceReader, 'startSites' | 'startStacks'>): Map<number, CallSite> {
  const sites = new Map<number, CallSite>(startSites);
  for (const [id, stack] of startStacks ?? []) sites.set(id, callSiteOf(startSites?.get(id), stack) ?? stack);
  return sites;
}

/** Any trace as the bytes of a file, in the binary or the text form. */
export function encodeTrace(trace: Trace, options: WriteOptions = {}): Uint8Array {
  const pieces: Uint8Array[] = [];
  writeTrace(trace, (bytes) => pieces.push(bytes), options);
  return joinBytes(pieces);
}
