import { existsSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatNumbers } from '../../../replay/import/format-numbers.js';
import { openTrace } from '../../../replay/import/open-file.js';
import { vulkanNames } from '../../../replay/import/vulkan-names.js';
import { need, needProgram, needShared } from '../../needs.js';
import { asDocument, asLines, capture, vk } from '../samples.js';
import { realText, refusal, replayed, replayedText, triples } from '../support.js';

describe('real captures', () => {
  test('give the figures that were worked out separately', (context) => {
    needProgram(context, 'gfxrecon-convert');
    for (const [name, expected] of Object.entries(JSON.parse(realText(context, 'captures/expected.json')))) {
      const { figures, ledger, ending } = replayed(needShared(context, `real/captures/${name}`));
      const { devices, memories, memoryBytes, buffers, images } = expected.aliveAtExit;
      expect(expected, name).toMatchObject(figures);
      const left = { blockCount: memories, blockBytes: memoryBytes, allocationCount: buffers + images };
      expect(ledger.totals(), name).toMatchObject(left);
      expect([ledger.destroyed, ending.truncated], name).toEqual([devices === 0, false]);
    }
  });

  test("SuperTuxKart's state equals its own VMA dump at the listed calls", (context) => {
    const name = 'supertuxkart-lighthouse.mem.jsonl.gz';
    const calls = JSON.parse(realText(context, 'captures/expected.json'))[name].callIndicesThatEqualTheVmaDump;
    const { DefaultPools } = JSON.parse(realText(context, 'vma-json/vma3-supertuxkart-lighthouse.json'));
    const { Blocks, DedicatedAllocations } = DefaultPools['Type 0'];
    const inBlocks = Object.values(Blocks).flatMap(({ TotalBytes, Suballocations }) => {
      return Suballocations.filter(({ Type }) => Type !== 'FREE').map(({ Offset, Size }) => [TotalBytes, Offset, Size]);
    });
    const dumped = [...inBlocks, ...DedicatedAllocations.map(({ Size }) => [Size, 0, Size])].map(String).sort();
    const states = new Map();
    replayed(needShared(context, `real/captures/${name}`), ({ position, ledger }) => {
      if (calls.includes(position)) states.set(position, triples(ledger).map(String).sort());
    });
    expect([...states]).toEqual(calls.map((call) => [call, dumped]));
  });

  test("ffmpeg's host pointers are marked as imported, and mpv's names arrive", (context) => {
    const ffmpeg = replayed(needShared(context, 'real/captures/ffmpeg.mem.jsonl.gz'));
    expect(ffmpeg.events.filter((event) => event.imported)).toHaveLength(180);
    const mpv = replayed(needShared(context, 'real/captures/mpv-libplacebo.mem.jsonl.gz'));
    expect(mpv.events.some((event) => event.name)).toBe(true);
  });

  test('rewritten in the forms of 1.0, they give the same events', (context) => {
    const text = realText(context, 'captures/vkcube.full.jsonl');
    const newer = (key, value) => {
      if (value === 'VK_NULL_HANDLE') return 0;
      const isFlags = /^(flags|usage|propertyFlags)$/.test(key) && typeof value === 'number';
      return isFlags ? `0x${value.toString(16).padStart(8, '0')}` : value;
    };
    const blocks = text
      .trim()
      .split('\n')
      .flatMap((line) => {
        const { vkFunc, ...rest } = JSON.parse(line, newer);
        if (!vkFunc)
          return [rest, { state: { marker_type: 'BeginMarker' } }, { index: 0, meta: { name: 'Fill', args: {} } }];
        return { ...rest, function: { name: vkFunc.name, thread: 1, ...vkFunc } };
      });
    const { events, header, notes } = replayedText(text);
    for (const form of [asLines, asDocument, JSON.stringify]) {
      expect(replayedText(form(blocks))).toMatchObject({ events, header, notes, ending: { truncated: false } });
    }
  });

  test('a capture that is newer than its converter is whole, with a note', (context) => {
    needProgram(context, 'gfxrecon-convert');
    const { ending, ledger, notes } = replayed(needShared(context, 'real/other/newer-capture.gfxr.gz'));
    expect([ending.truncated, ending.damage, ledger.destroyed]).toEqual([false, undefined, true]);
    expect(notes).toMatch(/Structs too new for this gfxrecon-convert.*: 2/);
  });

  test('a trimmed capture says that its heaps and limits are assumed', (context) => {
    const { notes } = replayed(needShared(context, 'real/captures/vkcube-trimmed-frames5-8.mem.jsonl.gz'));
    expect(notes).toMatch(/one heap is assumed/);
    expect(notes).toMatch(/none of the GPU's limits/);
  });

  test('a cut .gfxr gives what precedes the cut, and says so', (context) => {
    needProgram(context, 'gfxrecon-convert');
    const whole = readFileSync(needShared(context, 'real/captures/vkcube.gfxr'));
    const { ending, figures } = replayed(whole.subarray(0, whole.length - 9001));
    expect(ending).toMatchObject({ truncated: true, damage: expect.stringMatching(/inside the block at byte \d+/) });
    expect(ending.damaged).toBeUndefined();
    expect(figures.allocations).toBe(5);
  });

  test('a .gfxr whose blocks lose their step is damaged, and not merely cut', (context) => {
    needProgram(context, 'gfxrecon-convert');
    const bytes = readFileSync(needShared(context, 'real/captures/vkcube.gfxr'));
    bytes[31489] ^= 4;
    expect(replayed(bytes).ending).toMatchObject({ damaged: true, damage: expect.stringMatching(/^no block starts/) });
  });
});

test('a capture with no events ends early, unless its program came to an end', () => {
  expect(replayedText(capture()).ending).toMatchObject({ truncated: true });
  expect(replayedText(capture([['vkDestroyInstance', {}]])).ending).toMatchObject({ truncated: false });
});

describe('resources bound over each other', () => {
  test('are one allocation, which grows, swallows and splits', () => {
    const text = capture(
      vk.allocate(10, 4096),
      vk.buffer(20, 10, 0, 1000),
      vk.buffer(21, 10, 2000, 1000),
      vk.name(21, 'upper'),
      vk.buffer(22, 10, 500, 2000),
      vk.destroy(22),
      vk.free(10),
      vk.destroy(21),
    );
    expect(replayedText(text).events.slice(4)).toMatchObject([
      { type: 'freed', allocation: 2 },
      { type: 'resized', allocation: 1, offset: 0, size: 3000 },
      { type: 'bound', allocation: 1, offset: 500, size: 2000, buffer: { size: 2000, usage: 0x82 } },
      { type: 'resource-destroyed' },
      { type: 'resized', allocation: 1, offset: 0, size: 1000 },
      { type: 'allocated', call: 'split', allocation: 3, offset: 2000, size: 1000, after: 1, name: 'upper' },
      { type: 'freed', allocation: 1 },
      { type: 'freed', allocation: 3 },
      { type: 'block-freed', block: 1 },
      { type: 'resource-left', allocation: 1, size: 1000 },
    ]);
  });

  test('always cover exactly the bytes that some resource is bound to', () => {
    const step = fc.record({ slot: fc.nat(7), offset: fc.nat(47), size: fc.integer({ min: 1, max: 16 }) });
    const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const live = new Map();
      const calls = steps.map(({ slot, offset, size }) => {
        if (live.delete(slot)) return vk.destroy(20 + slot);
        live.set(slot, [offset, size]);
        return vk.buffer(20 + slot, 10, offset, size);
      });
      const bytesOf = (ranges) =>
        ranges.flatMap(([offset, size]) => Array.from({ length: size }, (_, i) => offset + i));
      const { ledger } = replayedText(capture(vk.allocate(10, 64), ...calls));
      const ranges = triples(ledger).map((triple) => triple.slice(1));
      // Two resources that only touch are two allocations.
      const starts = [...live.values()].filter(
        ([at]) => ![...live.values()].some(([offset, size]) => offset < at && at < offset + size),
      );
      expect(ranges.length).toBe(new Set(starts.map(([offset]) => offset)).size);
      expect(bytesOf(ranges)).toEqual([...new Set(bytesOf([...live.values()]))].sort((a, b) => a - b));
    });
    fc.assert(property, { seed: 1, numRuns: 150 });
  });
});

