import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { expect, test, vi } from 'vitest';
import { cli } from '../../needs.js';
import { driverEnvironment } from '../../vulkan/drivers.js';
import { givenLayer, lineOf } from './support.js';

/** A folder with `./game`, and `vkledger record -o game.vkl` there. */
function givenRecord(context) {
  const given = givenLayer(context);
  symlinkSync(given.scenes, given.path('game'));
  const env = { ...process.env, ...given.variables };
  const words = ['record', '-o', 'game.vkl'];
  function start(...args) {
    const child = spawn(process.execPath, [cli, ...words, ...args], { cwd: given.folder, env, detached: true });
    context.onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  }
  const files = () => readdirSync(given.folder).filter((name) => name !== 'game');
  return { ...given, start, files, record: (...args) => given.run(...words, ...args) };
}

test('record says what it recorded, and leaks names the line', (context) => {
  const { record, run, files } = givenRecord(context);
  const { status, stdout, stderr } = record('--', './game', 'leak', '3');
  expect([status, stdout, files()]).toEqual([0, '', ['game.vkl']]);
  expect(stderr).toMatch(/^vkledger: Recorded \d+ events to .*game.vkl.\n +8 allocations, 1.0 MiB .*, 3 frames.\n$/);
  expect(run('leaks', 'game.vkl')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`load_level (${lineOf('leaks')})`),
  });
});

test('a crash is told with its place, also under a launcher', (context) => {
  const { record, read } = givenRecord(context);
  const place = new RegExp(`at segfault \\(.*${lineOf('crashes')}\\)`);
  const direct = record('--', './game', 'segfault', '3');
  expect([direct.status, read().ending]).toMatchObject([139, { programEnd: 'signal', signal: 'SIGSEGV' }]);
  expect(direct.stderr).toContain('"./game" crashed with SIGSEGV');
  expect(direct.stderr).toMatch(place);
  const { status, stderr } = record('--force', '--', 'sh', '-c', './game segfault 3; ./game killed 1; true');
  expect([status, stderr]).toEqual([0, expect.stringMatching(place)]);
  expect(stderr).toMatch(/Process \d+ crashed with SIGSEGV[\s\S]*Process \d+ was not seen to exit/);
});

test('each process of a launcher gets a trace, but for one that only looked at the GPU', (context) => {
  const { record, read, files } = givenRecord(context);
  expect(record('--', 'sh', '-c', './game plugins 0; ./game abandon 2; exit 4').status).toBe(4);
  expect([files(), read('game.1.vkl').live().length]).toEqual([['game.1.vkl', 'game.vkl'], 2]);
  expect(record('--force', '--', 'sh', '-c', './game probe; ./game abandon 3').status).toBe(0);
  expect([files().length, read().live().length]).toEqual([2, 3]);
});

test('any command can pick one GPU of a run that used two', (context) => {
  const { runWith, json, variables } = givenRecord(context);
  const drivers = `${variables.VK_DRIVER_FILES}:${driverEnvironment(context, 'SwiftShader').VK_DRIVER_FILES}`;
  const env = { ...variables, VK_DRIVER_FILES: drivers, VK_ICD_FILENAMES: drivers };
  const { stderr } = runWith(env, 'record', '-o', 'game.vkl', '--', './game', 'gpus', '2');
  expect(stderr).toMatch(/Recorded 2 GPUs to game.vkl.\n +--gpu 0: 1 allocation, .*\n +--gpu 1: 1 allocation, /);
  const peakOf = (...flags) => json('replay', 'game.vkl', ...flags).peakLiveBytes;
  expect([peakOf(), peakOf('--gpu', '1')]).toEqual([3072, 2048]);
});

test('a game that starts only after its launcher has ended is waited for', (context) => {
  const { record, read } = givenRecord(context);
  const script = 'launcher=$$; (while kill -0 $launcher; do sleep 0.1; done; ./game abandon 7) >/dev/null 2>&1 &';
  expect(record('--', 'sh', '-c', script).status).toBe(0);
  expect(read().live()).toHaveLength(7);
});

