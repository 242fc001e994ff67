import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { replayed } from '../../import/support.js';
import { cli } from '../../needs.js';
import { functionsOf, givenGame, lineOf } from './support.js';

test('an unchecked failure is one finding, with its stacks, its trace and a command that repeats it', (context) => {
  const { sweep, path, folder, environment } = givenGame(context);
  const { runs, findings } = sweep(1, ['-o', "it's here"], 'font', 'crash', 'a b $(c)');
  expect(runs).toBe(9);
  expect(findings).toMatchObject([{ outcome: 'crash', signal: 'SIGSEGV', runs: 8, failedCalls: 1 }]);
  const [{ stack, crashStack, trace, command }] = findings;
  expect(functionsOf(stack)).toEqual(['make_buffer', 'load_font', 'play', 'main']);
  expect(crashStack[0]).toMatchObject({ function: 'load_font', line: lineOf('crashes') });
  const { events, ending } = replayed(path(trace));
  expect([events.filter(({ injected }) => injected).length > 0, ending.signal]).toEqual([true, 'SIGSEGV']);
  const script = `vkledger() { "${process.execPath}" "${cli}" "$@"; }; ${command}`;
  const again = spawnSync('sh', ['-c', script], {
    cwd: folder,
    env: { ...process.env, ...environment },
    encoding: 'utf8',
  });
  expect(again).toMatchObject({ status: 139, stderr: expect.stringContaining(`game.c:${lineOf('crashes')}`) });
  expect(readFileSync(path(findings[0].log), 'utf8')).not.toContain('out of memory');
});

test('a program that fails by itself, or makes no call that can fail, is not swept', (context) => {
  const { refusal, folder } = givenGame(context);
  expect(refusal('sweep', '--', 'sh', '-c', 'echo no level; exit 3')).toMatch(
    /fails with no fault.* 3.*not swept.*no level/s,
  );
  expect(refusal('sweep', '--', 'sh', '-c', 'kill -SEGV $$')).toContain('died of SIGSEGV');
  expect(refusal('sweep', '--timeout', '0.1', '--', 'sleep', '60')).toContain('hangs with no fault');
  expect(refusal('sweep', '--', 'true')).toContain('never used Vulkan');
  expect(refusal('sweep', '--', './game')).toContain('no memory call that can fail');
  expect(refusal('sweep', '--', './absent')).toContain('there is no such program');
  expect(refusal('sweep', '-o', 'game/findings', '--', './game')).toContain('is not a folder');
  expect(readdirSync(folder)).toEqual(['game']);
});
