import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { OpenVulkanOptions } from 'vkledger/vulkan';
import { findProblem, invalidArgument, optional, recordOf, refuseMisspelling, whole } from '../../src/internal.js';
import { shrinkFailed } from './arbitraries.js';
import { type BatchJob, openDriverFor, type RunResult, runBatch } from './batch.js';
import type { ScenarioOptions } from './generate.js';
import { addReach, emptyReach, type Reach } from './reach.js';
import type { Outcome } from './run.js';
import type { Scenario } from './scenario.js';

/** What a campaign is to do. */
export interface FuzzOptions extends Omit<ScenarioOptions, 'vulkan'> {
  /** The default is 0. Run number N of a seed is always the same. */
  readonly seed?: number;
  /** How many runs all shards make together. The default is 200, or with `timeMs` no limit. */
  readonly runs?: number;
  /** The number of the first run. The default is 0. */
  readonly firstRun?: number;
  /** No run begins after this long. */
  readonly timeMs?: number;
  /** Makes only every `count`th run. `index` counts from 1. */
  readonly shard?: { readonly index: number; readonly count: number };
  /** The default is 1, which runs on the calling thread. */
  readonly workers?: number;
  /** It stops after this many runs have failed. The default is 1. */
  readonly maxFailures?: number;
  /** Which of the machine's GPUs `vulkan` is. */
  readonly vulkanDevice?: OpenVulkanOptions['device'];
  readonly onProgress?: (report: FuzzReport) => void;
}

/** A run that broke a promise, shrunk. */
export interface FuzzFailure extends Required<Outcome> {
  readonly seed: number;
  readonly run: number;
  readonly scenario: Scenario;
}

/** What a campaign did. Without `timeMs` it depends on the seed alone, not on the number of workers. */
export interface FuzzReport {
  readonly seed: number;
  runs: number;
  calls: number;
  readonly reached: Reach;
  readonly failures: FuzzFailure[];
}

type Runner = { run(runs: number[]): Promise<RunResult[]>; close(): Promise<unknown> };

export const defaultRuns = 200;
const runsPerBatch = 8;
const countFields = ['seed', 'runs', 'firstRun', 'timeMs', 'workers', 'maxFailures', 'maxSteps', 'timeoutMs'] as const;

function checkOptions(options: FuzzOptions): void {
  refuseMisspelling('fuzz', options, [...countFields, 'shard', 'devices', 'from', 'vulkanDevice', 'onProgress']);
  const { shard, workers, maxFailures, maxSteps, timeoutMs } = options;
  const counts = Object.fromEntries(countFields.map((name) => [name, options[name]]));
  const fields = Object.fromEntries(countFields.map((name) => [name, optional(whole)]));
  const problem =
    findProblem(recordOf(fields), counts, 'options') ??
    findProblem(optional(recordOf({ index: whole, count: whole })), shard ?? { index: 1, count: 1 }, 'options.shard') ??
    (shard && (shard.index < 1 || shard.index > shard.count)
      ? 'shard.index must be from 1 to shard.count'
      : undefined) ??
    ([workers, maxFailures, maxSteps, timeoutMs].includes(0)
      ? 'workers, maxFailures, maxSteps and timeoutMs cannot be 0'
      : undefined);
  if (problem !== undefined) throw invalidArgument('fuzz', problem);
}

function startWorker(job: BatchJob): Runner {
  // By way of the package, since the command line is a bundle that lies elsewhere.
  const root = dirname(createRequire(import.meta.url).resolve('vkledger/package.json'));
  const worker = new Worker(join(root, 'dist/replay/fuzz/worker.js'), { workerData: job });
  let waiting: { resolve(results: RunResult[]): void; reject(error: unknown): void } | undefined;
  const exited = new Promise((resolve) => worker.once('exit', resolve));
  worker.on('message', (results) => waiting?.resolve(results)).on('error', (error) => waiting?.reject(error));
  return {
    run: (runs) =>
      new Promise((resolve, reject) => {
        waiting = { resolve, reject };
        worker.postMessage(runs);
      }),
    close() {
      worker.postMessage(undefined);
      return exited;
    },
  };
}

/** Hands out runs, and takes their results in the order of their numbers, whichever worker finishes first. */
class Schedule {
  readonly failed: Required<RunResult>[] = [];
  private readonly early = new Map<number, RunResult>();
  private readonly stride: number;
  private readonly end: number;
  private readonly deadline: number;
  private nextGiven: number;
  private nextTaken: number;
  isStopped = false;

  constructor(
    private readonly options: FuzzOptions,
    private readonly report: FuzzReport,
  ) {
    const {
      firstRun = 0,
      timeMs,
      runs = timeMs === undefined ? defaultRuns : Number.POSITIVE_INFINITY,
      shard,
    } = options;
    this.stride = shard?.count ?? 1;
    this.end = firstRun + runs;
    this.deadline = performance.now() + (timeMs ?? Number.POSITIVE_INFINITY);
    this.nextGiven = this.nextTaken = firstRun + (shard?.index ?? 1) - 1;
  }

  give(count: number): number[] {
    const runs: number[] = [];
    if (this.isStopped || performance.now() >= this.deadline) return runs;
    for (; runs.length < count && this.nextGiven < this.end; this.nextGiven += this.stride) runs.push(this.nextGiven);
    return runs;
  }

  take(results: RunResult[]): void {
    const { report, early, failed } = this;
    for (const result of results) early.set(result.run, result);
    for (let result = early.get(this.nextTaken); result && !this.isStopped; result = early.get(this.nextTaken)) {
      early.delete(this.nextTaken);
      this.nextTaken += this.stride;
      report.runs++;
      report.calls += result.outcome.calls;
      addReach(report.reached, result.reach);
      if (result.scenario) failed.push(result as Required<RunResult>);
      this.isStopped = failed.length >= (this.options.maxFailures ?? 1);
    }
    this.options.onProgress?.(report);
  }
}

/** Runs a campaign, and shrinks what fails. */
export async function fuzz(options: FuzzOptions = {}): Promise<FuzzReport> {
  checkOptions(options);
  const { seed = 0, workers = 1, devices, maxSteps, from, timeoutMs, vulkanDevice } = options;
  const job: BatchJob = { seed, devices, maxSteps, from, timeoutMs, vulkanDevice };
  const report: FuzzReport = { seed, runs: 0, calls: 0, reached: emptyReach(), failures: [] };
  const vulkan = await openDriverFor(job);
  const schedule = new Schedule(options, report);
  const here: Runner = { run: async (runs) => runBatch(job, runs, vulkan), close: async () => undefined };
  const runners = workers === 1 ? [here] : Array.from({ length: workers }, () => startWorker(job));
  const work = async (runner: Runner): Promise<void> => {
    const count = runner === here ? 1 : runsPerBatch;
    for (let runs = schedule.give(count); runs.length > 0; runs = schedule.give(count))
      schedule.take(await runner.run(runs));
  };
  try {
    await Promise.all(runners.map(work));
    for (const failed of schedule.failed) {
      const { scenario, outcome } = shrinkFailed(failed, { vulkan, timeoutMs });
      report.failures.push({ seed, run: failed.run, scenario, ...(outcome as Required<Outcome>) });
    }
    return report;
  } finally {
    schedule.isStopped = true;
    await Promise.all(runners.map((runner) => runner.close()));
    vulkan?.destroy();
  }
}
