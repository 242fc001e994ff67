import { describe, expect, test, vi } from 'vitest';
import { ImageCreate, ImageLayout } from '../../src/events/flags.js';
import { GiB } from '../../src/events/units.js';
import { Native, struct } from '../../src/vulkan/ffi/native.js';
import { VkBufferCreateInfo } from '../../src/vulkan/ffi/structs.js';
import { openVulkan } from '../../src/vulkan/index.js';
import { forbiddenCalls, misuseFixture } from '../device/misuse.js';
import { failure } from '../device/tiny-gpu.js';
import { driverEnvironment, drivers, openDriver, withEnvironment } from './drivers.js';
import { callVulkan, expectImage, imageShapes, writeImage } from './gpu.js';

const plainImage = { format: 37, extent: { width: 16, height: 16 }, usage: 7 };
const planar = { format: 1000156003, extent: { width: 32, height: 16 }, usage: 7 };

/** Copies an image into its replacement, and checks the contents and the layout of both. */
function expectCopyToKeep(device, info, layout = ImageLayout.ShaderReadOnlyOptimal) {
  const images = [0, 1].map(() => device.createImage(info));
  const requirements = device.getImageMemoryRequirements(images[0]);
  expect(device.getDeviceImageMemoryRequirements(info)).toEqual(requirements);
  const memories = images.map((image) => {
    const memory = device.allocateMemory({ size: requirements.size, memoryTypeIndex: 0, dedicatedImage: image });
    expect(device.bindImageMemory(image, memory, 0)).toBeUndefined();
    return memory;
  });
  const [source, target] = images;
  writeImage(device, source, info, 1, layout);
  expect(
    device.submit((commands) => device.recordCopies(commands, [{ source, target, image: info, layout }])),
  ).toBeUndefined();
  for (const image of images) expectImage(device, image, info, 1, layout);
  for (const image of images) device.destroyImage(image);
  for (const memory of memories) device.freeMemory(memory);
}

describe.for(drivers)('%s', (driver) => {
  test('forbidden calls never reach the driver', (context) => {
    const device = openDriver(context, driver, { features: { maintenance5: false, sparseBinding: false } });
    const fixture = misuseFixture(device, 0);
    for (const [call, reason] of forbiddenCalls(device, fixture))
      expect(call).toThrow(failure('VALIDATION_FAILED', reason));
    const concurrent = { size: 4, usage: 1, sharingMode: 1, queueFamilyIndices: [0, 9] };
    expect(() => device.createBuffer(concurrent)).toThrow(failure('VALIDATION_FAILED', /no queue family 9/));
    device.destroyBuffer(fixture.buffer);
    device.freeMemory(fixture.memory);
    device.freeMemory(fixture.unmapped);
  });

  test('what this GPU cannot make is a failure, not a crash', (context) => {
    const device = openDriver(context, driver);
    const unsupported = [
      { format: 9999 },
      { format: 1000054000 },
      { format: 2 ** 32 - 1 },
      { format: 131, usage: 0x10 },
      { extent: { width: 2 ** 20, height: 1 } },
      { arrayLayers: 2 ** 20 },
      { samples: 64 },
    ];
    for (const change of unsupported)
      expect(device.createImage({ ...plainImage, ...change }), JSON.stringify(change)).toBe('FORMAT_NOT_SUPPORTED');
    expect(device.createImage({ ...plainImage, extent: { width: 8192, height: 8192 }, arrayLayers: 256 })).toBe(
      'OUT_OF_DEVICE_MEMORY',
    );
    expect(device.createImage({ ...plainImage, flags: ImageCreate.Protected })).toBe('FEATURE_NOT_PRESENT');
    expect(device.createImage({ ...plainImage, flags: 0x40 })).toBe('FEATURE_NOT_PRESENT');
    expect(device.createBuffer({ size: 64, usage: 1, flags: 0x10 })).toBe('FEATURE_NOT_PRESENT');
    expect(device.createBuffer({ size: 64 * GiB, usage: 1 })).toBe('OUT_OF_DEVICE_MEMORY');
    // Windows handles, Direct3D textures, and descriptors together with host pointers.
    for (const externalMemoryHandleTypes of [0x2, 0x8, 0x81]) {
      expect(device.createBuffer({ size: 64, usage: 1, externalMemoryHandleTypes })).toBe('INVALID_EXTERNAL_HANDLE');
      expect(device.createImage({ ...plainImage, externalMemoryHandleTypes })).toBe('INVALID_EXTERNAL_HANDLE');
    }
    expect(device.allocateMemory({ size: 2 ** 52, memoryTypeIndex: 0 })).toBe('OUT_OF_DEVICE_MEMORY');
  });

  test('every core format is either made or refused, and the layer agrees', (context) => {
    const device = openDriver(context, driver);
    let made = 0;
    for (let format = 1; format <= 184; format++) {
      for (const change of [{}, { tiling: 1 }, { usage: 0x18 }, { usage: 0x20, samples: 4 }]) {
        const image = device.createImage({ ...plainImage, format, ...change });
        if (image === 'FORMAT_NOT_SUPPORTED') continue;
        device.destroyImage(image);
        made++;
      }
    }
    expect(made).toBeGreaterThan(100);
  });

  test('a copy keeps every texel of every shape of image', (context) => {
    const device = openDriver(context, driver);
    for (const shape of Object.values(imageShapes)) expectCopyToKeep(device, { ...shape, usage: 7 });
    expectCopyToKeep(device, { ...plainImage, externalMemoryHandleTypes: 1 }, ImageLayout.General);
    expectCopyToKeep(device, plainImage, ImageLayout.TransferSrcOptimal);
  });
});

