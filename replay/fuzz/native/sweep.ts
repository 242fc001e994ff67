// Fails each distinct call of a native program, and gathers what goes wrong by its cause.
import { availableParallelism } from 'node:os';
import { AllocatorError } from '../../../src/index.js';
import { MiB, show } from '../../../src/internal.js';
import { openTrace } from '../../import/open-file.js';
import type { LayerFault } from '../../record/native/faults.js';
import type { StackResolver } from '../../symbols/resolve.js';
import { type Cause, findCause, mergeByCause } from './causes.js';
import { type HeapUsage, mixedFaults, type Shard, simpler, singleFaults } from './plans.js';
import { bytesIn, lastLinesOf, type Patience, type Runner } from './runner.js';
import { type BadRun, hasLostChild, judge, type ProgramRun, signalOf } from './verdict.js';

export interface NativeSweepOptions {
  readonly jobs: number;
  readonly shard?: Shard;
  readonly mixes?: { readonly seed: number; readonly count: number };
  /** In milliseconds. By default it is drawn from the clean run. */
  readonly timeout?: number;
  /** Told once, after the clean run. */
  onPlan(runs: number, stacks: number): void;
  onProgress(done: number, total: number): void;
}

/** What became of the runs. */
export interface NativeSweepResult {
  readonly causes: readonly Cause[];
  /** The distinct stacks of the clean run's fallible calls, and those calls. */
  readonly sites: number;
  readonly calls: number;
  readonly planned: number;
  /** What the program could not be shown of the pretended GPU. */
  readonly unpretended: readonly string[];
  /** Runs that never made the call that was to fail. */
  readonly missed: number;
  /** Runs that went wrong though nothing was failed. */
  readonly unprovoked: number;
  /** Runs that passed as far as the layer's file goes, which is not to the end. */
  readonly unjudged: number;
  /** Runs that passed, though a child that exits in the clean run was not seen to. */
  readonly lostChild: number;
  /** Runs that passed, and ended with objects on a device that they had not destroyed. */
  readonly undestroyed: number;
  /** Runs that an interruption left out. */
  readonly unmade: number;
  readonly timeout: number;
}

const linesOfOutput = 8;

export class NativeSweep {
  private readonly tally = { missed: 0, unprovoked: 0, unjudged: 0, lostChild: 0, undestroyed: 0, unmade: 0 };

  private constructor(
    private readonly runner: Runner,
    private readonly resolver: StackResolver,
    private readonly options: NativeSweepOptions,
    private readonly clean: ProgramRun,
    private readonly patience: Patience,
  ) {}

  /** Makes the clean run. Throws if the program cannot be swept. */
  static async begin(
    program: string,
    runner: Runner,
    resolver: StackResolver,
    options: NativeSweepOptions,
  ): Promise<NativeSweep> {
    const { timeout, jobs } = options;
    const clean = await runner.run([], {
      milliseconds: timeout ?? Number.POSITIVE_INFINITY,
      bytes: Number.POSITIVE_INFINITY,
    });
    const problem = problemOf(clean);
    if (problem !== undefined) {
      const output = lastLinesOf(clean, linesOfOutput).join('\n');
      const refusal = clean.refusedCall
        ? ` The pretended GPU refused a ${clean.refusedCall}: \`record\` shows where.`
        : '';
      throw new AllocatorError(
        'INVALID_ARGUMENT',
        `${show(program)} ${problem}, so it was not swept.${refusal}${output && ` It ended with:\n${output}`}`,
      );
    }
    const crowding = Math.max(1, jobs / availableParallelism());
    const milliseconds = timeout ?? Math.round(crowding * (4000 + 10 * clean.exit.milliseconds));
    return new NativeSweep(runner, resolver, options, clean, {
      milliseconds,
      bytes: 8 * MiB + 20 * bytesIn(clean.folder),
    });
  }

  async run(): Promise<NativeSweepResult> {
    const { clean, options } = this;
    const { shard = { index: 1, count: 1 }, mixes } = options;
    const mixed = mixes ? mixedFaults(mixes, clean.sites, usageOf(clean), shard) : [];
    const plans = [...singleFaults(clean.sites, shard), ...mixed];
    options.onPlan(plans.length, clean.sites.length);
    const bad = this.resolved(await this.tryAll(plans));

    const isMix = new Set<readonly LayerFault[]>(mixed);
    const kept = bad.filter(({ faults }) => !isMix.has(faults));
    let causes = mergeByCause(kept);
    for (const run of bad.filter(({ faults }) => isMix.has(faults))) {
      const isNew = findCause(causes, run) === undefined;
      kept.push(isNew ? await this.shrink(run) : run);
      if (isNew) causes = mergeByCause(kept);
    }
    return {
      causes: mergeByCause(kept),
      sites: clean.sites.length,
      calls: clean.sites.reduce((sum, { count }) => sum + count, 0),
      planned: plans.length,
      unpretended: unpretendedIn(clean),
      ...this.tally,
      timeout: this.patience.milliseconds,
    };
  }

