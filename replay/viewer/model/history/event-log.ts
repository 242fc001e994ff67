import type { AllocatorEvent } from '../../../../src/index.js';
import { eventFields, optional, type Shape, whole } from '../../../../src/internal.js';
import { Decoder } from '../../../trace/binary/columns/decoder.js';
import { Encoder } from '../../../trace/binary/columns/encoder.js';
import { describeRows } from '../../../trace/binary/columns/schema.js';
import type { ChunkStore } from './chunk-store.js';

/** `stack` is its number among the history's stacks, for any event but an allocation. */
const besideFields = { time: optional(whole), position: optional(whole), stack: whole };
const routeFields = { fromBlock: whole, fromOffset: whole, toBlock: whole, toOffset: whole };
/** Where a move starts and ends. Its events tell only ids. */
export type Route = Shape<typeof routeFields>;

const rowTypes = { beside: besideFields, route: routeFields, ...eventFields };
const schema = describeRows(rowTypes);
type Row = AllocatorEvent | (Shape<typeof besideFields> & { type: 'beside' }) | (Route & { type: 'route' });

/** Reaching an event decodes at most this many before it. */
export const pageEvents = 4096;

/** The indices of a page's chunks. It has several if it was sealed before it was full. */
type Page = number[];

/** A place in the log, with what goes beside the event just given. */
export class LogReader {
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  stack = 0;
  /** Of the last event that plans or ends a move. */
  route: Route | undefined = undefined;
  /** The number of the event just given. */
  at: number;
  private readonly decoder = new Decoder(schema, rowTypes);
  private chunk = 0;
  private left = 0;

  constructor(
    private readonly store: ChunkStore,
    private readonly pages: readonly Page[],
    page: number,
  ) {
    this.at = page * pageEvents;
  }

  /** Undefined at the end, from where it can go on once the log has grown. */
  next(): AllocatorEvent | undefined {
    if (this.left === 0 && !this.load()) return undefined;
    for (;;) {
      const row = this.decoder.read() as Row;
      if (row.type === 'beside') ({ time: this.time, position: this.position, stack: this.stack } = row);
      else if (row.type === 'route') this.route = row;
      else {
        this.left--;
        this.at++;
        return row;
      }
    }
  }

  private load(): boolean {
    if (this.at % pageEvents === 0) this.chunk = 0;
    const index = this.pages[Math.floor(this.at / pageEvents)]?.[this.chunk];
    if (index === undefined) return false;
    if (this.chunk++ === 0) this.decoder.restart();
    this.left = this.decoder.loadColumns(this.store.get(index));
    return true;
  }
}

/**
 * Every event of a trace, in the binary form's columns, in pages that each decode on their own. A file's own reader
 * cannot serve for this: most formats start only at the first event, and ours only at checkpoints that lie far apart.
 */
export class EventLog {
  length = 0;
  private readonly pages: Page[] = [];
  private readonly encoder = new Encoder(schema);
  private readonly beside = {
    time: undefined as number | undefined,
    position: undefined as number | undefined,
    stack: 0,
  };
  private unsealed = 0;

  constructor(private readonly store: ChunkStore) {}

  /** Of the event that is added next. */
  addRoute(route: Route): void {
    this.encoder.write('route', route);
  }

  add(event: AllocatorEvent, time: number | undefined, position: number | undefined, stack: number): void {
    const { encoder, beside } = this;
    const opensPage = this.length % pageEvents === 0;
    if (opensPage || (time ?? -1) !== (beside.time ?? -1) || position !== beside.position || stack !== beside.stack) {
      beside.time = time;
      beside.position = position;
      beside.stack = stack;
      encoder.write('beside', beside);
    }
    encoder.write(event.type, event);
    this.unsealed++;
    if (++this.length % pageEvents === 0) this.seal();
  }

  /** Makes the last events readable. */
  seal(): void {
    if (this.unsealed === 0) return;
    const page = Math.floor((this.length - 1) / pageEvents);
    this.pages[page] ??= [];
    this.pages[page].push(this.store.add(this.encoder.seal(this.unsealed)));
    if (this.length % pageEvents === 0) this.encoder.restart();
    this.encoder.row.begin(0);
    this.unsealed = 0;
  }

  /** A reader that has given `at` events. */
  readerAfter(at: number): LogReader {
    const reader = new LogReader(this.store, this.pages, Math.floor(Math.min(at, this.length) / pageEvents));
    while (reader.at < at && reader.next());
    return reader;
  }
}
