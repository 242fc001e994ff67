// Shrinks a failure that comes after a million events, beside the time that replaying them takes.
//
//   node bench/tools/shrink.mjs
import { createAllocator, simulatedDevice } from 'vkledger';
import { openBytes, recordToBytes, shrinkTrace, summarizeTrace } from 'vkledger/replay';

const MiB = 1024 * 1024;
let state = 1;
const random = (below) => {
  state = (state * 48271) % 2147483647;
  return state % below;
};

/** A million events of churn among `liveCount` allocations, and then whatever `fail` does. */
function traceOf(liveCount, settings, fail) {
  const allocator = createAllocator({ device: simulatedDevice('raspberrypi5-v3d'), ...settings });
  const recording = recordToBytes(allocator);
  const make = () => allocator.tryAllocateMemory({ size: 256 * (1 + random(32)), alignment: 256 }, { name: 'mesh' });
  const live = Array.from({ length: liveCount }, make);
  for (let step = 0; step < 500_000; step++) {
    const index = random(liveCount);
    allocator.freeMemory(live[index]);
    live[index] = make();
  }
  fail(allocator, make);
  return openBytes(recording.close());
}

const cases = {
  'a pool that three allocations fill': () =>
    traceOf(10_000, {}, (allocator) => {
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 64 * MiB, maxBlockCount: 1 });
      while (allocator.tryAllocateMemory({ size: 20 * MiB, alignment: 256 }, { pool }));
    }),
  'a heap that over 100,000 fill': () =>
    traceOf(100_000, { heapSizeLimits: [480 * MiB] }, (_, make) => {
      while (make());
    }),
};

async function timed(work) {
  const before = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(before);
  return [result, (user + system) / 1e6];
}

for (const [name, make] of Object.entries(cases)) {
  const trace = make();
  const [{ liveAllocations }, replay] = await timed(() => summarizeTrace(trace));
  const [{ eventsBefore, calls, trials }, shrink] = await timed(() => shrinkTrace(trace));
  const times = `${shrink.toFixed(1)} CPU s, ${(shrink / replay).toFixed(1)}× a replay`;
  console.log(
    `${name}: ${eventsBefore} events, ${liveAllocations} live, to ${calls} calls in ${trials} trials; ${times}`,
  );
}
