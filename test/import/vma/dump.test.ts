import { expect, test } from 'vitest';
import { diffTraces, openBytes, rerunTrace, statsStringAt, summarizeTrace } from '../../../replay/browser.js';
import { createAllocator, simulatedDevice } from '../../../src/index.js';
import { needShared } from '../../needs.js';
import { capture, dump, samples, vk } from '../samples.js';
import { realText, refusal, replayed, replayedText, triples } from '../support.js';

const { DefaultPools, CustomPools, ...withoutMap } = dump;

test('real dumps give the figures that were worked out separately', (context) => {
  for (const [name, expected] of Object.entries(JSON.parse(realText(context, 'vma-json/expected.json')))) {
    const { figures, header, notes } = replayed(needShared(context, `real/vma-json/${name}`));
    const { allocations, peakLiveBytes: liveBytes, deviceAllocations } = figures;
    expect({ allocations, liveBytes, deviceAllocations, hasMap: header.snapshot === 'map' }, name).toEqual(expected);
    const { Total } = JSON.parse(realText(context, `vma-json/${name}`));
    expect(figures.peakDeviceBytes, name).toBe(Total.BlockBytes ?? Total.UsedBytes + Total.UnusedBytes);
    expect(notes, name).not.toContain('differs');
  }
});

test('pools, dedicated memory, names, usage and budgets arrive, and alignments follow from offsets', () => {
  const { ledger, notes } = replayedText(samples.dump);
  expect(ledger.pools()).toMatchObject([{ description: { memoryTypeIndex: 0, name: 'meshes' } }]);
  expect(ledger.blocks()).toMatchObject([
    { size: 1024, dedicated: true },
    { size: 4096, pool: 1 },
  ]);
  expect(ledger.allocationsIn(2)).toMatchObject([
    { offset: 0, kind: 'unknown', alignment: 65536 },
    { offset: 576, kind: 'buffer', alignment: 64, name: 'café', resourceUsage: 130 },
  ]);
  expect(ledger.heapBudgets()).toMatchObject([{ budget: 2 ** 29, usage: 6000 }]);
  expect(notes).toContain('no alignments');
});

test("an image keeps its usage, so a capture's dump does not differ from the capture", () => {
  const images = [0, 1].flatMap((tiling) => {
    const [image, pCreateInfo] = [30 + tiling, { format: 37, extent: { width: 4, height: 4 }, usage: 4, tiling }];
    return [
      ['vkCreateImage', { pCreateInfo, pImage: image }],
      ['vkBindImageMemory', { image, memory: 10, memoryOffset: 1024 << tiling }],
    ];
  });
  const captured = openBytes(Buffer.from(capture(vk.allocate(10, 4096), vk.buffer(20, 10, 0, 100), images)));
  const dumped = openBytes(Buffer.from(statsStringAt(captured, 'peak')));
  expect(diffTraces(captured, dumped)).toMatchObject({ byName: [], byKind: [], after: { liveAllocations: 3 } });
  expect(summarizeTrace(rerunTrace(dumped))).toMatchObject({ failures: 0, liveBytes: 228 });
});

test("VMA 2's custom pools keep their settings, and a pointer is no name", () => {
  const Suballocations = [
    { Offset: 0, Type: 'BUFFER', Size: 16, UserData: '000001D85B8B1A80' },
    { Offset: 16, Type: 'BUFFER', Size: 16, UserData: 'ring' },
  ];
  const pool = {
    MemoryTypeIndex: 2,
    BlockSize: 64,
    Algorithm: 'Linear',
    Blocks: { 0: { TotalBytes: 64, Suballocations } },
  };
  const older = {
    Total: { Allocations: 2, UsedBytes: 32 },
    'Heap 0': { Size: 4096, 'Type 2': { Flags: [] } },
    Pools: { 0: pool },
  };
  const { ledger } = replayedText(JSON.stringify(older));
  expect(ledger.pools()[0].description).toEqual({ memoryTypeIndex: 2, blockSize: 64, algorithm: 'linear' });
  expect(ledger.allocationsIn(1).map(({ name }) => name)).toEqual([undefined, 'ring']);
});

