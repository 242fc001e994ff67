import { AllocatorError } from '../../../src/index.js';
import { formatBytes, invalidArgument, optional, show, whole } from '../../../src/internal.js';
import { foldStack } from '../../symbols/fold.js';
import { checkOptions } from '../../trace/check-options.js';
import { formatFrame, type Stack } from '../../trace/stack.js';
import { type Internals, internalsOf } from './internals.js';
import type { TrackedResource } from './resources.js';
import { trackDevice } from './tracker.js';
import type { TrackableDevice, Tracker } from './types.js';

/** What `assertNoLeaks` takes. */
export interface LeakAssertionOptions {
  /** How many runs are judged. The default is 10. */
  readonly runs?: number;
  /** How many runs come before them, to fill caches and pools. The default is 2. */
  readonly warmUps?: number;
  /** By how much memory may grow over all the judged runs. The default is 0. */
  readonly toleranceBytes?: number;
}

/** How much more is held of one kind of resource from one place. */
interface Growth {
  readonly frames: Stack;
  example: TrackedResource;
  count: number;
  bytes: number;
  /** The runs that made what is left. */
  readonly runs: Set<number>;
  /** The sizes of what is left. */
  readonly sizes: number[];
}

const call = 'assertNoLeaks';
const framesShown = 3;
const mostPlacesShown = 10;
const nouns = { buffers: 'buffer', textures: 'texture', querySets: 'query set', canvases: 'canvas texture' };

/** What is held, and the run that made each. */
type Held = ReadonlyMap<TrackedResource, number>;

/** The program's frames, as far as the function that is run. */
function framesOf({ stack = [] }: TrackedResource): Stack {
  const end = stack.findIndex((frame) => frame.function?.endsWith(call));
  return foldStack(end > 0 ? stack.slice(0, end) : stack);
}

function growthBetween(before: Held, after: Held): Growth[] {
  const growths = new Map<string, Growth>();
  for (const resource of new Set([...before.keys(), ...after.keys()])) {
    const change = Number(after.has(resource)) - Number(before.has(resource));
    if (change === 0) continue;
    const frames = framesOf(resource);
    // An engine's name for one function can change as it warms up.
    const key = JSON.stringify([resource.kind, frames.map(({ file, line, column }) => [file, line, column])]);
    const growth = growths.get(key) ?? { frames, example: resource, count: 0, bytes: 0, runs: new Set(), sizes: [] };
    growths.set(key, growth);
    growth.count += change;
    growth.bytes += change * resource.size;
    if (change < 0) continue;
    growth.example = resource;
    growth.sizes.push(resource.size);
    growth.runs.add(after.get(resource) as number);
  }
  return [...growths.values()].sort((first, second) => second.bytes - first.bytes);
}

function describe({ frames, example: { kind, name }, count, bytes }: Growth): string {
  const lines = frames.map((frame) => `\n      at ${formatFrame(frame)}`);
  // In a bundle a library's frames cannot be told from the program's, which are then the outer ones.
  if (lines.length > 2 * framesShown + 1) lines.splice(framesShown, lines.length - 2 * framesShown, '\n      …');
  const place = lines.join('');
  const what = count > 0 ? `${count} ${nouns[kind]}${count === 1 ? '' : 's'}` : `larger ${nouns[kind]}s`;
  return `\n  ${formatBytes(bytes)} in ${what}${name ? `, such as ${show(name)}` : ''}${place || ', with no stack'}`;
}

const cannotTell = (problem: string, cause?: Error): AllocatorError =>
  new AllocatorError('INVALID_STATE', `${call} cannot tell: ${problem}.`, { cause });

/** What has not been destroyed. Whether the garbage collector has come by yet must not change the verdict. */
function heldBy({ record }: Internals, collected: readonly TrackedResource[]): TrackedResource[] {
  const { journal } = record;
  const live = journal.live();
  const problem = record.lost
    ? 'the device is lost'
    : !record.active && 'the device is destroyed or its tracker closed';
  if (problem || journal.error) throw cannotTell(problem || 'the recording has stopped', journal.error);
  return [...live, ...collected];
}

