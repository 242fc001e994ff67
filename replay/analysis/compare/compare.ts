import {
  AllocatorError,
  type AllocatorEvent,
  type Device,
  type DeviceName,
  type DeviceProfile,
  deviceProfiles,
  type Strategy,
} from '../../../src/index.js';
import { invalidArgument, isWrongCall, resolveProfile, show } from '../../../src/internal.js';
import { checkCanRerun } from '../../player/can-rerun.js';
import { type RerunOptions, rerunTrace } from '../../player/rerun.js';
import { refusalsGotPast } from '../../player/survey.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import { checkArguments } from '../../trace/check-options.js';
import type { Trace, TraceHeader, TraceOrigin } from '../../trace/trace.js';
import { type Evidence, evidenceOf } from '../evidence.js';
import { type FailedCall, Failures } from '../failure.js';
import { type HeapSummary, Summarizer, type TraceSummary } from '../summary.js';
import { type ProgressOptions, type Walk, walkTrace } from '../walk.js';
import { caveatsOf } from '../wording.js';
import { SpillMeter } from './spill.js';

/** A GPU to try: a built-in one, the trace's own with its recorded budgets, a layout, or a device from `openVulkan`. */
export type CompareTarget = DeviceName | 'recorded' | DeviceProfile | Device;

/** What to try. Every combination is a row. */
export interface CompareOptions extends ProgressOptions, Pick<RerunOptions, 'heapSizeLimits'> {
  /** By default, all built-in GPUs. */
  readonly devices?: readonly CompareTarget[];
  /** The largest block on a large heap. By default, the recording's. */
  readonly blockSizes?: readonly number[];
  /** By default, each request's own. */
  readonly strategies?: readonly Strategy[];
}

/** One run of a trace's requests. Imported memory is left out, since no allocator has a say in it. */
export interface ComparisonRow {
  /** `recorded` for the row that shows what a foreign trace's own allocator did. */
  readonly allocator: 'vkledger' | 'recorded';
  /** A built-in GPU's short name, `recorded`, `vulkan` for a device, or a layout's own name. */
  readonly device: string;
  /** The GPU's full name. */
  readonly gpu: string;
  readonly blockSize?: number;
  readonly strategy?: Strategy;
  /**
   * The worst that happened. `refuses`: only `try…` calls got no memory. `unknown` takes the place of `fits` where the
   * file is damaged, or cut before its first event.
   */
  readonly verdict: 'fits' | 'over-budget' | 'spills' | 'refuses' | 'fails' | 'unknown';
  readonly peakDeviceBytes: number;
  readonly peakLiveBytes: number;
  /** `peakDeviceBytes` less `peakLiveBytes`. */
  readonly wasteBytes: number;
  readonly deviceAllocations: number;
  readonly heaps: readonly HeapSummary[];
  /** What wanted device-local memory and got host memory. A `recorded` row lacks it, since the wishes are not known. */
  readonly spilled?: { readonly allocations: number; readonly peakBytes: number };
  /** Allocations, pools and maps that would throw. Misuse is the same on every GPU, and is not counted. */
  readonly failures: number;
  /** Its `event` counts this run's events, as a replay with the same settings does. */
  readonly firstFailure?: FailedCall;
  /** `try…` calls that would give undefined. */
  readonly refusals: number;
  readonly firstRefusal?: FailedCall;
  /** What holds for this run and not for all. */
  readonly notes: readonly string[];
}

/** How a trace's requests fare on several GPUs and settings. */
export interface Comparison extends Evidence, Pick<TraceSummary, 'estimatedSizes' | 'notes'> {
  readonly origin: TraceOrigin;
  /** The failure that the recorded program did not get past, misuse aside. What it would have asked for next is in no row. */
  readonly fatalFailure?: FailedCall;
  readonly rows: readonly ComparisonRow[];
}

type Label = Pick<ComparisonRow, 'allocator' | 'device' | 'gpu' | 'blockSize' | 'strategy'>;

type Outcomes = Pick<ComparisonRow, 'failures' | 'refusals' | 'spilled' | 'heaps'>;

const makesRoomNote =
  'The program evicts or makes room when memory is short. A run repeats only what it did on the recorded GPU, so it may fare better than a row says.';

function verdictOf({ failures, refusals, spilled, heaps }: Outcomes, evidence: Evidence): ComparisonRow['verdict'] {
  if (failures > 0) return 'fails';
  if (refusals > 0) return 'refuses';
  if (spilled?.allocations) return 'spills';
  if (heaps.some((heap) => heap.overBudget)) return 'over-budget';
  return evidence.inconclusive ? 'unknown' : 'fits';
}

