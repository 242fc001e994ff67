import type { Setup } from '../../../src/index.js';
import { checkpointParts, type Ledger, type PoolDescription, restoreCheckpoint } from '../../../src/internal.js';
import type { Diagnosis } from './diagnosis.js';
import type { Remedy } from './explanation.js';
import { type SettingsChange, succeedsFromStart } from './history-trial.js';
import type { Scene } from './scene.js';
import { Trial } from './trial.js';

/** The same state under other settings, or with other descriptions of its pools. */
export function altered(
  ledger: Ledger,
  setup: Setup,
  change: (pool: number) => Partial<PoolDescription> = () => ({}),
): Ledger {
  const parts = [...checkpointParts(ledger)].map((part) => {
    if (part.type !== 'head') return part;
    const pools = part.pools.map((entry) => ({
      ...entry,
      description: { ...entry.description, ...change(entry.pool) },
    }));
    return { ...part, pools };
  });
  return restoreCheckpoint(setup, parts);
}

/** A failed call, and the means to make it again after some change. */
export class Experiment {
  readonly ledger: Ledger;
  /** What the driver gives of each heap, as far as the trace shows. */
  private readonly capacities: number[];

  constructor(
    readonly scene: Scene,
    readonly diagnosis: Diagnosis,
  ) {
    this.ledger = scene.ledger;
    this.capacities = scene.ledger.setup.device.heaps.map(({ size }, heap) => {
      const refusals = diagnosis.findings.filter((one) => one.heap.heap === heap && one.reason === 'driver');
      // Nothing is known of when a driver that refused for no visible reason would give again.
      const given = refusals.map(({ verdict, capacity }) => (verdict === 'driver' ? 0 : capacity));
      const { otherBytes, blockBytes } = diagnosis.heaps[heap];
      return Math.min(Math.max(size - otherBytes, blockBytes), ...given);
    });
  }

  /** On a copy of the state. */
  trial(ledger = this.ledger): Trial {
    return new Trial(ledger, this.capacities);
  }

  /** Makes the failed call again. */
  outcome(kind: Remedy['kind'], text: string, trial: Trial, request = this.diagnosis.failure): Remedy {
    const memoryType = trial.allocate(request);
    const { types } = this.ledger.setup.device;
    const heap = memoryType === undefined ? undefined : types[memoryType].heapIndex;
    const isElsewhere = heap !== undefined && heap !== this.diagnosis.decisive?.heap.heap;
    const where = isElsewhere ? `; it then goes to type ${memoryType} in heap ${heap}` : '';
    return { kind, helps: memoryType !== undefined, text: text + where };
  }

  /** Runs all the program's calls again. */
  succeedsFromStart(change: SettingsChange): boolean {
    const short = this.capacities.flatMap((bytes, heap) => {
      return bytes < this.diagnosis.heaps[heap].size ? [[heap, Math.max(1, bytes)]] : [];
    });
    const heapSizeLimits = { ...Object.fromEntries(short), ...change.heapSizeLimits };
    return succeedsFromStart(this.scene, { ...change, heapSizeLimits });
  }
}
