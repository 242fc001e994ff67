import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { replayed, scratchFolder } from '../import/support.js';
import { need, needConda, needProgram, root } from '../needs.js';
import { driverEnvironment } from '../vulkan/drivers.js';

const cache = join(root, '.cache/vma-header');
export const include = join(root, 'include');
export const warnings = ['-Wall', '-Wextra', '-Wshadow', '-Wpedantic', '-Werror'];

/** Compiles unless the cache has a result for the same arguments and inputs. */
export function compiled(compiler, inputs, args, extension = '') {
  const hash = createHash('sha256').update([compiler, ...args].join());
  for (const input of inputs) hash.update(readFileSync(input));
  const output = join(cache, hash.digest('hex').slice(0, 16) + extension);
  if (existsSync(output)) return output;
  mkdirSync(cache, { recursive: true });
  const unfinished = `${output}.${process.pid}${extension}`;
  execFileSync(compiler, [...args, '-o', unfinished]);
  renameSync(unfinished, output);
  return output;
}

/** `VKLEDGER_VMA` names another version's `vk_mem_alloc.h` to try. */
export function needVma(context) {
  need(context, existsSync('/usr/include/vulkan/vulkan.h'), "Vulkan's headers");
  return process.env.VKLEDGER_VMA ?? needConda(context, 'include/vma/vk_mem_alloc.h');
}

/** A function that builds a program of this folder, with VMA and the header. */
export function givenVmaCompiler(context, { compiler = 'g++', common = ['-fPIC'], libraries = ['-lvulkan'] } = {}) {
  const [path, vma] = [needProgram(context, compiler), needVma(context)];
  // Without NDEBUG, VMA asserts on the leaks that the programs make on purpose.
  const implementation = ['-std=c++17', '-DNDEBUG', '-DVMA_IMPLEMENTATION', '-w', '-xc++', '-c', vma];
  const object = compiled(path, [vma], [...common, '-fvisibility=hidden', ...implementation], '.o');
  const headers = readdirSync(include, { recursive: true }).filter((name) => name.endsWith('.h'));
  const inputs = [join(root, 'test/native/vma-device.h'), ...headers.map((name) => join(include, name))];
  return (name, flags = [], extension = '', folder = include) => {
    const source = join(root, 'test/native', name);
    const paths = ['-isystem', dirname(vma), '-I', folder];
    const args = ['-std=c++14', ...warnings, ...common, ...flags, ...paths, source, object, '-pthread', ...libraries];
    return compiled(path, [source, ...inputs], args, extension);
  };
}

/** A folder, and a way to run a program there on lavapipe with `VKLEDGER_TRACE` set. */
export function givenRunner(context) {
  const [cwd, driver] = [scratchFolder(context), driverEnvironment(context)];
  const run = (program, trace, ...args) =>
    spawnSync(program, args, { cwd, env: { ...process.env, ...driver, VKLEDGER_TRACE: trace }, encoding: 'utf8' });
  return { path: (name) => join(cwd, name), run };
}

export function layout(ledger) {
  const names = new Map(ledger.pools().map(({ id, description }) => [id, description.name]));
  const blocks = ledger.blocks().map(({ id, size, dedicated, pool }) => {
    const ranges = ledger.allocationsIn(id).map(({ offset, size, kind, name }) => [offset, size, kind, name]);
    return JSON.stringify([size, dedicated, names.get(pool), ranges]);
  });
  return blocks.sort();
}

/** Replays a trace of `vma-program.cpp`, and holds it to the dumps that VMA made at each label. */
export function replayedAgainstDumps(path, name, onAllocated = (_reader) => {}) {
  const labels = [];
  const result = replayed(path(name), (reader, event) => {
    if (event.type === 'allocated') onAllocated(reader);
    if (event.type !== 'marked') return;
    labels.push(event.label);
    expect(layout(reader.ledger), event.label).toEqual(layout(replayed(path(`${event.label}.json`)).ledger));
  });
  expect(labels).toEqual(['resources', 'threads', 'fragmented', 'defragmented', 'end']);
  return result;
}

/** Both allocators of `vma-modules.cpp` must hold the calls of both modules. */
export function expectBothModules(path, extension) {
  for (const name of [`both.${extension}`, `both.1.${extension}`]) {
    const { events, ending } = replayed(path(name));
    expect(events.filter(({ type }) => !type.startsWith('block'))).toMatchObject([
      { type: 'allocated', buffer: { size: 1024 } },
      { type: 'allocated', buffer: { size: 2048 } },
      { type: 'freed', allocation: 1 },
      { type: 'destroyed' },
    ]);
    expect(ending.truncated).toBe(false);
  }
}
