// Turns what a layer wrote into a trace, and says what that holds.
import { relative } from 'node:path';
import type { AllocatorEvent } from '../../../src/index.js';
import { formatBytes, MiB } from '../../../src/internal.js';
import type { RecordedFile } from '../../import/layer/collect.js';
import { openTrace } from '../../import/open-file.js';
import type { ProgramEnd } from '../../record/native/program.js';
import { baseName, foldStack } from '../../symbols/fold.js';
import { resolveSymbols } from '../../symbols/resolve.js';
import { ForwardingReader } from '../../trace/forwarding-reader.js';
import { fileSource } from '../../trace/io/file-source.js';
import { saveFile, saveTrace } from '../../trace/io/save.js';
import { messageOf } from '../../trace/limits.js';
import { formatFrame, type Stack } from '../../trace/stack.js';
import type { Trace, TraceEnding, TraceReader } from '../../trace/trace.js';
import { counted, warn } from '../print.js';

/** What is known of the run. */
export interface RunOutcome {
  readonly end: ProgramEnd;
  readonly symbols: readonly string[] | undefined;
  readonly hasFaults: boolean;
}

const mostFailuresShown = 3;
const framesShown = 4;

function formatPlace(stack: Stack | undefined): string {
  return foldStack(stack ?? [])
    .slice(0, framesShown)
    .map((frame) => `\nat ${formatFrame(frame)}`)
    .join('');
}

/** The frames of drivers, layers and the C library are folded away, but a crash may well be theirs. */
function formatCrashModule(stack: Stack = []): string {
  const modules = stack
    .slice(0, stack.indexOf(foldStack(stack)[0]))
    .flatMap(({ module }) => (module ? baseName(module) : []));
  return modules.length > 0 ? `, inside ${[...new Set(modules)].join(' < ')}` : '';
}

/** Counts what goes by. */
class Tally extends ForwardingReader {
  events = 0;
  allocations = 0;
  frames = 0;
  failures = 0;
  injected = 0;
  peakBytes = 0;
  /** The first few distinct failures, each with its place. */
  readonly shownFailures = new Set<string>();
  lastMark: { label: string; stack: Stack | undefined } | undefined;
  readonly #blocks = new Map<number, number>();
  #bytes = 0;

  /** `end` is that of the process that wrote the file, if that is known. */
  constructor(
    inner: TraceReader,
    private readonly end: ProgramEnd | undefined,
  ) {
    super(inner);
  }

  override get ending(): TraceEnding {
    const { end, inner } = this;
    if (end === undefined) return inner.ending;
    if (end.signal) return { ...inner.ending, truncated: true, programEnd: 'signal', signal: end.signal };
    return { ...inner.ending, truncated: inner.ending.damage !== undefined, programEnd: 'exit', exitCode: end.status };
  }

  override next(): AllocatorEvent | undefined {
    const event = this.inner.next();
    if (event) this.events++;
    if (event?.type === 'allocated' ? event.call !== 'split' : event?.type === 'bound') this.allocations++;
    else if (event?.type === 'frame-began') this.frames++;
    else if (event?.type === 'marked') this.lastMark = { label: event.label, stack: this.stack };
    else if (event?.type === 'call-failed') this.#fail(event.message, event.injected);
    else if (event?.type === 'allocation-failed')
      this.#fail(`vkAllocateMemory failed with ${event.code}`, event.injected);
    else if (event?.type === 'block-freed') {
      this.#bytes -= this.#blocks.get(event.block) ?? 0;
      this.#blocks.delete(event.block);
    } else if (event?.type === 'block-allocated') {
      this.#blocks.set(event.block, event.size);
      this.#bytes += event.size;
      this.peakBytes = Math.max(this.peakBytes, this.#bytes);
    }
    return event;
  }

  #fail(message: string, injected = false): void {
    this.failures++;
    if (injected) this.injected++;
    if (this.shownFailures.size >= mostFailuresShown) return;
    this.shownFailures.add(`${message}${injected ? ' (injected)' : ''}.${formatPlace(this.stack)}`);
  }
}

