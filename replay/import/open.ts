import { AllocatorError } from '../../src/index.js';
import { MiB, optional, whole } from '../../src/internal.js';
import { checkOptions } from '../trace/check-options.js';
import { bytesSource } from '../trace/io/byte-source.js';
import { invalidFile } from '../trace/limits.js';
import type { ByteSource, Trace } from '../trace/trace.js';
import { amended } from './amended.js';
import { readDeviceReport } from './devices/device-report.js';
import type { OpenOptions, TraceFormat } from './format.js';
import { formats, listFormats } from './formats.js';
import { FileInput } from './input.js';
import { isGzip } from './reading/chunks.js';
import type { LineReader } from './reading/lines.js';
import { Clues, refusalOfBytes, refusalOfLine } from './refusals.js';

/** How much other text, such as a program's log, may come before the content. */
const maxPreamble = 16 * MiB;

/**
 * Opens a trace of ours, or a file of any foreign format that we read, told apart by content. Closing the trace
 * closes the source, and so does a failure to open it.
 */
export function openBytes(input: Uint8Array | ByteSource, options: OpenOptions = {}): Trace {
  const source = ArrayBuffer.isView(input) ? bytesSource(input) : input;
  try {
    const file = new FileInput(source, checkedOptions('openBytes', options));
    const format = recognise(file, source);
    checkGpu(format, file.gpu);
    // A binary file that is read as it lies has nothing to add, and its reader is left bare for speed.
    const isBare = format.recognisesLine === undefined && !isGzip(source);
    const findings = isBare ? {} : { fault: () => file.faulty, notes: () => file.notes };
    return amended(format.read(file), { ...findings, close: () => source.close() });
  } catch (error) {
    source.close();
    throw error;
  }
}

/** Throws for options that are not `OpenOptions`. A number is what `paths.map(openTrace)` passes, and means none. */
export function checkedOptions(call: string, options: OpenOptions): OpenOptions {
  if (typeof options === 'number') return {};
  checkOptions(call, options, { gpu: optional(whole) }, []);
  return options;
}

/** Throws if a GPU is asked for that no file of this format has. */
function checkGpu({ name, picksGpu }: TraceFormat, gpu: number | undefined): void {
  if (gpu && !picksGpu) throw invalidFile(`There is no GPU ${gpu}: a ${name} is read as one GPU, number 0.`);
}

function recognise(file: FileInput, source: ByteSource): TraceFormat {
  const head = file.chunks().next() ?? new Uint8Array(0);
  const binary = formats.find((format) => format.recognisesBytes?.(head));
  if (binary) return binary;
  const lines = file.lines();
  const found = refusalOfBytes(head) ?? searchLines(lines);
  if (typeof found === 'object') return found;
  if (found !== undefined) throw invalidFile(found);
  if (lines.damage) throw invalidFile(`Nothing could be read: ${lines.damage}.`);
  if (isDeviceReport(source)) {
    throw invalidFile('This is a device report, not a trace. Give it as `--device`, beside a trace.');
  }
  const rest = lines.next() === undefined ? '' : ` The search ended at line ${lines.number}, the limit for other text.`;
  throw invalidFile(`This is not a file that vkledger reads, and its kind is unknown. Give ${listFormats()}.${rest}`);
}

/** The format that a line shows, or else what the lines tell against the file, if anything. */
function searchLines(lines: LineReader): TraceFormat | string | undefined {
  const clues = new Clues();
  const suspects = new Set<TraceFormat>();
  let blank = true;
  // A line counts for at least 16 characters, so that a file of nothing but line ends is given up as quickly.
  for (let seen = 0, line = lines.next(); line !== undefined && seen < maxPreamble; line = lines.next()) {
    seen += Math.max(16, line.length);
    const text = line;
    if (text.trim() === '') continue;
    for (const format of formats) if (format.recognisesLine?.(text)) suspects.add(format);
    const found =
      refusalOfLine(text) ?? formats.find((format) => suspects.has(format) && (format.confirmsLine?.(text) ?? true));
    if (found) return found;
    blank = false;
    clues.add(text, lines.number);
  }
  return blank && !lines.damage ? 'The file is empty.' : clues.refusal;
}

/** The one proof that the advice to use it as a device will work is to try that. */
function isDeviceReport(source: ByteSource): boolean {
  try {
    return readDeviceReport(bytesSource(source.read(0, maxPreamble)), () => {}).length > 0;
  } catch (error) {
    if (error instanceof AllocatorError) return false;
    throw error;
  }
}
