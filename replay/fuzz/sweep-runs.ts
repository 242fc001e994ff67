import { formatBytes, invalidArgument, isWhole, refuseMisspelling, show } from '../../src/internal.js';

/** The loop that a sweep of any API goes through. It runs in browsers too. */

/** Which calls a sweep fails, and what it allows the program. */
export interface SweepFaultOptions {
  /** Fail each driver call `once`, or it and all later ones, `from-then-on`. The default is both. */
  readonly failing?: readonly ('once' | 'from-then-on')[];
  /** The program may pass the driver's failure on, as it is or as a `cause`. It must still leak nothing. */
  readonly mayThrow?: boolean;
  /** Fail no driver call later than this one. The default is 10,000. */
  readonly maxCalls?: number;
}

/** The call to fail, counted from 1, and whether all later ones fail too. */
export interface SweptFault {
  readonly nth: number;
  readonly persistent: boolean;
}

/** What came of one run. */
export interface SweptRun<Finding> {
  readonly findings: readonly Finding[];
  /** False if the program ended before the call that was to fail. */
  readonly reachedFault: boolean;
}

const mostLeaksNamed = 5;

/** `otherKeys` are the options that only one API's sweep has. */
export function checkSweep(program: unknown, options: SweepFaultOptions, otherKeys: readonly string[]): void {
  const refuse = (problem: string): never => {
    throw invalidArgument('sweep', problem);
  };
  if (typeof program !== 'function') refuse(`the program must be a function, not ${show(program)}`);
  if (typeof options !== 'object' || options === null) refuse(`options must be an object, not ${show(options)}`);
  refuseMisspelling('sweep', options, ['failing', 'mayThrow', 'maxCalls', ...otherKeys]);
  const { failing = ['once'], maxCalls = 0 } = options;
  if (
    !Array.isArray(failing) ||
    failing.length === 0 ||
    failing.some((way) => way !== 'once' && way !== 'from-then-on')
  ) {
    refuse(`failing must be a list of 'once' and 'from-then-on', not ${show(failing)}`);
  }
  if (!isWhole(maxCalls)) refuse(`maxCalls must be a whole number, not ${show(maxCalls)}`);
}

/** Whether an error, or one of its causes, is of the kind that the sweep brought about. */
export function stemsFrom(error: unknown, isInjected: (error: unknown) => boolean | undefined, depth = 0): boolean {
  return isInjected(error) ?? (error instanceof Error && depth < 10 && stemsFrom(error.cause, isInjected, depth + 1));
}

/** `"terrain" (64.0 KiB), …`. A long list is cut. */
export function listLeaks(leaks: readonly { label: string; size: number }[], plural: string): string[] {
  const named = leaks.slice(0, mostLeaksNamed).map(({ label, size }) => `${label} (${formatBytes(size)})`);
  return leaks.length > named.length ? [...named, `${leaks.length - named.length} more ${plural}`] : named;
}

/** Gives `keep` each run's findings. True unless the program made more calls than `maxCalls`. */
export async function sweepRuns<Finding>(
  run: (fault: SweptFault | undefined) => Promise<SweptRun<Finding>>,
  keep: (findings: readonly Finding[]) => void,
  { failing = ['once', 'from-then-on'], maxCalls = 10_000 }: SweepFaultOptions,
): Promise<boolean> {
  let isComplete = true;
  keep((await run(undefined)).findings);
  for (const way of failing) {
    for (let nth = 1; ; nth++) {
      const { findings, reachedFault } = await run({ nth, persistent: way === 'from-then-on' });
      if (!reachedFault) break;
      isComplete &&= nth <= maxCalls;
      if (nth > maxCalls) break;
      keep(findings);
    }
  }
  return isComplete;
}
