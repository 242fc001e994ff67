import type { Setup } from '../../../src/index.js';
import {
  alignUp,
  checkpointParts,
  formatBytes,
  GiB,
  type Ledger,
  MiB,
  type PoolDescription,
  restoreCheckpoint,
} from '../../../src/internal.js';
import { rerun } from '../../player/rerun.js';
import { type Gathering, groupOf } from '../groups.js';
import { formatCount } from '../printable.js';
import type { ProgressOptions } from '../walk.js';
import { labelOf } from '../wording.js';
import { describePool } from './answers.js';
import { type Diagnosis, type Finding, requestedPoolOf } from './diagnosis.js';
import type { Remedy } from './explanation.js';
import type { Scene } from './scene.js';
import { spaceOf } from './space.js';
import { algorithmsFor, describeDefragmentation, loosePoolsIn, Trial } from './trial.js';

const droppableOptions = [
  'withinBudget',
  'neverAllocate',
  'dedicated',
  'requiredFlags',
  'memoryTypeBits',
  'pool',
] as const;
const mostGroupsFreed = 3;
/** Past this many allocations, a defragmentation that arithmetic rules out is not worth the wait. */
const mostMovedInVain = 50_000;

/** The same state under other settings, or with other descriptions of its pools. */
function altered(
  ledger: Ledger,
  setup: Setup,
  change: (pool: number) => Partial<PoolDescription> = () => ({}),
): Ledger {
  const parts = [...checkpointParts(ledger)].map((part) => {
    if (part.type !== 'head') return part;
    const pools = part.pools.map(({ pool, description }) => ({
      pool,
      description: { ...description, ...change(pool) },
    }));
    return { ...part, pools };
  });
  return restoreCheckpoint(setup, parts);
}

/** Tries one change after another on copies of the state, and then makes the failed call again. */
class Experiments {
  private readonly scene: Scene;
  private readonly ledger: Ledger;
  private readonly diagnosis: Diagnosis;
  private readonly capacities: number[];

  constructor(scene: Scene, diagnosis: Diagnosis) {
    this.scene = scene;
    this.ledger = scene.ledger;
    this.diagnosis = diagnosis;
    this.capacities = scene.ledger.setup.device.heaps.map(({ size }, heap) => {
      const refusals = diagnosis.findings.filter((one) => one.heap.heap === heap && one.reason === 'driver');
      // Nothing is known of when a driver that refused for no visible reason would give again.
      const given = refusals.map(({ verdict, capacity }) => (verdict === 'driver' ? 0 : capacity));
      const { otherBytes, blockBytes } = diagnosis.heaps[heap];
      return Math.min(Math.max(size - otherBytes, blockBytes), ...given);
    });
  }

  /** Where another allocator failed, ours may not. Then no other trial would prove anything. */
  unchanged(): Remedy[] {
    const remedy = this.outcome('retry', 'placing it as vkledger would', this.trial());
    return remedy.helps ? [remedy] : [];
  }

  retry(): Remedy[] {
    if (this.diagnosis.verdict !== 'driver') return [];
    return [this.outcome('retry', 'the same call again, once the driver agrees', new Trial(this.ledger))];
  }

  defragmentations(): Remedy[] {
    const { findings, needed, failure } = this.diagnosis;
    const hopeless = findings.every(({ freeBytes }) => freeBytes < needed);
    const isPacked = findings.every(({ heap }) => heap.liveBytes === heap.blockBytes || heap.liveBytes === 0);
    if (
      !this.scene.capabilities.defragmentation ||
      isPacked ||
      (hopeless && this.ledger.totals().allocationCount > mostMovedInVain)
    )
      return [];
    const heaps = findings.filter(({ scope }) => scope === 'heap').map(({ heap }) => heap.heap);
    const pools = heaps.length > 0 ? loosePoolsIn(this.ledger, (heap) => heaps.includes(heap)) : [failure.options.pool];
    return algorithmsFor(this.ledger).map((algorithm) => {
      const trial = this.trial();
      const done = trial.defragment(algorithm, pools);
      return { ...this.outcome('defragment', describeDefragmentation(done), trial), ...done };
    });
  }

