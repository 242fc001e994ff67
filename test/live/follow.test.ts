import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { from, lastValueFrom, tap, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openTrace } from '../../replay/import/open-file.js';
import { encodeUpdates } from '../../replay/live/encode.js';
import { followTrace } from '../../replay/live/follow.js';
import { FollowedFile } from '../../replay/live/followed-file.js';
import { recordFlight } from '../../replay/record/flight-file.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { record } from '../../replay/record/record.js';
import { joinBytes } from '../../replay/trace/io/byte-source.js';
import { hashState, listAllocations } from '../../src/index.js';
import { root } from '../needs.js';
import { chunksOf, flipped, openFile, readRows, replayTo, scratchFolder, workbench } from '../trace/helpers.js';
import { allUpdates, drivenFeed, plainRows, rowsOf } from './support.js';

const smallWindow = { storage: 'disk', windowBytes: 65536 };
const starts = (updates) => updates.filter(({ start }) => start).length;

describe('a recording that is under way', () => {
  test.for(['mapped', 'written'])('with a %s tail, each look gives every call so far, once', (tail) => {
    const { allocator, work, hash, path } = workbench();
    const catchUp = drivenFeed(path);
    expect(catchUp()).toEqual([]);
    work(200);
    const stacks = Array.from({ length: 50 }, (_, line) => [{ function: 'load', file: 'level.js', line }]);
    let calls = 0;
    const recording = record(allocator, path, { tail, callStack: () => stacks[(calls++ * calls) % 47] });
    for (const calls of fc.sample(fc.oneof(fc.nat(3), fc.nat(1500)), { seed: 1, numRuns: 40 })) {
      work(calls);
      catchUp();
      const { at, state, ending } = catchUp.all.at(-1);
      expect([at, hashState(state), ending]).toEqual([recording.events, hash(), undefined]);
    }
    recording.close();
    expect(catchUp().at(-1).ending).toEqual({ truncated: false });
    expect(starts(catchUp.all)).toBe(1);
    expect(plainRows(catchUp.all)).toEqual(readRows(openFile(path)).rows);
  });

  test('a tail that is cut off between taking the size and reading leaves no note of unread bytes', () => {
    const { allocator, work, path } = workbench();
    const recording = record(allocator, path);
    const catchUp = drivenFeed(path);
    work(100);
    catchUp();
    const { size } = statSync(path);
    recording.close();
    expect(statSync(path).size).toBeLessThan(size);
    const refresh = vi.spyOn(FollowedFile.prototype, 'refresh').mockImplementationOnce(function () {
      this.size = size;
    });
    onTestFinished(() => refresh.mockRestore());
    expect(catchUp().at(-1).ending).toEqual({ truncated: false });
  });

  test('an update reads as much after a long history as after a short one', () => {
    const { allocator, work, path } = workbench();
    const recording = record(allocator, path);
    const catchUp = drivenFeed(path);
    const read = vi.spyOn(FollowedFile.prototype, 'read');
    onTestFinished(() => read.mockRestore());
    const bytesForOneCall = () => {
      catchUp();
      work(1);
      read.mockClear();
      expect(catchUp()).toHaveLength(1);
      return read.mock.results.reduce((sum, { value }) => sum + value.length, 0);
    };
    const early = bytesForOneCall();
    work(150_000);
    expect(bytesForOneCall()).toBeLessThan(early + 4096);
    expect(Math.max(...catchUp.all.map(({ events }) => events.length))).toBe(16384);
    recording.close();
  });

  test('it is followed under its numbered name when another takes its path', () => {
    const [first, second] = [workbench(), workbench()];
    const recording = recordFlight(first.allocator, first.path, smallWindow);
    const catchUp = drivenFeed(first.path);
    catchUp();
    const other = record(second.allocator, first.path);
    second.work(50);
    for (let round = 0; round < 20; round++) {
      first.work(700);
      catchUp();
    }
    expect([starts(catchUp.all), hashState(catchUp.all.at(-1).state)]).toEqual([1, first.hash()]);
    for (const open of [recording, other]) open.close();
  });

  test('the feed begins again with a recording that replaces it', () => {
    const [first, second] = [workbench(), workbench(20)];
    const recording = record(first.allocator, first.path);
    const catchUp = drivenFeed(first.path);
    first.work(100);
    catchUp();
    const other = record(second.allocator, first.path, { overwrite: true });
    second.work(300);
    expect([starts(catchUp()), hashState(catchUp.all.at(-1).state)]).toEqual([1, second.hash()]);
    other.close();
    vi.spyOn(console, 'warn').mockImplementationOnce(() => {});
    recording.close();
  });
});

