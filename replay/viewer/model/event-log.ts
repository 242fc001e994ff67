import type { AllocatorEvent } from '../../../src/index.js';
import { Decoder } from '../../trace/binary/columns/decoder.js';
import { Encoder } from '../../trace/binary/columns/encoder.js';
import { describeRows } from '../../trace/binary/columns/schema.js';
import { type Beside, eventRows } from '../../trace/declarations.js';

const schema = describeRows(eventRows);

/** Reaching an event decodes at most this many before it. */
export const pageEvents = 4096;

/** A place in the log, with what goes beside the event just given. */
export class LogReader implements Beside {
  time: number | undefined = undefined;
  position: number | undefined = undefined;
  site: string | undefined = undefined;
  /** The number of the event just given. */
  at: number;
  private readonly decoder = new Decoder(schema, eventRows);
  private left = 0;

  constructor(
    private readonly pages: readonly Uint8Array[],
    private page: number,
  ) {
    this.at = page * pageEvents;
  }

  next(): AllocatorEvent | undefined {
    const { decoder } = this;
    if (this.left === 0) {
      if (this.page >= this.pages.length) return undefined;
      decoder.restart();
      this.left = decoder.loadColumns(this.pages[this.page++]);
    }
    let row = decoder.read() as AllocatorEvent | (Beside & { type: 'beside' });
    if (row.type === 'beside') {
      ({ time: this.time, position: this.position, site: this.site } = row);
      row = decoder.read() as AllocatorEvent;
    }
    this.left--;
    this.at++;
    return row;
  }
}

/**
 * Every event of a trace, in the binary form's columns, in pages that each decode on their own. A file's own reader
 * cannot serve for this: most formats start only at the first event, and ours only at checkpoints that lie far apart.
 */
export class EventLog {
  length = 0;
  private readonly pages: Uint8Array[] = [];
  private readonly encoder = new Encoder(schema);
  private readonly beside = {
    time: undefined as number | undefined,
    position: undefined as number | undefined,
    site: undefined as string | undefined,
  };
  private unsealed = 0;

  add(event: AllocatorEvent, { time, position, site }: Beside): void {
    const { encoder, beside } = this;
    if (
      this.unsealed === 0 ||
      (time ?? -1) !== (beside.time ?? -1) ||
      position !== beside.position ||
      site !== beside.site
    ) {
      encoder.write('beside', Object.assign(beside, { time, position, site }));
    }
    encoder.write(event.type, event);
    this.length++;
    if (++this.unsealed === pageEvents) this.seal();
  }

  /** Makes the last events readable. Nothing may be added to a log that was sealed within a page. */
  seal(): void {
    if (this.unsealed === 0) return;
    // The packer gives a view of its own, larger buffer.
    this.pages.push(new Uint8Array(this.encoder.seal(this.unsealed)));
    this.encoder.restart();
    this.encoder.row.begin(0);
    this.unsealed = 0;
  }

  /** A reader that has given `at` events. */
  readerAfter(at: number): LogReader {
    const reader = new LogReader(this.pages, Math.floor(at / pageEvents));
    while (reader.at < at && reader.next());
    return reader;
  }
}
