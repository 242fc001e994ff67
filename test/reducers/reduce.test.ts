import { describe, expect, test } from 'vitest';
import { eventPort } from '../../src/allocator/event-sink.js';
import { VirtualBlock } from '../../src/allocator/virtual-block.js';
import {
  createAllocator,
  createVirtualBlock,
  hashState,
  initialState,
  reduce,
  simulatedDevice,
} from '../../src/index.js';
import { checkpointParts, restoreCheckpoint } from '../../src/reducers/checkpoint/checkpoint.js';

const device = {
  name: 'small',
  deviceType: 2,
  limits: { bufferImageGranularity: 1024, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 2 },
  heaps: [{ size: 1 << 20, flags: 1 }],
  types: [{ heapIndex: 0, propertyFlags: 1 }],
};
const block = (id, size = 4096) => ({ type: 'block-allocated', block: id, memoryType: 0, size });
const allocated = (allocation, offset, size, more = {}) => {
  const request = { call: 'allocateMemory', size, alignment: 1, kind: 'buffer', options: {} };
  return { type: 'allocated', allocation, ...request, block: 1, offset, ...more };
};
const given = (setup, ...events) => events.reduce(reduce, initialState({ device, ...setup }));

describe('given a block with buffers at 0 and 2560', () => {
  const events = [block(1), allocated(1, 0, 512), allocated(2, 2560, 512)];
  test.each([
    [allocated(3, 511, 10), /run into allocation 1/],
    [allocated(3, 2000, 561), /run into allocation 2/],
    [allocated(3, 4000, 97), /pass its end/],
    [allocated(3, 3072, 8, { after: 1 }), /run into allocation 2/],
    [allocated(3, 600, 8, { alignment: 16 }), /not a multiple of 16/],
    [allocated(3, 768, 8, { kind: 'optimal-image' }), /page with allocation 1/],
    [allocated(3, 1024, 1025, { kind: 'optimal-image' }), /page with allocation 2/],
    [allocated(3, 512, 8, { memoryTypeBits: 2 }), /does not allow/],
    [allocated(2, 512, 8), /not a new id/],
    [allocated(3, 512, 0), /size 0/],
    [allocated(3, 512, 1.5), /allocated.size must be a whole number/],
    [allocated(3, 512, 8, { block: 9 }), /block 9 does not exist/],
    [{ type: 'freed', allocation: 3 }, /allocation 3 is not live/],
    [{ type: 'unmapped', allocation: 1 }, /not mapped/],
    [{ type: 'mapped', allocation: 1 }, /not host-visible/],
    [{ type: 'block-freed', block: 1 }, /still holds 2/],
    [{ type: 'resized', allocation: 1, offset: 0, size: 8 }, /only a foreign/],
    [{ type: 'toString' }, /is no type of event/],
  ])('%j is refused, and nothing changes', (event, message) => {
    const state = given({}, ...events);
    const before = hashState(state);
    expect(() => reduce(state, event)).toThrow(message);
    expect(hashState(state)).toBe(before);
  });

  test("a foreign allocator's alignment and granularity are taken as they are, and its overlaps are not", () => {
    const state = given({ foreign: true }, ...events);
    const odd = allocated(3, 513, 8, { kind: 'optimal-image', alignment: 16 });
    expect(hashState(reduce(state, odd))).not.toBe(hashState(state));
    expect(() => reduce(state, allocated(3, 511, 8))).toThrow(/run into/);
  });

  test('two forks of one state leave it and each other alone', () => {
    const state = given({}, ...events);
    const choices = [allocated(3, 512, 8, { name: 'left' }), { type: 'freed', allocation: 1 }];
    const forks = choices.map((event) => reduce(state, event));
    expect(forks.map(hashState)).toEqual(choices.map((event) => hashState(given({}, ...events, event))));
    expect(hashState(state)).toBe(hashState(given({}, ...events)));
    expect(new Set([state, ...forks].map(hashState)).size).toBe(3);
  });
});

test('the limits on blocks and heaps hold', () => {
  expect(() => given({}, block(1), block(2), block(3))).toThrow(/allows only 2 blocks/);
  expect(() => given({ settings: { heapSizeLimits: [5000] } }, block(1), block(2))).toThrow(/limit of 5000/);
});

test('old states of a live allocator keep their hashes, and forking one does not disturb it', () => {
  const run = (fork) => {
    const allocator = createAllocator({ device: simulatedDevice('nvidia-rtx2070s') });
    const live = [];
    const held = [];
    for (let step = 0; step < 30_000; step++) {
      live.push(
        allocator.allocateMemory({ size: 1 + ((step * 7919) % 5000), alignment: 16 }, { name: `n${step % 9}` }),
      );
      if (step % 3 === 0) allocator.freeMemory(live.splice((step * 31) % live.length, 1)[0]);
      if (!fork || step % 5000 !== 10) continue;
      held.push([allocator.state, hashState(allocator.state)]);
      reduce(allocator.state, { type: 'freed', allocation: live[0] });
    }
    for (const [state, hash] of held) expect(hashState(state)).toBe(hash);
    return hashState(allocator.state);
  };
  expect(run(true)).toBe(run(false));
});

test('a block restored from a checkpoint places as the original does', () => {
  const original = createVirtualBlock({ size: 2 ** 40 });
  const made = Array.from({ length: 3000 }, (_, index) => original.allocate({ size: 64 * (1 + (index % 5)) }));
  for (let index = 0; index < 1000; index++) original.free(made[((index * 997) % 1000) * 3]);
  const parts = JSON.parse(JSON.stringify([...checkpointParts(original[eventPort].ledger)]));
  const restored = new VirtualBlock(restoreCheckpoint(original.setup, parts));
  for (const each of [original, restored])
    for (let index = 0; index < 500; index++) each.allocate({ size: 64 + index });
  expect(hashState(restored.state)).toBe(hashState(original.state));
  expect(() => restoreCheckpoint(original.setup, parts.slice(1))).toThrow(/one head/);
});
