import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { record, recordFlight, recordFlightToBytes } from '../../replay/index.js';
import { createVirtualBlock } from '../../src/index.js';
import { openBinary, openFile, readRows, replayTo, scratchFolder, workbench } from '../trace/helpers.js';

const program = (name) => join(import.meta.dirname, 'programs', name);

test.for([
  ['return', ['first'], { truncated: false, programEnd: 'exit', exitCode: 0 }],
  ['handler', ['first', 'second', 'third'], { truncated: false, programEnd: 'exit', exitCode: 3 }],
  ['throw', ['first'], { truncated: true, programEnd: 'exception', exitCode: 1 }],
])(
  'a program that never closes its recordings loses no call, and they tell how it ended: %s',
  ([how, names, ending]) => {
    const folder = scratchFolder();
    spawnSync(process.execPath, [program('exiting.mjs'), folder, how]);
    expect(readdirSync(folder)).toHaveLength(how === 'handler' ? 5 : 4);
    for (const file of readdirSync(folder)) {
      const read = readRows(openFile(join(folder, file)));
      const expected = file === 'late.vkl' ? names.slice(1) : names;
      expect([read.events.map(({ name }) => name), read.ending], file).toEqual([expected, ending]);
    }
  },
);

test('workers that record to one path lose no recording', async () => {
  const [path, count] = [join(scratchFolder(), 'run.vkl'), 30];
  const workers = [0, 1, 2, 3].map((name) => new Worker(program('rival.mjs'), { workerData: { path, name, count } }));
  await Promise.all(workers.map((worker) => once(worker, 'exit')));
  const labels = readdirSync(dirname(path)).map(
    (file) => readRows(openFile(join(dirname(path), file))).events[0].label,
  );
  expect([labels.length, new Set(labels).size]).toEqual([4 * count, 4 * count]);
}, 60_000);

test('two flight recorders on one path each keep a window of their own', () => {
  const [first, second] = [workbench(50), workbench(80)];
  const options = { storage: 'disk', windowBytes: 65536 };
  const flights = [recordFlight(first.allocator, first.path, options)];
  first.work(5000);
  flights.push(recordFlight(second.allocator, first.path, options));
  for (let round = 0; round < 4; round++) for (const { work } of [second, first]) work(3000);
  for (const flight of flights) flight.close();
  expect(flights.map(({ error }) => error)).toEqual([undefined, undefined]);
  const files = readdirSync(dirname(first.path));
  expect(files).toEqual(['run.1.vkl', 'run.vkl']);
  expect(files.map((file) => replayTo(openFile(join(dirname(first.path), file))).hash)).toEqual([
    first.hash(),
    second.hash(),
  ]);
});

test('a recording tells where its file has gone, and a lock that a crash left does not hold the next one up', () => {
  const { allocator, path } = workbench();
  mkdirSync(`${path}.vkledger-lock`);
  utimesSync(`${path}.vkledger-lock`, 0, 0);
  using first = record(allocator, path);
  using second = record(allocator, path);
  expect([first.path, second.path]).toEqual([second.previousPath, path]);
  expect(readdirSync(dirname(path))).toEqual(['run.1.vkl', 'run.vkl']);
});

test('a failure that is thrown gets its own dump, after any number that were handled', () => {
  const block = createVirtualBlock({ size: 1024 });
  const sizes = [];
  recordFlightToBytes(block, { onOutOfMemory: (bytes) => sizes.push(readRows(openBinary(bytes)).events.at(-1).size) });
  for (const size of [2001, 2002]) block.tryAllocate({ size });
  for (const size of [2003, 2004]) expect(() => block.allocate({ size })).toThrow();
  block.tryAllocate({ size: 2005 });
  expect(sizes).toEqual([2001, 2003]);
});
