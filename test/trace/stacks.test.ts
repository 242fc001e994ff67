import { describe, expect, test } from 'vitest';
import {
  capabilitiesOf,
  encodeTrace,
  formatFrame,
  openBytes,
  recordFlightToBytes,
  recordToBytes,
} from '../../replay/index.js';
import { parseFrame } from '../../replay/trace/stack.js';
import { createVirtualBlock } from '../../src/index.js';
import { header } from './helpers.js';

const native = [
  { module: '/opt/game/libengine.so', buildId: 'ab12', offset: 0x1f40 },
  { function: 'loadTerrain', file: 'terrain.cpp', line: 41, column: 3 },
];
const textOf = (bytes) => Buffer.from(bytes).toString('latin1');

function sitesOf(bytes) {
  const reader = openBytes(bytes).read();
  const [sites, stacks] = [[], []];
  while (reader.next()) {
    sites.push(reader.site);
    stacks.push(reader.stack);
  }
  return { sites, stacks, reader };
}

function recorded(options, work) {
  const block = createVirtualBlock({ size: 1 << 24 });
  const recording = (options.windowBytes ? recordFlightToBytes : recordToBytes)(block, options);
  work(block);
  return recording.close();
}

test.for([
  ['load (file:///game/a.js:41:27)', { function: 'load', file: 'file:///game/a.js', line: 41, column: 27 }],
  ['async Level.load (C:\\a (1)\\b.js:4:2)', { function: 'Level.load', file: 'C:\\a (1)\\b.js', line: 4, column: 2 }],
  ['/n/node_modules/@scope/x.js:1:2', { file: '/n/node_modules/@scope/x.js', line: 1, column: 2 }],
  ['load@https://a.example/x@1/b.js:7:9', { function: 'load', file: 'https://a.example/x@1/b.js', line: 7, column: 9 }],
  ['main.cpp:12', { file: 'main.cpp', line: 12 }],
  ['any text', { function: 'any text' }],
])('the site %s is a frame', ([text, frame]) => {
  expect(parseFrame(text)).toEqual(frame);
});

test('a frame prints as much as is known of it', () => {
  expect([...native, {}].map(formatFrame)).toEqual(['libengine.so+0x1f40', 'loadTerrain (terrain.cpp:41)', '?']);
});

describe.for(['binary', 'text'])('in the %s form', (format) => {
  const saved = (bytes, strip = false) => encodeTrace(openBytes(bytes), { format, strip });

  test('a stack comes back as one object, with a site, and strip leaves none of it', () => {
    const bytes = recorded({ callStack: () => structuredClone(native) }, (block) => {
      for (let count = 0; count < 3; count++) block.free(block.allocate({ size: 8 }));
    });
    const { sites, stacks } = sitesOf(saved(bytes));
    expect(stacks).toEqual([native, undefined, native, undefined, native, undefined]);
    expect(stacks[4]).toBe(stacks[0]);
    expect(sites[0]).toBe('libengine.so+0x1f40 < loadTerrain (terrain.cpp:41)');
    expect(textOf(format === 'text' ? saved(bytes) : bytes).split('loadTerrain')).toHaveLength(2);
    expect(sitesOf(saved(bytes, true)).stacks).toEqual(Array(6).fill(undefined));
  });

  test('a flight window knows the stack of an allocation from before its start', () => {
    let line = 0;
    const bytes = recorded(
      { windowBytes: 65536, callStack: () => (line++ % 50 ? undefined : [{ file: 'a.c', line }]) },
      (block) => {
        block.allocate({ size: 8 });
        for (let count = 1; count < 20000; count++) block.free(block.allocate({ size: 8 * count }));
      },
    );
    expect(openBytes(bytes).header.skippedEvents).toBeGreaterThan(0);
    const { reader, stacks } = sitesOf(saved(bytes));
    expect([reader.startStacks.get(1), reader.startSites.get(1)]).toEqual([[{ file: 'a.c', line: 1 }], 'a.c:1']);
    expect(stacks.findLast(Boolean)).toEqual([{ file: 'a.c', line: 19951 }]);
    expect(sitesOf(saved(bytes, true)).reader.startStacks.size).toBe(0);
  });

  test("an engine's site keeps its text, and is a stack too", () => {
    const bytes = recorded({ callSites: true, callSiteDepth: 2 }, function load(block) {
      block.allocate({ size: 8 });
    });
    const { sites, stacks } = sitesOf(saved(bytes));
    expect(sites).toEqual(sitesOf(bytes).sites);
    expect(sites[0]).toMatch(/^load \(.*stacks\.test\.ts:\d+:\d+\) < recorded /);
    expect(stacks[0].map((frame) => frame.function)).toEqual(['load', 'recorded']);
  });
});

test('a text line may hold its frames, or the number of earlier ones, and no other number', () => {
  const line = (more) => `${JSON.stringify({ type: 'allocated', size: 8, ...more })}\n`;
  const text = line({ frames: native }) + line({ stack: 7, frames: native }) + line({ stack: 7 });
  const { stacks } = sitesOf(Buffer.from(text));
  expect([...new Set(stacks.filter(Boolean))]).toEqual([native]);
  expect(() => sitesOf(Buffer.from(text + line({ stack: 8 })))).toThrow(/Line 4: Stack 8 is used before its frames/);
});

test.for([2, (frame) => frame.function.endsWith('Wrapper')])('wrappers can be skipped: %s', (skipFrames) => {
  const innerWrapper = (block) => block.allocate({ size: 8 });
  const outerWrapper = (block) => innerWrapper(block);
  const bytes = recorded({ callSites: true, skipFrames }, function load(block) {
    outerWrapper(block);
  });
  expect(sitesOf(bytes).stacks[0]).toEqual([expect.objectContaining({ function: 'load' })]);
});

test('a list that the program pushes and pops is recorded as it was each time, and a wrong one stops the recording', () => {
  const [shadow, errors] = [[], []];
  const bytes = recorded({ callStack: () => shadow, onError: (error) => errors.push(error.message) }, (block) => {
    for (const frame of [{ function: 'a' }, { function: 'b' }]) {
      shadow.unshift(frame);
      block.allocate({ size: 8 });
    }
  });
  expect(sitesOf(bytes).sites).toEqual(['a', 'b < a']);
  recorded({ callStack: () => [{ line: 'x' }], onError: (error) => errors.push(error.message) }, (block) =>
    block.allocate({ size: 8 }),
  );
  expect(errors).toEqual([expect.stringContaining('callStack()[0].line must be a whole number')]);
});

test("a layout is real only where it is the program's own", () => {
  const table = openBytes(Buffer.from('id,lower,upper,size\na,0,1,8\n'));
  for (const trace of [table, openBytes(encodeTrace(table))]) {
    expect(capabilitiesOf(trace.header)).toMatchObject({
      placements: 'simulated',
      layout: true,
      defragmentation: false,
    });
  }
  expect(capabilitiesOf(header)).toMatchObject({ realLayout: true, defragmentation: true, ownPlacements: true });
  const webgpu = capabilitiesOf({ ...header, origin: 'anything', api: 'webgpu', placements: 'none' });
  expect(webgpu).toMatchObject({ layout: false, memoryTypes: false, words: { allocation: 'resource' } });
});
