import { expect, test } from 'vitest';
import { compareTrace, openTrace, recordToBytes } from '../../../replay/index.js';
import { createAllocator, simulatedDevice } from '../../../src/index.js';
import { MiB, times, vertices } from '../../given.js';
import { checkAgreement, lateStartOf, reallyRun } from './programs.js';

const verdictOn = (bytes, device) => compareTrace(openTrace(bytes), { devices: [device] }).rows[0].verdict;
const meshes = { count: 64, sizeMiB: 8, usage: 0x80, options: {} };
const written = { ...meshes, options: { hostAccess: 'sequential-write' }, maps: true };

test('for every pair of built-in GPUs, the verdict is that of running the program there', () => {
  expect(checkAgreement({ seed: 1, numRuns: 3 }).length).toBeGreaterThan(1);
  expect(checkAgreement({ seed: 4, numRuns: 1 }, lateStartOf)).not.toEqual([]);
});

test.for([
  ['a pool of meshes', { call: 'pool', ...meshes }, 'mali-g72', 'amd-rx6800xt', 'fits'],
  ['meshes', { call: 'buffers', ...meshes }, 'mali-g72', 'amd-rx6800xt', 'fits'],
  ['a pool that the host writes', { call: 'pool', ...written }, 'apple-m4', 'nvidia-rtx2070s', 'fails'],
  [
    'a pool that the host reads',
    { call: 'pool', ...written, options: { hostAccess: 'random' } },
    'apple-m4',
    'nvidia-rtx2070s',
    'fits',
  ],
  ['meshes that the host writes', { call: 'buffers', ...written }, 'raspberrypi5-v3d', 'nvidia-rtx2070s', 'spills'],
  ['textures that had spilled', { call: 'images', count: 9, side: 8192 }, 'nvidia-930mx', 'nvidia-930mx', 'spills'],
])('%s, recorded from the start or afterwards', ([, step, recordedOn, device, verdict]) => {
  expect(reallyRun([step], device).verdict).toBe(verdict);
  expect([0, 1].map((first) => verdictOn(reallyRun([step], recordedOn, first).bytes, device))).toEqual([
    verdict,
    verdict,
  ]);
});

test('memory that is mapped without having been asked to be mappable fails where it is not', () => {
  const steps = [{ call: 'buffers', ...meshes, count: 1, options: { usage: 'gpu-only' }, maps: true }];
  const [row] = compareTrace(openTrace(reallyRun(steps, 'mali-g72').bytes), { devices: ['amd-rx6800xt'] }).rows;
  expect(reallyRun(steps, 'amd-rx6800xt').verdict).toBe('fails');
  expect(row).toMatchObject({ verdict: 'fails', firstFailure: { call: 'mapMemory', code: 'MEMORY_MAP_FAILED' } });
});

function recorded(gpu, program) {
  const allocator = createAllocator({ device: simulatedDevice(gpu) });
  const recording = recordToBytes(allocator);
  program(allocator);
  return recording.close();
}

test.for([
  ['never mapped', 'mali-g72', 0, () => {}, 'amd-rx6800xt', 'fits'],
  ['mapped later', 'apple-m4', 1, (allocator) => allocator.mapMemory(64, 0, 1), 'nvidia-rtx2070s', 'fails'],
])(
  'a pool of a bare type index that is %s is judged by its use',
  ([, gpu, memoryTypeIndex, finish, device, verdict]) => {
    const bytes = recorded(gpu, (allocator) => {
      const pool = allocator.createPool({ memoryTypeIndex });
      times(64, () => allocator.createBuffer(vertices(8 * MiB), { pool }));
      finish(allocator);
    });
    const { rows, notes } = compareTrace(openTrace(bytes), { devices: [device] });
    expect([rows[0].verdict, notes.join()]).toEqual([verdict, expect.stringMatching(/inferred from their use.*: 1\./)]);
  },
);

test('of two questions with one answer, a pool takes the one that suits what it holds', () => {
  const staging = { size: 8 * MiB, usage: 1 };
  const bytes = recorded('raspberrypi5-v3d', (allocator) => {
    const types = [
      allocator.findMemoryTypeIndexForBufferInfo(vertices(8 * MiB)),
      allocator.findMemoryTypeIndexForBufferInfo(staging, { hostAccess: 'sequential-write' }),
    ];
    const [forMeshes, forStaging] = types.map((memoryTypeIndex) => allocator.createPool({ memoryTypeIndex }));
    times(3, () => allocator.createBuffer(vertices(8 * MiB), { pool: forMeshes }));
    allocator.createBuffer(staging, { pool: forStaging, mapped: true });
  });
  const [{ heaps }] = compareTrace(openTrace(bytes), { devices: ['nvidia-rtx2070s'] }).rows;
  expect(heaps.map(({ peakLiveBytes }) => peakLiveBytes / MiB)).toEqual([24, 8, 0]);
});
