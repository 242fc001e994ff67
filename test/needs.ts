import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const cli = join(root, 'dist/cli/vkledger.js');

/** Skips the running test with a visible reason when something is missing. In CI that is a failure instead. */
export function need(context, present, what) {
  if (present) return present;
  if (process.env.CI) throw new Error(`CI lacks ${what}`);
  return context.skip(`needs ${what}`);
}

/** A file or folder of the reference material that lies beside the checkout. */
export function needShared(context, path) {
  const full = join(root, '../shared', path);
  need(context, existsSync(full), `../shared/${path}`);
  return full;
}

export function findProgram(...names) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path));
}

export function needProgram(context, ...names) {
  return need(context, findProgram(...names), `${names[0]} on the PATH`);
}

/** A file of the conda-forge environment that holds VMA and the newer lavapipe. */
export function needConda(context, path) {
  const full = join(process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda'), path);
  need(context, existsSync(full), `${path} from conda-forge's vulkan-memory-allocator or mesa-lavapipe (see .ci/run)`);
  return full;
}
