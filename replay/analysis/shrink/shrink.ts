import { AllocatorError, type AllocatorEvent, type EventOf } from '../../../src/index.js';
import { invalid, isStep } from '../../../src/internal.js';
import { orRefusal } from '../../player/calls.js';
import { canRerun, checkCanRerun } from '../../player/can-rerun.js';
import { rerunTrace } from '../../player/rerun.js';
import { type Divergence, verifyTrace } from '../../player/verify.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import { checkArguments } from '../../trace/check-options.js';
import type { Trace } from '../../trace/trace.js';
import { callNameOf, describeRequest } from '../describe-event.js';
import { type Evidence, evidenceOf, qualified, readToEnd } from '../evidence.js';
import { asRequest, diagnose } from '../explain/diagnosis.js';
import { explainTrace } from '../explain/explain.js';
import { findScene, progressPartOf, type Scene } from '../explain/scene.js';
import { Failures, isFailure } from '../failure.js';
import { findMoment, type Moment } from '../moment.js';
import { type ProgressOptions, walkedTrace, walkTrace } from '../walk.js';
import { isSameDiagnosis, shrinkFailure, shrinkMisuse } from './by-calls.js';
import { type Holds, shrinkState } from './by-state.js';
import { runScript, type Script, scriptOf, select, traceOfRun, unitsOf } from './script.js';
import { Search, shortestEnd } from './search.js';
import { callsTest, traceTest } from './test-file.js';

/** What the smaller trace must keep. By default the failure that `explainTrace` tells of, or else the first divergence. */
export interface ShrinkOptions extends ProgressOptions {
  /** The failed call to keep. */
  readonly at?: Moment;
  /** Keep the first difference that `verifyTrace` finds. */
  readonly verify?: boolean;
  /** Keep whatever makes this give true. */
  readonly fails?: (candidate: Trace) => boolean | Promise<boolean>;
}

/** A smaller trace, and how it came about. Its evidence is that of the trace that was given. */
export interface ShrinkResult extends Evidence {
  readonly goal: 'failure' | 'divergence' | 'check';
  /** What was kept, in a few words. */
  readonly description: string;
  /** It may read from the trace that was given, so use it before closing that. */
  readonly trace: Trace;
  /** The source of a vitest file that reproduces it. There is none for `fails`. */
  readonly test?: string;
  /** The events up to the failure or divergence; for `fails`, all. */
  readonly eventsBefore: number;
  readonly events: number;
  readonly calls: number;
  /** The allocations in the state that it starts from, where calls alone would not do. */
  readonly startAllocations: number;
  /** No one more allocation or call can go. False if the search reached its bound on work first. */
  readonly minimal: boolean;
  /** How many candidates were tried. */
  readonly trials: number;
}

type Shrunk = Pick<ShrinkResult, 'goal' | 'description' | 'trace' | 'test' | 'eventsBefore'>;

/** The trace to shrink, with what one reading of it tells. */
interface Source {
  readonly trace: Trace;
  readonly events: number;
  readonly evidence: Evidence;
  /** The number of the failure that the program did not get past, or else of the first. */
  readonly failure: number | undefined;
}

/** In calls replayed: what making an allocator costs, and what running a user's check is taken to. */
const trialOverhead = 50;
const checkOverhead = 1500;

const verifies = (trace: Trace): boolean => verifyTrace(trace).outcome === 'verified';

function failureTest(trace: Trace, title: string, explained: object): string {
  return traceTest(trace, title, {
    explainTrace: explained,
    ...(verifies(trace) && { verifyTrace: { outcome: 'verified' } }),
  });
}

/** A call as it was recorded must, if it can, still be one that the allocator would decide alike. */
async function asRecorded(scene: Scene, holds: Holds, search: Search): Promise<Trace> {
  const verified: Holds = (candidate, ...rest) => holds(candidate, ...rest) && verifies(candidate);
  const shrunk = await shrinkState(scene.trace, scene.number, [verified, holds], search);
  return shrunk ?? walkedTrace(scene.trace, { until: scene.number });
}

async function keepError(scene: Scene, event: EventOf<'call-failed'>, search: Search): Promise<Shrunk> {
  const description = `${event.call} fails with ${event.code}`;
  const mentioned = [event.allocation ?? 0, Number(/allocation (\d+)/.exec(event.message)?.[1] ?? 0)];
  const needed = mentioned.filter((id) => scene.ledger.allocation(id));
  const holds: Holds = (_, start) => needed.every((id) => start.allocation(id));
  const run = await shrinkMisuse(scene, event, search);
  const trace = run ? traceOfRun(run, scene.trace) : await asRecorded(scene, holds, search);
  const test = (run && callsTest(run, description)) ?? failureTest(trace, description, { code: event.code });
  return { goal: 'failure', description, trace, test, eventsBefore: scene.number };
}

async function keepFailure(scene: Scene, search: Search): Promise<Shrunk> {
  const { event, ledger } = scene;
  if (!event || !isFailure(event))
    invalid(`Event ${scene.number} is ${event?.type ?? 'the start'}, not a failed call.`);
  if (event.type === 'call-failed') return keepError(scene, event, search);
  const wanted = diagnose(ledger, asRequest(ledger, event), scene.steps);
  const { failure } = wanted;
  const holds: Holds = (candidate, _, events) =>
    isSameDiagnosis(wanted, diagnose(walkTrace(candidate).ledger, failure, events));
  const run = await shrinkFailure(scene, event, wanted, search);
  const trace = run ? traceOfRun(run, scene.trace) : await asRecorded(scene, holds, search);
  // A trace that keeps its source is judged by that source's rules.
  const { verdict } = run ? wanted : explainTrace(trace);
  const description = `${callNameOf(scene.capabilities, event)} of ${describeRequest(failure)} fails with ${event.code} (${verdict})`;
  const test = (run && callsTest(run, description)) ?? failureTest(trace, description, { code: event.code, verdict });
  return { goal: 'failure', description, trace, test, eventsBefore: scene.number };
}

