import { describe, expect, test } from 'vitest';
import { compareTrace, diffTraces, openTrace } from '../../../replay/index.js';
import { deviceProfiles } from '../../../src/index.js';
import {
  buf,
  failure,
  givenAllocator,
  givenBlock,
  gpu,
  img,
  inType,
  KiB,
  MiB,
  sparsePool,
  times,
  vertices,
} from '../../given.js';
import { capture, vk } from '../../import/samples.js';
import { needShared } from '../../needs.js';

function gpuWith(name, deviceMiB, hostMiB) {
  const heaps = [deviceMiB, hostMiB].map((size, heap) => ({ size: size * MiB, flags: 1 - heap }));
  return { ...gpu(), name, heaps };
}

/** 90 MiB that want device memory, and 10 MiB that want host memory. */
function givenWork() {
  const { allocator, trace } = givenAllocator();
  allocator.createBuffer({ size: 10 * MiB, usage: 1 }, { hostAccess: 'sequential-write', dedicated: true });
  times(9, (index) => allocator.createBuffer(vertices(10 * MiB), { dedicated: true, name: `mesh ${index}` }));
  expect(() => allocator.freeMemory(99)).toThrow();
  return trace();
}

describe('compareTrace', () => {
  test('tells fitting from passing the budget, spilling and failing', () => {
    const devices = [
      gpuWith('roomy', 200, 200),
      gpuWith('tight', 100, 200),
      gpuWith('small', 60, 200),
      gpuWith('tiny', 60, 20),
    ];
    expect(compareTrace(givenWork(), { devices }).rows).toMatchObject([
      {
        device: 'roomy',
        verdict: 'fits',
        peakDeviceBytes: 100 * MiB,
        wasteBytes: 0,
        deviceAllocations: 10,
        failures: 0,
      },
      { verdict: 'over-budget', heaps: [{ peakDeviceBytes: 90 * MiB, budget: 80 * MiB }, { overBudget: false }] },
      { verdict: 'spills', spilled: { allocations: 3, peakBytes: 30 * MiB }, failures: 0 },
      { verdict: 'fails', failures: 2, firstFailure: { name: 'mesh 7', code: 'OUT_OF_DEVICE_MEMORY' } },
    ]);
  });

  test('a handled refusal has its own verdict, and what is granted only now counts in full', () => {
    const { allocator, trace } = givenAllocator({ profile: gpuWith('small', 100, 1) });
    times(30, () => allocator.tryAllocateMemory(buf(10 * MiB), { dedicated: true }));
    const { rows, fatalFailure } = compareTrace(trace(), { devices: ['recorded', gpuWith('roomy', 1000, 1)] });
    expect(rows).toMatchObject([
      { verdict: 'refuses', failures: 0, refusals: 20, firstRefusal: { handled: true }, peakLiveBytes: 100 * MiB },
      { verdict: 'fits', refusals: 0, peakLiveBytes: 300 * MiB },
    ]);
    expect(fatalFailure).toBeUndefined();
    expect(() => allocator.allocateMemory(buf(20 * MiB))).toThrow();
    expect(compareTrace(trace(), { devices: ['recorded'] })).toMatchObject({
      rows: [{ verdict: 'fails', failures: 1, refusals: 20 }],
      fatalFailure: { size: 20 * MiB },
    });
  });

  test("a capture's refused block stays live, unless its allocator at once asked for a smaller one", () => {
    const refused = (size) => vk.allocate(0, size * MiB, { result: 'VK_ERROR_OUT_OF_DEVICE_MEMORY' });
    const calls = [
      refused(256),
      refused(128),
      vk.allocate(5, 64 * MiB),
      vk.buffer(6, 5, 0, 60 * MiB),
      refused(200),
      refused(200),
    ];
    const { rows } = compareTrace(openTrace(Buffer.from(capture(...calls))), { devices: ['amd-rx6800xt'] });
    expect(rows[1]).toMatchObject({ verdict: 'fits', peakLiveBytes: 460 * MiB });
  });

  test('has a row for each built-in GPU by default', () => {
    const { rows, notes } = compareTrace(givenWork());
    expect(rows.map((row) => row.device)).toEqual(Object.keys(deviceProfiles));
    expect(notes.join('\n')).toMatch(/carried over/);
  });

  test('block sizes change the blocks', () => {
    const { allocator, trace } = givenAllocator();
    times(64, () => allocator.allocateMemory(buf(256 * KiB), inType(0)));
    const options = { devices: ['recorded'], blockSizes: [MiB, 4 * MiB], strategies: ['min-time', 'min-memory'] };
    const rows = compareTrace(trace(), options).rows.map((row) => [row.blockSize, row.strategy, row.deviceAllocations]);
    expect(rows.map(([, strategy]) => strategy)).toEqual(['min-time', 'min-memory', 'min-time', 'min-memory']);
    expect(rows[0][2]).toBeGreaterThanOrEqual(16);
    expect(rows[2][2]).toBeLessThan(16);
  });

  test("a foreign trace's own allocator is a row, without the memory that it only imported", (context) => {
    const [game, video] = ['supertuxkart-lighthouse', 'ffmpeg'].map((name) => {
      const trace = openTrace(needShared(context, `real/captures/${name}.mem.jsonl.gz`));
      context.onTestFinished(() => trace.close());
      return compareTrace(trace, { devices: ['recorded'] }).rows;
    });
    expect(game).toMatchObject([
      { allocator: 'recorded', peakDeviceBytes: 117316752, wasteBytes: 117316752 - 73608424 },
      { allocator: 'vkledger', peakLiveBytes: 73608424 },
    ]);
    expect(video[0]).toMatchObject({
      deviceAllocations: 198 - 180,
      peakLiveBytes: video[1].peakLiveBytes,
      wasteBytes: 0,
    });
  });

  test('a virtual block has one row, and wrong settings are refused', () => {
    expect(compareTrace(givenBlock(KiB).trace()).rows).toHaveLength(1);
    const limited = () => compareTrace(givenWork(), { heapSizeLimits: { 1: MiB } });
    expect(limited).toThrow(failure('INVALID_ARGUMENT', /"apple-m4" has no heap 1/));
    expect(() => compareTrace(givenWork(), { devices: [] })).toThrow(failure('INVALID_ARGUMENT', /devices/));
    expect(() => compareTrace(givenWork(), { devices: ['voodoo'] })).toThrow(failure('INVALID_ARGUMENT', /voodoo/));
  });
});

