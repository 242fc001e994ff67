import koffi from 'koffi';
import { expect, test, vi } from 'vitest';
import { BufferUsage, createAllocator, StructureType } from '../../src/index.js';
import { featureStructsFor, portabilitySubsetExtension } from '../../src/vulkan/enabled-features.js';
import { Native, struct, typed } from '../../src/vulkan/ffi/native.js';
import * as vk from '../../src/vulkan/ffi/structs.js';
import { openVulkan } from '../../src/vulkan/index.js';
import { failure } from '../given.js';
import { driverEnvironment, drivers, openDriver, withEnvironment } from './drivers.js';
import { callVulkan, pattern } from './gpu.js';
import { destroyAll, openAllocator } from './session.js';

test.for(drivers)(
  'the features of later versions are on, so a timeline semaphore is valid on %s',
  (driver, context) => {
    const device = openDriver(context, driver);
    const timeline = struct(typed(1000207002, { semaphoreType: 4, initialValue: 8 }), { semaphoreType: 1 });
    const semaphore = new Native(8);
    const info = struct(typed(9, { flags: 4 }), { pNext: timeline });
    expect(callVulkan(device, 'vkCreateSemaphore', [device.device, info, null, semaphore])).toBe(0);
    callVulkan(device, 'vkDestroySemaphore', [device.device, semaphore.readHandle(), null], 'void');
  },
);

test.for(['1.0', '1.1', '1.2'])('version %s opens with no word from the validation layer', (apiVersion, context) => {
  expect(openDriver(context, 'lavapipe', { apiVersion }).validationMessages).toEqual([]);
});

test('a portability subset has the features that it offers chained', () => {
  const layout = vk.VkPhysicalDevicePortabilitySubsetFeaturesKHR;
  const physical = {
    hasProperties2: true,
    readFeatures: (features) => features.set(features.layout === layout ? { events: 1 } : {}),
  };
  const subsetsFor = (extensions) =>
    featureStructsFor(physical, 2, {}, extensions).filter((each) => each.layout === layout);
  expect(subsetsFor([portabilitySubsetExtension]).map((each) => each.get('events'))).toEqual([1]);
  expect(subsetsFor([])).toEqual([]);
});

test("a layer's own extension is taken with the layer on, and named with it off", (context) => {
  const instanceExtensions = ['VK_EXT_validation_features'];
  expect(openDriver(context, 'lavapipe', { instanceExtensions }).extensions).toContain(instanceExtensions[0]);
  expect(() => withEnvironment(driverEnvironment(context), () => openVulkan({ instanceExtensions }))).toThrow(
    failure('EXTENSION_NOT_PRESENT', /A layer that is off has VK_EXT_validation_features/),
  );
});

test('a command has an address only if its extension is on', (context) => {
  const off = openDriver(context);
  const on = openDriver(context, 'lavapipe', { extensions: ['VK_KHR_push_descriptor'] });
  for (const name of [
    'vkCmdPushDescriptorSetKHR',
    'vkCreateSwapchainKHR',
    'vkDestroySurfaceKHR',
    'vkGetPhysicalDeviceMultisamplePropertiesEXT',
  ])
    expect(off.getProcAddress(name), name).toBeUndefined();
  for (const name of ['vkCmdPushDescriptorSetKHR', 'vkCmdDraw', 'vkGetPhysicalDeviceProperties'])
    expect(on.getProcAddress(name), name).toBeTypeOf('bigint');
});

test('where arrays over native memory are forbidden, a map says what to use, and that works', (context) => {
  const { allocator } = openAllocator(context, 'lavapipe');
  const made = allocator.createBuffer({ size: 64, usage: BufferUsage.UniformBuffer }, { hostAccess: 'random' });
  const view = vi.spyOn(koffi, 'view').mockImplementation(() => {
    throw new Error('External buffers are not allowed');
  });
  context.onTestFinished(() => view.mockRestore());
  expect(() => allocator.mapMemory(made.allocation)).toThrow(
    failure('MEMORY_MAP_FAILED', /Electron.*copyMemoryToAllocation/),
  );
  const read = Buffer.alloc(64);
  allocator.copyMemoryToAllocation(pattern(64, 1), made.allocation);
  allocator.copyAllocationToMemory(made.allocation, 0, read);
  expect(read).toEqual(pattern(64, 1));
  destroyAll(allocator, [made]);
});

test("a chained usage takes the place of the buffer's in the choice of type", (context) => {
  // Without the layer, since Debian's is older than maintenance5.
  const device = withEnvironment(driverEnvironment(context, 'new lavapipe'), () => openVulkan());
  context.onTestFinished(() => device.destroy());
  const chained = struct(vk.VkBufferUsageFlags2CreateInfoKHR, { usage: BufferUsage.UniformBuffer });
  expect(chained.layout.sType).toBe(StructureType.BufferUsageFlags2CreateInfo);
  // Lavapipe has one memory type, so a second is shown beside it, and never allocated from.
  const [type] = device.profile.types;
  const profile = {
    ...device.profile,
    deviceType: 2,
    types: [7, 6].map((propertyFlags) => ({ ...type, propertyFlags })),
  };
  const anyType = (info) => ({ ...device.getDeviceBufferMemoryRequirements(info), memoryTypeBits: 3 });
  const shown = { profile, getDeviceBufferMemoryRequirements: anyType };
  const allocator = createAllocator({
    device: new Proxy({}, { get: (_, name) => shown[name] ?? device[name]?.bind?.(device) ?? device[name] }),
  });
  const info = { size: 64, usage: BufferUsage.TransferSrc };
  const typeOf = (buffer) => allocator.findMemoryTypeIndexForBufferInfo(buffer, { hostAccess: 'sequential-write' });
  expect([typeOf(info), typeOf({ ...info, pNext: chained.address })]).toEqual([1, 0]);
  const events = [];
  allocator.events$.subscribe((event) => events.push(event));
  destroyAll(allocator, [allocator.createBuffer({ size: 64, usage: 0, pNext: chained.address })]);
  expect(events.find(({ type }) => type === 'allocated').buffer.usage).toBe(BufferUsage.UniformBuffer);
  allocator.destroy();
});