test('a multi-planar image is copied plane by plane, and a disjoint one is not queried whole', (context) => {
  const device = openDriver(context, 'new lavapipe');
  expectCopyToKeep(device, planar);
  const disjoint = { ...planar, flags: ImageCreate.Disjoint };
  expect(() => device.getDeviceImageMemoryRequirements(disjoint)).toThrow(failure('VALIDATION_FAILED', /each plane/));
  expect(openDriver(context, 'SwiftShader').createImage(disjoint)).toBe('FORMAT_NOT_SUPPORTED');
});

test("SwiftShader's limit of 4096 allocations is kept", (context) => {
  const device = openDriver(context, 'SwiftShader');
  const memories = Array.from({ length: 4097 }, () => device.allocateMemory({ size: 16, memoryTypeIndex: 0 }));
  expect(memories.pop()).toBe('TOO_MANY_OBJECTS');
  for (const memory of memories) device.freeMemory(memory);
});

test('a destroyed handle is refused, unless the driver has given it out again or could have given it to the program', (context) => {
  // Without the layer, which hides the driver's reuse of handles.
  const device = withEnvironment(driverEnvironment(context), () => openVulkan());
  context.onTestFinished(() => device.destroy());
  const info = { size: 64, usage: 1 };
  const handles = Array.from({ length: 100 }, () => {
    const buffer = device.createBuffer(info);
    device.destroyBuffer(buffer);
    for (const call of ['destroyBuffer', 'getBufferMemoryRequirements']) {
      expect(() => device[call](buffer)).toThrow(failure('VALIDATION_FAILED', /has been destroyed/));
    }
    return buffer;
  });
  expect(new Set(handles).size).toBeLessThan(100);
  const own = new Native(8);
  for (let round = 0; round < 100; round++) {
    callVulkan(device, 'vkCreateBuffer', [device.device, struct(VkBufferCreateInfo, info), null, own]);
    expect(device.getBufferMemoryRequirements(own.readHandle()).size).toBe(64);
    device.destroyBuffer(own.readHandle());
  }
});

test('the validation layer speaks when provoked, to a reader and through the event loop', async (context) => {
  const heard = [];
  const device = openDriver(context, 'lavapipe', { onValidationMessage: (message) => heard.push(message) });
  const provoke = () => {
    const memory = device.allocateMemory({ size: 64, memoryTypeIndex: 0 });
    callVulkan(device, 'vkUnmapMemory', [device.device, memory]);
    device.freeMemory(memory);
  };
  heard.length = 0;
  provoke();
  const messages = device.validationMessages.splice(0);
  expect(messages).toEqual([expect.stringContaining('VUID-vkUnmapMemory-memory-00689')]);
  expect(heard).toEqual(messages);
  provoke();
  await vi.waitFor(() => expect(heard).toHaveLength(2));
  expect(device.validationMessages.splice(0)).toHaveLength(1);
});

test('a wrong image layout is reported, even by a layer that checks it on its own thread', (context) => {
  const device = openDriver(context);
  const images = [0, 1].map(() => device.createImage(plainImage));
  const memory = device.allocateMemory({ size: 2 ** 17, memoryTypeIndex: 0 });
  for (const [index, image] of images.entries()) device.bindImageMemory(image, memory, index * 2 ** 16);
  const [source, target] = images;
  writeImage(device, source, plainImage, 1, ImageLayout.ShaderReadOnlyOptimal);
  device.submit((commands) =>
    device.recordCopies(commands, [{ source, target, image: plainImage, layout: ImageLayout.General }]),
  );
  expect(device.validationMessages.splice(0).join()).toMatch(/VK_IMAGE_LAYOUT_GENERAL/);
  for (const image of images) device.destroyImage(image);
  device.freeMemory(memory);
});
