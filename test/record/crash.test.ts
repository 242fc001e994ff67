import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { eventPort } from '../../src/allocator/event-sink.js';
import { createAllocator, simulatedDevice } from '../../src/index.js';
import { need } from '../needs.js';
import { expectVerified, openFile, replayTo, scratchFolder } from '../trace/helpers.js';
import { driverEnvironment } from '../vulkan/drivers.js';
import { seededWork } from './programs/work.mjs';

/** Set VKLEDGER_KILLS for a longer campaign. */
const kills = Number(process.env.VKLEDGER_KILLS ?? 1);
const victim = join(import.meta.dirname, 'programs/victim.mjs');
const eventsReturned = (path) => readFileSync(`${path}.count`).readDoubleLE(0);

beforeEach((context) => {
  need(context, process.platform === 'linux', 'Linux');
});

/** Does the victim's work again here, and compares the state after its last finished call with the file's. */
function expectHolds(path, seed, returned) {
  const trace = openFile(path);
  const skipped = trace.header.skippedEvents ?? 0;
  const whole = replayTo(trace);
  expect(whole.ending).toMatchObject({ truncated: true });
  expect(skipped + whole.count).toBeGreaterThanOrEqual(returned);
  const allocator = createAllocator({ device: simulatedDevice('amd-steamdeck') });
  const point = allocator[eventPort];
  const step = seededWork(allocator, seed);
  while (point.eventCount < Math.max(returned, skipped)) step();
  expect(replayTo(trace, point.eventCount - skipped).hash).toBe(point.ledger.hash());
  return whole;
}

test.for([{ tail: 'mapped' }, { tail: 'written' }, { storage: 'disk', windowBytes: 65536 }])(
  'SIGKILL at a random moment loses no call that had returned: %j',
  async (options) => {
    const folder = scratchFolder();
    for (let round = 0; round < kills; round++) {
      const [path, seed] = [join(folder, `${round}.vkl`), Math.floor(Math.random() * 2 ** 31)];
      const child = spawn(process.execPath, [victim, JSON.stringify({ path, seed, options })]);
      const exited = once(child, 'exit');
      await once(child.stderr, 'data');
      await sleep(Math.random() * 200 * (1 + (round % 3)));
      child.kill('SIGKILL');
      expect(await exited).toEqual([null, 'SIGKILL']);
      expect(expectHolds(path, seed, eventsReturned(path)).ending.damage).toBeUndefined();
      expectVerified(openFile(path));
    }
  },
);

function run(shellLimit, settings, variables = {}) {
  const path = join(scratchFolder(), 'run.vkl');
  const command = [process.execPath, victim, JSON.stringify({ path, seed: 7, ...settings })];
  return {
    path,
    ...spawnSync('sh', ['-c', `ulimit ${shellLimit}; exec "$@"`, 'sh', ...command], {
      encoding: 'utf8',
      env: { ...process.env, ...variables },
    }),
  };
}

test.for(['mapped', 'written'])('a segfault inside lavapipe names its call, with a %s tail', (tail, context) => {
  const environment = driverEnvironment(context, 'lavapipe');
  const { path, signal } = run('-c 0', { options: { tail }, calls: 300, crashInDriver: true }, environment);
  expect(signal).toBe('SIGSEGV');
  const { count, ending } = replayTo(openFile(path));
  expect([count, ending]).toEqual([eventsReturned(path), { truncated: true, pendingDriverCall: 'createImage' }]);
  expectVerified(openFile(path));
});

test.for([
  [400, 'with every event'],
  [100, 'with its whole chunks, as there is no room for a tail'],
])('when the file cannot grow past %i blocks, the program goes on and the trace opens %s', ([blocks]) => {
  const { path, status, stdout } = run(`-f ${blocks}`, { options: {}, calls: 30000 });
  const { errors, events } = JSON.parse(stdout);
  expect([status, errors]).toEqual([0, [expect.stringMatching(/stopped after \d+ events: cannot write .*EFBIG/)]]);
  expect(events).toBeGreaterThan(2000);
  expectHolds(path, 7, blocks === 400 ? events - 5 : 2000);
});
