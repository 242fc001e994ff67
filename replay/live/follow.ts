import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { asyncScheduler, Observable } from 'rxjs';
import { flag, invalidArgument, list, optional, show, text, whole } from '../../src/internal.js';
import type { OpenOptions } from '../import/format.js';
import { StackResolver, type SymbolOptions } from '../symbols/resolve.js';
import { checkOptions } from '../trace/check-options.js';
import { useZlib } from '../trace/io/node-zlib.js';
import { Feed } from './feed.js';
import type { TraceUpdate } from './update.js';

/** What `followTrace` takes. */
export interface FollowOptions extends OpenOptions, SymbolOptions {
  /** Milliseconds between two looks at the file. The default is 250. */
  readonly interval?: number;
  /** After an ending, wait for the next recording at this path and begin again with it, in place of completing. */
  readonly laterRuns?: boolean;
  /** Abort it once the program is known to have ended: the rest of the file is read, and the feed completes. */
  readonly stop?: AbortSignal;
}

const fields = {
  gpu: optional(whole),
  symbols: optional(list(text)),
  interval: optional(whole),
  laterRuns: optional(flag),
};

/**
 * Follows a file that a recorder or the layer is writing, from its start, and waits for one that is not there yet. Each
 * subscriber reads it on its own. It completes after the update that has an `ending`, and fails for what is no trace.
 */
export function followTrace(file: string | URL, options: FollowOptions = {}): Observable<TraceUpdate> {
  const given = file instanceof URL && file.protocol === 'file:' ? fileURLToPath(file) : file;
  if (typeof given !== 'string' || given === '' || given.includes('\0')) {
    throw invalidArgument('followTrace', `it takes the path of a file, not ${show(given)}`);
  }
  const { stop, ...others } = options;
  checkOptions('followTrace', others, fields, ['onNote']);
  if (stop !== undefined && !(stop instanceof AbortSignal)) {
    throw invalidArgument('followTrace', `options.stop must be an AbortSignal, not ${show(stop)}`);
  }
  const path = resolve(given);
  return new Observable((subscriber) => {
    useZlib();
    const resolver = new StackResolver(options);
    const feed = new Feed(path, options.gpu, resolver);
    subscriber.add(() => feed.close());
    return asyncScheduler.schedule(function () {
      try {
        const isOver = stop?.aborted === true;
        const update = feed.poll(isOver);
        if (update?.ending) resolver.finish();
        if (update) subscriber.next(update);
        if (feed.hasEnded && (isOver || !options.laterRuns)) subscriber.complete();
        else this.schedule(undefined, feed.isBehind ? 0 : (options.interval ?? 250));
      } catch (error) {
        subscriber.error(error);
      }
    });
  });
}
