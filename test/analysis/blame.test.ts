import { expect, test } from 'vitest';
import { shortFrame } from '../../replay/analysis/stack-text.js';
import { diffTraces, explainTrace, findLeaks, formatLeaks, recordToBytes } from '../../replay/browser.js';
import { KiB, times, traceOf } from './troubles.js';

const at = (name, line = 1) => ({ function: name, file: `src/${name}.cpp`, line });
const wrappers = (depth) => times(depth, (index) => at(`layer${index}`));

/** The trace of a program that is given `make(stack, options)` and its allocator. */
function withStacks(program) {
  let current = [];
  const recorder = (allocator) => recordToBytes(allocator, { callStack: () => current });
  const run = ({ allocator, take }) => {
    const make = (stack, { size = KiB, ...options } = {}) => {
      current = stack;
      return take(size, options);
    };
    program(make, allocator);
  };
  return traceOf(run, { recorder });
}

test.for([0, 1, 3, 7])('the line is the caller that leaks, behind %i wrappers', (depth) => {
  const trace = withStacks((make, allocator) => {
    times(5, () => allocator.freeMemory(make([...wrappers(depth), at('drawHud'), at('main', 1)])));
    times(5, () => make([...wrappers(depth), at('spawn', 42), at('main', 2)]));
    allocator.destroy();
  });
  expect(formatLeaks(findLeaks(trace))[1]).toContain('at spawn (spawn.cpp:42) < main');
});

test('a wrapper with one caller is told by its name, or else the stack goes on below', () => {
  const lines = (inner) =>
    formatLeaks(findLeaks(withStacks((make, allocator) => [make([...inner, at('spawn', 42)]), allocator.destroy()])));
  const named = ['gfx::Buffer::Buffer(unsigned long)', 'gfx::Factory<gfx::Buffer>::create<int>(int&&)'];
  expect(lines(named.map((name) => ({ ...at('gpu'), function: name })))[1]).toMatch(/at spawn \(spawn\.cpp:42\)$/);
  expect(lines(wrappers(5))[2]).toContain('< spawn (spawn.cpp:42)');
});

test('where nothing tells a wrapper from the line that leaks, its callers are named', () => {
  const trace = withStacks((make, allocator) => {
    make([at('obtain'), at('openMenu', 5), at('main', 1)]);
    times(2, () => make([at('obtain'), at('spawn', 42), at('main', 2)]));
    allocator.destroy();
  });
  const report = findLeaks(trace);
  expect(report.leaked[0].callers).toEqual([at('spawn', 42), at('openMenu', 5)]);
  expect(formatLeaks(report)[2].trim()).toBe('< spawn (spawn.cpp:42) or openMenu (openMenu.cpp:5)');
});

test('one line is not split by the phases of the main loop', () => {
  const trace = withStacks((make) => {
    for (let index = 0; index < 60; index++) {
      const stack = [at('loadTexture', 52), at('stream'), at('play'), at('main', index % 7)];
      make(stack, { name: `${index % 2 ? 'prop' : 'terrain'} ${index}`, size: KiB * (1 + (index % 5)) });
    }
  });
  expect(explainTrace(trace).holders.map(({ stack }) => stack[0].function)).toEqual(['loadTexture', 'loadTexture']);
});

test('a diff names the line that grew, and the function where its lines have shifted', () => {
  const build = (line, count) =>
    withStacks((make) => {
      times(4, () => make([...wrappers(2), at('loadLevel')]));
      times(count, () => make([...wrappers(2), at('spawn', line)]));
    });
  expect(diffTraces(build(42, 1), build(42, 4)).bySite).toMatchObject([
    { label: 'spawn (spawn.cpp:42)', change: { count: 3, bytes: 3 * KiB } },
  ]);
  expect(diffTraces(build(42, 1), build(45, 4)).bySite).toMatchObject([
    { label: 'spawn (spawn.cpp)', change: { count: 3 } },
  ]);
});

test.for([
  ['(anonymous namespace)::Pool<std::pair<int, float> >::grow<4>(int) const', 'Pool::grow'],
  ['run(int)::{lambda()#1}::operator()() const', 'run::{lambda#1}::operator()'],
  ['each(void (*)(int))', 'each'],
  ['try_allocate.isra.0', 'try_allocate'],
  ['Object.<anonymous>', 'Object.<anonymous>'],
])('%s is shown as %s', ([name, shown]) => {
  expect(shortFrame({ function: name })).toBe(shown);
});