  options(): Remedy[] {
    const { failure } = this.diagnosis;
    if (this.scene.event?.type !== 'allocation-failed') return [];
    return droppableOptions
      .filter((option) => failure.options[option])
      .map((option) => {
        const options = { ...failure.options, [option]: undefined };
        // Outside the pool it should still get the pool's kind of memory.
        if (option === 'pool' && this.diagnosis.decisive)
          options.memoryTypeBits = 2 ** (requestedPoolOf(this.ledger, failure)?.memoryTypeIndex ?? 0);
        const text = option === 'pool' ? 'allocating it outside the pool' : `dropping ${option}`;
        return this.outcome('drop-option', text, this.trial(), { ...failure, options });
      });
  }

  largerPool({ scope, pool: space, memoryType }: Finding): Remedy[] {
    const { ledger } = this;
    const { failure, needed } = this.diagnosis;
    if (ledger.setup.virtual) return [this.largerBlock(space.blockBytes)];
    const description = requestedPoolOf(ledger, failure);
    if (!description) return [];
    const { blockSize = 0, maxBlockCount = 0 } = description;
    const least = failure.size + ledger.margin;
    const perBlock = Math.max(1, Math.floor(blockSize / alignUp(least, failure.alignment)));
    const isFull = maxBlockCount > 0 && space.blocks.length >= maxBlockCount;
    const more = Math.ceil(needed / failure.size / perBlock);
    const change = {
      ...(blockSize > 0 && (least > blockSize || scope === 'heap') && { blockSize: alignUp(least, 256) }),
      ...(maxBlockCount > 0 && (isFull || more > 1) && { maxBlockCount: maxBlockCount + more }),
    };
    const settings = [
      change.blockSize && `a blockSize of ${formatBytes(change.blockSize)}`,
      change.maxBlockCount && `a maxBlockCount of ${change.maxBlockCount}`,
    ].filter(Boolean);
    if (settings.length === 0) return [];
    const changed = altered(ledger, ledger.setup, (pool) => (pool === failure.options.pool ? change : {}));
    const text = `${settings.join(' and ')} for ${describePool(ledger, failure.options.pool, memoryType)}`;
    return [this.outcome(scope === 'heap' ? 'block-size' : 'larger-pool', text, this.trial(changed))];
  }

  /** A pool's `minBlockCount` keeps empty blocks from everyone else. */
  smallerReserves({ scope, reservedBytes }: Finding): Remedy[] {
    const { ledger } = this;
    const hoarders = ledger.pools().filter(({ id, description }) => {
      return description.minBlockCount && ledger.blocks().some((one) => one.pool === id && one.allocationCount === 0);
    });
    if (scope !== 'heap' || reservedBytes === 0) return [];
    return hoarders.slice(0, mostGroupsFreed).map(({ id, description }) => {
      const changed = altered(ledger, ledger.setup, (pool) => (pool === id ? { minBlockCount: 0 } : {}));
      const text = `no minBlockCount for ${describePool(ledger, id, description.memoryTypeIndex)}`;
      return this.outcome('free', text, this.trial(changed));
    });
  }

  higherLimit({ reason, heap }: Finding): Remedy[] {
    const { setup } = this.ledger;
    const whole = setup.device.heaps[heap.heap].size;
    if (reason !== 'heap-limit' || heap.size === whole) return [];
    const { failure, needed } = this.diagnosis;
    const limit = alignUp(
      heap.blockBytes + Math.max(needed, requestedPoolOf(this.ledger, failure)?.blockSize ?? 0),
      MiB,
    );
    const heapSizeLimits = setup.settings?.heapSizeLimits?.with(heap.heap, limit);
    const changed = altered(this.ledger, { ...setup, settings: { ...setup.settings, heapSizeLimits } });
    return [this.outcome('heap-limit', `a limit of ${formatBytes(limit)} for heap ${heap.heap}`, this.trial(changed))];
  }

  /** Block sizes shape all that came before, so this runs the whole history again. */
  smallerBlocks({ scope, heap, freeBytes, verdict }: Finding): Remedy[] {
    const isOfUse = scope === 'heap' && verdict !== 'driver' && freeBytes >= this.diagnosis.needed;
    // The setting is only for large heaps.
    if (!isOfUse || !this.scene.capabilities.realLayout || !this.scene.hasHistory || heap.size <= GiB) return [];
    const { blocks } = spaceOf(this.ledger, (block) => block.heap === heap.heap && !block.dedicated && !block.pool);
    const largest = blocks.reduce((most, { size }) => Math.max(most, size), 0);
    const blockSize = 2 ** Math.floor(Math.log2(largest / 8));
    if (blockSize < MiB) return [];
    const text = `a preferredLargeHeapBlockSize of ${formatBytes(blockSize)} from the start`;
    return [{ kind: 'block-size', helps: this.succeedsFromStart(blockSize), text }];
  }

