import { AllocatorError, type EventOf } from '../../../src/index.js';
import { type AllocationRequest, formatBytes, requestFields } from '../../../src/internal.js';
import type { Trace, TraceHeader } from '../../trace/trace.js';
import { bytesOf, type Gathering, type Group, gatherLargest, groupOf } from '../groups.js';
import { findMoment, type Moment } from '../moment.js';
import { counted } from '../printable.js';
import { type ProgressOptions, positionUnit } from '../walk.js';
import { caveatsOf, labelOf, percentOf } from '../wording.js';
import { answerOf, describeRefusal, typeReports } from './answers.js';
import { explainError, explainPlacement } from './calls.js';
import { asRequest, diagnose, isInTheWay, suitableTypes } from './diagnosis.js';
import type { Explanation } from './explanation.js';
import { findGains, findRemedies } from './remedies.js';
import { callOf, findScene, partOf, type Scene, type Survey, surveyTrace } from './scene.js';
import { heapReports } from './space.js';

/** What to explain. */
export interface ExplainOptions extends ProgressOptions {
  /** An event's number, where a step stands for its call, or another moment. By default the first failure, or else the peak. */
  readonly at?: Moment;
}

type Findings = Pick<Explanation, 'subject' | 'answer'> & Partial<Explanation>;

const holdersInView = 5;
const mostHolders = 100;
const inferredNote = 'The recorded allocator tells no reasons, so these were worked out from its state.';
const stuckNote =
  'A move needs room of its own, stays in its memory type and pool, and is not possible in a linear one.';

function requestOf(event: AllocationRequest): AllocationRequest {
  const fields = Object.entries(event).filter(([key, value]) => key in requestFields && value !== undefined);
  return Object.fromEntries(fields) as AllocationRequest;
}

function holdersOf({ growth }: Scene, gatherings: Gathering[]): Group[] {
  return gatherings.slice(0, mostHolders).map((gathering) => groupOf(gathering, growth.rateOf(gathering.members)));
}

function suspicionOf(holders: readonly Group[]): string | undefined {
  const total = holders.reduce((sum, { bytes }) => sum + bytes, 0);
  const group = holders.find(({ bytes, bytesPerFrame }) => bytesPerFrame && bytes >= total / 10);
  if (!group) return undefined;
  const share = `${formatBytes(group.bytes)}, ${percentOf(group.bytes, total)} of what is live`;
  return `Likely a leak: ${labelOf(group)} keeps growing, and now holds ${share}.`;
}

function explainFailure(
  scene: Scene,
  event: EventOf<'allocation-failed'> | EventOf<'pool-failed'>,
  progress: ProgressOptions,
): Findings {
  const { ledger } = scene;
  const failure = asRequest(ledger, event);
  const diagnosis = diagnose(ledger, failure, scene.steps);
  const { verdict, findings, heaps } = diagnosis;
  const members = [...scene.growth.census.members.values()].filter(({ id }) => {
    return isInTheWay(diagnosis, ledger.block(ledger.allocation(id)?.block ?? 0));
  });
  const gatherings = gatherLargest(members, holdersInView);
  const tried = findings.map((finding) => {
    const { memoryType, reason } = finding;
    return { memoryType, outcome: 'refused', reason, text: describeRefusal(ledger, failure, finding) } as const;
  });
  const remedies = findRemedies(scene, diagnosis, gatherings, progress);
  const isStuck =
    verdict === 'fragmented' &&
    !remedies.some(({ helps, algorithm, kind }) => helps && (algorithm || kind === 'retry'));
  const isInferred = findings.length > 0 && failure.attempts.length === 0 && ledger.setup.foreign;
  return {
    subject: 'failure',
    answer: answerOf(ledger, diagnosis),
    verdict,
    call: callOf(scene, event),
    code: event.code,
    request: requestOf(event.type === 'pool-failed' ? { ...failure, options: {} } : failure),
    memoryTypes: diagnosis.otherRefusal || verdict === 'misuse' ? [] : typeReports(ledger, failure, tried),
    heaps,
    holders: holdersOf(scene, gatherings),
    remedies,
    notes: [...(isInferred ? [inferredNote] : []), ...(isStuck ? [stuckNote] : [])],
  };
}

/** Video memory can run out with no failure: what does not fit goes quietly to a slower heap. */
function describeSpill({ ledger, trace, growth }: Scene): string {
  const { types, heaps } = ledger.setup.device;
  if (trace.header.optionsUnknown || heaps.length === 1) return '';
  const bestTypes = new Map<string, number>();
  const spilled = [...growth.census.members.values()].filter(({ id, request, resourceUsage }) => {
    if (!request) return false;
    const key = `${JSON.stringify(request.options)} ${request.memoryTypeBits} ${resourceUsage}`;
    if (!bestTypes.has(key)) bestTypes.set(key, suitableTypes(ledger, request)[0]);
    const best = types[bestTypes.get(key) as number];
    return best && best.heapIndex !== types[ledger.allocation(id)?.memoryType ?? 0].heapIndex;
  });
  if (spilled.length === 0) return '';
  const what = `${formatBytes(bytesOf(spilled))} in ${counted(spilled.length, 'allocation')}`;
  return ` ${what} spilled out of the heap that suits it best, first at event ${spilled[0].event}.`;
}

