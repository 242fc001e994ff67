// Turns a cause into what the user gets: stacks, a trace, the program's output and a command.
import { createHash } from 'node:crypto';
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { openTrace } from '../../import/open-file.js';
import { faultFlags } from '../../record/native/faults.js';
import type { ProgramSweepFinding } from '../../report/sweep-text.js';
import { foldStack, isSystemModule } from '../../symbols/fold.js';
import { type StackResolver, withResolver } from '../../symbols/resolve.js';
import { saveTrace } from '../../trace/io/save.js';
import { type Cause, failedCallsOf } from './causes.js';
import { lastLinesOf, logOf } from './runner.js';

/** `commandFor` gives the command that records a run with these flags to this file. */
export function saveFinding(
  { runs, signatures }: Cause,
  folder: string,
  resolver: StackResolver,
  commandFor: (output: string, flags: readonly string[]) => string,
): ProgramSweepFinding {
  const [run] = runs;
  const { outcome, signal, faults, failures, stoppedAt, leaked } = run;
  // Named by the cause, so that the folders of shards can be poured together.
  const name = join(
    folder,
    `${outcome}-${createHash('sha256').update(JSON.stringify(signatures[0])).digest('hex').slice(0, 8)}`,
  );
  mkdirSync(folder, { recursive: true });
  copyFileSync(logOf(run), `${name}.log`);
  const trace = run.file === undefined ? undefined : openTrace(run.file);
  try {
    if (trace) saveTrace(withResolver(trace, resolver), `${name}.vkl`);
  } finally {
    trace?.close();
  }
  const innermost = stoppedAt?.[0]?.module;
  return {
    outcome,
    call: failures[0]?.function,
    stack: foldStack(failures[0]?.stack ?? []),
    failedCalls: failedCallsOf(run),
    signal,
    ...(outcome === 'crash' && { crashStack: stoppedAt && foldStack(stoppedAt) }),
    ...(outcome === 'crash' &&
      signal !== 'SIGABRT' &&
      innermost &&
      isSystemModule(innermost) && { crashModule: innermost }),
    ...(signal === 'SIGABRT' && { lastOutput: lastLinesOf(run, 2) }),
    ...(outcome === 'hang' && {
      hangStack: stoppedAt && foldStack(stoppedAt),
      milliseconds: Math.round(run.exit.milliseconds),
    }),
    leaked: leaked?.map((each) => ({ ...each, stack: foldStack(each.stack) })),
    faults: faults.length,
    runs: runs.length,
    trace: trace && `${name}.vkl`,
    log: `${name}.log`,
    command: commandFor(`${name}.again.vkl`, faultFlags(faults)),
  };
}
