// The searches that go through an index, against what a look at every block or hole gives.
import { expect, test } from 'vitest';
import { eventPort } from '../../src/allocator/event-sink.js';
import { buf, givenAllocator, givenBlock, gpu, seeded, times } from '../given.js';

test.for([1, 2, 3])('a linear pool of many blocks takes the newest in use, the oldest empty, then any (%i)', (seed) => {
  const { allocator, eventsOf } = givenAllocator();
  const { ledger } = allocator[eventPort];
  const description = { blockSize: 1000, minBlockCount: 70, maxBlockCount: 70, algorithm: 'linear' };
  const pool = allocator.createPool({ memoryTypeIndex: 0, ...description });
  const below = seeded(seed);
  const live = [];
  const ways = new Set();
  for (let step = 0; step < 1500; step++) {
    const isFilling = step % 750 < 500;
    if (live.length > 0 && below(10) < (isFilling ? 2 : 9)) {
      allocator.freeMemory(live.splice(below(live.length), 1)[0]);
      continue;
    }
    const size = 1 + below(700);
    const blocks = ledger.blocks().map(({ id }) => {
      const last = ledger.allocationsIn(id).at(-1);
      return { id, end: last ? last.offset + last.size : 0 };
    });
    const hasRoom = (block) => block !== undefined && block.end + size <= 1000;
    const choices = [blocks.findLast(({ end }) => end > 0), blocks.find(({ end }) => end === 0), blocks.find(hasRoom)];
    const expected = choices.find(hasRoom);
    ways.add(choices.findIndex(hasRoom));
    const made = allocator.tryAllocateMemory(buf(size), { pool });
    const event = made && eventsOf('allocated').at(-1);
    expect([event?.block, event?.offset]).toEqual([expected?.id, expected?.end]);
    if (made) live.push(made);
  }
  expect([...ways].sort()).toEqual([-1, 0, 1, 2]);
});

test('of many blocks, a frame releases the idle ones, newest first, down to the minimum', () => {
  const { allocator, eventsOf } = givenAllocator();
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 1000, minBlockCount: 296 });
  const made = times(300, () => allocator.allocateMemory(buf(1000), { pool }));
  allocator.setCurrentFrameIndex(0);
  for (const index of [128, 0, 299, 64, 255, 7]) allocator.freeMemory(made[index]);
  times(7, (frame) => allocator.setCurrentFrameIndex(frame + 1));
  expect(eventsOf('block-freed')).toEqual([]);
  allocator.setCurrentFrameIndex(8);
  expect(eventsOf('block-freed').map(({ block }) => block)).toEqual([300, 256, 129, 65]);
});

test('among thousands of misaligned holes, each of a hundred strides is refused only when no hole fits', () => {
  const { block, offsetOf } = givenBlock(3000 * 512);
  const made = times(3000, () => [1, 256, 255].map((size) => block.allocate({ size }))[1]);
  const holes = new Set(made.map(offsetOf));
  for (const middle of made) block.free(middle);
  const outcomes = times(300, (turn) => {
    const alignment = 2000 + 3 * (turn % 100);
    const taken = block.tryAllocate({ size: 256, alignment });
    expect(taken !== undefined).toBe([...holes].some((offset) => offset % alignment === 0));
    if (taken) expect([holes.delete(offsetOf(taken)), offsetOf(taken) % alignment]).toEqual([true, 0]);
    return taken !== undefined;
  });
  expect(new Set(outcomes).size).toBe(2);
});

test('a refusal to one kind says nothing of another where they must not share a page', () => {
  const { allocator } = givenAllocator({ profile: gpu({ bufferImageGranularity: 1024 }) });
  const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 1000 * 512, maxBlockCount: 1 });
  const made = times(1000, () => [1, 256, 255].map((size) => allocator.allocateMemory(buf(size), { pool }))[1]);
  allocator.freeMemoryPages(made);
  const fits = (kind) => allocator.tryAllocateMemory({ size: 256, alignment: 1, kind }, { pool }) !== undefined;
  expect(['optimal-image', 'buffer', 'unknown', 'linear-image'].map(fits)).toEqual([false, true, false, true]);
});
