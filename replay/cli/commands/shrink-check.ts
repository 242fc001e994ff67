import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { show } from '../../../src/internal.js';
import { saveTrace } from '../../trace/io/save.js';
import type { Trace } from '../../trace/trace.js';
import { usageError } from '../files.js';

const stopSignals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** A candidate may hang the command. It gets this long, and ten times what the whole trace took. */
const patienceMs = 10_000;

/** The path goes in place of each `{}`, or else last. */
export function withPath(command: readonly string[], path: string): string[] {
  return command.includes('{}') ? command.map((word) => (word === '{}' ? path : word)) : [...command, path];
}

/** Runs the user's command on one candidate after another, with no shell. The first must be the whole trace. */
export class UserCheck {
  readonly command: readonly string[];
  /** The exit status or signal that the whole trace gave. Any other failure is not the one to keep. */
  outcome: number | string | undefined;
  private readonly folder = mkdtempSync(join(tmpdir(), 'vkledger-shrink-'));
  private readonly path: string;
  private timeoutMs: number | undefined;
  private child: ChildProcess | undefined;

  /** Candidates are named as `output` is, so that they have its format. */
  constructor(command: readonly string[], output: string) {
    this.command = command;
    this.path = join(this.folder, basename(output));
    for (const signal of stopSignals) process.once(signal, this.stop);
  }

  readonly fails = async (candidate: Trace): Promise<boolean> => {
    saveTrace(candidate, this.path);
    const began = performance.now();
    const outcome = await this.run();
    if (this.outcome === undefined && outcome === 0) {
      throw usageError(`${show(this.command[0])} succeeds on the whole trace. It must fail on what is to be kept.`);
    }
    this.timeoutMs ??= Math.ceil(patienceMs + 10 * (performance.now() - began));
    this.outcome ??= outcome;
    return outcome === this.outcome;
  };

  describe(): string {
    const ending = typeof this.outcome === 'number' ? `exits with ${this.outcome}` : `dies of ${this.outcome}`;
    return `${show(this.command[0])} ${ending}`;
  }

  close(): void {
    for (const signal of stopSignals) process.off(signal, this.stop);
    rmSync(this.folder, { recursive: true, force: true });
  }

  private readonly stop = (signal: NodeJS.Signals): void => {
    this.child?.kill(signal);
    this.close();
    process.kill(process.pid, signal);
  };

  private async run(): Promise<number | string> {
    const [program, ...parameters] = withPath(this.command, this.path);
    try {
      this.child = spawn(program, parameters, { stdio: 'ignore', timeout: this.timeoutMs, killSignal: 'SIGKILL' });
      const [status, signal] = await once(this.child, 'exit');
      return this.child.killed ? 'a timeout' : (status ?? signal);
    } catch (error) {
      const why = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'it was not found' : (error as Error).message;
      throw usageError(`Cannot run ${show(program)}: ${why}. No shell is used, so give each argument on its own.`);
    }
  }
}
