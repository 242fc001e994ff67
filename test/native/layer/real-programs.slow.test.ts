import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { captureEnvironment } from '../../../replay/import/gfxreconstruct/layer.js';
import { cli, needProgram } from '../../needs.js';
import { needVma } from '../vma-build.js';
import { onDisplay, realPrograms } from './real-programs.mjs';
import { buildProgram, givenLayer, lineOf, validation } from './support.js';

const systemLayers = '/usr/share/vulkan/explicit_layer.d';
const ours = 'VK_LAYER_VKLEDGER_memory';
const options = { timeout: 240_000 };

/** Loaders differ in which of the two lists gives the order, so both do. The first is nearest to the program. */
function stacked(layer, names) {
  const folders = names[0] === ours ? [layer, systemLayers] : [systemLayers, layer];
  return ['env', `VK_LAYER_PATH=${folders.join(':')}`, `VK_INSTANCE_LAYERS=${names.join(':')}`];
}

/** The validation layer's complaints, by their ids. Some programs earn a few on their own, and mpv that one by a race. */
function complaintsOf({ stdout, stderr }) {
  const ids = new Set(`${stdout}${stderr}`.match(/(?<=Validation \w+: \[ )\S+/g));
  return [...ids].filter((id) => id !== 'VUID-vkDestroySemaphore-semaphore-01137').sort();
}

/** The blocks and placements in the order that they were made, and the peaks. */
function memoryOf({ all, figures }) {
  return {
    blocks: all('block-allocated').map(({ size, memoryType, dedicated, imported }) => [
      size,
      memoryType,
      dedicated,
      imported,
    ]),
    placements: all('allocated').map(({ block, offset, size, kind }) => [block, offset, size, kind]),
    ...figures,
  };
}

function givenProgram(context, name, args = []) {
  const given = givenLayer(context);
  const gpuName = given.record('probe').header.setup.device.name;
  const command = [...realPrograms(10, gpuName)[name], ...args];
  needProgram(context, name);
  needProgram(context, 'xvfb-run');
  function record(flags, layers, more = {}) {
    const words = ['record', '--force', '-o', 'game.vkl', ...flags, '--', ...stacked(given.layer, layers), ...command];
    const [first, ...rest] = [...onDisplay, process.execPath, cli, ...words];
    const env = { ...process.env, ...more, ...given.variables };
    const result = spawnSync(first, rest, { cwd: given.folder, env, encoding: 'utf8' });
    expect(result.status, result.stderr).toBe(0);
    return result;
  }
  return { ...given, record };
}

describe.for(Object.keys(realPrograms(0, '')))('%s', (name) => {
  test('has the same blocks, placements and peaks as in a capture of the same run', options, (context) => {
    needProgram(context, 'gfxrecon-convert');
    const { record, read, path } = givenProgram(context, name);
    record([], [ours, 'VK_LAYER_LUNARG_gfxreconstruct'], captureEnvironment(path('game.gfxr')));
    const trace = read();
    expect(memoryOf(trace)).toEqual(memoryOf(read('game.gfxr')));
    expect([trace.figures.allocations > 4, trace.ending.truncated]).toEqual([true, false]);
    expect(trace.all('allocated').filter(({ stack }) => !stack?.length)).toEqual([]);
  });

  test('is as valid, and draws the same, on this GPU and on others', options, (context) => {
    const { record, read } = givenProgram(context, name, name === 'glmark2' ? ['--validate'] : []);
    const alone = record([], [validation]);
    // A checksum of each of ffmpeg's frames, and glmark2's verdict on each scene's pixels.
    const picturesOf = ({ stdout }) => stdout.match(/^0,.*|Validation: Success/gm) ?? [];
    expect(picturesOf(alone)).toHaveLength({ ffmpeg: 10, glmark2: 3 }[name] ?? 0);
    for (const [device, layers] of [
      [undefined, [ours, validation]],
      ['nvidia-930mx', [ours, validation]],
      ['amd-rx6800xt', [validation, ours]],
      ['mali-g72', [validation, ours]],
    ]) {
      // On any GPU but a software one, zink 22.3 makes pipeline libraries that crash the validation layer 1.3.239.
      const isValidated = name !== 'glmark2' || !device;
      const result = record(device ? ['--device', device] : [], isValidated ? layers : [ours]);
      expect(complaintsOf(result), device).toEqual(isValidated ? complaintsOf(alone) : []);
      expect(picturesOf(result), device).toEqual(picturesOf(alone));
      const { header, figures, all } = read();
      expect([header.setup.device.name.includes('llvmpipe'), figures.allocations > 4]).toEqual([!device, true]);
      expect([...all('call-failed'), ...all('allocation-failed')]).toEqual([]);
    }
  });
});

test('the order of layers is the one asked for', (context) => {
  const { play, layer } = givenLayer(context);
  const orderOf = (names) => {
    const { stderr } = play('probe', 0, { before: stacked(layer, names), env: { VK_LOADER_DEBUG: 'layer' } });
    return stderr
      .split('<Application>')
      .at(-1)
      .match(/VK_LAYER_(VKLEDGER|KHRONOS)_\w+/g);
  };
  expect([orderOf([ours, validation]), orderOf([validation, ours])]).toEqual([
    [ours, validation],
    [validation, ours],
  ]);
});

test.for([
  [ours, validation],
  [validation, ours],
])('the scenes are valid under %s and %s', (names, context) => {
  const { play, layer } = givenLayer(context);
  for (const [scene, count] of [
    ['forms', 5000],
    ['fill', 3],
  ]) {
    const run = { before: stacked(layer, names), flight: 2 ** 17, heapLimits: { 0: 2 ** 25 } };
    expect(play(scene, count, run)).toMatchObject({ status: 0, stdout: expect.not.stringContaining('Validation') });
  }
});

test('a VMA program with threads equals its capture, and leaks names its line', options, (context) => {
  needProgram(context, 'gfxrecon-convert');
  const flags = ['-w', '-DNDEBUG', '-isystem', dirname(needVma(context)), '-pthread', '-lvulkan'];
  const program = buildProgram(context, 'vma-threads.cpp', flags, 'g++');
  const { runWith, run, read, path, layer, variables } = givenLayer(context);
  const record = (names, threads, env, ...more) => {
    const words = [
      'record',
      '--force',
      '-o',
      'game.vkl',
      ...more,
      '--',
      ...stacked(layer, names),
      program,
      threads,
      '2000',
      '300',
    ];
    const result = runWith({ ...env, ...variables }, ...words);
    expect(result.status, result.stderr).toBe(0);
    return result;
  };
  record([ours, 'VK_LAYER_LUNARG_gfxreconstruct'], '4', captureEnvironment(path('game.gfxr')));
  // Two layers need not hear the threads in the same order.
  const [mine, theirs] = [read(), read('game.gfxr')]
    .map(memoryOf)
    .map(({ blocks, placements, allocations, peakDeviceBytes }) => {
      return { blocks, placements: placements.map(String).sort(), allocations, peakDeviceBytes };
    });
  expect([mine, mine.allocations]).toEqual([theirs, 4 * 2001]);
  expect(run('leaks', 'game.vkl')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(new RegExp(`4 × .* at spawnParticles \\(${lineOf('forgets its buffer')}\\)`)),
  });
  const validated = record([ours, validation], '4', {}, '--device', 'nvidia-rtx2070s');
  expect(complaintsOf(validated)).toEqual(['VUID-vkDestroyDevice-device-00378']);
  expect(readFileSync(path('game.vkl')).length).toBeLessThan(200_000);
});
