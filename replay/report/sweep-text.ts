// What `vkledger sweep` tells.
import { counted, formatCount } from '../analysis/printable.js';
import { shortFrame } from '../analysis/wording.js';
import { baseName, sharedCallers } from '../symbols/fold.js';
import type { Stack } from '../trace/stack.js';
import { formatNotes, formatSize } from './text.js';

/** One cause, as the run that shows it most plainly. docs/sweep.md describes the fields. */
export interface ProgramSweepFinding {
  readonly outcome: 'crash' | 'hang' | 'leak';
  readonly call?: string;
  readonly stack: Stack;
  readonly failedCalls: number;
  readonly signal?: string;
  readonly crashStack?: Stack;
  readonly crashModule?: string;
  readonly lastOutput?: readonly string[];
  readonly hangStack?: Stack;
  readonly milliseconds?: number;
  readonly leaked?: readonly {
    readonly kind: string;
    readonly count: number;
    readonly bytes: number;
    readonly stack: Stack;
  }[];
  readonly faults: number;
  readonly runs: number;
  readonly trace?: string;
  readonly log: string;
  readonly command: string;
}

export interface ProgramSweepReport {
  readonly runs: number;
  readonly sites: number;
  readonly calls: number;
  /** In milliseconds. */
  readonly timeout: number;
  readonly findings: readonly ProgramSweepFinding[];
  readonly notes: readonly string[];
}

const mostFrames = 10;
const mostLeaks = 4;

/** Of the callers that it shares with the failed call, only the first is shown again. */
function stackLines(title: string, stack: Stack | undefined, failed: Stack = []): string[] {
  if (!stack?.length) return [`  ${title} a place that is not known`];
  const needed = Math.min(mostFrames, stack.length - sharedCallers(stack, failed) + 1);
  const shown = stack.length > needed + 1 ? needed : stack.length;
  const rest = stack.length > shown ? [`    and ${counted(stack.length - shown, 'more frame')}`] : [];
  return [`  ${title}`, ...stack.slice(0, shown).map((frame) => `    ${shortFrame(frame)}`), ...rest];
}

function effectLines({
  outcome,
  stack: failed,
  crashStack,
  crashModule,
  hangStack,
  leaked = [],
}: ProgramSweepFinding): string[] {
  if (outcome === 'crash')
    return stackLines(
      crashModule ? `Crashed in ${baseName(crashModule)}, called from` : 'Crashed at',
      crashStack,
      failed,
    );
  if (outcome === 'hang') return stackLines('Was stopped at', hangStack, failed);
  const rest = leaked.length > mostLeaks ? [`  Leaked from ${counted(leaked.length - mostLeaks, 'more place')}`] : [];
  const lines = leaked
    .slice(0, mostLeaks)
    .flatMap(({ kind, count, bytes, stack }) =>
      stackLines(`Leaked ${formatCount(count)} × ${kind}, ${formatSize(bytes)}, made at`, stack, failed),
    );
  return [...lines, ...rest];
}

function findingLines(finding: ProgramSweepFinding, index: number): string[] {
  const { outcome, signal, milliseconds = 0, call, failedCalls, runs } = finding;
  const title = {
    crash: `Crash (${signal})`,
    hang: `Hang (stopped after ${(milliseconds / 1000).toFixed(1)} s)`,
    leak: 'Leak',
  }[outcome];
  const cause = call ? `after ${counted(failedCalls, 'failed call')}` : 'after a budget shrank, with no failed call';
  return [
    `${index + 1}. ${title} ${cause}, in ${counted(runs, 'run')}`,
    ...(call ? stackLines(`${failedCalls > 1 ? 'First failed' : 'Failed'} ${call} at`, finding.stack) : []),
    ...effectLines(finding),
    ...(finding.lastOutput?.length ? ['  Printed last', ...finding.lastOutput.map((line) => `    ${line}`)] : []),
    ...(finding.trace ? [`  Trace:  ${finding.trace}`] : []),
    `  Output: ${finding.log}`,
    `  Repeat: ${finding.command}`,
    '',
  ];
}

export function sweepLines({ runs, sites, calls, findings, notes }: ProgramSweepReport): string[] {
  const verdict = findings.length === 0 ? 'No findings' : counted(findings.length, 'finding');
  return [
    ...findings.flatMap(findingLines),
    `${verdict} in ${counted(runs, 'run')}. The program makes ${counted(calls, 'call')} that can fail, from ${counted(sites, 'stack')}.`,
    ...formatNotes(notes),
  ];
}
