import { expect, test } from 'vitest';
import { createVirtualBlock, listBlocks } from '../../../src/index.js';
import { failure, givenBlock, overlapping, runPasses, seeded, times } from '../../given.js';

/** A block laid out by sizes, where a negative one is a hole. */
function laidOut(...sizes) {
  const given = givenBlock(sizes.reduce((sum, size) => sum + Math.abs(size), 0));
  const ids = sizes.map((size) => given.block.allocate({ size: Math.abs(size) }));
  for (const [index, id] of ids.entries()) if (sizes[index] < 0) given.block.free(id);
  return { ...given, ids };
}

const sourcesOf = ({ passes }) => passes.map((moves) => moves.map((move) => move.srcAllocation));

test('it clears the window whose tenants weigh least', () => {
  const { block, ids } = laidOut(-10, 9, -10, 40, -10, 2, -10, 40, -3, 5);
  expect(sourcesOf(runPasses(block, { roomFor: { size: 22 } }))).toEqual([[ids[5]]]);
  expect(block.tryAllocate({ size: 22 })).toBeDefined();
});

test.each([
  ['there is room already', [-10, 5, -30, 5], 30],
  ['too little is free', [-10, 5, -30, 5], 41],
  ['no allocation has anywhere to go', [-10, 50, -10], 20],
])('the first pass is empty and nothing changes when %s', (_, sizes, size) => {
  const { block, hash } = laidOut(...sizes);
  const before = hash();
  expect(runPasses(block, { roomFor: { size } }).passes).toEqual([]);
  expect(hash()).toBe(before);
});

test('the place that it makes is aligned', () => {
  const { block, offsetOf } = laidOut(9, -12, 2, -1, 30, -3);
  runPasses(block, { roomFor: { size: 12, alignment: 12 } });
  expect(offsetOf(block.allocate({ size: 12, alignment: 12 }))).toBe(12);
});

test('a tenant that fits nowhere has room made for it, a pass earlier', () => {
  const { block, ids } = laidOut(-6, 8, -6, 99, -4, 1, -4, 99, -1, 99);
  expect(sourcesOf(runPasses(block, { roomFor: { size: 20 } }))).toEqual([[ids[5]], [ids[1]]]);
  expect(block.tryAllocate({ size: 20 })).toBeDefined();
});

test('it slides allocations together where that is the only way', () => {
  const { block, ids } = laidOut(-3, 4, -5, 7, -1, 99);
  expect(runPasses(block, { roomFor: { size: 9 } }).bytesMoved).toBeLessThan(20);
  expect(block.tryAllocate({ size: 9 })).toBeDefined();
  expect(block.getAllocationInfo(ids[5]).offset).toBe(20);
});

test('an ignored move leads to another plan', () => {
  const { block, ids } = laidOut(-10, 2, -10, 40, -10, 3, -10, 40, -4);
  const ignoreFirst = (moves) => {
    for (const move of moves) if (move.srcAllocation === ids[1]) move.operation = 'ignore';
  };
  expect(sourcesOf(runPasses(block, { roomFor: { size: 22 } }, ignoreFirst))).toEqual([[ids[1]], [ids[5]]]);
  expect(block.tryAllocate({ size: 22 })).toBeDefined();
});

test('passes keep their bounds, and it stops as soon as the program has freed enough', () => {
  const { block, ids } = laidOut(-10, 1, 1, 1, 1, -10, 40, -4, 40);
  const options = { roomFor: { size: 24 }, maxAllocationsPerPass: 1 };
  let passes = 0;
  const result = runPasses(block, options, () => ++passes === 2 && block.free(ids[8]));
  expect(result.passes.map((moves) => moves.length)).toEqual([1, 1]);
});

test('it plans again when the program takes a place that the plan counted on', () => {
  const { block, eventsOf } = laidOut(-10, 2, 2, -10, 40, -4, 40, -5, 9);
  let passes = 0;
  runPasses(block, { roomFor: { size: 24 }, maxAllocationsPerPass: 1 }, () => passes++ || block.allocate({ size: 2 }));
  expect(eventsOf('defragmentation-planned').map(({ stage }) => stage)).toEqual(['room', 'room', 'done']);
  expect(block.tryAllocate({ size: 24 })).toBeDefined();
});

test('whenever a full defragmentation would make room, so does it, and moves less in all', () => {
  const totals = { full: 0, room: 0, cases: 0 };
  for (let seed = 1; seed <= 300; seed++) {
    const [full, room] = times(2, () => {
      const below = seeded(seed);
      const block = createVirtualBlock({ size: 2000 });
      const most = [4, 20, 100][seed % 3];
      const made = times(500, () =>
        block.tryAllocate({ size: 1 + below(most), alignment: seed % 2 ? 1 : 2 ** below(4) }),
      );
      const live = made.filter((id) => id !== undefined && (below(8) > 0 || block.free(id)));
      return { block, live };
    });
    const whole = runPasses(full.block, { algorithm: 'full' });
    const size = Math.ceil(listBlocks(full.block.state)[0].largestHoleBytes * [0.3, 0.6, 0.9, 1][(seed >> 1) % 4]) || 1;
    if (!full.block.tryAllocate({ size })) continue;
    const { bytesMoved } = runPasses(room.block, { roomFor: { size } });
    expect(room.block.tryAllocate({ size }), `seed ${seed}`).toBeDefined();
    expect(overlapping(room.live.map((id) => room.block.getAllocationInfo(id)))).toEqual([]);
    totals.full += whole.bytesMoved;
    totals.room += bytesMoved;
    totals.cases += Number(bytesMoved > 0);
  }
  expect(totals.cases).toBeGreaterThan(200);
  expect(totals.room).toBeLessThan(totals.full * 0.6);
});

test.each([[{ size: 0 }], [{ size: 1, alignment: -1 }], [{ requirements: { size: 1, alignment: 1 } }], [7]])(
  'roomFor %j is refused',
  (roomFor) => {
    expect(() => givenBlock(10).block.beginDefragmentation({ roomFor })).toThrow(failure('INVALID_ARGUMENT'));
  },
);

test('shrink cuts off a free end, and no more', () => {
  const { block, ids, hash } = laidOut(-10, 20, -70);
  const before = hash();
  expect(() => block.shrink(29)).toThrow(`allocation ${ids[1]} ends at 30`);
  for (const size of [0, 101, 30.5]) expect(() => block.shrink(size)).toThrow(failure('INVALID_ARGUMENT'));
  expect(hash()).toBe(before);

  block.shrink(41);
  expect([block.size, block.getStatistics().blockBytes]).toEqual([41, 41]);
  expect(block.tryAllocate({ size: 12 })).toBeUndefined();
  expect(block.tryAllocate({ size: 11 })).toBeDefined();
});