test('thousands of resources in one memory, bound and destroyed out of order, keep their places', () => {
  const slots = Array.from({ length: 2000 }, (_, index) => (index * 769) % 2000);
  const binds = slots.map((slot) => vk.buffer(100 + slot, 10, slot * 16, 16));
  const ends = slots.filter((slot) => slot >= 2 && slot < 1999).map((slot) => vk.destroy(100 + slot));
  const { ledger } = replayedText(capture(vk.allocate(10, 32000), ...binds, ...ends, vk.buffer(20, 10, 24, 16)));
  expect(triples(ledger).map((triple) => triple.slice(1))).toEqual([
    [0, 16],
    [16, 24],
    [31984, 16],
  ]);
});

test('a failed vkAllocateMemory is a failed call, and a dedicated one is marked only when it names a resource', () => {
  const dedicatedTo = (buffer) => ({
    pNext: { sType: 'VK_STRUCTURE_TYPE_MEMORY_DEDICATED_ALLOCATE_INFO', image: 0, buffer },
  });
  const failing = vk.allocate(0, 2 ** 40, { type: 1, result: 'VK_ERROR_OUT_OF_DEVICE_MEMORY' });
  const { events } = replayedText(
    capture(failing, vk.allocate(10, 64, dedicatedTo(5)), vk.allocate(11, 64, dedicatedTo(0))),
  );
  expect(events).toMatchObject([
    { type: 'driver-failed', code: 'OUT_OF_DEVICE_MEMORY', memoryType: 1, size: 2 ** 40 },
    { type: 'allocation-failed', size: 2 ** 40, attempts: [{ memoryType: 1, reason: 'driver' }] },
    { type: 'block-allocated', dedicated: true },
    expect.not.objectContaining({ dedicated: true }),
  ]);
});

