import {
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { build } from 'esbuild';
import { describe, expect, test, vi } from 'vitest';
import { openTrace, saveTrace } from '../../replay/index.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { record } from '../../replay/record/record.js';
import { tailBytes } from '../../replay/trace/binary/tail.js';
import { encodeTrace } from '../../replay/trace/write.js';
import { createVirtualBlock } from '../../src/index.js';
import { need, root } from '../needs.js';
import {
  expectVerified,
  flipped,
  openBinary,
  openFile,
  readRows,
  replayTo,
  scratchFolder,
  workbench,
} from '../trace/helpers.js';

const small = { size: 256, alignment: 16 };

test.for(['mapped', 'written', 'buffered'])('a %s recording holds exactly the events, and verifies', (tail) => {
  const { allocator, work, hash, path } = workbench();
  const events = [];
  allocator.events$.subscribe((event) => events.push(event));
  const recording = record(allocator, path, { tail, compress: tail === 'buffered' });
  work(4500);
  expect(() => allocator.freeMemory(2 ** 40)).toThrow();
  recording.close();
  recording.close();
  if (process.platform === 'linux') expect(recording.tail).toBe(tail);
  const trace = openFile(path);
  expect(readRows(trace).events).toEqual(events);
  expect(replayTo(trace)).toMatchObject({ count: recording.events, hash: hash(), ending: { truncated: false } });
  expectVerified(trace);
});

test('a recording on a running allocator starts from a checkpoint, and later checkpoints serve seeks', () => {
  const { allocator, work, hash, path } = workbench(1500);
  work(4000);
  const recording = record(allocator, path);
  const before = hash();
  // Marks are the cheapest way to the next checkpoint.
  for (let count = 0; count < 128_000; count++) allocator.mark('idle');
  work(9000);
  const [events, later] = [recording.events, hash()];
  work(10);
  // Not yet closed, so there is no index.
  const trace = openFile(path);
  expect(trace.header.skippedEvents).toBeGreaterThanOrEqual(4000);
  expect(trace.read().ledger.hash()).toBe(before);
  const sought = replayTo(trace, events);
  expect([sought.hash, sought.start > 130_000]).toEqual([later, true]);
  recording[Symbol.dispose]();
  expect(replayTo(openFile(path), events)).toMatchObject({ hash: later, start: sought.start });
  expectVerified({ ...trace, read: () => trace.read(events) });
});

test('a stripped recording still verifies', () => {
  const { allocator, work } = workbench();
  work(1000);
  const recording = recordToBytes(allocator);
  const pool = allocator.createPool({ memoryTypeIndex: 0, name: 'secret' });
  const allocation = allocator.allocateMemory(small, { pool, name: 'secret' });
  allocator.setAllocationName(allocation, 'secret');
  allocator.mark('secret');
  expect(() => allocator.unmapMemory(allocation)).toThrow();
  work(1000);
  expectVerified(openBinary(encodeTrace(openBinary(recording.close()), { strip: true })));
});

test('destroying the allocator closes the recording', () => {
  const { allocator, path } = workbench();
  record(allocator, path);
  allocator.freeMemory(allocator.allocateMemory(small));
  allocator.destroy();
  const { ledger, ending } = replayTo(openFile(path));
  expect([ledger.destroyed, ending.truncated, statSync(path).size < tailBytes]).toEqual([true, false, true]);
  expect(() => record(allocator, path)).toThrow('has been destroyed');
});

test('a subscriber can close a recording', () => {
  const { allocator, hash, path } = workbench();
  const recording = record(allocator, path);
  allocator.events$.subscribe(() => recording.close());
  allocator.allocateMemory(small);
  expect(replayTo(openFile(path))).toMatchObject({ hash: hash(), ending: { truncated: false } });
});

describe('the tail of a file that is still open', () => {
  function unclosed() {
    const { allocator, path } = workbench();
    const recording = record(allocator, path, { times: false });
    for (let frame = 1; frame <= 20; frame++) allocator.mark(`frame ${frame}`);
    const bytes = readFileSync(path);
    recording.close();
    return { bytes, first: 65536 + 64, end: bytes.findLastIndex((byte) => byte !== 0) + 1 };
  }

  test('cut at any byte, it gives its whole rows', () => {
    const { bytes, first, end } = unclosed();
    const counts = [];
    for (let length = first - 2; length <= end; length++) {
      const { count, ending } = replayTo(openBinary(bytes.subarray(0, length)));
      expect(ending.truncated).toBe(true);
      if (count !== counts.at(-1)) counts.push(count);
    }
    expect(counts).toEqual([...Array(21).keys()]);
  });

  test('a flipped bit is reported with its row', () => {
    const { bytes, first, end } = unclosed();
    for (let index = first; index < end; index++) {
      const { count, ending } = replayTo(openBinary(flipped(bytes, index)));
      const row = Number(/row at byte (\d+)/.exec(ending.damage)[1]);
      expect([count < 20, row <= index, index - row < 16]).toEqual([true, true, true]);
    }
  });
});

describe('files', () => {
  test('an earlier trace is kept under another name, unless told to overwrite', () => {
    const { allocator, path } = workbench();
    const labels = (file) => readRows(openFile(file)).events.map((event) => event.label);
    const previous = [{}, {}, {}, { overwrite: true }].map((options, run) => {
      const recording = record(allocator, path, options);
      allocator.mark(`run ${run}`);
      recording.close();
      return recording.previousPath;
    });
    expect(previous).toEqual([undefined, path.replace('.vkl', '.1.vkl'), path.replace('.vkl', '.2.vkl'), undefined]);
    expect([previous[1], previous[2], path].map(labels)).toEqual([['run 0'], ['run 1'], ['run 3']]);
  });

  test('a link stays a link', () => {
    const { allocator, path } = workbench();
    const link = join(scratchFolder(), 'link.vkl');
    writeFileSync(path, 'earlier');
    symlinkSync(path, link);
    record(allocator, link).close();
    expect(readFileSync(link)).toEqual(readFileSync(path));
    expect(readFileSync(path.replace('.vkl', '.1.vkl'), 'utf8')).toBe('earlier');
  });

  test('a link may lead to a file that is not there yet', () => {
    const { allocator, path } = workbench();
    const link = join(scratchFolder(), 'link.vkl');
    symlinkSync(path, link);
    const recording = record(allocator, link);
    recording.close();
    expect([recording.error, recording.path]).toEqual([undefined, path]);
    const bytes = readFileSync(path);
    rmSync(path);
    saveTrace(openTrace(bytes), link);
    expect(readFileSync(link)).toEqual(readFileSync(path));
  });

  test('a trace can be saved under the longest name that a file can have', () => {
    const path = join(scratchFolder(), 'n'.repeat(255));
    const trace = openTrace(recordToBytes(workbench().allocator).close());
    saveTrace(trace, path);
    expect(readFileSync(path)).toEqual(Buffer.from(encodeTrace(trace)));
  });

  test.for([
    ['deleted', 'mapped', (path) => rmSync(path)],
    ['truncated', 'written', (path) => truncateSync(path)],
    ['truncated', 'buffered', (path) => truncateSync(path)],
  ])('a file that is %s under a %s tail is reported once, and the program goes on', ([what, tail, harm]) => {
    const { allocator, work, path } = workbench();
    const onError = vi.fn();
    const recording = record(allocator, path, { tail, onError });
    work(100);
    harm(path);
    work(5000);
    recording.close();
    expect(onError.mock.calls).toEqual([[recording.error]]);
    expect(recording.error.message).toContain(`the file has been ${what}`);
  });

  test('a disk that is full from the start, and an onError that throws, do not reach the program', (context) => {
    need(context, existsSync('/dev/full'), '/dev/full');
    const { allocator, work } = workbench();
    const link = join(scratchFolder(), 'full.vkl');
    symlinkSync('/dev/full', link);
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    const recording = record(allocator, link, { onError: () => JSON.parse('{') });
    work(100);
    recording.close();
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/ENOSPC.*onError threw/)]]);
    warn.mockRestore();
  });

  test('a wrong argument throws before any file is touched', () => {
    const { allocator, path } = workbench();
    writeFileSync(path, 'earlier');
    const folder = join(path, '..');
    for (const [args, message] of [
      [[{}, path], 'an allocator or a virtual block'],
      [[allocator, 5], 'the path of a file, not 5'],
      [[allocator, folder], 'is a folder'],
      [[allocator, join(folder, 'no/a.vkl')], 'there is no folder'],
      [[allocator, path, null], 'options must be an object'],
      [[allocator, path, { overwite: true }], 'no field "overwite"'],
      [[allocator, path, { callSites: 0.5 }], 'options.callSites must be a whole number'],
      [[allocator, path, { onError: 'log' }], 'options.onError must be a function'],
    ]) {
      const error = expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(message) });
      expect(() => record(...args)).toThrow(error);
    }
    expect(readdirSync(folder)).toEqual(['run.vkl']);
  });
});

