import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { explainTrace, findLeaks, findMoment, formatLeaks, openTrace, summarizeTrace } from '../../replay/index.js';
import { givenTerminal } from '../cli/run.js';
import { root } from '../needs.js';
import { MiB, traceOf } from './troubles.js';

const tooLarge = { size: 100 * MiB, alignment: 1, memoryTypeBits: 1 };

/** `p` is a probe that is refused, `t` a throw that is caught, and `a` an allocation. Each is named by its place. */
const played = (calls) =>
  traceOf(({ allocator, take }) => {
    for (const [index, call] of [...calls].entries()) {
      const options = { name: `call ${index}` };
      if (call === 'a') take(MiB);
      else if (call === 'p') allocator.tryAllocateMemory(tooLarge, options);
      else expect(() => allocator.allocateMemory(tooLarge, options)).toThrow();
    }
  });

test.for([
  ['pat', 2, true],
  ['ptp', 1, true],
  ['tatt', 2, true],
  ['pap', 0, false],
  ['tata', 0, false],
])('of the calls %s, explain opens on call %i', ([calls, index, isFatal]) => {
  const trace = played(calls);
  const { request, event, handled = false } = explainTrace(trace);
  expect([request.name, handled]).toEqual([`call ${index}`, calls[index] === 'p']);
  expect(summarizeTrace(trace).fatalFailure?.event).toBe(isFatal ? event : undefined);
});

test('the first, the last and the fatal failure are moments', () => {
  const trace = played('patp');
  const names = ['failure', 'fatal-failure', 'last-failure'].map((at) => explainTrace(trace, { at }).request.name);
  expect(names).toEqual(['call 0', 'call 2', 'call 3']);
  expect(() => findMoment(played('pa'), 'fatal-failure')).toThrow(/got past every failure/);
});

test('a large probe is not taken for an earlier try of the request that threw', () => {
  const trace = traceOf(({ allocator, take }) => {
    allocator.tryAllocateMemory(tooLarge);
    take(70 * MiB);
  });
  expect(explainTrace(trace).notes).toEqual([expect.stringContaining('that the program did not get past')]);
});

test.for([
  ['', /^No leak found: the program exited normally without destroying the allocator/, false],
  ['throw new Error("oops");', /^The program crashed \(an uncaught exception\)/, true],
  ['process.kill(process.pid, "SIGKILL");', /^The file ends early.*crashed, was killed/, true],
])('a program that ends with `%s` is told from the others', ([end, firstLine, hasLastCalls]) => {
  const file = givenTerminal().path('game.vkl');
  const program = `
    import { createAllocator, simulatedDevice } from 'vkledger';
    import { record } from 'vkledger/replay';
    const allocator = createAllocator({ device: simulatedDevice('mali-g72') });
    record(allocator, process.argv[1]);
    allocator.allocateMemory({ size: 1024, alignment: 1 }, { name: 'sky' });
    ${end}`;
  spawnSync(process.execPath, ['--input-type=module', '-e', program, file], { cwd: root });
  const trace = openTrace(file);
  const lines = formatLeaks(findLeaks(trace));
  trace.close();
  expect(lines[0]).toMatch(firstLine);
  expect(/Last calls:.*1\.0 KiB for "sky"/.test(lines.join())).toBe(hasLastCalls);
});
