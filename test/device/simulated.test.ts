import { describe, expect, test } from 'vitest';
import { fallibleCalls } from '../../src/device/faults.js';
import { simulatedDevice } from '../../src/device/simulated.js';
import { BufferUsage, ImageLayout } from '../../src/events/flags.js';
import { GiB, MiB } from '../../src/events/units.js';
import { forbiddenCalls, misuseFixture } from './misuse.js';
import { failure, tinyGpu } from './tiny-gpu.js';

const bufferInfo = { size: 64, usage: 3 };
const imageInfo = { format: 37, extent: { width: 8, height: 8 }, usage: 3 };
const forbidden = (message) => failure('VALIDATION_FAILED', message);

function withMemory(memoryTypeIndex, options) {
  const device = simulatedDevice(tinyGpu, options);
  const memory = device.allocateMemory({ size: 4096, memoryTypeIndex });
  if (memoryTypeIndex > 0) device.mapMemory(memory);
  return { device, memory };
}

function boundBuffer(device, memory, offset, info = bufferInfo) {
  const buffer = device.createBuffer(info);
  device.bindBufferMemory(buffer, memory, offset);
  return buffer;
}

describe('limits', () => {
  test('a heap runs out, whichever of its types is used, and a free gives the bytes back', () => {
    const device = simulatedDevice(tinyGpu);
    const first = device.allocateMemory({ size: MiB - 1, memoryTypeIndex: 1 });
    expect(device.allocateMemory({ size: 2, memoryTypeIndex: 2 })).toBe('OUT_OF_DEVICE_MEMORY');
    expect(device.allocateMemory({ size: 1, memoryTypeIndex: 2 })).toBeTypeOf('bigint');
    device.freeMemory(first);
    expect(device.heapUsage()).toEqual([0, 1]);
    expect(() => device.freeMemory(first)).toThrow(forbidden(/no live memory/));
  });

  test('the limits on count and size hold', () => {
    const device = simulatedDevice({ ...tinyGpu, limits: { ...tinyGpu.limits, maxMemoryAllocationSize: 100 } });
    const results = [101, 100, 1, 1, 1, 1].map((size) => device.allocateMemory({ size, memoryTypeIndex: 0 }));
    expect(results).toEqual(['OUT_OF_DEVICE_MEMORY', 1n, 2n, 3n, 4n, 'TOO_MANY_OBJECTS']);
  });

  test('24 GiB can be mapped, flushed and written at its end without costing host memory', () => {
    const device = simulatedDevice({ ...tinyGpu, heaps: [tinyGpu.heaps[0], { size: 24 * GiB, flags: 0 }] });
    const before = process.memoryUsage().arrayBuffers;
    const memory = device.allocateMemory({ size: 24 * GiB, memoryTypeIndex: 2 });
    device.mapMemory(memory);
    device.writeMapped(memory, 24 * GiB - 1, Uint8Array.of(5));
    device.flushMemory([{ memory, offset: 0, size: 24 * GiB }]);
    expect(device.gpuRead(memory, 24 * GiB - 2)).toEqual(Uint8Array.of(0, 5));
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(MiB);
    expect(() => device.createView(memory, 0, 5 * GiB)).toThrow(failure('INVALID_ARGUMENT', /Map a part/));
  });
});

