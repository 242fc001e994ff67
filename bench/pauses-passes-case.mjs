// Times each pass of one defragmentation of ten moves a pass, several times over, in a process of its own.
// node bench/pauses-passes-case.mjs '{"where":"fixed","live":25000,"algorithm":"balanced"}'
import { createAllocator, createVirtualBlock } from 'vkledger';
import { createRandom, largeDevice } from './churn-calls.mjs';
import { median } from './report.mjs';

const { where, live, algorithm } = JSON.parse(process.argv[2]);

function createSubject() {
  if (where === 'virtual') {
    const owner = createVirtualBlock({ size: live * 36 * 1024 });
    return { owner, allocate: (size) => owner.allocate({ size, alignment: 256 }), free: (id) => owner.free(id) };
  }
  const owner = createAllocator({ device: largeDevice(1024) });
  const pool = where === 'fixed' ? owner.createPool({ memoryTypeIndex: 0, blockSize: 900 * 1024 }) : undefined;
  const allocate = (size) => owner.allocateMemory({ size, alignment: 256, kind: 'buffer' }, { pool });
  return { owner, pool, allocate, free: (id) => owner.freeMemory(id) };
}

/** After freeing a random half of buffers of 1 to 32 KiB. */
function timePasses() {
  const { owner, pool, allocate, free } = createSubject();
  const random = createRandom();
  const held = Array.from({ length: 2 * live }, () => allocate(random.size() * 4));
  while (held.length > live) {
    const at = random.below(held.length);
    free(held[at]);
    held[at] = held.at(-1);
    held.pop();
  }
  const context = owner.beginDefragmentation({ algorithm, maxAllocationsPerPass: 10, ...(pool && { pool }) });
  const times = [];
  for (let moves; moves?.length !== 0; ) {
    const start = performance.now();
    moves = owner.beginDefragmentationPass(context);
    owner.endDefragmentationPass(context, moves);
    times.push(performance.now() - start);
  }
  return times;
}

const largest = (values) => values.reduce((most, value) => Math.max(most, value));
const runs = Array.from({ length: 4 }, timePasses);
// Each run makes the same passes, so a pass's quickest time is its own work, without the compiler, collector or machine.
const own = runs[0].map((_, pass) => Math.min(...runs.map((times) => times[pass])));
console.log(
  JSON.stringify({ passes: own.length, medianMs: median(own), worstMs: largest(own), coldMs: largest(runs[0]) }),
);
