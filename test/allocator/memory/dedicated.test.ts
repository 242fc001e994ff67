import { expect, test } from 'vitest';
import { ExternalMemoryHandleType } from '../../../src/index.js';
import { buf, failure, givenAllocator, KiB, MiB, texture, vertices } from '../../given.js';

test.for([
  ['allocateDedicatedMemory', buf(KiB)],
  ['tryAllocateDedicatedMemory', buf(KiB)],
  ['createDedicatedBuffer', vertices(KiB)],
  ['tryCreateDedicatedBuffer', vertices(KiB)],
  ['createDedicatedImage', texture(16)],
  ['tryCreateDedicatedImage', texture(16)],
])('%s gives memory of its own, and its chain goes to that allocation alone', ([call, info]) => {
  const { allocator, calls } = givenAllocator();
  const made = allocator[call](info, undefined, 0x1000n);
  allocator[call](info);
  expect(calls('allocateMemory').map(({ args: [asked] }) => asked)).toMatchObject([
    { size: KiB, pNext: 0x1000n, dedicatedBuffer: made.buffer, dedicatedImage: made.image },
    { size: KiB, pNext: undefined },
  ]);
});

test('a chain is refused if it is no address, or its pool has one', () => {
  const { allocator } = givenAllocator();
  const pool = allocator.createPool({ memoryTypeIndex: 0, memoryAllocateNext: 0x2000n });
  expect(() => allocator.allocateDedicatedMemory(buf(KiB), {}, {})).toThrow(
    failure('INVALID_ARGUMENT', /native address/),
  );
  expect(() => allocator.allocateDedicatedMemory(buf(KiB), { pool }, 0x1000n)).toThrow(
    failure('INVALID_ARGUMENT', /memoryAllocateNext of its own/),
  );
});

test('the try forms give undefined where memory runs out', () => {
  const { allocator } = givenAllocator({ heapSizeLimits: [MiB, MiB] });
  expect(allocator.tryCreateDedicatedBuffer(vertices(2 * MiB))).toBeUndefined();
  expect(() => allocator.createDedicatedBuffer(vertices(2 * MiB))).toThrow(failure('OUT_OF_DEVICE_MEMORY'));
});

test.for(['D3d11Texture', 'D3d11TextureKmt', 'D3d12Heap', 'D3d12Resource'])('memory is exported as %s', (name) => {
  const handleType = ExternalMemoryHandleType[name];
  const { allocator, calls } = givenAllocator({ typeExternalMemoryHandleTypes: [handleType] });
  const { allocation } = allocator.createDedicatedImage(texture(16, { externalMemoryHandleTypes: handleType }));
  expect(calls('allocateMemory')[0].args[0].exportHandleTypes).toBe(handleType);
  allocator.exportMemory(allocation, handleType);
  expect(calls('exportMemory')[0].args[1]).toBe(handleType);
});
