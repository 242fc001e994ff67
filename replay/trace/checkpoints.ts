import type { Setup } from '../../src/index.js';
import { type CheckpointPart, checkpointSteps, type Ledger, restoreCheckpoint } from '../../src/internal.js';
import type { StoredCheckpoint, StoredPart } from './declarations.js';
import { invalidFile, limits } from './limits.js';
import type { CallSite } from './stack.js';
import { SiteDecoder, siteParts } from './stored-sites.js';

/** A state, and the call sites of its allocations by id. */
export interface Checkpoint {
  readonly ledger: Ledger;
  readonly sites: Map<number, CallSite>;
}

/** A checkpoint as it is written. `ledger` must stay as it is until then, and `sites` loses what is not live in it. */
export function storedCheckpoint({ ledger, sites }: Checkpoint): StoredCheckpoint {
  function* parts(): Generator<StoredPart | undefined> {
    yield* checkpointSteps(ledger);
    yield* siteParts(sites, ledger.nextAllocation, (id) => ledger.allocation(id) !== undefined);
  }
  return { allocations: ledger.totals().allocationCount, parts: parts() };
}

/** The checkpoint that these parts describe. Throws `INVALID_EVENT` if they describe no possible state. */
export function restoreParts(setup: Setup, parts: Iterable<StoredPart>): Checkpoint {
  const sites = new Map<number, CallSite>();
  const decoder = new SiteDecoder();
  function* stateParts(): Generator<CheckpointPart> {
    for (const part of parts) {
      if (part.type !== 'sites') yield part;
      else if (sites.size + part.allocations.length > limits.liveAllocations) {
        throw invalidFile(`It has call sites for more than the limit of ${limits.liveAllocations} live allocations.`);
      } else {
        const site = decoder.decode(part);
        if (site !== undefined) for (const id of part.allocations) sites.set(id, site);
      }
    }
  }
  return { ledger: restoreCheckpoint(setup, stateParts()), sites };
}

/**
 * How many events to let pass before the next checkpoint. Six for each live allocation keep checkpoints a small part
 * of the file and of the recorder's time. In a long trace the distance may grow, as a seek then still replays less
 * than half a percent of it.
 */
export function checkpointInterval(liveAllocations: number, eventsSoFar: number): number {
  return Math.max(2 ** 17, 6 * liveAllocations, Math.min(2 ** 22, eventsSoFar / 256));
}
