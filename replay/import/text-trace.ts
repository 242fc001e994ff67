import { runRequests } from '../player/run-requests.js';
import type { Lines } from '../trace/text/text-lines.js';
import { hasTraceType, readTextTrace } from '../trace/text/text-reader.js';
import type { Trace } from '../trace/trace.js';
import { amended, type TextFormat } from './importer.js';
import { Notes } from './notes.js';
import { JsonObjects } from './reading/json-objects.js';
import type { LineReader, OpenLines } from './reading/lines.js';

/** Gives the text of each object of a file. */
interface Texts {
  next(): string | undefined;
  /** Where the text just given starts, if that is not the last line read. */
  readonly line?: number;
  readonly damage: string | undefined;
}

function read(open: OpenLines, textsOf: (lines: LineReader, notes: Notes) => Texts): Trace {
  let ending: { damage?: string; notes?: string[] } = {};
  const openTexts = (): Lines => {
    const [lines, notes] = [open(), new Notes()];
    const texts = textsOf(lines, notes);
    return {
      get number() {
        return texts.line ?? lines.number;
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
  return amended(readTextTrace(openTexts, runRequests), { damage: () => ending.damage, notes: () => ending.notes });
}

/** Our own text form, read through the same layers as the foreign ones. */
export const textTrace: TextFormat = {
  recognises: (line) => /^\s*\{/.test(line) && hasTraceType(line),
  read: (open) => read(open, (lines) => lines),
};

/** The same objects as `jq` and JSON libraries write them: indented, in a list, or both. */
export const textTraceDocument: TextFormat = {
  recognises: (line) => (/^\s*(\[\s*\{|"type")/.test(line) || /^\s*\{.*\},\s*$/.test(line)) && hasTraceType(line),
  read: (open) =>
    read(open, (lines, notes) => new JsonObjects(lines, notes, { opening: /\{\s*"type"/, remnant: /"type"\s*:/ })),
};
