import { describe, expect, test } from 'vitest';
import { BufferUsage, ExternalMemoryHandleType } from '../../../src/index.js';
import {
  buf,
  failure,
  givenAllocator,
  gpu,
  inType,
  KiB,
  MiB,
  overlapping,
  texture,
  times,
  vertices,
} from '../../given.js';

const outOfMemory = (message) => failure('OUT_OF_DEVICE_MEMORY', message);

describe('the order of fallbacks', () => {
  test('an existing block comes first, and asks nothing of the driver', () => {
    const { allocator, device, info } = givenAllocator();
    const first = allocator.allocateMemory(buf(100));
    device.log.length = 0;
    expect(info(allocator.allocateMemory(buf(100))).deviceMemory).toBe(info(first).deviceMemory);
    expect(device.log).toEqual([]);
  });

  test('a refused block is tried at a half, a quarter and an eighth, then at its own size, then in the next type', () => {
    const { allocator, device, askedSizes, info } = givenAllocator();
    for (const nth of [1, 2, 3, 4, 5]) device.failCalls({ call: 'allocateMemory', nth });
    const allocation = allocator.allocateMemory(buf(1000), { usage: 'gpu-only' });
    const [whole] = askedSizes();
    expect(askedSizes()).toEqual([whole, whole / 2, whole / 4, whole / 8, 1000, whole]);
    expect(info(allocation).memoryType).toBe(1);
  });

  test('when only its own size is granted, an allocation is dedicated', () => {
    const { allocator, device, info } = givenAllocator();
    for (const nth of [1, 2, 3, 4]) device.failCalls({ call: 'allocateMemory', nth });
    expect(info(allocator.allocateMemory(buf(1000)))).toMatchObject({ memoryType: 0, dedicatedMemory: true });
  });

  test('the error tells the request, and for each type the reason, the largest hole and the budget', () => {
    const { allocator, eventsOf } = givenAllocator({ heapSizeLimits: [1000, 0] });
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 1000 });
    allocator.allocateMemory(buf(700), { pool });
    const request = '^allocateMemory: no room for 400 bytes aligned to 16 for "mesh"';
    const reason = "type 0: .*heap's size or limit.*largest hole is 300 bytes.*budget of 800 bytes";
    expect(() => allocator.allocateMemory(buf(400, 16), { pool, name: 'mesh' })).toThrow(
      outOfMemory(new RegExp(`${request}[^]*${reason}`)),
    );
    expect(() => allocator.allocateMemory(buf(400))).toThrow(outOfMemory(/type 0:.*\n.*type 1:.*\n.*type 2:/));
    expect(eventsOf('allocation-failed')[1].attempts).toEqual(
      times(3, (memoryType) => ({ memoryType, reason: 'heap-limit' })),
    );
  });

  test('a lost device ends the search at once, in a try call too', () => {
    const { allocator, device, askedSizes } = givenAllocator();
    device.failCalls({ call: 'allocateMemory', code: 'DEVICE_LOST' });
    expect(() => allocator.tryAllocateMemory(buf(1))).toThrow(failure('DEVICE_LOST'));
    expect(askedSizes()).toHaveLength(1);
  });

  test('every try call gives undefined when memory is out', () => {
    const { allocator, device } = givenAllocator({ heapSizeLimits: [0, 0] });
    const [buffer, image] = [device.createBuffer(vertices(4)), device.createImage(texture(4))];
    expect([
      allocator.tryAllocateMemory(buf(1)),
      allocator.tryAllocateMemoryPages(buf(1), undefined, 2),
      allocator.tryAllocateMemoryForBuffer(buffer),
      allocator.tryAllocateMemoryForImage(image),
      allocator.tryCreateBuffer(vertices(4)),
      allocator.tryCreateBufferWithAlignment(vertices(4), undefined, 64),
      allocator.tryCreateImage(texture(4)),
      allocator.tryCreatePool({ memoryTypeIndex: 0, minBlockCount: 1 }),
    ]).toEqual(times(8, () => undefined));
    expect(device.liveResources()).toHaveLength(2);
  });

  test('neverAllocate takes a hole or nothing', () => {
    const { allocator, askedSizes } = givenAllocator();
    expect(() => allocator.allocateMemory(buf(1), { neverAllocate: true })).toThrow(outOfMemory(/neverAllocate/));
    allocator.allocateMemory(buf(1));
    allocator.allocateMemory({ ...buf(1), prefersDedicatedAllocation: true }, { neverAllocate: true });
    expect(askedSizes()).toHaveLength(1);
  });
});

