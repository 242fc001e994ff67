import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, needProgram } from '../../needs.js';
import { driverEnvironment } from '../../vulkan/drivers.js';
import { replayed, scratchFolder } from '../support.js';

function recorder(context, variables = {}) {
  needProgram(context, 'gfxrecon-convert');
  const cwd = scratchFolder(context);
  const options = { cwd, env: { ...process.env, ...variables }, encoding: 'utf8' };
  const record = (...args) =>
    spawnSync(process.execPath, [cli, 'record', '--gfxreconstruct', '-o', 'game.vkl', ...args], options);
  return { cwd, options, record };
}

test('vkcube is recorded, and nothing else is left behind', (context) => {
  const [xvfb, vkcube] = ['xvfb-run', 'vkcube'].map((name) => needProgram(context, name));
  const { cwd, record } = recorder(context, driverEnvironment(context));
  writeFileSync(join(cwd, 'game.vkl'), 'earlier');
  const run = record('--force', '--', xvfb, '-a', vkcube, '--c', '5');
  expect(run).toMatchObject({ status: 0, stdout: expect.not.stringContaining('gfxrecon') });
  const { figures, ledger, header, ending } = replayed(join(cwd, 'game.vkl'));
  expect(figures).toMatchObject({ frames: 5, allocations: 5, peakDeviceBytes: figures.peakLiveBytes });
  expect([header.origin, ledger.destroyed, ending.truncated]).toEqual(['gfxreconstruct', true, false]);
  expect(readdirSync(cwd)).toEqual(['game.vkl']);
});

test('arguments reach the program untouched by any shell, and its exit status comes back', (context) => {
  const args = ['a b', '$HOME', '; exit 1', '*', '--json', ''];
  const script = 'console.log(JSON.stringify(process.argv.slice(1))); process.exit(7)';
  const { cwd, record } = recorder(context);
  const run = record('--', process.execPath, '-e', script, ...args);
  expect([run.status, JSON.parse(run.stdout)]).toEqual([7, args]);
  expect([run.stderr, readdirSync(cwd)]).toEqual([expect.stringContaining('no trace was written'), []]);
});

test('a signal is passed on, and the death that it causes is reported as a shell would', async (context) => {
  const { options } = recorder(context);
  const program = [process.execPath, '-e', 'console.log("up"); setTimeout(() => {}, 30000)'];
  const child = spawn(process.execPath, [cli, 'record', '-o', 'game.vkl', '--', ...program], options);
  await once(child.stdout, 'data');
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([128 + 15, null]);
});

test('an existing output, a missing program and a missing layer are refused before anything runs', (context) => {
  const { cwd, options, record } = recorder(context);
  const refused = (words) => ({ status: 2, stdout: '', stderr: expect.stringContaining(words) });
  const program = ['--', process.execPath, '-p', '1'];
  expect(record('--', './none')).toMatchObject(refused('no such program'));
  writeFileSync(join(cwd, 'game.vkl'), 'earlier');
  expect(record(...program)).toMatchObject(refused('--force'));
  mkdirSync(join(cwd, 'layers'));
  options.env.VK_LAYER_PATH = join(cwd, 'layers');
  expect(record('--force', ...program)).toMatchObject(refused('Install GFXReconstruct'));
  expect([readFileSync(join(cwd, 'game.vkl'), 'utf8'), readdirSync(cwd)]).toEqual(['earlier', ['game.vkl', 'layers']]);
});

test('a capture_frames in vk_layer_settings.txt does not cut or lose the recording', (context) => {
  const [xvfb, vkcube] = ['xvfb-run', 'vkcube'].map((name) => needProgram(context, name));
  const { cwd, record } = recorder(context, driverEnvironment(context));
  writeFileSync(join(cwd, 'vk_layer_settings.txt'), 'lunarg_gfxreconstruct.capture_frames = 2-3\n');
  expect(record('--', xvfb, '-a', vkcube, '--c', '5').status).toBe(0);
  expect(replayed(join(cwd, 'game.vkl')).figures).toMatchObject({ frames: 5, allocations: 5 });
});

test('a trimmed capture has its real heaps, which converters before 1.0.5 leave out', (context) => {
  const [xvfb, vkcube] = ['xvfb-run', 'vkcube'].map((name) => needProgram(context, name));
  const { cwd, record } = recorder(context, driverEnvironment(context));
  // The capture then gets another name.
  expect(record('--', xvfb, '-a', 'env', 'GFXRECON_CAPTURE_FRAMES=2-3', vkcube, '--c', '5').status).toBe(0);
  const { header, figures, notes } = replayed(join(cwd, 'game.vkl'));
  expect([figures.frames, figures.allocations]).toEqual([2, 5]);
  expect(header.setup.device).toMatchObject({
    name: expect.stringContaining('llvmpipe'),
    types: [{ propertyFlags: 15 }],
  });
  expect(notes).toMatch(/^The capture tells none of the GPU's limits[^\n]*$/);
});
