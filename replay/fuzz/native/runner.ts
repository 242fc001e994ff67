// Runs the program under the layer, and reads what it did.
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type FailedSite, type LeakedObject, type RunFacts, readRunFacts } from '../../import/layer/run-facts.js';
import { layerFilesOf } from '../../record/native/environment.js';
import type { LayerFault } from '../../record/native/faults.js';
import { fileSource } from '../../trace/io/file-source.js';
import { messageOf } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import { Processes } from './processes.js';
import type { Leftover, ProgramRun } from './verdict.js';

/** The program to sweep. */
export interface SweptCommand {
  readonly program: string;
  readonly args: readonly string[];
  /** The environment in which the layer writes to `output`. With no faults it lists the calls that can fail. */
  environment(output: string, faults: readonly LayerFault[]): NodeJS.ProcessEnv;
}

/** When a run counts as hung. */
export interface Patience {
  readonly milliseconds: number;
  /** Of its trace and its output, which a loop that retries would fill the disk with. */
  readonly bytes: number;
}

const traceName = 'run.vkl';

/** The file that holds what a run printed. */
export const logOf = ({ folder }: Pick<ProgramRun, 'folder'>): string => join(folder, 'output.log');

/** The last lines that a run printed. */
export function lastLinesOf(run: Pick<ProgramRun, 'folder'>, count: number): string[] {
  const source = fileSource(logOf(run));
  try {
    const length = Math.min(source.size, 2000);
    const text = new TextDecoder().decode(source.read(source.size - length, length));
    return text
      .split(/\r?\n/)
      .filter((line) => line.trim() !== '')
      .slice(-count);
  } finally {
    source.close();
  }
}

/** All that a run has written. */
export function bytesIn(folder: string): number {
  return readdirSync(folder).reduce(
    (sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );
}

export class Runner {
  /** How many runs have ended. */
  count = 0;
  private started = 0;
  private readonly processes = new Processes();
  private readonly folder = mkdtempSync(join(tmpdir(), 'vkledger-sweep-'));

  constructor(private readonly target: SweptCommand) {}

  async run(faults: readonly LayerFault[], patience: Patience): Promise<ProgramRun> {
    const { program, args } = this.target;
    const folder = join(this.folder, String(++this.started));
    mkdirSync(folder);
    const env = this.target.environment(join(folder, traceName), faults);
    const exit = await this.processes.run({
      program,
      args,
      // AddressSanitizer would otherwise end a crash with status 1, as a clean error exit does.
      env: { ...env, ASAN_OPTIONS: `abort_on_error=1:${env.ASAN_OPTIONS ?? ''}` },
      log: logOf({ folder }),
      isOverdue: (milliseconds) => milliseconds > patience.milliseconds || bytesIn(folder) > patience.bytes,
    });
    this.count++;
    return {
      faults,
      exit,
      folder,
      ...factsIn(
        folder,
        faults.some((fault) => 'heap' in fault),
      ),
    };
  }

  discard({ folder }: Pick<ProgramRun, 'folder'>): void {
    rmSync(folder, { recursive: true, force: true });
  }

  get isInterrupted(): boolean {
    return this.processes.isClosed;
  }

  /** Kills what still runs. Those runs, and all later ones, throw. */
  interrupt(): void {
    this.processes.close();
  }

  /** Kills what still runs, and deletes all files. */
  close(): void {
    this.processes.close();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** Unless a heap shrinks, what a pretended GPU refuses is no doing of the sweep. */
function factsIn(folder: string, heapShrinks: boolean): Omit<ProgramRun, 'faults' | 'exit' | 'folder'> {
  const processes: (RunFacts & { readonly file: string })[] = [];
  const refusals: FailedSite[] = [];
  let unreadable: string | undefined;
  for (const file of layerFilesOf(join(folder, traceName))) {
    const source = fileSource(file);
    try {
      const facts = readRunFacts(source);
      refusals.push(...facts.failures.filter(({ injected }) => !injected));
      processes.push({ ...facts, failures: facts.failures.filter(({ injected }) => injected || heapShrinks), file });
    } catch (error) {
      unreadable = messageOf(error);
    } finally {
      source.close();
    }
  }
  const sites = new Map<string, ProgramRun['sites'][number]>();
  // Each process counts its own calls.
  for (const { key, function: name, stack = [], calls } of processes.flatMap((each) => each.sites)) {
    sites.set(key, { site: key, function: name, stack, count: Math.max(calls, sites.get(key)?.count ?? 0) });
  }
  const weight = ({ crash, leaked, failures, sites: own }: RunFacts) =>
    (crash ? 8 : 0) + (failures.length > 0 ? 4 : 0) + (leaked.length > 0 ? 2 : 0) + Math.min(1, own.length);
  const [foremost] = processes.sort((a, b) => weight(b) - weight(a));
  return {
    file: foremost?.file,
    sites: [...sites.values()],
    failures: processes.flatMap(({ failures }) =>
      failures.map(({ function: name, stack = [], calls }) => ({ function: name, stack, count: calls })),
    ),
    refusedCall: refusals[0]?.function,
    crash: foremost?.crash,
    leaked: processes.flatMap(({ leaked }) => grouped(leaked)),
    abandoned: processes.flatMap(({ abandoned }) => grouped(abandoned)),
    endedAbruptly: processes.filter(({ ending }) => ending.truncated).map(({ processId }) => processId),
    incomplete: unreadable ?? processes.find(({ ending }) => ending.damage)?.ending.damage,
  };
}

function grouped(objects: readonly LeakedObject[]): Leftover[] {
  const byStack = new Map<Stack | undefined, Leftover>();
  // A stack is that of one call, so it makes objects of one kind.
  for (const { type, stack, size } of objects) {
    const { count = 0, bytes = 0 } = byStack.get(stack) ?? {};
    byStack.set(stack, { kind: type, stack: stack ?? [], count: count + 1, bytes: bytes + size });
  }
  return [...byStack.values()];
}
