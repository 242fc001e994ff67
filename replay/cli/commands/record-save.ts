// Turns what a layer wrote into a trace, and says what that holds.
import type { AllocatorEvent } from '../../../src/index.js';
import { formatBytes } from '../../../src/internal.js';
import type { RecordedFile } from '../../import/layer/collect.js';
import { openTrace } from '../../import/open-file.js';
import type { ProgramEnd } from '../../record/native/program.js';
import { foldStack } from '../../symbols/fold.js';
import { resolveSymbols } from '../../symbols/resolve.js';
import { ForwardingReader } from '../../trace/forwarding-reader.js';
import { saveTrace } from '../../trace/io/save.js';
import { messageOf } from '../../trace/limits.js';
import { formatFrame, type Stack } from '../../trace/stack.js';
import type { TraceEnding, TraceReader } from '../../trace/trace.js';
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

/** Counts what goes by. */
class Tally extends ForwardingReader {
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

function report(tally: Tally, events: number, path: string, hasFaults: boolean): void {
  const { allocations, frames, failures, injected, peakBytes, lastMark, ending } = tally;
  for (const failure of tally.shownFailures) warn(failure);
  if (hasFaults && injected === 0) warn('No call was failed: the program never made the one that was asked for.');
  if (ending.signal && lastMark?.label === ending.signal)
    warn(`The stack at its ${ending.signal}:${formatPlace(lastMark.stack)}`);
  const figures = [
    counted(allocations, 'allocation'),
    `${formatBytes(peakBytes)} of device memory at the peak`,
    ...(frames > 0 ? [counted(frames, 'frame')] : []),
    ...(failures > 0 ? [counted(failures, 'failed call')] : []),
  ];
  warn(
    `Recorded ${counted(events, 'event')} to ${path}${ending.damage === undefined ? '' : `, but ${ending.damage}`}.\n${figures.join(', ')}.`,
  );
}

/** Saves one process's recording as a trace, with its symbols resolved. */
export function saveRecording(file: RecordedFile, path: string, run: RunOutcome): 'whole' | 'truncated' | 'failed' {
  try {
    const trace = resolveSymbols(openTrace(file.path), { symbols: run.symbols, onNote: warn });
    try {
      for (const note of trace.header.notes ?? []) if (note.startsWith('Not pretended')) warn(note);
      // A capture does not tell which process wrote it, and a launcher's end is not its game's.
      const isProgram = file.processId === run.end.processId;
      const tally = new Tally(trace.read(), isProgram ? run.end : undefined);
      const { events, ending } = saveTrace({ header: trace.header, read: () => tally, close() {} }, path);
      if (!isProgram && file.processId !== undefined) reportEnd(file.processId, ending);
      report(tally, events, path, run.hasFaults);
      return ending.damage === undefined ? 'whole' : 'truncated';
    } finally {
      trace.close();
    }
  } catch (error) {
    warn(`No trace was written. ${messageOf(error)}`);
    return 'failed';
  }
}
