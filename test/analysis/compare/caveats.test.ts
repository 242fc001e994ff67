// What `compare` and `diff` must not pass over in silence.
import { expect, test } from 'vitest';
import { compareTrace, diffTraces, rerunTrace, verifyTrace } from '../../../replay/index.js';
import { givenTerminal } from '../../cli/run.js';
import { MiB, traceOf, virtualTrace } from '../troubles.js';

const vertices = { size: 300 * MiB, usage: 0x80 };

test('a map that threw in the recording fails wherever the memory is not host-visible', () => {
  const trace = traceOf(({ allocator, take }) => allocator.mapMemory(take(MiB, { usage: 'gpu-only' })));
  const { rows, fatalFailure } = compareTrace(trace, { devices: ['recorded', 'amd-rx6800xt', 'mali-g72'] });
  expect(rows.map(({ verdict }) => verdict)).toEqual(['fails', 'fails', 'fits']);
  expect(fatalFailure).toMatchObject({ call: 'mapMemory' });
});

test('a caught misuse does not hide that the program then ran out of memory', () => {
  const trace = traceOf(({ allocator, take }) => {
    expect(() => allocator.freeMemory(7)).toThrow();
    take(100 * MiB);
  });
  expect(compareTrace(trace, { devices: ['recorded'] }).fatalFailure.code).toBe('OUT_OF_DEVICE_MEMORY');
});

test("a pool whose type was asked for with usage 'unknown' is asked for so again", () => {
  const program = ({ allocator }) => {
    const memoryTypeIndex = allocator.findMemoryTypeIndexForBufferInfo(vertices, { usage: 'unknown' });
    allocator.createBuffer(vertices, { pool: allocator.createPool({ memoryTypeIndex }) });
  };
  const [recorded, real] = ['adreno-730', 'nvidia-930mx'].map(
    (profile) => compareTrace(traceOf(program, { profile }), { devices: ['nvidia-930mx'] }).rows[0],
  );
  expect(recorded.heaps).toEqual(real.heaps);
});

test('memoryTypeBits that had to be guessed are noted', () => {
  const trace = traceOf(({ take }) => take(MiB, { memoryTypeBits: 1 }));
  const { rows } = compareTrace(trace, { devices: ['recorded', 'amd-rx6800xt'] });
  expect(rows.map(({ notes }) => /memoryTypeBits were inferred/.test(notes.join()))).toEqual([false, true]);
});

test('a limit that a virtual block does not heed is noted', () => {
  const trace = virtualTrace({ size: 1000 }, (block) => block.allocate({ size: 500 }));
  expect(compareTrace(trace, { heapSizeLimits: [100] }).notes).toEqual([expect.stringContaining('changes nothing')]);
  expect(compareTrace(trace).notes).toEqual([]);
});

test('a diff of peaks tells when one is not all that the program needs', () => {
  const plain = traceOf(({ take }) => take(MiB, { dedicated: true }));
  const spiked = traceOf(({ allocator, take }) => {
    allocator.destroyPool(allocator.createPool({ memoryTypeIndex: 0, blockSize: 40 * MiB, minBlockCount: 1 }));
    take(MiB, { dedicated: true });
    take(100 * MiB);
  });
  const { before, after, change } = diffTraces(plain, spiked);
  expect([before.notes, change.deviceBytes]).toEqual([[], 0]);
  expect(after.notes).toEqual([
    expect.stringMatching(/^The program ran out of memory at event \d+/),
    expect.stringContaining('device memory, 40.0 MiB, comes at another moment'),
  ]);
});

test('a percentage may be typed loosely, and a wrong one is told as such', () => {
  const { save, json, refusal } = givenTerminal();
  save(
    'a.vkl',
    traceOf(({ take }) => take(1000)),
  );
  expect(json('diff', 'a.vkl', 'a.vkl', '--threshold', '.5 %').thresholds[0].limitBytes).toBe(5);
  expect(refusal('diff', 'a.vkl', 'a.vkl', '--threshold', '-5%')).toContain('Give a percentage');
});

test.for([
  ['until', (trace) => verifyTrace(trace, { until: 'peak' })],
  ['until', (trace) => verifyTrace(trace, { until: Number.NaN })],
  ['options', (trace) => verifyTrace(trace, null)],
  ['options', (trace) => rerunTrace(trace, 'mali-g72')],
  ['strategy', (trace) => compareTrace(trace, { strategies: ['min-tme'] })],
  ['heapSizeLimits', (trace) => compareTrace(trace, { heapSizeLimits: 1024 })],
])('a wrong value of %s gives no verdict', ([name, call]) => {
  expect(() => call(traceOf(({ take }) => take(MiB)))).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(name) }),
  );
});
