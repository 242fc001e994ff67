import { describe, expect, test } from 'vitest';
import { walkedTrace } from '../../replay/analysis/walk.js';
import {
  encodeTrace,
  findMoment,
  openBytes,
  recordToBytes,
  stateAt,
  summarizeTrace,
  walkTrace,
} from '../../replay/browser.js';
import { createVirtualBlock, hashState } from '../../src/index.js';
import { buf, failure, givenAllocator, givenBlock, gpu, inType, KiB, MiB, sparsePool, vertices } from '../given.js';

const textTrace = (...lines) =>
  openBytes(new TextEncoder().encode(lines.map((line) => `${JSON.stringify(line)}\n`).join('')));
const foreignStart = [
  { type: 'trace', origin: 'vma', device: 'mali-g72' },
  { type: 'block-allocated', block: 1, memoryType: 0, size: MiB },
  { type: 'allocated', size: 64, block: 1, offset: 0 },
];

describe('summarizeTrace', () => {
  test("a pass's targets, and what is freed during it, are not live", () => {
    const { allocator, trace } = givenAllocator();
    const { pool } = sparsePool(allocator);
    const midRun = recordToBytes(allocator);
    const context = allocator.beginDefragmentation({ pool });
    const moves = allocator.beginDefragmentationPass(context);
    expect(moves).toHaveLength(2);
    expect(summarizeTrace(trace())).toMatchObject({ allocations: 12, liveAllocations: 3, liveBytes: 3 * KiB });
    allocator.freeMemory(moves[0].srcAllocation);
    const midPass = recordToBytes(allocator);
    const both = () => [midRun, midPass].map((recording) => summarizeTrace(openBytes(recording.bytes())));
    expect(both()).toMatchObject(
      [3, 2].map((peak) => ({ liveAllocations: 2, liveBytes: 2 * KiB, peakLiveBytes: peak * KiB })),
    );
    moves[1].operation = 'destroy';
    allocator.endDefragmentationPass(context, moves);
    expect(both()).toMatchObject([0, 1].map(() => ({ allocations: 0, liveAllocations: 1, liveBytes: KiB })));
  });

  test('pages that were taken back were never made', () => {
    const { allocator, trace, eventsOf } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 4 * KiB, maxBlockCount: 1 });
    allocator.allocateMemoryPages(buf(KiB), { pool }, 2);
    allocator.tryAllocateMemoryPages(buf(KiB), { pool }, 3);
    expect(eventsOf('freed')).toHaveLength(2);
    expect(summarizeTrace(trace())).toMatchObject({ allocations: 2, peakLiveBytes: 2 * KiB, failures: 1 });
  });

  test('each kind of failed call counts once, and a refusal that was got around does not', () => {
    const { allocator, device, trace, eventsOf } = givenAllocator({ profile: gpu({ heapSize: 64 * MiB }) });
    device.failCalls({ call: 'allocateMemory' });
    const allocation = allocator.allocateMemory(buf(KiB));
    expect(eventsOf('driver-failed')).toHaveLength(1);
    allocator.setCurrentFrameIndex(7);
    allocator.tryAllocateMemory(buf(65 * MiB), { name: 'huge' });
    allocator.tryCreatePool({ memoryTypeIndex: 0, blockSize: 65 * MiB, minBlockCount: 1 });
    expect(() => allocator.unmapMemory(allocation)).toThrow();
    const firstFailure = { frame: 7, name: 'huge', size: 65 * MiB, code: 'OUT_OF_DEVICE_MEMORY' };
    expect(summarizeTrace(trace())).toMatchObject({ failures: 3, firstFailure, deviceAllocations: 1 });
  });

  test('an alias in a trace of ours is no allocation', () => {
    const { allocator, trace } = givenAllocator();
    allocator.createAliasingBuffer(allocator.allocateMemory(buf(4 * KiB, 256)), vertices(KiB));
    expect(summarizeTrace(trace()).allocations).toBe(1);
  });

  test('each heap has its own peak and budget', () => {
    const { allocator, trace } = givenAllocator({ profile: gpu({ heapSize: 100 * MiB }) });
    allocator.freeMemory(allocator.allocateMemory(buf(90 * MiB), { ...inType(0), dedicated: true }));
    allocator.allocateMemory(buf(20 * MiB), { ...inType(1), dedicated: true });
    expect(summarizeTrace(trace())).toMatchObject({
      peakDeviceBytes: 90 * MiB,
      heaps: [
        { deviceLocal: true, budget: 80 * MiB, overBudget: true, peakLiveBytes: 90 * MiB, deviceBytes: 0 },
        { deviceLocal: false, overBudget: false, peakDeviceBytes: 20 * MiB, liveBytes: 20 * MiB },
      ],
    });
  });

  test('a virtual block that grows and is cleared', () => {
    const { block, trace } = givenBlock(KiB);
    block.allocate({ size: 1000 });
    block.grow(4 * KiB);
    block.allocate({ size: 2000 });
    block.clear();
    expect(summarizeTrace(trace())).toMatchObject({ peakDeviceBytes: 4 * KiB, peakLiveBytes: 3000, liveBytes: 0 });
  });

  test('stopping at the last event sees the end, and stopping before a bad line does not trip on it', () => {
    const cut = textTrace({ ...foreignStart[0], expectEnd: true }, ...foreignStart.slice(1));
    expect(summarizeTrace(cut, { until: 2 })).toMatchObject({ stopped: false, truncated: true });
    const bad = textTrace(...foreignStart, { type: 'nonsense' }, { type: 'destroyed' });
    expect(summarizeTrace(bad, { until: 2 })).toMatchObject({ stopped: true, liveBytes: 64 });
  });
});

