import { AllocatorError } from '../../../src/index.js';
import { formatBytes, isOutOfMemory } from '../../../src/internal.js';
import { foldStack } from '../../symbols/fold.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import { checkArguments } from '../../trace/check-options.js';
import type { Trace } from '../../trace/trace.js';
import { callNameOf, vulkanCallOf } from '../describe-event.js';
import { qualified } from '../evidence.js';
import { notesOnFindings } from '../leaks/leaks.js';
import { findMoment, type Moment } from '../moment.js';
import { counted } from '../printable.js';
import { type ProgressOptions, positionUnit } from '../walk.js';
import { notesOn } from '../wording.js';
import { explainPoolRefusal } from './buffer-pool.js';
import { explainError, explainPlacement } from './calls.js';
import { requestOf } from './diagnosis.js';
import type { Account, Explanation } from './explanation.js';
import { leakNotes } from './holders.js';
import { explainOutOfMemory } from './pytorch.js';
import { explainRefusal } from './refusal.js';
import { findScene, progressPartOf, type Scene } from './scene.js';
import { heapReports } from './space.js';
import { explainState } from './state.js';
import { type ExplainSurvey, surveyTrace } from './survey.js';
import { explainUnplaced } from './webgpu.js';

/** What to explain. */
export interface ExplainOptions extends ProgressOptions {
  /**
   * An event's number, where a step stands for its call, or another moment. By default the failure that the program
   * did not get past, or else the first failure, or else the peak.
   */
  readonly at?: Moment;
}

const simulatedNote = 'The file has no placements. Its blocks and holes are those that vkledger would make.';

const unseenNote =
  'An allocator such as VMA can refuse a request without calling Vulkan. Only a recording through vkledger_vma.h shows that.';

function explainScene(scene: Scene, moment: Moment, survey: ExplainSurvey, progress: ProgressOptions): Account {
  const { event, capabilities } = scene;
  if (!capabilities.history) return explainState(scene, 'snapshot', survey, progress);
  if (moment === 'peak') return explainState(scene, 'peak', survey, progress);
  if (moment === 'end') return explainState(scene, 'moment', survey, progress);
  const isShortage = event?.type === 'call-failed' && (event.code === 'DEVICE_LOST' || isOutOfMemory(event.code));
  if (!capabilities.layout && (isShortage || event?.type === 'allocation-failed')) {
    return explainUnplaced(scene, event, survey.leaks);
  }
  if (event?.type === 'allocation-failed' && capabilities.api === 'pytorch') {
    return explainOutOfMemory(scene, event, survey.leaks);
  }
  if (event?.type === 'allocation-failed' && capabilities.api === 'webgpu-pool') {
    return explainPoolRefusal(scene, event, survey.leaks);
  }
  if (event?.type === 'allocation-failed' || event?.type === 'pool-failed') {
    return explainRefusal(scene, event, survey.leaks, progress);
  }
  if (event?.type === 'call-failed') {
    return { subject: 'error', call: event.call, code: event.code, ...explainError(scene, event) };
  }
  if (event?.type === 'allocated' && capabilities.layout) {
    const [call, request] = [callNameOf(scene.capabilities, event), requestOf(event)];
    return { subject: 'placement', call, request, ...explainPlacement(scene, event) };
  }
  return explainState(scene, 'moment', survey, progress);
}

function allClear({ capabilities }: Scene, { evidence }: ExplainSurvey): string {
  if (evidence.warning !== undefined) return 'No call failed up to there.';
  // A file with no placements is run through our allocator, where a call that once failed may succeed.
  return capabilities.placements === 'simulated' ? 'Nothing fails when vkledger makes these calls.' : 'Nothing failed.';
}

/** Where the failure that was chosen stands among the others. */
function failureNotes({ failures }: ExplainSurvey, at: number): string[] {
  const { count, handled, first, firstOutOfMemory, last, fatal, largestTried } = failures;
  const calls = counted(count, 'failed call');
  if (count === 0) return [];
  if (!fatal) {
    const how = handled === count ? 'handled' : 'went on allocating after';
    if (count === 1) return [`The program ${how} this failure.`];
    const next =
      firstOutOfMemory && firstOutOfMemory !== first
        ? `Memory first ran out at event ${firstOutOfMemory.event}`
        : `The last is event ${last?.event}`;
    return [`This is the first of ${calls}, and the program got past them all. ${next}.`];
  }
  if (count === 1) return [];
  if (largestTried?.size) {
    return [`This is the smallest of the sizes that the program tried, from ${formatBytes(largestTried.size)} down.`];
  }
  if (fatal !== first) {
    return [
      `This is the one of ${calls} that the program did not get past. It went on after the first, event ${first?.event}.`,
    ];
  }
  const ranOut = firstOutOfMemory && firstOutOfMemory.event > at;
  const next = ranOut ? `Memory first ran out at event ${firstOutOfMemory.event}` : `The last is event ${last?.event}`;
  return [`This is the first of ${calls}. ${next}.`];
}

