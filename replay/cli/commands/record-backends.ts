// The two layers that `record` can run a program under: our own, and GFXReconstruct's.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { converterAdvice, findConverterFlags } from '../../import/gfxreconstruct/convert.js';
import { captureEnvironment, isLayerMissing } from '../../import/gfxreconstruct/layer.js';
import { collectLayerFiles, type RecordedFile } from '../../import/layer/collect.js';
import { layerEnvironment } from '../../record/native/environment.js';
import type { LayerFault } from '../../record/native/faults.js';
import { findLayer } from '../../record/native/find-layer.js';
import type { ProgramEnd } from '../../record/native/program.js';
import { usageError } from '../files.js';
import { warn } from '../print.js';
import type { RecordFlags } from './record.js';
import { findPretendedDevice } from './record-device.js';

/** A layer that records into a folder. */
export interface Backend {
  environment(folder: string): NodeJS.ProcessEnv;
  /** The first process's file, if any command can read it while it is being written. */
  growingFile?(folder: string): string;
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
  return (flags.flight ?? flags.device ?? flags.heapLimit ?? flags.view) !== undefined || faultsOf(flags).length > 0;
}

/** Our own layer. Throws `LAYER_NOT_PRESENT` if it cannot be had. */
export function layerBackend(flags: RecordFlags): Backend {
  const { flight, heapLimit: heapLimits } = flags;
  const [device, faults] = [findPretendedDevice(flags.device, heapLimits), faultsOf(flags)];
  const layer = findLayer();
  const outputIn = (folder: string) => join(folder, 'process.vkl');
  return {
    environment: (folder) => layerEnvironment(layer, { output: outputIn(folder), flight, device, heapLimits, faults }),
    growingFile: outputIn,
    files: (folder, end) => collectLayerFiles(outputIn(folder), end, warn),
    whyNothing: 'made no Vulkan device under the layer',
    hasFaults: faults.length > 0,
  };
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
