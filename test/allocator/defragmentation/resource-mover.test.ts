import { describe, expect, test } from 'vitest';
import { BufferUsage, ImageLayout } from '../../../src/index.js';
import { failure, givenAllocator, gpu, KiB, pattern, texture, thinnedOut, vertices } from '../../given.js';

const layouts = { getImageLayout: () => ImageLayout.ShaderReadOnlyOptimal };
const commandBuffer = 7n;

/** Four blocks that each hold one resource with known bytes. `infos` take turns. */
function givenMovables({ infos = [vertices(2 * KiB), texture(16, { mipLevels: 5 })], type = 0, ...options } = {}) {
  const given = givenAllocator({ profile: gpu({ bufferImageGranularity: 1024 }) });
  const { allocator, device } = given;
  const pool = allocator.createPool({ memoryTypeIndex: type, blockSize: 8 * KiB });
  const make = (index) => {
    const info = infos[Math.floor(index / 4) % infos.length];
    const create = 'extent' in info ? allocator.createImage : allocator.createBuffer;
    return create.call(allocator, info, { pool, movable: true, minAlignment: 2 * KiB, ...options });
  };
  const destroy = ({ buffer, image, allocation }) =>
    image ? allocator.destroyImage(image, allocation) : allocator.destroyBuffer(buffer, allocation);
  const handles = new Map(thinnedOut(16, 4, make, destroy).map((made) => [made.allocation, made.buffer ?? made.image]));
  const contentsOf = (allocation) => pattern(device.gpuRead(handles.get(allocation)).length, allocation);
  if (!options.dontBind) for (const [allocation, handle] of handles) device.gpuWrite(handle, 0, contentsOf(allocation));
  return {
    ...given,
    pool,
    handles,
    contentsOf,
    blockCount: () => allocator.getPoolStatistics(pool).blockCount,
    follow({ moved }) {
      for (const { allocation, oldHandle, newHandle } of moved) {
        expect(oldHandle).toBe(handles.get(allocation));
        handles.set(allocation, newHandle);
      }
    },
    /** The driver holds just the program's resources, each where its allocation is and with its bytes. */
    expectIntact() {
      const resources = new Map(device.liveResources().map((each) => [each.handle, each]));
      expect(resources.size).toBe(handles.size);
      for (const [allocation, handle] of handles) {
        const { deviceMemory: memory, offset } = given.info(allocation);
        expect(resources.get(handle)).toMatchObject({ memory, offset });
        expect(Buffer.compare(device.gpuRead(handle), contentsOf(allocation))).toBe(0);
      }
    },
  };
}

