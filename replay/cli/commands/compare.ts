import { type DeviceName, deviceProfiles, type Strategy } from '../../../src/index.js';
import { MiB } from '../../../src/internal.js';
import {
  type CompareTarget,
  type Comparison,
  type ComparisonRow,
  compareTrace,
} from '../../analysis/compare/compare.js';
import { describeFailedCall, formatCaveats, hasBudget, originNames } from '../../report/summary-text.js';
import { findProfiles, isVulkan, openRealDevice } from '../device-option.js';
import { withTrace } from '../files.js';
import { counted, formatCount, formatSize, formatTable, printReport, showProgress } from '../print.js';

/** The flags of `vkledger compare`. */
export interface CompareFlags {
  readonly device?: readonly string[];
  readonly blockSize?: readonly number[];
  readonly strategy?: readonly Strategy[];
  readonly heapLimit?: Record<number, number>;
  readonly json?: boolean;
}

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
    const first = row.firstFailure && describeFailedCall(row.firstFailure, origin, estimatedSizes);
    return first ? [`${nameOf(row)}: ${counted(row.failures, 'failure')}; first: ${first}`] : [];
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

function formatComparison(file: string, comparison: Comparison): string[] {
  const { rows, origin, estimatedSizes } = comparison;
  const peak = formatSize(Math.max(...rows.map((row) => row.peakLiveBytes)), estimatedSizes);
  const recorded = rows.find((row) => row.device === 'recorded');
  return [
    `${file}: ${originNames[origin]}${recorded ? ` on ${recorded.gpu}` : ''}, ${peak} live at its peak. Sizes are in MiB.`,
    '',
    ...tableOf(comparison),
    ...failuresOf(comparison),
    ...formatCaveats([...comparison.notes, ...rowNotesOf(comparison)], estimatedSizes),
  ];
}

/** `vkledger compare`: one table over devices, block sizes and strategies. */
export async function runCompare(file: string, flags: CompareFlags): Promise<number> {
  const opened: { destroy(): void }[] = [];
  try {
    const devices: CompareTarget[] = [];
    for (const name of flags.device ?? Object.keys(deviceProfiles)) {
      if (isVulkan(name)) {
        const device = await openRealDevice(name);
        opened.push(device);
        devices.push(device);
      } else if (name === 'recorded' || Object.hasOwn(deviceProfiles, name)) devices.push(name as DeviceName);
      else devices.push(...findProfiles(name));
    }
    const { blockSize: blockSizes, strategy: strategies, heapLimit: heapSizeLimits } = flags;
    const options = { devices, blockSizes, strategies, heapSizeLimits, onProgress: showProgress('Comparing') };
    const comparison = await withTrace(file, (trace) => compareTrace(trace, options));
    printReport(comparison, flags.json, () => formatComparison(file, comparison));
    return 0;
  } finally {
    for (const device of opened) device.destroy();
  }
}
