// The two layers that `record` can run a program under: our own, and GFXReconstruct's.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { converterAdvice, findConverterFlags } from '../../import/gfxreconstruct/convert.js';
import { captureEnvironment, isLayerMissing } from '../../import/gfxreconstruct/layer.js';
import { RowFile } from '../../import/layer/rows.js';
import { usesMemory } from '../../import/layer/run-facts.js';
import { layerEnvironment, layerFilesOf } from '../../record/native/environment.js';
import type { LayerFault } from '../../record/native/faults.js';
import { findLayer } from '../../record/native/find-layer.js';
import { catchingSignals, isStillWriting, type ProgramEnd } from '../../record/native/program.js';
import { fileSource } from '../../trace/io/file-source.js';
import { usageError } from '../files.js';
import { warn } from '../print.js';
import type { RecordFlags } from './record.js';
import { findPretendedDevice } from './record-device.js';

/** What one process left behind. */
export interface RecordedFile {
  readonly path: string;
  readonly processId?: number | undefined;
}

/** A layer that records into a folder. */
export interface Backend {
  environment(folder: string): NodeJS.ProcessEnv;
  /** Those that are worth a trace, once the program has ended. */
  files(folder: string, end: ProgramEnd): Promise<RecordedFile[]>;
  /** What a program that left no file did. */
  readonly whyNothing: string;
  readonly hasFaults: boolean;
}

function faultsOf({ fail, failFrom, fault = [] }: RecordFlags): LayerFault[] {
  return [
    ...(fail ? [{ allocation: fail }] : []),
    ...(failFrom ? [{ allocation: failFrom, lasting: true }] : []),
    ...fault,
  ];
}

/** True if the flags ask for what GFXReconstruct cannot do. */
export function needsLayer(flags: RecordFlags): boolean {
  return (flags.flight ?? flags.device ?? flags.heapLimit) !== undefined || faultsOf(flags).length > 0;
}

/** Our own layer. Throws `LAYER_NOT_PRESENT` if it cannot be had. */
export function layerBackend(flags: RecordFlags): Backend {
  const { flight, heapLimit: heapLimits } = flags;
  const [device, faults] = [findPretendedDevice(flags.device, heapLimits), faultsOf(flags)];
  const layer = findLayer();
  const outputIn = (folder: string) => join(folder, 'process.vkl');
  return {
    environment: (folder) => layerEnvironment(layer, { output: outputIn(folder), flight, device, heapLimits, faults }),
    async files(folder, end) {
      const paths = await whenAllHaveEnded(outputIn(folder), end);
      // A launcher may make a device only to see what the GPU can do.
      const busy = paths.length > 1 ? paths.filter((path) => ask(path, usesMemory) !== false) : paths;
      return (busy.length > 0 ? busy : paths.slice(0, 1)).map((path) => ({ path, processId: processOf(path) }));
    },
    whyNothing: 'made no Vulkan device under the layer',
    hasFaults: faults.length > 0,
  };
}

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

function processOf(path: string): number | undefined {
  return ask(path, (file) => file.processId);
}

/** A launcher may end before its game does. */
async function whenAllHaveEnded(output: string, end: ProgramEnd): Promise<string[]> {
  const isRunning = (path: string) => {
    const id = processOf(path);
    return id !== undefined && id !== end.processId && isStillWriting(id, path);
  };
  let isInterrupted = false;
  const wait = async () => {
    for (let round = 0; !isInterrupted && layerFilesOf(output).some(isRunning); round++) {
      if (round === 10) warn('A process that the program started is still being recorded. Ctrl+C saves what there is.');
      await setTimeout(100);
    }
  };
  // Whoever ended the program wants the recording to end too.
  if (!end.signal) await catchingSignals(() => (isInterrupted = true), wait);
  return layerFilesOf(output);
}

/** GFXReconstruct's layer. If that is missing too, the error begins with `before`. */
export function gfxreconstructBackend(before = ''): Backend {
  if (isLayerMissing()) throw usageError(`${before}GFXReconstruct's layer is not installed. ${converterAdvice}`);
  if (!findConverterFlags()) throw usageError(`${before}gfxrecon-convert is not on the PATH. ${converterAdvice}`);
  return {
    environment: (folder) => captureEnvironment(join(folder, 'capture.gfxr')),
    // A setting that trims the capture also changes its name.
    files: async (folder) =>
      readdirSync(folder)
        .filter((name) => name.endsWith('.gfxr'))
        .sort()
        .map((name) => ({ path: join(folder, name) })),
    whyNothing:
      'made no Vulkan instance under the layer, or a trigger in vk_layer_settings.txt never began the capture',
    hasFaults: false,
  };
}
