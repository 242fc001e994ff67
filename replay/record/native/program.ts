import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { basename, dirname } from 'node:path';
import { isatty } from 'node:tty';
import spawn from 'cross-spawn';
import { AllocatorError } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import { messageOf } from '../../trace/limits.js';

/** How a program ended. */
export interface ProgramEnd {
  readonly processId: number;
  /** As a shell gives it: 128 + n after signal n. */
  readonly status: number;
  /** The signal or, on Windows, the exception that killed it. */
  readonly signal?: string;
  /** This process was itself told to end, and not merely by Ctrl+C. */
  readonly mustStop?: boolean;
}

const passedOn = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;

const windowsExceptions = new Map([
  [0x80000003, 'STATUS_BREAKPOINT'],
  [0xc0000005, 'STATUS_ACCESS_VIOLATION'],
  [0xc000001d, 'STATUS_ILLEGAL_INSTRUCTION'],
  [0xc0000094, 'STATUS_INTEGER_DIVIDE_BY_ZERO'],
  [0xc00000fd, 'STATUS_STACK_OVERFLOW'],
  [0xc0000374, 'STATUS_HEAP_CORRUPTION'],
  [0xc0000409, 'STATUS_STACK_BUFFER_OVERRUN'],
]);

/** Starts a program with its arguments as they are. On Windows it may be a `.cmd` or a `.bat`. */
export function startProgram(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  return spawn(program, args, options);
}

function endOf(processId: number, code: number | null, signal: NodeJS.Signals | null): ProgramEnd {
  if (signal) return { processId, status: 128 + constants.signals[signal], signal };
  const exception = windowsExceptions.get(code ?? 0);
  return { processId, status: code ?? 0, ...(exception && { signal: exception }) };
}

/** Calls `listener` for each signal that would end this process, until `work` is done. */
export async function catchingSignals<T>(
  listener: (signal: NodeJS.Signals) => void,
  work: () => Promise<T>,
): Promise<T> {
  const signals = passedOn.filter((signal) => signal in constants.signals);
  for (const signal of signals) process.on(signal, listener);
  try {
    return await work();
  } finally {
    for (const signal of signals) process.off(signal, listener);
  }
}

/** Runs a program on this process's standard streams, and passes signals on to it. */
export async function runProgram(
  program: string,
  args: readonly string[],
  env: NodeJS.ProcessEnv,
): Promise<ProgramEnd> {
  let child: ChildProcess | undefined;
  let mustStop = false;
  const passOn = (signal: NodeJS.Signals) => {
    mustStop ||= signal === 'SIGTERM' || signal === 'SIGHUP';
    // A terminal sends these two to the program as well, and many take a second one as "quit at once".
    if (!(isatty(0) && (signal === 'SIGINT' || signal === 'SIGQUIT'))) child?.kill(signal);
  };
  const run = () =>
    new Promise<ProgramEnd>((resolve, reject) => {
      child = startProgram(program, args, { stdio: 'inherit', env });
      child.on(
        'error',
        (error: NodeJS.ErrnoException) => (child?.pid === undefined || error.code === 'ENOENT') && reject(error),
      );
      child.on('exit', (code, signal) => resolve(endOf(child?.pid ?? 0, code, signal)));
    });
  try {
    return { ...(await catchingSignals(passOn, run)), mustStop };
  } catch (error) {
    const reason = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such program' : messageOf(error);
    throw new AllocatorError('INVALID_ARGUMENT', `Cannot run ${show(program)}: ${reason}.`);
  }
}

/** True while the process that wrote `file` lives. On Linux, one that only has its number now is not taken for it. */
export function isStillWriting(processId: number, file: string): boolean {
  try {
    if (process.platform !== 'linux') return process.kill(processId, 0);
    return readFileSync(`/proc/${processId}/maps`, 'utf8').includes(`${basename(dirname(file))}/${basename(file)}`);
  } catch {
    return false;
  }
}

/** The processes that were started with this environment variable, as all of a run's are. Only Linux tells. */
export function findProcessesWith(name: string, value: string): number[] {
  if (process.platform !== 'linux') return [];
  const hasIt = (id: string) => {
    try {
      return readFileSync(`/proc/${id}/environ`).includes(`${name}=${value}\0`);
    } catch {
      return false;
    }
  };
  return readdirSync('/proc')
    .filter((id) => /^\d+$/.test(id) && hasIt(id))
    .map(Number);
}
