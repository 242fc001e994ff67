import {
  type Allocator,
  AllocatorError,
  type AllocatorOptions,
  createAllocator,
  type Leak,
  type SimulatedDevice,
  simulatedDevice,
} from '../../src/index.js';
import {
  type DeviceProfileInput,
  formatBytes,
  type InjectedFailure,
  invalidArgument,
  isWhole,
  show,
} from '../../src/internal.js';
import { recordToBytes } from '../record/memory-recording.js';
import { writeInto } from './save-failure.js';

/** The code to sweep. It gets a new allocator each time, and must leave it empty. */
export type SweptProgram = (allocator: Allocator, device: SimulatedDevice) => unknown;

/** How to sweep. */
export interface SweepOptions {
  /** Names of built-in GPUs, or profiles. The default is one discrete and one integrated GPU. */
  readonly devices?: readonly (string | DeviceProfileInput)[];
  /** Fail each driver call `once`, or it and all later ones, `from-then-on`. The default is both. */
  readonly failing?: readonly ('once' | 'from-then-on')[];
  /** The program may pass the driver's failure on, as it is or as a `cause`. It must still leak nothing. */
  readonly mayThrow?: boolean;
  /** For each allocator. */
  readonly allocatorOptions?: Omit<AllocatorOptions, 'device' | 'onLeaks'>;
  /** Fail no driver call later than this one. The default is 10,000. */
  readonly maxCalls?: number;
  /** A folder to write each finding's trace into. */
  readonly output?: string;
}

/** Something that the program did wrong in one run. */
export interface SweepFinding {
  /** `misuse` is a refused call, such as a double free, even if the program caught the error. */
  readonly kind: 'leak' | 'unhandled' | 'misuse';
  readonly message: string;
  /** The GPU's name. */
  readonly device: string;
  /** The driver call that was failed, counted from 1. Undefined in the run where none was. */
  readonly failed: (InjectedFailure & { readonly nth: number; readonly persistent: boolean }) | undefined;
  readonly leaks: readonly Leak[];
  /** What the program threw. */
  readonly error: unknown;
  /** The run's trace, with call sites. */
  readonly trace: Uint8Array;
  /** Where the trace was written, with `output`. */
  readonly tracePath?: string;
}

/** What a sweep did. */
export interface SweepReport {
  readonly runs: number;
  readonly findings: SweepFinding[];
  /** False if the program made more driver calls than `maxCalls`. */
  readonly complete: boolean;
}

const misuseCodes = ['INVALID_ARGUMENT', 'INVALID_HANDLE', 'INVALID_STATE', 'VALIDATION_FAILED', 'CORRUPTION_DETECTED'];
const mostLeaksNamed = 5;

function isDriverFailure(error: unknown, depth = 0): boolean {
  if (error instanceof AllocatorError) return !misuseCodes.includes(error.code);
  return error instanceof Error && depth < 10 && isDriverFailure(error.cause, depth + 1);
}

function describeLeaks(leaks: readonly Leak[], resources: number): string {
  const named = leaks
    .slice(0, mostLeaksNamed)
    .map(
      ({ name, allocation, size }) =>
        `${name === undefined ? `allocation ${allocation}` : show(name)} (${formatBytes(size)})`,
    );
  if (leaks.length > named.length) named.push(`${leaks.length - named.length} more allocations`);
  if (resources > 0) named.push(resources === 1 ? '1 buffer or image' : `${resources} buffers or images`);
  return `never freed: ${named.join(', ')}`;
}

/** One run, in which the `nth` driver call fails, or with 0 none does. */
async function runOnce(
  program: SweptProgram,
  device: SimulatedDevice,
  nth: number,
  persistent: boolean,
  options: SweepOptions,
): Promise<SweepFinding[]> {
  let leaks: readonly Leak[] = [];
  const allocator = createAllocator({ ...options.allocatorOptions, device, onLeaks: (found) => (leaks = found) });
  const recording = recordToBytes(allocator, { callSites: true, times: false });
  const problems = new Map<SweepFinding['kind'], string>();
  let first: InjectedFailure | undefined;
  allocator.events$.subscribe((event) => {
    first ??= device.lastInjectedFailure;
    if (event.type !== 'call-failed' || !misuseCodes.includes(event.code) || problems.has('misuse')) return;
    problems.set('misuse', `${event.call}: ${event.message}`);
  });
  if (nth > 0) device.failCalls({ nth, persistent });
  let error: unknown;
  try {
    await program(allocator, device);
  } catch (thrown) {
    error = thrown;
    const isTold = thrown instanceof AllocatorError && problems.get('misuse') === thrown.message;
    const isAllowed = options.mayThrow && device.injectedFailureCount > 0 && isDriverFailure(thrown);
    if (!isTold && !isAllowed) problems.set('unhandled', thrown instanceof Error ? String(thrown) : show(thrown));
  }
  allocator.destroy();
  const resources = device.liveResources().length;
  if (leaks.length + resources > 0) problems.set('leak', describeLeaks(leaks, resources));
  const trace = recording.close();
  const failed = first && { ...first, nth, persistent };
  return Array.from(problems, ([kind, message]) => ({
    kind,
    message,
    device: device.profile.name,
    failed,
    leaks,
    error,
    trace,
  }));
}

function checkSweep(program: unknown, { devices, failing, maxCalls }: SweepOptions): void {
  const isList = (list: unknown): boolean => list === undefined || (Array.isArray(list) && list.length > 0);
  const refuse = (problem: string): never => {
    throw invalidArgument('sweep', problem);
  };
  if (typeof program !== 'function') refuse(`the program must be a function, not ${show(program)}`);
  if (!isList(devices)) refuse(`devices must be a list of GPUs, not ${show(devices)}`);
  if (!isList(failing) || failing?.some((way) => way !== 'once' && way !== 'from-then-on')) {
    refuse(`failing must be a list of 'once' and 'from-then-on', not ${show(failing)}`);
  }
  if (maxCalls !== undefined && !isWhole(maxCalls)) refuse(`maxCalls must be a whole number, not ${show(maxCalls)}`);
}

/**
 * Runs a program once as it is, then with the first driver call failing, then the second, and so on until a run ends
 * before its turn to fail. It reports each leak, each failure that the program let escape, and each misuse.
 */
export async function sweep(program: SweptProgram, options: SweepOptions = {}): Promise<SweepReport> {
  checkSweep(program, options);
  const {
    devices = ['nvidia-rtx4070-rebar', 'mali-g72'],
    failing = ['once', 'from-then-on'],
    maxCalls = 10_000,
    output,
  } = options;
  const findings: SweepFinding[] = [];
  let runs = 0;
  let complete = true;
  const keep = (found: SweepFinding[]): void => {
    runs++;
    const [tracePath] =
      output !== undefined && found.length > 0 ? writeInto(output, { [`run-${runs}.vkl`]: found[0].trace }) : [];
    findings.push(...found.map((finding) => ({ ...finding, tracePath })));
  };
  for (const profile of devices) {
    keep(await runOnce(program, simulatedDevice(profile), 0, false, options));
    for (const way of failing) {
      for (let nth = 1; ; nth++) {
        const device = simulatedDevice(profile);
        const found = await runOnce(program, device, nth, way === 'from-then-on', options);
        if (device.injectedFailureCount === 0) break;
        complete &&= nth <= maxCalls;
        if (nth > maxCalls) break;
        keep(found);
      }
    }
  }
  return { runs, findings, complete };
}