describe('beside the events', () => {
  const sitesOf = (bytes) => readRows(openBinary(bytes)).rows.flatMap((row) => row.site ?? []);

  test('a call site is the line of the program, and is stored once', () => {
    const { allocator } = workbench();
    const recording = recordToBytes(allocator, { callSites: true, callSiteDepth: 2 });
    const loadTerrain = () => allocator.createBuffer({ size: 64, usage: 128 });
    for (let index = 0; index < 300; index++) {
      loadTerrain();
      allocator.mark(`${index}`.padEnd(200));
    }
    const bytes = recording.close();
    const sites = sitesOf(bytes);
    expect([sites.length, new Set(sites).size]).toEqual([300, 1]);
    expect(sites[0]).toMatch(/^loadTerrain \(.*record\.test\.ts:\d+:\d+\) < .*record\.test\.ts:\d+:\d+$/);
    expect(Buffer.from(bytes).toString('latin1').split('loadTerrain')).toHaveLength(2);
  });

  test('sampling sees every line of a loop, and every failed call', () => {
    const { allocator } = workbench();
    const recording = recordToBytes(allocator, { callSites: 10 });
    for (let index = 0; index < 2000; index++) {
      allocator.allocateMemory(small);
      allocator.allocateMemory(small);
    }
    allocator.tryAllocateMemory({ size: 2 ** 40, alignment: 1 });
    const sites = sitesOf(recording.close());
    expect([sites.length > 300, sites.length < 500, new Set(sites).size]).toEqual([true, true, 3]);
  });

  test('time never goes back, and shows a pause that follows a burst', async () => {
    const block = createVirtualBlock({ size: 2 ** 30 });
    const [timed, untimed] = [recordToBytes(block), recordToBytes(block, { times: false })];
    for (let index = 0; index < 20001; index++) block.allocate(small);
    await sleep(20);
    block.allocate(small);
    const times = readRows(openBinary(timed.close())).rows.map((row) => row.time);
    expect(times.every((time, index) => index === 0 || time >= times[index - 1])).toBe(true);
    expect(times.at(-1) - times.at(-2)).toBeGreaterThan(15000);
    expect(readRows(openBinary(untimed.close())).rows.at(-1).time).toBeUndefined();
  });

  test('a checkpoint in the middle of a burst loses no time', () => {
    const clock = vi.spyOn(performance, 'now').mockReturnValue(1);
    const block = createVirtualBlock({ size: 2 ** 30 });
    const recording = recordToBytes(block);
    for (let index = 0; index < 70000; index++) block.free(block.allocate(small));
    clock.mockRestore();
    const reader = openBinary(recording.close()).read(140000);
    reader.next();
    expect([reader.start > 0, reader.time]).toEqual([true, 0]);
  });
});

