import { existsSync, linkSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { AllocatorError } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import type { LayerFault } from '../../record/native/faults.js';
import { runProgram } from '../../record/native/program.js';
import { checkPath, isStream, replaceFile, withInfix } from '../../trace/io/files.js';
import { messageOf } from '../../trace/limits.js';
import { usageError } from '../files.js';
import { warn } from '../print.js';
import { type Backend, gfxreconstructBackend, layerBackend, needsLayer } from './record-backends.js';
import { formatDeath, saveRecording } from './record-save.js';
import type { FollowingViewer } from './view-serve.js';

/** What `vkledger record` is given. */
export interface RecordFlags {
  readonly output: string;
  readonly program: string;
  readonly args: readonly string[];
  /** Replace `output` if it exists. */
  readonly force?: boolean;
  readonly flight?: number;
  readonly symbols?: readonly string[];
  readonly device?: string;
  readonly heapLimit?: Readonly<Record<number, number>>;
  readonly fail?: number;
  readonly failFrom?: number;
  readonly fault?: readonly LayerFault[];
  readonly gfxreconstruct?: boolean;
  readonly view?: boolean;
  readonly port?: number;
  readonly open?: boolean;
}

/** Runs a program under a layer, and saves the memory calls of each of its processes as a trace. Gives its exit status. */
export async function runRecord(flags: RecordFlags): Promise<number> {
  const { output, program, args, force = false, symbols } = flags;
  const path = checkPath('record', output);
  if (existsSync(path) && !force) throw usageError(`${output} exists. Give another name, or --force to replace it.`);
  const missing = symbols?.find((place) => !existsSync(place));
  if (missing !== undefined) throw usageError(`--symbols: there is no file or folder ${missing}.`);
  if (!flags.view && (flags.port !== undefined || flags.open === false))
    throw usageError('--port and --no-open need --view.');
  const backend = chooseBackend(flags);
  const folder = makeFolder(path);
  const growing = backend.growingFile?.(folder);
  const takeBack = growing && !isStream(path) ? showAs(path, growing) : undefined;
  let viewer: FollowingViewer | undefined;
  let [keep, isSaved] = [false, false];
  try {
    if (flags.view && growing) viewer = await view(growing, flags);
    const end = await runProgram(program, args, backend.environment(folder));
    if (end.signal) warn(`${show(program)} ${formatDeath(end.signal)}.`);
    // The run may be hard to repeat, so its files stay until all of them are safe in traces.
    keep = true;
    const files = await backend.files(folder, end);
    viewer?.finish();
    if (files.length === 0) warn(`${show(program)} ${backend.whyNothing}, so no trace was written.`);
    const run = { end, symbols, hasFaults: backend.hasFaults };
    const outcomes = files.map((file, index) =>
      saveRecording(file, index === 0 && (force || takeBack) ? path : unusedName(path), run),
    );
    isSaved = outcomes.length > 0 && outcomes[0] !== 'failed';
    keep = outcomes.some((outcome) => outcome !== 'whole');
    if (viewer && isSaved && !end.mustStop) {
      warn('The viewer goes on until Ctrl+C.');
      const serving = viewer.serveUntilInterrupted();
      // It closes itself.
      viewer = undefined;
      await serving;
    }
    return end.status === 0 && outcomes.includes('failed') ? 2 : end.status;
  } finally {
    viewer?.close();
    if (!isSaved) takeBack?.();
    if (keep) warn(`The layer's own capture is kept: ${folder}`);
    else rmSync(folder, { recursive: true, force: true });
  }
}

async function view(file: string, { output, symbols, port, open }: RecordFlags): Promise<FollowingViewer> {
  const { followInViewer } = await import('./view-serve.js');
  const viewer = await followInViewer(file, { name: basename(output), symbols, port, open });
  warn(`The viewer follows the program at ${viewer.url}`);
  return viewer;
}

function chooseBackend(flags: RecordFlags): Backend {
  if (flags.gfxreconstruct) return gfxreconstructBackend();
  try {
    return layerBackend(flags);
  } catch (error) {
    if (!(error instanceof AllocatorError && error.code === 'LAYER_NOT_PRESENT') || needsLayer(flags)) throw error;
    const backend = gfxreconstructBackend(`${error.message}\n`);
    warn(`${error.message}\nGFXReconstruct records this run, more slowly and without call stacks.`);
    return backend;
  }
}

/** Beside the output, since a capture is large and the temporary folder may be in memory. */
function makeFolder(path: string): string {
  const parent = isStream(path) ? tmpdir() : dirname(path);
  try {
    return mkdtempSync(join(parent, 'vkledger-capture-'));
  } catch (error) {
    throw usageError(`Cannot write in ${parent}: ${messageOf(error)}`);
  }
}

/**
 * Gives the layer's file the output's name as well. It can then be followed, and is there even if this process is
 * killed with the program. Gives what undoes that, or undefined on a file system without links.
 */
function showAs(path: string, growing: string): (() => void) | undefined {
  const earlier = statSync(path, { throwIfNoEntry: false });
  const [link, replaced] = [`${growing}.link`, join(dirname(growing), 'replaced')];
  try {
    writeFileSync(growing, '', { mode: earlier ? (earlier.mode & 0o777) | 0o600 : 0o666 });
    linkSync(growing, link);
    if (earlier) linkSync(path, replaced);
    replaceFile(link, path);
  } catch {
    return undefined;
  }
  return () => (earlier ? replaceFile(replaced, path) : rmSync(path, { force: true }));
}

/** An earlier process of this run, or something else, may have taken the name. */
function unusedName(path: string): string {
  let name = path;
  for (let number = 1; existsSync(name); number++) name = withInfix(path, number);
  return name;
}
