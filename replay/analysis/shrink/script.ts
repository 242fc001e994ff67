import type { AllocatorEvent, DriverFailure, Setup } from '../../../src/index.js';
import { type DriverBudget, type FallibleDriverCall, isStep, Ledger, policyVersion } from '../../../src/internal.js';
import { Caller } from '../../player/caller.js';
import { invoke, refusedCall } from '../../player/calls.js';
import { Porting } from '../../player/porting.js';
import { type Answers, failWhenFull } from '../../player/replay-device.js';
import { Translator } from '../../player/translator.js';
import { traceOfEvents } from '../../trace/event-trace.js';
import type { Trace } from '../../trace/trace.js';
import { budgetsApart } from '../explain/trial.js';
import { isFailure } from '../failure.js';
import { type ProgressOptions, walkTrace } from '../walk.js';

/**
 * Calls to make on a new allocator, as the events that they once gave, whose ids only tie them to each other. A
 * `budget-read` sets the driver's budgets, and its usage is what others use.
 */
export type Script = readonly AllocatorEvent[];

/** What the driver refuses during a script's last call. */
export interface ScriptedFault {
  readonly call: FallibleDriverCall;
  readonly code: DriverFailure;
}

/** What came of a script. */
export interface Run {
  readonly ledger: Ledger;
  readonly events: AllocatorEvent[];
  /** The script as it was carried out, with this run's ids. */
  readonly calls: AllocatorEvent[];
  /** The entries, other than the last, that failed. */
  readonly refused: Set<AllocatorEvent>;
  /** The index in `events` at which the last call begins. */
  readonly lastCall: number;
  readonly fault: ScriptedFault | undefined;
}

class Driver implements Answers {
  others: readonly DriverBudget[] | undefined;
  fault: ScriptedFault | undefined;
  private readonly whenFull: Answers;

  constructor(setup: Setup) {
    this.whenFull = failWhenFull(setup.device);
  }

  failure: Answers['failure'] = (call, info, heapBytes) =>
    call === this.fault?.call ? this.fault.code : this.whenFull.failure(call, info, heapBytes);

  budgets: Answers['budgets'] = (heapBytes) =>
    this.others?.map(({ budget, usage }, heap) => ({ budget, usage: usage + heapBytes[heap] }));
}

/** Makes a script's calls through our allocator, on the recorded GPU with the recorded settings. */
export function runScript({ device, settings, virtual }: Setup, script: Script, fault?: ScriptedFault): Run {
  const ledger = Ledger.create({ device, settings, virtual });
  const driver = new Driver(ledger.setup);
  const caller = new Caller(ledger, undefined, driver);
  const translator = new Translator(caller, new Porting(device, device, undefined));
  const run = {
    ledger,
    events: [] as AllocatorEvent[],
    calls: [] as AllocatorEvent[],
    refused: new Set<AllocatorEvent>(),
    lastCall: 0,
    fault,
  };
  const ids = new Map<number | undefined, number>();
  let entry: AllocatorEvent;
  const event = (told: AllocatorEvent): void => {
    run.events.push(told);
    if (!isStep(told)) run.calls.push(told);
    if (told.type === 'allocated' && entry.type === 'allocated') ids.set(entry.allocation, told.allocation);
    if (isFailure(told) && entry !== script.at(-1)) run.refused.add(entry);
  };
  caller.listen(event);
  for (entry of script) {
    run.lastCall = run.events.length;
    if (entry === script.at(-1)) driver.fault = fault;
    const refused = entry.type === 'call-failed' && refusedCall({ ...entry, allocation: ids.get(entry.allocation) });
    if (entry.type === 'budget-read') {
      driver.others = entry.heaps;
      run.calls.push(entry);
    } else if (refused) {
      invoke(caller.subject, refused.method, Object.values(refused.arguments));
    } else if (!ledger.destroyed) {
      translator.translate(entry);
    }
  }
  return run;
}

/** A run as a trace of ours, whose sizes are as sure as the source's were. */
export function traceOfRun({ ledger, events }: Run, source: Trace): Trace {
  const { api, estimatedSizes } = source.header;
  return traceOfEvents({ origin: 'vkledger', api, setup: ledger.setup, policy: policyVersion, estimatedSizes }, events);
}

/** The state's budgets as an entry of a script. */
export function budgetEntries(ledger: Ledger): Script {
  const heaps = budgetsApart(ledger);
  return heaps ? [{ type: 'budget-read', heaps }] : [];
}

/** The calls of a trace that starts with nothing, up to an event. */
export function scriptOf(trace: Trace, until: number | undefined, { onProgress }: ProgressOptions): Script {
  const script: AllocatorEvent[] = [];
  let budgets = '[]';
  const noteBudgets = (ledger: Ledger): void => {
    const entries = budgetEntries(ledger);
    if (JSON.stringify(entries) !== budgets) script.push(...entries);
    budgets = JSON.stringify(entries);
  };
  walkTrace(trace, {
    until,
    onProgress,
    onStart: ({ ledger }) => noteBudgets(ledger),
    onEvent(event, { ledger }) {
      if (event.type === 'budget-read') noteBudgets(ledger);
      else if (!isStep(event) || event.type === 'allocated' || event.type === 'freed' || event.type === 'move-ended')
        script.push(event);
    },
  });
  return script;
}

function ownerOf(event: AllocatorEvent): number | string | undefined {
  if ('context' in event) return `context ${event.context}`;
  if ('allocation' in event && event.type !== 'call-failed') return event.allocation;
  return 'pool' in event ? `pool ${event.pool}` : undefined;
}

/**
 * A script's indexes in units that go or stay together: an allocation with all that is done to it, a pool, a
 * defragmentation, or any other call. The lightest come first, as a failure is least likely to need them.
 */
export function unitsOf(script: Script): number[][] {
  const owned = new Map<number | string, number[]>();
  for (const [index, event] of script.entries()) {
    const owner = ownerOf(event) ?? -index;
    const unit = owned.get(owner);
    if (unit) unit.push(index);
    else owned.set(owner, [index]);
  }
  const weightOf = ([first]: number[]): number => {
    const event = script[first];
    if (event.type === 'allocated') return event.size;
    return ['pool-created', 'grown', 'shrunk', 'destroyed', 'budget-read'].includes(event.type) ? Number.MAX_VALUE : 0;
  };
  return [...owned.values()].sort((first, second) => weightOf(first) - weightOf(second));
}

/** The entries of some units, in their first order. */
export function select(script: Script, units: readonly number[][]): AllocatorEvent[] {
  return Array.from(Uint32Array.from(units.flat()).sort(), (index) => script[index]);
}
