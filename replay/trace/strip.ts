import type { AllocatorEvent } from '../../src/index.js';
import {
  type CheckpointPart,
  checkpointFields,
  checkpointParts,
  eventFields,
  type Field,
  type Fields,
  type Ledger,
  restoreCheckpoint,
} from '../../src/internal.js';

/** Goes by the declarations, so that a text field which is added later is stripped without anyone remembering to. */
function stripValue(field: Field, value: unknown): unknown {
  const { kind, item, fields } = field;
  if (value === undefined || field.shared) return value;
  if (kind === 'text') return field.optional ? undefined : '';
  if (item) return (value as unknown[]).map((each) => stripValue(item, each));
  return fields ? stripRecord(fields, value as object) : value;
}

function stripRecord<T extends object>(fields: Fields, value: T): T {
  const stripped = { ...value } as Record<string, unknown>;
  for (const key in fields) stripped[key] = stripValue(fields[key], stripped[key]);
  return stripped as T;
}

/** The event without any text of the program's: names are left out, and labels and messages are empty. */
export function stripEvent(event: AllocatorEvent): AllocatorEvent {
  const stripped = stripRecord(eventFields[event.type], event);
  // The name of one of our calls tells nothing of the program.
  return event.type === 'call-failed' ? ({ ...stripped, call: event.call } as AllocatorEvent) : stripped;
}

/** A copy of the state without names. */
export function stripLedger(ledger: Ledger): Ledger {
  function* parts(): Generator<CheckpointPart> {
    for (const part of checkpointParts(ledger)) {
      if (part.type === 'allocations') yield { ...part, name: part.name.map(() => 0), names: [] };
      else yield stripRecord(checkpointFields[part.type], part);
    }
  }
  return restoreCheckpoint(ledger.setup, parts());
}