test("several devices share a trace, and only the last one's end is `destroyed`", () => {
  const { events, header, ledger, notes } = replayedText(
    capture(
      vk.allocate(10, 64),
      vk.destroyDevice(2),
      vk.gpu(3, 'Second', [7]),
      vk.device(4, 3),
      vk.allocate(11, 128, { device: 4 }),
      vk.buffer(20, 11, 0, 16),
      vk.destroyDevice(4),
    ),
  );
  expect(events.map(({ type }) => type)).toEqual([
    'block-allocated',
    'resource-left',
    'block-freed',
    'block-allocated',
    'allocated',
    'destroyed',
  ]);
  expect(header.setup.device).toMatchObject({ name: 'First + Second', types: [{}, {}, { heapIndex: 1 }] });
  expect([events[4].memoryTypeBits, ledger.blocks()[0].memoryType]).toEqual([4, 2]);
  expect(notes).toMatch(/earlier device leaked, freed with it: 1/);
});

describe('a resource that is never destroyed', () => {
  const left = (...calls) => replayedText(capture(...calls)).events.filter(({ type }) => type === 'resource-left');
  const freedUnder = [
    vk.allocate(10, 4096),
    vk.buffer(20, 10, 0, 100),
    vk.name(20, 'kept'),
    vk.buffer(21, 10, 100, 50),
    vk.free(10),
  ];

  test('has leaked with its device, though its memory was freed under it', () => {
    expect(left(...freedUnder, vk.destroy(21), vk.destroyDevice())).toEqual([
      {
        type: 'resource-left',
        resource: 'buffer',
        size: 100,
        name: 'kept',
        allocation: 1,
        leaked: true,
        buffer: { size: 100, usage: 0x82 },
      },
    ]);
  });

  test('is told without a verdict while its device lives', () => {
    expect(left(...freedUnder).map(({ size, leaked }) => [size, leaked])).toEqual([
      [100, undefined],
      [50, undefined],
    ]);
  });

  test('is not told twice while the state holds it, nor when it is destroyed after its memory', () => {
    expect(left(vk.allocate(10, 4096), vk.buffer(20, 10, 0, 100), vk.destroyDevice())).toEqual([]);
    expect(left(...freedUnder, vk.destroy(20), vk.destroy(21), vk.destroyDevice())).toEqual([]);
  });

  test("is told when a later device takes over its own device's memory", () => {
    const later = [vk.device(4), vk.allocate(11, 64, { device: 4 }), vk.free(11), vk.destroyDevice(4)];
    expect(left(vk.allocate(10, 4096), vk.buffer(20, 10, 0, 100), vk.destroyDevice(), ...later)).toMatchObject([
      { size: 100, leaked: true },
    ]);
  });
});

