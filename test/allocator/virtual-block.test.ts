import { describe, expect, test } from 'vitest';
import { createVirtualBlock } from '../../src/index.js';
import { failure, givenBlock, overlapping, pattern, runPasses, seeded, times } from '../given.js';

test('an allocation has its offset, size, name and user data until it is freed', () => {
  const { block } = givenBlock(100);
  const first = block.allocate({ size: 10, alignment: 0, name: 'first', userData: 1 });
  const second = block.allocate({ size: 20, alignment: 16 });
  block.setAllocationName(second, 'second');
  block.setAllocationUserData(second, 2);
  expect([first, second].map((each) => block.getAllocationInfo(each))).toEqual([
    { offset: 0, size: 10, name: 'first', userData: 1 },
    { offset: 16, size: 20, name: 'second', userData: 2 },
  ]);
  expect(block.getStatistics()).toEqual({ blockCount: 1, blockBytes: 100, allocationCount: 2, allocationBytes: 30 });

  for (const each of [first, null, undefined, second]) block.free(each);
  expect(block.isEmpty()).toBe(true);
  expect(block.getAllocationInfo(block.allocate({ size: 100 })).userData).toBeUndefined();
  expect(() => block.free(first)).toThrow(failure('INVALID_HANDLE', /already freed/));
});

test('a failure tells the largest hole and what is free', () => {
  const { block } = givenBlock(100);
  block.free(times(3, () => block.allocate({ size: 30 }))[1]);
  const expected = failure('OUT_OF_DEVICE_MEMORY', /35 bytes aligned to 1.*largest hole is 30 bytes.*40 of 100/);
  expect(() => block.allocate({ size: 35 })).toThrow(expected);
});

test('wrong options are refused', () => {
  const { block, hash } = givenBlock(100);
  const before = hash();
  const wrong = [{ aligment: 4 }, { upperAddress: true }, { strategy: 'first' }, { name: 1 }];
  for (const options of [64, undefined, ...wrong.map((each) => ({ size: 1, ...each }))]) {
    expect(() => block.tryAllocate(options)).toThrow(failure('INVALID_ARGUMENT'));
  }
  for (const options of [64, {}, { size: 0 }, { size: 1, algorithm: 'ring' }]) {
    expect(() => createVirtualBlock(options)).toThrow(failure('INVALID_ARGUMENT'));
  }
  expect(hash()).toBe(before);
});

test('the dump has statistics, and with detailedMap every range', () => {
  const { block } = givenBlock(100);
  block.allocate({ size: 60, userData: 10 });
  expect(Object.keys(JSON.parse(block.buildStatsString()))).toEqual(['Stats']);
  expect(JSON.parse(block.buildStatsString({ detailedMap: true }))).toMatchObject({
    Stats: { BlockBytes: 100, AllocationBytes: 60 },
    Details: {
      Suballocations: [
        { Offset: 0, Size: 60, CustomData: '000000000000000A' },
        { Offset: 60, Size: 40, Type: 'FREE' },
      ],
    },
  });
});

describe('grow', () => {
  test.for([undefined, 'linear'])('joins the new room to the last hole (algorithm %s)', (algorithm) => {
    const { block, offsetOf } = givenBlock(100, algorithm);
    block.allocate({ size: 90 });
    expect(block.tryAllocate({ size: 2 ** 40 })).toBeUndefined();
    block.grow(2 ** 40 + 90);
    expect([offsetOf(block.allocate({ size: 2 ** 40 })), block.size]).toEqual([90, 2 ** 40 + 90]);
    expect(() => block.grow(100)).toThrow(failure('INVALID_ARGUMENT', /less than/));
    block.clear();
    expect(offsetOf(block.allocate({ size: block.size }))).toBe(0);
  });

  test('gives a wrapped ring its new room once the ring has come round', () => {
    const { block, offsetOf } = givenBlock(100, 'linear');
    const [first, second] = times(2, () => block.allocate({ size: 50 }));
    block.free(first);
    block.allocate({ size: 50 });
    block.grow(200);
    expect(block.tryAllocate({ size: 50 })).toBeUndefined();
    block.free(second);
    expect(offsetOf(block.allocate({ size: 150 }))).toBe(50);
  });
});

describe('compaction', () => {
  /** A full block of meshes with odd strides, of which some are then freed. */
  function givenMeshes(percentKept) {
    const { block } = givenBlock(40_000);
    const bytes = new Uint8Array(block.size);
    const random = seeded(percentKept);
    const made = times(150, () => {
      const alignment = [12, 20, 32, 44][random(4)];
      return block.tryAllocate({ size: alignment * (1 + random(20)), alignment, userData: alignment });
    });
    const live = made.filter((each) => each && (random(100) < percentKept || block.free(each)));
    const info = (each) => block.getAllocationInfo(each);
    for (const each of live) bytes.set(pattern(info(each).size, each), info(each).offset);
    const copy = (moves) => {
      const targets = moves.map((move) => info(move.dstTmpAllocation));
      expect(overlapping([...targets, ...live.map(info)])).toEqual([]);
      for (const [index, { srcAllocation }] of moves.entries()) {
        const { offset, size } = info(srcAllocation);
        bytes.copyWithin(targets[index].offset, offset, offset + size);
      }
    };
    return { block, bytes, live, info, copy };
  }

  test.for([
    ['fast', 50],
    ['balanced', 50],
    ['full', 50],
    ['full', 90],
    ['extensive', 20],
  ])('%s, with %i%% kept, keeps bytes and strides and makes the largest hole larger', ([algorithm, percentKept]) => {
    const { block, bytes, live, info, copy } = givenMeshes(percentKept);
    const before = block.calculateStatistics();
    runPasses(block, { algorithm }, copy);
    const isWrong = (each) => {
      const { offset, size, userData: stride } = info(each);
      return offset % stride !== 0 || Buffer.compare(bytes.subarray(offset, offset + size), pattern(size, each)) !== 0;
    };
    expect(live.filter(isWrong)).toEqual([]);
    const { unusedRangeSizeMax, statistics } = block.calculateStatistics();
    expect(statistics).toEqual(before.statistics);
    // What is left after a full compaction is padding: less than a stride each.
    const least = block.size - statistics.allocationBytes - live.length * 43;
    expect(unusedRangeSizeMax).toBeGreaterThan(Math.max(before.unusedRangeSizeMax, algorithm === 'full' ? least : 0));
  });

  test('full closes a hole that is smaller than all that follows it', () => {
    const { block, offsetOf } = givenBlock(1000);
    const [gap] = [1, 300, 300].map((size) => block.allocate({ size }));
    block.free(gap);
    runPasses(block, { algorithm: 'full' });
    expect(offsetOf(block.allocate({ size: 400 }))).toBe(600);
  });

  test('a block may grow during a pass, and not be cleared', () => {
    const { block } = givenMeshes(50);
    const { passes } = runPasses(block, { maxAllocationsPerPass: 10 }, () => {
      block.grow(block.size + 1);
      expect(() => block.clear()).toThrow(failure('INVALID_STATE'));
    });
    expect(block.size).toBe(40_000 + Math.max(passes.length, 1));
  });

  test('a linear block refuses it', () => {
    expect(() => givenBlock(1, 'linear').block.beginDefragmentation()).toThrow(failure('FEATURE_NOT_PRESENT'));
  });
});