/** Where more resources are held than before, those more take at least what the smallest new ones do. */
function surplusOf(growth: Growth): Growth {
  const smallest = growth.sizes.sort((first, second) => first - second).slice(0, growth.count);
  const bytes = smallest.reduce((sum, size) => sum + size, 0);
  return { ...growth, bytes: Math.max(growth.bytes, bytes) };
}

function judge(growths: readonly Growth[], runs: number, toleranceBytes: number): void {
  const total = growths.reduce((sum, { bytes }) => sum + bytes, 0);
  // Something large that goes meanwhile, even from the same place, must not hide that more is kept, run after run.
  const steady = growths
    .filter((growth) => growth.count > 1 && growth.runs.size > 1)
    .map(surplusOf)
    .filter(({ bytes }) => bytes > toleranceBytes);
  const grown = total > toleranceBytes ? growths.filter(({ bytes }) => bytes > 0) : steady;
  if (grown.length === 0) return;
  const bytes = total > toleranceBytes ? total : steady.reduce((sum, growth) => sum + growth.bytes, 0);
  const head = `GPU memory did not come back: ${formatBytes(bytes)} more after ${runs} ${runs === 1 ? 'run' : 'runs'}.`;
  const rest = grown.length > mostPlacesShown ? `\n  and ${grown.length - mostPlacesShown} more places` : '';
  throw new Error(head + grown.slice(0, mostPlacesShown).map(describe).join('') + rest);
}

/**
 * Runs a function a number of times, and rejects if GPU memory does not come back, naming the lines that made what is
 * left. What was never destroyed counts, even if it has been collected.
 * @param target A tracker, or a `GPUDevice` to track meanwhile.
 * @param run Gets the number of the run, from 0. What it returns is awaited, and then the device's queue.
 */
export async function assertNoLeaks(
  target: Tracker | TrackableDevice,
  run: (index: number) => unknown,
  options: LeakAssertionOptions = {},
): Promise<void> {
  checkOptions(call, options, { runs: optional(whole), warmUps: optional(whole), toleranceBytes: optional(whole) }, []);
  const { runs = 10, warmUps = 2, toleranceBytes = 0 } = options;
  if (runs === 0) throw invalidArgument(call, 'options.runs must be at least 1');
  if (typeof run !== 'function') throw invalidArgument(call, `it takes a function second, not ${show(run)}`);
  const isDevice = typeof (target as TrackableDevice)?.createBuffer === 'function';
  const own = isDevice ? trackDevice(target as TrackableDevice, { windowBytes: 2 ** 16 }) : undefined;
  const parts = internalsOf(own ?? target);
  if (!parts) throw invalidArgument(call, `it takes a tracker or a GPUDevice first, not ${show(target)}`);

  const collected: TrackedResource[] = [];
  parts.record.collectors.add(collected);
  try {
    let held: Held = new Map(heldBy(parts, collected).map((resource) => [resource, -1]));
    let [before, unhandledBefore] = [held, 0];
    for (let index = 0; index < warmUps + runs; index++) {
      if (index === warmUps) [before, unhandledBefore] = [held, parts.record.unhandledCount];
      await run(index);
      // Engines put off destroying a resource until the GPU is done with it. A device that rejects this is lost.
      const device = parts.device.deref();
      await device?.queue.onSubmittedWorkDone().catch(() => device.lost);
      held = new Map(heldBy(parts, collected).map((resource) => [resource, held.get(resource) ?? index]));
    }
    judge(growthBetween(before, held), runs, toleranceBytes);
    // A leak that has filled the memory grows no further.
    if (parts.record.unhandledCount > unhandledBefore) throw cannotTell('memory ran out, in no error scope');
  } finally {
    parts.record.collectors.delete(collected);
    own?.close();
  }
}