/** Both sides of a divergence, but for the hint at a neighbour. */
function essenceOf({ recorded, decided, fields }: Divergence): string {
  const sides = [recorded, decided].map((event) => ({ ...event, after: fields.length === 1 && fields[0] === 'after' }));
  return JSON.stringify(sides);
}

async function keepDivergence(source: Trace, divergence: Divergence, search: Search): Promise<Shrunk> {
  const holds: Holds = (candidate) => {
    const found = verifyTrace(candidate).divergence;
    return found !== undefined && essenceOf(found) === essenceOf(divergence);
  };
  const { event, recorded, fields } = divergence;
  const trace = await shrinkState(source, event, [holds], search);
  if (!trace) invalid(`The divergence at event ${event} does not recur from the state before its call.`);
  const description = `${recorded.type} is decided differently (${fields.join(', ')})`;
  const test = traceTest(trace, description, { verifyTrace: { divergence: { recorded: { type: recorded.type } } } });
  return { goal: 'divergence', description, trace, test, eventsBefore: event };
}

async function keepCheck(
  { trace: source, events: eventsBefore }: Source,
  fails: Required<ShrinkOptions>['fails'],
  search: Search,
): Promise<Shrunk> {
  const found = { goal: 'check', description: 'the check fails', eventsBefore } as const;
  if (!(await fails(source))) invalid('The check passes on the whole trace, so there is nothing to keep.');
  const isOurs = capabilitiesOf(source.header).ownPlacements && source.read().ledger.nextAllocation === 1;
  const script = canRerun(source.header) && scriptOf(isOurs ? source : rerunTrace(source), undefined, {});
  const traceOf = (calls: Script): Trace => traceOfRun(runScript(source.header.setup, calls), source);
  if (!script || !(await fails(traceOf(script)))) {
    // The check needs the recorded placements or driver answers, and those hold only for a start of the trace.
    search.isMinimal = false;
    const until = await shortestEnd(eventsBefore, (count) => fails(walkedTrace(source, { until: count })));
    return { ...found, trace: walkedTrace(source, { until }) };
  }
  const units = await search.minimize(unitsOf(script), (some) => fails(traceOf(select(script, some))));
  const whole = select(script, units);
  const hasParts = whole.length > units.length;
  return {
    ...found,
    trace: traceOf(hasParts ? await search.minimize(whole, (calls) => fails(traceOf(calls))) : whole),
  };
}

/** A trace that diverges may hold an event that no state can follow, and is read only that far. */
function readSource(trace: Trace, progress: ProgressOptions): Source {
  const failures = new Failures(capabilitiesOf(trace.header));
  const walk = orRefusal(() => walkTrace(trace, { ...progress, onEvent: (event, now) => failures.follow(event, now) }));
  const end = walk instanceof AllocatorError ? readToEnd(trace) : walk;
  return { trace, events: end.events, evidence: evidenceOf(end), failure: (failures.fatal ?? failures.first)?.event };
}

async function shrinkFor(source: Source, options: ShrinkOptions, search: Search): Promise<Shrunk> {
  const { trace } = source;
  const { at, verify, fails } = options;
  if (fails) return keepCheck(source, fails, search);
  checkCanRerun(trace.header, 'shrunk to calls on an allocator, only to the start that a check of your own needs');
  const failure = verify ? undefined : at === undefined ? source.failure : findMoment(trace, at, {});
  if (failure !== undefined)
    return keepFailure(findScene(trace, failure, true, progressPartOf(options, 0.2, 0.5)), search);
  const { divergence, outcome } = verifyTrace(trace, progressPartOf(options, 0.2, 0.5));
  if (divergence) return keepDivergence(trace, divergence, search);
  if (source.evidence.inconclusive) invalid(qualified(source.evidence, 'There is nothing to keep in that part.'));
  const verdict = outcome === 'foreign' ? 'another allocator made it, so it cannot be verified' : 'it verifies';
  const why = verify ? verdict : `no call in the trace fails, and ${verdict}`;
  return invalid(qualified(source.evidence, `There is nothing to keep: ${why}. Give a check of your own.`));
}

/**
 * Cuts a trace down to the calls that a failure, a divergence or a check of your own needs. A failure stays the same
 * request with the same code and the same verdict from `explainTrace`.
 */
export async function shrinkTrace(trace: Trace, options: ShrinkOptions = {}): Promise<ShrinkResult> {
  checkArguments('shrinkTrace', trace, options, ['at', 'verify', 'fails']);
  if ([options.at !== undefined, options.verify, options.fails].filter(Boolean).length > 1) {
    invalid('Give only one thing to keep: a failed call, a divergence, or a check of your own.');
  }
  const source = readSource(trace, progressPartOf(options, 0, 0.2));
  const search = new Search(options.fails ? checkOverhead : trialOverhead, progressPartOf(options, 0.5, 1));
  const shrunk = await shrinkFor(source, options, search);
  if (options.fails && !(await options.fails(shrunk.trace))) {
    invalid('The check does not always give the same answer: it now passes on a trace that it failed on.');
  }
  const reader = shrunk.trace.read();
  const events: AllocatorEvent[] = [];
  for (let event = reader.next(); event; event = reader.next()) events.push(event);
  return {
    ...shrunk,
    events: events.length,
    calls: events.filter((event) => !isStep(event)).length,
    startAllocations: reader.ledger.totals().allocationCount,
    minimal: search.isMinimal,
    trials: search.trials,
    ...source.evidence,
  };
}
