import {
  type AllocationView,
  describeMemoryProperties,
  formatBytes,
  isWrongCall,
  type Ledger,
} from '../../../src/internal.js';
import { capabilitiesOf, wordsOfApi } from '../../trace/capabilities.js';
import { checkArguments } from '../../trace/check-options.js';
import type { Stack } from '../../trace/stack.js';
import type { Placements, Trace, TraceApi } from '../../trace/trace.js';
import { Member } from '../census.js';
import { type Evidence, evidenceOf, readToEnd } from '../evidence.js';
import { describeStop } from '../failure.js';
import { isLive } from '../meter.js';
import { type Moment, walkTo } from '../moment.js';
import { describeUnnamed, foldNumbers } from '../names.js';
import { Summarizer, type TraceSummary } from '../summary.js';
import { type ProgressOptions, walkTrace } from '../walk.js';
import { notesOn } from '../wording.js';
import { type StackTally, tallySites } from './sites.js';

/** Some live allocations. */
export interface Amount {
  readonly count: number;
  readonly bytes: number;
}

/** How one group of allocations differs. */
export interface Change {
  /** A name, with `#` for its numbers where several names differ only in those; or a line, memory type or kind. */
  readonly label: string;
  readonly before: Amount;
  readonly after: Amount;
  /** After less before. */
  readonly change: Amount;
}

/** The groups that differ between two states, those that grew most first. */
export interface Changes {
  readonly byName: readonly Change[];
  /** By `function (file:line)`, where the trace has stacks. */
  readonly bySite: readonly Change[];
  readonly byMemoryType: readonly Change[];
  readonly byKind: readonly Change[];
}

/** The totals of a state. */
export interface Totals {
  readonly liveAllocations: number;
  readonly liveBytes: number;
  readonly deviceBytes: number;
}

/** One of the two moments. */
export interface DiffSide extends Totals, Evidence {
  readonly event: number;
  readonly frame: number;
  readonly estimatedSizes: boolean;
  readonly api: TraceApi;
  readonly placements: Placements;
  readonly notes: readonly string[];
}

/** What grew and what shrank between two moments. Its evidence is that of the worse of the two files. */
export interface TraceDiff extends Changes, Pick<Evidence, 'truncated' | 'damaged' | 'damage' | 'inconclusive'> {
  readonly before: DiffSide;
  readonly after: DiffSide;
  /** After less before. */
  readonly change: Totals;
}

/** The two moments. Each is its trace's `peak` unless given. */
export interface DiffOptions extends ProgressOptions {
  readonly from?: Moment;
  readonly to?: Moment;
}

/** Amounts by group. A group is shown by its `label`, or by its key once two labels have fallen into it. */
export type DiffTally = Map<string, { label: string; count: number; bytes: number }>;

/** What a state holds, in groups. It keeps nothing of the ledger. */
export interface Inventory extends Record<Exclude<keyof Changes, 'bySite'>, DiffTally> {
  readonly byStack: StackTally;
  readonly totals: Totals;
}

function add(tally: DiffTally, key: string, label: string, bytes: number): void {
  const group = tally.get(key);
  if (group === undefined) {
    tally.set(key, { label, count: 1, bytes });
    return;
  }
  if (group.label !== label) group.label = key;
  group.count++;
  group.bytes += bytes;
}

function addStack(
  tally: StackTally,
  given: Stack | undefined,
  { name, kind, resourceUsage, size }: AllocationView,
): void {
  const stack = given?.length ? given : undefined;
  const sum = tally.get(stack);
  if (sum) Object.assign(sum, { count: sum.count + 1, bytes: sum.bytes + size });
  else {
    const first = Object.assign(new Member(), { name, kind, resourceUsage, size, stack });
    tally.set(stack, { first, count: 1, bytes: size });
  }
}

/** Groups the live allocations of a state, or those that `includes` takes. */
export function inventoryOf(
  ledger: Ledger,
  api: TraceApi = 'vulkan',
  includes?: (allocation: AllocationView) => boolean,
  stackOf?: (allocation: number) => Stack | undefined,
): Inventory {
  const byStack: StackTally = new Map();
  const [byName, byMemoryType, byKind]: DiffTally[] = [new Map(), new Map(), new Map()];
  const totals = { liveAllocations: 0, liveBytes: 0, deviceBytes: ledger.totals().blockBytes };
  for (const { id, memoryType } of ledger.blocks()) {
    const type = `type ${memoryType}: ${describeMemoryProperties(ledger.setup.device.types[memoryType].propertyFlags)}`;
    for (const view of ledger.allocationsIn(id).filter(isLive)) {
      if (includes?.(view) === false) continue;
      addStack(byStack, stackOf?.(view.id), view);
      const { name, kind, size } = view;
      const label = name || `(${describeUnnamed(view, api)})`;
      if (name || api !== 'pytorch') add(byName, foldNumbers(label), label, size);
      if (api === 'vulkan') add(byMemoryType, type, type, size);
      const what = api === 'vulkan' ? kind : describeUnnamed({ kind, resourceUsage: 0 }, api).replace('unnamed ', '');
      if (api !== 'pytorch') add(byKind, what, what, size);
      totals.liveAllocations++;
      totals.liveBytes += size;
    }
  }
  return { totals, byStack, byName, byMemoryType, byKind };
}

