import { randomInt } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { deviceProfiles } from '../../../src/index.js';
import { evidenceOf } from '../../analysis/evidence.js';
import { walkTrace } from '../../analysis/walk.js';
import { defaultRuns, type FuzzFailure, type FuzzOptions, type FuzzReport, fuzz } from '../../fuzz/campaign.js';
import { scenarioOfTrace } from '../../fuzz/from-trace.js';
import { saveFailure } from '../../fuzz/save-failure.js';
import { madeUpDevices } from '../../fuzz/setups.js';
import { warningLines } from '../../report/text.js';
import type { Trace } from '../../trace/trace.js';
import { findProfiles, isVulkan } from '../device-option.js';
import { usageError, withTrace } from '../files.js';
import { counted, formatCount, formatTable, printReport, showProgress, statusOfCheck } from '../print.js';

/** The flags of `vkledger fuzz`. */
export interface FuzzFlags {
  readonly seed?: number;
  readonly runs?: number;
  readonly firstRun?: number;
  /** In milliseconds. */
  readonly time?: number;
  readonly device?: string[];
  readonly from?: string;
  readonly shard?: FuzzOptions['shard'];
  readonly workers?: number;
  readonly maxSteps?: number;
  readonly maxFailures?: number;
  readonly output: string;
  readonly json?: boolean;
}

/** A worker spends its first seconds compiling, so fewer runs than this do not repay it. */
const leastRunsPerWorker = 250;

function readDevices(names: readonly string[]): Pick<FuzzOptions, 'devices' | 'vulkanDevice'> {
  const real = new Set(names.filter(isVulkan));
  if (real.size > 1) throw usageError('--device takes one real GPU at a time.');
  const choice = [...real][0]?.slice('vulkan:'.length) || undefined;
  const devices = names.flatMap((name): NonNullable<FuzzOptions['devices']> => {
    if (isVulkan(name)) return ['vulkan'];
    return madeUpDevices.includes(name) || Object.hasOwn(deviceProfiles, name) ? [name] : findProfiles(name);
  });
  return { devices, vulkanDevice: /^\d+$/.test(choice ?? '') ? Number(choice) : choice };
}

const quote = (word: string): string => (/^[\w./:@+=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** The command that makes this one run again. */
function commandFor({ seed, run }: FuzzFailure, { device = [], from, maxSteps }: FuzzFlags): string {
  const flags = [
    ['--seed', seed],
    ['--first-run', run],
    ['--runs', 1],
    ...device.map((name) => ['--device', name]),
    ['--from', from],
    ['--max-steps', maxSteps],
  ];
  const given = flags.filter(([, value]) => value !== undefined);
  return `vkledger fuzz ${given.map(([flag, value]) => `${flag} ${quote(String(value))}`).join(' ')}`;
}

function describeFailure(failure: FuzzFailure, flags: FuzzFlags) {
  const { run, violation, calls, scenario } = failure;
  const command = commandFor(failure, flags);
  return {
    run,
    ...violation,
    calls,
    steps: scenario.steps.length,
    command,
    ...saveFailure(failure, flags.output, command),
  };
}

const describeCounts = ({ runs, calls }: FuzzReport): string => `${counted(runs, 'run')}, ${counted(calls, 'call')}`;

function reportLines(report: FuzzReport, found: ReturnType<typeof describeFailure>[]): string[] {
  const cells = Object.entries(report.reached).map(([situation, count]) => [formatCount(count), situation]);
  const half = Math.ceil(cells.length / 2);
  return [
    ...formatTable(
      cells.slice(0, half).map((cell, row) => [...cell, ...(cells[half + row] ?? [])]),
      'rlrl',
    ),
    ...found.flatMap(({ run, rule, message, calls, trace, test, command }) => [
      '',
      `Run ${run} broke the rule '${rule}', shrunk to ${counted(calls, 'call')}: ${message}`,
      ...formatTable(
        [
          ['  Trace', trace],
          ['  Test', test],
          ['  Again', command],
        ],
        'll',
      ),
    ]),
    '',
    `Seed ${report.seed}: ${describeCounts(report)}, ${counted(found.length, 'failure')}.`,
  ];
}

const readSource = (trace: Trace) => ({ scenario: scenarioOfTrace(trace), evidence: evidenceOf(walkTrace(trace)) });

/** `vkledger fuzz`. Gives 1 if a run failed, and else 2 if the trace that it started from could not be read whole. */
export async function runFuzz(flags: FuzzFlags): Promise<number> {
  const { seed = randomInt(2 ** 31), runs, firstRun, time, shard, maxSteps, maxFailures } = flags;
  const planned = (runs ?? (time === undefined ? defaultRuns : Number.POSITIVE_INFINITY)) / (shard?.count ?? 1);
  const worthwhile = Math.max(1, Math.floor(planned / leastRunsPerWorker));
  const show = showProgress(`Fuzzing with seed ${seed}`);
  const source = flags.from === undefined ? undefined : await withTrace(flags.from, readSource);
  const evidence = source ? [source.evidence] : [];
  const startedAt = performance.now();
  const report = await fuzz({
    ...{ seed, runs, firstRun, shard, maxSteps, maxFailures, timeMs: time },
    ...readDevices(flags.device ?? []),
    from: source?.scenario,
    workers: flags.workers ?? Math.min(availableParallelism(), worthwhile),
    onProgress: (done) =>
      show(Math.min(1, Math.max(done.runs / planned, time ? (performance.now() - startedAt) / time : 0))),
  });
  const found = report.failures.map((failure) => describeFailure(failure, flags));
  const { calls, reached } = report;
  const data = { seed, runs: report.runs, calls, failures: found.length, found, reached, ...source?.evidence };
  printReport(data, flags.json, () => [...evidence.flatMap(warningLines), ...reportLines(report, found)]);
  return statusOfCheck(found.length > 0, ...evidence);
}
