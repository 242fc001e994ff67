// Remedies that change a setting. Each figure is rounded up to what is printed, and tried as that.
import type { AllocatorEvent } from '../../../src/index.js';
import { alignUp, formatBytes, GiB, MiB, mustBeDedicated, type PoolDescription } from '../../../src/internal.js';
import { roundedUp } from '../wording.js';
import { describePool } from './answers.js';
import { type Finding, requestedPoolOf } from './diagnosis.js';
import { altered, type Experiment } from './experiment.js';
import type { Remedy } from './explanation.js';
import { canRunAgain } from './history-trial.js';
import { strideOf } from './space.js';

const mostHoarders = 3;
const mostAttempts = 7;

/** The first of some ever larger settings that holds when the program is run with it from its start. */
function firstThatHolds(experiment: Experiment, attempt: (step: number) => [Remedy, () => boolean]): Remedy {
  const [first, firstHolds] = attempt(0);
  if (!canRunAgain(experiment.scene)) return first;
  // The state at the failure was laid out under the old setting, so the run has the last word.
  if (firstHolds()) return { ...first, helps: true };
  if (!first.helps) return first;
  for (let step = 1; step < mostAttempts; step++) {
    const [remedy, holds] = attempt(step);
    if (remedy.helps && holds()) return remedy;
  }
  return { ...first, helps: false };
}

function largerBlock(experiment: Experiment, size: number): Remedy {
  const { failure } = experiment.diagnosis;
  const last = experiment.ledger.allocationsIn(1).at(-1);
  const least = alignUp(last ? last.offset + last.size : 0, failure.alignment) + failure.size;
  const grown = size + roundedUp(Math.max(1, least - size));
  const trial = experiment.trial();
  trial.caller.repeat({ type: 'grown', size: grown });
  return experiment.outcome('larger-pool', `growing the block by ${formatBytes(grown - size)}, to ${grown}`, trial);
}

/** A higher `maxBlockCount`, a `blockSize` that takes the request, or a virtual block that has grown. */
export function largerPool(experiment: Experiment, { scope, pool: space, memoryType }: Finding): Remedy[] {
  const { ledger, scene } = experiment;
  const { failure } = experiment.diagnosis;
  if (scene.capabilities.virtual) return [largerBlock(experiment, space.blockBytes)];
  const description = requestedPoolOf(ledger, failure);
  if (!description) return [];
  const { blockSize = 0, maxBlockCount = 0 } = description;
  // A smaller block must still take all that the pool holds.
  const held = space.blocks.flatMap(({ id }) => ledger.allocationsIn(id));
  const least = held.reduce((most, { size }) => Math.max(most, size), failure.size) + ledger.margin;
  const perBlock = Math.max(1, Math.floor(blockSize / strideOf(ledger, failure)));
  const isFull = maxBlockCount > 0 && space.blocks.length >= maxBlockCount;
  const more = Math.ceil((failure.pagesLeft ?? 1) / perBlock);
  const isResized = blockSize > 0 && (least > blockSize || (scope === 'heap' && roundedUp(least) < blockSize));
  if (!isResized && !(maxBlockCount > 0 && (isFull || more > 1))) return [];
  // Smaller blocks must add up to as much.
  const scaled = isResized ? Math.max(maxBlockCount, Math.ceil((maxBlockCount * blockSize) / least)) : maxBlockCount;
  const remedy = firstThatHolds(experiment, (step) => {
    const hasMore = maxBlockCount > 0 && (isFull || more > 1 || step > 0 || scaled > maxBlockCount);
    const change: Partial<PoolDescription> = {
      ...(isResized && { blockSize: roundedUp(least) }),
      ...(hasMore && { maxBlockCount: scaled + more + 2 ** step - 1 }),
    };
    const settings = [
      change.blockSize && `a blockSize of ${formatBytes(change.blockSize)}`,
      change.maxBlockCount && `a maxBlockCount of ${change.maxBlockCount}`,
    ].filter(Boolean);
    const { pool } = failure.options;
    const changed = altered(ledger, ledger.setup, (id) => (id === pool ? change : {}));
    const text = `${settings.join(' and ')} for ${describePool(ledger, pool, memoryType)}`;
    const edit = (event: AllocatorEvent): AllocatorEvent =>
      event.type === 'pool-created' && event.pool === pool
        ? { ...event, description: { ...event.description, ...change } }
        : event;
    return [
      experiment.outcome(scope === 'heap' ? 'block-size' : 'larger-pool', text, experiment.trial(changed)),
      () => experiment.succeedsFromStart({ edit }),
    ];
  });
  return [remedy];
}