function changesOf(first: DiffTally, second: DiffTally): Change[] {
  const changes = [...new Set([...first.keys(), ...second.keys()])].map((key) => {
    const groups = [first.get(key), second.get(key)];
    const labels = new Set(groups.flatMap((group) => group?.label ?? []));
    const [before, after] = groups.map((group) => ({ count: group?.count ?? 0, bytes: group?.bytes ?? 0 }));
    const change = { count: after.count - before.count, bytes: after.bytes - before.bytes };
    return { label: labels.size === 1 ? [...labels][0] : key, before, after, change };
  });
  return changes
    .filter(({ change }) => change.count !== 0 || change.bytes !== 0)
    .sort((one, other) => other.change.bytes - one.change.bytes || (one.label < other.label ? -1 : 1));
}

/** The groups that differ between two inventories. */
export function diffInventories(before: Inventory, after: Inventory): Changes {
  const [sitesBefore, sitesAfter] = tallySites([before.byStack, after.byStack]);
  return {
    byName: changesOf(before.byName, after.byName),
    bySite: changesOf(sitesBefore, sitesAfter),
    byMemoryType: changesOf(before.byMemoryType, after.byMemoryType),
    byKind: changesOf(before.byKind, after.byKind),
  };
}

/** A moment of a trace, reduced to what a diff needs, so that only one state is in memory at a time. */
export interface Stocktake {
  readonly side: DiffSide;
  readonly inventory: Inventory;
}

/** What keeps the peak of live bytes from being all that the program needs. */
function notesOnPeak({ peakDeviceBytes, fatalFailure, api }: TraceSummary, { deviceBytes }: Totals): string[] {
  const [most, then] = [peakDeviceBytes, deviceBytes].map(formatBytes);
  const { deviceMemory } = wordsOfApi(api);
  return [
    ...(fatalFailure && !isWrongCall(fatalFailure.code)
      ? [`The program ${describeStop(fatalFailure)}, so it may need more than this peak.`]
      : []),
    ...(most === then
      ? []
      : [`This is the peak of live bytes. That of ${deviceMemory}, ${most}, comes at another moment.`]),
  ];
}

/** Goes to a moment and groups what is live there. */
export function takeStock(trace: Trace, moment: Moment, options: ProgressOptions): Stocktake {
  const { header } = trace;
  const { api, placements, exactSizes, history } = capabilitiesOf(header);
  const summarizer = moment === 'peak' && history ? new Summarizer(header) : undefined;
  const wholeWalk = summarizer && walkTrace(trace, { ...summarizer, onProgress: options.onProgress });
  const whole = summarizer?.summary();
  let stacks = new Map<number, Stack>();
  const walk = walkTo(trace, whole?.peakEvent ?? moment, {
    ...options,
    onStart({ reader }) {
      stacks = new Map(reader.startStacks);
    },
    onEvent(event, { reader }) {
      if (event.type === 'allocated' && reader.stack) stacks.set(event.allocation, reader.stack);
      else if (event.type === 'freed') stacks.delete(event.allocation);
    },
  });
  // The way to a moment may stop short of damage, or leap over it.
  const end = wholeWalk ?? readToEnd(trace);
  const inventory = inventoryOf(walk.ledger, api, undefined, (id) => stacks.get(id));
  const side = {
    event: walk.events,
    frame: walk.ledger.frame,
    ...inventory.totals,
    estimatedSizes: !exactSizes,
    api,
    placements,
    ...evidenceOf(end),
    notes: [...(whole ? notesOnPeak(whole, inventory.totals) : []), ...notesOn(header, end.ending)],
  };
  return { inventory, side };
}

/** The difference between two moments that have been taken stock of. */
export function diffStocktakes(first: Stocktake, second: Stocktake): TraceDiff {
  const [before, after] = [first.side, second.side];
  const change = {
    liveAllocations: after.liveAllocations - before.liveAllocations,
    liveBytes: after.liveBytes - before.liveBytes,
    deviceBytes: after.deviceBytes - before.deviceBytes,
  };
  const worse = [before, after].find((side) => side.inconclusive) ?? (before.truncated ? before : after);
  const { truncated, damage, inconclusive } = worse;
  const evidence = { truncated, damaged: before.damaged || after.damaged, damage, inconclusive };
  return { before, after, change, ...evidence, ...diffInventories(first.inventory, second.inventory) };
}

/** What grew from a moment of one trace to a moment of another. Give the same trace twice for two moments of one. */
export function diffTraces(before: Trace, after: Trace, options: DiffOptions = {}): TraceDiff {
  for (const trace of [before, after]) checkArguments('diffTraces', trace, options, ['from', 'to']);
  const { from = 'peak', to = 'peak', onProgress } = options;
  return diffStocktakes(
    takeStock(before, from, { onProgress: (fraction) => onProgress?.(fraction / 2) }),
    takeStock(after, to, { onProgress: (fraction) => onProgress?.((1 + fraction) / 2) }),
  );
}