describe('walks and moments', () => {
  test('a refused event is named by number and line', () => {
    const trace = textTrace(...foreignStart, { type: 'allocated', size: 64, block: 1, offset: 32 });
    expect(() => walkTrace(trace)).toThrow(failure('INVALID_EVENT', /^Event 3 \(line 4\).*run into allocation 1/));
    expect(() => walkTrace(trace, { until: -1 })).toThrow(failure('INVALID_ARGUMENT', /until/));
  });

  test('seeking skips history, reaches the same state, and reports progress', () => {
    const block = createVirtualBlock({ size: MiB });
    const recording = recordToBytes(block);
    for (let round = 0; round < 70_000; round++) block.free(block.allocate({ size: 1 + (round % 9) }));
    const trace = openBytes(recording.close());
    const fractions = [];
    const whole = summarizeTrace(trace, { until: 139_999, onProgress: (fraction) => fractions.push(fraction) });
    const sought = summarizeTrace(trace, { until: 139_999, seek: true });
    expect([whole.startEvent, whole.allocations, sought.stateHash]).toEqual([0, 70_000, whole.stateHash]);
    expect(sought.startEvent).toBeGreaterThan(0);
    expect(hashState(stateAt(trace, 139_999))).toBe(whole.stateHash);
    expect(fractions.at(-1)).toBeGreaterThan(fractions[0]);
  });

  test('moments are found by name, or refused with the reason', () => {
    const trace = textTrace(
      ...foreignStart,
      { type: 'marked', label: 'level: 2' },
      { type: 'frame-began', frame: 5 },
      { type: 'allocation-failed', size: 1 },
      { type: 'freed', allocation: 1 },
    );
    const moments = ['start', 'peak', 'mark:level: 2', 'frame:5', 'failure', 'line:4', 'end'];
    expect(moments.map((moment) => findMoment(trace, moment))).toEqual([0, 2, 3, 4, 5, 3, Number.POSITIVE_INFINITY]);
    const refusals = {
      'frame:6': /last frame is 5/,
      'mark:x': /no mark "x"/,
      'call:1': /no call indices/,
      top: /no moment/,
    };
    for (const [moment, reason] of Object.entries(refusals)) {
      expect(() => findMoment(trace, moment)).toThrow(failure('INVALID_ARGUMENT', reason));
    }
    expect(() => stateAt(trace, 7)).toThrow(failure('INVALID_ARGUMENT', /no event 7: the trace has 6/));
    const cut = openBytes(encodeTrace(walkedTrace(trace, { until: 4 })));
    expect(summarizeTrace(cut)).toMatchObject({ events: 4, truncated: false, stateHash: hashState(stateAt(trace, 4)) });
  });
});