describe('defragment', () => {
  test('makes buffers and images again, with every byte, and can do so twice', () => {
    const { allocator, pool, follow, expectIntact, blockCount } = givenMovables();
    const first = allocator.defragment({
      pool,
      ...layouts,
      breakCallback: (
        (asked) => () =>
          asked++ > 0
      )(0),
    });
    follow(first);
    const second = allocator.defragment({ pool, ...layouts });
    follow(second);
    expectIntact();
    expect([first.moved.length, second.moved.length, second.leftInPlace, blockCount()]).toEqual([1, 2, [], 1]);
  });

  test('movable adds both transfer usages', () => {
    const { device } = givenMovables();
    expect(device.liveResources().slice(0, 2)).toMatchObject([{ buffer: { usage: 0x83 } }, { image: { usage: 7 } }]);
  });

  test.for([
    ['not-movable', { movable: false }],
    ['address-in-use', { infos: [{ size: 2 * KiB, usage: BufferUsage.ShaderDeviceAddress }] }],
    ['cannot-copy', { infos: [{ ...vertices(2 * KiB), pNext: 64n }] }],
    ['cannot-copy', { infos: [texture(16, { usage: 0x50 })] }],
    ['cannot-copy', { dontBind: true }],
    ['layout-unknown', { infos: [texture(16)] }],
    ['too-large', {}, { maxBytesPerPass: 100 }],
  ])('leaves in place what is %s, and says so', ([reason, resources, options]) => {
    const { allocator, pool, blockCount } = givenMovables(resources);
    const { moved, leftInPlace } = allocator.defragment({ pool, ...options });
    expect([moved, blockCount()]).toEqual([[], 4]);
    expect(new Set(leftInPlace.map((each) => each.reason))).toEqual(new Set([reason]));
  });

  test('leaves a resource that has an alias', () => {
    const { allocator, pool, handles } = givenMovables();
    for (const allocation of handles.keys()) allocator.createAliasingBuffer(allocation, vertices(16));
    expect(allocator.defragment({ pool, ...layouts }).moved).toEqual([]);
  });

  test.for([1, 2])('keeps what the host wrote to a mapped buffer, flushed or not (type %i)', (type) => {
    const { allocator, pool, handles, info } = givenMovables({ infos: [vertices(2 * KiB)], type, mapped: true });
    for (const allocation of handles.keys()) info(allocation).mappedData.fill(allocation);
    expect(allocator.defragment({ pool }).moved).toHaveLength(3);
    for (const each of handles.keys()) expect(new Set(info(each).mappedData)).toEqual(new Set([each]));
  });

  test('makes room in a full heap, even when no block can be emptied', () => {
    const { allocator } = givenAllocator({ heapSizeLimits: [64 * KiB, 0] });
    const create = (size, movable) => allocator.tryCreateBuffer(vertices(size), { movable });
    // Each block of eight has one that cannot move.
    const make = (index) => create(KiB, index % 8 > 0 && index < 48);
    thinnedOut(64, 2, make, ({ buffer, allocation }) => allocator.destroyBuffer(buffer, allocation));
    expect(create(4 * KiB, false)).toBeUndefined();
    allocator.defragment();
    expect(create(4 * KiB, false)).toBeDefined();
  });

  test('an old handle is refused, with the reason', () => {
    const { allocator, pool } = givenMovables({ infos: [vertices(2 * KiB)] });
    const [{ oldHandle, allocation }] = allocator.defragment({ pool }).moved;
    expect(() => allocator.destroyBuffer(oldHandle, allocation)).toThrow(failure('INVALID_HANDLE', /new handle/));
  });

  test('getImageLayout gets the handle that the program knows, also for an image that moves twice', () => {
    const { allocator } = givenAllocator();
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 32 * KiB, maxBlockCount: 1 });
    const make = (side) => allocator.createImage(texture(side), { pool, movable: true });
    const [gap, ...kept] = [16, 32, 32].map(make);
    allocator.destroyImage(gap.image, gap.allocation);
    const asked = [];
    const getImageLayout = (image) => asked.push(image) && ImageLayout.General;
    const { moved } = allocator.defragment({ pool, algorithm: 'full', getImageLayout });
    expect(asked.length).toBeGreaterThan(moved.length);
    expect(kept.map(({ image }) => image)).toEqual(expect.arrayContaining(asked));
  });

  test('a callback that throws leaves everything as it was', () => {
    const { allocator, pool, expectIntact } = givenMovables();
    const getImageLayout = () => {
      throw new RangeError('no such image');
    };
    expect(() => allocator.defragment({ pool, getImageLayout })).toThrow(RangeError);
    expectIntact();
    expect(allocator.defragment({ pool, ...layouts }).moved).toHaveLength(3);
  });

  test('whichever driver call fails, nothing leaks and every new handle is told', () => {
    let failures = 0;
    for (let nth = 1; nth === failures + 1; nth++) {
      const { allocator, device, pool, follow, expectIntact } = givenMovables();
      device.failCalls({ nth, persistent: nth % 2 === 0 });
      try {
        follow(allocator.defragment({ pool, ...layouts, maxAllocationsPerPass: 2 }));
      } catch (error) {
        expect(error.code).toBe(device.lastInjectedFailure.code);
      }
      expectIntact();
      failures += Math.min(1, device.injectedFailureCount);
    }
    expect(failures).toBeGreaterThan(6);
  });
});

