import {
  type CheckpointPart,
  checkpointFields,
  choice,
  eventFields,
  type Fields,
  flag,
  list,
  optional,
  recordOf,
  type Shape,
  setupFields,
  text,
  whole,
} from '../../src/internal.js';
import { type SitesPart, siteFields } from './stored-sites.js';
import type { TraceEnding } from './trace.js';

/** What a trace holds besides events, declared in the same language. */

export const headerFields = {
  origin: text,
  api: optional(text),
  placements: optional(choice(['recorded', 'simulated', 'none'])),
  setup: recordOf(setupFields),
  policy: optional(whole),
  optionsUnknown: optional(flag),
  snapshot: optional(choice(['map', 'totals'])),
  estimatedSizes: optional(flag),
  skippedEvents: optional(whole),
  midRun: optional(flag),
  expandableBlocks: optional(flag),
  notes: optional(list(text)),
};

export const endingFields = {
  truncated: flag,
  damage: optional(text),
  damaged: optional(flag),
  programEnd: optional(choice(['exit', 'exception', 'signal'])),
  exitCode: optional(whole),
  signal: optional(text),
  pendingDriverCall: optional(text),
  notes: optional(list(text)),
};

/** The ending that a file states. Files from before there was `damaged` tell that only in their words. */
export function storedEnding(ending: TraceEnding): TraceEnding {
  const isSpoilt = /checksum|is out of place|gzip data is damaged/.test(ending.damage ?? '');
  return isSpoilt ? { ...ending, damaged: true } : ending;
}

/** What goes beside an event, outside the state's hash. */
export const besideFields = { time: optional(whole), position: optional(whole), ...siteFields };
export type BesideRow = Shape<typeof besideFields>;
/** The same, as a reader tells it. */
export type Beside = Omit<BesideRow, 'stack' | 'frames'>;

const sitesFields = { ...siteFields, allocations: list(whole) };

/** A part of a checkpoint as a trace holds it. */
export type StoredPart = CheckpointPart | SitesPart;

/** A checkpoint, ready to be written. Undefined among its parts is a step that found nothing to write. */
export interface StoredCheckpoint {
  /** How many are live. */
  readonly allocations: number;
  readonly parts: Iterable<StoredPart | undefined>;
}

/** The kinds of row in one stream, by their `type`. */
export type RowTypes = Readonly<Record<string, Fields>>;

/** A `beside` row sets what goes beside the events that follow it. */
export const eventRows: RowTypes = { beside: besideFields, ...eventFields };
export const partRows: RowTypes = { ...checkpointFields, sites: sitesFields };
