import { MiB } from '../../src/internal.js';
import type { Comparison, ComparisonRow } from '../analysis/compare/compare.js';
import { describeStop } from '../analysis/failure.js';
import { counted, formatCount } from '../analysis/printable.js';
import { nameOfOrigin } from '../import/formats.js';
import { describeFailedCall, formatCaveats, hasBudget } from './summary-text.js';
import { formatSize, formatTable, warningLines } from './text.js';

const longestName = 32;

function nameOf({ allocator, device, blockSize, strategy }: Partial<ComparisonRow> & { device: string }): string {
  if (allocator === 'recorded') return 'as recorded';
  const name = device === 'recorded' ? 'recorded GPU' : device;
  const short = name.length > longestName ? `${name.slice(0, longestName - 1)}…` : name;
  return [short, blockSize && formatSize(blockSize).replace(/(\.0)? /, ''), strategy].filter(Boolean).join(' ');
}

function tableOf({ rows, estimatedSizes }: Comparison): string[] {
  const inMiB = (bytes: number) => (bytes === 0 ? '0' : `${estimatedSizes ? '~' : ''}${(bytes / MiB).toFixed(1)}`);
  const heapsOf = ({ heaps }: ComparisonRow) =>
    heaps
      .filter((heap) => heap.peakDeviceBytes > 0)
      .map((heap) => {
        const budget = hasBudget(heap) ? `/${Math.round(heap.budget / MiB)}${heap.overBudget ? '!' : ''}` : '';
        return `${heap.heap}:${heap.deviceLocal ? 'device' : 'host'} ${inMiB(heap.peakDeviceBytes)}${budget}`;
      });
  const cells = rows.map((row) => [
    nameOf(row),
    row.verdict === 'fails' ? 'FAILS' : row.verdict.replace('-', ' '),
    inMiB(row.peakDeviceBytes),
    inMiB(row.wasteBytes),
    formatCount(row.deviceAllocations),
    row.spilled ? inMiB(row.spilled.peakBytes) : '-',
    heapsOf(row).join('  '),
  ]);
  return formatTable(
    [['GPU', 'verdict', 'peak', 'waste', 'blocks', 'spilled', 'heap peak/budget'], ...cells],
    'llrrrrl',
  );
}

function failuresOf({ rows, origin, estimatedSizes }: Comparison): string[] {
  const lines = rows.flatMap((row) => {
    const kinds = [
      [row.failures, 'failure', row.firstFailure],
      [row.refusals, 'handled refusal', row.firstRefusal],
    ] as const;
    return kinds.flatMap(([count, noun, first]) =>
      first
        ? `${nameOf(row)}: ${counted(count, noun)}; first: ${describeFailedCall(first, origin, estimatedSizes)}`
        : [],
    );
  });
  return lines.length === 0 ? [] : ['', ...lines];
}

/** Each note once, after the rows that it is about. A GPU stands for all its rows. */
function rowNotesOf({ rows }: Comparison): string[] {
  const ours = rows.filter((row) => row.allocator === 'vkledger');
  return [...new Set(ours.flatMap((row) => row.notes))].map((note) => {
    const [about, others] = [true, false].map((has) => {
      const chosen = ours.filter((row) => row.notes.includes(note) === has);
      const isWholeGpu = ({ device }: ComparisonRow) =>
        ours.every((row) => row.device !== device || chosen.includes(row));
      return [...new Set(chosen.map((row) => nameOf(isWholeGpu(row) ? { device: row.device } : row)))];
    });
    return `${about.length > others.length ? `All but ${others.join(', ')}` : about.join(', ')}: ${note}`;
  });
}

/** The text of `vkledger compare`. */
export function formatComparison(file: string, comparison: Comparison): string[] {
  const { rows, origin, estimatedSizes, fatalFailure } = comparison;
  // Rows differ where one is granted what another, or the recorded program, was refused.
  const peaks = new Set(rows.map((row) => row.peakLiveBytes));
  const peak = `${peaks.size > 1 ? 'up to ' : ''}${formatSize(Math.max(...peaks), estimatedSizes)}`;
  const recorded = rows.find((row) => row.device === 'recorded');
  const stop =
    fatalFailure &&
    `The recorded program ${describeStop(fatalFailure)}, so no row has what it would have asked for next.`;
  return [
    ...warningLines(comparison),
    ...(stop ? [stop] : []),
    `${file}: ${nameOfOrigin(origin)}${recorded ? ` on ${recorded.gpu}` : ''}, ${peak} live at its peak. Sizes are in MiB.`,
    '',
    ...tableOf(comparison),
    ...failuresOf(comparison),
    ...formatCaveats([...comparison.notes, ...rowNotesOf(comparison)], estimatedSizes),
  ];
}
