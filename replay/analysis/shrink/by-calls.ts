import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import type { AllocationRequest, AllocationView, BlockView } from '../../../src/internal.js';
import { refusedCall } from '../../player/calls.js';
import { surroundingsOf } from '../../player/starting-events.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import { asRequest, type Diagnosis, diagnose, isInTheWay } from '../explain/diagnosis.js';
import { memberOf, type Scene } from '../explain/scene.js';
import { foldNumbers } from '../groups.js';
import { isLive } from '../meter.js';
import { walkTrace } from '../walk.js';
import {
  budgetEntries,
  type Run,
  runScript,
  type Script,
  type ScriptedFault,
  scriptOf,
  select,
  unitsOf,
} from './script.js';
import type { Search } from './search.js';

/** Shrinks a failure to calls that a program could make on a new allocator. */

type Failure = EventOf<'allocation-failed'> | EventOf<'pool-failed'>;

/** A longer history is not searched: the state at its end says as much, and costs only what is live. */
const longestHistory = 100_000;
/** The name of an allocation that the program never made. */
const standIn = 'stand-in';
const mostPlugs = 10_000;

/** The same code and verdict, for the same reason in the same memory type. */
export function isSameDiagnosis(first: Diagnosis, second: Diagnosis): boolean {
  const essence = ({ failure, verdict, decisive, otherRefusal }: Diagnosis): string =>
    `${failure.code} ${verdict} ${decisive?.memoryType} ${decisive?.reason} ${otherRefusal?.call}`;
  return essence(first) === essence(second);
}

/** The program's own request where that is known and leads to the same memory type, else one that does. */
function requestFor(scene: Scene, view: AllocationView, { pool, dedicated, memoryType }: BlockView): AllocationRequest {
  const { size, alignment, kind, name } = view;
  const own = memberOf(scene, view.id)?.request;
  if (own && capabilitiesOf(scene.trace.header).options) {
    const memoryTypeBits = scene.ledger.setup.virtual ? undefined : 2 ** memoryType;
    return { ...own, name, memoryTypeBits, options: { ...own.options, neverAllocate: undefined } };
  }
  const options = { pool, dedicated: dedicated || undefined };
  return { call: 'allocateMemory', size, alignment, kind, name, options, memoryTypeBits: 2 ** memoryType };
}

function made(request: AllocationRequest, allocation: number): EventOf<'allocated'> {
  return { ...request, type: 'allocated', allocation, block: 0, offset: 0 };
}

/** What is live, in the order that it was made. That is enough wherever the holes do not matter. */
function whatIsLive(scene: Scene, blocks: readonly BlockView[]): Script {
  const calls = blocks.flatMap((block) => {
    const views = scene.ledger.allocationsIn(block.id).filter(isLive);
    return views.map((view) => made(requestFor(scene, view, block), view.id));
  });
  return calls.sort((first, second) => first.allocation - second.allocation);
}

/** What is live in address order, with a stand-in for each hole that is freed once all are placed. */
function sameLayout(scene: Scene, blocks: readonly BlockView[], withEnds: boolean): Script {
  const { ledger } = scene;
  const [calls, frees]: AllocatorEvent[][] = [[], []];
  for (const block of blocks) {
    const fill = (size: number, kind: AllocationView['kind']): void => {
      if (size <= ledger.margin) return;
      const allocation = ledger.nextAllocation + frees.length;
      const request = {
        size,
        alignment: 1,
        kind,
        memoryTypeBits: 2 ** block.memoryType,
        options: { pool: block.pool },
      };
      calls.push(made({ call: 'allocateMemory', name: standIn, ...request }, allocation));
      frees.push({ type: 'freed', allocation });
    };
    const views = ledger.allocationsIn(block.id).filter(isLive);
    let end = 0;
    for (const view of views) {
      if (view.offset - end >= view.alignment) fill(view.offset - end - 2 * ledger.margin, view.kind);
      calls.push(made(requestFor(scene, view, block), view.id));
      end = view.offset + view.size;
    }
    if (withEnds) fill(block.size - end - 2 * ledger.margin, views.at(-1)?.kind ?? 'unknown');
  }
  return [...calls, ...frees];
}

/** A new allocator packs tighter than the old one had come to. These take the room gained; the rest fail, and go. */
function plugs({ failure, findings }: Diagnosis): Script {
  const { size, alignment, kind, memoryTypeBits, options, buffer, image } = failure;
  const freeBytes = findings.reduce((most, finding) => Math.max(most, finding.freeBytes), 0);
  const call = failure.call === 'allocateMemoryPages' ? 'allocateMemory' : failure.call;
  const request = { call, size, alignment, kind, memoryTypeBits, options, buffer, image, name: standIn };
  const length = Math.min(mostPlugs, Math.floor(freeBytes / (size || 1)));
  return Array.from({ length }, (_, index) => made(request, Number.MAX_SAFE_INTEGER - index));
}

