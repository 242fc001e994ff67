// Patterns that would make a careless allocator slow, each at two sizes. A flat ratio means no cost grows with size.
import { createAllocator, createVirtualBlock } from 'vkledger';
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
        if (block.tryAllocate({ size: 256, alignment: 256 }) !== undefined)
          throw new Error('a misaligned hole was used');
        // Freed last, the one aligned hole would be the first to be probed.
        block.free(only);
        for (let other = 0; other < 16; other++) made[other] = block.allocate({ size: 256, strategy: 'min-time' });
        for (let other = 0; other < 16; other++) block.free(made[other]);
      };
    },
  },
];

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
  const round = () => {
    const start = performance.now();
    for (let done = 0; done < 5000; done++) step();
    return ((performance.now() - start) * 1e6) / 5000;
  };
  return median(Array.from({ length: 15 }, round));
}

export function benchScaling() {
  printHead('Nanoseconds per step', 'pattern, and what grows', 'size', 'time', 'at ten times the size', 'ratio');
  for (const { title, size, prepare } of patterns) {
    const [small, large] = [size, size * 10].map((each) => nsPerStep(prepare(each)));
    printRow(title, count(size), small.toFixed(0), large.toFixed(0), times(large / small));
  }
}
