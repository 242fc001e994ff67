import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { replayed } from '../import/support.js';
import { givenRunner, givenVmaCompiler, layout, replayedAgainstDumps } from './vma-build.js';

const options = { timeout: 180_000 };
const forms = ['jsonl', 'vkl'];

test.for(forms)("the replayed state equals VMA's own dump at every label, in %s", options, (form, context) => {
  const program = givenVmaCompiler(context)('vma-program.cpp');
  const { path, run } = givenRunner(context);
  expect(run(program, `game.${form}`)).toMatchObject({ status: 0, stderr: expect.not.stringContaining('vkledger') });
  const sites = new Set();
  const { header, ending, events, ledger } = replayedAgainstDumps(path, `game.${form}`, ({ site }) => sites.add(site));
  expect([header.origin, ending.truncated, ledger.destroyed, ledger.frame]).toEqual(['vma', false, true, 7]);
  expect(layout(ledger).join()).toContain('in café');
  for (const site of sites)
    expect(site).toMatch(form === 'vkl' ? /^\S*vma-program\.cpp:\d+ < / : /vma-program\.cpp:\d+$/);

  const ofType = (type) => events.filter((event) => event.type === type);
  expect(new Set(ofType('move-ended').map(({ operation }) => operation))).toEqual(
    new Set(['copy', 'ignore', 'destroy']),
  );
  expect([ofType('mapped').length, ofType('unmapped').length, ofType('pool-destroyed').length]).toEqual([1, 1, 1]);
  expect(ofType('pool-named').map(({ name }) => name)).toEqual(['pages', `a${'é'.repeat(3000)}`]);
  expect(ofType('allocation-failed')).toMatchObject([
    { call: 'allocateMemoryPages', code: 'OUT_OF_DEVICE_MEMORY' },
    { size: 16000, options: { usage: 'auto-prefer-host', hostAccess: 'sequential-write', priority: 0.25, pool: 2 } },
  ]);
});

test(
  'a kill loses no call in either form, an earlier trace is kept, and a bad path stops nothing',
  options,
  (context) => {
    const program = givenVmaCompiler(context)('vma-program.cpp');
    const { path, run } = givenRunner(context);
    const [text, binary] = forms.map((form) => {
      writeFileSync(path(`game.${form}`), 'earlier');
      const stderr = expect.stringContaining(`game.1.${form}`);
      expect(run(program, `game.${form}`, 'kill')).toMatchObject({ signal: 'SIGKILL', stderr });
      expect(readFileSync(path(`game.${form}`), 'utf8')).toBe('earlier');
      const { ending, events } = replayed(path(`game.1.${form}`));
      expect([ending.truncated, events.at(-1)]).toEqual([true, { type: 'freed', allocation: 4 }]);
      expect(run(program, `no/such/folder.${form}`)).toMatchObject({
        status: 0,
        stderr: expect.stringContaining('unrecorded'),
      });
      return events;
    });
    expect(binary).toEqual(text);
    expect(run(program, '')).toMatchObject({ status: 0, stderr: expect.not.stringContaining('vkledger') });
  },
);
