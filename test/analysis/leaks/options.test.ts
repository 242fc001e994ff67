import { expect, test } from 'vitest';
import {
  diffTraces,
  explainTrace,
  findLeaks,
  formatLeaks,
  recordToBytes,
  summarizeTrace,
} from '../../../replay/browser.js';
import { failure } from '../../given.js';
import { KiB, times, traceOf } from '../troubles.js';

const stack = [{ function: 'Cache::fill(int)', file: '/src/cache.cpp', line: 12 }];
const leaky = () =>
  traceOf(
    ({ allocator, take }) => {
      times(20, (index) => take(KiB, { name: `shaders/${index}.spv` }));
      take(4 * KiB, { name: 'sky' });
      allocator.destroy();
    },
    { recorder: (allocator) => recordToBytes(allocator, { callStack: () => stack }) },
  );

test.for([
  [{ accept: ['shaders/*'] }, ['sky']],
  [{ accept: ['shaders/#.spv', 'sky'] }, []],
  [{ accept: ['cache.cpp:12'] }, []],
  [{ accept: ['Cache::fill'] }, []],
  [{ accept: ['cache.cpp:1', 'shaders'] }, ['shaders/#.spv', 'sky']],
  [{ minBytes: 24 * KiB }, ['shaders/#.spv', 'sky']],
  [{ minBytes: 24 * KiB + 1 }, []],
  [{ accept: ['shaders/*'], minBytes: 5 * KiB }, []],
])('with %j, %j is left', ([options, labels]) => {
  const report = findLeaks(leaky(), options);
  expect([report.found, report.leaked.map(({ label }) => label)]).toEqual([labels.length > 0, labels]);
  expect(formatLeaks(report)[0]).not.toMatch(/^No leaks/);
});

test('a pattern that matches nothing is pointed out', () => {
  expect(findLeaks(leaky(), { accept: ['skye'] }).notes).toEqual(['No finding matches the accepted "skye".']);
});

test.for([
  [findLeaks, { acept: [] }],
  [explainTrace, { att: 1 }],
  [summarizeTrace, { unitl: 1 }],
  [(trace, options) => diffTraces(trace, trace, options), { form: 1 }],
])('function %# refuses a near miss and a path, and lets unrelated keys pass', ([call, options]) => {
  expect(() => call(leaky(), options)).toThrow(failure('INVALID_ARGUMENT', /close to/));
  expect(() => call('game.vkl')).toThrow(failure('INVALID_ARGUMENT', /give a trace/));
  expect(call(leaky(), { mine: 1 })).toBeDefined();
});

test('a line that may be a wrapper, with no caller on record, is said to be that', () => {
  const notesOf = (options, isShared) => {
    const program = ({ allocator }) => {
      const request = { size: KiB, alignment: 1 };
      const obtain = (name) => allocator.allocateMemory(request, { name });
      const openMenu = () => obtain('menu');
      allocator.freeMemory(isShared ? obtain('scratch') : allocator.allocateMemory(request, { name: 'scratch' }));
      openMenu();
      allocator.destroy();
    };
    const recorder = (subject) => recordToBytes(subject, { callSites: true, ...options });
    return findLeaks(traceOf(program, { recorder })).notes;
  };
  expect(notesOf({}, true)).toEqual([expect.stringMatching(/^obtain \(.* may be a wrapper.*callSiteDepth/)]);
  expect(notesOf({}, false)).toEqual([]);
  expect(notesOf({ callSiteDepth: 8 }, true)).toEqual([]);
});

test('a trace in which nothing was allocated is not said to have freed it all', () => {
  const report = findLeaks(traceOf(({ allocator }) => allocator.destroy()));
  expect([report.empty, ...formatLeaks(report)]).toEqual([true, 'No leak found: the trace has no allocations.']);
});

test('a leak of which none was sampled is given the line of live ones like it', () => {
  let isSampled = true;
  const program = ({ allocator, take }) => {
    take(KiB);
    isSampled = false;
    for (let frame = 0; frame < 200; frame++) {
      allocator.setCurrentFrameIndex(frame);
      take(KiB);
    }
  };
  const recorder = (subject) => recordToBytes(subject, { callStack: () => (isSampled ? stack : undefined) });
  expect(findLeaks(traceOf(program, { recorder })).notes).toEqual([
    'None of these has a stack. Live ones of their kind and size were made at Cache::fill (cache.cpp:12).',
  ]);
});