  /** The bad runs, in the order of the plans. */
  private async tryAll(plans: readonly LayerFault[][]): Promise<BadRun[]> {
    const bad: (BadRun | undefined)[] = [];
    let [next, done] = [0, 0];
    const work = async () => {
      for (let index = next++; index < plans.length; index = next++) {
        bad[index] = await this.attempt(plans[index], true);
        if (!this.runner.isInterrupted) this.options.onProgress(++done, plans.length);
      }
    };
    await Promise.all(Array.from({ length: Math.min(plans.length, this.options.jobs) }, work));
    return bad.filter((run) => run !== undefined);
  }

  private async attempt(faults: readonly LayerFault[], isPlanned: boolean): Promise<BadRun | undefined> {
    const run = await this.runner.run(faults, this.patience).catch((error) => {
      if (!this.runner.isInterrupted) throw error;
      if (isPlanned) this.tally.unmade++;
    });
    if (!run) return undefined;
    const verdict = judge(run, this.clean);
    // A shrunk heap can change what a program does by its budget alone.
    const isProvoked = run.failures.length > 0 || faults.some((fault) => 'heap' in fault);
    if (verdict && isProvoked) return verdict;
    if (isPlanned && verdict) this.tally.unprovoked++;
    else if (isPlanned && run.incomplete !== undefined) this.tally.unjudged++;
    else if (isPlanned && !isProvoked) this.tally.missed++;
    else if (isPlanned && hasLostChild(run) && !hasLostChild(this.clean)) this.tally.lostChild++;
    else if (isPlanned && run.abandoned.length > 0) this.tally.undestroyed++;
    this.runner.discard(run);
    return undefined;
  }

  /** Takes faults away for as long as the same thing goes wrong. */
  private async shrink(run: BadRun): Promise<BadRun> {
    const cause = mergeByCause([run]);
    for (const faults of simpler(run.faults)) {
      const attempt = await this.attempt(faults, false);
      const [smaller] = this.resolved(attempt ? [attempt] : []);
      if (smaller && findCause(cause, smaller)) return this.shrink(smaller);
    }
    return run;
  }

  /** An optimiser copies calls, so causes are told by lines, not by offsets. */
  private resolved(runs: readonly BadRun[]): BadRun[] {
    const all = runs.flatMap(({ failures, leaked = [], stoppedAt = [] }) => [
      stoppedAt,
      ...[...failures, ...leaked].map(({ stack }) => stack),
    ]);
    const resolve = (stack: BadRun['failures'][number]['stack']) => this.resolver.resolve(stack, () => all);
    return runs.map((run) => ({
      ...run,
      failures: run.failures.map((each) => ({ ...each, stack: resolve(each.stack) })),
      leaked: run.leaked?.map((each) => ({ ...each, stack: resolve(each.stack) })),
      stoppedAt: run.stoppedAt && resolve(run.stoppedAt),
    }));
  }
}

function problemOf(clean: ProgramRun): string | undefined {
  const { exit, file, sites, incomplete } = clean;
  const signal = signalOf(clean);
  if (exit.stopped) return 'hangs with no fault: it did not end within --timeout';
  if (signal !== undefined) return `fails with no fault: it died of ${signal}`;
  if (exit.code !== 0) return `fails with no fault: its exit status is ${exit.code}`;
  if (incomplete !== undefined) return `could not be recorded (${incomplete})`;
  if (exit.leftRunning && (file === undefined || clean.endedAbruptly.length > 0))
    return 'ended without waiting for a process that it had started';
  if (file === undefined) return 'never used Vulkan: it made no device under the layer';
  return sites.length === 0 ? 'used Vulkan, but made no memory call that can fail' : undefined;
}

function unpretendedIn({ file }: ProgramRun): string[] {
  const trace = openTrace(file as string);
  try {
    return (trace.header.notes ?? []).filter((note) => note.startsWith('Not pretended'));
  } finally {
    trace.close();
  }
}

function usageOf({ file, sites }: ProgramRun): HeapUsage {
  const allocations = sites.reduce((sum, site) => sum + (site.function === 'vkAllocateMemory' ? site.count : 0), 0);
  const trace = openTrace(file as string);
  try {
    const { heaps, types } = trace.header.setup.device;
    const [used, peaks] = [heaps.map(() => 0), heaps.map(() => 0)];
    const blocks = new Map<number, { heap: number; size: number }>();
    const reader = trace.read();
    for (let event = reader.next(); event; event = reader.next()) {
      if (event.type === 'block-allocated' && !event.imported) {
        const heap = types[event.memoryType].heapIndex;
        blocks.set(event.block, { heap, size: event.size });
        used[heap] += event.size;
        peaks[heap] = Math.max(peaks[heap], used[heap]);
      } else if (event.type === 'block-freed') {
        const block = blocks.get(event.block);
        if (block) used[block.heap] -= block.size;
      }
    }
    return { allocations, peaks };
  } finally {
    trace.close();
  }
}
