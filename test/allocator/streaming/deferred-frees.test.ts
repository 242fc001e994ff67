import { expect, test } from 'vitest';
import { BufferUsage } from '../../../src/index.js';
import {
  buf,
  failure,
  givenAllocator,
  inType,
  KiB,
  MiB,
  pattern,
  runPasses,
  sparsePool,
  texture,
  times,
  vertices,
} from '../../given.js';

function givenDeferred(settings) {
  const given = givenAllocator(settings);
  let frame = 0;
  return {
    ...given,
    deferred: given.allocator.deferred,
    freed: () => given.eventsOf('freed').map(({ allocation }) => allocation),
    nextFrame: () => given.allocator.setCurrentFrameIndex(++frame),
  };
}

test.for([1, 2, undefined])('a free waits for %s frames in flight', (framesInFlight) => {
  const { allocator, deferred, freed, nextFrame, calls, eventsOf } = givenDeferred({ framesInFlight });
  const { image, allocation } = allocator.createImage(texture(16));
  deferred.destroyImage(image, allocation);
  expect(eventsOf('retired')).toEqual([{ type: 'retired', allocation }]);
  times((framesInFlight ?? 3) - 1, nextFrame);
  expect([freed(), calls('destroyImage').length, deferred.getPendingBytes(0)]).toEqual([[], 0, KiB]);
  nextFrame();
  expect([freed(), calls('destroyImage').length, deferred.getPendingBytes(0)]).toEqual([[allocation], 1, 0]);
});

test('frames that run ahead of the GPU do not free what their submissions use', async () => {
  const { allocator, deferred, freed, nextFrame, device } = givenDeferred();
  const { buffer, allocation } = allocator.createBuffer(vertices(64));
  device.setQueuePaused(true);
  deferred.destroyBuffer(buffer, allocation);
  const done = allocator.queue.submit(() => {});
  times(10, nextFrame);
  expect(freed()).toEqual([]);
  device.setQueuePaused(false);
  await done;
  expect(freed()).toEqual([allocation]);
});

test('with a promise it waits for that alone, kept or broken', async () => {
  const { allocator, deferred, freed, nextFrame } = givenDeferred();
  const [first, second] = times(2, () => allocator.allocateMemory(buf(64)));
  let fail = (_error) => {};
  const broken = new Promise((_, reject) => (fail = reject));
  const submitted = allocator.queue.submit(() => {});
  deferred.freeMemory(first, broken);
  deferred.freeMemory(second, submitted);
  await submitted;
  times(10, nextFrame);
  expect(freed()).toEqual([second]);
  fail(new Error('lost'));
  await broken.catch(() => {});
  expect(freed()).toEqual([second, first]);
});

test('what was given up cannot be freed or written again, and wrong arguments change nothing', () => {
  const { allocator, deferred } = givenDeferred();
  const { buffer, allocation } = allocator.createBuffer({ size: 64, usage: BufferUsage.TransferDst });
  expect(() => deferred.destroyBuffer(buffer, allocation, 2)).toThrow(failure('INVALID_ARGUMENT', /must be a promise/));
  expect(() => deferred.freeMemory(77)).toThrow(failure('INVALID_HANDLE'));
  expect(() => deferred.destroyImage(buffer, allocation)).toThrow(failure('INVALID_ARGUMENT', /made for a buffer/));
  deferred.destroyBuffer(null, null);
  deferred.destroyBuffer(buffer, allocation);
  for (const again of [
    () => deferred.freeMemory(allocation),
    () => allocator.freeMemory(allocation),
    () => allocator.freeMemoryPages([allocation]),
    () => allocator.destroyBuffer(buffer, null),
    () => allocator.queue.uploadBuffer(buffer, allocation, pattern(4, 1)),
  ]) {
    expect(again).toThrow(failure('INVALID_HANDLE', /given to allocator.deferred/));
  }
  expect(allocator.destroy()).toEqual([]);
});

test('a request that lacks room takes what only waits for a submission, and is told of what waits for frames', () => {
  const { allocator, deferred, device } = givenDeferred({ heapSizeLimits: [2 * MiB] });
  const allocate = () => allocator.allocateMemory(buf(MiB), inType(0));
  const [first, second] = times(2, allocate);
  device.setQueuePaused(true);
  deferred.freeMemory(
    first,
    allocator.queue.submit(() => {}),
  );
  deferred.freeMemory(second);
  allocate();
  expect(allocate).toThrow(failure('OUT_OF_DEVICE_MEMORY', /1.0 MiB given to allocator.deferred still wait/));
});

test('a pass by hand is not shown what the program has given up', () => {
  const { allocator, deferred } = givenDeferred();
  const { pool, kept } = sparsePool(allocator, { blocks: 4 });
  deferred.freeMemory(kept[3]);
  const moved = runPasses(allocator, { pool })
    .passes.flat()
    .map(({ srcAllocation }) => srcAllocation);
  expect(moved).not.toEqual([]);
  expect(moved).not.toContain(kept[3]);
});

test.for(['before the pass', 'during the pass', 'without its allocation'])(
  'a movable buffer that is given up %s has each handle destroyed once',
  (when) => {
    const { allocator, deferred, device, nextFrame, calls } = givenDeferred();
    const [hole, { buffer, allocation }] = times(2, () => allocator.createBuffer(vertices(KiB), { movable: true }));
    allocator.destroyBuffer(hole.buffer, hole.allocation);
    const context = allocator.beginDefragmentation({ algorithm: 'full' });
    if (when !== 'during the pass') deferred.destroyBuffer(buffer, when === 'before the pass' ? allocation : null);
    const pass = allocator.recordDefragmentationPass(context, 1n);
    if (when === 'during the pass') deferred.destroyBuffer(buffer, allocation);
    device.executeCommands(1n);
    if (pass) allocator.commitDefragmentationPass(pass);
    times(3, nextFrame);
    const destroyed = calls('destroyBuffer').map(({ args }) => args[0]);
    expect(pass?.moved ?? []).toHaveLength(when === 'during the pass' ? 1 : 0);
    expect([destroyed.length, new Set(destroyed).size]).toEqual(times(2, () => calls('createBuffer').length));
  },
);