test('`gpu` picks one GPU of several, and names them all when there is no such one', () => {
  const second = [vk.gpu(3, 'Second', [7]), vk.device(4, 3), vk.allocate(11, 128, { device: 4 })];
  const bytes = Buffer.from(capture(vk.allocate(10, 64), ...second));
  const blocksOf = (gpu) => {
    const trace = openTrace(bytes, { gpu });
    const reader = trace.read();
    return [trace.header.setup.device.name, reader.next(), reader.next()];
  };
  expect(blocksOf(0)).toMatchObject(['First', { size: 64, memoryType: 0 }, undefined]);
  expect(blocksOf(1)).toMatchObject(['Second', { size: 128, memoryType: 0 }, undefined]);
  expect(() => blocksOf(2)).toThrow(refusal(/no GPU 2: GPU 0 is "First", 1 is "Second"/));
});

test('host-visible memory that no call maps is marked', () => {
  const memories = [vk.allocate(10, 64, { type: 1 }), vk.allocate(11, 64, { type: 1 }), vk.allocate(12, 64)];
  const { events } = replayedText(capture(...memories, [['vkMapMemory', { memory: 11 }, 'VK_SUCCESS']]));
  expect(events.map(({ neverMapped }) => neverMapped)).toEqual([true, undefined, undefined]);
});

test('the planes of a disjoint image are bound apart, with requirements asked for by description', () => {
  const pCreateInfo = {
    format: 'VK_FORMAT_G8_B8R8_2PLANE_420_UNORM',
    extent: { width: 16, height: 16, depth: 1 },
    usage: 'VK_IMAGE_USAGE_SAMPLED_BIT|VK_IMAGE_USAGE_TRANSFER_DST_BIT',
    flags: 'VK_IMAGE_CREATE_DISJOINT_BIT',
  };
  const planes = [0, 1].map((plane) => `VK_IMAGE_ASPECT_PLANE_${plane}_BIT`);
  const queries = planes.map((planeAspect, plane) => {
    const memoryRequirements = { size: 512 >> plane, alignment: 64, memoryTypeBits: 3 };
    return [
      'vkGetDeviceImageMemoryRequirementsKHR',
      { pInfo: { pCreateInfo, planeAspect }, pMemoryRequirements: { memoryRequirements } },
    ];
  });
  const pBindInfos = planes.map((planeAspect, plane) => {
    const pNext = { sType: 'VK_STRUCTURE_TYPE_BIND_IMAGE_PLANE_MEMORY_INFO', planeAspect };
    return { image: 20, memory: 10, memoryOffset: plane * 1024, pNext };
  });
  const made = [
    ['vkCreateImage', { pCreateInfo, pImage: 20 }],
    ['vkBindImageMemory2', { pBindInfos }],
  ];
  const { ledger, events } = replayedText(capture(vk.allocate(10, 4096), queries, made));
  expect(triples(ledger)).toEqual([
    [4096, 0, 512],
    [4096, 1024, 256],
  ]);
  expect(events[1].image).toMatchObject({ format: 1000156003, usage: 6, flags: 0x200 });
});

