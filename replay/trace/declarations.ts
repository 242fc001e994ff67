import {
  type CheckpointPart,
  checkpointFields,
  choice,
  eventFields,
  type Fields,
  flag,
  list,
  optional,
  record,
  type Shape,
  setupFields,
  text,
  whole,
} from '../../src/internal.js';

/** What a trace holds besides events, declared in the same language. */

export const headerFields = {
  origin: text,
  api: optional(text),
  placements: optional(choice(['recorded', 'simulated', 'none'])),
  setup: record(setupFields),
  policy: optional(whole),
  optionsUnknown: optional(flag),
  snapshot: optional(choice(['map', 'totals'])),
  estimatedSizes: optional(flag),
  skippedEvents: optional(whole),
  notes: optional(list(text)),
};

export const endingFields = {
  truncated: flag,
  damage: optional(text),
  damaged: optional(flag),
  programEnd: optional(choice(['exit', 'signal'])),
  exitCode: optional(whole),
  signal: optional(text),
  pendingDriverCall: optional(text),
  notes: optional(list(text)),
};

/** What goes beside an event, outside the state's hash. */
export const besideFields = { time: optional(whole), position: optional(whole), site: optional(text) };
export type Beside = Shape<typeof besideFields>;

const sitesFields = { site: text, allocations: list(whole) };
/** Live allocations that were made at one call site. */
export type SitesPart = { readonly type: 'sites' } & Shape<typeof sitesFields>;

/** A part of a checkpoint as a trace holds it. */
export type StoredPart = CheckpointPart | SitesPart;

/** The kinds of row in one stream, by their `type`. */
export type RowTypes = Readonly<Record<string, Fields>>;

/** A `beside` row sets what goes beside the events that follow it. */
export const eventRows: RowTypes = { beside: besideFields, ...eventFields };
export const partRows: RowTypes = { ...checkpointFields, sites: sitesFields };