/** A pool's `minBlockCount` keeps empty blocks from everyone else. */
export function smallerReserves(experiment: Experiment, { scope, reservedBytes }: Finding): Remedy[] {
  const { ledger } = experiment;
  if (scope !== 'heap' || reservedBytes === 0) return [];
  const withEmptyBlock = new Set(
    ledger.blocks().flatMap(({ pool, allocationCount }) => (allocationCount === 0 ? [pool] : [])),
  );
  const hoarders = ledger.pools().filter(({ id, description }) => description.minBlockCount && withEmptyBlock.has(id));
  return hoarders.slice(0, mostHoarders).map(({ id, description }) => {
    const changed = altered(ledger, ledger.setup, (pool) => (pool === id ? { minBlockCount: 0 } : {}));
    const text = `no minBlockCount for ${describePool(ledger, id, description.memoryTypeIndex)}`;
    return experiment.outcome('free', text, experiment.trial(changed));
  });
}

/** Blocks are sized by the limit, so a higher one lays all out anew, and may waste more. */
export function higherLimit(experiment: Experiment, { reason, heap }: Finding): Remedy[] {
  const { ledger, scene } = experiment;
  const { setup } = ledger;
  const whole = setup.device.heaps[heap.heap].size;
  if (reason !== 'heap-limit' || heap.size === whole) return [];
  const { failure, needed } = experiment.diagnosis;
  const least = heap.blockBytes + Math.max(needed, requestedPoolOf(ledger, failure)?.blockSize ?? 0);
  const limitAt = (step: number): number => alignUp(least * (1 + (2 ** step - 1) / 64), MiB);
  const textOf = (limit: number): string => `a limit of ${formatBytes(limit)} for heap ${heap.heap}`;
  if (!canRunAgain(scene)) {
    // With no run to show how much is enough, there is room for a whole block more.
    const limit = Math.min(alignUp(least + Math.min(least / 7, 256 * MiB), MiB), Math.max(whole, limitAt(0)));
    return [{ kind: 'heap-limit', helps: least + heap.otherBytes <= whole, text: textOf(limit) }];
  }
  const remedy = firstThatHolds(experiment, (step) => {
    const limit = limitAt(step);
    const heapSizeLimits = setup.settings?.heapSizeLimits?.with(heap.heap, limit);
    const changed = altered(ledger, { ...setup, settings: { ...setup.settings, heapSizeLimits } });
    return [
      experiment.outcome('heap-limit', textOf(limit), experiment.trial(changed)),
      () => experiment.succeedsFromStart({ heapSizeLimits: { [heap.heap]: limit } }),
    ];
  });
  return [remedy];
}

/** A program that allocates device memory itself may have asked for a block, and needed only a part of it. */
export function smallerRequest(experiment: Experiment, { capacity, heap }: Finding): Remedy[] {
  const { failure } = experiment.diagnosis;
  const size = Math.floor((capacity - heap.blockBytes) / MiB) * MiB;
  if (!experiment.scene.capabilities.separateResources || size <= 0 || size >= failure.size) return [];
  const text = `asking for at most ${formatBytes(size)}, if this was a block to be shared`;
  return [experiment.outcome('block-size', text, experiment.trial(), { ...failure, size })];
}

/** Where a few survivors pin large blocks. */
export function smallerBlocks(experiment: Experiment, { scope, heap, freeBytes, verdict }: Finding): Remedy[] {
  const { ledger, scene, diagnosis } = experiment;
  const { realLayout, separateResources } = scene.capabilities;
  const isOfUse = scope === 'heap' && verdict !== 'driver' && freeBytes >= diagnosis.needed;
  // The setting is only for large heaps.
  if (!isOfUse || !realLayout || separateResources || !canRunAgain(scene) || heap.size <= GiB) return [];
  const blocks = ledger.blocks().filter((block) => block.heap === heap.heap && !block.dedicated && !block.pool);
  const largest = blocks.reduce((most, { size }) => Math.max(most, size), 0);
  const blockSize = 2 ** Math.floor(Math.log2(largest / 8));
  if (blockSize < MiB) return [];
  const text = `a preferredLargeHeapBlockSize of ${formatBytes(blockSize)} from the start`;
  return [{ kind: 'block-size', helps: experiment.succeedsFromStart({ blockSize }), text }];
}

/** An allocation of unknown kind shares a granularity page with no other. Listed only if it helps. */
export function knownKind(experiment: Experiment): Remedy[] {
  const { ledger, scene } = experiment;
  const { failure } = experiment.diagnosis;
  const isPadded = strideOf(ledger, failure) > strideOf(ledger, { ...failure, kind: 'buffer' });
  if (!isPadded || mustBeDedicated(failure) || !scene.capabilities.ownPlacements) return [];
  const alone = experiment.outcome(
    'granularity',
    "a `kind` in its requirements, such as 'buffer'",
    experiment.trial(),
    { ...failure, kind: 'buffer' },
  );
  if (alone.helps) return [alone];
  const edit = (event: AllocatorEvent): AllocatorEvent =>
    'kind' in event && event.kind === 'unknown' ? { ...event, kind: 'buffer' } : event;
  const helps = canRunAgain(scene) && experiment.succeedsFromStart({ edit });
  return helps ? [{ kind: 'granularity', helps, text: "a `kind` in all requirements, such as 'buffer'" }] : [];
}