describe('limits', () => {
  test.for([
    ['the heap', { profile: gpu({ heapSize: 4 * MiB }) }],
    ['heapSizeLimits as a list', { heapSizeLimits: [4 * MiB] }],
    ['heapSizeLimits as an object', { heapSizeLimits: { 0: 4 * MiB, 1: Number.POSITIVE_INFINITY } }],
  ])('%s can be filled to the last byte, and no further', ([, settings]) => {
    const { allocator } = givenAllocator(settings);
    const made = times(65, () => allocator.tryAllocateMemory(buf(64 * KiB), inType(0)));
    expect(made.filter(Boolean).length).toBeGreaterThanOrEqual(60);
    while (allocator.tryAllocateMemory(buf(KiB), inType(0)));
    while (allocator.tryAllocateMemory(buf(1), inType(0)));
    expect(allocator.getHeapBudgets()[0].statistics.allocationBytes).toBe(4 * MiB);
    expect(allocator.getMemoryProperties().heaps[0].size).toBe(4 * MiB);
  });

  test('an empty block of one type is given up for another type in its heap', () => {
    const { allocator, info } = givenAllocator({ heapSizeLimits: { 1: MiB } });
    allocator.freeMemory(allocator.allocateMemory(buf(1), inType(1)));
    expect(info(allocator.allocateMemory(buf(MiB), inType(2))).memoryType).toBe(2);
  });

  test('the driver is never asked past maxMemoryAllocationCount', () => {
    const { allocator, askedSizes } = givenAllocator({ profile: gpu({ maxMemoryAllocationCount: 3 }) });
    times(3, () => allocator.allocateMemory(buf(1), { dedicated: true }));
    expect(() => allocator.allocateMemory(buf(1))).toThrow(failure('TOO_MANY_OBJECTS', /maxMemoryAllocationCount/));
    expect(askedSizes()).toHaveLength(3);
  });

  test('a wish for dedicated memory does not use up a low allocation count', () => {
    const { allocator, totals } = givenAllocator({ profile: gpu({ maxMemoryAllocationCount: 16 }) });
    times(100, () => allocator.allocateMemory({ ...buf(MiB), prefersDedicatedAllocation: true }, inType(0)));
    expect(totals().allocationCount).toBe(100);
  });

  test('the driver is never asked past maxMemoryAllocationSize', () => {
    const { allocator, askedSizes } = givenAllocator({ profile: gpu({ maxMemoryAllocationSize: 5000 }) });
    for (const size of [1, 5000, 3000]) allocator.allocateMemory(buf(size));
    expect(() => allocator.allocateMemory(buf(5001))).toThrow(outOfMemory(/maxMemoryAllocationSize/));
    expect(Math.max(...askedSizes())).toBe(5000);
  });

  test('no block passes preferredLargeHeapBlockSize', () => {
    const { allocator, askedSizes } = givenAllocator({ preferredLargeHeapBlockSize: 100_000 });
    times(40, () => allocator.allocateMemory(buf(30_000)));
    expect(Math.max(...askedSizes())).toBeLessThanOrEqual(100_000);
  });
});

