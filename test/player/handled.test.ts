import { expect, test } from 'vitest';
import { rerunTrace } from '../../replay/player/rerun.js';
import { verifyTrace } from '../../replay/player/verify.js';
import { traceOfEvents } from '../../replay/trace/event-trace.js';
import { buf, givenAllocator, givenBlock, gpu, MiB, replayed, vertices } from '../given.js';

const handledIn = (events) =>
  events.filter(({ type }) => type.endsWith('-failed') && type !== 'driver-failed').map(({ handled }) => handled);

function givenRefusals() {
  const given = givenAllocator({ profile: gpu({ heapSize: 64 * MiB }) });
  const { allocator } = given;
  const pool = { memoryTypeIndex: 0, blockSize: 128 * MiB, minBlockCount: 1 };
  allocator.tryAllocateMemory(buf(128 * MiB));
  allocator.tryAllocateMemoryPages(buf(24 * MiB), undefined, 4);
  allocator.tryCreateBuffer(vertices(128 * MiB));
  allocator.tryCreatePool(pool);
  expect(() => allocator.createBuffer(vertices(128 * MiB))).toThrow();
  expect(() => allocator.createPool(pool)).toThrow();
  // No memory type is lazily allocated, and that is thrown even by a try… call.
  expect(() => allocator.tryAllocateMemory(buf(1), { usage: 'gpu-lazily-allocated' })).toThrow();
  return given;
}

const expected = [true, true, true, true, undefined, undefined, undefined];

test('a refusal is handled when a try… call gave undefined, and a rerun keeps that', () => {
  const { events, trace } = givenRefusals();
  expect(handledIn(events)).toEqual(expected);
  expect(handledIn(replayed(rerunTrace(trace())).events)).toEqual(expected);
});

test('a virtual block tells the two apart too', () => {
  const { block, events } = givenBlock(16);
  block.tryAllocate({ size: 32 });
  expect(() => block.allocate({ size: 32 })).toThrow();
  expect(handledIn(events)).toEqual([true, undefined]);
});

test('a try… call that was granted is handled where a rerun refuses it', () => {
  const { allocator, trace } = givenAllocator();
  allocator.tryCreateBuffer(vertices(128 * MiB));
  allocator.tryCreatePool({ memoryTypeIndex: 0, blockSize: 128 * MiB, minBlockCount: 1 });
  allocator.createBuffer(vertices(128 * MiB));
  const { events } = replayed(rerunTrace(trace(), { device: gpu({ heapSize: 64 * MiB }) }));
  expect(handledIn(events)).toEqual([true, true, undefined]);
});

test('a trace that does not say which calls only tried still verifies', () => {
  const { events, trace } = givenRefusals();
  const silent = events.map(({ handled: _handled, tried: _tried, ...event }) => event);
  expect(verifyTrace(traceOfEvents(trace().header, silent))).toEqual({ outcome: 'verified', events: events.length });
});
