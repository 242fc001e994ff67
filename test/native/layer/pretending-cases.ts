// What the layer shows a program, and what it fails. These run on each build of it, the sanitizers' too.
import { expect, test } from 'vitest';
import { deviceProfiles, MemoryProperty } from '../../../src/index.js';
import { MiB } from '../../../src/internal.js';
import { givenLayer, lineOf, placesOf } from './support.js';

const outOfMemory = -2;
const mapFailed = -5;
const tooManyObjects = -10;

const bitsOf = (types, test) =>
  types.reduce((bits, type, index) => bits + (test(type.propertyFlags) ? 2 ** index : 0), 0);
const isVisible = (flags) => (flags & MemoryProperty.HostVisible) !== 0;
const resultsOf = (stdout) => JSON.parse(stdout).map(([result]) => result);

export function testPretending(build, names) {
  test.for(names)('every query tells of %s', (name, context) => {
    const device = deviceProfiles[name];
    const { stdout, header, all, notes } = givenLayer(context, build).record('queries', 0, { device });
    const { layouts, buffer, image, transient, hostPointer, maps } = JSON.parse(stdout);
    // Lavapipe has no protected, device-coherent, uncached or RDMA memory.
    const special = 0x1e0;
    const types = device.types.map((type) => ({ ...type, propertyFlags: type.propertyFlags & ~special }));
    const atLeast64 = (limit) => Math.max(64, device.limits[limit]);
    const limits = Object.fromEntries(
      ['bufferImageGranularity', 'nonCoherentAtomSize'].map((key) => [key, atLeast64(key)]),
    );
    const shown = { deviceType: device.deviceType, heaps: device.heaps, types, limits };
    expect([...layouts, header.setup.device]).toMatchObject([shown, shown, { ...shown, name: device.name }]);
    const usable = bitsOf(device.types, (flags) => !(flags & special));
    const plain = usable & ~bitsOf(types, (flags) => flags & MemoryProperty.LazilyAllocated);
    expect({ buffer, image, transient, hostPointer }).toEqual({
      buffer: Array(3).fill(plain),
      image: Array(3).fill(plain),
      transient: Array(3).fill(usable),
      hostPointer: plain & bitsOf(types, isVisible),
    });
    expect(maps).toEqual(types.map(({ propertyFlags }) => (isVisible(propertyFlags) ? 0 : mapFailed)));
    expect(all('call-failed')).toHaveLength(maps.filter(Boolean).length);
    for (const { message, stack, injected } of all('call-failed')) {
      expect([placesOf(stack)[0], injected]).toEqual([lineOf('maps'), undefined]);
      expect(message).toContain('is not host-visible on this GPU');
    }
    expect(notes.includes('No resource may use')).toBe(device.types.some((type) => type.propertyFlags & special));
    expect(notes.includes('nonCoherentAtomSize is the real')).toBe(device.limits.nonCoherentAtomSize < 64);
  });

  test.for([
    ['the real GPU, which has no budgets', 'lavapipe', undefined],
    ['the real GPU, which has budgets', 'new lavapipe', undefined],
    ['another GPU', 'lavapipe', deviceProfiles['mali-g72']],
  ])('a limited heap fills up and its budget says so, on %s', ([, driver, device], context) => {
    const { stdout, all, header } = givenLayer(context, build, driver).record('fill', 3, {
      device,
      heapLimits: { 0: 40 * MiB },
    });
    expect(JSON.parse(stdout).join(' ')).toBe(`0,40,16 0,40,32 ${outOfMemory},40,32 0,40,32`);
    const [failure, ...others] = all('allocation-failed');
    expect([failure.size, failure.injected, others, placesOf(failure.stack)[1]]).toEqual([
      16 * MiB,
      undefined,
      [],
      lineOf('fills'),
    ]);
    expect(all('budget-read').map(({ heaps }) => heaps[0].usage / MiB)).toEqual([16, 32]);
    expect(header.setup.device.heaps[0].size).toBe(40 * MiB);
  });

  test("the real driver's budgets are recorded, and none is offered where it has none", (context) => {
    expect(givenLayer(context, build).record('fill', 1).stdout).toBe('[[0,0,0],[0,0,0]]\n');
    const { stdout, all } = givenLayer(context, build, 'new lavapipe').record('fill', 1);
    expect(Math.floor(all('budget-read')[0].heaps[0].budget / MiB)).toBe(JSON.parse(stdout)[0][1]);
  });

  test.for([
    [{ maxMemoryAllocationCount: 2 }, [0, 0, tooManyObjects, 0]],
    [{ maxMemoryAllocationSize: MiB }, Array(4).fill(outOfMemory)],
  ])('the limit %j holds', ([limit, results], context) => {
    const gpu = deviceProfiles['mali-g72'];
    const device = { ...gpu, limits: { ...gpu.limits, ...limit } };
    expect(resultsOf(givenLayer(context, build).record('fill', 3, { device }).stdout)).toEqual(results);
  });

  test.for([
    [{ allocation: 2 }, [0, outOfMemory, 0, 0]],
    [{ allocation: 3, lasting: true }, [0, 0, outOfMemory, outOfMemory]],
    [{ fromAllocation: 2, heap: 0, bytes: 20 * MiB }, [0, outOfMemory, outOfMemory, 0]],
  ])('the fault %j is injected', ([fault, results], context) => {
    const { stdout, all } = givenLayer(context, build).record('fill', 3, { faults: [fault] });
    expect(resultsOf(stdout)).toEqual(results);
    expect(all('allocation-failed')).toMatchObject(results.filter(Boolean).map(() => ({ injected: true })));
  });
}