describe('dedicated memory', () => {
  test.for([
    ['asked for', 256, { dedicated: true }, {}, true],
    ['asked for, with canAlias', 256, { dedicated: true, canAlias: true }, {}, false],
    ['preferred by the driver', 256, {}, { prefersDedicatedAllocation: true }, true],
    ['large', 600 * MiB, {}, {}, false],
  ])('%s: of the exact size, and freed with its allocation', ([, size, options, requirements, isChained]) => {
    const { allocator, device, info } = givenAllocator();
    device.overrideRequirements(requirements);
    const { buffer, allocation } = allocator.createBuffer(vertices(size), options);
    expect(info(allocation)).toMatchObject({ dedicatedMemory: true, offset: 0, blockSize: size });
    expect(device.liveMemories()[0].dedicatedBuffer).toBe(isChained ? buffer : undefined);
    allocator.destroyBuffer(buffer, allocation);
    expect(device.liveMemories()).toEqual([]);
  });

  test('a preference that the driver then refuses falls back to a block', () => {
    const { allocator, device, info } = givenAllocator();
    device.failCalls({ call: 'allocateMemory' });
    const allocation = allocator.allocateMemory({ ...buf(64), prefersDedicatedAllocation: true });
    expect(info(allocation)).toMatchObject({ dedicatedMemory: false, memoryType: 0 });
  });

  test('priority reaches the driver for dedicated memory, and not for a shared block', () => {
    const { allocator, device } = givenAllocator();
    for (const dedicated of [true, false]) allocator.allocateMemory(buf(1), { dedicated, priority: 0 });
    expect(device.liveMemories().map(({ priority }) => priority ?? 0.5)).toEqual([0, 0.5]);
  });
});

describe('pages', () => {
  test('are aligned and apart, and are freed together with nulls skipped', () => {
    const { allocator, info, totals } = givenAllocator();
    const pages = allocator.allocateMemoryPages(buf(1000, 4096), { name: 'page', userData: 7 }, 20);
    expect(pages.map(info)).toMatchObject(times(20, () => ({ size: 1000, name: 'page', userData: 7 })));
    expect(pages.filter((page) => info(page).offset % 4096 !== 0)).toEqual([]);
    expect(overlapping(pages.map(info))).toEqual([]);
    allocator.freeMemoryPages([null, ...pages, undefined]);
    expect(totals().allocationCount).toBe(0);
    expect(allocator.allocateMemoryPages(buf(1), undefined, 0)).toEqual([]);
  });

  test.for([{}, { dedicated: true }, { mapped: true }])('are all made or none is (%j)', (options) => {
    const { allocator, device, hash } = givenAllocator({ heapSizeLimits: { 1: MiB } });
    const before = hash();
    expect(() => allocator.allocateMemoryPages(buf(64 * KiB), { ...inType(1), ...options }, 17)).toThrow(
      outOfMemory(/17 pages of 65536 bytes/),
    );
    expect([hash(), device.liveMemories()]).toEqual([before, []]);
  });

  test('all lie in one memory type: the first that has room for them all', () => {
    const { allocator, info, totals } = givenAllocator({ heapSizeLimits: [MiB] });
    const pages = allocator.allocateMemoryPages(buf(64 * KiB), { usage: 'gpu-only' }, 20);
    expect(pages.map((page) => info(page).memoryType)).toEqual(times(20, () => 1));
    expect(totals().allocationCount).toBe(20);
    expect(allocator.getHeapBudgets()[0].statistics.blockCount).toBe(0);
  });

  test('a list with a freed or repeated entry frees nothing', () => {
    const { allocator, totals } = givenAllocator();
    const [first, second, freed] = allocator.allocateMemoryPages(buf(1), undefined, 3);
    allocator.freeMemory(freed);
    expect(() => allocator.freeMemoryPages([first, freed])).toThrow(failure('INVALID_HANDLE', /already freed/));
    expect(() => allocator.freeMemoryPages([first, second, first])).toThrow(failure('INVALID_HANDLE', /twice/));
    expect(totals().allocationCount).toBe(2);
  });
});

describe('alignment', () => {
  test.for([
    ['the request', {}, {}, { minAlignment: 4096 }],
    ['the pool', {}, { minAllocationAlignment: 4096 }, {}],
    ['the allocator', { minAlignment: 4096 }, { minAllocationAlignment: 64 }, { minAlignment: 2 }],
    ['non-coherent memory', { profile: gpu({ nonCoherentAtomSize: 4096 }) }, { memoryTypeIndex: 2 }, {}],
  ])('the minimum of %s is kept', ([, settings, description, options]) => {
    const { allocator, offsetOf } = givenAllocator(settings);
    const pool = allocator.createPool({ memoryTypeIndex: 0, ...description });
    const made = times(3, () => allocator.allocateMemory(buf(10), { pool, ...options }));
    expect(made.map(offsetOf)).toEqual([0, 4096, 8192]);
  });

  test('createBufferWithAlignment', () => {
    const { allocator, offsetOf } = givenAllocator();
    const made = times(2, () => allocator.createBufferWithAlignment(vertices(10), undefined, 512).allocation);
    expect(made.map(offsetOf)).toEqual([0, 512]);
  });
});

