import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { layerEnvironment } from '../../../replay/record/native/environment.js';
import { findLayer } from '../../../replay/record/native/find-layer.js';
import { foldStack } from '../../../replay/symbols/fold.js';
import { StackResolver } from '../../../replay/symbols/resolve.js';
import { givenTerminal } from '../../cli/run.js';
import { replayed } from '../../import/support.js';
import { need, needProgram, root } from '../../needs.js';
import { driverEnvironment, withEnvironment } from '../../vulkan/drivers.js';
import { compiled } from '../vma-build.js';

export const programs = join(root, 'test/native/programs');
export const validation = 'VK_LAYER_KHRONOS_validation';
/** Keeps the tests' builds of the layer out of the user's own cache. */
export const layerCache = { XDG_CACHE_HOME: join(root, '.cache') };

export const strictWarnings = ['-Wall', '-Wextra', '-Wshadow', '-Wconversion', '-Werror'];

const filesIn = (folder) => readdirSync(folder).map((name) => join(folder, name));
const sources = filesIn(programs);

/** `file:line` of the line in the programs that ends in this comment. */
export function lineOf(comment) {
  const [place] = sources.flatMap((path) => {
    const index = readFileSync(path, 'utf8')
      .split('\n')
      .findIndex((line) => line.endsWith(`// ${comment}`));
    return index < 0 ? [] : [`${basename(path)}:${index + 1}`];
  });
  expect(place, comment).toBeDefined();
  return place;
}

/** Builds one of the programs as a release build would, with debug information. */
export function buildProgram(context, name, flags = [], compiler = 'gcc', extension = '') {
  need(context, existsSync('/usr/include/vulkan/vk_layer.h'), "Vulkan's headers");
  const args = ['-O2', '-g', '-Wall', '-Werror', join(programs, name), ...flags];
  const tested = { 'layouts.c': 'native', 'stack-cache.c': 'include/vkledger' }[name];
  const inputs = tested ? [...sources, ...filesIn(join(root, tested))] : sources;
  return compiled(needProgram(context, compiler), inputs, args, extension);
}

export const buildScenes = (context, flags = [], compiler = 'gcc') =>
  buildProgram(context, 'scenes.c', [...flags, '-pthread', '-ldl', '-lvulkan'], compiler);

const resolvers = new Map();

/** A stack's own frames as `file:line`. */
export function placesOf(stack, symbols = []) {
  const resolver = resolvers.get(symbols.join()) ?? new StackResolver({ symbols });
  resolvers.set(symbols.join(), resolver);
  return foldStack(resolver.resolve(stack ?? [])).map(({ file = '', line }) => `${basename(file)}:${line}`);
}

/** What `replayed` gives, and the events of a type, each with its stack. */
export function replayedWithStacks(path) {
  const stacks = new Map();
  const result = replayed(path, (reader, event) => stacks.set(event, reader.stack));
  const all = (type) =>
    result.events.filter((event) => event.type === type).map((event) => ({ ...event, stack: stacks.get(event) }));
  const live = () => {
    const { ledger } = result;
    const ids = new Set(ledger.blocks().flatMap(({ id }) => ledger.allocationsIn(id).map((one) => one.id)));
    return all('allocated').filter(({ allocation }) => ids.has(allocation));
  };
  return { ...result, all, live };
}

/** The layer that `record` uses, and the scenes. */
export function usualBuild(context) {
  const scenes = buildScenes(context);
  return { scenes, layer: withEnvironment(layerCache, () => findLayer()), env: {} };
}

/** A folder in which the scenes run under the layer, with no Node in between. */
export function givenLayer(context, build = usualBuild, driver = 'lavapipe') {
  needProgram(context, 'llvm-symbolizer', 'addr2line');
  const { scenes, layer, env: buildEnv } = build(context);
  const driverEnv = driverEnvironment(context, driver);
  const variables = { ...driverEnv, ...layerCache };
  const terminal = givenTerminal(variables);
  const read = (name = 'game.vkl') => replayedWithStacks(terminal.path(name));
  /** `before` is a command that starts the program. The rest are the layer's settings. */
  function play(scene, count = 0, { env = {}, before = [], ...run } = {}) {
    const base = { ...process.env, ...driverEnv, ...buildEnv };
    const all = { ...layerEnvironment(layer, { output: terminal.path('game.vkl'), ...run }, base), ...env };
    const [command, ...args] = [...before, scenes, scene, String(count)];
    const result = spawnSync(command, args, {
      cwd: terminal.folder,
      env: all,
      encoding: 'utf8',
      timeout: 50_000,
    });
    expect(result.stderr).not.toMatch(/Sanitizer|runtime error/);
    return result;
  }
  /** Plays a scene that must end well, and gives its trace and what it printed. */
  function record(...args) {
    const { status, stdout, stderr } = play(...args);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    return { ...read(), stdout };
  }
  return { ...terminal, scenes, layer, driverEnv, variables, play, record, read };
}