describe('a flight window', () => {
  test('turns over many times, and the feed has the whole history', () => {
    const { allocator, work, path } = workbench();
    const [flight, whole] = [recordFlight(allocator, path, smallWindow), recordToBytes(allocator)];
    const catchUp = drivenFeed(path);
    for (let round = 0; round < 40; round++) {
      catchUp();
      work(600);
    }
    flight.close();
    expect(catchUp().at(-1).ending).toEqual({ truncated: false });
    expect(openFile(path).header.skippedEvents).toBeGreaterThan(15_000);
    expect(starts(catchUp.all)).toBe(1);
    expect(rowsOf(catchUp.all).map(({ event }) => event)).toEqual(readRows(openTrace(whole.close())).events);
  });

  test('that outruns the feed makes it begin again, from what is live, with its stacks', () => {
    const { allocator, work, hash, path } = workbench();
    const stack = [{ function: 'spawn', file: 'level.lua', line: 12 }];
    const flight = recordFlight(allocator, path, { ...smallWindow, callStack: () => stack });
    const catchUp = drivenFeed(path);
    catchUp();
    work(30_000);
    const { header, start } = catchUp().find((update) => update.start);
    const { at, state } = catchUp.all.at(-1);
    expect([header.skippedEvents + at, hashState(state)]).toEqual([flight.events, hash()]);
    expect([...start.stacks.values()]).toEqual(Array.from(listAllocations(start.state), () => stack));
    const stacks = catchUp.all.flatMap(({ events }) => events.flatMap((row) => (row.stack ? [row.stack] : [])));
    expect(new Set([...stacks, ...start.stacks.values()]).size).toBe(1);
    flight.close();
  });
});

describe('another process', () => {
  const program = (name, argument) => {
    const child = spawn(process.execPath, [join(root, 'test/record/programs', name), JSON.stringify(argument)]);
    onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  };

  test.for([{}, { storage: 'disk', windowBytes: 1 << 20 }])(
    'is followed at full speed, and to its last call when it is killed (%j)',
    async (options) => {
      const path = join(scratchFolder(), 'run.vkl');
      const child = program('victim.mjs', { path, seed: 3, options });
      let updates = 0;
      const killLater = tap(({ header, at }) => {
        if (++updates >= 6 && (header.skippedEvents ?? 0) + at > 50_000) child.kill('SIGKILL');
      });
      const last = await lastValueFrom(followTrace(path, { interval: 0 }).pipe(killLater));
      const trace = openFile(path);
      const { count, hash, ending } = replayTo(trace);
      expect(ending.damaged).toBeUndefined();
      expect([(last.header.skippedEvents ?? 0) + last.at, hashState(last.state), last.ending]).toEqual([
        (trace.header.skippedEvents ?? 0) + count,
        hash,
        ending,
      ]);
    },
  );

  test('that exits without closing its recording ends the feed with its status', async () => {
    const path = join(scratchFolder(), 'run.vkl');
    const exited = once(program('victim.mjs', { path, seed: 3, options: {}, calls: 5000 }), 'exit');
    const updates = await allUpdates(path);
    await exited;
    expect(updates.at(-1).ending).toEqual({ truncated: false, programEnd: 'exit', exitCode: 0 });
    expect(plainRows(updates)).toEqual(readRows(openFile(path)).rows);
  });
});

describe('a writer whose process cannot be seen', () => {
  function givenUnseenWriter() {
    const bench = workbench();
    const recording = record(bench.allocator, bench.path);
    vi.useFakeTimers({ toFake: ['performance'] });
    const kill = vi.spyOn(process, 'kill').mockImplementation(() => {
      throw Object.assign(new Error('no such process'), { code: 'ESRCH' });
    });
    onTestFinished(() => {
      kill.mockRestore();
      vi.useRealTimers();
      recording.close();
    });
    const catchUp = drivenFeed(bench.path);
    const endingAfter = (calls, milliseconds) => {
      bench.work(calls);
      vi.advanceTimersByTime(milliseconds);
      return catchUp().at(-1)?.ending;
    };
    return { endingAfter, recording };
  }

  test('has died, if its file stays as it is, though it wrote until the second look', () => {
    const { endingAfter } = givenUnseenWriter();
    const endings = [endingAfter(5, 0), endingAfter(5, 250), endingAfter(0, 1000), endingAfter(0, 1500)];
    expect(endings).toEqual([undefined, undefined, undefined, { truncated: true }]);
  });

  test('runs elsewhere, if its file goes on growing, and may then be idle', () => {
    const { endingAfter, recording } = givenUnseenWriter();
    for (let look = 0; look < 3; look++) endingAfter(5, 250);
    expect(endingAfter(0, 60_000)).toBeUndefined();
    recording.close();
    expect(endingAfter(0, 250)).toEqual({ truncated: false });
  });
});