function sceneAt(trace: Trace, moment: Moment, survey: ExplainSurvey, options: ProgressOptions): Scene {
  const { peaks, failures } = survey;
  const known: Partial<Record<Moment, number>> = {
    peak: peaks.peakEvent,
    failure: failures.first?.event,
    'last-failure': failures.last?.event,
    'fatal-failure': failures.fatal?.event,
  };
  const at = (Object.hasOwn(known, moment) ? known[moment] : undefined) ?? findMoment(trace, moment);
  return survey.sceneAt(at, options) ?? findScene(trace, at, moment !== 'peak', options);
}

function firstSentences(account: Account, scene: Scene, survey: ExplainSurvey, wasChosen: boolean): string {
  const { evidence, failures } = survey;
  if (evidence.inconclusive && scene.number === 0 && wasChosen)
    return qualified(evidence, 'There is nothing to explain.');
  const answer =
    wasChosen && account.subject === 'peak' ? `${allClear(scene, survey)} ${account.answer}` : account.answer;
  // A program that exits with an error status after a failure has only passed that failure on.
  const isItsEnd = evidence.programEnd === 'exit' && !evidence.damage && failures.fatal?.event === scene.number;
  return isItsEnd ? answer : qualified(evidence, answer);
}

/**
 * Says why a call failed or went where it did, who held the memory, and what would have helped. Each remedy is tried
 * on a copy of the state. Where nothing failed it explains the peak.
 */
export function explainTrace(trace: Trace, options: ExplainOptions = {}): Explanation {
  checkArguments('explainTrace', trace, options, ['at']);
  const { header } = trace;
  const capabilities = capabilitiesOf(header);
  const { history } = capabilities;
  const wasChosen = options.at === undefined;
  if (!history && !wasChosen) {
    throw new AllocatorError('INVALID_ARGUMENT', 'The file is one moment, so it has no event to choose.');
  }
  const survey = surveyTrace(trace, !wasChosen, progressPartOf(options, 0, 0.4));
  const { failures, leaks, evidence } = survey;
  const moment = options.at ?? (history ? ((failures.fatal ?? failures.first)?.event ?? 'peak') : 'end');
  const scene = sceneAt(trace, moment, survey, progressPartOf(options, 0.4, 0.7));
  const account = explainScene(scene, moment, survey, progressPartOf(options, 0.7, 1));
  const { ledger, position, mark, event } = scene;
  const isRequest = event?.type === 'allocated' || event?.type === 'allocation-failed';
  const isFailure = account.subject === 'failure' || account.subject === 'error';
  return {
    ...account,
    answer: firstSentences(account, scene, survey, wasChosen),
    api: capabilities.api,
    vulkanCall: account.request && isRequest ? vulkanCallOf(capabilities, event) : undefined,
    event: scene.number,
    position,
    positionUnit: position === undefined ? undefined : positionUnit(header),
    frame: ledger.frameCount === 0 ? undefined : ledger.frame,
    site: scene.site,
    stack: scene.stack && foldStack(scene.stack),
    estimatedSizes: !capabilities.exactSizes,
    mark,
    injected: isFailure && event && 'injected' in event ? event.injected : undefined,
    handled: isFailure && event && 'handled' in event ? event.handled : undefined,
    failures: wasChosen ? failures.count : undefined,
    memoryTypes: account.memoryTypes ?? [],
    heaps: account.heaps ?? heapReports(ledger),
    holders: account.holders ?? [],
    remedies: account.remedies ?? [],
    history: account.history ?? [],
    ...evidence,
    notes: [
      ...(wasChosen ? failureNotes(survey, scene.number) : []),
      ...(capabilities.separateResources && failures.count === 0 && evidence.exitCode ? [unseenNote] : []),
      ...(account.notes ?? []),
      ...(history && capabilities.placements === 'simulated' && account.subject !== 'peak' ? [simulatedNote] : []),
      ...(account.holders && !account.suspicion
        ? [...leakNotes(leaks, scene), ...notesOnFindings(leaks, capabilities)]
        : []),
      ...notesOn(header, survey.ending),
    ],
  };
}
