import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { isatty } from 'node:tty';
import { show } from '../../../src/internal.js';
import { converterAdvice, findConverterFlags } from '../../import/gfxreconstruct/convert.js';
import { captureEnvironment, isLayerMissing } from '../../import/gfxreconstruct/layer.js';
import { openTrace } from '../../import/open-file.js';
import { checkPath, withInfix } from '../../trace/io/files.js';
import { saveTrace } from '../../trace/io/save.js';
import { messageOf } from '../../trace/limits.js';
import { usageError } from '../files.js';

/** What `vkledger record` is given. */
export interface RecordFlags {
  readonly output: string;
  readonly program: string;
  readonly args: readonly string[];
  /** Replace `output` if it exists. */
  readonly force?: boolean;
}

const passedOn = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;

/** Runs a program under the GFXReconstruct layer and saves its memory calls as a trace. Gives its exit status. */
export async function runRecord({ output, program, args, force = false }: RecordFlags): Promise<number> {
  const path = checkPath('record', output);
  if (existsSync(path) && !force) throw usageError(`${output} exists. Give another name, or --force to replace it.`);
  if (isLayerMissing()) throw usageError(`The Vulkan layer that records programs is not installed. ${converterAdvice}`);
  if (!findConverterFlags()) throw usageError(`gfxrecon-convert is not on the PATH. ${converterAdvice}`);
  const folder = makeFolder(path);
  const capture = join(folder, 'capture.gfxr');
  let keep = false;
  try {
    const status = await run(program, args, captureEnvironment(capture));
    if (!existsSync(capture)) {
      say(`${show(program)} made no Vulkan instance under the layer, so no trace was written.`);
      return status;
    }
    // The run may be hard to repeat, so its capture stays until all of it is safe in the trace.
    keep = true;
    const outcome = save(capture, force ? path : unusedName(path));
    keep = outcome !== 'whole';
    return status === 0 && outcome === 'failed' ? 2 : status;
  } finally {
    if (keep) say(`The layer's own capture is kept: ${capture}`);
    else rmSync(folder, { recursive: true, force: true });
  }
}

function say(message: string): void {
  process.stderr.write(`vkledger: ${message}\n`);
}

/** Beside the output, since a capture is large and the temporary folder may be in memory. */
function makeFolder(path: string): string {
  try {
    return mkdtempSync(join(dirname(path), 'vkledger-capture-'));
  } catch (error) {
    throw usageError(`Cannot write in ${dirname(path)}: ${messageOf(error)}`);
  }
}

/** Something else may have taken the name while the program ran. */
function unusedName(path: string): string {
  let name = path;
  for (let number = 1; existsSync(name); number++) name = withInfix(path, number);
  return name;
}

async function run(program: string, args: readonly string[], env: NodeJS.ProcessEnv): Promise<number> {
  let child: ReturnType<typeof spawn> | undefined;
  const passOn = (signal: NodeJS.Signals) => {
    // A terminal sends these two to the program as well, and many take a second one as "quit at once".
    if (!(isatty(0) && (signal === 'SIGINT' || signal === 'SIGQUIT'))) child?.kill(signal);
  };
  const signals = passedOn.filter((signal) => signal in constants.signals);
  for (const signal of signals) process.on(signal, passOn);
  try {
    return await new Promise<number>((resolve, reject) => {
      child = spawn(program, args, { stdio: 'inherit', env });
      child.on('error', (error) => child?.pid === undefined && reject(error));
      child.on('exit', (code, signal) => resolve(signal ? 128 + constants.signals[signal] : (code ?? 0)));
    });
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw usageError(`Cannot run ${show(program)}: ${missing ? 'there is no such program' : messageOf(error)}.`);
  } finally {
    for (const signal of signals) process.off(signal, passOn);
  }
}

function save(capture: string, path: string): 'whole' | 'truncated' | 'failed' {
  try {
    const trace = openTrace(capture);
    try {
      const { events, ending } = saveTrace(trace, path);
      say(`Recorded ${events} events to ${path}${ending.truncated ? `, but ${ending.damage}` : ''}.`);
      return ending.truncated ? 'truncated' : 'whole';
    } finally {
      trace.close();
    }
  } catch (error) {
    say(`No trace was written. ${messageOf(error)}`);
    return 'failed';
  }
}
