import { readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { deviceProfiles } from '../../src/index.js';
import { buf, givenAllocator, img, inType, runPasses, sparsePool, texture, vertices } from '../given.js';
import { needShared } from '../needs.js';

const dumpOf = (allocator, detailedMap = true) => JSON.parse(allocator.buildStatsString({ detailedMap }));

/** A pool in type 1 with 100 bytes at 0 and 300 at 300 of 1000, and 50 dedicated bytes in type 2. */
function givenLayout() {
  const { allocator } = givenAllocator();
  const pool = allocator.createPool({ memoryTypeIndex: 1, blockSize: 1000, name: 'level' });
  allocator.createBuffer(vertices(100), { pool, name: 'mesh', userData: 255, mapped: true });
  const hole = allocator.allocateMemory(buf(200), { pool });
  allocator.allocateMemory(img(300), { pool, userData: 'rock' });
  allocator.allocateMemory({ size: 50, alignment: 1 }, { ...inType(2), dedicated: true });
  allocator.freeMemory(hole);
  return { allocator, pool };
}

test('statistics add up by pool, type and heap', () => {
  const { allocator, pool } = givenLayout();
  const holes = { unusedRangeCount: 2, unusedRangeSizeMin: 200, unusedRangeSizeMax: 400, allocationSizeMax: 300 };
  const statistics = { blockCount: 1, blockBytes: 1000, allocationCount: 2, allocationBytes: 400 };
  const ofPool = { ...holes, allocationSizeMin: 100, statistics };
  const sums = { blockCount: 2, blockBytes: 1050, allocationCount: 3, allocationBytes: 450 };
  const ofAll = { ...holes, allocationSizeMin: 50, statistics: sums };
  const nothing = { statistics: { blockCount: 0 }, allocationSizeMin: 0, unusedRangeSizeMin: 0 };

  expect(allocator.calculatePoolStatistics(pool)).toEqual(ofPool);
  expect(allocator.calculateStatistics()).toMatchObject({
    memoryType: [nothing, ofPool, { unusedRangeCount: 0, allocationSizeMax: 50 }],
    memoryHeap: [nothing, ofAll],
    total: ofAll,
  });
  expect(allocator.getHeapBudgets()[1].statistics).toEqual(sums);
});

test('the dump maps every range', () => {
  const { allocator } = givenLayout();
  const { CustomPools, DefaultPools, MemoryInfo, Total } = dumpOf(allocator);
  const Suballocations = [
    { Offset: 0, Type: 'BUFFER', Size: 100, Usage: 0x80, Name: 'mesh', CustomData: '00000000000000FF' },
    { Offset: 100, Type: 'FREE', Size: 200 },
    { Offset: 300, Type: 'IMAGE_OPTIMAL', Size: 300, CustomData: 'rock' },
    { Offset: 600, Type: 'FREE', Size: 400 },
  ];
  const block = { MapRefCount: 1, TotalBytes: 1000, UnusedBytes: 600, Allocations: 2, UnusedRanges: 2, Suballocations };
  expect(CustomPools).toMatchObject({
    'Type 1': [{ Name: '0 - level', PreferredBlockSize: 1000, Blocks: { 1: block } }],
  });
  expect(DefaultPools['Type 2'].DedicatedAllocations).toMatchObject([{ Type: 'UNKNOWN', Size: 50 }]);
  expect(MemoryInfo['Heap 1'].MemoryPools['Type 1'].Flags).toEqual(['HOST_VISIBLE', 'HOST_COHERENT']);
  expect(Total).toMatchObject({ BlockBytes: 1050, AllocationBytes: 450, UnusedRangeCount: 2 });
  expect(Object.keys(dumpOf(allocator, false))).toEqual(['General', 'Total', 'MemoryInfo']);
});

test("the dump passes AMD's schema on every GPU, with any user data, and during a pass", (context) => {
  const schema = JSON.parse(readFileSync(needShared(context, 'real/vma-json/GpuMemDump.schema.json'), 'utf8'));
  const validate = new Ajv2020({ strict: false }).compile(schema);
  const problemsOf = (dump) => (validate(dump) ? [] : validate.errors);
  const values = ['two words', '', 'é', -1, 0.5, 2n ** 70n, false, Symbol('s'), Object.create(null), () => {}];
  for (const profile of Object.keys(deviceProfiles)) {
    const { allocator } = givenAllocator({ profile });
    const dumps = [dumpOf(allocator)];
    for (const userData of values) allocator.createImage(texture(4), { userData, dedicated: userData === -1 });
    const { pool } = sparsePool(allocator, { memoryTypeIndex: 0 });
    runPasses(allocator, { pool }, () => dumps.push(dumpOf(allocator), dumpOf(allocator, false)));
    expect(dumps.flatMap(problemsOf)).toEqual([]);
  }
  expect(problemsOf({ ...dumpOf(givenAllocator().allocator), Total: {} })).not.toEqual([]);
});