/** Ways to come to the failure, the plainest first. A budget may have been low all along, or have just dropped. */
function* openings(scene: Scene, wanted: Diagnosis): Generator<Script> {
  const blocks = scene.ledger.blocks().filter((block) => isInTheWay(wanted, block));
  const budgets = budgetEntries(scene.ledger);
  const live = whatIsLive(scene, blocks);
  const layout = (withEnds: boolean): Script => sameLayout(scene, blocks, withEnds);
  const builders = [
    () => live,
    () => [...live, ...plugs(wanted)],
    () => layout(false),
    () => layout(true),
    () => [...layout(true), ...plugs(wanted)],
  ];
  for (const build of builders) {
    const calls = [...surroundingsOf(scene.ledger), ...build()];
    yield [...budgets, ...calls];
    if (budgets.length > 0) yield [...calls, ...budgets];
  }
  const { trace, number, hasHistory } = scene;
  if (hasHistory && number <= longestHistory && capabilitiesOf(trace.header).options)
    yield scriptOf(trace, number - 1, {});
}

function faultsOf({ failure, findings, otherRefusal }: Diagnosis): (ScriptedFault | undefined)[] {
  const refused = findings.findLast(({ reason }) => reason === 'driver');
  const { call = 'allocateMemory', code = failure.code } = otherRefusal ?? refused?.refusal ?? {};
  return otherRefusal || refused ? [undefined, { call, code } as ScriptedFault] : [undefined];
}

/** Undefined if no calls that were tried fail in the same way. */
export async function shrinkFailure(
  scene: Scene,
  event: Failure,
  wanted: Diagnosis,
  search: Search,
): Promise<Run | undefined> {
  const play = (opening: Script, fault: ScriptedFault | undefined): Run =>
    runScript(scene.ledger.setup, [...opening, event], fault);
  const failsAlike = ({ ledger, events, lastCall }: Run): boolean => {
    const last = events.at(-1);
    if (last?.type !== event.type || events.length === lastCall) return false;
    return isSameDiagnosis(wanted, diagnose(ledger, asRequest(ledger, last), events.slice(lastCall)));
  };
  for (const fault of faultsOf(wanted)) {
    for (const opening of openings(scene, wanted)) {
      const whole = play(opening, fault);
      if (!failsAlike(whole)) continue;
      const script = opening.filter((entry) => !whole.refused.has(entry));
      const holds = (units: readonly number[][]): boolean => {
        const run = play(select(script, units), fault);
        return run.refused.size === 0 && failsAlike(run);
      };
      const units = unitsOf(script);
      if (whole.refused.size === 0 || holds(units))
        return play(select(script, await search.minimize(units, holds)), fault);
    }
  }
  return undefined;
}

/** A call that was wrong for its allocation needs only that allocation's own past. */
export async function shrinkMisuse(
  scene: Scene,
  event: EventOf<'call-failed'>,
  search: Search,
): Promise<Run | undefined> {
  if (!refusedCall(event)) return undefined;
  const pools = new Map<number | undefined, AllocatorEvent>();
  const past: AllocatorEvent[] = [];
  walkTrace(scene.trace, {
    until: scene.number - 1,
    onEvent(told) {
      if (told.type === 'pool-created') pools.set(told.pool, told);
      const isOwn = 'allocation' in told && told.allocation === event.allocation && told.type !== 'call-failed';
      if (told.type === 'unmapped' && isOwn && past.at(-1)?.type === 'mapped') past.pop();
      else if (isOwn || (told.type === 'cleared' && past.length > 0)) past.push(told);
    },
  });
  const [birth, ...life] = past;
  if (birth?.type !== 'allocated') return undefined;
  const pool = pools.get(birth.options.pool);
  const play = (calls: Script): Run => runScript(scene.ledger.setup, [...(pool ? [pool] : []), birth, ...calls, event]);
  const holds = (calls: Script): boolean => {
    const [last, ...more] = play(calls).events.filter((told) => told.type === 'call-failed');
    return more.length === 0 && last?.code === event.code && foldNumbers(last.message) === foldNumbers(event.message);
  };
  return holds(life) ? play(await search.minimize(life, holds)) : undefined;
}
