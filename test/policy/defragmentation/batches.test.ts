import { describe, expect, test } from 'vitest';
import { eventPort } from '../../../src/allocator/event-sink.js';
import { VirtualBlock } from '../../../src/allocator/virtual-block.js';
import { createAllocator, createVirtualBlock, hashState, listBlocks, simulatedDevice } from '../../../src/index.js';
import { checkpointParts, restoreCheckpoint } from '../../../src/reducers/checkpoint/checkpoint.js';
import { buf, givenAllocator, givenBlock, gpu, img, KiB, MiB, runPasses, seeded, times } from '../../given.js';

const bounded = { maxAllocationsPerPass: 16 };
const profile = gpu({ bufferImageGranularity: 1024 });
const plainAllocator = (settings) => createAllocator({ device: simulatedDevice(profile), onLeaks() {}, ...settings });

/** Leaves a random two fifths of 3,000 allocations, which is too many to be planned whole. */
function fragment(subject, options) {
  const random = seeded(7);
  const isVirtual = subject instanceof VirtualBlock;
  const made = times(3000, () => {
    const request = [buf, buf, img][random(3)](256 * (1 + random(32)), 256);
    return isVirtual ? subject.allocate({ size: request.size }) : subject.allocateMemory(request, options);
  });
  return made.filter((id) => random(5) < 2 || (isVirtual ? subject.free(id) : subject.freeMemory(id)));
}

const heldBytes = (subject) => [...listBlocks(subject.state)].reduce((sum, { size }) => sum + size, 0);
const largestHole = (subject) => Math.max(...[...listBlocks(subject.state)].map((block) => block.largestHoleBytes));

describe.for(['balanced', 'full', 'extensive'])('%s in batches', (algorithm) => {
  test.for([
    ['default pools', undefined],
    ['small fixed blocks', { blockSize: 128 * KiB }],
    ['fixed blocks of more than a batch', { blockSize: 4 * MiB }],
  ])('in %s ends about where a plan of the whole does, and verifies', ([, description]) => {
    const { allocator, eventsOf } = givenAllocator({ profile });
    const whole = plainAllocator();
    const [inBatches, atOnce] = [allocator, whole].map((subject) => {
      const pool = description && subject.createPool({ memoryTypeIndex: 0, ...description });
      fragment(subject, { pool });
      return runPasses(subject, { algorithm, pool, ...(subject === allocator && bounded) });
    });
    expect(eventsOf('defragmentation-planned')[0].batch).toMatchObject({ size: 256 });
    expect(inBatches.bytesFreed).toBeGreaterThan(atOnce.bytesFreed * 0.9);
    expect(inBatches.bytesMoved).toBeLessThan(atOnce.bytesMoved * 1.5);
  });
});

test('full closes every hole of a virtual block, batch after batch', () => {
  const { block, eventsOf } = givenBlock(16 * MiB);
  fragment(block);
  runPasses(block, { algorithm: 'full', ...bounded });
  expect(eventsOf('defragmentation-planned').filter(({ batch }) => batch?.anchors).length).toBeGreaterThan(2);
  expect(largestHole(block)).toBe(block.size - block.getStatistics().allocationBytes);
});

test('one that goes on from a checkpoint makes the same moves', () => {
  const block = createVirtualBlock({ size: 16 * MiB });
  fragment(block);
  const context = block.beginDefragmentation({ algorithm: 'full', ...bounded });
  const step = (subject) => {
    const moves = subject.beginDefragmentationPass(context);
    subject.endDefragmentationPass(context, moves);
    return moves;
  };
  for (let passes = 0, isDone = false; !isDone; passes++) {
    const restored =
      passes % 8 === 0 && new VirtualBlock(restoreCheckpoint(block.setup, checkpointParts(block[eventPort].ledger)));
    const moves = step(block);
    isDone = moves.length === 0;
    if (restored) expect([step(restored), hashState(restored.state)]).toEqual([moves, hashState(block.state)]);
  }
});

test('it ends, though the program frees and allocates as fast as it moves', () => {
  const { block } = givenBlock(16 * MiB);
  const live = fragment(block);
  const random = seeded(3);
  const { passes } = runPasses(block, { algorithm: 'full', ...bounded }, () => {
    for (const at of times(4, () => random(live.length))) {
      block.free(live[at]);
      live[at] = block.allocate({ size: 256 * (1 + random(32)) });
    }
  });
  expect(passes.length).toBeGreaterThan(40);
});

test('blocks whose moves are ignored stay, and the rest are emptied', () => {
  const { allocator, info } = givenAllocator({ profile });
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 128 * KiB });
  const fixed = fragment(allocator, { pool }).filter((_, index) => index % 50 === 0);
  const [places, before] = [fixed.map((id) => info(id).offset), heldBytes(allocator)];
  runPasses(allocator, { pool, ...bounded }, (moves) => {
    for (const move of moves) if (fixed.includes(move.srcAllocation)) move.operation = 'ignore';
  });
  expect(fixed.map((id) => info(id).offset)).toEqual(places);
  expect(heldBytes(allocator)).toBeLessThan(before * 0.5);
});

test('with no budget for a new block, it empties blocks into the others', () => {
  const { allocator, eventsOf } = givenAllocator({ profile, budgets: [MiB], preferredLargeHeapBlockSize: 256 * KiB });
  fragment(allocator);
  const [before, opened] = [heldBytes(allocator), eventsOf('block-allocated').length];
  runPasses(allocator, bounded);
  expect([heldBytes(allocator) < before * 0.5, eventsOf('block-allocated').length]).toEqual([true, opened]);
});

test('among thousands of blocks, of which every other is full, it empties nearly all that it could', () => {
  const allocator = createAllocator({ device: simulatedDevice(gpu({ maxMemoryAllocationCount: 10_000 })) });
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 4 * KiB });
  const pages = allocator.allocateMemoryPages(buf(KiB), { pool }, 4 * 4096);
  allocator.freeMemoryPages(pages.filter((_, index) => index % 8 > 4));
  const { deviceMemoryBlocksFreed, allocationsMoved } = runPasses(allocator, { pool, algorithm: 'fast', ...bounded });
  expect(deviceMemoryBlocksFreed).toBeGreaterThan(1536 * 0.98);
  expect(allocationsMoved).toBeLessThan(1536 * 1.2);
});

test('a trial leaves the journal off, and a state that is held as it was', () => {
  for (const holds of [false, true]) {
    const allocator = plainAllocator();
    fragment(allocator);
    const held = holds ? allocator.state : undefined;
    const hash = held && hashState(held);
    expect(runPasses(allocator, bounded).bytesFreed).toBeGreaterThan(0);
    expect(held ? hashState(held) : allocator[eventPort].metadata.watched).toBe(hash ?? false);
  }
});