describe('buffers and images', () => {
  test('are bound where their allocation lies, unless dontBind says otherwise', () => {
    const { allocator, device, info } = givenAllocator();
    const made = [allocator.createBuffer(vertices(100)), allocator.createImage(texture(8), { dontBind: true })];
    expect(device.liveResources()[1].memory).toBeUndefined();
    allocator.bindImageMemory(made[1].allocation, made[1].image);
    const places = made.map(({ allocation }) => info(allocation));
    expect(device.liveResources()).toMatchObject(places.map((at) => ({ memory: at.deviceMemory, offset: at.offset })));
  });

  test('every field of a create info reaches the driver', () => {
    const { allocator, device } = givenAllocator();
    const sharing = { sharingMode: 1, queueFamilyIndices: [0, 2], pNext: 0x1000n };
    const buffer = { size: 64, usage: 2 ** 32 + BufferUsage.ShaderDeviceAddress, ...sharing };
    const image = texture(16, { flags: 0x10, arrayLayers: 6, mipLevels: 5, initialLayout: 8, ...sharing });
    allocator.createBuffer({ ...buffer, sType: 12, queueFamilyIndexCount: 2 });
    allocator.createImage({ ...image, sType: 14, queueFamilyIndexCount: 2 });
    expect(device.liveResources()).toMatchObject([{ buffer }, { image }]);
  });

  test('either argument of destroyBuffer and destroyImage may be null', () => {
    const { allocator, device, totals } = givenAllocator();
    const [first, second] = [allocator.createBuffer(vertices(4)), allocator.createImage(texture(4))];
    allocator.destroyBuffer(null, null);
    allocator.destroyBuffer(first.buffer, null);
    allocator.destroyImage(null, second.allocation);
    expect(device.liveResources()).toMatchObject([{ handle: second.image }]);
    expect(totals().allocationCount).toBe(1);
  });

  test("the program's own get memory, with the driver's wish for dedication kept", () => {
    const { allocator, device, info } = givenAllocator();
    const buffer = device.createBuffer(vertices(100));
    device.overrideRequirements({ requiresDedicatedAllocation: true, memoryTypeBits: 4 });
    const image = device.createImage(texture(16));
    allocator.bindBufferMemory(allocator.allocateMemoryForBuffer(buffer), buffer);
    const allocation = allocator.allocateMemoryForImage(image);
    allocator.bindImageMemory(allocation, image);
    expect(info(allocation)).toMatchObject({ size: 1024, memoryType: 2, dedicatedMemory: true });
    expect(device.liveMemories()[1].dedicatedImage).toBe(image);
  });

  test('aliases share bytes, at an offset from the start of the allocation', () => {
    const { allocator, device, calls, offsetOf } = givenAllocator();
    allocator.allocateMemory(buf(1));
    const allocation = allocator.allocateMemory({ size: 4096, alignment: 1024 });
    const whole = allocator.createAliasingBuffer(allocation, vertices(4096));
    const part = allocator.createAliasingBuffer2(allocation, 64, vertices(16));
    const images = [allocator.createAliasingImage(allocation, texture(4))];
    images.push(allocator.createAliasingImage2(allocation, 1024, texture(4)));
    for (const [index, alias] of [part, ...images].entries()) device.gpuWrite(alias, 0, Uint8Array.of(index + 1));
    expect([64, 0, 1024].map((offset) => device.gpuRead(whole, offset, 1)[0])).toEqual([1, 2, 3]);

    allocator.bindBufferMemory2(allocation, 32, device.createBuffer(vertices(16)), 0x1000n);
    expect(calls('bindBufferMemory').at(-1).args.slice(2)).toEqual([offsetOf(allocation) + 32, 0x1000n]);
  });

  test.for([
    [16, 256, {}, /needs 256 bytes/],
    [8, 16, {}, /alignment of 16/],
    [0, 16, { memoryTypeBits: 2 }, /cannot lie in memory type 0/],
    [0, 16, { requiresDedicatedAllocation: true }, /dedicated/],
  ])('an alias at %i of %i bytes that needs %j is refused and destroyed', ([offset, size, requirements, message]) => {
    const { allocator, device } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(256));
    device.overrideRequirements(requirements);
    const expected = failure('INVALID_ARGUMENT', message);
    expect(() => allocator.createAliasingBuffer2(allocation, offset, vertices(size))).toThrow(expected);
    expect(device.liveResources()).toEqual([]);
  });

  test('dedicated memory takes an alias only with canAlias', () => {
    const { allocator } = givenAllocator();
    const alias = (canAlias) => {
      const { allocation } = allocator.createBuffer(vertices(64), { dedicated: true, canAlias });
      return allocator.createAliasingBuffer(allocation, vertices(64));
    };
    expect(alias(true)).toBeTypeOf('bigint');
    expect(() => alias(false)).toThrow(failure('INVALID_ARGUMENT', /canAlias/));
  });
});

