import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { constants as system } from 'node:os';
import { dirname, resolve } from 'node:path';
import { show } from '../../../src/internal.js';
import { saveFinding } from '../../fuzz/native/findings.js';
import { Runner } from '../../fuzz/native/runner.js';
import { NativeSweep, type NativeSweepOptions, type NativeSweepResult } from '../../fuzz/native/sweep.js';
import { layerEnvironment } from '../../record/native/environment.js';
import { findLayer } from '../../record/native/find-layer.js';
import { catchingSignals } from '../../record/native/program.js';
import { sweepLines } from '../../report/sweep-text.js';
import { StackResolver } from '../../symbols/resolve.js';
import { messageOf } from '../../trace/limits.js';
import { usageError } from '../files.js';
import { counted, printReport, showProgress, warn } from '../print.js';
import { shellCommand } from '../shell-command.js';
import { findPretendedDevice } from './record-device.js';

/** The flags of `vkledger sweep`. */
export interface SweepFlags extends Pick<NativeSweepOptions, 'jobs' | 'shard' | 'timeout'> {
  readonly output: string;
  readonly seed?: number;
  readonly mixes?: number;
  readonly device?: string;
  readonly heapLimit?: Readonly<Record<number, number>>;
  readonly symbols?: readonly string[];
  readonly json?: boolean;
}

const defaultMixes = 50;
const longCleanRunMilliseconds = 20_000;

/** Exits with 1 on a finding, and with 2 if there is none and the runs cannot show that all is well. */
export async function runSweep(program: string, args: readonly string[], flags: SweepFlags): Promise<number> {
  if (flags.mixes !== undefined && flags.seed === undefined) throw usageError('--mixes needs --seed.');
  checkFolder(flags.output);
  const resolver = new StackResolver({ symbols: flags.symbols, onNote: warn });
  const { heapLimit: heapLimits } = flags;
  const [device, layer] = [findPretendedDevice(flags.device, heapLimits), findLayer()];
  const runner = new Runner({
    program,
    args,
    environment: (output, faults) =>
      layerEnvironment(layer, { output, device, heapLimits, faults, listCalls: faults.length === 0 }),
  });
  let interruptedStatus: number | undefined;
  const interrupt = (signal: NodeJS.Signals) => {
    interruptedStatus = 128 + system.signals[signal];
    runner.interrupt();
  };
  try {
    const result = await catchingSignals(interrupt, () => sweep(program, runner, resolver, flags));
    const commandFor = (output: string, faults: readonly string[]) =>
      shellCommand([
        'vkledger',
        'record',
        '-o',
        output,
        '--force',
        ...sharedFlags(flags),
        ...faults,
        '--',
        program,
        ...args,
      ]);
    const findings = result.causes.map((cause) => saveFinding(cause, flags.output, resolver, commandFor));
    resolver.finish();
    const { sites, calls, timeout, planned, missed, unprovoked, unjudged, lostChild } = result;
    const report = {
      runs: runner.count,
      sites,
      calls,
      timeout,
      findings,
      notes: [...result.unpretended, ...notesOf(result)],
    };
    printReport(report, flags.json, () => sweepLines(report));
    const isInconclusive = unprovoked + unjudged + lostChild > 0 || (planned > 0 && missed === planned);
    return interruptedStatus ?? (findings.length > 0 ? 1 : isInconclusive ? 2 : 0);
  } catch (error) {
    if (interruptedStatus === undefined) throw error;
    warn(messageOf(error));
    return interruptedStatus;
  } finally {
    runner.close();
  }
}

async function sweep(
  program: string,
  runner: Runner,
  resolver: StackResolver,
  flags: SweepFlags,
): Promise<NativeSweepResult> {
  const { seed, mixes: count = defaultMixes } = flags;
  const progress = showProgress('Sweeping');
  const options = {
    ...flags,
    mixes: seed === undefined ? undefined : { seed, count },
    onPlan: (runs: number, stacks: number) =>
      warn(`The clean run's calls come from ${counted(stacks, 'stack')}. Making ${counted(runs, 'run')} with faults.`),
    onProgress: (done: number, total: number) => progress(done / total),
  };
  const reminder = setTimeout(
    () => warn(`${show(program)} is still in its clean run. It must end by itself.`),
    longCleanRunMilliseconds,
  );
  const begun = await NativeSweep.begin(program, runner, resolver, options).finally(() => clearTimeout(reminder));
  return begun.run();
}

/** The folder is made only for a finding, so whether it can be is asked before the long work. */
function checkFolder(folder: string): void {
  let nearest = resolve(folder);
  while (!existsSync(nearest) && dirname(nearest) !== nearest) nearest = dirname(nearest);
  try {
    if (!statSync(nearest).isDirectory()) throw new Error(`${nearest} is not a folder`);
    accessSync(nearest, constants.W_OK);
  } catch (error) {
    throw usageError(`Cannot write to ${folder}: ${messageOf(error)}.`);
  }
}

function sharedFlags({ device, heapLimit = {}, symbols = [] }: SweepFlags): string[] {
  return [
    ...(device === undefined ? [] : ['--device', device]),
    ...Object.entries(heapLimit).flatMap(([heap, bytes]) => ['--heap-limit', `${heap}=${bytes}`]),
    ...symbols.flatMap((path) => ['--symbols', path]),
  ];
}

function notesOf(result: NativeSweepResult): string[] {
  const { planned, missed, unprovoked, unjudged, lostChild, undestroyed, unmade } = result;
  const counts: [number, string][] = [
    [missed, 'never made the call that was to fail, and so tested nothing: the program does not do the same each time'],
    [unprovoked, 'crashed, hung or leaked before any call was failed: the program does so by itself, or side by side'],
    [unjudged, 'could not be recorded to the end, so a leak would not have shown'],
    [lostChild, 'had a child process that was not seen to exit: it may have crashed. Sweep it without its launcher'],
    [undestroyed, 'ended without destroying the device, so a leak would not have shown'],
    [unmade, 'were not made: the sweep was interrupted'],
  ];
  return counts
    .filter(([count]) => count > 0)
    .map(([count, what]) => `${count} of ${counted(planned, 'run')} with faults ${what}.`);
}
