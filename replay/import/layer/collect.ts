// Finds what the processes of a run have recorded, once they are done.
import { statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { layerFilesOf } from '../../record/native/environment.js';
import { catchingSignals, findProcessesWith, isStillWriting, type ProgramEnd } from '../../record/native/program.js';
import { fileSource } from '../../trace/io/file-source.js';
import { RowFile } from './rows.js';
import { countUsedGpus } from './run-facts.js';

/** What one process left behind. */
export interface RecordedFile {
  readonly path: string;
  readonly processId?: number | undefined;
  /** How many GPUs it asked for memory, where that is known. */
  readonly gpuCount?: number | undefined;
}

const pollMs = 100;
const noticeMs = 1000;
/** How long a process that the program left behind gets to make a device. It may as well be a daemon that never ends. */
const patienceMs = { beforeAnyUse: 30_000, afterwards: 2000 };

/** Undefined for a file that cannot be read. Saving it will say why. */
function ask<T>(path: string, question: (file: RowFile) => T): T | undefined {
  const source = fileSource(path);
  try {
    return question(new RowFile(source));
  } catch {
    return undefined;
  } finally {
    source.close();
  }
}

function listFiles(output: string): RecordedFile[] {
  return layerFilesOf(output)
    .filter((path) => statSync(path).size > 0)
    .map((path) => ({ path, processId: ask(path, (file) => file.processId) }));
}

/** A launcher may end before its game does, and even before its game has made a device. */
async function waitForOthers(output: string, end: ProgramEnd, say: (text: string) => void): Promise<void> {
  const began = performance.now();
  let [lastWriting, isInterrupted, hasSaid, anyUse] = [began, false, false, false];
  const isWriting = ({ path, processId }: RecordedFile) =>
    processId !== undefined && processId !== end.processId && isStillWriting(processId, path);
  const mustWait = () => {
    const files = listFiles(output);
    if (files.some(isWriting)) {
      lastWriting = performance.now();
      return true;
    }
    if (findProcessesWith('VKLEDGER_OUTPUT', output).length === 0) return false;
    anyUse ||= files.some(({ path }) => ask(path, countUsedGpus) !== 0);
    return performance.now() - lastWriting < (anyUse ? patienceMs.afterwards : patienceMs.beforeAnyUse);
  };
  await catchingSignals(
    () => (isInterrupted = true),
    async () => {
      while (!isInterrupted && mustWait()) {
        if (!hasSaid && performance.now() - began > noticeMs) {
          hasSaid = true;
          say('Waiting for a process that the program started. Ctrl+C saves what there is.');
        }
        await setTimeout(pollMs);
      }
    },
  );
}

/** The files that are worth a trace, of a run that was given this `output` and whose program has ended. */
export async function collectLayerFiles(
  output: string,
  end: ProgramEnd,
  say: (text: string) => void,
): Promise<RecordedFile[]> {
  // Whoever ended the program wants the recording to end too.
  if (!end.signal && !end.mustStop) await waitForOthers(output, end, say);
  const files = listFiles(output).map((file) => ({ ...file, gpuCount: ask(file.path, countUsedGpus) }));
  // A launcher may make a device only to see what the GPU can do.
  const busy = files.filter(({ gpuCount }) => gpuCount !== 0);
  return busy.length > 0 ? busy : files.slice(0, 1);
}
