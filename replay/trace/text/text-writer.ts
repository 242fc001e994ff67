import type { AllocatorEvent } from '../../../src/index.js';
import { checkpointParts, eventFields, type Field, type Fields, Ledger } from '../../../src/internal.js';
import { type Checkpoint, storedCheckpoint } from '../checkpoints.js';
import { besideFields, endingFields, partRows } from '../declarations.js';
import { invalidFile, limits } from '../limits.js';
import type { CallSite } from '../stack.js';
import { SiteEncoder } from '../stored-sites.js';
import type { TraceEnding, TraceHeader } from '../trace.js';
import { textHeaderFields, textHeaderOf } from './text-header.js';

const batchCharacters = 65536;

/** Copies the declared fields in their declared order, so that equal events give equal lines. */
function inOrder(fields: Fields, value: object, into: Record<string, unknown> = {}): Record<string, unknown> {
  for (const key in fields) {
    const member = (value as Record<string, unknown>)[key];
    if (member !== undefined) into[key] = valueInOrder(fields[key], member);
  }
  return into;
}

function valueInOrder({ item, fields }: Field, value: unknown): unknown {
  if (item) return (value as unknown[]).map((each) => valueInOrder(item, each));
  return fields ? inOrder(fields, value as object) : value;
}

function isInitial(ledger: Ledger): boolean {
  const describe = (each: Ledger) => JSON.stringify([...checkpointParts(each)]);
  return ledger.totals().allocationCount === 0 && describe(ledger) === describe(Ledger.create(ledger.setup));
}

/** Writes the text form. */
export class TextWriter {
  private readonly encoder = new TextEncoder();
  private readonly sites = new SiteEncoder();
  private batch = '';

  constructor(
    private readonly write: (bytes: Uint8Array) => void,
    header: TraceHeader,
    start: Checkpoint,
  ) {
    this.line(inOrder(textHeaderFields, textHeaderOf(header)));
    if (isInitial(start.ledger)) return;
    for (const part of storedCheckpoint(start).parts) {
      if (part !== undefined) this.line(inOrder(partRows[part.type], part, { type: 'checkpoint', part: part.type }));
    }
  }

  event(
    event: AllocatorEvent,
    time: number | undefined,
    position: number | undefined,
    site: CallSite | undefined,
  ): void {
    const line = inOrder(eventFields[event.type], event, { type: event.type });
    this.line(inOrder(besideFields, { time, position, ...this.sites.encode(site) }, line));
  }

  end(ending: TraceEnding): void {
    this.line(inOrder(endingFields, { ...ending, truncated: ending.truncated || undefined }, { type: 'end' }));
    this.flush();
  }

  private line(value: object): void {
    // Some programs end a line at these, and a terminal acts on them. A bare U+FFFD would read as a lost letter.
    const line = JSON.stringify(value).replace(/[\u007f-\u009f\u2028-\u202e\u2066-\u2069\ufffd]/g, (character) => {
      return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
    });
    if (line.length > limits.lineLength) {
      throw invalidFile(`A line of ${line.length} characters is over a trace's limit of ${limits.lineLength}.`);
    }
    this.batch += `${line}\n`;
    if (this.batch.length >= batchCharacters) this.flush();
  }

  private flush(): void {
    if (this.batch !== '') this.write(this.encoder.encode(this.batch));
    this.batch = '';
  }
}
