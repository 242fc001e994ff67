// Small programs that get into each kind of trouble, and their traces.
import { openBytes, recordToBytes } from '../../replay/browser.js';
import { AllocatorError, createAllocator, createVirtualBlock, simulatedDevice } from '../../src/index.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Type 0 is video memory of `size` bytes, and type 1 is host memory. */
export function gpu(size = 64 * MiB, limits = {}) {
  return {
    name: 'Test GPU',
    deviceType: 2,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 4096, ...limits },
    heaps: [
      { size, flags: 1 },
      { size: 256 * MiB, flags: 0 },
    ],
    types: [
      { heapIndex: 0, propertyFlags: 1 },
      { heapIndex: 1, propertyFlags: 6 },
    ],
  };
}

function recorded(subject, program, recorder = recordToBytes) {
  const recording = recorder(subject);
  try {
    program();
  } catch (error) {
    if (!(error instanceof AllocatorError)) throw error;
  }
  return recording.close();
}

/** The bytes of a program's trace, which ends at its first throw. `take` allocates video memory. */
export function bytesOf(program, { profile = gpu(), recorder, ...settings } = {}) {
  const device = simulatedDevice(profile);
  const allocator = createAllocator({ device, onLeaks() {}, ...settings });
  const take = (size, options = {}) => allocator.allocateMemory({ size, alignment: 256, memoryTypeBits: 1 }, options);
  return recorded(allocator, () => program({ allocator, device, take }), recorder);
}

export const traceOf = (program, settings = {}) => openBytes(bytesOf(program, settings));

