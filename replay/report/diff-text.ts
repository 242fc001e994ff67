import type { Change, TraceDiff } from '../analysis/diff/diff.js';
import { shortName } from '../analysis/names.js';
import { counted, formatCount } from '../analysis/printable.js';
import { wordsOfApi } from '../trace/capabilities.js';
import { formatCaveats } from './summary-text.js';
import { formatSize, formatTable, warningLines } from './text.js';

/** How a total's growth stands to its threshold. */
export interface ThresholdCheck {
  readonly of: 'liveBytes' | 'deviceBytes';
  readonly limitBytes: number;
  readonly exceeded: boolean;
}

const mostGroupsShown = 10;

function signed(value: number, format: (magnitude: number) => string): string {
  return value === 0 ? '0' : `${value < 0 ? '-' : '+'}${format(Math.abs(value))}`;
}

/** The groups that changed most, either way, in the order given, and a count of the rest. */
function groupRows(
  title: string,
  changes: readonly Change[],
  size: (bytes: number) => string,
  cuts = true,
): string[][] {
  if (changes.length === 0) return [];
  const largest = changes.toSorted((one, other) => Math.abs(other.change.bytes) - Math.abs(one.change.bytes));
  const shown = new Set(largest.slice(0, mostGroupsShown));
  const labels = [...shown].map(({ label }) => label);
  const rows = changes
    .filter((change) => shown.has(change))
    .map(({ label, before, after, change }) => [
      `  ${cuts ? shortName(label, labels) : label}`,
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

/** A diff as lines. `places` says where its two sides come from. */
export function formatDiff(diff: TraceDiff, places: readonly string[], checks: readonly ThresholdCheck[]): string[] {
  const { before, after, change } = diff;
  const { allocation, deviceMemory } = wordsOfApi(after.api);
  const estimatedSizes = before.estimatedSizes || after.estimatedSizes;
  const size = (bytes: number) => formatSize(bytes, estimatedSizes);
  const total = (key: ThresholdCheck['of']) => [signed(change[key], size), size(before[key]), size(after[key])];
  const rows = [
    ['', 'change', 'before', 'after', `${allocation}s`],
    ['live', ...total('liveBytes'), signed(change.liveAllocations, formatCount)],
    ...(after.placements === 'none' ? [] : [[deviceMemory, ...total('deviceBytes')]]),
    ...groupRows('by name', diff.byName, size),
    ...groupRows('by line', diff.bySite, size, false),
    ...groupRows('by memory type', diff.byMemoryType, size),
    ...groupRows('by kind', diff.byKind, size),
  ];
  const verdicts = checks.map(({ of, limitBytes, exceeded }) => {
    const what = `${of === 'liveBytes' ? 'Live memory' : deviceMemory.replace(/^./, (first) => first.toUpperCase())} changed by ${signed(change[of], size)}`;
    const threshold = `the threshold of ${formatSize(limitBytes)}`;
    if (exceeded || !diff.inconclusive) return `${what}: ${exceeded ? 'OVER' : 'within'} ${threshold}.`;
    return `${what} in what could be read: NO VERDICT on ${threshold}.`;
  });
  const heads = [before, after].map(({ event, frame }, side) => [
    side === 0 ? 'before' : 'after',
    `${places[side]} (event ${event}${frame > 0 ? `, frame ${frame}` : ''})`,
  ]);
  const warnings = [before, after].flatMap((side, index) => {
    if (before.warning === after.warning) return index === 0 ? warningLines(side) : [];
    return warningLines({ ...side, warning: side.warning && `${index === 0 ? 'Before' : 'After'}: ${side.warning}` });
  });
  return [
    ...warnings,
    ...formatTable(heads, 'll'),
    '',
    ...formatTable(rows, 'lrrrr'),
    ...(verdicts.length === 0 ? [] : ['', ...verdicts]),
    ...formatCaveats(notesOf(diff), estimatedSizes),
  ];
}