test('names and user data can be set, changed and cleared, and never pass to a later allocation', () => {
  const { allocator, info } = givenAllocator();
  const allocation = allocator.allocateMemory(buf(1), { name: 'first', userData: 0 });
  expect(info(allocation)).toMatchObject({ name: 'first', userData: 0 });
  allocator.setAllocationName(allocation, null);
  expect(info(allocation).name).toBeUndefined();
  allocator.setAllocationName(allocation, 'second');
  allocator.setAllocationUserData(allocation, info);
  expect(info(allocation)).toMatchObject({ name: 'second', userData: info });
  allocator.freeMemory(allocation);
  expect(info(allocator.allocateMemory(buf(1)))).toMatchObject({ name: undefined, userData: undefined });
});

test('an options object that is changed between calls is read again', () => {
  const { allocator, info } = givenAllocator();
  const options = inType(0);
  const types = [1, 2, 4, 1].map((memoryTypeBits) => {
    return info(allocator.allocateMemory(buf(1), Object.assign(options, { memoryTypeBits }))).memoryType;
  });
  expect(types).toEqual([0, 1, 2, 0]);
});

test('options are still told apart, and still refused, after more sets than are remembered', () => {
  const { allocator, eventsOf } = givenAllocator();
  const sets = times(9000, (index) => ({ memoryTypeBits: 1 + (index % 2), priority: index / 9000 }));
  for (const options of [...sets, ...sets.slice(0, 3)]) {
    expect(allocator.findMemoryTypeIndex(7, options)).toBe(options.memoryTypeBits - 1);
  }
  for (const options of [{ priority: 0, memoryTypeBits: '1' }, { ...sets[0], colour: 1 }, [], { mapped: 1 }]) {
    times(2, () => expect(() => allocator.allocateMemory(buf(1), options)).toThrow(failure('INVALID_ARGUMENT')));
  }
  allocator.allocateMemory(buf(1), { ...sets[1], name: 'one', pool: null, mapped: undefined });
  expect(eventsOf('allocated').map(({ options }) => options)).toEqual([sets[1]]);
});

test('memory is exportable where its type or its pool says so', () => {
  const { OpaqueFd, DmaBuf } = ExternalMemoryHandleType;
  const { allocator, device } = givenAllocator({ typeExternalMemoryHandleTypes: { 1: OpaqueFd } });
  const pool = allocator.createPool({ memoryTypeIndex: 0, externalMemoryHandleTypes: DmaBuf });
  const [plain, byType, byPool] = [{}, inType(1), { pool }].map((each) => allocator.allocateMemory(buf(1), each));
  expect(device.liveMemories().map((each) => each.exportHandleTypes)).toEqual([undefined, OpaqueFd, DmaBuf]);
  expect(allocator.exportMemory(byType, OpaqueFd)).toBeTypeOf('number');
  expect(allocator.exportMemory(byPool, DmaBuf)).toBeTypeOf('number');
  expect(() => allocator.exportMemory(plain, OpaqueFd)).toThrow(failure('INVALID_ARGUMENT', /cannot be exported/));
});
