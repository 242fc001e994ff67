import { AllocatorError } from '../../src/index.js';
import { invalidArgument, show } from '../../src/internal.js';
import { internalsOf } from '../record/webgpu/internals.js';
import type { TrackedResource } from '../record/webgpu/resources.js';
import { trackDevice } from '../record/webgpu/tracker.js';
import type { TrackableDevice, Tracker } from '../record/webgpu/types.js';
import { foldStack } from '../symbols/fold.js';
import { readBinaryTrace } from '../trace/binary/binary-reader.js';
import { bytesSource } from '../trace/io/byte-source.js';
import { formatFrame, type Stack } from '../trace/stack.js';
import {
  checkSweep,
  listLeaks,
  type SweepFaultOptions,
  type SweptFault,
  type SweptRun,
  stemsFrom,
  sweepRuns,
} from './sweep-runs.js';

/** How to sweep a WebGPU function. The calls that are failed are those that make a buffer, texture or query set. */
export interface WebGpuSweepOptions<Device extends TrackableDevice = TrackableDevice> extends SweepFaultOptions {
  /** Gives a new `GPUDevice` for each run. The sweep destroys it afterwards. */
  readonly requestDevice: () => Device | Promise<Device>;
}

/** A buffer, texture or query set in a sweep's finding. */
export interface SweptResource {
  /** Its label. */
  readonly name: string | undefined;
  readonly size: number;
  /** The program's line that made it, as `function (file:line)`. */
  readonly site: string | undefined;
}

/** Something that a WebGPU function did wrong in one run. */
export interface WebGpuSweepFinding {
  /** `unhandled` is a throw, or memory that ran out in no error scope. `misuse` is an uncaptured validation error. */
  readonly kind: 'leak' | 'unhandled' | 'misuse';
  readonly message: string;
  /** The first resource that was refused its memory. Undefined in the run where none was. */
  readonly failed: (SweptResource & SweptFault) | undefined;
  readonly leaks: readonly SweptResource[];
  /** What the program threw. */
  readonly error: unknown;
  /** The run's trace, with stacks. */
  readonly trace: Uint8Array;
  /** Where the trace was written, with the `output` of `vkledger/fuzz`'s sweep. */
  readonly tracePath?: string;
}

/** What a sweep of a WebGPU function did. */
export interface WebGpuSweepReport {
  readonly runs: number;
  readonly findings: WebGpuSweepFinding[];
  /** False if the program made more resources than `maxCalls`. */
  readonly complete: boolean;
}

/** The WebGPU code to sweep. It gets a new device each time, and must destroy all that it makes. */
export type SweptWebGpuProgram<Device extends TrackableDevice> = (device: Device, tracker: Tracker) => unknown;

function siteOf(stack: Stack | undefined): string | undefined {
  const [frame] = stack ? foldStack(stack) : [];
  return frame && formatFrame(frame);
}

function firstRefusalIn(trace: Uint8Array): SweptResource | undefined {
  const reader = readBinaryTrace(bytesSource(trace)).read();
  for (let event = reader.next(); event; event = reader.next()) {
    if (event.type === 'allocation-failed') return { name: event.name, size: event.size, site: siteOf(reader.stack) };
  }
  return undefined;
}

const isOutOfMemory = (error: unknown): true | undefined =>
  (error as object | undefined)?.constructor?.name === 'GPUOutOfMemoryError' || undefined;

const firstLineOf = (error: GPUError): string => error.message.trim().split('\n')[0];

/** Errors come back in order, behind all that the device was given before. */
async function settle(device: GPUDevice): Promise<void> {
  device.pushErrorScope('validation');
  await Promise.allSettled([device.popErrorScope(), device.queue.onSubmittedWorkDone()]);
  await new Promise((resolve) => setTimeout(resolve));
}

