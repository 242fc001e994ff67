import { describe, expect, test } from 'vitest';
import { BufferUsage, Format, ImageAspect, ImageLayout, ImageTiling, ImageUsage } from '../../../src/index.js';
import { buf, failure, givenAllocator, gpu, inType, KiB, MiB, pattern, times } from '../../given.js';

const usage = BufferUsage.TransferSrc | BufferUsage.TransferDst;
const mappable = { hostAccess: 'random' };
const imageUsage = ImageUsage.Sampled | ImageUsage.TransferSrc | ImageUsage.TransferDst;
const rgba = (width, height, more) => ({
  format: Format.R8G8B8A8Unorm,
  extent: { width, height },
  usage: imageUsage,
  ...more,
});
const isSame = (first, second) => Buffer.from(first).equals(second);

function givenQueue(settings) {
  const given = givenAllocator({ stagingSize: 4 * KiB, ...settings });
  const rings = () => given.eventsOf('allocated').filter(({ name }) => name?.startsWith('staging ring'));
  return { ...given, queue: given.allocator.queue, rings };
}

describe('buffers', () => {
  test('memory that the host cannot touch goes through one ring each way, however much is sent', async () => {
    const { allocator, queue, rings, device } = givenQueue();
    device.setQueuePaused(true);
    const made = times(5, (index) => allocator.createBuffer({ size: 3001 * (index + 1), usage }));
    for (const [index, { buffer, allocation }] of made.entries())
      queue.uploadBuffer(buffer, allocation, pattern(3001 * (index + 1), index));
    const reads = made.map(({ buffer, allocation }) => queue.readBuffer(buffer, allocation));
    device.setQueuePaused(false);
    for (const [index, read] of (await Promise.all(reads)).entries())
      expect(isSame(read, pattern(3001 * (index + 1), index))).toBe(true);
    expect(rings().map(({ size }) => size)).toEqual([4 * KiB, 4 * KiB]);
    queue.finish();
    expect(allocator.calculateStatistics().total.statistics.allocationCount).toBe(5);
  });

  test('mappable memory is written in place, flushed if it is not coherent, and needs no transfer usage', async () => {
    const { allocator, queue, rings, calls } = givenQueue();
    const info = { size: 100, usage: BufferUsage.UniformBuffer };
    const { buffer, allocation } = allocator.createBuffer(info, { ...mappable, ...inType(2) });
    await queue.uploadBuffer(buffer, allocation, Uint16Array.of(1, 2), 10);
    expect(await queue.readBuffer(buffer, allocation, 10, 4)).toEqual(Uint8Array.of(1, 0, 2, 0));
    expect([rings().length, calls('flushMemory').length, calls('invalidateMemory').length]).toEqual([0, 1, 2]);
  });

  test('an upload to memory that is not coherent keeps what the GPU wrote beside it, in the same atom', async () => {
    const { allocator, queue, device } = givenQueue();
    const { buffer, allocation } = allocator.createBuffer({ size: 6, usage }, { ...mappable, ...inType(2) });
    device.gpuWrite(buffer, 0, Uint8Array.of(1, 2, 3, 4, 5, 6));
    await queue.uploadBuffer(buffer, allocation, Uint8Array.of(8, 9), 2);
    expect(device.gpuRead(buffer, 0, 6)).toEqual(Uint8Array.of(1, 2, 8, 9, 5, 6));
  });

  test('a transfer makes do with a smaller ring where there is no room for a whole one', async () => {
    const { allocator, queue, rings } = givenQueue({ profile: gpu({ heapSize: 2 * MiB }), stagingSize: 4 * MiB });
    const { buffer, allocation } = allocator.createBuffer({ size: MiB, usage });
    queue.uploadBuffer(buffer, allocation, pattern(MiB, 1));
    expect(isSame(await queue.readBuffer(buffer, allocation), pattern(MiB, 1))).toBe(true);
    expect(rings().map(({ size }) => size)).toEqual([512 * KiB, 512 * KiB]);
  });

  test.for([
    ['staged', usage, {}],
    ['mappable', usage, mappable],
    ['mappable with no transfer usage', BufferUsage.VertexBuffer, mappable],
  ])('transfers keep their order with no wait between them: %s', async ([, bufferUsage, options]) => {
    const { allocator, queue, device } = givenQueue();
    const { buffer, allocation } = allocator.createBuffer({ size: 64, usage: bufferUsage }, options);
    device.setQueuePaused(true);
    const reads = times(4, (round) => {
      queue.uploadBuffer(buffer, allocation, pattern(64, round));
      return queue.readBuffer(buffer, allocation);
    });
    device.setQueuePaused(false);
    expect(await Promise.all(reads)).toEqual(times(4, (round) => pattern(64, round)));
  });

  test("mappable memory keeps its order with the program's own commands", async () => {
    const { allocator, queue, device } = givenQueue();
    const [source, target] = times(2, () => allocator.createBuffer({ size: 64, usage }, mappable));
    const copy = (commands) =>
      device.recordCopies(commands, [{ source: source.buffer, target: target.buffer, buffer: { size: 64, usage } }]);
    queue.uploadBuffer(target.buffer, target.allocation, pattern(64, 1));
    queue.uploadBuffer(source.buffer, source.allocation, pattern(64, 2));
    device.setQueuePaused(true);
    const before = queue.readBuffer(target.buffer, target.allocation);
    let hasRun = false;
    queue.submit(copy).then(() => (hasRun = true));
    queue.uploadBuffer(source.buffer, source.allocation, pattern(64, 3));
    const after = queue.readBuffer(target.buffer, target.allocation);
    expect(await before).toEqual(pattern(64, 1));
    expect(hasRun).toBe(false);
    device.setQueuePaused(false);
    expect(await after).toEqual(pattern(64, 2));
  });

  test('mappable memory waits for the GPU where there is no room for a ring', async () => {
    const { allocator, queue, device } = givenQueue({ profile: gpu({ heapSize: MiB }), stagingSize: 2 * MiB });
    const { buffer, allocation } = allocator.createBuffer({ size: 64, usage }, mappable);
    device.setQueuePaused(true);
    const done = queue.submit(() => {});
    queue.uploadBuffer(buffer, allocation, pattern(64, 1));
    await done;
    device.setQueuePaused(false);
    expect(await queue.readBuffer(buffer, allocation)).toEqual(pattern(64, 1));
  });

  test.for([1, 0])('a buffer at an offset in its allocation gets its own bytes, in memory type %i', async (type) => {
    const { allocator, queue, device } = givenQueue();
    const allocation = allocator.allocateMemory(buf(4 * KiB, 256), inType(type));
    const whole = allocator.createAliasingBuffer(allocation, { size: 4 * KiB, usage });
    const alias = allocator.createAliasingBuffer2(allocation, KiB, { size: 100, usage });
    const own = device.createBuffer({ size: 100, usage });
    allocator.bindBufferMemory2(allocation, 2 * KiB, own);
    queue.uploadBuffer(alias, allocation, pattern(100, 1));
    queue.uploadBuffer(own, allocation, pattern(100, 2));
    expect(await queue.readBuffer(whole, allocation, KiB, 100)).toEqual(pattern(100, 1));
    expect(await queue.readBuffer(whole, allocation, 2 * KiB, 100)).toEqual(pattern(100, 2));
    expect(await queue.readBuffer(alias, allocation)).toEqual(pattern(100, 1));
    expect(() => queue.readBuffer(own, allocation)).toThrow(failure('INVALID_ARGUMENT', /needs a size/));
  });

  test('a free, or a defragmentation, waits for the transfers that it would pull the memory from under', async () => {
    const { allocator, queue, device } = givenQueue();
    const [first, second] = times(2, () => allocator.createBuffer({ size: KiB, usage }, { movable: true }));
    device.setQueuePaused(true);
    const uploads = [queue.uploadBuffer(first.buffer, first.allocation, pattern(KiB, 1))];
    allocator.destroyBuffer(first.buffer, first.allocation);
    uploads.push(queue.uploadBuffer(second.buffer, second.allocation, pattern(KiB, 2)));
    const [{ newHandle }] = allocator.defragment({ algorithm: 'full' }).moved;
    device.setQueuePaused(false);
    await Promise.all(uploads);
    expect(await queue.readBuffer(newHandle, second.allocation)).toEqual(pattern(KiB, 2));
  });
});

