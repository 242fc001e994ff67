// Tells which bad runs have the same cause.
import { foldStack, sharedCallers } from '../../symbols/fold.js';
import { formatFrame, type Stack } from '../../trace/stack.js';
import type { BadRun } from './verdict.js';

/** Bad runs with one cause. The first shows it most plainly. */
export interface Cause {
  readonly runs: BadRun[];
  /** Each is a list of frames, innermost first. A leak has one for each place that leaked. */
  readonly signatures: string[][];
}

/** More failures of one call than a program that gives up would try. */
const leastRetries = 100;

const worstFirst = ['crash', 'hang', 'leak'];

const framesOf = (stack: Stack): string[] => foldStack(stack).map(formatFrame);

/** How many outermost frames are the same calls. One line, such as `fill(make())`, may hold two. */
function sharedCalls(first: Stack, second: Stack): number {
  const shared = sharedCallers(first, second);
  if (shared === 0) return 0;
  // Offsets also differ where the optimiser has inlined the callee, and callees where it has made a call a jump.
  const isSameCall =
    first.at(-shared)?.offset === second.at(-shared)?.offset ||
    first.at(-shared - 1)?.function === second.at(-shared - 1)?.function;
  return isSameCall ? shared : shared - 1;
}

/**
 * The frames of `stack` out to the function that it shares with the nearest failed call, which is where the error was
 * lost. Who called that function makes no difference to the fix.
 */
function belowFailure(stack: Stack, failed: readonly Stack[], least: number): string[] {
  const frames = framesOf(stack);
  const most = failed.reduce((most, other) => Math.max(most, sharedCalls(foldStack(stack), foldStack(other))), 0);
  return frames.slice(0, Math.max(least, frames.length - most));
}

/** The innermost frame's function in place of its line. */
function loosely(stack: Stack, frames: readonly string[]): string[] {
  return [foldStack(stack)[0]?.function ?? frames[0] ?? '', ...frames.slice(1)];
}

/** How many calls the layer failed. */
export const failedCallsOf = ({ failures }: BadRun): number => failures.reduce((sum, { count }) => sum + count, 0);

function signaturesOf(run: BadRun): string[][] {
  const { outcome, failures, stoppedAt, leaked = [], signal = '' } = run;
  const failed = failures.map(({ stack }) => stack);
  if (outcome === 'leak') {
    // More objects than failed calls are a loop's earlier ones, which the wrapper had handed to its caller.
    return leaked.map(({ stack, count }) => belowFailure(stack, failed, count > failedCallsOf(run) ? 2 : 1));
  }
  const callOf = (stack: Stack) => loosely(stack, framesOf(stack).slice(0, 2));
  const retried = outcome === 'hang' ? failures.find(({ count }) => count >= leastRetries) : undefined;
  // A loop that retries is caught at a different place each time, but the call that it retries stays the same.
  if (retried) return [['retries', ...callOf(retried.stack)]];
  const last = failed.at(-1) ?? [];
  if (!stoppedAt?.length) return [[signal, ...callOf(last)]];
  const frames = belowFailure(stoppedAt, failed, 1);
  if (outcome === 'crash') return [frames];
  // The main thread waits in one place for all its workers, which their entry functions tell apart.
  return [[foldStack(last).at(-1)?.function ?? '', ...loosely(stoppedAt, frames)]];
}

/** The same place, seen out to different callers. */
function agree(first: readonly string[], second: readonly string[], { outcome }: BadRun): boolean {
  // What a wrapper loses by itself, in one frame, is apart from what its callers lose.
  if (outcome === 'leak' && (first.length === 1) !== (second.length === 1)) return false;
  return first.every((frame, index) => index >= second.length || frame === second[index]);
}

/** The known cause that accounts for the run, if there is one. */
export function findCause(causes: readonly Cause[], run: BadRun): Cause | undefined {
  const alike = causes.filter(({ runs }) => runs[0].outcome === run.outcome);
  const causeOf = (signature: readonly string[]) =>
    alike.find(({ signatures }) => signatures.some((known) => agree(known, signature, run)));
  const found = signaturesOf(run).map(causeOf);
  // One failure takes one error path. Several may take several, and a known leak must not hide a new one.
  if (run.failures.length <= 1 || !run.leaked) return found.find(Boolean);
  // The failure nearest to a leak may be one that the program got over.
  const each = run.leaked.map(({ stack }, index) => found[index] ?? causeOf(framesOf(stack)));
  return each.includes(undefined) ? undefined : each[0];
}

/** The runs by cause. It depends on their order only among those that are equally plain. */
export function mergeByCause(runs: readonly BadRun[]): Cause[] {
  const total = (run: BadRun) => Math.min(leastRetries, failedCallsOf(run));
  const places = ({ leaked = [] }: BadRun) => leaked.length;
  const plainestFirst = [...runs].sort(
    (a, b) =>
      a.failures.length - b.failures.length ||
      a.faults.length - b.faults.length ||
      total(a) - total(b) ||
      places(a) - places(b),
  );
  const causes: Cause[] = [];
  for (const run of plainestFirst) {
    const cause = findCause(causes, run);
    if (cause === undefined) causes.push({ runs: [run], signatures: signaturesOf(run) });
    else cause.runs.push(run);
    if (run.outcome === 'leak' && run.failures.length === 1) cause?.signatures.push(...signaturesOf(run));
  }
  return causes.sort((a, b) => worstFirst.indexOf(a.runs[0].outcome) - worstFirst.indexOf(b.runs[0].outcome));
}