test('a virtual block records into bytes in a bundle for browsers, with its call sites', async () => {
  const contents = `
    import { createVirtualBlock, hashState } from './src/index.ts';
    import { recordToBytes } from './replay/record/memory-recording.ts';
    export { recordFlightToBytes } from './replay/record/flight-memory.ts';
    export { readBinaryTrace } from './replay/trace/binary/binary-reader.ts';
    export { readTextTrace } from './replay/trace/text/text-reader.ts';
    export { encodeTrace } from './replay/trace/write.ts';
    const block = createVirtualBlock({ size: 4096 });
    const recording = recordToBytes(block, { callSites: true });
    (function packMesh() { block.allocate({ size: 100, alignment: 12 }); })();
    export const early = recording.bytes();
    block.grow(8192);
    export const [bytes, hash] = [recording.close(), hashState(block.state)];`;
  const outfile = join(scratchFolder(), 'page.mjs');
  await build({ stdin: { contents, resolveDir: root }, bundle: true, platform: 'browser', format: 'esm', outfile });
  const { early, bytes, hash } = await import(outfile);
  expect(replayTo(openBinary(early))).toMatchObject({ count: 1, ending: { truncated: false } });
  expect(replayTo(openBinary(bytes))).toMatchObject({ count: 2, hash });
  expect(readRows(openBinary(bytes)).rows[0].site).toMatch(/^packMesh /);
  expectVerified(openBinary(bytes));
});
