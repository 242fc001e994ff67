import { describe, expect, test } from 'vitest';
import { rerunTrace } from '../../replay/player/rerun.js';
import { verifyTrace } from '../../replay/player/verify.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { readBinaryTrace } from '../../replay/trace/binary/binary-reader.js';
import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { deviceProfiles, MemoryProperty, simulatedDevice } from '../../src/index.js';
import {
  buf,
  givenAllocator,
  givenBlock,
  inType,
  KiB,
  MiB,
  replayed,
  runPasses,
  sparsePool,
  texture,
  times,
  vertices,
} from '../given.js';

const ofType = (events, type) => events.filter((event) => event.type === type);

/** A little of everything, on a discrete GPU. */
function givenProgram() {
  const given = givenAllocator();
  const { allocator } = given;
  allocator.createImage(texture(64), { name: 'texture' });
  const staging = allocator.createBuffer({ size: 256, usage: 1 }, { hostAccess: 'sequential-write', name: 'staging' });
  allocator.mapMemory(staging.allocation);
  allocator.flushAllocation(staging.allocation);
  allocator.createAliasingBuffer(staging.allocation, vertices(16));
  allocator.setCurrentFrameIndex(1);
  const { pool, kept } = sparsePool(allocator, { blocks: 4, name: 'pooled' });
  runPasses(allocator, { pool });
  allocator.setAllocationName(kept[0], 'renamed');
  allocator.destroyBuffer(null, allocator.createBuffer(vertices(64)).allocation);
  allocator.mark('loaded');
  return given;
}

const liveIn = (ledger) => ledger.blocks().flatMap(({ id }) => ledger.allocationsIn(id));

test('with nothing changed, a run gives the same state', () => {
  const { trace, hash } = givenProgram();
  expect(replayed(rerunTrace(trace())).ledger.hash()).toBe(hash());
});

test('on every GPU, names, maps, pools, frames and marks carry over, and the new run verifies', () => {
  const { trace } = givenProgram();
  for (const device of Object.values(deviceProfiles)) {
    const run = rerunTrace(trace(), { device });
    const { ledger, events, notes } = replayed(run);
    const live = liveIn(ledger);
    const flagsOf = (name) => device.types[live.find((each) => each.name === name).memoryType].propertyFlags;
    expect(live.map(({ name, mapCount }) => `${name} ${mapCount}`).sort()).toEqual([
      ...times(3, () => 'pooled 0'),
      'renamed 0',
      'staging 1',
      'texture 0',
    ]);
    expect(flagsOf('texture') & MemoryProperty.DeviceLocal).not.toBe(0);
    expect(flagsOf('staging') & flagsOf('pooled') & MemoryProperty.HostVisible).not.toBe(0);
    expect([ledger.frame, ledger.pools()[0].statistics.blockCount]).toEqual([1, 1]);
    expect(['marked', 'bound', 'call-failed'].map((type) => ofType(events, type).length)).toEqual([1, 1, 0]);
    expect(notes.join()).toMatch(/options were carried over.*Sizes and alignments were carried over/);
    expect(verifyTrace(run).outcome).toBe('verified');
  }
});

test('a live device is asked for its own requirements, and gets everything back', () => {
  const device = simulatedDevice('mali-g72');
  device.overrideRequirements(({ image }) => image && { size: 100 * KiB });
  const { ledger } = replayed(rerunTrace(givenProgram().trace(), { device }));
  expect(liveIn(ledger).find(({ name }) => name === 'texture').size).toBe(100 * KiB);
  expect([device.liveMemories(), device.liveResources()]).toEqual([[], []]);
});

