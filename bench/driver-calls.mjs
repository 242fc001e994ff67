// How often steady loops call the driver, beside native VMA on the same calls.
import { createAllocator, MemoryHeapFlag, MemoryProperty, simulatedDevice } from 'vkledger';
import { count, printHead, printRow } from './report.mjs';

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const [warmFrames, countedFrames, idleFrames] = [50, 200, 20];
const { DeviceLocal, HostVisible, HostCoherent } = MemoryProperty;
/** The GPU of bench/native/vma.cpp. */
const profile = {
  limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 2 ** 32 - 1 },
  heaps: [{ size: 2 ** 36, flags: MemoryHeapFlag.DeviceLocal }],
  types: [{ heapIndex: 0, propertyFlags: DeviceLocal | HostVisible | HostCoherent }],
};
const shapes = [
  [200, 16 * KiB],
  [40, MiB],
  [8, 8 * MiB],
  [30, 10 * MiB],
  [5, 60 * MiB],
  [3, 100 * MiB],
  [1, 200 * MiB],
];

/**
 * Each frame frees what was made `inFlight` frames ago, and makes as much again. `varies` draws each size anew, from
 * half to one and a half times. `standingBytes` are allocated beforehand, and stay.
 */
export function* loop({ perFrame, size, inFlight, hasFrames, varies, standingBytes = 0 }) {
  let [id, random] = [0, 1];
  const held = [];
  for (let bytes = 0; bytes < standingBytes; bytes += 4 * MiB) yield ['a', id++, 4 * MiB];
  for (let frame = 0; frame < warmFrames + countedFrames + idleFrames; frame++) {
    if (frame === warmFrames) yield ['r'];
    if (hasFrames) yield ['n', frame];
    if (frame >= inFlight) for (const old of held.shift()) yield ['f', old];
    held.push(Array.from({ length: frame < warmFrames + countedFrames ? perFrame : 0 }, () => id++));
    for (const made of held.at(-1)) {
      random = (random * 48271) % 2147483647;
      yield ['a', made, varies ? Math.ceil(size * (0.5 + random / 2147483647)) : size];
    }
  }
}

function* touches(operation) {
  yield ['a', 0, 64 * KiB];
  for (let round = 0; round < 1000; round++) yield [operation, 0];
}

export function play(operations) {
  const device = simulatedDevice(profile, { log: true });
  const allocator = createAllocator({ device, onLeaks() {} });
  const held = [];
  const actions = {
    a(id, size) {
      held[id] = allocator.allocateMemory({ size, alignment: 256, kind: 'buffer' });
    },
    f: (id) => allocator.freeMemory(held[id]),
    n: (frame) => allocator.setCurrentFrameIndex(frame),
    m(id) {
      allocator.mapMemory(held[id], 0, 0);
      allocator.unmapMemory(held[id]);
    },
    c: (id) => allocator.copyMemoryToAllocation(new Uint8Array(16), held[id]),
    r: () => device.log.splice(0),
  };
  for (const [name, ...parameters] of operations) actions[name](...parameters);
  const callsOf = (name) => device.log.filter(({ call }) => call === name).length;
  const [allocations, maps, [kept]] = [callsOf('allocateMemory'), callsOf('mapMemory'), device.heapUsage()];
  allocator.destroy();
  return { allocations, maps, kept };
}

export function compare(vma, operations) {
  const list = [...operations];
  return [play(list), vma?.run(['calls'], list.map((operation) => `${operation.join(' ')}\n`).join(''))];
}

const sizeText = (bytes) => (bytes < MiB ? `${bytes / KiB} KiB` : `${count(Math.round(bytes / MiB))} MiB`);

export function benchDriverCalls({ vma }) {
  const title = `vkAllocateMemory calls in ${countedFrames} warm frames, and memory held ${idleFrames} frames after the loop`;
  printHead(
    title,
    'each frame',
    'in flight',
    'ours',
    'with frame indices',
    'VMA',
    'held',
    'with frame indices',
    "VMA's",
  );
  const results = { 'the same in each frame': [], 'drawn anew': [] };
  for (const [perFrame, size] of shapes) {
    for (const inFlight of [1, 2, 3]) {
      const shape = { perFrame, size, inFlight };
      const runsOf = (varies) =>
        [0, 500 * MiB].flatMap((standingBytes) =>
          [false, true].map((hasFrames) => compare(vma, loop({ ...shape, varies, standingBytes, hasFrames }))),
        );
      const runs = runsOf(false);
      results['the same in each frame'].push(...runs);
      results['drawn anew'].push(...runsOf(true));
      const all = [runs[0][0], runs[1][0], runs[0][1]];
      const cells = [
        ...all.map((run) => run && count(run.allocations)),
        ...all.map((run) => run && sizeText(run.kept)),
      ];
      printRow(`${perFrame} × ${sizeText(size)}`, inFlight, ...cells);
    }
  }
  if (vma) {
    const columns = ['sizes', 'loops', 'where we make more calls', 'our calls', "VMA's"];
    printHead('Those loops, alone and beside 500 MiB that stay, with and without frame indices', ...columns);
    for (const [sizes, runs] of Object.entries(results)) {
      const worse = runs.filter(([ours, theirs]) => ours.allocations > theirs.allocations);
      const sums = [0, 1].map((who) => count(runs.reduce((sum, run) => sum + run[who].allocations, 0)));
      printRow(sizes, runs.length, worse.length, ...sums);
    }
  }
  printHead('vkMapMemory calls for 1,000 uses of one allocation', 'use', 'ours', 'VMA');
  for (const [use, operation] of Object.entries({ 'map and unmap': 'm', '`copyMemoryToAllocation`': 'c' }))
    printRow(use, ...compare(vma, touches(operation)).map((run) => run?.maps));
}
