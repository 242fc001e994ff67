// Explains a Vulkan request, or one of a virtual block, that got no memory.
import type { EventOf } from '../../../src/index.js';
import { formatBytes } from '../../../src/internal.js';
import { callNameOf } from '../describe-event.js';
import type { Findings } from '../leaks/findings.js';
import type { ProgressOptions } from '../walk.js';
import { answerOf, describeRefusal, typeReports } from './answers.js';
import { asRequest, diagnose, isInTheWay, requestOf } from './diagnosis.js';
import type { Account } from './explanation.js';
import { canRunAgain } from './history-trial.js';
import { holdersOf } from './holders.js';
import { findRemedies } from './remedies.js';
import type { Scene } from './scene.js';

const inferredNote = 'The recorded allocator tells no reasons, so these were worked out from its state.';
const stuckNote =
  'A move needs room of its own, stays in its memory type and pool, and is not possible in a linear one.';
const untriedNote =
  'A setting was tried only on the state at the failure. From the start of the program it may take a larger one.';

/** The verdict, what each memory type said, who is in the way, and what would have helped. */
export function explainRefusal(
  scene: Scene,
  event: EventOf<'allocation-failed'> | EventOf<'pool-failed'>,
  leaks: Findings,
  progress: ProgressOptions,
): Account {
  const { ledger, capabilities } = scene;
  const asked = asRequest(ledger, event);
  // `vkAllocateMemory` asks for a block, which no hole can give.
  const failure = capabilities.separateResources ? { ...asked, options: { dedicated: true } } : asked;
  const diagnosis = diagnose(ledger, failure, scene.steps);
  const { verdict, findings, heaps } = diagnosis;
  const blocks = ledger.blocks();
  const elsewhere = new Set(
    blocks.filter((block) => block.allocationCount > 0 && !isInTheWay(diagnosis, block)).map(({ id }) => id),
  );
  const all = scene.members;
  const members =
    elsewhere.size === 0 ? all : all.filter(({ id }) => !elsewhere.has(ledger.allocation(id)?.block ?? 0));
  const { gatherings, groups, suspicion } = holdersOf(scene, members, leaks);
  const tried = findings.map((finding) => {
    const { memoryType, reason } = finding;
    return { memoryType, outcome: 'refused', reason, text: describeRefusal(ledger, failure, finding) } as const;
  });
  const remedies = findRemedies(scene, diagnosis, gatherings, progress);
  const isStuck =
    verdict === 'fragmented' &&
    !capabilities.separateResources &&
    capabilities.defragmentation &&
    !remedies.some(
      ({ helps, algorithm, kind }) => helps && (algorithm || ['retry', 'make-room', 'granularity'].includes(kind)),
    );
  const isInferred = findings.length > 0 && failure.attempts.length === 0 && !capabilities.ownPlacements;
  const isUntried =
    !capabilities.virtual &&
    !capabilities.separateResources &&
    !canRunAgain(scene) &&
    remedies.some(({ helps, kind }) => helps && ['heap-limit', 'larger-pool', 'block-size'].includes(kind));
  const page = formatBytes(ledger.setup.device.limits.bufferImageGranularity);
  const padding = ` With no \`kind\`, each allocation takes whole bufferImageGranularity pages of ${page}.`;
  const types = typeReports(ledger, failure, tried);
  // These ask for one type, so nothing is known of the others.
  const known = capabilities.separateResources || event.type === 'pool-failed' ? types.slice(0, tried.length) : types;
  return {
    subject: 'failure',
    answer: answerOf(ledger, diagnosis) + (remedies.some(({ kind }) => kind === 'granularity') ? padding : ''),
    suspicion,
    verdict,
    call: callNameOf(scene.capabilities, event),
    code: event.code,
    request: requestOf(event.type === 'pool-failed' ? { ...asked, options: {} } : asked),
    memoryTypes: diagnosis.otherRefusal || verdict === 'misuse' || failure.injected ? [] : known,
    heaps,
    holders: groups,
    remedies,
    notes: [
      ...(isInferred ? [inferredNote] : []),
      ...(isStuck ? [stuckNote] : []),
      ...(isUntried ? [untriedNote] : []),
    ],
  };
}
