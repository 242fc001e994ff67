import type { Setup } from '../../src/index.js';
import { type CheckpointPart, checkpointSteps, type Ledger, restoreCheckpoint } from '../../src/internal.js';
import type { StoredPart } from './declarations.js';
import { invalidFile, limits } from './limits.js';

/** A state, and the call sites of its allocations by id. */
export interface Checkpoint {
  readonly ledger: Ledger;
  readonly sites: Map<number, string>;
}

const sitesPerStep = 1024;

/**
 * The parts of a checkpoint, with undefined for a step that found nothing to write. `sites` may gain later allocations
 * meanwhile. It loses those that are freed by now, which spares each free a look-up.
 */
export function* storedParts({ ledger, sites }: Checkpoint): Generator<StoredPart | undefined> {
  yield* checkpointSteps(ledger);
  const entries = sites.entries();
  for (let left = sites.size; left > 0; left -= sitesPerStep) {
    const groups = new Map<string, number[]>();
    for (let count = Math.min(left, sitesPerStep); count > 0; count--) {
      const [id, site] = entries.next().value as [number, string];
      if (id >= ledger.nextAllocation) continue;
      if (ledger.allocation(id) === undefined) sites.delete(id);
      else if (!groups.get(site)?.push(id)) groups.set(site, [id]);
    }
    for (const [site, allocations] of groups) yield { type: 'sites', site, allocations };
    yield undefined;
  }
}

/** The checkpoint that these parts describe. Throws `INVALID_EVENT` if they describe no possible state. */
export function restoreParts(setup: Setup, parts: Iterable<StoredPart>): Checkpoint {
  const sites = new Map<number, string>();
  function* stateParts(): Generator<CheckpointPart> {
    for (const part of parts) {
      if (part.type !== 'sites') yield part;
      else if (sites.size + part.allocations.length > limits.liveAllocations) {
        throw invalidFile(`It has call sites for more than the limit of ${limits.liveAllocations} live allocations.`);
      } else for (const id of part.allocations) sites.set(id, part.site);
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
