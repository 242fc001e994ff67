import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectVerified, openFile, replayTo } from '../trace/helpers.js';
import { givenWindowsNode } from '../windows/wine.js';

const start = `
  import { createVirtualBlock, hashState } from 'vkledger';
  import { openTrace, record, recordFlight, saveTrace, summarizeTrace } from 'vkledger/replay';
  const block = createVirtualBlock({ size: 1 << 24 });
  const work = (calls) => { for (let size = 1; size <= calls; size++) block.free(block.allocate({ size })); };
  const tell = (...values) => console.log(JSON.stringify(values));`;

test('on Windows a mapped tail and a window on disk outlive a killed process', (context) => {
  const windows = givenWindowsNode(context);
  const { stdout, stderr } = windows.script(`${start}
    const recording = record(block, 'all.vkl');
    const flight = recordFlight(block, 'flight.vkl', { storage: 'disk', windowBytes: 65536, signal: 'SIGUSR2' });
    const reader = openTrace('flight.vkl');
    work(30000);
    reader.close();
    block.allocate({ size: 8 });
    tell(recording.tail, recording.error?.message, flight.error?.message, hashState(block.state));
    process.kill(process.pid, 'SIGKILL');`);
  expect(stderr).toBe('');
  const [tail, error, flightError, hash] = JSON.parse(stdout);
  expect([tail, error, flightError]).toEqual(['mapped', null, null]);
  for (const name of ['all.vkl', 'flight.vkl']) {
    const whole = replayTo(openFile(windows.path(name)));
    expect([whole.hash, whole.ending]).toEqual([hash, { truncated: true }]);
    expectVerified(openFile(windows.path(name)));
  }
  expect(openFile(windows.path('flight.vkl')).header.skippedEvents).toBeGreaterThan(30000);
}, 180_000);

test('on Windows a file that is open can be saved over, recorded over and moved aside', (context) => {
  const windows = givenWindowsNode(context);
  const { stdout, stderr } = windows.script(`${start}
    const first = record(block, 'a.vkl');
    work(1);
    const second = record(block, 'a.vkl');
    work(2);
    first.close();
    second.close();
    const readers = [openTrace('a.vkl')];
    saveTrace(readers[0], 'a.vkl');
    readers.push(openTrace('a.vkl'));
    const third = record(block, 'a.vkl', { overwrite: true });
    work(5);
    third.close();
    readers.push(openTrace('a.vkl'), openTrace('a.1.vkl'));
    tell(...readers.map((trace) => summarizeTrace(trace).events));
    for (const trace of readers) trace.close();`);
  expect([stderr, stdout.trim()]).toEqual(['', '[4,4,10,6]']);
  expect(readdirSync(windows.folder)).toEqual(['a.1.vkl', 'a.vkl', 'script.mjs']);
}, 180_000);

test('on Windows a window on disk is followed across its turns', (context) => {
  const { stdout, stderr } = givenWindowsNode(context).script(`${start}
    import { followTrace } from 'vkledger/replay';
    const flight = recordFlight(block, 'flight.vkl', { storage: 'disk', windowBytes: 65536 });
    let starts = 0;
    await followTrace('flight.vkl', { interval: 1 }).forEach(({ start, at, ending }) => {
      if (start) starts++;
      if (ending) tell(starts, at === flight.events, ending, flight.error?.message);
      else if (at < 40000) work(500);
      else flight.close();
    });`);
  expect([stderr, stdout.trim()]).toEqual(['', '[1,true,{"truncated":false},null]']);
}, 180_000);