test('with laterRuns, each new recording at the path is followed, until the feed is stopped', async () => {
  const { allocator, work, path } = workbench();
  const stopper = new AbortController();
  const [recorded, followed] = [[], []];
  const run = () => {
    using recording = record(allocator, path);
    work(10 * (recorded.length + 1));
    recorded.push(recording.events);
  };
  run();
  await followTrace(path, { interval: 1, laterRuns: true, stop: stopper.signal }).forEach(({ at, ending }) => {
    if (ending === undefined) return;
    if (followed.push(at) < 3) run();
    else stopper.abort();
  });
  expect([followed, recorded.length]).toEqual([recorded, 3]);
});

describe('a file that no longer grows', () => {
  const stop = AbortSignal.abort();
  const recorded = () => {
    const { allocator, work, path } = workbench();
    const recording = recordToBytes(allocator);
    work(12_000);
    return { path, bytes: recording.close() };
  };

  test('ends where it is damaged, as any reader says, once that has lasted', () => {
    const { path, bytes } = recorded();
    writeFileSync(path, flipped(bytes, chunksOf(bytes).at(-2).offset + 40));
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const catchUp = drivenFeed(path);
    expect(catchUp().at(-1).ending).toBeUndefined();
    vi.advanceTimersByTime(2000);
    const updates = catchUp();
    const { rows, ending } = readRows(openFile(path));
    expect([updates.at(-1).at, updates.at(-1).ending]).toEqual([rows.length, { ...ending, damaged: true }]);
  });

  test('of another kind is read as it stands, up to an event that cannot follow', async () => {
    const path = join(scratchFolder(), 'run.jsonl');
    const block = '{"type":"block-allocated","block":1,"memoryType":0,"size":4096}\n';
    writeFileSync(path, `{"type":"trace","origin":"vma"}\n${block}`);
    expect((await allUpdates(path)).at(-1).ending.notes).toEqual([expect.stringContaining('read as it stood')]);
    writeFileSync(path, `${readFileSync(path)}{"type":"freed","allocation":7}\n`);
    expect((await allUpdates(path)).at(-1)).toMatchObject({
      at: 1,
      ending: { damaged: true, damage: expect.stringMatching(/^Event 2 does not follow/) },
    });
  });

  test('fails the feed if it is no trace, a folder, or missing when the program has ended', async () => {
    const path = join(scratchFolder(), 'run.vkl');
    await expect(allUpdates(path, { stop })).rejects.toThrow(/run\.vkl: there is no such file/);
    writeFileSync(path, 'Dear diary\n');
    await expect(allUpdates(path, { stop })).rejects.toThrow(/not a file that vkledger reads/);
    mkdirSync(`${path}.d`);
    await expect(allUpdates(`${path}.d`)).rejects.toThrow(/is a folder/);
    expect(() => followTrace(path, { intervall: 5 })).toThrow(/intervall/);
    expect(() => followTrace(path, { stop: true })).toThrow(/AbortSignal/);
    expect(() => followTrace(7)).toThrow(/path of a file/);
  });

  test('is waited for while its start is still being written', () => {
    const { path, bytes } = recorded();
    const catchUp = drivenFeed(path);
    for (const length of [0, 5, 200]) {
      writeFileSync(path, bytes.subarray(0, length));
      expect(catchUp()).toEqual([]);
    }
    writeFileSync(path, bytes);
    expect(catchUp().at(-1).ending).toEqual({ truncated: false });
  });
});

test('updates as bytes are the same trace', async () => {
  const { allocator, work, path } = workbench();
  work(100);
  const recording = record(allocator, path, { callStack: () => [{ function: 'draw', line: allocator.frame }] });
  const catchUp = drivenFeed(path);
  for (let round = 0; round < 10; round++) {
    work(300);
    catchUp();
  }
  recording.close();
  catchUp();
  const encoded = await lastValueFrom(from(catchUp.all).pipe(encodeUpdates(), toArray()));
  expect(encoded.map(({ isStart, isEnd }) => isStart + 2 * isEnd).join('')).toBe('10000000002');
  const bytes = joinBytes(encoded.map((update) => update.bytes));
  expect(readRows(openTrace(bytes))).toEqual(readRows(openFile(path)));
});
