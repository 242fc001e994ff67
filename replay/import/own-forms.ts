import { runRequests } from '../player/run-requests.js';
import { isBinaryTrace, readBinaryTrace } from '../trace/binary/binary-reader.js';
import type { Lines } from '../trace/text/text-lines.js';
import { hasTraceType, readTextTrace } from '../trace/text/text-reader.js';
import type { Trace, TraceEnding, TraceOrigin } from '../trace/trace.js';
import { amended } from './amended.js';
import type { TraceFormat, TraceInput } from './format.js';
import { Notes } from './notes.js';
import { JsonObjects } from './reading/json-objects.js';
import type { LineReader } from './reading/lines.js';

/** Gives the text of each object of a file. */
interface Texts {
  next(): string | undefined;
  /** Where the text just given starts, if that is not the last line read. */
  readonly line?: number;
  readonly damage: string | undefined;
}

function read(input: TraceInput, textsOf: (lines: LineReader, notes: Notes) => Texts): Trace {
  let ending: Partial<TraceEnding> = {};
  const openTexts = (): Lines => {
    const [lines, notes] = [input.lines(), new Notes()];
    const texts = textsOf(lines, notes);
    return {
      get number() {
        return texts.line ?? lines.number;
      },
      get terminated() {
        return !lines.unterminated;
      },
      get progress() {
        return lines.progress;
      },
      next() {
        const value = texts.next();
        if (value !== undefined) return { value };
        ending = { damage: texts.damage, notes: notes.list() };
        return { done: true, value };
      },
    };
  };
  return amended(readTextTrace(openTexts, runRequests), { fault: () => ending, notes: () => ending.notes });
}

/** What the traces are called that come in our own forms and were not written by a vkledger allocator. */
export const writtenOrigins: ReadonlyMap<TraceOrigin, string> = new Map([
  ['vma', 'recording of VMA'],
  ['requests', 'list of requests'],
  ['webgpu', 'WebGPU trace'],
]);

const ours = { origin: 'vkledger', name: 'vkledger trace' };

/** What a recorder writes. */
export const binaryTrace: TraceFormat = {
  ...ours,
  recognisesBytes: isBinaryTrace,
  read: (input) => readBinaryTrace(input.source),
};

/** Our own text form, read through the same layers as the foreign ones. */
export const textTrace: TraceFormat = {
  ...ours,
  recognisesLine: (line) => /^\s*\{/.test(line) && hasTraceType(line),
  read: (input) => read(input, (lines) => lines),
};

/** The same objects as `jq` and JSON libraries write them: indented, in a list, or both. */
export const textTraceDocument: TraceFormat = {
  ...ours,
  recognisesLine: (line) => (/^\s*(\[\s*\{|"type")/.test(line) || /^\s*\{.*\},\s*$/.test(line)) && hasTraceType(line),
  read: (input) =>
    read(input, (lines, notes) => new JsonObjects(lines, notes, { opening: /\{\s*"type"/, remnant: /"type"\s*:/ })),
};