test.for([
  [2, 5120, 3, 1792],
  [5, 10, 2, 7],
  [3, 100, 0, 0],
  [3, 11, 11, 11],
])(
  'without a map, %i blocks of %i bytes hold %i allocations of %i',
  ([BlockCount, BlockBytes, AllocationCount, AllocationBytes]) => {
    const Stats = { BlockCount, BlockBytes, AllocationCount, AllocationBytes };
    const MemoryInfo = { 'Heap 0': { Size: 8192, MemoryPools: { 'Type 0': { Stats } } } };
    const { ledger, header } = replayedText(JSON.stringify({ ...withoutMap, Total: Stats, MemoryInfo }));
    expect([header.snapshot, ledger.totals()]).toEqual([
      'totals',
      {
        blockCount: BlockCount,
        blockBytes: BlockBytes,
        allocationCount: AllocationCount,
        allocationBytes: AllocationBytes,
      },
    ]);
  },
);

test("a virtual block's dump opens as a virtual block", () => {
  const Stats = { BlockCount: 1, BlockBytes: 1000, AllocationCount: 1, AllocationBytes: 12 };
  const Details = {
    TotalBytes: 1000,
    Suballocations: [
      { Offset: 0, Type: 'FREE', Size: 36 },
      { Offset: 36, Size: 12 },
    ],
  };
  const { ledger, header } = replayedText(JSON.stringify({ Stats, Details }));
  expect([header.setup.virtual, triples(ledger)]).toEqual([{ size: 1000 }, [[1000, 36, 12]]]);
});

test('of several dumps in a log, the last is shown, and the others are counted', () => {
  const { header, notes } = replayedText(`frame 1: ${JSON.stringify(withoutMap)}\nframe 2: ${samples.dump}`);
  expect([header.snapshot, notes]).toEqual(['map', expect.stringMatching(/Earlier dumps.*: 1 \(line 1\)/)]);
});

test.for([
  ['overlap', samples.dump.replace('576', '500'), /custom pool of Type 0, block 0: .*256 bytes at 500 overlaps/],
  ['a range past its block', samples.dump.replace('576', '4000'), /passes the block's end at 4096/],
  ['a cut', samples.dump.slice(0, -40), /cut off: the file ends inside the object that starts on line 1/],
  ['a missing comma', samples.dump.replace('"Vulkan",', '"Vulkan"'), /Line 4, column 5/],
  ['a word for a number', samples.dump.replace(': 2,', ': NaN,'), /Line 5, column 19/],
  ['a type that could be free space', samples.dump.replace('FREE', 'free'), /Type at offset 512 must be FREE, /],
  ['blocks too large to add up', samples.dump.replace('4096', `${2 ** 53 - 1}`), /add up to more than/],
  ['Direct3D', samples.dump.replace('Vulkan', 'Direct3D 12'), /Direct3D 12/],
  ['impossible sums', JSON.stringify(withoutMap).replaceAll('1792', '9000'), /there cannot be 3 allocations of 9000/],
])('%s is refused by name', ([, text, message]) => {
  expect(() => replayedText(text)).toThrow(refusal(message));
});

test('pools keep their names through a dump, which tells those that are named alike apart', () => {
  const allocator = createAllocator({ device: simulatedDevice('amd-steamdeck') });
  const names = ['level', 'level', '4096', '0', '1 - two', undefined];
  for (const name of names) allocator.createPool({ memoryTypeIndex: 0, blockSize: 4096, minBlockCount: 1, name });
  const json = JSON.parse(allocator.buildStatsString({ detailedMap: true }));
  const pools = json.CustomPools['Type 0'];
  const namesIn = (dumped) =>
    replayed(Buffer.from(JSON.stringify(dumped)))
      .ledger.pools()
      .map(({ description }) => description.name);
  expect(pools.map(({ Name }) => Name)).toEqual(['0 - level', '1 - level', '2 - 4096', '3 - 0', '4 - 1 - two', '5']);
  expect(namesIn(json)).toEqual(names);
  // As vkledger 1.0 wrote it.
  pools[2].Name = '4096';
  expect(namesIn(json)).toEqual(names);
});
