// Patterns that would make a careless allocator slow, each at two sizes. A flat ratio means no cost grows with size.
import assert from 'node:assert';
import { BufferUsage, createAllocator, createVirtualBlock, simulatedDevice } from 'vkledger';
import { createRandom, largeDevice, paths } from './churn-calls.mjs';
import { count, median, printHead, printRow, times } from './report.mjs';

/** Each makes a state of the given size, and gives the step to repeat on it. */
const patterns = [
  {
    title: 'churn with names, live allocations',
    size: 1e5,
    prepare: (live) => churn(paths.memory({ live, names: true }), live),
  },
  {
    title: 'churn at 1,000 live, earlier calls',
    size: 1e6,
    prepare(history) {
      const step = churn(paths.memory({ live: 1000 }), 1000);
      for (let done = 0; done < history; done += 2) step();
      return step;
    },
  },
  {
    title: 'churn in 64 KiB blocks, blocks',
    size: 1000,
    prepare(blocks) {
      const allocator = createAllocator({ device: largeDevice(1) });
      return churnWith(allocator, blocks * 15, {
        pool: allocator.createPool({ memoryTypeIndex: 0, blockSize: 65536 }),
      });
    },
  },
  {
    title: 'churn of dedicated memory, live allocations',
    size: 1e4,
    prepare: (live) => churnWith(createAllocator({ device: largeDevice(1) }), live, { dedicated: true }),
  },
  {
    title: 'a refusal and a fit among misaligned holes, holes',
    size: 1e4,
    prepare(holes) {
      const block = createVirtualBlock({ size: (holes + 1) * 512 });
      const made = Array.from({ length: holes + 1 }, (_, index) =>
        (index === 0 ? [256, 255, 1] : [1, 256, 255]).map((size) => block.allocate({ size })),
      );
      for (const [index, parts] of made.entries()) block.free(parts[index === 0 ? 0 : 1]);
      return () => {
        const only = block.allocate({ size: 256, alignment: 256 });
        if (block.tryAllocate({ size: 256, alignment: 256 }) !== undefined) throw misplaced();
        // Freed last, the one aligned hole would be the first to be probed.
        block.free(only);
        for (let other = 0; other < 16; other++) made[other] = block.allocate({ size: 256, strategy: 'min-time' });
        for (let other = 0; other < 16; other++) block.free(made[other]);
      };
    },
  },
  {
    title: 'refusals of 8 alignments and 3 kinds among misaligned holes, holes',
    size: 1e4,
    prepare(holes) {
      const allocator = createAllocator({ device: largeDevice(1) });
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: holes * 512, maxBlockCount: 1 });
      const allocate = (size) => allocator.allocateMemory({ size, alignment: 1 }, { pool });
      for (const [, middle] of Array.from({ length: holes }, () => [1, 256, 255].map(allocate)))
        allocator.freeMemory(middle);
      let turn = 0;
      return () => {
        const [alignment, kind] = [2 << (turn % 8), ['buffer', 'optimal-image', 'unknown'][turn++ % 3]];
        if (allocator.tryAllocateMemory({ size: 256, alignment, kind }, { pool }) !== undefined) throw misplaced();
      };
    },
  },
  {
    title: 'opening a block, and the frames until it goes, blocks',
    size: 1000,
    prepare(blocks) {
      const { allocator, allocate } = fullBlocks(blocks, {});
      let frame = 0;
      return () => {
        allocator.freeMemory(allocate());
        for (let idle = 0; idle < 8; idle++) allocator.setCurrentFrameIndex(frame++);
      };
    },
  },
  {
    title: 'a linear pool as a queue, blocks',
    size: 1000,
    prepare(blocks) {
      const { allocator, allocate, made } = fullBlocks(blocks, { algorithm: 'linear' });
      let turn = 0;
      return () => {
        allocator.freeMemory(made[turn % blocks]);
        made[turn++ % blocks] = allocate();
      };
    },
  },
  {
    title: 'a linear pool that is mostly empty, blocks',
    size: 1000,
    prepare(minBlockCount) {
      const { allocator, allocate } = fullBlocks(1, { algorithm: 'linear', minBlockCount });
      return () => allocator.freeMemory(allocate());
    },
  },
  {
    title: 'a refusal by a full linear pool, blocks',
    size: 1000,
    prepare(maxBlockCount) {
      const { allocator, pool } = fullBlocks(maxBlockCount, { algorithm: 'linear', maxBlockCount });
      return () => allocator.tryAllocateMemory({ size: 256, alignment: 256 }, { pool });
    },
  },
  {
    title: 'a refusal with its message, blocks',
    size: 1000,
    prepare(maxBlockCount) {
      const { allocate } = fullBlocks(maxBlockCount, { maxBlockCount });
      return () => assert.throws(allocate, { code: 'OUT_OF_DEVICE_MEMORY' });
    },
  },
  {
    title: 'churn of mapped buffers with a state read each time, live allocations',
    size: 1e4,
    prepare(live) {
      const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt') });
      const [held, states] = [[], []];
      const allocate = (at, size) => {
        const options = { hostAccess: 'random', mapped: true, name: `buffer ${at}`, userData: at };
        held[at] = allocator.createBuffer({ size, usage: BufferUsage.TransferSrc }, options);
        states[Math.min(states.length, 1)] = allocator.state;
      };
      return churn({ allocate, free: (at) => allocator.destroyBuffer(held[at].buffer, held[at].allocation) }, live);
    },
  },
];

const misplaced = () => new Error('a misaligned hole was used');

/** A pool in which each allocation fills a block. */
function fullBlocks(blocks, description) {
  const allocator = createAllocator({ device: largeDevice(1) });
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 65536, ...description });
  const allocate = () => allocator.allocateMemory({ size: 65536, alignment: 256 }, { pool });
  return { allocator, pool, allocate, made: Array.from({ length: blocks }, allocate) };
}

function churn({ allocate, free }, live) {
  const random = createRandom();
  for (let at = 0; at < live; at++) allocate(at, random.size());
  return () => {
    const at = random.below(live);
    free(at);
    allocate(at, random.size());
  };
}

function churnWith(allocator, live, options) {
  const held = new Float64Array(live);
  const allocate = (at, size) => {
    held[at] = allocator.allocateMemory({ size, alignment: 256 }, options);
  };
  return churn({ allocate, free: (at) => allocator.freeMemory(held[at]) }, live);
}

function nsPerStep(step) {
  const start = performance.now();
  let steps = 0;
  for (; performance.now() - start < 20; steps += 24) for (let done = 0; done < 24; done++) step();
  return ((performance.now() - start) * 1e6) / steps;
}

export function benchScaling() {
  printHead('Nanoseconds per step', 'pattern, and what grows', 'size', 'time', 'at ten times the size', 'ratio');
  for (const { title, size, prepare } of patterns) {
    // The two sizes take turns, and the first rounds warm up.
    const steps = [size, size * 10].map(prepare);
    const rounds = Array.from({ length: 15 }, () => steps.map(nsPerStep)).slice(6);
    const [small, large] = [0, 1].map((which) => median(rounds.map((round) => round[which])));
    printRow(title, count(size), small.toFixed(0), large.toFixed(0), times(large / small));
  }
}