test('defragmentPass does a bounded step each frame', () => {
  const { allocator, pool, follow, expectIntact, blockCount } = givenMovables();
  const context = allocator.beginDefragmentation({ pool, maxAllocationsPerPass: 1 });
  for (const blocksLeft of [3, 2, 1]) {
    follow(allocator.defragmentPass(context, layouts));
    expectIntact();
    expect(blockCount()).toBe(blocksLeft);
    allocator.setCurrentFrameIndex(4 - blocksLeft);
  }
  expect(allocator.defragmentPass(context, layouts)).toBeUndefined();
  expect(allocator.endDefragmentation(context).allocationsMoved).toBe(3);
});

describe("in two steps, through the program's command buffer", () => {
  function givenRecorded(options) {
    const given = givenMovables(options);
    const context = given.allocator.beginDefragmentation({ pool: given.pool });
    return { ...given, context, pass: given.allocator.recordDefragmentationPass(context, commandBuffer, layouts) };
  }

  test('both handles live until the commit', () => {
    const { allocator, device, context, pass, follow, expectIntact, blockCount } = givenRecorded();
    expect([device.liveResources().length, blockCount()]).toEqual([7, 4]);
    expect(() => allocator.endDefragmentationPass(context, [])).toThrow(failure('INVALID_STATE', /commit/));
    device.executeCommands(commandBuffer);
    allocator.commitDefragmentationPass(pass);
    follow(pass);
    expectIntact();
    expect(blockCount()).toBe(1);
    expect(() => allocator.commitDefragmentationPass(pass)).toThrow(failure('INVALID_STATE'));
  });

  test('a cancelled pass leaves the old handles', () => {
    const { allocator, pass, expectIntact } = givenRecorded();
    allocator.cancelDefragmentationPass(pass);
    expectIntact();
  });

  test.for(['oldHandle', 'newHandle'])('a resource destroyed meanwhile by its %s waits for the commit', (which) => {
    const { allocator, device, pass, handles, follow, expectIntact } = givenRecorded({ infos: [vertices(2 * KiB)] });
    const [doomed] = pass.moved;
    allocator.destroyBuffer(doomed[which], doomed.allocation);
    device.executeCommands(commandBuffer);
    allocator.commitDefragmentationPass(pass);
    follow(pass);
    handles.delete(doomed.allocation);
    expectIntact();
  });

  test('a mapped resource stays, since the host could write during the copy', () => {
    const { pass } = givenRecorded({ type: 1, mapped: true });
    expect(pass).toMatchObject({ moved: [], leftInPlace: [0, 1, 2].map(() => ({ reason: 'mapped' })) });
  });

  test('a later map of non-coherent memory shows the moved bytes', () => {
    const { allocator, device, pass, follow, contentsOf } = givenRecorded({ type: 2 });
    device.executeCommands(commandBuffer);
    allocator.commitDefragmentationPass(pass);
    follow(pass);
    const [{ allocation }] = pass.moved;
    expect(allocator.mapMemory(allocation, 0, 16)).toEqual(contentsOf(allocation).subarray(0, 16));
  });

  test('a write or an alias, which would stay behind in the old place, is refused until the commit', () => {
    const { allocator, pass } = givenRecorded({ type: 1 });
    const [{ allocation }] = pass.moved;
    const expected = failure('INVALID_STATE', /commitDefragmentationPass/);
    expect(() => allocator.mapMemory(allocation)).toThrow(expected);
    expect(() => allocator.createAliasingBuffer(allocation, vertices(16))).toThrow(expected);
    expect(() => allocator.copyMemoryToAllocation(new Uint8Array(1), allocation)).toThrow(expected);
  });
});
