import { closeSync, ftruncateSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, map, type Observable, type Subscription, zip } from 'rxjs';
import { MiB } from '../../src/internal.js';
import { encodeUpdates } from '../live/encode.js';
import type { TraceUpdate } from '../live/update.js';
import { writeAll } from '../trace/io/files.js';
import type { FeedStatus } from './protocol.js';

/**
 * A running program's trace so far, as one binary trace in a temporary file. It only grows, whatever happens to the
 * program's own file, so any number of pages can each take what they lack, and a reloaded one can take it all.
 */
export class Spool {
  /** Undefined until the trace has begun. */
  status: FeedStatus | undefined;
  size = 0;
  private readonly folder = mkdtempSync(join(tmpdir(), 'vkledger-view-'));
  private readonly descriptor = openSync(join(this.folder, 'spool.vkl'), 'w+');
  private readonly subscription: Subscription;

  constructor(updates: Observable<TraceUpdate>, onError: (error: unknown) => void) {
    // An open file outlives its name, so nothing is left if we are killed. Windows removes it in `close`.
    if (process.platform !== 'win32') rmSync(this.folder, { recursive: true });
    this.subscription = updates
      .pipe(
        connect((shared) => zip(shared.pipe(encodeUpdates()), shared)),
        map(([{ bytes, isStart, isEnd }, { at }]) => {
          if (isStart) ftruncateSync(this.descriptor, 0);
          const offset = isStart ? 0 : this.size;
          writeAll(this.descriptor, bytes, offset);
          this.size = offset + bytes.length;
          this.status = { run: (this.status?.run ?? 0) + Number(isStart), events: at, ended: isEnd };
        }),
      )
      .subscribe({ error: onError });
  }

  /** The bytes from `offset` up to `end`. Throws if the trace begins anew meanwhile. */
  *piecesOf(run: number, offset: number, end: number): Generator<Uint8Array> {
    for (let at = offset; at < end; at += MiB) {
      if (run !== this.status?.run) throw new Error('The trace has begun anew.');
      const piece = Buffer.alloc(Math.min(MiB, end - at));
      yield piece.subarray(0, readSync(this.descriptor, piece, 0, piece.length, at));
    }
  }

  close(): void {
    this.subscription.unsubscribe();
    this.status = undefined;
    closeSync(this.descriptor);
    rmSync(this.folder, { recursive: true, force: true });
  }
}