async function runOnce<Device extends TrackableDevice>(
  program: SweptWebGpuProgram<Device>,
  given: Device,
  fault: SweptFault | undefined,
  mayThrow: boolean | undefined,
): Promise<SweptRun<WebGpuSweepFinding>> {
  const device = given as TrackableDevice as GPUDevice;
  const tracker = trackDevice(given, fault && { [fault.persistent ? 'failFrom' : 'failAt']: fault.nth });
  const { record } = internalsOf(tracker) ?? {};
  const collected: TrackedResource[] = [];
  record?.collectors.add(collected);
  const problems = new Map<WebGpuSweepFinding['kind'], string>();
  device.addEventListener('uncapturederror', (event) => {
    event.preventDefault();
    const kind = isOutOfMemory(event.error) ? 'unhandled' : 'misuse';
    const where = kind === 'unhandled' ? 'memory ran out in no error scope: ' : '';
    if (!problems.has(kind)) problems.set(kind, where + firstLineOf(event.error));
  });
  let error: unknown;
  try {
    await program(given, tracker);
  } catch (thrown) {
    error = thrown;
    const isAllowed = mayThrow && tracker.getStatistics().failureCount > 0 && stemsFrom(thrown, isOutOfMemory);
    const text = isOutOfMemory(thrown) ? `GPUOutOfMemoryError: ${firstLineOf(thrown as GPUError)}` : show(thrown);
    if (!isAllowed) problems.set('unhandled', thrown instanceof Error ? String(thrown) : text);
  }
  await settle(device);
  const blindness = record?.lost ? 'the device was lost' : record?.closed && 'the function closed its tracker';
  device.destroy();
  const trace = tracker.close();
  if (tracker.error) throw tracker.error;
  if (blindness) throw new AllocatorError('INVALID_STATE', `sweep cannot tell: ${blindness}.`);
  const leaks = [...(record?.journal.live() ?? []), ...collected].map(({ name, size, stack }) => {
    return { name, size, site: siteOf(stack) };
  });
  const labelled = leaks.map(({ name, size, site }) => ({ label: name ? show(name) : (site ?? 'unnamed'), size }));
  if (leaks.length > 0) problems.set('leak', `never destroyed: ${listLeaks(labelled, 'resources').join(', ')}`);
  const refused = fault && problems.size > 0 ? firstRefusalIn(trace) : undefined;
  const failed = fault && refused && { ...refused, ...fault };
  return {
    findings: Array.from(problems, ([kind, message]) => ({ kind, message, failed, leaks, error, trace })),
    reachedFault: fault !== undefined && tracker.getStatistics().requestCount >= fault.nth,
  };
}

/** @internal `keep` sees each run's findings, and gives them as they are to be reported. */
export async function sweepWebGpuWith<Device extends TrackableDevice>(
  program: SweptWebGpuProgram<Device>,
  options: WebGpuSweepOptions<Device>,
  keep: (findings: readonly WebGpuSweepFinding[], run: number) => readonly WebGpuSweepFinding[],
): Promise<WebGpuSweepReport> {
  checkSweep(program, options, ['requestDevice', 'output']);
  const { requestDevice, mayThrow } = options;
  if (typeof requestDevice !== 'function') {
    throw invalidArgument(
      'sweep',
      `requestDevice must be a function that gives a new GPUDevice, not ${show(requestDevice)}`,
    );
  }
  const used = new WeakSet<object>();
  const run = async (fault: SweptFault | undefined): Promise<SweptRun<WebGpuSweepFinding>> => {
    const device = await requestDevice();
    if (typeof device?.createBuffer !== 'function' || used.has(device)) {
      const what = used.has(device) ? 'the same one twice' : show(device);
      throw invalidArgument('sweep', `requestDevice must give a new GPUDevice each time, not ${what}`);
    }
    used.add(device);
    return runOnce(program, device, fault, mayThrow);
  };
  const findings: WebGpuSweepFinding[] = [];
  let runs = 0;
  const complete = await sweepRuns(run, (found) => findings.push(...keep(found, ++runs)), options);
  return { runs, findings, complete };
}

/**
 * Runs a WebGPU function once as it is, then with its first resource refused memory, then its second, and so on. It
 * reports each leak, each failure that the function did not catch, and each use of a resource that it was refused.
 */
export function sweep<Device extends TrackableDevice>(
  program: SweptWebGpuProgram<Device>,
  options: WebGpuSweepOptions<Device>,
): Promise<WebGpuSweepReport> {
  return sweepWebGpuWith(program, options, (findings) => findings);
}
