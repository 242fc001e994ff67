import { type Change, diffStocktakes, type TraceDiff, takeStock } from '../../analysis/diff.js';
import type { Moment } from '../../analysis/moment.js';
import { formatCaveats } from '../../report/summary-text.js';
import type { Trace } from '../../trace/trace.js';
import { usageError, withTrace } from '../files.js';
import { counted, formatCount, formatSize, formatTable, printReport, showProgress } from '../print.js';

type Threshold = number | `${number}%`;

/** The flags of `vkledger diff`. */
export interface DiffFlags {
  readonly from?: Moment;
  readonly to?: Moment;
  readonly threshold?: Threshold;
  readonly deviceThreshold?: Threshold;
  readonly json?: boolean;
}

interface ThresholdCheck {
  readonly of: 'liveBytes' | 'deviceBytes';
  readonly limitBytes: number;
  readonly exceeded: boolean;
}

const mostGroupsShown = 10;
const longestLabel = 60;

function checkThresholds({ before, change }: TraceDiff, flags: DiffFlags): ThresholdCheck[] {
  const thresholds = { liveBytes: flags.threshold, deviceBytes: flags.deviceThreshold };
  return (['liveBytes', 'deviceBytes'] as const).flatMap((of) => {
    const given = thresholds[of];
    if (given === undefined) return [];
    const limitBytes = typeof given === 'number' ? given : Math.floor((before[of] * Number.parseFloat(given)) / 100);
    return [{ of, limitBytes, exceeded: change[of] > limitBytes }];
  });
}

function signed(value: number, format: (magnitude: number) => string): string {
  return value === 0 ? '0' : `${value < 0 ? '-' : '+'}${format(Math.abs(value))}`;
}

/** The groups that changed most, either way, in the order given, and a count of the rest. */
function groupRows(title: string, changes: readonly Change[], size: (bytes: number) => string): string[][] {
  if (changes.length === 0) return [];
  const largest = changes.toSorted((one, other) => Math.abs(other.change.bytes) - Math.abs(one.change.bytes));
  const shown = new Set(largest.slice(0, mostGroupsShown));
  const rows = changes
    .filter((change) => shown.has(change))
    .map(({ label, before, after, change }) => [
      `  ${label.length > longestLabel ? `${label.slice(0, longestLabel - 1)}…` : label}`,
      signed(change.bytes, size),
      size(before.bytes),
      size(after.bytes),
      signed(change.count, formatCount),
    ]);
  const rest = largest.slice(mostGroupsShown);
  const restBytes = rest.reduce((sum, { change }) => sum + change.bytes, 0);
  return [
    [title],
    ...rows,
    ...(rest.length === 0 ? [] : [[`  ${counted(rest.length, 'other')}`, signed(restBytes, size)]]),
  ];
}

/** A note that holds for one side says which. */
function notesOf({ before, after }: TraceDiff): string[] {
  return [
    ...before.notes.map((note) => (after.notes.includes(note) ? note : `(before) ${note}`)),
    ...after.notes.filter((note) => !before.notes.includes(note)).map((note) => `(after) ${note}`),
  ];
}

function formatDiff(diff: TraceDiff, places: readonly string[], checks: readonly ThresholdCheck[]): string[] {
  const { before, after, change } = diff;
  const estimatedSizes = before.estimatedSizes || after.estimatedSizes;
  const size = (bytes: number) => formatSize(bytes, estimatedSizes);
  const total = (key: ThresholdCheck['of']) => [signed(change[key], size), size(before[key]), size(after[key])];
  const rows = [
    ['', 'change', 'before', 'after', 'allocations'],
    ['live', ...total('liveBytes'), signed(change.liveAllocations, formatCount)],
    ['device memory', ...total('deviceBytes')],
    ...groupRows('by name', diff.byName, size),
    ...groupRows('by memory type', diff.byMemoryType, size),
    ...groupRows('by kind', diff.byKind, size),
  ];
  const verdicts = checks.map(({ of, limitBytes, exceeded }) => {
    const what = `${of === 'liveBytes' ? 'Live' : 'Device'} memory changed by ${signed(change[of], size)}`;
    return `${what}: ${exceeded ? 'OVER' : 'within'} the threshold of ${formatSize(limitBytes)}.`;
  });
  const heads = [before, after].map(({ event, frame }, side) => [
    side === 0 ? 'before' : 'after',
    `${places[side]} (event ${event}${frame > 0 ? `, frame ${frame}` : ''})`,
  ]);
  return [
    ...formatTable(heads, 'll'),
    '',
    ...formatTable(rows, 'lrrrr'),
    ...(verdicts.length === 0 ? [] : ['', ...verdicts]),
    ...formatCaveats(notesOf(diff), estimatedSizes),
  ];
}

/** `vkledger diff`: what grew between two traces, or between two moments of one. */
export async function runDiff(first: string, second: string | undefined, flags: DiffFlags): Promise<number> {
  if (second === undefined && (flags.from ?? flags.to) === undefined) {
    throw usageError('Give two files, or one file with --from and --to for two of its moments.');
  }
  const moments =
    second === undefined ? [flags.from ?? 'start', flags.to ?? 'end'] : [flags.from ?? 'peak', flags.to ?? 'peak'];
  const files = [first, second ?? first];
  const [takeBefore, takeAfter] = moments.map(
    (moment, side) => (trace: Trace) =>
      takeStock(trace, moment, { onProgress: showProgress(`Reading ${files[side]}`) }),
  );
  // One file is opened once, since it may be a pipe.
  const diff =
    files[0] === files[1]
      ? await withTrace(first, (trace) => diffStocktakes(takeBefore(trace), takeAfter(trace)))
      : diffStocktakes(await withTrace(files[0], takeBefore), await withTrace(files[1], takeAfter));
  const thresholds = checkThresholds(diff, flags);
  const exceeded = thresholds.some((check) => check.exceeded);
  const places = moments.map((moment, side) =>
    typeof moment === 'number' ? files[side] : `${files[side]} at ${moment}`,
  );
  printReport({ ...diff, thresholds, exceeded }, flags.json, () => formatDiff(diff, places, thresholds));
  return exceeded ? 1 : 0;
}
