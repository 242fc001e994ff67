import { join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import {
  explainTrace,
  openTrace,
  statsStringAt,
  summarizeTrace,
  traceOfEvents,
  writePerfetto,
} from '../../replay/index.js';
import { virtualSetup } from '../../src/events/setup.js';
import { buf, GiB, givenAllocator, givenBlock, inType, MiB } from '../given.js';
import { needShared, root } from '../needs.js';

function perfettoOf(trace, options = {}) {
  const pieces = [];
  writePerfetto(trace, (bytes) => pieces.push(bytes), options);
  const { traceEvents, otherData, metadata } = JSON.parse(Buffer.concat(pieces).toString());
  expect(metadata).toEqual(otherData);
  const track = (name) => traceEvents.filter((entry) => entry.ph === 'C' && entry.name === name);
  return { traceEvents, otherData, track, values: (name) => track(name).map(({ args }) => args.bytes) };
}

describe('writePerfetto', () => {
  test('says that a file is damaged, and where', () => {
    const trace = openTrace(Buffer.from('{"type":"allocated","size":64}\n{"type":"freed"\n'));
    const damage = 'line 2 is broken: its object is not closed';
    expect(perfettoOf(trace).otherData).toMatchObject({ truncated: true, damaged: true, damage });
  });

  const label = '"},\n</script>';

  function givenTrace() {
    const { allocator, trace } = givenAllocator();
    const first = allocator.allocateMemory(buf(MiB), { ...inType(1), dedicated: true });
    allocator.mark(label);
    allocator.setCurrentFrameIndex(3);
    allocator.allocateMemory(buf(2 * MiB), { ...inType(1), dedicated: true });
    allocator.freeMemory(first);
    allocator.tryAllocateMemory(buf(9 * GiB), { name: 'secret' });
    return trace();
  }

  test('has counters for the heaps in use, and points for marks, frames and failures', () => {
    const { traceEvents, values, otherData } = perfettoOf(givenTrace());
    expect(values('Heap 1 device memory')).toEqual([MiB, 3 * MiB, 2 * MiB]);
    expect(values('Heap 1 live')).toEqual([0, MiB, 3 * MiB, 2 * MiB]);
    expect(values('Heap 1 budget')).toEqual([Math.floor(0.8 * 8 * GiB)]);
    expect(values('Heap 0 live')).toEqual([]);
    const points = traceEvents.filter(({ ph }) => ph === 'I');
    expect(points.map(({ name }) => name)).toEqual([label, 'Frame 3', 'OUT_OF_DEVICE_MEMORY']);
    expect(otherData.clock).toBe('microseconds');
    for (const entry of traceEvents) {
      const time = entry.ph === 'M' ? {} : { ts: expect.any(Number) };
      expect(entry).toMatchObject({ ph: expect.stringMatching(/^[CIM]$/), pid: 1, tid: expect.any(Number), ...time });
    }
  });

  test('strips names and labels', () => {
    expect(JSON.stringify(perfettoOf(givenTrace()))).toMatch(/script.*secret/);
    expect(JSON.stringify(perfettoOf(givenTrace(), { strip: true }))).not.toMatch(/script|secret/);
  });

  test('thins a long trace out, and keeps a spike of one event', () => {
    const request = {
      type: 'allocated',
      call: 'allocateMemory',
      alignment: 1,
      kind: 'buffer',
      options: {},
      block: 1,
      offset: 0,
    };
    function* events() {
      for (let allocation = 1; allocation <= 50_001; allocation++) {
        yield Object.assign({ allocation, size: allocation === 777 ? 5000 : 10 }, request);
        yield { type: 'freed', allocation };
      }
    }
    const trace = traceOfEvents({ origin: 'vkledger', setup: virtualSetup({ size: MiB }) }, events);
    const { track, values, otherData } = perfettoOf(trace);
    expect(otherData.clock).toBe('events');
    expect(track('Heap 0 live').filter(({ args }) => args.bytes === 5000)).toMatchObject([{ ts: 2 * 777 - 1 }]);
    expect(values('Heap 0 live').at(-1)).toBe(0);
    expect(values('Heap 0 budget')).toEqual([]);
  });
});

describe('statsStringAt', () => {
  test('is what the allocator or the virtual block said at that moment', () => {
    const { allocator, trace } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(MiB), { name: 'mesh' });
    const then = allocator.buildStatsString({ detailedMap: true });
    allocator.freeMemory(allocation);
    expect(statsStringAt(trace(), 'peak')).toBe(then);
    const virtual = givenBlock(MiB);
    virtual.block.allocate({ size: 100 });
    expect(statsStringAt(virtual.trace())).toBe(virtual.block.buildStatsString({ detailedMap: true }));
  });

  test('does not pass on a made-up layout as a map', (context) => {
    const trace = openTrace(needShared(context, 'real/vma-json/vma3-supertuxkart-lighthouse-nodetail.json'));
    context.onTestFinished(() => trace.close());
    const dump = statsStringAt(trace);
    expect(JSON.parse(dump).DefaultPools).toBeUndefined();
    expect(summarizeTrace(openTrace(Buffer.from(dump)))).toMatchObject({ liveAllocations: 257, liveBytes: 65219656 });
  });
});

test('the entry point for browsers bundles with no polyfill', async () => {
  const entryPoints = [join(root, 'replay/browser.ts')];
  const { metafile } = await build({
    entryPoints,
    bundle: true,
    write: false,
    metafile: true,
    platform: 'browser',
    format: 'esm',
  });
  const [output] = Object.values(metafile.outputs);
  expect(output.imports).toEqual([]);
  expect(output.exports).toEqual(
    expect.arrayContaining(['openBytes', 'summarizeTrace', 'recordToBytes', 'compareTrace']),
  );
});

test("a heap's released keys are there for a file with no placements too", () => {
  const table = new TextEncoder().encode('id,lower,upper,size\na,0,2,1024\nb,1,3,2048\n');
  expect(explainTrace(openTrace(table)).heaps[0]).toMatchObject({ liveBytes: 3072, largestHoleBytes: 2 ** 20 - 3072 });
});
