import {
  type Allocator,
  AllocatorError,
  type AllocatorOptions,
  createAllocator,
  type Leak,
  type SimulatedDevice,
  simulatedDevice,
} from '../../src/index.js';
import { type DeviceProfileInput, type InjectedFailure, invalidArgument, show } from '../../src/internal.js';
import { recordToBytes } from '../record/memory-recording.js';
import type { TrackableDevice } from '../record/webgpu/types.js';
import { writeInto } from './save-failure.js';
import { checkSweep, listLeaks, type SweptFault, type SweptRun, stemsFrom, sweepRuns } from './sweep-runs.js';
import {
  type SweptWebGpuProgram,
  sweepWebGpuWith,
  type WebGpuSweepOptions,
  type WebGpuSweepReport,
} from './sweep-webgpu.js';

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

const isDriverFailure = (error: unknown): boolean | undefined =>
  error instanceof AllocatorError ? !misuseCodes.includes(error.code) : undefined;

function describeLeaks(leaks: readonly Leak[], resources: number): string {
  const labelled = leaks.map(({ name, allocation, size }) => {
    return { label: name === undefined ? `allocation ${allocation}` : show(name), size };
  });
  const named = listLeaks(labelled, 'allocations');
  if (resources > 0) named.push(resources === 1 ? '1 buffer or image' : `${resources} buffers or images`);
  return `never freed: ${named.join(', ')}`;
}

async function runOnce(
  program: SweptProgram,
  device: SimulatedDevice,
  fault: SweptFault | undefined,
  options: SweepOptions,
): Promise<SweptRun<SweepFinding>> {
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
  if (fault) device.failCalls(fault);
  let error: unknown;
  try {
    await program(allocator, device);
  } catch (thrown) {
    error = thrown;
    const isTold = thrown instanceof AllocatorError && problems.get('misuse') === thrown.message;
    const isAllowed = options.mayThrow && device.injectedFailureCount > 0 && stemsFrom(thrown, isDriverFailure);
    if (!isTold && !isAllowed) problems.set('unhandled', thrown instanceof Error ? String(thrown) : show(thrown));
  }
  allocator.destroy();
  const resources = device.liveResources().length;
  if (leaks.length + resources > 0) problems.set('leak', describeLeaks(leaks, resources));
  const trace = recording.close();
  const failed = first && { ...first, nth: 0, persistent: false, ...fault };
  const { name } = device.profile;
  return {
    findings: Array.from(problems, ([kind, message]) => ({ kind, message, device: name, failed, leaks, error, trace })),
    reachedFault: device.injectedFailureCount > 0,
  };
}

/** Writes a run's trace, if it has findings and there is a folder for it. */
function saved<Finding extends { trace: Uint8Array }>(
  findings: readonly Finding[],
  run: number,
  output: string | undefined,
) {
  const [tracePath] =
    output !== undefined && findings.length > 0 ? writeInto(output, { [`run-${run}.vkl`]: findings[0].trace }) : [];
  return findings.map((finding) => ({ ...finding, tracePath }));
}

async function sweepAllocator(program: SweptProgram, options: SweepOptions): Promise<SweepReport> {
  checkSweep(program, options, ['devices', 'allocatorOptions', 'output', 'requestDevice']);
  const { devices = ['nvidia-rtx4070-rebar', 'mali-g72'], output } = options;
  if (!Array.isArray(devices) || devices.length === 0) {
    throw invalidArgument('sweep', `devices must be a list of GPUs, not ${show(devices)}`);
  }
  const report = { runs: 0, findings: [] as SweepFinding[], complete: true };
  const keep = (found: readonly SweepFinding[]) => report.findings.push(...saved(found, ++report.runs, output));
  for (const profile of devices) {
    const isComplete = await sweepRuns(
      (fault) => runOnce(program, simulatedDevice(profile), fault, options),
      keep,
      options,
    );
    report.complete &&= isComplete;
  }
  return report;
}

/** With `requestDevice`, it sweeps a WebGPU function. `vkledger/webgpu` has the same for browsers, without `output`. */
export function sweep<Device extends TrackableDevice>(
  program: SweptWebGpuProgram<Device>,
  options: WebGpuSweepOptions<Device> & Pick<SweepOptions, 'output'>,
): Promise<WebGpuSweepReport>;
/**
 * Runs a program once as it is, then with the first driver call failing, then the second, and so on until a run ends
 * before its turn to fail. It reports each leak, each failure that the program let escape, and each misuse.
 */
export function sweep(program: SweptProgram, options?: SweepOptions): Promise<SweepReport>;
export function sweep(
  program: SweptProgram | SweptWebGpuProgram<TrackableDevice>,
  options: SweepOptions & Partial<WebGpuSweepOptions> = {},
): Promise<SweepReport | WebGpuSweepReport> {
  if (options?.requestDevice === undefined) return sweepAllocator(program as SweptProgram, options);
  const keep: Parameters<typeof sweepWebGpuWith>[2] = (found, run) => saved(found, run, options.output);
  return sweepWebGpuWith(program as SweptWebGpuProgram<TrackableDevice>, options as WebGpuSweepOptions, keep);
}
