// What test/api/golden.test.ts does not pin: stacks, headers and endings.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { capabilitiesOf, openTrace } from '../../replay/index.js';
import { findTail } from '../../replay/trace/binary/tail.js';
import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { root } from '../needs.js';

const bytesOf = (name) => readFileSync(join(root, 'traces/v1', name));

function read(name) {
  const trace = openTrace(bytesOf(name));
  const reader = trace.read();
  const stacks = new Set();
  for (let event = reader.next(); event; event = reader.next()) {
    reader.ledger.apply(event);
    if (reader.stack) stacks.add(reader.stack);
  }
  const { ledger, ending, startStacks } = reader;
  return { header: trace.header, ledger, ending, stacks: [...stacks], startStacks: [...startStacks] };
}

const script = [
  { function: 'spawn', file: 'level.lua', line: 12, column: 3 },
  { function: 'main', file: 'game.js', line: 40 },
];
const native = [
  { module: '/opt/game/libengine.so', buildId: '00ff17a2', offset: 8000 },
  { module: '/opt/game/game', offset: 4660 },
];

test('a killed flight recorder has stacks in its checkpoint and its events, and its process in its tail', () => {
  const name = 'killed-flight-with-stacks.vkl.gz';
  const { startStacks, stacks, ending } = read(name);
  expect([startStacks[0], stacks, ending]).toEqual([[1, native], [script], { truncated: true }]);
  expect(findTail(bytesSource(gunzipSync(bytesOf(name))), 0).processId).toBe(5130);
});

test("a call in an exit handler follows the trace's first end", () => {
  const { stacks, ending, ledger } = read('exit-handler.vkl');
  expect([stacks, ledger.totals().allocationBytes]).toEqual([[native, script], 256]);
  expect(ending).toEqual({ truncated: false, programEnd: 'exit', exitCode: 3 });
});

test('a whole file that was converted from a damaged one is still damaged', () => {
  expect(read('converted-damaged.vkl').ending).toMatchObject({ truncated: true, damaged: true });
});

test.for(['pytorch.vkl', 'pytorch.jsonl'])('%s tells its API, and has blocks that join and split', (name) => {
  const { header, ledger, stacks, startStacks } = read(name);
  expect(header).toMatchObject({ api: 'pytorch', placements: 'recorded', midRun: true, expandableBlocks: true });
  expect(capabilitiesOf(header)).toMatchObject({ realLayout: true, defragmentation: false, fromStart: false });
  expect([startStacks[0][1], ...stacks].map((stack) => stack.at(-1).line)).toEqual([1, 7, 8, 9]);
  const blocks = ledger.blocks().map(({ id, size }) => [size, ...ledger.allocationsIn(id).map((each) => each.size)]);
  expect(blocks.map((sizes) => sizes.map((size) => size / 2 ** 20))).toEqual([
    [20, 4],
    [20, 8],
  ]);
});