test('memory too large to add up is refused with its line', () => {
  const text = capture(vk.allocate(10, 2 ** 53 - 1), vk.free(10), vk.allocate(11, 2 ** 52), vk.allocate(12, 2 ** 52));
  expect(() => replayedText(text)).toThrow(refusal(/Line 8, vkAllocateMemory: the size of all live memory/));
});

test('what is skipped is counted', () => {
  const others = [
    ['vkCmdDraw', {}],
    ['vkBindVideoSessionMemoryKHR', {}],
    ['vkFrobnicate', {}],
    ['vkFrobnicate', {}],
  ];
  const { notes } = replayedText(capture(others, vk.free(99), vk.buffer(20, 98, 0, 16)));
  expect(replayedText(capture(others.slice(0, 1), vk.allocate(10, 64))).notes).toBe('');
  expect(notes).toMatch(/Unknown calls that were skipped: 2 \(vkFrobnicate × 2\)/);
  expect(notes).toMatch(/not followed.*: 1 \(vkBindVideoSessionMemoryKHR\)/);
  expect(notes).toMatch(/Frees of memory that is not live.*: 1/);
  expect(notes).toMatch(/Binds whose resource or memory is not live.*: 1/);
});

test.for([
  ['a wrong value', (text) => text.replace('4096', '-1'), /Line 5, vkAllocateMemory: allocationSize must be a whole/],
  ['a type that is not there', (text) => text.replace('TypeIndex":0', 'TypeIndex":9'), /Line 5.*types 0 to 1/],
  ['a line cut in the middle', (text) => text.replace(/,"pMemory".*/, ''), /Line 5 breaks off/],
  ['a line that lost its start', (text) => text.replace('{"index":3,', ''), /Line 5 is damaged/],
])('%s is refused with its line', ([, change, message]) => {
  expect(() => replayedText(change(capture(vk.allocate(10, 4096), vk.free(10))))).toThrow(refusal(message));
});

test("Vulkan's names have the values of Vulkan's header", (context) => {
  const path = '/usr/include/vulkan/vulkan_core.h';
  need(context, existsSync(path), path);
  const header = readFileSync(path, 'utf8');
  const readers = {
    FORMAT: 'format',
    BUFFER_USAGE: 'bufferUsage',
    BUFFER_CREATE: 'bufferCreate',
    IMAGE_USAGE: 'imageUsage',
    IMAGE_CREATE: 'imageCreate',
    IMAGE_TYPE: 'imageType',
    MEMORY_PROPERTY: 'memoryProperties',
  };
  const known = new Set();
  for (const [, name, family, value] of header.matchAll(
    new RegExp(`^ +(VK_(${Object.keys(readers).join('|')})_\\w+) = (\\d\\w*),`, 'gm'),
  )) {
    let unknown = false;
    const read = vulkanNames[readers[family]](name, name, { count: () => (unknown = true) });
    if (!unknown) expect(known.add(name) && read, name).toBe(Number(value));
  }
  // Three names of the table are newer than some headers.
  expect([...known].filter((name) => name.startsWith('VK_FORMAT')).length).toBeGreaterThanOrEqual(
    Object.keys(formatNumbers).length - 3,
  );
});

test('a buffer whose requirements were not asked for has those of an earlier one that is alike', () => {
  const unasked = (...buffer) => vk.buffer(...buffer).filter(([name]) => name !== 'vkGetBufferMemoryRequirements');
  const first = vk.buffer(20, 10, 0, 1000);
  first[1][1].pMemoryRequirements.size = 1024;
  const { ledger } = replayedText(
    capture(vk.allocate(10, 4096), first, unasked(21, 10, 1024, 1000), unasked(22, 10, 2048, 999)),
  );
  expect(ledger.allocationsIn(1).map(({ size }) => size)).toEqual([1024, 1024, 999]);
});