/** What a signal did to a process. */
export function formatDeath(signal: string): string {
  return `${/^SIG(INT|TERM|HUP|KILL|PIPE|USR\d)$/.test(signal) ? 'was ended by' : 'crashed with'} ${signal}`;
}

/** `record` itself hears only how the program ended, and not its children. */
function reportEnd(processId: number, { truncated, damage, signal }: TraceEnding): void {
  if (signal) warn(`Process ${processId} ${formatDeath(signal)}.`);
  else if (truncated && damage === undefined)
    warn(`Process ${processId} was not seen to exit: it may have crashed, or been killed.`);
}

/** Tells of the failures, and gives the figures. */
function report(tally: Tally): string {
  const { allocations, frames, failures, peakBytes } = tally;
  for (const failure of tally.shownFailures) warn(failure);
  const figures = [
    counted(allocations, 'allocation'),
    `${formatBytes(peakBytes)} of device memory at the peak`,
    ...(frames > 0 ? [counted(frames, 'frame')] : []),
    ...(failures > 0 ? [counted(failures, 'failed call')] : []),
  ];
  return `${figures.join(', ')}.`;
}

/** Reads a recording, or one GPU of it, and lets `use` take its events. */
function tallied(file: RecordedFile, run: RunOutcome, gpu: number | undefined, use: (trace: Trace) => void): Tally {
  const trace = resolveSymbols(openTrace(file.path, { gpu }), { symbols: run.symbols, onNote: warn });
  try {
    for (const note of trace.header.notes ?? []) if (note.startsWith('Not pretended')) warn(note);
    // A capture does not tell which process wrote it, and a launcher's end is not its game's.
    const tally = new Tally(trace.read(), file.processId === run.end.processId ? run.end : undefined);
    use({ header: trace.header, read: () => tally, close() {} });
    return tally;
  } finally {
    trace.close();
  }
}

/** A saved trace has one device, so only the layer's own file lets `--gpu` pick. */
function keepGpusApart(file: RecordedFile, path: string, run: RunOutcome, gpuCount: number): Tally[] {
  const source = fileSource(file.path);
  try {
    saveFile('record', path, (write) => {
      for (let offset = 0; offset < source.size; offset += MiB) write(source.read(offset, MiB));
    });
  } finally {
    source.close();
  }
  return Array.from({ length: gpuCount }, (_, gpu) =>
    tallied(file, run, gpu, (trace) => {
      for (const reader = trace.read(); reader.next(); );
    }),
  );
}

/** Saves one process's recording as a trace, with its symbols resolved. */
export function saveRecording(file: RecordedFile, path: string, run: RunOutcome): 'whole' | 'truncated' | 'failed' {
  let tallies: Tally[];
  try {
    const { gpuCount = 1 } = file;
    tallies =
      gpuCount > 1 && !/\.(jsonl|ndjson)$/i.test(path)
        ? keepGpusApart(file, path, run, gpuCount)
        : [tallied(file, run, undefined, (trace) => saveTrace(trace, path))];
  } catch (error) {
    warn(`No trace was written. ${messageOf(error)}`);
    return 'failed';
  }
  const [{ ending, lastMark, events }] = tallies;
  if (file.processId !== undefined && file.processId !== run.end.processId) reportEnd(file.processId, ending);
  const figures = tallies.map((tally, gpu) => `${tallies.length > 1 ? `--gpu ${gpu}: ` : ''}${report(tally)}`);
  if (run.hasFaults && tallies.every(({ injected }) => injected === 0))
    warn('No call was failed: the program never made the one that was asked for.');
  if (ending.signal && lastMark?.label === ending.signal)
    warn(`The stack at its ${ending.signal}${formatCrashModule(lastMark.stack)}:${formatPlace(lastMark.stack)}`);
  const what = tallies.length > 1 ? `${tallies.length} GPUs` : counted(events, 'event');
  const damage = ending.damage === undefined ? '' : `, but ${ending.damage}`;
  warn([`Recorded ${what} to ${asTyped(path)}${damage}.`, ...figures].join('\n'));
  return ending.damage === undefined ? 'whole' : 'truncated';
}

function asTyped(path: string): string {
  const name = relative('.', path);
  return name.startsWith('..') ? path : name;
}
