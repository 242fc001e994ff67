import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { describe, expect, test } from 'vitest';
import { root } from '../needs.js';
import { driverEnvironment, drivers, openDriver, synchronizationChecks } from './drivers.js';

function runExample(context, driver, name) {
  const env = { ...process.env, ...driverEnvironment(context, driver), ...synchronizationChecks };
  const options = { env, encoding: 'utf8', timeout: 50_000 };
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [join(root, 'examples', name), '--validation'],
    options,
  );
  expect(status, stderr).toBe(0);
  return stdout;
}

describe.for(drivers)('%s', (driver) => {
  test('the compute example squares every number', (context) => {
    expect(runExample(context, driver, 'compute.mjs')).toContain(
      '65536 of 65536 squares are right; the last is 4294836225',
    );
  });

  test('the streamer stays within its budget, and its tiles keep their texels', (context) => {
    const output = runExample(context, driver, 'streamer.mjs');
    const [evicted, peak, budget] = output
      .match(/(\d+) tiles evicted.*peak was (\S+) MiB, of a budget of (\S+) MiB/s)
      .slice(1)
      .map(Number);
    expect(output).toContain('8 of 8 in view have their texels');
    expect(evicted).toBeGreaterThan(50);
    expect(peak).toBeLessThanOrEqual(budget);
  });

  test('workers each run an allocator on one VkDevice', (context) => {
    expect(runExample(context, driver, 'workers.mjs')).toContain(
      '3 workers made 3000 buffers on one VkDevice, and 3000 kept their bytes',
    );
  });
});

test('the sparse example backs only the pages that it uses', (context) => {
  expect(runExample(context, 'new lavapipe', 'sparse.mjs')).toContain('3 of 3 pages hold their bytes');
});

test("a worker's mistake is reported to the thread that opened the device, even while that is blocked", async (context) => {
  const device = openDriver(context);
  const entry = pathToFileURL(join(root, 'dist/src/vulkan/index.js')).href;
  const bindTwice = `
    const { shared, entry, done } = require('node:worker_threads').workerData;
    import(entry).then(({ adoptVulkan }) => {
      const device = adoptVulkan(shared);
      const buffer = device.createBuffer({ size: 64, usage: 1 });
      const memory = device.allocateMemory({ size: 64, memoryTypeIndex: 0 });
      device.bindBufferMemory(buffer, memory, 0);
      device.bindBufferMemory(buffer, memory, 0);
      device.destroyBuffer(buffer);
      device.freeMemory(memory);
      Atomics.store(done, 0, 1);
      Atomics.notify(done, 0);
    });`;
  const done = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(bindTwice, { eval: true, workerData: { shared: device.share(), entry, done } });
  expect(Atomics.wait(done, 0, 0, 30_000)).not.toBe('timed-out');
  await once(worker, 'exit');
  expect(device.validationMessages.splice(0)).toEqual([expect.stringContaining('VUID-vkBindBufferMemory-buffer')]);
});
