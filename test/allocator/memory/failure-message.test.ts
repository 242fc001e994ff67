import { expect, test } from 'vitest';
import { buf, givenAllocator, gpu, img, KiB, MiB } from '../../given.js';

function givenPool() {
  const { allocator } = givenAllocator({ profile: gpu({ bufferImageGranularity: 64 * KiB }) });
  return { allocator, pool: allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB, maxBlockCount: 1 }) };
}

const page = { size: 4 * KiB, alignment: 4 * KiB };

test('pages with no kind are told of it, and the advice works', () => {
  const { allocator, pool } = givenPool();
  const allocate = () => allocator.allocateMemoryPages(page, { pool }, 100);
  expect(allocate).toThrow(/With no `kind`.*65536 bytes.*such as 'buffer'/);
  expect(allocate).not.toThrow(/defragment/);
  expect(allocator.allocateMemoryPages({ ...page, kind: 'buffer' }, { pool }, 100)).toHaveLength(100);
});

test('so are single allocations, and those that their neighbours keep out', () => {
  const { allocator, pool } = givenPool();
  while (allocator.tryAllocateMemory(page, { pool }));
  expect(() => allocator.allocateMemory(page, { pool })).toThrow(/With no `kind`/);
  expect(() => allocator.allocateMemory(img(KiB), { pool })).toThrow(/this optimal-image cannot share.*`kind`/);
});

test('a pool that is simply full does not blame the granularity', () => {
  const { allocator, pool } = givenPool();
  allocator.allocateMemory(buf(MiB - KiB), { pool });
  expect(() => allocator.allocateMemory(page, { pool })).toThrow(/Free memory or defragment/);
});
