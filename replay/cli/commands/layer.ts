import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hostPlatform, type LayerPlatform, libraryNames, manifestName } from '../../record/native/compile.js';
import { layerName } from '../../record/native/environment.js';
import { findLayer } from '../../record/native/find-layer.js';
import { saveFile } from '../../trace/io/save.js';
import { messageOf } from '../../trace/limits.js';
import { usageError } from '../files.js';
import { printLines } from '../print.js';

/** What `vkledger layer` is given. */
export interface LayerFlags {
  readonly output: string;
  readonly platform?: LayerPlatform;
}

/** Writes what a program ships in order to be recorded where there is no Node. */
export async function runLayer({ output, platform = hostPlatform }: LayerFlags): Promise<number> {
  if (platform === undefined) throw usageError('The layer runs on Linux and Windows only. Give --platform.');
  const built = findLayer(platform);
  try {
    mkdirSync(output, { recursive: true });
  } catch (error) {
    throw usageError(`Cannot make the folder ${output}: ${messageOf(error)}.`);
  }
  const names = [libraryNames[platform], manifestName];
  // A running program may have the old library mapped, so it is replaced and not written over.
  for (const name of names) saveFile('layer', join(output, name), (write) => write(readFileSync(join(built, name))));
  printLines([
    `Wrote ${names.join(' and ')} to ${output}. A program is recorded when it runs with:`,
    '  VK_ADD_LAYER_PATH=<that folder>',
    `  VK_INSTANCE_LAYERS=${layerName}`,
    '  VKLEDGER_OUTPUT=<the file to write>',
  ]);
  return 0;
}