describe('images', () => {
  test('a part of one layer and level changes nothing else', async () => {
    const { allocator, queue } = givenQueue();
    const { image, allocation } = allocator.createImage(rgba(64, 32, { mipLevels: 2, arrayLayers: 2 }));
    const expected = pattern(2 * (64 * 32 + 32 * 16) * 4, 1);
    queue.uploadImage(image, allocation, expected);
    const part = { mipLevel: 1, baseArrayLayer: 1, offset: { x: 3, y: 5 }, extent: { width: 2, height: 2 } };
    queue.uploadImage(image, allocation, new Uint8Array(16), { ...part, oldLayout: ImageLayout.ShaderReadOnlyOptimal });
    for (const y of [5, 6]) {
      const start = (2 * 64 * 32 + 32 * 16 + y * 32 + 3) * 4;
      expected.fill(0, start, start + 8);
    }
    expect(isSame(await queue.readImage(image, allocation), expected)).toBe(true);
  });

  test('a mappable linear image is written in place', async () => {
    const { allocator, queue, rings } = givenQueue();
    const info = rgba(19, 7, { tiling: ImageTiling.Linear, initialLayout: ImageLayout.Preinitialized });
    const { image, allocation } = allocator.createImage(info, mappable);
    const layouts = { oldLayout: ImageLayout.Preinitialized, newLayout: ImageLayout.General };
    await queue.uploadImage(image, allocation, pattern(19 * 7 * 4, 1), layouts);
    expect(await queue.readImage(image, allocation, { oldLayout: ImageLayout.General })).toEqual(
      pattern(19 * 7 * 4, 1),
    );
    expect(rings()).toEqual([]);
  });

  test.for([
    [rgba(8, 8), 255, {}, /the region has 256 bytes, and the data 255/],
    [rgba(8, 8), 4, { extent: { width: 1, height: 1 } }, /needs oldLayout/],
    [rgba(8, 8), 4, { mipLevel: 1 }, /1 levels from 1 on, and there are 1/],
    [rgba(8, 8), 256, { miplevel: 0 }, /no field "miplevel"/],
    [rgba(8, 8), 256, { newLayout: ImageLayout.Undefined }, /newLayout cannot be/],
    [rgba(8, 8, { usage: ImageUsage.Sampled }), 256, {}, /needs the usage TransferDst/],
    [rgba(8, 8, { samples: 4 }), 256, {}, /multisampled/],
    [rgba(8, 8, { format: Format.Bc7UnormBlock }), 16, { offset: { x: 2 } }, /cut through the format's blocks of 4/],
    [rgba(8, 8, { format: Format.D24UnormS8Uint }), 64, { aspect: ImageAspect.Color }, /aspect must be .* 2 or 4/],
  ])('a wrong region is refused, and nothing is made or sent: %#', ([info, bytes, region, message]) => {
    const { allocator, queue, hash, eventsOf } = givenQueue();
    const { image, allocation } = allocator.createImage(info);
    const before = hash();
    expect(() => queue.uploadImage(image, allocation, new Uint8Array(bytes), region)).toThrow(
      failure('INVALID_ARGUMENT', message),
    );
    expect([hash(), eventsOf('submitted')]).toEqual([before, []]);
  });
});

test.for([[[1, 1, 0]], [[1, 1, 1]]])('staging works where memory types %j are exportable', async ([byType]) => {
  const { allocator, queue } = givenQueue({ typeExternalMemoryHandleTypes: byType });
  const { buffer, allocation } = allocator.createBuffer({ size: 64, usage, externalMemoryHandleTypes: 1 });
  queue.uploadBuffer(buffer, allocation, pattern(64, 1));
  expect(await queue.readBuffer(buffer, allocation)).toEqual(pattern(64, 1));
});

test('the oldest submission is waited for once 1,024 are running', async () => {
  const { queue, device } = givenQueue();
  device.setQueuePaused(true);
  let endedCount = 0;
  times(1026, () => queue.submit(() => {}).then(() => endedCount++));
  await Promise.resolve();
  expect(endedCount).toBe(2);
  queue.finish();
});

test('misuse throws at once', () => {
  const { allocator, queue } = givenQueue();
  const { buffer, allocation } = allocator.createBuffer({ size: 100, usage });
  const refuses = (call, message, code = 'INVALID_ARGUMENT') => expect(call).toThrow(failure(code, message));
  refuses(() => queue.uploadBuffer(buffer, allocation, new Uint8Array(100), 1), /100 bytes at 1 pass the end/);
  refuses(() => queue.uploadBuffer(buffer, allocation, [1, 2]), /typed array/);
  refuses(() => queue.readBuffer(buffer, allocation, 101), /pass the end/);
  refuses(() => queue.readImage(buffer, allocation), /made for a buffer/);
  refuses(() => queue.readBuffer(buffer, 99), /99 is not an allocation/, 'INVALID_HANDLE');
  refuses(() => queue.submit(async () => {}), /cannot be async/);
  allocator.destroy();
  refuses(() => queue.submit(() => {}), /after destroy/, 'INVALID_STATE');
});

test('a submission that the driver refuses throws and gives its staging back; one that the GPU fails rejects', async () => {
  const { allocator, queue, device } = givenQueue();
  const [first, second] = times(2, () => allocator.createBuffer({ size: 2 * KiB, usage }));
  for (let round = 0; round < 3; round++) {
    device.failCalls({ call: 'submit', code: 'OUT_OF_HOST_MEMORY' });
    expect(() => queue.uploadBuffer(first.buffer, first.allocation, pattern(2 * KiB, 1))).toThrow(
      failure('OUT_OF_HOST_MEMORY', /^uploadBuffer: /),
    );
  }
  await queue.uploadBuffer(first.buffer, first.allocation, pattern(2 * KiB, 1));
  const copies = [{ source: first.buffer, target: second.buffer, buffer: { size: 2 * KiB, usage } }];
  const done = queue.submit((commands) => device.recordCopies(commands, copies));
  allocator.destroyBuffer(first.buffer, first.allocation);
  await expect(done).rejects.toEqual(failure('DEVICE_LOST'));
});

test('destroy waits for what runs, and the rings are no leaks', async () => {
  const { allocator, queue, device } = givenQueue();
  const { buffer, allocation } = allocator.createBuffer({ size: 64, usage });
  device.setQueuePaused(true);
  queue.uploadBuffer(buffer, allocation, pattern(64, 1));
  const read = queue.readBuffer(buffer, allocation);
  allocator.deferred.destroyBuffer(buffer, allocation);
  expect(allocator.destroy()).toEqual([]);
  expect(await read).toEqual(pattern(64, 1));
});