describe('contents', () => {
  test('in coherent memory an open view, the host and the GPU all see each other', () => {
    const { device, memory } = withMemory(1);
    const view = device.createView(memory, 16, 4);
    view[0] = 1;
    device.writeMapped(memory, 17, Uint8Array.of(2));
    device.gpuWrite(memory, 18, Uint8Array.of(3, 4, 5));
    const read = new Uint8Array(5);
    device.readMapped(memory, 16, read);
    expect([[...view], [...read], [...device.gpuRead(memory, 16, 5)]]).toEqual([
      [1, 2, 3, 4],
      [1, 2, 3, 4, 5],
      [1, 2, 3, 4, 5],
    ]);
  });

  test('non-coherent memory needs its flush and its invalidate, range by range', () => {
    const { device, memory } = withMemory(2);
    const view = device.createView(memory, 0, 128).fill(7);
    expect(device.gpuRead(memory, 0, 1)[0]).toBe(0);
    device.flushMemory([{ memory, offset: 0, size: 64 }]);
    expect([...device.gpuRead(memory, 63, 2)]).toEqual([7, 0]);
    device.gpuWrite(memory, 63, Uint8Array.of(9, 9));
    expect(view[63]).toBe(7);
    device.invalidateMemory([{ memory, offset: 0, size: 64 }]);
    expect([view[63], view[64]]).toEqual([9, 7]);
    device.unmapMemory(memory);
    expect(device.gpuRead(memory, 65, 1)[0]).toBe(0);
  });

  test.for(['revokeView', 'unmapMemory', 'freeMemory'])('%s detaches a view and all made from it', (call) => {
    const { device, memory } = withMemory(1);
    const view = device.createView(memory, 0, 8).fill(6);
    const floats = new Float32Array(view.buffer);
    device[call](memory, view);
    expect([view.length, floats.length]).toEqual([0, 0]);
    device.revokeView(memory, view);
    if (call !== 'freeMemory') expect(device.gpuRead(memory, 7, 1)[0]).toBe(6);
  });

  test('copies happen when they are executed, and reach open views', () => {
    const { device, memory } = withMemory(1);
    const [source, target] = [0, 64].map((offset) => boundBuffer(device, memory, offset));
    const view = device.createView(memory, 0, 129);
    device.recordCopies(1n, [{ source, target, buffer: bufferInfo }]);
    view.fill(4, 0, 64);
    expect(view[64]).toBe(0);
    device.executeCommands(1n);
    expect([view[64], view[127], view[128]]).toEqual([4, 4, 0]);
  });

  test('an image is copied unless its layout is Undefined', () => {
    const { device, memory } = withMemory(0);
    const [source, target] = [0, 1024].map((offset) => {
      const image = device.createImage(imageInfo);
      device.bindImageMemory(image, memory, offset);
      return image;
    });
    device.gpuWrite(source, 255, Uint8Array.of(8));
    const copy = (layout) =>
      device.submit((commands) => device.recordCopies(commands, [{ source, target, image: imageInfo, layout }]));
    copy(ImageLayout.Undefined);
    expect(device.gpuRead(target)[255]).toBe(0);
    copy(ImageLayout.General);
    expect(device.gpuRead(target)[255]).toBe(8);
    expect(() => copy(ImageLayout.Preinitialized)).toThrow(forbidden(/Preinitialized/));
  });
});

describe('valid usage', () => {
  test('forbidden calls are refused and change nothing', () => {
    const device = simulatedDevice(tinyGpu, { features: { maintenance5: false, sparseBinding: false } });
    const calls = forbiddenCalls(device, misuseFixture(device, 1));
    const before = [device.liveMemories(), device.liveResources()];
    for (const [call, reason] of calls) expect(call).toThrow(forbidden(reason));
    expect([device.liveMemories(), device.liveResources()]).toEqual(before);
  });

  test('a bind must suit the memory', () => {
    const { device, memory } = withMemory(0);
    expect(() => device.mapMemory(memory)).toThrow(forbidden(/not host-visible/));
    const bound = boundBuffer(device, memory, 0);
    expect(() => device.bindBufferMemory(bound, memory, 0)).toThrow(forbidden(/already bound/));
    expect(() => device.destroyImage(bound)).toThrow(forbidden(/no live image/));
    const bind = (target, change) => () => boundBuffer(device, target, 0, { ...bufferInfo, ...change });
    expect(bind(memory, { usage: BufferUsage.ShaderDeviceAddress })).toThrow(forbidden(/device addresses/));
    expect(bind(memory, { flags: 1 })).toThrow(forbidden(/sparse/));
    const allocate = (info) => device.allocateMemory({ size: 64, memoryTypeIndex: 0, ...info });
    expect(bind(allocate({ dedicatedBuffer: device.createBuffer(bufferInfo) }))).toThrow(forbidden(/another resource/));
    expect(bind(allocate({ exportHandleTypes: 1 }))).toThrow(forbidden(/externalMemoryHandleTypes/));
    device.overrideRequirements({ memoryTypeBits: 2 });
    expect(bind(memory)).toThrow(forbidden(/lack type 0/));
    device.overrideRequirements({ requiresDedicatedAllocation: true });
    expect(bind(memory)).toThrow(forbidden(/requires dedicated/));
  });

  test('a copy needs transfer usages, separate ranges, and resources that last until it runs', () => {
    const { device, memory } = withMemory(0);
    const source = boundBuffer(device, memory, 0);
    const record = (target) => () => device.recordCopies(1n, [{ source, target, buffer: bufferInfo }]);
    expect(record(boundBuffer(device, memory, 48))).toThrow(forbidden(/overlap/));
    expect(record(boundBuffer(device, memory, 64, { size: 64, usage: 1 }))).toThrow(forbidden(/TransferDst/));
    expect(record(device.createBuffer(bufferInfo))).toThrow(forbidden(/no memory/));
    record(boundBuffer(device, memory, 64))();
    device.destroyBuffer(source);
    expect(() => device.executeCommands(1n)).toThrow(forbidden(/no live buffer/));
  });

  test("AMD's coherent memory needs its feature, and a format must exist", () => {
    const device = simulatedDevice('amd-steamdeck', { features: { deviceCoherentMemory: false } });
    expect(() => device.allocateMemory({ size: 1, memoryTypeIndex: 7 })).toThrow(forbidden(/deviceCoherentMemory/));
    expect(device.createImage({ ...imageInfo, format: 9999 })).toBe('FORMAT_NOT_SUPPORTED');
  });
});

