import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test, vi } from 'vitest';
import { defineCommands } from '../../replay/cli/commands.js';
import { parseHeapLimit, parseMoment, parseSize, parseThreshold } from '../../replay/cli/parse.js';
import { showProgress } from '../../replay/cli/print.js';
import { buf, givenAllocator, MiB } from '../given.js';
import { cli, root } from '../needs.js';
import { driverEnvironment } from '../vulkan/drivers.js';
import { givenTerminal, noDriver } from './run.js';

function commands() {
  const program = new Command();
  defineCommands(program);
  return program.commands;
}

test("every command's help has an example", () => {
  expect(commands().length).toBeGreaterThan(6);
  for (const command of commands()) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Examples?:\\n  vkledger ${command.name()}`));
  }
});

test("the manual has every flag in its command's section", () => {
  const sections = readFileSync(join(root, 'docs/cli.md'), 'utf8').split('\n## ');
  for (const command of commands()) {
    const section = sections.find((text) => text.startsWith(`${command.name()}\n`));
    for (const { long } of command.options.filter(
      (option) => !['--json', '--gpu', '--symbols'].includes(option.long),
    )) {
      expect(section, command.name()).toContain(long);
    }
  }
});

test("--version prints the package's", () => {
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  expect(givenTerminal().run('--version')).toMatchObject({ status: 0, stdout: `${version}\n` });
});

test('bad usage and bad input give a plain message and status 2', () => {
  const { refusal, path } = givenTerminal();
  writeFileSync(path('notes.txt'), 'hello\n');
  expect(refusal()).toMatch(/^Usage: vkledger/);
  expect(refusal('repaly')).toMatch(/unknown command 'repaly'[\s\S]*Did you mean replay/);
  expect(refusal('replay', 'x', '--block-size', 'big')).toMatch(/--block-size.*'big'.*256MiB/);
  expect(refusal('replay', 'x', '--verify', '--device', 'mali-g72')).toMatch(/--verify.*cannot be used with.*--device/);
  expect(refusal('replay', 'missing.vkl', '--json')).toMatch(/missing\.vkl/);
  expect(refusal('replay', 'notes.txt')).toMatch(/^vkledger: notes\.txt: /);
  expect(refusal('demo', '--device', 'voodoo')).toMatch(/"voodoo" is no device.*mali-g72/);
});

test('sizes, limits and moments are read as people type them', () => {
  const spellings = ['256MiB', '256M', '256mb', '256 MiB', '0.25G', '262144K', '268435456', '268435456B'];
  expect(spellings.map((text) => parseSize(text))).toEqual(spellings.map(() => 256 * MiB));
  for (const text of ['', 'M', '-1', '1.5', '1e3', '0x10', '1,5M', '5X', '9000000T']) {
    expect(() => parseSize(text), text).toThrow(/Give a size/);
  }
  expect(parseHeapLimit('1=2M', parseHeapLimit('0=1K'))).toEqual({ 0: 1024, 1: 2 * MiB });
  expect(() => parseHeapLimit('512M')).toThrow(/heap index/);
  expect(['2.5%', '1K'].map(parseThreshold)).toEqual(['2.5%', 1024]);
  expect(['12', '1,042', 'peak'].map(parseMoment)).toEqual([12, 1042, 'peak']);
  for (const text of ['-1', '1.5', '1,04']) expect(() => parseMoment(text), text).toThrow(/whole number/);
});

test('no name can act on a terminal, and JSON keeps it whole', () => {
  const name = 'a\u001b[2J\u009b31m\u202e\nfailures none\u0007';
  const { allocator, trace } = givenAllocator({ profile: { ...givenAllocator().device.profile, name } });
  allocator.allocateMemory(buf(1024), { name });
  const { run, save, refusal } = givenTerminal();
  save('a.vkl', trace());
  const runs = [run('replay', 'a.vkl'), run('diff', 'a.vkl', '--from', '0'), run('replay', 'a.vkl', '--json')];
  for (const text of [...runs.map(({ stdout }) => stdout), refusal('replay', name)]) {
    expect(text).toContain('\\u009b');
    expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(text).not.toMatch(/^failures none/m);
  }
  expect(JSON.parse(runs[2].stdout).device).toBe(name);
});

test('progress is silent for short work, and goes to standard error for long', (context) => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  context.onTestFinished(() => void vi.restoreAllMocks());
  const onProgress = showProgress('Replaying');
  onProgress(0.1);
  clock.mockReturnValue(60_000);
  onProgress(0.5);
  onProgress(0.6);
  expect(write.mock.calls).toEqual([[expect.stringContaining('Replaying 50%')]]);
});

test('a closed pipe is no error', async () => {
  const child = spawn(process.execPath, [cli, 'devices', 'mali-g72']);
  child.stdout.destroy();
  const errors = child.stderr.toArray();
  expect(await once(child, 'exit')).toEqual([0, null]);
  expect(await errors).toEqual([]);
});

test('demo shows two equal hashes with no driver, and leaves no file', () => {
  const { run, folder } = givenTerminal(noDriver);
  const { status, stdout } = run('demo');
  expect(status).toBe(0);
  expect(stdout).toMatch(/live allocator +(\w{16})\n +replay +\1 +equal/);
  expect(readdirSync(folder)).toEqual([]);
});

test('demo runs on a real driver, and keeps its trace when asked', (context) => {
  const { json } = givenTerminal(driverEnvironment(context));
  const demo = json('demo', '--device', 'vulkan', '--validation', '-o', 'demo.vkl');
  expect(demo).toMatchObject({ equal: true, failures: 0, validationMessages: [], frames: 120 });
  expect(json('replay', 'demo.vkl').stateHash).toBe(demo.liveHash);
});

test('devices lists the built-in GPUs, and says why there is no real one', () => {
  const { json, run } = givenTerminal(noDriver);
  const { builtIn, real, realError } = json('devices');
  expect([builtIn.length, real]).toEqual([11, []]);
  expect(realError).toMatch(/driver/);
  expect(run('devices', 'mali-g72').stdout).toMatch(/type 2 +DeviceLocal \| LazilyAllocated/);
});

test("devices lists the machine's own", (context) => {
  const { stdout } = givenTerminal(driverEnvironment(context)).run('devices');
  expect(stdout).toMatch(/^vulkan:0 +llvmpipe.* software /m);
});
