import { describe, expect, test } from 'vitest';
import { deviceProfiles } from '../../../src/index.js';
import { buf, failure, GiB, givenAllocator, inType, pattern, times, vertices } from '../../given.js';

describe('maps', () => {
  test('are counted, and a block is mapped once for all its allocations', () => {
    const { allocator, calls } = givenAllocator();
    const [first, second] = times(2, () => allocator.allocateMemory(buf(100), inType(1)));
    const bytes = [first, first, second].map((each) => allocator.mapMemory(each));
    const lengths = [first, first, second].map((each) => {
      allocator.unmapMemory(each);
      return bytes.map(({ length }) => length);
    });
    expect(lengths).toEqual([
      [100, 100, 100],
      [0, 0, 100],
      [0, 0, 0],
    ]);
    expect([calls('mapMemory').length, calls('unmapMemory').length]).toEqual([1, 1]);
  });

  test('give the bytes of the allocation, or of a part', () => {
    const { allocator, device } = givenAllocator();
    const [, { buffer, allocation }] = times(2, () =>
      allocator.createBuffer(vertices(6), { hostAccess: 'sequential-write' }),
    );
    allocator.mapMemory(allocation, 2, 2).fill(7);
    allocator.mapMemory(allocation, 5).fill(9);
    expect([...device.gpuRead(buffer)]).toEqual([0, 0, 7, 7, 0, 9]);
    expect([...allocator.mapMemory(allocation)]).toEqual([0, 0, 7, 7, 0, 9]);
  });

  test('a persistent one outlasts counted ones, and is not there to be unmapped', () => {
    const { allocator, info } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(8), { ...inType(1), mapped: true });
    const { mappedData } = info(allocation);
    allocator.mapMemory(allocation).fill(3);
    allocator.unmapMemory(allocation);
    expect(() => allocator.unmapMemory(allocation)).toThrow(failure('INVALID_STATE'));
    expect(mappedData).toEqual(new Uint8Array(8).fill(3));
  });

  test.for([
    ['the last unmap', (allocator, allocation) => allocator.unmapMemory(allocation)],
    ['freeMemory', (allocator, allocation) => allocator.freeMemory(allocation)],
    ['freeMemoryPages', (allocator, allocation) => allocator.freeMemoryPages([allocation])],
    ['destroyBuffer', (allocator, allocation) => allocator.destroyBuffer(null, allocation)],
    ['destroy', (allocator) => allocator.destroy()],
  ])('%s revokes the array and all that was made from it', ([, end]) => {
    const { allocator, info } = givenAllocator();
    allocator.allocateMemory(buf(16), { ...inType(1), mapped: true });
    const allocation = allocator.allocateMemory(buf(16), inType(1));
    const bytes = allocator.mapMemory(allocation);
    const unread = info(allocation);
    const arrays = [bytes, bytes.subarray(4), new Float32Array(bytes.buffer), info(allocation).mappedData];
    end(allocator, allocation);
    expect(arrays.map(({ length }) => length)).toEqual([0, 0, 0, 0]);
    expect(unread.mappedData).toBeUndefined();
  });

  test("an array's buffer holds its own allocation and no neighbour", () => {
    const { allocator } = givenAllocator();
    const [, middle] = times(3, () => allocator.allocateMemory(buf(16), inType(1)));
    expect(allocator.mapMemory(middle).buffer.byteLength).toBe(16);
  });

  test('an allocation too large for one array is mapped in parts', () => {
    const { allocator, device, info } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(5 * GiB), inType(1));
    expect(() => allocator.mapMemory(allocation)).toThrow(failure('INVALID_ARGUMENT', /an offset and a size/));
    allocator.mapMemory(allocation, 4 * GiB + 1, 2).set([5, 6]);
    expect([...device.gpuRead(info(allocation).deviceMemory, 4 * GiB, 3)]).toEqual([0, 5, 6]);
  });

  test('auto without hostAccess is refused on every GPU', () => {
    for (const profile of Object.keys(deviceProfiles)) {
      const { allocator } = givenAllocator({ profile });
      const { allocation } = allocator.createBuffer(vertices(4));
      const expected = failure('INVALID_ARGUMENT', /hostAccess/);
      expect(() => allocator.mapMemory(allocation)).toThrow(expected);
      expect(() => allocator.copyMemoryToAllocation(new Uint8Array(4), allocation)).toThrow(expected);
      expect(() => allocator.createBuffer(vertices(4), { mapped: true })).toThrow(expected);
    }
  });

  test('memory that is not host-visible cannot be mapped', () => {
    const { allocator, calls } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(4), inType(0));
    expect(() => allocator.mapMemory(allocation)).toThrow(failure('MEMORY_MAP_FAILED', /not host-visible/));
    expect(calls('mapMemory')).toEqual([]);
  });
});

