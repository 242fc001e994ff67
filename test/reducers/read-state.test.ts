import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import {
  calculateStatistics,
  createVirtualBlock,
  getHeapBudgets,
  listAllocations,
  listBlocks,
  listPools,
} from '../../src/index.js';
import { buf, givenAllocator, inType, seeded } from '../given.js';

test('each old state tells what the allocator told at that moment', () => {
  const { allocator, info } = givenAllocator();
  const pool = allocator.createPool({ memoryTypeIndex: 1, blockSize: 1 << 16, name: 'small' });
  const below = seeded(7);
  const live = [];
  const moments = [];
  for (let step = 0; step < 600; step++) {
    if (below(3) === 0) allocator.freeMemory(live.splice(below(live.length), 1)[0]);
    else {
      const options = { ...[{ pool }, inType(0), { dedicated: true }][below(3)], name: `thing ${step}` };
      live.push(allocator.allocateMemory(buf(1 + below(9000), 64), options));
    }
    if (step % 50 !== 0) continue;
    const allocations = live.map((allocation) => {
      const { size, offset, memoryType, name } = info(allocation);
      return { allocation, size, offset, memoryType, name };
    });
    const told = [allocator.calculateStatistics(), allocator.getHeapBudgets(), allocator.getPoolStatistics(pool)];
    moments.push({ state: allocator.state, allocations, told });
  }
  allocator.freeMemoryPages(live);

  for (const { state, allocations, told } of moments.reverse()) {
    expect(listAllocations(state).sort((a, b) => a.allocation - b.allocation)).toMatchObject(allocations);
    expect([calculateStatistics(state), getHeapBudgets(state), listPools(state)[0].statistics]).toEqual(told);
    const holes = listBlocks(state).flatMap((block) => block.holes);
    expect(holes.length).toBe(told[0].total.unusedRangeCount);
    const inPool = listAllocations(state).filter((each) => each.pool === pool);
    expect(inPool.length).toBe(told[2].allocationCount);
  }
  expect(listPools(allocator.state)).toMatchObject([{ pool, name: 'small', blockSize: 1 << 16 }]);
});

test('a block lists its holes, and a list does not change with the block', () => {
  const block = createVirtualBlock({ size: 100 });
  const [first] = [10, 20, 30].map((size) => block.allocate({ size, alignment: 4 }));
  block.free(first);
  const [blocks, allocations] = [listBlocks(block.state), listAllocations(block.state)];
  block.clear();

  const holes = [
    { offset: 0, size: 12 },
    { offset: 62, size: 38 },
  ];
  expect(blocks).toMatchObject([{ block: 1, size: 100, allocationBytes: 50, holes, largestHoleBytes: 38 }]);
  expect(allocations.map(({ offset }) => offset)).toEqual([12, 32]);
});

test('the places that an open pass holds are marked', () => {
  const block = createVirtualBlock({ size: 100 });
  const [first, second] = [10, 10].map((size) => block.allocate({ size }));
  block.free(first);
  block.beginDefragmentationPass(block.beginDefragmentation());
  block.free(second);
  expect(listAllocations(block.state)).toMatchObject([
    { offset: 0, targetOf: second, freed: false },
    { allocation: second, targetOf: undefined, freed: true },
  ]);
});

test('a state prints its totals and largest allocations, with names as text', () => {
  const { allocator } = givenAllocator();
  for (const size of [1, 7, 2, 6, 3, 5, 4]) allocator.allocateMemory(buf(size * 1024), { name: `\x1b[2J${size}` });
  const printed = inspect(allocator.state);
  expect(printed).toMatch(/^State \{.*blocks: '1, 1.0 MiB in all',\s+allocations: '7, 28.0 KiB in all'/s);
  expect([...printed.matchAll(/size: (\d+)/g)].map(([, size]) => size / 1024)).toEqual([7, 6, 5, 4, 3]);
  expect(printed).not.toContain('\x1b');
  expect(inspect({ state: allocator.state }, { depth: 0 })).toBe('{ state: [State] }');
});

test.each([listAllocations, listBlocks, listPools, calculateStatistics, getHeapBudgets])(
  '%o refuses what is no state',
  (read) => expect(() => read(createVirtualBlock({ size: 1 }))).toThrow(/is not a state/),
);
