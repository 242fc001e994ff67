// Builds and runs bench/native/vma.cpp.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const source = join(root, 'bench/native/vma.cpp');
const program = join(root, '.cache/bench-vma');
const include = join(process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda'), 'include');

export const howToGetVma =
  'Native VMA is left out. To compare with it, install g++ and the Vulkan headers, and run\n' +
  '  micromamba create -p .cache/conda -c conda-forge vulkan-memory-allocator';

/** Gives the native program's path and a function that runs it, or undefined where it cannot be built. */
export function findNativeVma() {
  if (!existsSync(join(include, 'vma/vk_mem_alloc.h'))) return undefined;
  if (!existsSync(program) || statSync(program).mtimeMs < statSync(source).mtimeMs) {
    mkdirSync(join(root, '.cache'), { recursive: true });
    const flags = ['-O2', '-DNDEBUG', '-std=c++17', '-w', `-I${include}/vma`, '-idirafter', include];
    if (spawnSync('g++', [...flags, source, '-o', program, '-ldl'], { stdio: 'inherit' }).status !== 0)
      return undefined;
  }
  const run = (args, input) => JSON.parse(execFileSync(program, args.map(String), { input, encoding: 'utf8' }));
  return { program, run };
}