describe('diffTraces', () => {
  const summed = (changes) => changes.map(({ label, change }) => [label, change.count, change.bytes]);

  test('groups what changed by name, memory type and kind, and leaves out what did not', () => {
    const { allocator, trace } = givenAllocator();
    allocator.allocateMemory(buf(500), { ...inType(0), name: 'steady' });
    const old = allocator.allocateMemory(buf(100), { ...inType(1), name: 'atlas2d' });
    allocator.mark('loaded');
    allocator.freeMemory(old);
    for (const index of [9, 10]) allocator.allocateMemory(img(1000), { ...inType(0), name: `tile ${index}` });
    allocator.allocateMemory(buf(30), inType(0));
    const diff = diffTraces(trace(), trace(), { from: 'mark:loaded', to: 'end' });
    expect(diff.change).toMatchObject({ liveAllocations: 2, liveBytes: 1930 });
    expect(summed(diff.byName)).toEqual([
      ['tile #', 2, 2000],
      ['(unnamed buffer)', 1, 30],
      ['atlas2d', -1, -100],
    ]);
    expect(summed(diff.byMemoryType)).toEqual([
      ['type 0: DeviceLocal', 3, 2030],
      ['type 1: HostVisible | HostCoherent', -1, -100],
    ]);
    expect(summed(diff.byKind)).toEqual([
      ['optimal-image', 2, 2000],
      ['buffer', 0, -70],
    ]);
  });

  test('two traces are compared at their peaks, though both end empty', () => {
    const [before, after] = [100, 250].map((size) => {
      const { allocator, trace } = givenAllocator();
      allocator.freeMemory(allocator.allocateMemory(buf(size)));
      return trace();
    });
    expect(diffTraces(before, after).change.liveBytes).toBe(150);
  });

  test("a dump's peak is all of it, a last empty block included", () => {
    const { allocator, trace } = givenAllocator();
    allocator.allocateMemory(buf(KiB), inType(0));
    allocator.createPool({ memoryTypeIndex: 2, blockSize: MiB, minBlockCount: 1 });
    const dump = openTrace(Buffer.from(allocator.buildStatsString({ detailedMap: true })));
    expect(diffTraces(trace(), dump, { from: 'end' }).change).toEqual({
      liveAllocations: 0,
      liveBytes: 0,
      deviceBytes: 0,
    });
  });

  test('a pass under way is no growth', () => {
    const { allocator, trace } = givenAllocator();
    const { pool } = sparsePool(allocator);
    allocator.mark('sparse');
    expect(allocator.beginDefragmentationPass(allocator.beginDefragmentation({ pool }))).not.toEqual([]);
    expect(diffTraces(trace(), trace(), { from: 'mark:sparse', to: 'end' })).toMatchObject({
      byName: [],
      change: { liveBytes: 0 },
    });
  });
});
