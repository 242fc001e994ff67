import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { recordFlight } from '../../replay/record/flight-file.js';
import { recordFlightToBytes } from '../../replay/record/flight-memory.js';
import { expectVerified, openBinary, openFile, readRows, replayTo, workbench } from '../trace/helpers.js';

const windowBytes = 64 * 1024;
const tooLarge = { size: 2 ** 40, alignment: 1 };

test.for(['memory', 'disk'])('a window in %s stays bounded, and replays and verifies at any moment', (storage) => {
  const { allocator, work, hash, path } = workbench();
  const flight = recordFlight(allocator, path, { storage, windowBytes });
  let skipped = 0;
  for (let round = 0; round < 4; round++) {
    work(5001);
    const dump = flight.dump(join(path, `../${round}.vkl`));
    const trace = openFile(dump);
    const { count, hash: replayed, ending } = replayTo(trace);
    skipped = trace.header.skippedEvents ?? 0;
    expect([replayed, ending, skipped + count]).toEqual([hash(), { truncated: false }, flight.events]);
    expect([count > 1500, statSync(dump).size < windowBytes + 4096]).toEqual([true, true]);
    expectVerified(trace);
  }
  expect(skipped).toBeGreaterThan(12000);
  flight.close();
  expect(replayTo(openFile(flight.dump())).hash).toBe(hash());
  expect(replayTo(openFile(path))).toMatchObject({ hash: hash(), ending: { truncated: false } });
  expect(existsSync(`${path}.next`)).toBe(false);
});

test('a dump in the middle of a checkpoint, or of a defragmentation, verifies', () => {
  const { allocator, work, hash } = workbench(1000);
  const flight = recordFlightToBytes(allocator, { windowBytes: 65536 });
  work(4000);
  const context = allocator.beginDefragmentation({ maxAllocationsPerPass: 20 });
  const starts = new Set();
  for (let round = 0; round < 8; round++) {
    const moves = allocator.beginDefragmentationPass(context);
    work(800);
    const trace = openBinary(flight.bytes());
    starts.add(trace.header.skippedEvents);
    expect(replayTo(trace, 2 ** 30).hash).toBe(hash());
    expectVerified(trace);
    allocator.endDefragmentationPass(context, moves);
  }
  expect(starts.size).toBeGreaterThan(2);
});

test('it dumps before a call that ran out of memory throws, as often as it was told to', () => {
  const { allocator, work, path } = workbench();
  const onDump = vi.fn();
  recordFlight(allocator, path, { onDump, outOfMemoryDumps: 2 });
  work(100);
  expect(() => allocator.freeMemory(2 ** 40)).toThrow();
  expect(existsSync(path)).toBe(false);
  expect(() => allocator.allocateMemory(tooLarge)).toThrow();
  expect(readRows(openFile(path)).events.at(-1)).toMatchObject({ type: 'allocation-failed', size: 2 ** 40 });
  for (let count = 0; count < 5; count++) allocator.tryAllocateMemory(tooLarge);
  expect([onDump.mock.calls, readdirSync(join(path, '..'))]).toEqual([
    [[path], [path]],
    ['run.1.vkl', 'run.vkl'],
  ]);
});

test('a dump that fails is reported, and the recording goes on', () => {
  const { allocator, hash, path } = workbench();
  const other = workbench().path;
  const onError = vi.fn();
  const flight = recordFlight(allocator, path, { onError });
  rmSync(join(path, '..'), { recursive: true });
  expect(allocator.tryAllocateMemory(tooLarge)).toBeUndefined();
  expect(onError.mock.calls).toEqual([
    [expect.objectContaining({ message: expect.stringContaining('could not dump') })],
  ]);
  allocator.setCurrentFrameIndex(3);
  expect(replayTo(openFile(flight.dump(other))).hash).toBe(hash());
});

test('it dumps on a signal, and lets go of the signal with the allocator', async () => {
  const { allocator, path } = workbench();
  const listeners = process.listenerCount('SIGUSR2');
  const dumped = new Promise((onDump) => recordFlight(allocator, path, { signal: 'SIGUSR2', onDump }));
  allocator.mark('before the signal');
  process.kill(process.pid, 'SIGUSR2');
  expect(readRows(openFile(await dumped)).events).toEqual([{ type: 'marked', label: 'before the signal' }]);
  allocator.destroy();
  expect(process.listenerCount('SIGUSR2')).toBe(listeners);
});

test('the window knows the call sites of allocations that are older than it, and only of live ones', () => {
  const { allocator, work } = workbench();
  const onOutOfMemory = vi.fn();
  recordFlightToBytes(allocator, { windowBytes: 65536, callSites: true, onOutOfMemory });
  const leakOne = () => allocator.allocateMemory({ size: 64, alignment: 1 });
  const leaked = leakOne();
  work(1000);
  for (let count = 0; count < 3000; count++) allocator.mark(`${count}`.padEnd(50));
  allocator.tryAllocateMemory(tooLarge);
  const { startSites, ledger } = openBinary(onOutOfMemory.mock.calls[0][0]).read();
  expect(startSites.get(leaked)).toMatch(/^leakOne /);
  expect(startSites.size).toBe(ledger.totals().allocationCount);
});

test.each([
  [{ windowBytes: 100 }, 'windowBytes must be at least 65536'],
  [{ signal: 'SIGKILL' }, 'options.signal must be one of'],
  [{ storage: 'tape' }, 'options.storage must be one of'],
])('%j is refused', (options, message) => {
  const { allocator, path } = workbench();
  expect(() => recordFlight(allocator, path, options)).toThrow(message);
});
