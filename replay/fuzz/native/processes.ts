// Runs programs so that nothing of them outlives the run.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { AllocatorError } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import { findProcessesWith, startProgram } from '../../record/native/program.js';
import { messageOf } from '../../trace/limits.js';

/** One run of a program. */
export interface Launch {
  readonly program: string;
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** Takes its standard output and error. No two runs share it. */
  readonly log: string;
  /** Asked often, with the milliseconds so far. */
  isOverdue(milliseconds: number): boolean;
}

/** How a run ended. */
export interface Exit {
  readonly processId: number | undefined;
  readonly code: number | undefined;
  readonly signal: string | undefined;
  /** It was overdue, and was ended. */
  readonly stopped: boolean;
  /** It did not wait for a process that it had started, which was then killed. */
  readonly leftRunning: boolean;
  readonly milliseconds: number;
}

const isWindows = process.platform === 'win32';
const pollMilliseconds = 25;
const abortMilliseconds = 1000;

/** Each process of a run inherits this, which finds those that left its process group. */
const markName = 'VKLEDGER_SWEEP_RUN';

export class Processes {
  private readonly running = new Map<number, string>();
  private watchdog: ChildProcess | undefined;
  isClosed = false;

  /** Ends when the program does. What it left running is then killed. */
  async run({ program, args, env, log, isOverdue }: Launch): Promise<Exit> {
    this.checkOpen();
    const output = openSync(log, 'w+');
    const started = performance.now();
    let [timer, pid, stoppedAt]: [NodeJS.Timeout?, number?, number?] = [];
    let overduePolls = 0;
    try {
      const stdio = ['ignore' as const, output, output];
      const child = startProgram(program, args, { env: { ...env, [markName]: log }, stdio, detached: !isWindows });
      pid = child.pid;
      if (pid !== undefined) this.track(pid, log);
      timer = setInterval(() => {
        const elapsed = performance.now() - started;
        if (pid === undefined) return;
        // After this process was held up, the first poll comes before the news that the program has ended.
        if (stoppedAt === undefined && isOverdue(elapsed) && ++overduePolls > 1) {
          stoppedAt = elapsed;
          // The layer answers this signal by writing where the program is.
          signalAll(pid, log, 'SIGABRT');
        } else if (stoppedAt !== undefined && elapsed > stoppedAt + abortMilliseconds) signalAll(pid, log, 'SIGKILL');
      }, pollMilliseconds);
      const [code, signal] = await new Promise<[number | null, string | null]>((resolve, reject) => {
        child.on('error', (error) => reject(cannotRun(program, error)));
        child.on('exit', (...end) => resolve(end));
      });
      this.checkOpen();
      const milliseconds = stoppedAt ?? performance.now() - started;
      const [stopped, leftRunning] = [stoppedAt !== undefined, findProcessesWith(markName, log).length > 0];
      return {
        processId: pid,
        code: code ?? undefined,
        signal: signal ?? undefined,
        stopped,
        leftRunning,
        milliseconds,
      };
    } finally {
      clearInterval(timer);
      closeSync(output);
      // Windows finds children only by their living parent, and may have given the id to another.
      if (pid !== undefined && !isWindows) signalAll(pid, log, 'SIGKILL');
      if (pid !== undefined) this.track(pid, undefined);
    }
  }

  /** Kills all that runs, and refuses to run more. */
  close(): void {
    this.isClosed = true;
    for (const [pid, mark] of this.running) signalAll(pid, mark, 'SIGKILL');
    this.watchdog?.stdin?.end('\n');
    this.watchdog = undefined;
  }

  private checkOpen(): void {
    if (this.isClosed) throw new AllocatorError('INVALID_STATE', 'The sweep was interrupted.');
  }

  /** If this process is itself killed, the watchdog's input ends, and it kills the groups on the last line. */
  private track(pid: number, mark: string | undefined): void {
    if (mark === undefined) this.running.delete(pid);
    else this.running.set(pid, mark);
    if (isWindows || this.isClosed) return;
    if (this.watchdog === undefined) {
      const script = 'while read -r line; do last=$line; done; for group in $last; do kill -s KILL -- "-$group"; done';
      this.watchdog = spawn('/bin/sh', ['-c', script], { stdio: ['pipe', 'ignore', 'ignore'], detached: true });
      for (const emitter of [this.watchdog, this.watchdog.stdin]) emitter?.on('error', () => {});
    }
    this.watchdog.stdin?.write(`${[...this.running.keys()].join(' ')}\n`);
  }
}

function cannotRun(program: string, error: NodeJS.ErrnoException): AllocatorError {
  const reason = error.code === 'ENOENT' ? 'there is no such program' : messageOf(error);
  return new AllocatorError('INVALID_ARGUMENT', `Cannot run ${show(program)}: ${reason}.`);
}

function signalAll(leader: number, mark: string, signal: NodeJS.Signals): void {
  if (isWindows) {
    spawnSync('taskkill', ['/pid', String(leader), '/t', '/f'], { stdio: 'ignore' });
    return;
  }
  // A second SIGABRT would cut the first one's handler short.
  for (const target of signal === 'SIGKILL' ? [-leader, ...findProcessesWith(markName, mark)] : [-leader]) {
    try {
      process.kill(target, signal);
    } catch {
      // It has ended already.
    }
  }
}
