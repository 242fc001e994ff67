import { expect, test } from 'vitest';
import { mergeByCause } from '../../../replay/fuzz/native/causes.js';

/** `make:1 load:2:64` is line 1 of `make`, called from line 2 of `load`, at the offset 64. */
const stackOf = (text) =>
  text.split(' ').map((frame) => {
    const [name, line, offset = line] = frame.split(':');
    return { function: name, file: 'game.c', line: Number(line), offset: Number(offset) };
  });

const run = (outcome, failed, stoppedAt) => ({
  outcome,
  faults: [{}],
  failures: [{ stack: stackOf(failed), count: 1 }],
  stoppedAt: stoppedAt && stackOf(stoppedAt),
});
const sizesOf = (...runs) => mergeByCause(runs).map((cause) => [cause.runs[0].outcome, cause.runs.length]);

test('a crash is one cause for all callers of the function that lost the error', () => {
  const [first, second] = [80, 81].map((line) =>
    run('crash', `make:1 font:20 main:${line}`, `fill:9 font:21 main:${line}`),
  );
  expect(sizesOf(first, second, run('crash', 'make:1 sky:30 main:82', 'fill:9 sky:31 main:82'))).toEqual([
    ['crash', 2],
    ['crash', 1],
  ]);
});

test('a line that makes and uses a buffer is a cause of its own, unless both are within one call', () => {
  const crashes = (used) =>
    [80, 81].map((line) => run('crash', `make:1 main:${line}:64`, `fill:9 main:${line}:${used}`));
  expect(sizesOf(...crashes(72))).toEqual(Array(2).fill(['crash', 1]));
  expect(sizesOf(...crashes(64))).toEqual([['crash', 2]]);
});

test('the hangs of two workers are two causes, though the main thread waits in one place', () => {
  const hangs = ['make:1 sound:5', 'make:2 sound:5', 'make:1 terrain:7'].map((failed) =>
    run('hang', failed, 'main:90'),
  );
  expect(sizesOf(...hangs)).toEqual([
    ['hang', 2],
    ['hang', 1],
  ]);
});

test("a crash with no stack goes by the wrapper's caller, and comes before a hang", () => {
  const crashes = ['make:1 font:20', 'make:2 font:20', 'make:1 sky:30'].map((failed) => run('crash', failed));
  expect(sizesOf(run('hang', 'make:1 sound:5'), ...crashes)).toEqual([
    ['crash', 2],
    ['crash', 1],
    ['hang', 1],
  ]);
});

test('a mix that leaks a known place is that cause, whatever else it got over, unless it leaks a new place too', () => {
  const leak = (failed, ...places) => ({
    outcome: 'leak',
    faults: failed,
    failures: failed.map((text) => ({ stack: stackOf(text), count: 1 })),
    leaked: places.map((text) => ({ stack: stackOf(text), count: 1 })),
  });
  const [staging, sky] = ['make:1 sky:30 main:80', 'make:1 sky:31 main:80'];
  const known = [leak([sky], staging), leak([staging, sky], staging, staging)];
  expect(sizesOf(...known, leak([staging, sky], staging, 'make:1 font:20 main:79'))).toEqual([
    ['leak', 2],
    ['leak', 1],
  ]);
});
