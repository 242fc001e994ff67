import type { Setup } from '../../../src/index.js';
import {
  findProblem,
  findProfileProblem,
  flag,
  optional,
  recordOf,
  resolveProfile,
  type Shape,
  setupFields,
  text,
  virtualSetup,
  whole,
} from '../../../src/internal.js';
import { headerFields } from '../declarations.js';
import { checkVersion, formatVersion, messageOf } from '../limits.js';
import type { TraceHeader } from '../trace.js';
import type { JsonLines } from './text-lines.js';

const { setup: _nested, ...traceFields } = headerFields;

/** The header line: a `TraceHeader` with its setup spread out, so that it is short to write. */
export const textHeaderFields = {
  type: text,
  version: optional(whole),
  ...traceFields,
  origin: optional(traceFields.origin),
  /** The writer finishes with an end line, so a file without one was cut short. */
  expectEnd: optional(flag),
  /** False if an event without a `position` has none. By default it gets its line's number. */
  linePositions: optional(flag),
  ...setupFields,
};

const defaultDevice = 'amd-rx6800xt';

/** What the first line of a text trace says, with defaults for what it leaves out. */
export interface TextHeader {
  readonly header: Omit<TraceHeader, 'origin'> & Partial<TraceHeader>;
  readonly expectEnd: boolean;
  readonly linePositions: boolean;
}

/** The header line for a trace. */
export function textHeaderOf({ setup, ...rest }: TraceHeader): object {
  return { type: 'trace', version: formatVersion, ...rest, ...setup, expectEnd: true, linePositions: false };
}

/** Reads the header line, if the file has one. */
export function readTextHeader(lines: JsonLines): TextHeader {
  const line = { type: 'trace', ...(lines.peek()?.type === 'trace' && lines.next()) } as Record<string, unknown>;
  const notes: string[] = [];
  if (lines.skipped > 0) notes.push(`${lines.skipped} lines of other text before the first object were skipped.`);
  try {
    if (typeof line.version === 'number') checkVersion(line.version);
    if (line.device === undefined && line.virtual !== undefined) line.device = virtualSetup({ size: 1 }).device;
    if (line.device === undefined) notes.push(`The file names no device, so ${defaultDevice} is assumed.`);
    line.device ??= defaultDevice;
    if (typeof line.device === 'string') line.device = resolveProfile(line.device);
  } catch (error) {
    throw lines.error(messageOf(error));
  }
  const problem = findProblem(recordOf(textHeaderFields), line, 'trace');
  if (problem !== undefined) throw lines.error(problem);
  const {
    type: _type,
    version: _version,
    expectEnd,
    linePositions,
    ...fields
  } = line as Shape<typeof textHeaderFields>;
  const deviceProblem = findProfileProblem(fields.device);
  if (deviceProblem !== undefined) throw lines.error(`the device is impossible: ${deviceProblem}`);

  const entries = Object.entries({ ...(fields.origin === 'vma' && { foreign: true }), ...fields });
  const isSetup = ([key]: [string, unknown]) => Object.hasOwn(setupFields, key);
  const header = {
    ...Object.fromEntries(entries.filter((entry) => !isSetup(entry))),
    setup: Object.fromEntries(entries.filter(isSetup)) as Setup,
    ...(notes.length > 0 && { notes: [...(fields.notes ?? []), ...notes] }),
  };
  return { header, expectEnd: expectEnd ?? false, linePositions: linePositions ?? true };
}
