import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { runFuzz } from '../../replay/cli/commands/fuzz.js';
import { VirtualBlock } from '../../src/allocator/virtual-block.js';
import { cli, root } from '../needs.js';

const run = (...flags) => spawnSync(process.execPath, [cli, 'fuzz', ...flags], { encoding: 'utf8' });

test('a seed gives the same report whatever the number of workers', () => {
  const [alone, together] = ['1', '2'].map((count) =>
    run('--seed', '4', '--runs', '20', '--max-steps', '50', '--workers', count, '--json'),
  );
  expect([alone.status, together.status]).toEqual([0, 0]);
  expect(JSON.parse(alone.stdout)).toMatchObject({ seed: 4, runs: 20, calls: expect.any(Number), failures: 0 });
  expect(together.stdout).toBe(alone.stdout);
});

test('it mutates a file for a time', () => {
  const { status, stdout } = run(
    '--from',
    join(root, 'traces/bugs/idle-block-given-up.vkl'),
    '--time',
    '0.3s',
    '--workers',
    '1',
    '--seed',
    '1',
  );
  expect(status).toBe(0);
  expect(stdout).toMatch(/Seed 1: [1-9][\d,]* runs?, [\d,]+ calls?, 0 failures\./);
});

test.for([
  ['--shard', '0/2'],
  ['--time', 'soon'],
  ['--device', 'voodoo'],
])('%s %s is bad usage', (flags) => {
  expect(run(...flags)).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining(flags[1]) });
});

test('a failure gives status 1, the command that repeats it, and a test that passes once it is fixed', async (context) => {
  const output = mkdtempSync(join(tmpdir(), 'vkledger-fuzz-'));
  context.onTestFinished(() => rmSync(output, { recursive: true }));
  vi.spyOn(VirtualBlock.prototype, 'isEmpty').mockReturnValue(true);
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  const status = await runFuzz({ seed: 2, device: ['virtual'], maxSteps: 30, output, json: true });
  const { failures, found } = JSON.parse(write.mock.calls.join(''));
  vi.restoreAllMocks();
  expect([status, failures]).toEqual([1, 1]);
  const command = `vkledger fuzz --seed 2 --first-run ${found[0].run} --runs 1 --device virtual --max-steps 30`;
  expect(found[0]).toMatchObject({ rule: 'statistics', calls: 1, command });
  expect(readFileSync(found[0].test, 'utf8')).toContain(command);

  mkdirSync(join(output, 'node_modules'));
  symlinkSync(root, join(output, 'node_modules/vkledger'), 'junction');
  symlinkSync(join(root, 'node_modules/vitest'), join(output, 'node_modules/vitest'), 'junction');
  const vitest = spawnSync(process.execPath, [join(root, 'node_modules/vitest/vitest.mjs'), 'run'], {
    cwd: output,
    encoding: 'utf8',
  });
  expect(vitest.stdout).toContain('1 passed');
  expect(vitest.status).toBe(0);
});
