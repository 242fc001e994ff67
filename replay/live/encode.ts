import { defer, map, type OperatorFunction } from 'rxjs';
import { Ledger } from '../../src/internal.js';
import { BinaryWriter } from '../trace/binary/binary-writer.js';
import { storedCheckpoint } from '../trace/checkpoints.js';
import { joinBytes } from '../trace/io/byte-source.js';
import { callSiteOf } from '../trace/stack.js';
import { startSitesOf } from '../trace/write.js';
import type { TraceUpdate } from './update.js';

/** An update as whole chunks. Those from the last start on are, when joined, a binary trace. */
export interface EncodedUpdate {
  readonly bytes: Uint8Array;
  readonly isStart: boolean;
  readonly isEnd: boolean;
}

/** Turns a feed into bytes, for a page at the other end of a connection. */
export function encodeUpdates(): OperatorFunction<TraceUpdate, EncodedUpdate> {
  return (updates) =>
    defer(() => {
      const chunks: Uint8Array[] = [];
      let writer: BinaryWriter;
      const encode = ({ header, start, events, ending }: TraceUpdate): EncodedUpdate => {
        if (start !== undefined) {
          writer = new BinaryWriter({ append: (more) => chunks.push(...more) }, header, false);
          const sites = startSitesOf({ startSites: start.sites, startStacks: start.stacks });
          writer.writeCheckpoint(storedCheckpoint({ ledger: Ledger.from(start.state), sites }));
        }
        for (const { event, time, position, site, stack } of events) {
          writer.event(event, time, position, callSiteOf(site, stack));
        }
        if (ending === undefined) writer.flush();
        else writer.end(ending, true);
        return { bytes: joinBytes(chunks.splice(0)), isStart: start !== undefined, isEnd: ending !== undefined };
      };
      return updates.pipe(map(encode));
    });
}
