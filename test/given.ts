import { expect, onTestFinished } from 'vitest';
import { verifyTrace } from '../replay/player/verify.js';
import { recordToBytes } from '../replay/record/memory-recording.js';
import { readBinaryTrace } from '../replay/trace/binary/binary-reader.js';
import { bytesSource } from '../replay/trace/io/byte-source.js';
import { GiB } from '../src/events/units.js';
import { BufferUsage, createAllocator, createVirtualBlock, hashState, simulatedDevice } from '../src/index.js';
import { tinyGpu } from './device/tiny-gpu.js';

export { GiB, KiB, MiB } from '../src/events/units.js';
export { failure } from './device/tiny-gpu.js';

/** A discrete GPU with two heaps and the three memory types of `tinyGpu`. */
export function gpu({ heapSize = 8 * GiB, ...limits } = {}) {
  return {
    ...tinyGpu,
    limits: { ...tinyGpu.limits, maxMemoryAllocationCount: 4096, ...limits },
    heaps: tinyGpu.heaps.map(({ flags }) => ({ size: heapSize, flags })),
  };
}

export const buf = (size, alignment = 1) => ({ size, alignment, kind: 'buffer' });
export const img = (size, alignment = 1) => ({ size, alignment, kind: 'optimal-image' });
export const inType = (memoryType) => ({ memoryTypeBits: 2 ** memoryType });
export const vertices = (size) => ({ size, usage: BufferUsage.VertexBuffer });
/** Four bytes a texel, sampled. */
export const texture = (side, more = {}) => ({ format: 37, extent: { width: side, height: side }, usage: 4, ...more });
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Bytes that are never 0, and differ by seed. */
export function pattern(size, seed) {
  const bytes = new Uint8Array(size);
  for (let at = 0; at < size; at++) bytes[at] = 1 + ((at * 7 + seed * 31) % 251);
  return bytes;
}

/** Gives whole numbers below a bound, the same ones for a seed. */
export function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

/** A trace's events, and the ledger after them. */
export function replayed(trace) {
  const reader = trace.read();
  const events = [];
  for (let event = reader.next(); event; event = reader.next()) {
    reader.ledger.apply(event);
    events.push(event);
  }
  return { events, ledger: reader.ledger, notes: [...(trace.header.notes ?? []), ...(reader.ending.notes ?? [])] };
}

/** Records `subject`. When the test ends, its trace must replay to the same hash and verify. */
function watch(subject) {
  const events = [];
  subject.events$.subscribe((event) => events.push(event));
  const recording = recordToBytes(subject);
  const trace = () => readBinaryTrace(bytesSource(recording.bytes()));
  onTestFinished(() => {
    const whole = trace();
    expect(replayed(whole).ledger.hash()).toBe(hashState(subject.state));
    expect(verifyTrace(whole)).toEqual({ outcome: 'verified', events: events.length });
  });
  return {
    events,
    trace,
    eventsOf: (type) => events.filter((event) => event.type === type),
    hash: () => hashState(subject.state),
    offsetOf: (allocation) => subject.getAllocationInfo(allocation).offset,
  };
}

/** A recorded allocator on a simulated GPU. When the test ends, the driver must hold exactly what the state says. */
export function givenAllocator({ profile = gpu(), features = {}, budgets = [], ...settings } = {}) {
  const device = simulatedDevice(profile, { features });
  for (const [heap, budget] of budgets.entries()) device.setBudget(heap, budget);
  const allocator = createAllocator({ device, onLeaks() {}, ...settings });
  const watched = watch(allocator);
  device.setLogging(true);
  onTestFinished(() => {
    const isDestroyed = watched.eventsOf('destroyed').length > 0;
    const held = allocator.getHeapBudgets().map(({ statistics }) => (isDestroyed ? 0 : statistics.blockBytes));
    expect(device.heapUsage()).toEqual(held);
  });
  const calls = (name) => device.log.filter(({ call }) => call === name);
  return {
    ...watched,
    device,
    allocator,
    calls,
    info: (allocation) => allocator.getAllocationInfo(allocation),
    totals: () => allocator.calculateStatistics().total.statistics,
    /** The sizes that the driver was asked for, refused ones too. */
    askedSizes: () => calls('allocateMemory').map(({ args }) => args[0].size),
  };
}

/** A recorded virtual block. */
export function givenBlock(size, algorithm) {
  const block = createVirtualBlock({ size, algorithm });
  return { ...watch(block), block };
}

/** Runs passes until there are none, and gives the statistics with each pass's moves. */
export function runPasses(subject, options = {}, duringPass = (_moves) => {}) {
  const context = subject.beginDefragmentation(options);
  const passes = [];
  for (let moves = subject.beginDefragmentationPass(context); moves.length > 0; ) {
    duringPass(moves);
    subject.endDefragmentationPass(context, moves);
    if (passes.push(moves) > 2000) throw new Error('the passes do not end');
    moves = subject.beginDefragmentationPass(context);
  }
  return { ...subject.endDefragmentation(context), passes };
}

/** Makes `count` things, frees all but every `nth`, and gives those. */
export function thinnedOut(count, nth, make, free) {
  return times(count, make).filter((made, index) => {
    if (index % nth !== 0) free(made);
    return index % nth === 0;
  });
}

/** A pool of `blocks` blocks that each hold one allocation of a quarter of their size. */
export function sparsePool(allocator, { memoryTypeIndex = 1, blocks = 3, blockSize = 4096, ...options } = {}) {
  const pool = allocator.createPool({ memoryTypeIndex, blockSize });
  const make = () => allocator.allocateMemory(buf(blockSize / 4, 256), { pool, ...options });
  return { pool, kept: thinnedOut(blocks * 4, 4, make, (each) => allocator.freeMemory(each)) };
}

/** Copies each move's bytes as the GPU would. */
export function copyOnGpu({ device, info }, moves) {
  for (const { srcAllocation, dstTmpAllocation } of moves) {
    const [from, to] = [info(srcAllocation), info(dstTmpAllocation)];
    device.gpuWrite(to.deviceMemory, to.offset, device.gpuRead(from.deviceMemory, from.offset, from.size));
  }
}

/** The pairs of neighbours that overlap, among allocation infos. */
export function overlapping(infos) {
  const sorted = [...infos].sort(
    (first, second) => Number((first.deviceMemory ?? 0n) - (second.deviceMemory ?? 0n)) || first.offset - second.offset,
  );
  return sorted
    .slice(1)
    .map((upper, index) => [sorted[index], upper])
    .filter(([lower, upper]) => lower.deviceMemory === upper.deviceMemory && lower.offset + lower.size > upper.offset);
}