test('the output is there even if record is killed with the program', async (context) => {
  const { start, read } = givenRecord(context);
  const child = start('--', 'sh', '-c', './game abandon 9; echo done; sleep 60');
  await once(child.stdout, 'data');
  process.kill(-child.pid, 'SIGKILL');
  await once(child, 'exit');
  expect(read().live()).toHaveLength(9);
});

test('an output is replaced only by a trace', (context) => {
  const { record, path, files } = givenRecord(context);
  expect([record('--', 'true').stderr, files()]).toEqual([expect.stringContaining('made no Vulkan device'), []]);
  writeFileSync(path('game.vkl'), 'earlier');
  expect([record('--force', '--', 'true').status, record('--force', '--', './none').status]).toEqual([0, 2]);
  expect([readFileSync(path('game.vkl'), 'utf8'), files()]).toEqual(['earlier', ['game.vkl']]);
});

test('a loader that does not know VK_ADD_LAYER_PATH finds the layer too', (context) => {
  const { record, read } = givenRecord(context);
  record('--', 'env', '-u', 'VK_ADD_LAYER_PATH', './game', 'abandon', '1');
  expect(read().live()).toHaveLength(1);
});

test('what is pretended and failed is told, and explain answers for the pretended GPU', (context) => {
  const { record, run } = givenRecord(context);
  const mapping = record('--device', 'amd-rx6800xt', '--', './game', 'queries').stderr;
  expect(mapping).toMatch(new RegExp(`type 0 is not host-visible on this GPU.\n +at queries .*${lineOf('maps')}`));
  expect(mapping).toMatch(/Not pretended: .*device-coherent[\s\S]*Not pretended: heap \d stands on a real one/);
  record('--force', '--device', 'nvidia-930mx', '--heap-limit', '2=40MiB', '--', './game', 'fill', '3');
  expect(run('replay', 'game.vkl').stdout).toContain('930MX');
  const failing = (...flags) => record('--force', ...flags, '--', './game', 'fill', '3');
  expect(failing('--heap-limit', '0=40MiB').stderr).toContain('OUT_OF_DEVICE_MEMORY.\n');
  expect(run('explain', 'game.vkl').stdout).toContain('40.0 MiB');
  expect(failing('--fail', '2').stderr).toMatch(/\(injected\)[\s\S]* 1 failed call\./);
  expect(failing('--fail-from', '2').stderr).toContain(' 3 failed calls.');
  expect(failing('--fail', '5').stderr).toContain('No call was failed');
});

test.for([
  [['--flight', '1KiB'], '128KiB or more'],
  [['--fail', '0'], 'count from 1'],
  [['--fail', '1', '--fail-from', '2'], 'cannot be used with'],
  [['--device', 'rtx'], 'no device and no file'],
  [['--device', 'mali-g72', '--heap-limit', '1=1GiB'], 'has heaps 0 to 0'],
  [['--port', '1'], 'need --view'],
])('%j is refused before the program runs', ([flags, words], context) => {
  const { refusal, files } = givenRecord(context);
  expect(refusal('record', '-o', 'game.vkl', ...flags, '--', 'echo', 'ran')).toContain(words);
  expect(files()).toEqual([]);
});

test('--view serves the run until it is interrupted, and the trace is saved before', async (context) => {
  const { start, read, files } = givenRecord(context);
  const child = start('--view', '--no-open', '--', './game', 'abandon', '4');
  let url = '';
  for await (const line of createInterface(child.stderr)) {
    url ||= /http:\S+/.exec(line)?.[0] ?? '';
    if (line.includes('until Ctrl+C')) break;
  }
  expect(read().live()).toHaveLength(4);
  const feedStatus = async () => (await fetch(`${url}feed?anew=true`)).headers.get('Feed-Status');
  await vi.waitFor(async () => expect(await feedStatus()).toContain('"ended":true'), 30_000);
  child.kill('SIGINT');
  expect([await once(child, 'exit'), files()]).toEqual([[0, null], ['game.vkl']]);
});