describe('other settings', () => {
  test('a block size and a strategy take the place of the recorded ones', () => {
    const { allocator, trace } = givenAllocator();
    times(8, () => allocator.allocateMemory(buf(KiB), { strategy: 'min-time' }));
    const { events } = replayed(rerunTrace(trace(), { blockSize: 4 * KiB, strategy: 'min-offset' }));
    expect(ofType(events, 'block-allocated').map(({ size }) => size)).toEqual([4 * KiB, 4 * KiB]);
    expect(ofType(events, 'allocated')).toMatchObject(times(8, () => ({ options: { strategy: 'min-offset' } })));
  });

  test('under a heap limit a call fails, and the later calls about it are left out and counted', () => {
    const { allocator, trace } = givenAllocator();
    allocator.freeMemory(allocator.allocateMemory(buf(2 * MiB), inType(0)));
    const { events, notes } = replayed(rerunTrace(trace(), { heapSizeLimits: [MiB] }));
    expect(events.map(({ type }) => type)).toEqual(['allocation-failed']);
    expect(notes).toEqual([expect.stringMatching(/left out.*: 1\.$/)]);
  });

  test('a request that is granted only now stays live, until its pool or the allocator goes', () => {
    const { allocator, trace } = givenAllocator({ heapSizeLimits: [MiB] });
    const pool = allocator.createPool({ memoryTypeIndex: 0 });
    allocator.tryAllocateMemory(buf(2 * MiB), inType(0));
    allocator.tryAllocateMemory(buf(3 * MiB), { pool });
    allocator.tryCreatePool({ memoryTypeIndex: 0, blockSize: 2 * MiB, minBlockCount: 1 });
    const roomier = () => replayed(rerunTrace(trace(), { heapSizeLimits: [64 * MiB] }));
    const held = ({ ledger }) => [ledger.totals().allocationBytes / MiB, ledger.pools().length];
    expect(ofType(replayed(rerunTrace(trace())).events, 'allocation-failed')).toHaveLength(2);
    expect(held(roomier())).toEqual([5, 2]);
    expect(roomier().notes).toEqual([expect.stringMatching(/stay live.*: 3\.$/)]);
    allocator.destroyPool(pool);
    expect(held(roomier())).toEqual([2, 1]);
    allocator.destroy();
    expect(held(roomier())).toEqual([0, 0]);
  });

  test('the recorded budgets still hold', () => {
    const { allocator, device, trace, hash } = givenAllocator({ budgets: [100 * KiB] });
    allocator.allocateMemory(buf(KiB));
    device.setBudget(0, MiB, 900 * KiB);
    allocator.setCurrentFrameIndex(1);
    allocator.allocateMemory(buf(200 * KiB), { withinBudget: true });
    expect(replayed(rerunTrace(trace())).ledger.hash()).toBe(hash());
  });
});

test('what the program ignored or destroyed in a pass carries over', () => {
  const { allocator, trace, hash } = givenAllocator();
  runPasses(allocator, { pool: sparsePool(allocator, { blocks: 4 }).pool }, ([first, second]) => {
    first.operation = 'ignore';
    if (second) second.operation = 'destroy';
  });
  const places = (ledger) => liveIn(ledger).map(({ id, block }) => [id, block]);
  const [recorded, again] = [trace(), rerunTrace(trace())].map((each) => replayed(each).ledger);
  expect(recorded.hash()).toBe(hash());
  expect(places(again).sort()).toEqual(places(recorded).sort());
});

test('room is made again for the same request, in the pool that stands for the recorded one', () => {
  const { allocator, trace } = givenAllocator();
  const { pool } = sparsePool(allocator);
  runPasses(allocator, {
    roomFor: { requirements: { ...buf(4096), ...inType(1) }, options: { pool, neverAllocate: true } },
  });
  allocator.allocateMemory(buf(4096), { pool, neverAllocate: true });
  const { events } = replayed(rerunTrace(trace(), { device: 'nvidia-rtx2070s' }));
  expect(['move-ended', 'allocation-failed', 'call-failed'].map((type) => ofType(events, type).length)).toEqual([
    1, 0, 0,
  ]);
});

test('a recording that began on a running allocator starts with what was live', () => {
  const { allocator, totals } = givenProgram();
  const recording = recordToBytes(allocator);
  allocator.freeMemory(1);
  const run = rerunTrace(readBinaryTrace(bytesSource(recording.close())), { device: deviceProfiles['apple-m4'] });
  const { ledger, notes } = replayed(run);
  expect(ledger.totals().allocationBytes).toBe(totals().allocationBytes);
  expect(notes.join()).toMatch(/were live when the recording began.*: 6\./);
});

test("a virtual block's run grows and clears as it did", () => {
  const { block, trace, hash } = givenBlock(100);
  block.allocate({ size: 60 });
  block.clear();
  block.grow(200);
  block.allocate({ size: 150, alignment: 12, name: 'mesh' });
  expect(replayed(rerunTrace(trace())).ledger.hash()).toBe(hash());
});

test('a built-in GPU is taken by name, and anything else that is no device is refused', () => {
  const recording = recordToBytes(givenAllocator().allocator);
  const trace = readBinaryTrace(bytesSource(recording.close()));
  expect(rerunTrace(trace, { device: 'amd-steamdeck' }).header.setup.device).toEqual(deviceProfiles['amd-steamdeck']);
  for (const device of ['voodoo', 7, {}]) {
    expect(() => rerunTrace(trace, { device })).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  }
});