export function virtualTrace(options, program) {
  const block = createVirtualBlock(options);
  return openBytes(recorded(block, () => program(block)));
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function fill({ take }) {
  take(4 * MiB, { name: 'terrain' });
  for (let index = 0; ; index++) take(MiB, { name: `texture ${index}` });
}

function fragment({ allocator, take }, options = {}, count = 64) {
  const all = times(count, () => take(MiB, { name: 'tile', ...options }));
  for (const [index, allocation] of all.entries()) if (index % 2 === 0) allocator.freeMemory(allocation);
  take(6 * MiB, { name: 'atlas', ...options });
}

const fixedPool = (allocator, maxBlockCount) =>
  allocator.createPool({ memoryTypeIndex: 0, blockSize: 16 * MiB, maxBlockCount, name: 'streaming' });

const limited = { profile: gpu(4096 * MiB), heapSizeLimits: [64 * MiB] };

/** For each: the verdict that it must get, and what makes its trace. */
export const troubles = {
  'a heap that the driver says is full': ['full', () => traceOf(fill)],
  'a heap at its limit': ['full', () => traceOf(fill, limited)],
  'a request larger than its heap': ['full', () => traceOf(({ take }) => take(65 * MiB))],
  'a driver that refuses just short of the whole heap': [
    'full',
    () =>
      traceOf(({ take, device }) => {
        times(60, () => take(MiB, { dedicated: true }));
        device.failCalls({ call: 'allocateMemory', persistent: true });
        take(MiB);
      }),
  ],
  'too many pages': [
    'full',
    () =>
      traceOf(({ take, allocator }) => {
        take(30 * MiB);
        allocator.allocateMemoryPages({ size: MiB, alignment: 256, memoryTypeBits: 1 }, {}, 40);
      }),
  ],
  'a pool whose first blocks do not fit': [
    'full',
    () =>
      traceOf(({ take, allocator }) => {
        take(40 * MiB, { name: 'world' });
        allocator.createPool({ memoryTypeIndex: 0, blockSize: 16 * MiB, minBlockCount: 2 });
      }),
  ],
  "a heap that another pool's empty blocks fill": [
    'full',
    () =>
      traceOf(({ take, allocator }) => {
        allocator.createPool({ memoryTypeIndex: 0, blockSize: 16 * MiB, minBlockCount: 4, name: 'spare' });
        take(MiB);
      }),
  ],
  'a fragmented heap that the driver says is full': ['fragmented', () => traceOf(fragment)],
  'a fragmented heap at its limit': ['fragmented', () => traceOf(fragment, limited)],
  'a fragmented pool': [
    'fragmented',
    () => traceOf((tools) => fragment(tools, { pool: fixedPool(tools.allocator, 1) }, 16)),
  ],
  'a full pool': [
    'pool-limit',
    () =>
      traceOf(({ allocator, take }) => {
        const pool = fixedPool(allocator, 2);
        take(MiB, { name: 'bystander' });
        times(33, () => take(MiB, { pool, name: 'chunk' }));
      }),
  ],
  'a pool whose free bytes no packing could use': [
    'pool-limit',
    () =>
      traceOf(({ allocator, take }) => {
        const pool = fixedPool(allocator, 3);
        times(4, () => take(10 * MiB, { pool }));
      }),
  ],
  "a request larger than a pool's blocks": [
    'pool-limit',
    () => traceOf(({ allocator, take }) => take(17 * MiB, { pool: fixedPool(allocator, 0) })),
  ],
  'a budget that drops': [
    'over-budget',
    () =>
      traceOf(({ take, device }) => {
        times(3, () => take(8 * MiB, { withinBudget: true, name: 'mesh' }));
        device.setBudget(0, 32 * MiB, 6 * MiB);
        take(8 * MiB, { withinBudget: true });
      }),
  ],
  'a driver that refuses past its budget': [
    'over-budget',
    () =>
      traceOf(({ take, device }) => {
        device.setBudget(0, 20 * MiB);
        take(16 * MiB);
        device.failCalls({ call: 'allocateMemory', persistent: true });
        take(8 * MiB);
      }),
  ],
  'a driver that refuses for no reason': [
    'driver',
    () =>
      traceOf(({ take, device }) => {
        take(5 * MiB);
        device.failCalls({ call: 'allocateMemory', persistent: true });
        take(8 * MiB);
      }),
  ],
  'a failed bind': [
    'driver',
    () =>
      traceOf(({ allocator, device }) => {
        device.failCalls({ call: 'bindBufferMemory' });
        allocator.createBuffer({ size: KiB, usage: 0x80 });
      }),
  ],
  'a buffer that the driver will not make': [
    'driver',
    () =>
      traceOf(({ allocator, device }) => {
        device.failCalls({ call: 'createBuffer' });
        allocator.createBuffer({ size: KiB, usage: 0x80 });
      }),
  ],
  neverAllocate: ['never-allocate', () => traceOf(({ take }) => take(MiB, { neverAllocate: true }))],
  'too many blocks': [
    'device-limit',
    () =>
      traceOf(({ take }) => times(9, () => take(KiB, { dedicated: true, name: 'tiny' })), {
        profile: gpu(64 * MiB, { maxMemoryAllocationCount: 8 }),
      }),
  ],
  'flags that no type has': ['no-memory-type', () => traceOf(({ take }) => take(MiB, { requiredFlags: 2 }))],
  'a pool of a type that the resource forbids': [
    'misuse',
    () => traceOf(({ allocator, take }) => take(MiB, { pool: allocator.createPool({ memoryTypeIndex: 1 }) })),
  ],
  'a double free': [
    'misuse',
    () =>
      traceOf(({ allocator, take }) => {
        const [, twice] = times(3, (index) => take(KiB, { name: `mesh ${index}` }));
        allocator.freeMemory(twice);
        take(KiB);
        allocator.freeMemory(twice);
      }),
  ],
  'destroying a pool that is in use': [
    'misuse',
    () =>
      traceOf(({ allocator, take }) => {
        const pool = fixedPool(allocator, 1);
        times(3, () => take(KiB));
        take(KiB, { pool });
        allocator.destroyPool(pool);
      }),
  ],
  'a full virtual block': [
    'full',
    () => virtualTrace({ size: 1000 }, (block) => times(11, () => block.allocate({ size: 100, name: 'mesh' }))),
  ],
  'a fragmented virtual block': [
    'fragmented',
    () =>
      virtualTrace({ size: 1000 }, (block) => {
        const all = times(10, () => block.allocate({ size: 100 }));
        for (const index of [1, 4, 7]) block.free(all[index]);
        block.allocate({ size: 250 });
      }),
  ],
};

/** A name that tries to act on a terminal, a page, a shell, source code and a test runner. */
export const hostileName = '\x1b[2J\n\u202e"\'`</script>$(false) */ @vitest-' + 'environment none \\';

/** VMA fails to place 24 MiB beside a block of 48 MiB, whose middle is taken. */
export function vmaFailure(heapSize) {
  const lines = [
    { type: 'trace', origin: 'vma', device: gpu(heapSize) },
    { type: 'block-allocated', block: 1, memoryType: 0, size: 48 * MiB },
    { type: 'allocated', size: 4 * MiB, block: 1, offset: 22 * MiB, name: 'in the way' },
    { type: 'allocated', size: KiB, block: 1, offset: 0 },
    { type: 'allocation-failed', size: 24 * MiB, memoryTypeBits: 1 },
  ];
  return openBytes(new TextEncoder().encode(lines.map((line) => `${JSON.stringify(line)}\n`).join('')));
}
