// Explains a moment at which nothing fails.
import { defragmentationAlgorithms, formatBytes, type Ledger } from '../../../src/internal.js';
import type { Member } from '../census.js';
import { bytesOf } from '../groups.js';
import { counted } from '../printable.js';
import type { ProgressOptions } from '../walk.js';
import { percentOf } from '../wording.js';
import { suitableTypes } from './diagnosis.js';
import type { Account, Remedy } from './explanation.js';
import { holdersOf } from './holders.js';
import { cacheGains, phaseNotes } from './pytorch.js';
import type { Scene } from './scene.js';
import { largestHoleOf } from './space.js';
import type { ExplainSurvey } from './survey.js';
import { algorithmsFor, loosePoolsIn, Trial } from './trial.js';

type Subject = 'peak' | 'snapshot' | 'moment';

/** Video memory can run out with no failure: what does not fit goes quietly to a slower heap. */
function describeSpill({ ledger, capabilities }: Scene, members: readonly Member[]): string {
  const { types, heaps } = ledger.setup.device;
  const used = heaps.filter((_, heap) => ledger.heapAllocationCount(heap) > 0);
  if (!capabilities.options || !capabilities.memoryTypes || heaps.length === 1 || used.length === 0) return '';
  const bestTypes = new WeakMap<object, Map<string, number>>();
  const spilled = members.filter(({ id, options, memoryTypeBits, resourceUsage: usage }) => {
    if (!options) return false;
    const known = bestTypes.get(options) ?? new Map<string, number>();
    const key = `${memoryTypeBits} ${usage}`;
    if (!known.has(key)) {
      const [first] = suitableTypes(ledger, { options, memoryTypeBits, buffer: { size: 1, usage } });
      bestTypes.set(options, known.set(key, first));
    }
    const best = types[known.get(key) as number];
    if (!best || (used.length === 1 && used[0] === heaps[best.heapIndex])) return false;
    return best.heapIndex !== types[ledger.allocation(id)?.memoryType ?? 0].heapIndex;
  });
  if (spilled.length === 0) return '';
  const what = `${formatBytes(bytesOf(spilled))} in ${counted(spilled.length, 'allocation')}`;
  return ` ${what} spilled out of the heap that suits it best, first at event ${spilled[0].event}.`;
}

function describeFigures(scene: Scene, members: readonly Member[], subject: Subject, { peaks }: ExplainSurvey): string {
  const { api, virtual, layout, realLayout, history, words } = scene.capabilities;
  const [liveBytes, { blockBytes }] = [bytesOf(members), scene.ledger.totals()];
  const live = `${formatBytes(liveBytes)} live in ${counted(members.length, words.allocation)}`;
  const snapshot = `The ${api === 'pytorch' ? 'snapshot' : 'dump'} shows`;
  const start = { peak: 'The peak is', snapshot, moment: 'At this event there is' }[subject];
  const share = percentOf(liveBytes, blockBytes);
  const device = (bytes: number): string => `${formatBytes(bytes)} of ${words.deviceMemory}`;
  if (virtual) return `${start} ${live}, ${share} of the block.`;
  if (!layout) return `${start} ${live}.`;
  const most = subject === 'peak' ? peaks.peakDeviceBytes : blockBytes;
  if (history && !realLayout) return `${start} ${live}. Placed by vkledger, that would take ${device(most)}.`;
  if (most === blockBytes) return `${start} ${device(most)}, with ${live} (${share}).`;
  return `${start} ${device(most)}. The most that is live comes at another moment: ${live}, ${share} of the ${formatBytes(blockBytes)} held then.`;
}

/** What each defragmentation algorithm would gain. */
function findGains(ledger: Ledger, { onProgress }: ProgressOptions): Remedy[] {
  const { blockBytes, allocationBytes } = ledger.totals();
  if (allocationBytes === blockBytes || allocationBytes === 0 || ledger.destroyed) return [];
  const [pools, before] = [loosePoolsIn(ledger, () => true), largestHoleOf(ledger)];
  return algorithmsFor(ledger).map((algorithm, index) => {
    onProgress?.(index / defragmentationAlgorithms.length);
    const trial = new Trial(ledger);
    const { text: what, ...done } = trial.defragment(algorithm, pools);
    const hole = done.bytesFreed === 0 && done.bytesMoved > 0 ? largestHoleOf(trial.caller.ledger) : 0;
    const gain =
      hole > before ? `widens the largest hole to ${formatBytes(hole)}` : `gives back ${formatBytes(done.bytesFreed)}`;
    const text = `${what}, ${gain}`;
    return { kind: 'defragment', helps: done.bytesFreed > 0 || hole > before, text, ...done };
  });
}

/** Who holds the memory and, where the layout is the program's own, what a defragmentation would gain. */
export function explainState(
  scene: Scene,
  subject: Subject,
  survey: ExplainSurvey,
  progress: ProgressOptions,
): Account {
  const { ledger, capabilities } = scene;
  const { members } = scene;
  if (!capabilities.history && !capabilities.realLayout) {
    // Such a dump's allocations are made up to match its totals.
    const { blockBytes, allocationBytes } = ledger.totals();
    const bound = `A defragmentation could give back at most the other ${formatBytes(blockBytes - allocationBytes)}`;
    const figures = describeFigures(scene, members, subject, survey);
    return { subject, answer: `${figures} ${bound}; a dump with the detailed map would tell how much.` };
  }
  const answer = describeFigures(scene, members, subject, survey) + describeSpill(scene, members);
  const { groups, suspicion } = holdersOf(scene, members, survey.leaks);
  const isPyTorch = capabilities.api === 'pytorch';
  const remedies = isPyTorch ? cacheGains(scene) : capabilities.defragmentation ? findGains(ledger, progress) : [];
  const best = remedies.reduce((most, { bytesFreed = 0 }) => Math.max(most, bytesFreed), 0);
  const gain = best > 0 ? `would give back up to ${formatBytes(best)}` : 'would give back nothing';
  const saysGain = subject === 'snapshot' && capabilities.defragmentation && !capabilities.virtual;
  return {
    subject,
    answer: saysGain ? `${answer} A defragmentation ${gain}.` : answer,
    suspicion,
    holders: groups,
    remedies,
    notes: isPyTorch ? phaseNotes(members) : [],
  };
}
