import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { recordFlight } from '../../replay/record/flight-file.js';
import { record } from '../../replay/record/record.js';
import { createAllocator, simulatedDevice } from '../../src/index.js';
import { root } from '../needs.js';
import { drawnAt, eventually, tab, textOf, typeMoment, visit } from './browser.js';
import { MiB } from './scenes.js';
import { folder, serve } from './support.js';

const now = () => tab.locator('.signed.present');

/** A page that follows a file which is not there yet, and a program in this process that is to write it. */
async function followed(context, name) {
  const path = join(folder, name);
  const { url, child } = await serve('--follow', path);
  await visit(context, url, [`${url}feed`]);
  await textOf('.messages').toContain(`Waiting for ${name}`);
  const allocator = createAllocator({ device: simulatedDevice('apple-m4'), heapSizeLimits: [512 * MiB] });
  const allocate = (size, label) =>
    allocator.allocateMemory({ size, alignment: 1 }, { usage: 'gpu-only', name: label });
  let frame = 0;
  const play = (frames, scratch = 1) => {
    for (const last = frame + frames; frame < last; ) {
      allocator.setCurrentFrameIndex(++frame);
      for (let count = 0; count < scratch; count++)
        allocator.freeMemory(allocate(256 + ((frame * count) % 999), 'scratch'));
      allocate(1024, `spark ${frame}`);
    }
  };
  return { path, child, allocator, allocate, play };
}

test('the page keeps up, stays in the past while the program goes on, returns, and ends on its failure', async (context) => {
  const { path, allocator, allocate, play } = await followed(context, 'game.vkl');
  const recording = record(allocator, path);
  play(50);
  await textOf('.totals').toContain('in 50 allocations');
  await typeMoment('frame:11');
  await textOf('.totals').toContain('in 10 allocations');
  play(50);
  await textOf('.event-field label').toContain(`of ${recording.events}`);
  await textOf('.totals').toContain('in 10 allocations');
  await now().click();
  await drawnAt().toBe(recording.events);

  await tab.getByRole('tab', { name: 'Leaks' }).click();
  await textOf('#leaks-panel').toMatch(/As of event \d+ of the running program.*Growing: after 100 frames/);
  play(20);
  await drawnAt().toBe(recording.events);
  await tab.getByRole('button', { name: 'Update' }).click();
  await textOf('#leaks-panel .answer').toContain('after 120 frames');
  await tab.reload();
  play(1);
  await drawnAt().toBe(recording.events);

  expect(() => allocate(1024 * MiB, 'world')).toThrow();
  recording.close();
  await textOf('#explain-panel .answer').toContain('"world"');
  expect(await now().isVisible()).toBe(false);
});

test('a page that shows a finished run tells of the next, and keeps the old one until asked', async (context) => {
  const { path, allocator, play } = await followed(context, 'again.vkl');
  const first = record(allocator, path);
  play(5);
  first.close();
  await textOf('.totals').toContain('in 5 allocations');
  await eventually(() => now().isVisible()).toBe(false);

  const other = createAllocator({ device: simulatedDevice('intel-uhd') });
  const second = record(other, path);
  onTestFinished(() => second.close());
  const allocate = () => other.allocateMemory({ size: 256, alignment: 1 }, { usage: 'gpu-only' });
  allocate();
  await textOf('.notices').toContain('The recording has begun anew');
  await textOf('.totals').toContain('in 5 allocations');
  await now().click();
  await textOf('.totals').toContain('in 1 allocation ');
  allocate();
  await textOf('.totals').toContain('in 2 allocations');
  await textOf('.notices').toBe('');
});

test('a flight window turns over under the page, and outruns it without taking the past away', async (context) => {
  const { path, child, allocator, play } = await followed(context, 'flight.vkl');
  const recording = recordFlight(allocator, path, { storage: 'disk', windowBytes: 65536 });
  onTestFinished(() => recording.close());
  for (let round = 0; round < 12; round++) {
    play(10, 80);
    await drawnAt().toBe(recording.events);
  }
  await typeMoment('frame:2');
  await textOf('.totals').toContain('in 1 allocation ');

  child.kill('SIGSTOP');
  play(600, 80);
  child.kill('SIGCONT');
  await textOf('.notices').toContain('The recording has begun anew');
  await textOf('.totals').toContain('in 1 allocation ');
  await now().click();
  await textOf('.totals').toContain('in 720 allocations');
  await textOf('.notices').toContain('The recording begins after');
});

test('the page outlives the program and the server, and says so', async (context) => {
  const { path, child } = await followed(context, 'killed.vkl');
  const script = `const { createAllocator, simulatedDevice } = await import('${pathToFileURL(join(root, 'dist/src/index.js'))}');
    const { record } = await import('${pathToFileURL(join(root, 'dist/replay/index.js'))}');
    const allocator = createAllocator({ device: simulatedDevice('apple-m4') });
    record(allocator, ${JSON.stringify(path)});
    setInterval(() => allocator.allocateMemory({ size: 256, alignment: 1 }, { usage: 'gpu-only' }), 20);`;
  const program = spawn(process.execPath, ['--input-type=module', '-e', script]);
  onTestFinished(() => program.kill('SIGKILL'));
  await drawnAt().toBeGreaterThan(20);
  program.kill('SIGKILL');
  await textOf('.notices [role=alert]').toMatch(/ends early|killed/);
  child.kill('SIGINT');
  expect(await once(child, 'exit')).toEqual([0, null]);
  await typeMoment('5');
  await drawnAt().toBe(5);
  await eventually(() => now().isVisible()).toBe(false);
});