function explainState(scene: Scene, subject: 'peak' | 'snapshot' | 'moment', progress: ProgressOptions): Findings {
  const { ledger, trace } = scene;
  const { blockBytes, allocationBytes, allocationCount } = ledger.totals();
  const live = `${formatBytes(allocationBytes)} live in ${counted(allocationCount, 'allocation')}`;
  const figures = ledger.setup.virtual
    ? `${live}, ${percentOf(allocationBytes, blockBytes)} of the block`
    : `${formatBytes(blockBytes)} of device memory, with ${live} (${percentOf(allocationBytes, blockBytes)})`;
  const start = { peak: 'The peak is', snapshot: 'The dump shows', moment: 'At this event there is' };
  const answer = `${start[subject]} ${figures}.${describeSpill(scene)}`;
  if (trace.header.snapshot === 'totals') {
    const bound = `A defragmentation could give back at most the other ${formatBytes(blockBytes - allocationBytes)}`;
    return { subject, answer: `${answer} ${bound}; a dump with the detailed map would tell how much.` };
  }
  const remedies = findGains(ledger, progress);
  const best = remedies.reduce((most, { bytesFreed = 0 }) => Math.max(most, bytesFreed), 0);
  const gain = best > 0 ? `would give back up to ${formatBytes(best)}` : 'would give back nothing';
  return {
    subject,
    answer: subject === 'snapshot' && !ledger.setup.virtual ? `${answer} A defragmentation ${gain}.` : answer,
    holders: holdersOf(scene, gatherLargest([...scene.growth.census.members.values()], holdersInView)),
    remedies,
  };
}

function explainScene(scene: Scene, moment: Moment, progress: ProgressOptions): Findings {
  const { event, trace } = scene;
  if (trace.header.snapshot) return explainState(scene, 'snapshot', progress);
  if (moment === 'peak' || moment === 'end') return explainState(scene, moment === 'end' ? 'moment' : moment, progress);
  switch (event?.type) {
    case 'allocation-failed':
    case 'pool-failed':
      return explainFailure(scene, event, progress);
    case 'call-failed':
      return { subject: 'error', call: event.call, code: event.code, ...explainError(scene, event) };
    case 'allocated':
      return {
        subject: 'placement',
        call: callOf(scene, event),
        request: requestOf(event),
        ...explainPlacement(scene, event),
      };
    default:
      return explainState(scene, 'moment', progress);
  }
}

/** A file with no placements is run through our allocator, where a call that once failed may succeed. */
function allClear({ origin }: TraceHeader): string {
  return origin === 'vma-csv' || origin === 'requests'
    ? 'Nothing fails when vkledger makes these calls.'
    : 'Nothing failed.';
}

function surveyNotes({ summary, firstOutOfMemory, lastFailure }: Survey, { ledger }: Scene): string[] {
  const { failures, firstFailure, peakDeviceBytes } = summary;
  if (failures === 0 && peakDeviceBytes > ledger.totals().blockBytes && !ledger.setup.virtual) {
    return [`Device memory was at its most, ${formatBytes(peakDeviceBytes)}, at another moment.`];
  }
  if (failures < 2) return [];
  const isLater = firstOutOfMemory !== undefined && firstOutOfMemory !== firstFailure?.event;
  const other = isLater ? `Memory first ran out at event ${firstOutOfMemory}` : `The last is event ${lastFailure}`;
  return [`This is the first of ${counted(failures, 'failed call')}. ${other}.`];
}

/**
 * Says why a call failed or went where it did, who held the memory, and what would have helped. Each remedy is tried
 * on a copy of the state. Where nothing failed it explains the peak.
 */
export function explainTrace(trace: Trace, options: ExplainOptions = {}): Explanation {
  const { header } = trace;
  if (header.snapshot && options.at !== undefined) {
    throw new AllocatorError('INVALID_ARGUMENT', 'A dump is one moment, so it has no event to choose.');
  }
  const survey = options.at === undefined ? surveyTrace(trace, partOf(options, 0, 0.3)) : undefined;
  const moment = options.at ?? (header.snapshot ? 'end' : (survey?.summary.firstFailure?.event ?? 'peak'));
  const at =
    survey && moment === 'peak' ? survey.summary.peakEvent : findMoment(trace, moment, partOf(options, 0, 0.3));
  const scene = findScene(trace, at, moment !== 'peak', partOf(options, 0.3, 0.7));
  const { subject, answer, notes = [], ...findings } = explainScene(scene, moment, partOf(options, 0.7, 1));
  const { ledger, position, mark } = scene;
  const heaps = findings.heaps ?? heapReports(ledger);
  return {
    subject,
    answer: survey && subject === 'peak' ? `${allClear(header)} ${answer}` : answer,
    suspicion: suspicionOf(findings.holders ?? []),
    event: scene.number,
    position,
    positionUnit: position === undefined ? undefined : positionUnit(header),
    frame: ledger.frameCount === 0 ? undefined : ledger.frame,
    site: scene.site,
    estimatedSizes: header.estimatedSizes === true,
    mark,
    failures: survey?.summary.failures,
    memoryTypes: [],
    holders: [],
    remedies: [],
    history: [],
    ...findings,
    heaps: header.snapshot === 'totals' ? heaps.map((heap) => ({ ...heap, largestHoleBytes: undefined })) : heaps,
    notes: [...(survey ? surveyNotes(survey, scene) : []), ...notes, ...caveatsOf(header, survey?.ending)],
  };
}