describe('steering', () => {
  test.for(fallibleCalls)('%s can be made to fail, and then changes nothing', (call) => {
    const { device, memory } = withMemory(2);
    const exportable = device.allocateMemory({ size: 64, memoryTypeIndex: 1, exportHandleTypes: 1 });
    const ranges = [[{ memory, offset: 0, size: 64 }]];
    const args = {
      allocateMemory: [{ size: 1, memoryTypeIndex: 0 }],
      exportMemory: [exportable, 1],
      mapMemory: [exportable],
      flushMemory: ranges,
      invalidateMemory: ranges,
      bindBufferMemory: [device.createBuffer(bufferInfo), memory, 0],
      bindImageMemory: [device.createImage(imageInfo), memory, 0],
      submit: [() => {}],
    }[call] ?? [call.includes('Buffer') ? bufferInfo : imageInfo];
    const before = [device.liveMemories(), device.liveResources()];
    device.failCalls({ call, code: 'DEVICE_LOST' });
    expect(device[call](...args)).toBe('DEVICE_LOST');
    expect([device.liveMemories(), device.liveResources()]).toEqual(before);
    expect(device.lastInjectedFailure).toEqual({ call, code: 'DEVICE_LOST' });
    expect(device[call](...args)).not.toBeTypeOf('string');
  });

  test('a fault can wait for the nth call, and persist', () => {
    const device = simulatedDevice(tinyGpu);
    const run = () => [1, 2, 3].map(() => typeof device.createBuffer(bufferInfo) === 'string');
    device.failCalls({ call: 'mapMemory' });
    device.failCalls({ nth: 2 });
    expect(run()).toEqual([false, true, false]);
    device.failCalls({ nth: 2, persistent: true });
    expect(run()).toEqual([false, true, true]);
    device.stopFailing();
    expect(run()).toEqual([false, false, false]);
    expect([device.fallibleCallCount, device.injectedFailureCount]).toEqual([9, 3]);
  });

  test('there are budgets once one is set, or the feature is asked for', () => {
    const { device } = withMemory(0);
    expect(device.getBudgets()).toBeUndefined();
    device.setBudget(0, 0, 4);
    expect(device.getBudgets()).toEqual([
      { budget: 0, usage: 4100 },
      { budget: MiB, usage: 0 },
    ]);
    expect(simulatedDevice(tinyGpu, { features: { memoryBudget: true } }).getBudgets()).toHaveLength(2);
  });

  test('requirements can be overridden for each resource, and allow every type until then', () => {
    const device = simulatedDevice(tinyGpu);
    const usual = device.getDeviceBufferMemoryRequirements(bufferInfo);
    expect(usual).toMatchObject({ size: 64, memoryTypeBits: 7 });
    device.overrideRequirements(({ image }, { size }) => image && { size: 2 * size, memoryTypeBits: 1 });
    expect(device.getImageMemoryRequirements(device.createImage(imageInfo))).toMatchObject({
      size: 2048,
      memoryTypeBits: 1,
    });
    expect(device.getDeviceBufferMemoryRequirements(bufferInfo)).toEqual(usual);
  });

  test('the log holds the calls made while it is on, with their arguments as they were', () => {
    const { device, memory } = withMemory(2);
    const range = { memory, offset: 0, size: 64 };
    device.setLogging(true);
    device.flushMemory([range]);
    range.size = 128;
    device.setLogging(false);
    device.flushMemory([range]);
    expect(device.log).toEqual([{ call: 'flushMemory', args: [[{ memory, offset: 0, size: 64 }]], result: undefined }]);
  });

  test('bad steering is refused', () => {
    const device = simulatedDevice(tinyGpu);
    for (const steer of [
      () => device.failCalls({ call: 'vkMapMemory' }),
      () => device.failCalls({ nth: 0 }),
      () => device.setBudget(2, 1),
      () => device.setBudget(0, -1),
      () => device.overrideRequirements({ alignment: 0 }),
      () => device.overrideRequirements({ types: 1 }),
      () => device.gpuWrite(1n, 0, [1]),
    ]) {
      expect(steer).toThrow(failure('INVALID_ARGUMENT'));
    }
  });
});