function measure(trace: Trace, label: Label, evidence: Evidence, { onProgress }: ProgressOptions): ComparisonRow {
  const isRerun = label.allocator === 'vkledger';
  const summarizer = new Summarizer(trace.header, true);
  const capabilities = capabilitiesOf(trace.header);
  const spill = isRerun ? new SpillMeter() : undefined;
  const gotPast = refusalsGotPast(trace);
  const [thrown, handled] = [new Failures(capabilities), new Failures(capabilities)];
  const onEvent = (event: AllocatorEvent, walk: Walk): void => {
    summarizer.onEvent(event);
    spill?.follow(event, walk.ledger);
    if (event.type === 'allocation-failed' || event.type === 'pool-failed') {
      (event.handled || handled.count < gotPast ? handled : thrown).follow(event, walk);
    } else if (isRerun && event.type === 'call-failed' && event.code === 'MEMORY_MAP_FAILED')
      thrown.follow(event, walk);
  };
  const { ending } = walkTrace(trace, { ...summarizer, onEvent, onProgress });
  const { peakDeviceBytes, peakLiveBytes, deviceAllocations, heaps } = summarizer.summary();
  const outcomes = {
    heaps,
    spilled: spill && { allocations: spill.allocations, peakBytes: spill.peakBytes },
    failures: thrown.count,
    firstFailure: thrown.first,
    refusals: handled.count,
    firstRefusal: handled.first,
  };
  return {
    ...label,
    verdict: verdictOf(outcomes, evidence),
    peakDeviceBytes,
    peakLiveBytes,
    wasteBytes: peakDeviceBytes - peakLiveBytes,
    deviceAllocations,
    ...outcomes,
    notes: caveatsOf(trace.header, ending),
  };
}

function checkLists(options: CompareOptions): void {
  for (const key of ['devices', 'blockSizes', 'strategies'] as const) {
    const list = options[key];
    if (list === undefined || (Array.isArray(list) && list.length > 0)) continue;
    throw invalidArgument('compareTrace', `${key} must be a list of one or more, not ${show(list)}`);
  }
}

function resolveDevice(
  given: CompareTarget,
  { setup }: TraceHeader,
): [DeviceProfile | Device | undefined, Pick<Label, 'device' | 'gpu'>] {
  if (given === 'recorded') return [undefined, { device: given, gpu: setup.device.name }];
  if (typeof given === 'object' && given !== null && 'profile' in given) {
    return [given, { device: 'vulkan', gpu: given.profile.name }];
  }
  const profile = resolveProfile(given);
  return [profile, { device: typeof given === 'string' ? given : profile.name, gpu: profile.name }];
}

/** The allocator would refuse these too, but without saying on which of the GPUs. */
function checkHeapLimits(device: string, heapCount: number, limits: RerunOptions['heapSizeLimits']): void {
  const stray = Object.entries(limits ?? {}).find(
    ([heap, limit]) => Number(heap) >= heapCount && Number.isFinite(limit),
  );
  if (stray) throw new AllocatorError('INVALID_ARGUMENT', `${show(device)} has no heap ${stray[0]} to limit.`);
}

/** Every run is set up before any is made, so that a wrong setting costs no time. */
function planRuns(trace: Trace, options: CompareOptions): [Trace, Label][] {
  const { header } = trace;
  const { devices = Object.keys(deviceProfiles) as DeviceName[], heapSizeLimits } = options;
  const { virtual, ownPlacements } = capabilitiesOf(header);
  const { blockSizes = [undefined], strategies = [undefined] } = options;
  // A virtual block is the same on every GPU.
  const runs = (virtual ? ['recorded' as const] : devices).flatMap((given) => {
    const [device, names] = resolveDevice(given, header);
    const heapCount = (device && ('profile' in device ? device.profile : device))?.heaps.length;
    checkHeapLimits(names.device, heapCount ?? header.setup.device.heaps.length, heapSizeLimits);
    return blockSizes.flatMap((blockSize) =>
      strategies.map((strategy): [Trace, Label] => [
        rerunTrace(trace, { device, blockSize, strategy, heapSizeLimits }),
        { allocator: 'vkledger', ...names, blockSize, strategy },
      ]),
    );
  });
  const [, names] = resolveDevice('recorded', header);
  return ownPlacements ? runs : [[trace, { allocator: 'recorded', ...names }], ...runs];
}

/** Will it fit on that GPU? Makes a trace's requests again on each device, with each block size and strategy. */
export function compareTrace(trace: Trace, options: CompareOptions = {}): Comparison {
  checkArguments('compareTrace', trace, options, ['devices', 'blockSizes', 'strategies', 'heapSizeLimits']);
  checkLists(options);
  checkCanRerun(trace.header, 'compared across GPUs');
  const runs = planRuns(trace, options);
  const part = (index: number): ProgressOptions => ({
    onProgress: (fraction) => options.onProgress?.((index + fraction) / (runs.length + 1)),
  });
  // The recording's own walk, since a run's events have other numbers.
  const failures = new Failures(capabilitiesOf(trace.header));
  let makesRoom = false;
  const onEvent = (event: AllocatorEvent, walk: Walk): void => {
    if (!(event.type === 'call-failed' && isWrongCall(event.code))) failures.follow(event, walk);
    makesRoom ||= event.type === 'allocation-retried';
  };
  const evidence = evidenceOf(walkTrace(trace, { ...part(0), onEvent }));
  const results = runs.map(([run, label], index) => {
    try {
      return measure(run, label, evidence, part(index + 1));
    } finally {
      if (run !== trace) run.close();
    }
  });
  const ours = results.filter((row) => row.allocator === 'vkledger');
  const notes = ours[0].notes.filter((note) => ours.every((row) => row.notes.includes(note)));
  const rows = results.map((row) => ({ ...row, notes: row.notes.filter((note) => !notes.includes(note)) }));
  const estimatedSizes = !capabilitiesOf(trace.header).exactSizes;
  return {
    origin: trace.header.origin,
    rows,
    ...evidence,
    fatalFailure: failures.fatal,
    estimatedSizes,
    notes: makesRoom ? [...notes, makesRoomNote] : notes,
  };
}
