// Fragmented allocators, and a defragmentation without its copies.
import { createAllocator } from 'vkledger';
import { createRandom, largeDevice } from './churn-calls.mjs';
import { inFreedHalf } from './workloads/random.mjs';
import { generate } from './workloads/workloads.mjs';

/** A workload's operations, and then the freeing of half of what it leaves. */
export function halfOfWorkload(name, seed) {
  const operations = generate(name, seed);
  const live = new Set();
  for (const { op, id } of operations) live[op === 'a' ? 'add' : 'delete'](id);
  for (const id of live) if (inFreedHalf(id, seed)) operations.push({ op: 'f', id });
  return operations;
}

/** bench/native/vma.cpp makes the same calls. */
export function halfOfBuffers(live) {
  const allocator = createAllocator({ device: largeDevice(1024) });
  const random = createRandom();
  const held = Array.from({ length: 2 * live }, () =>
    allocator.allocateMemory({ size: random.size() * 4, alignment: 256, kind: 'buffer' }),
  );
  while (held.length > live) {
    const at = random.below(held.length);
    allocator.freeMemory(held[at]);
    held[at] = held.at(-1);
    held.pop();
  }
  return allocator;
}

/** Planning is all but `endDefragmentationPass`, which commits the moves. */
export function defragment(allocator, algorithm) {
  const start = performance.now();
  let committingMs = 0;
  const context = allocator.beginDefragmentation({ algorithm });
  const nextPass = () => allocator.beginDefragmentationPass(context);
  for (let moves = nextPass(); moves.length > 0; moves = nextPass()) {
    const planned = performance.now();
    allocator.endDefragmentationPass(context, moves);
    committingMs += performance.now() - planned;
  }
  const { bytesMoved } = allocator.endDefragmentation(context);
  const ms = performance.now() - start;
  const { blockBytes, allocationBytes, allocationCount } = allocator.getHeapBudgets()[0].statistics;
  return {
    ms,
    planningMs: ms - committingMs,
    moved: bytesMoved,
    waste: blockBytes - allocationBytes,
    live: allocationCount,
  };
}
