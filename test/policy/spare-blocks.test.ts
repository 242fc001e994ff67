import { expect, test } from 'vitest';
import { buf, givenAllocator, inType, KiB, MiB, pattern, seeded, times } from '../given.js';

/** Remakes each frame's resources, and frees those of `inFlight` frames ago. */
function givenLoop({ count, size, inFlight, hasFrames = false, varies = false }, settings = {}) {
  const given = givenAllocator(settings);
  const { allocator, calls } = given;
  const held = [];
  const below = seeded(1);
  const nextSize = () => (varies ? size / 2 + below(size) : size);
  let frame = 0;
  const run = (frames, made = count) => {
    const before = calls('allocateMemory').length;
    times(frames, () => {
      if (hasFrames) allocator.setCurrentFrameIndex(++frame);
      if (held.length === inFlight) allocator.freeMemoryPages(held.shift());
      held.push(times(made, () => allocator.allocateMemory(buf(nextSize()), inType(0))));
    });
    return calls('allocateMemory').length - before;
  };
  return { ...given, run };
}

// With no frames, `most` is what VMA 3.3 makes in 20 such rounds.
test.for([
  { count: 5, size: 60 * MiB, inFlight: 2, most: 0 },
  { count: 40, size: MiB, inFlight: 2, most: 0 },
  { count: 30, size: 10 * MiB, inFlight: 1, most: 60 },
  { count: 5, size: 60 * MiB, inFlight: 3, most: 0 },
  { count: 86, size: 24 * MiB, inFlight: 2, most: 80 },
  { count: 12, size: 100 * MiB, inFlight: 1, most: 100 },
  { count: 30, size: 10 * MiB, inFlight: 1, most: 0, hasFrames: true },
  { count: 99, size: 32 * MiB, inFlight: 1, most: 0, hasFrames: true },
])('a steady loop of $count × $size makes at most $most driver allocations, and gives memory back', (loop) => {
  const { run, totals } = givenLoop(loop);
  run(20);
  expect(run(20)).toBeLessThanOrEqual(loop.most);
  run(12, 0);
  expect(totals().blockBytes).toBeLessThanOrEqual(loop.hasFrames ? 0 : 256 * MiB);
});

test.for([false, true])('a loop of large sizes that vary settles on a few blocks (with frames: %s)', (hasFrames) => {
  const { run } = givenLoop({ count: 6, size: 60 * MiB, inFlight: 3, varies: true, hasFrames });
  run(50);
  // VMA 3.3 makes 37.
  expect(run(200)).toBeLessThanOrEqual(37);
});

test('a block that a pool had to take again waits 64 frames for the next peak, unless the budget is short', () => {
  const { allocator, device, totals } = givenAllocator();
  let frame = 0;
  const blocksAfter = (frames) => {
    times(frames, () => allocator.setCurrentFrameIndex(++frame));
    return totals().blockCount;
  };
  const peak = () => allocator.freeMemory(allocator.allocateMemory(buf(40 * MiB), inType(0)));
  allocator.allocateMemory(buf(KiB), inType(0));
  blocksAfter(1);
  peak();
  expect([blocksAfter(7), blocksAfter(1)]).toEqual([2, 1]);
  peak();
  expect([blocksAfter(63), blocksAfter(1)]).toEqual([2, 1]);
  peak();
  device.setBudget(0, 20 * MiB);
  expect(blocksAfter(8)).toBe(1);
});

test('with no frames, what a loop left goes once the program has long done without it', () => {
  const { allocator, run, totals } = givenLoop({ count: 5, size: 60 * MiB, inFlight: 2 });
  run(20);
  run(2, 0);
  times(17_000, () => allocator.freeMemory(allocator.allocateMemory(buf(KiB), inType(1))));
  expect(totals().blockBytes).toBeLessThanOrEqual(17 * MiB);
});

test('spare blocks make way where the budget is short', () => {
  const { allocator, run, totals } = givenLoop({ count: 5, size: 60 * MiB, inFlight: 2 }, { budgets: [900 * MiB] });
  run(20);
  run(2, 0);
  allocator.allocateMemory(buf(890 * MiB), { ...inType(0), withinBudget: true });
  expect(totals().blockBytes).toBe(890 * MiB);
});

test('a busy block stays mapped until it has been idle, and its arrays are revoked all the same', () => {
  const { allocator, calls } = givenAllocator();
  const allocation = allocator.allocateMemory(buf(64), inType(1));
  times(500, () => {
    const bytes = allocator.mapMemory(allocation);
    allocator.unmapMemory(allocation);
    expect(bytes).toHaveLength(0);
    allocator.copyMemoryToAllocation(pattern(64, 1), allocation);
  });
  expect([calls('mapMemory').length, calls('unmapMemory').length]).toEqual([4, 3]);
  times(8, (frame) => allocator.setCurrentFrameIndex(frame));
  expect(calls('unmapMemory')).toHaveLength(4);
});
