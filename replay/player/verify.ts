import type { AllocatorEvent, MoveOperation } from '../../src/index.js';
import { Allocator, invalidArgument, isStep, policyVersion, show } from '../../src/internal.js';
import { capabilitiesOf } from '../trace/capabilities.js';
import { checkArguments } from '../trace/check-options.js';
import type { Trace, TraceReader } from '../trace/trace.js';
import { Caller } from './caller.js';
import { callOf, orRefusal } from './calls.js';
import type { Answers } from './replay-device.js';

export interface Divergence {
  /** The number of the first event that differs, from 1. */
  readonly event: number;
  readonly recorded: AllocatorEvent;
  /** Undefined where the allocator did nothing. */
  readonly decided: AllocatorEvent | undefined;
  /** The fields that differ. */
  readonly fields: readonly string[];
}

export interface Verification {
  /**
   * `other-policy`: a release that places differently made the trace, and a decision differs, which is no bug.
   * `foreign`: another allocator made it, so there is nothing of ours to check.
   * `inconclusive`: the file is damaged, or cut before its first event, and what could be read holds no difference.
   */
  readonly outcome: 'verified' | 'diverged' | 'other-policy' | 'foreign' | 'inconclusive';
  /** How many events were decided again and matched. */
  readonly events: number;
  readonly divergence?: Divergence;
}

export interface VerifyOptions {
  /** Stop after the call that holds this event. */
  readonly until?: number;
  /** From 0 to 1. */
  readonly onProgress?: (progress: number) => void;
}

function isSame(first: unknown, second: unknown): boolean {
  if (first === second) return true;
  if (typeof first !== 'object' || typeof second !== 'object' || first === null || second === null) return false;
  return differingFields(first, second).length === 0;
}

function differingFields(first: object, second: object): string[] {
  const [one, other] = [first, second] as Record<string, unknown>[];
  const fields: string[] = [];
  for (const key in one) if (!isSame(one[key], other[key])) fields.push(key);
  for (const key in other) if (!(key in one) && other[key] !== undefined) fields.push(key);
  return fields;
}

/** The recorded events, as the driver's answers and as what each new event must equal. */
class Script implements Answers {
  matched = 0;
  divergence: Divergence | undefined;
  /** The events ran out, in a file that is spoilt or that never got to its first. */
  isInconclusive = false;
  private readonly reader: TraceReader;
  private ahead: AllocatorEvent[] = [];
  private at = 0;

  constructor(reader: TraceReader) {
    this.reader = reader;
  }

  /** The next call's steps and then its own event, or undefined when no whole call is left. */
  nextCall(): AllocatorEvent[] | undefined {
    this.ahead = this.ahead.slice(this.at);
    this.at = 0;
    for (let count = 0; ; count++) {
      const event = this.peek(count);
      if (!event) {
        const { damaged = false, truncated } = this.reader.ending;
        this.isInconclusive = damaged || (truncated && this.reader.start + this.matched + count === 0);
        return undefined;
      }
      if (!isStep(event)) return this.ahead.slice(0, count + 1);
    }
  }

  failure(call: string): ReturnType<Answers['failure']> {
    const next = this.divergence ? undefined : this.peek(0);
    return next?.type === 'driver-failed' && next.call === call ? next.code : undefined;
  }

  isNext(event: AllocatorEvent): boolean {
    return this.peek(0) === event;
  }

  budgets(): ReturnType<Answers['budgets']> {
    const next = this.peek(0);
    return next?.type === 'budget-read' ? next.heaps : undefined;
  }

  compare(decided: AllocatorEvent | undefined): void {
    // Freeing several allocations checks all their margins first, so its failed maps can outnumber one free's.
    while (decided?.type === 'freed' && this.failure('mapMemory') !== undefined) this.advance();
    const recorded = this.divergence ? undefined : this.peek(0);
    if (!recorded) return;
    const fields = decided?.type === recorded.type ? differingFields(recorded, decided) : ['type'];
    const isHintOnly =
      fields.length === 1 && fields[0] === 'after' && (recorded as { after?: number }).after === undefined;
    if (fields.length === 0 || isHintOnly) this.advance();
    else this.divergence = { event: this.reader.start + this.matched + 1, recorded, decided, fields };
  }

  private advance(): void {
    this.at++;
    this.matched++;
  }

  private peek(distance: number): AllocatorEvent | undefined {
    if (this.at + distance < this.ahead.length) return this.ahead[this.at + distance];
    const event = this.reader.next();
    if (event) this.ahead.push(event);
    return event;
  }
}

function callAgain(caller: Caller, script: Script, call: AllocatorEvent[]): void {
  const event = call[call.length - 1];
  if (event.type === 'allocated' || event.type === 'allocation-failed') {
    caller.allocate(call.find((step) => step.type === 'allocated') ?? event);
  } else if (event.type === 'allocation-retried') {
    const allocate = () => caller.allocate(call.find((step) => step.type === 'allocated') ?? event);
    if (caller.subject instanceof Allocator) caller.subject.retrier.attempt(event.stage, allocate);
  } else if (event.type === 'freed') {
    caller.free(event.allocation, event.resource);
  } else if (event.type === 'pass-began') {
    // Counting moves would not do: the callback is also asked before a move that the driver then fails.
    caller.defragmenter.setBreakCallback(event.context, () => !!event.interrupted && script.isNext(event));
    caller.beginPass(event.context);
  } else if (event.type === 'pass-ended') {
    const operations = new Map<number, MoveOperation>();
    for (const step of call) if (step.type === 'move-ended') operations.set(step.target, step.operation);
    caller.endPass(event.context, (move) => operations.get(move.dstTmpAllocation) ?? 'copy');
  } else if (event.type === 'bound' || !callOf(event, false)) {
    caller.repeat(...call);
  } else {
    caller.callPlainly(event);
  }
}

/** Decides every call again from the recorded driver answers, and names the first difference. It needs no GPU. */
export function verifyTrace(trace: Trace, options: VerifyOptions = {}): Verification {
  checkArguments('verifyTrace', trace, options, ['until']);
  const { until = Number.POSITIVE_INFINITY, onProgress } = options;
  if (!(typeof until === 'number' && until >= 0)) {
    throw invalidArgument('verifyTrace', `options.until must be an event's number, not ${show(until)}`);
  }
  const { policy = policyVersion } = trace.header;
  if (!capabilitiesOf(trace.header).ownPlacements) return { outcome: 'foreign', events: 0 };
  const reader = trace.read();
  const script = new Script(reader);
  const caller = new Caller(reader.ledger, undefined, script);
  caller.listen((event) => script.compare(event));
  for (let calls = 0; !script.divergence && reader.start + script.matched < until; calls++) {
    const call = script.nextCall();
    if (!call) break;
    const before = script.matched;
    // The reducer may refuse an event that is repeated as it is.
    orRefusal(() => callAgain(caller, script, call));
    if (script.matched < before + call.length) script.compare(undefined);
    if (calls % 16384 === 0) onProgress?.(reader.progress);
  }
  const { divergence, matched: events } = script;
  if (!divergence) return { outcome: script.isInconclusive ? 'inconclusive' : 'verified', events };
  return { outcome: policy === policyVersion ? 'diverged' : 'other-policy', events, divergence };
}