  /** Frees more and more of a group, oldest first, until the call succeeds. */
  free(gathering: Gathering): Remedy {
    const { members } = gathering;
    const trial = this.trial();
    let [count, bytesFreed] = [0, 0];
    for (;;) {
      for (const { id, size } of members.slice(count, count + Math.ceil((count + 1) / 4))) {
        trial.caller.free(id, undefined);
        bytesFreed += size;
        count++;
      }
      const share = count < members.length ? `the oldest ${count > 1 ? `${formatCount(count)} ` : ''}of ` : '';
      const which = members.length > 1 ? `${share || 'all '}${formatCount(members.length)} × ` : '';
      const text = `freeing ${which}${labelOf(groupOf(gathering))} (${formatBytes(bytesFreed)})`;
      const remedy = this.outcome('free', text, trial);
      if (remedy.helps || count === members.length) return { ...remedy, bytesFreed };
    }
  }

  private largerBlock(size: number): Remedy {
    const { failure } = this.diagnosis;
    const last = this.ledger.allocationsIn(1).at(-1);
    const grown = Math.max(size + 1, alignUp(last ? last.offset + last.size : 0, failure.alignment) + failure.size);
    const trial = this.trial();
    trial.caller.callPlainly({ type: 'grown', size: grown });
    return this.outcome('larger-pool', `growing the block by ${formatBytes(grown - size)}, to ${grown}`, trial);
  }

  private succeedsFromStart(blockSize: number): boolean {
    const { trace, number } = this.scene;
    let [given, recordedFailures, failures] = [0, 0, 0];
    const open = () => {
      const reader = trace.read();
      const next = () => {
        const event = given++ < number ? reader.next() : undefined;
        if (event?.type === 'allocation-failed' || event?.type === 'pool-failed') recordedFailures++;
        return event;
      };
      return { next, time: undefined, position: undefined, site: undefined, progress: 0, ending: { truncated: false } };
    };
    const short = this.capacities.flatMap((bytes, heap) =>
      bytes < this.diagnosis.heaps[heap].size ? [[heap, Math.max(1, bytes)]] : [],
    );
    const reader = rerun(trace.header, open, { blockSize, heapSizeLimits: Object.fromEntries(short) }).read();
    for (let event = reader.next(); event; event = reader.next()) {
      if (event.type !== 'allocation-failed' && event.type !== 'pool-failed') continue;
      if (given === number) return false;
      failures++;
    }
    return failures < recordedFailures;
  }

  private trial(ledger = this.ledger): Trial {
    return new Trial(ledger, this.capacities);
  }

  private outcome(kind: Remedy['kind'], text: string, trial: Trial, request = this.diagnosis.failure): Remedy {
    const memoryType = trial.allocate(request);
    const { types } = this.ledger.setup.device;
    const heap = memoryType === undefined ? undefined : types[memoryType].heapIndex;
    const isElsewhere = heap !== undefined && heap !== this.diagnosis.decisive?.heap.heap;
    const where = isElsewhere ? `; it then goes to type ${memoryType} in heap ${heap}` : '';
    return { kind, helps: memoryType !== undefined, text: text + where };
  }
}

/** What would, and what would not, have let a failed request succeed. */
export function findRemedies(
  scene: Scene,
  diagnosis: Diagnosis,
  holders: readonly Gathering[],
  { onProgress }: ProgressOptions,
): Remedy[] {
  const { decisive, verdict } = diagnosis;
  const experiments = new Experiments(scene, diagnosis);
  if (!decisive) return verdict === 'driver' ? [] : experiments.options();
  const unchanged = experiments.unchanged();
  if (unchanged.length > 0) return unchanged;
  const groups = verdict === 'driver' ? [] : holders.slice(0, mostGroupsFreed);
  const steps = [
    () => experiments.retry(),
    () => experiments.defragmentations(),
    () => experiments.largerPool(decisive),
    () => experiments.options(),
    () => experiments.smallerBlocks(decisive),
    () => experiments.smallerReserves(decisive),
    () => groups.map((group) => experiments.free(group)),
    () => experiments.higherLimit(decisive),
  ];
  return steps.flatMap((step, index) => {
    onProgress?.(index / steps.length);
    return step();
  });
}
