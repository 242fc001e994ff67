import { formatBytes, show } from '../../../src/internal.js';
import { foldStack } from '../../symbols/fold.js';
import type { Gathering } from '../groups.js';
import { shortName } from '../names.js';
import { counted, formatCount } from '../printable.js';
import type { ProgressOptions } from '../walk.js';
import { labelOf, shortFrame } from '../wording.js';
import { type Diagnosis, requestedPoolOf } from './diagnosis.js';
import { Experiment } from './experiment.js';
import type { Remedy } from './explanation.js';
import type { Scene } from './scene.js';
import { higherLimit, knownKind, largerPool, smallerBlocks, smallerRequest, smallerReserves } from './settings.js';
import { algorithmsFor, isLarge, loosePoolsIn, Trial } from './trial.js';

const droppableOptions = [
  'withinBudget',
  'neverAllocate',
  'dedicated',
  'requiredFlags',
  'memoryTypeBits',
  'pool',
] as const;
/** How many of the largest groups are tried. */
export const mostGroupsFreed = 3;
const mostMovesNamed = 3;

/** The few moves that `beginDefragmentation({ roomFor })` would make. Listed only if they help. */
function room(experiment: Experiment): Remedy[] {
  const { ledger, scene, diagnosis } = experiment;
  const { failure, findings, needed } = diagnosis;
  if (!scene.capabilities.defragmentation || findings.every(({ freeBytes }) => freeBytes < needed)) return [];
  const trial = experiment.trial();
  const { allocations, bytesMoved } = trial.makeRoom(failure);
  if (allocations.length === 0) return [];
  const names = allocations.slice(0, mostMovesNamed).map((id) => {
    const name = ledger.allocation(id)?.name;
    return name ? `#${id} ${show(shortName(name))}` : `#${id}`;
  });
  const more = allocations.length > names.length ? ` and ${formatCount(allocations.length - names.length)} more` : '';
  const what = allocations.length === 1 ? 'this allocation' : `these ${counted(allocations.length, 'allocation')}`;
  const how = scene.capabilities.ownPlacements ? ', as beginDefragmentation({ roomFor }) does' : '';
  const text = `moving ${what} (${formatBytes(bytesMoved)}) would have made room${how}: ${names.join(', ')}${more}`;
  const remedy = experiment.outcome('make-room', text, trial);
  return remedy.helps ? [{ ...remedy, bytesMoved, allocations }] : [];
}

function defragmentations(experiment: Experiment, hasRoomPlan: boolean): Remedy[] {
  const { ledger, scene, diagnosis } = experiment;
  const { findings, needed, failure } = diagnosis;
  const hopeless = findings.every(({ freeBytes }) => freeBytes < needed);
  const isPacked = findings.every(({ heap }) => heap.liveBytes === heap.blockBytes || heap.liveBytes === 0);
  if (!scene.capabilities.defragmentation || isPacked || ((hopeless || hasRoomPlan) && isLarge(ledger))) return [];
  const heaps = findings.filter(({ scope }) => scope === 'heap').map(({ heap }) => heap.heap);
  const pools = heaps.length > 0 ? loosePoolsIn(ledger, (heap) => heaps.includes(heap)) : [failure.options.pool];
  return algorithmsFor(ledger).map((algorithm) => {
    const trial = experiment.trial();
    const { text, ...done } = trial.defragment(algorithm, pools, failure.options.pool);
    return { ...experiment.outcome('defragment', text, trial), ...done };
  });
}

function droppedOptions(experiment: Experiment): Remedy[] {
  const { ledger, scene, diagnosis } = experiment;
  const { failure } = diagnosis;
  if (scene.event?.type !== 'allocation-failed' || scene.capabilities.separateResources) return [];
  return droppableOptions
    .filter((option) => failure.options[option])
    .map((option) => {
      const options = { ...failure.options, [option]: undefined };
      // Outside the pool it should still get the pool's kind of memory.
      if (option === 'pool' && diagnosis.decisive) {
        options.memoryTypeBits = 2 ** (requestedPoolOf(ledger, failure)?.memoryTypeIndex ?? 0);
      }
      const text = option === 'pool' ? 'allocating it outside the pool' : `dropping ${option}`;
      const remedy = experiment.outcome('drop-option', text, experiment.trial(), { ...failure, options });
      return option === 'pool' && !remedy.helps ? { ...remedy, text: `${text}, in the same memory type` } : remedy;
    });
}

/** `the oldest 3 of 8 × "tile" (3.0 MiB)`. */
export function describeShare({ label, members, depth }: Gathering, count: number, bytes: number): string {
  const [{ name, stack }] = members;
  const line = !name && stack && depth !== undefined ? ` from ${shortFrame(foldStack(stack)[depth])}` : '';
  const share = count < members.length ? `the oldest ${count > 1 ? `${formatCount(count)} ` : ''}of ` : '';
  const which = members.length > 1 ? `${share || 'all '}${formatCount(members.length)} × ` : '';
  return `${which}${labelOf({ label, named: !!name })} (${formatBytes(bytes)})${line}`;
}

/** Frees more and more of a group, oldest first, until the call succeeds. */
function free(experiment: Experiment, gathering: Gathering): Remedy {
  const { members } = gathering;
  const trial = experiment.trial();
  let [count, bytesFreed] = [0, 0];
  for (;;) {
    for (const { id, size } of members.slice(count, count + Math.ceil((count + 1) / 4))) {
      trial.caller.free(id, undefined);
      bytesFreed += size;
      count++;
    }
    const remedy = experiment.outcome('free', `freeing ${describeShare(gathering, count, bytesFreed)}`, trial);
    if (remedy.helps || count === members.length) return { ...remedy, bytesFreed };
  }
}

/** What would, and what would not, have let a failed request succeed. Each is tried on a copy of the state. */
export function findRemedies(
  scene: Scene,
  diagnosis: Diagnosis,
  holders: readonly Gathering[],
  { onProgress }: ProgressOptions,
): Remedy[] {
  const { decisive, verdict } = diagnosis;
  if (diagnosis.failure.injected) return [];
  const experiment = new Experiment(scene, diagnosis);
  if (!decisive) return verdict === 'driver' ? [] : droppedOptions(experiment);
  // Where another allocator failed, ours may not. Then no other trial would prove anything.
  const { separateResources } = scene.capabilities;
  const how = separateResources
    ? 'first freeing the device memory that has nothing bound'
    : 'placing it as vkledger would';
  const unchanged = experiment.outcome('retry', how, experiment.trial());
  if (unchanged.helps) return [unchanged];
  const isDrivers = verdict === 'driver';
  const moves = room(experiment);
  const steps = [
    () =>
      isDrivers
        ? [experiment.outcome('retry', 'the same call again, once the driver agrees', new Trial(scene.ledger))]
        : [],
    () => knownKind(experiment),
    () => moves,
    () => defragmentations(experiment, moves.length > 0),
    () => largerPool(experiment, decisive),
    () => droppedOptions(experiment),
    () => smallerRequest(experiment, decisive),
    () => smallerBlocks(experiment, decisive),
    () => smallerReserves(experiment, decisive),
    () => (isDrivers ? [] : holders.slice(0, mostGroupsFreed).map((group) => free(experiment, group))),
    () => higherLimit(experiment, decisive),
  ];
  return steps.flatMap((step, index) => {
    onProgress?.(index / steps.length);
    return step();
  });
}
