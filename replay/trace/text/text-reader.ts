import { AllocatorError } from '../../../src/index.js';
import { eventFields, Ledger, rowChecker } from '../../../src/internal.js';
import { type Checkpoint, restoreParts } from '../checkpoints.js';
import { partRows, type StoredPart } from '../declarations.js';
import { invalidFile } from '../limits.js';
import type { Trace, TraceHeader, TraceReader } from '../trace.js';
import { TextEvents } from './text-events.js';
import { readTextHeader, type TextHeader } from './text-header.js';
import { JsonLines, type Lines } from './text-lines.js';

/** Makes a trace of requests that have no placements. */
type RunRequests = (header: TraceHeader, open: () => TextEvents) => Trace;

const findPartProblem = rowChecker(partRows, 'part of a checkpoint');

/** True if the line holds the `type` of a header, an event or a request. */
export function hasTraceType(line: string): boolean {
  const types = [...line.slice(0, 65536).matchAll(/"type"\s*:\s*"([a-z-]+)"/g)].map((match) => match[1]);
  return types.some((type) => type === 'trace' || type === 'checkpoint' || Object.hasOwn(eventFields, type));
}

/**
 * Opens the text form. `open` gives the file's lines from the first, without their ends, each time that it is called.
 * A file of requests without placements goes through `runRequests`.
 */
export function readTextTrace(open: () => Lines, runRequests: RunRequests): Trace {
  const { requests, ...form } = inspect(new JsonLines(open()));
  const header: TraceHeader = { ...form.header, origin: requests ? 'requests' : (form.header.origin ?? 'vkledger') };
  const begin = (): JsonLines => {
    const lines = new JsonLines(open());
    readTextHeader(lines);
    return lines;
  };
  if (requests) {
    const start = { nextAllocation: 1, frame: 0 };
    return runRequests(header, () => new TextEvents(begin(), { ...form, requests }, start));
  }
  const read = (): TraceReader => {
    const lines = begin();
    const { ledger, sites } = readStart(lines, form);
    const events = new TextEvents(lines, { ...form, requests }, ledger, sites);
    return Object.assign(events, { ledger, start: 0 });
  };
  return { header, read, close() {} };
}

/** Reads the header, and on to the first line that tells whether the file holds placements. */
function inspect(lines: JsonLines): TextHeader & { requests: boolean } {
  try {
    if (lines.peek() === undefined)
      throw invalidFile(`The file holds no trace: ${lines.damage ?? 'no line is a JSON object'}.`);
    const form = readTextHeader(lines);
    for (let line = lines.next(); line !== undefined; line = lines.next()) {
      if (line.type === 'checkpoint' || line.type === 'block-allocated') return { ...form, requests: false };
      if (line.type === 'allocated')
        return { ...form, requests: line.block === undefined && line.offset === undefined };
    }
    const { origin = 'requests', policy } = form.header;
    return { ...form, requests: origin === 'requests' && policy === undefined };
  } finally {
    lines.close();
  }
}

function readStart(lines: JsonLines, { header: { setup }, expectEnd }: TextHeader): Checkpoint {
  function* parts(): Generator<StoredPart> {
    while (lines.peek()?.type === 'checkpoint') {
      const { part, ...fields } = lines.next() as Record<string, unknown>;
      const row = { ...fields, type: part };
      const problem = findPartProblem(row);
      if (problem !== undefined) throw lines.error(problem);
      yield row as StoredPart;
    }
    if (lines.peek() === undefined && (expectEnd || lines.damage !== undefined)) {
      throw lines.error('the trace is truncated before its first event, so its starting state may not be whole');
    }
  }
  try {
    if (lines.peek()?.type === 'checkpoint') return restoreParts(setup, parts());
    return { ledger: Ledger.create(setup), sites: new Map() };
  } catch (error) {
    throw error instanceof AllocatorError && error.code !== 'INVALID_FILE' ? lines.error(error.message) : error;
  }
}
