import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { givenTerminal, jsonOf } from '../cli/run.js';
import { replayed } from '../import/support.js';
import { cli, root } from '../needs.js';
import { givenWindowsNode, onWindowsVulkan, windowsPath } from './wine.js';

const options = { timeout: 180_000 };

const preamble = `
import { createAllocator, simulatedDevice } from 'vkledger';
import { record } from 'vkledger/replay';
const allocator = createAllocator({ device: simulatedDevice('amd-steamdeck') });
const allocate = () => allocator.allocateMemory({ size: 4096, alignment: 256 });
const errors = [];
const onError = (error) => errors.push(error.message);
const report = (facts) => console.log(JSON.stringify({ errors, ...facts }));
`;

test('the command line gives the same answers as here', options, (context) => {
  const { vkledger, path } = givenWindowsNode(context);
  const name = 'démo & 1.vkl';
  expect(vkledger('demo', '-o', name)).toMatchObject({ status: 0 });
  expect(vkledger('convert', name, 'demo.jsonl')).toMatchObject({ status: 0 });
  const here = givenTerminal();
  for (const [command, ...flags] of [
    ['replay', '--verify'],
    ['explain'],
    ['leaks'],
    ['compare', '--device', 'mali-g72'],
  ]) {
    const [theirs, ours] = [
      vkledger(command, name, ...flags, '--json'),
      here.run(command, path(name), ...flags, '--json'),
    ];
    expect(theirs.stdout, command).toBe(ours.stdout.replaceAll(path(name), name));
    expect(theirs.status).toBe(ours.status);
  }
  expect(jsonOf(vkledger('replay', 'demo.jsonl', '--json')).events).toBe(replayed(path(name)).events.length);
  expect(vkledger('view', name, '-o', 'demo.html')).toMatchObject({ status: 0 });
  expect(readFileSync(path('demo.html'), 'utf8')).toContain('<script');
  expect(vkledger('fuzz', '--seed', '1', '--runs', '5')).toMatchObject({ status: 0 });
  expect(vkledger('replay', 'absent.vkl')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no such file'),
  });
});

test('the mapped tail holds every call when the process is terminated', options, (context) => {
  const { script, path } = givenWindowsNode(context);
  const { stdout } = script(`${preamble}
    const recording = record(allocator, 'game.vkl', { onError, callSites: true });
    for (let count = 0; count < 5000; count++) allocate();
    report({ tail: recording.tail, events: recording.events });
    process.kill(process.pid, 'SIGKILL');`);
  const { errors, tail, events } = JSON.parse(stdout);
  const sites = new Set();
  const trace = replayed(path('game.vkl'), ({ site }, { type }) => type === 'allocated' && sites.add(site));
  expect([errors, tail, trace.ending.truncated, trace.events.length]).toEqual([[], 'mapped', true, events]);
  expect([...sites]).toEqual([expect.stringMatching(/^allocate \(file:.*script\.mjs:5:/)]);
});

test("a bundle's frames are resolved through its source map", options, (context) => {
  const { vkledger, path } = givenWindowsNode(context);
  const frames = [{ file: 'https://game.example/app.js', line: 1, column: 1 }];
  const lines = [{ type: 'allocated', size: 256, frames }, { type: 'destroyed' }];
  writeFileSync(path('page.jsonl'), lines.map((line) => `${JSON.stringify(line)}\r\n`).join(''));
  writeFileSync(
    path('app.js.map'),
    JSON.stringify({ version: 3, sources: ['src/level.ts'], names: [], mappings: 'AAEA' }),
  );
  expect(vkledger('convert', 'page.jsonl', 'out.jsonl', '--symbols', '.')).toMatchObject({ status: 0 });
  expect(readFileSync(path('out.jsonl'), 'utf8')).toContain(`Z:${path('src/level.ts')}`);
});

test("real Vulkan runs a compute job, and a trace's requests", options, (context) => {
  const { node, path } = givenWindowsNode(context);
  const vulkan = onWindowsVulkan(context);
  const job = node([windowsPath(join(root, 'examples/compute.mjs'))], vulkan);
  expect(job).toMatchObject({ status: 0, stdout: expect.stringContaining('llvmpipe') });
  const requests = [256, 70_000, 5e6].map((size) => ({ type: 'allocated', buffer: { size, usage: 128 } }));
  writeFileSync(path('level.jsonl'), requests.map((line) => `${JSON.stringify(line)}\n`).join(''));
  const rerun = node([windowsPath(cli), 'replay', 'level.jsonl', '--device', 'vulkan'], vulkan);
  expect(rerun).toMatchObject({ status: 0, stdout: expect.stringContaining('llvmpipe') });
});