describe('non-coherent memory', () => {
  test('needs a flush for the GPU to see a write, and an invalidate for the host to', () => {
    const { allocator, device } = givenAllocator();
    const { buffer, allocation } = allocator.createBuffer(vertices(1), { hostAccess: 'random' });
    const bytes = allocator.mapMemory(allocation).fill(1);
    expect(device.gpuRead(buffer)[0]).toBe(0);
    allocator.flushAllocation(allocation);
    expect(device.gpuRead(buffer)[0]).toBe(1);
    device.gpuWrite(buffer, 0, Uint8Array.of(2));
    expect(bytes[0]).toBe(1);
    allocator.invalidateAllocation(allocation);
    expect(bytes[0]).toBe(2);
  });

  test('can be flushed after its unmap, and is unmapped again then', () => {
    const { allocator, device } = givenAllocator();
    const { buffer, allocation } = allocator.createBuffer(vertices(1), { hostAccess: 'random' });
    allocator.mapMemory(allocation).fill(1);
    allocator.unmapMemory(allocation);
    allocator.flushAllocation(allocation);
    expect([device.gpuRead(buffer)[0], device.liveMemories()[0].mapped]).toEqual([1, false]);
  });

  test.for([
    ['flushAllocations', 'flushMemory'],
    ['invalidateAllocations', 'invalidateMemory'],
  ])('%s makes one driver call, for what needs it', ([method, call]) => {
    const { allocator, calls } = givenAllocator();
    const made = [0, 1, 2, 2].map((type) => allocator.allocateMemory(buf(256), inType(type)));
    allocator[method](made.slice(0, 2));
    allocator[method]([]);
    allocator[method](made, [0, 0, 70, undefined], [1, 1, 1, undefined]);
    allocator[method](made.slice(3), null, null);
    const second = { offset: 256, size: 256 };
    expect(calls(call).map(({ args }) => args[0])).toMatchObject([[{ offset: 64, size: 64 }, second], [second]]);
  });
});

describe.for([1, 2])('copies in memory type %i', (type) => {
  test('reach the GPU and come back, and leave nothing mapped', () => {
    const { allocator, device } = givenAllocator();
    const options = { ...inType(type), hostAccess: 'random' };
    const [, { buffer, allocation }] = times(2, () => allocator.createBuffer(vertices(300), options));
    allocator.copyMemoryToAllocation(pattern(300, 1), allocation);
    expect(device.gpuRead(buffer)).toEqual(pattern(300, 1));

    device.gpuWrite(buffer, 100, pattern(50, 2));
    const target = new ArrayBuffer(50);
    allocator.copyAllocationToMemory(allocation, 100, target);
    expect(new Uint8Array(target)).toEqual(pattern(50, 2));
    expect(device.liveMemories()[0].mapped).toBe(false);
  });

  test("count in bytes from the view's own start, and show in an open map", () => {
    const { allocator } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(6), inType(type));
    const bytes = allocator.mapMemory(allocation);
    allocator.copyMemoryToAllocation(Uint16Array.of(0x101, 0x202, 0x303).subarray(1), allocation, 1, 3);
    expect([...bytes]).toEqual([0, 2, 2, 3, 0, 0]);
  });

  test('take a SharedArrayBuffer, as workers have', () => {
    const { allocator } = givenAllocator();
    const allocation = allocator.allocateMemory(buf(2), inType(type));
    const shared = new SharedArrayBuffer(2);
    allocator.copyMemoryToAllocation(Uint8Array.of(4, 5), allocation);
    allocator.copyAllocationToMemory(allocation, 0, shared);
    expect([...new Uint8Array(shared)]).toEqual([4, 5]);
  });
});

test('a revoked array is refused as a source or a target, with the reason', () => {
  const { allocator } = givenAllocator();
  const allocation = allocator.allocateMemory(buf(64), inType(1));
  const bytes = allocator.mapMemory(allocation);
  const all = [bytes, bytes.buffer, new DataView(bytes.buffer)];
  allocator.unmapMemory(allocation);
  const revoked = failure('INVALID_ARGUMENT', /revoked/);
  for (const host of all) {
    expect(() => allocator.copyMemoryToAllocation(host, allocation)).toThrow(revoked);
    expect(() => allocator.copyAllocationToMemory(allocation, 0, host)).toThrow(revoked);
  }
});
