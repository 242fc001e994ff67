import { expect, test } from 'vitest';
import { installAdvice, loaderCandidates } from '../../src/vulkan/ffi/loader.js';
import { adoptVulkan, listVulkanDevices, openVulkan } from '../../src/vulkan/index.js';
import { failure } from '../device/tiny-gpu.js';
import { driverEnvironment, openDriver, withEnvironment } from './drivers.js';

const enabled = (device) => Object.keys(device.features).filter((name) => device.features[name]);

test('features follow the version: extensions before they are core, and none whose dependencies are unmet', (context) => {
  const old = openDriver(context, 'lavapipe', { apiVersion: '1.0' });
  expect(old.apiVersion).toBe(1 << 22);
  expect(old.features).toMatchObject({
    dedicatedAllocation: true,
    bindMemory2: true,
    bufferDeviceAddress: false,
    maintenance4: false,
  });
  expect(old.extensions).toEqual(expect.arrayContaining(['VK_KHR_dedicated_allocation', 'VK_KHR_external_memory_fd']));
  const current = openDriver(context, 'lavapipe', { features: { externalMemory: false } });
  expect(current.features).toMatchObject({ bufferDeviceAddress: true, maintenance4: true, externalMemory: false });
  expect(current.extensions.filter((name) => /dedicated|maintenance4|memory_fd/.test(name))).toEqual([]);
});

test('the newer lavapipe opens on 1.4 with all that it offers', (context) => {
  const device = withEnvironment(driverEnvironment(context, 'new lavapipe'), () => openVulkan());
  context.onTestFinished(() => device.destroy());
  expect(device.apiVersion).toBe((1 << 22) | (4 << 12));
  expect(Object.keys(device.features).filter((name) => !device.features[name])).toEqual(['deviceCoherentMemory']);
});

test("the list has the driver's own figures, and a GPU is picked by index or name", (context) => {
  const manifests = ['lavapipe', 'SwiftShader'].map((driver) => driverEnvironment(context, driver).VK_DRIVER_FILES);
  withEnvironment({ ...driverEnvironment(context), VK_DRIVER_FILES: manifests.join(':') }, () => {
    const profiles = listVulkanDevices();
    const index = profiles.findIndex(({ name }) => name.startsWith('SwiftShader'));
    expect(profiles).toHaveLength(2);
    expect(profiles[index]).toMatchObject({
      deviceType: 4,
      limits: {
        bufferImageGranularity: 4096,
        nonCoherentAtomSize: 256,
        maxMemoryAllocationCount: 4096,
        maxMemoryAllocationSize: 2 ** 30,
      },
      types: [{ heapIndex: 0, propertyFlags: 15 }],
    });
    for (const wanted of [index, 'swift']) {
      const device = openVulkan({ device: wanted });
      device.destroy();
      expect(device.profile).toEqual(profiles[index]);
    }
    expect(() => openVulkan({ device: 2 })).toThrow(
      failure('INVALID_ARGUMENT', /no GPU matches 2. Choose from: .*index 1/),
    );
  });
});

test('what is missing is named, with what to install', (context) => {
  const open = (options, variables) => () =>
    withEnvironment({ ...driverEnvironment(context), ...variables }, () => openVulkan(options));
  const noDriver = { VK_DRIVER_FILES: '/nonexistent.json', VK_ICD_FILENAMES: '/nonexistent.json' };
  expect(open({}, noDriver)).toThrow(
    failure('INCOMPATIBLE_DRIVER', /No Vulkan driver.*VK_DRIVER_FILES.*mesa-vulkan-drivers/),
  );
  expect(open({ validation: true }, noDriver)).toThrow(failure('INCOMPATIBLE_DRIVER'));
  expect(open({ library: 'libnovulkan.so' })).toThrow(failure('INITIALIZATION_FAILED', /No Vulkan loader.*libvulkan1/));
  expect(open({ validation: true }, { VK_LAYER_PATH: '/nonexistent' })).toThrow(
    failure('LAYER_NOT_PRESENT', /vulkan-validationlayers/),
  );
  expect(open({ features: { deviceCoherentMemory: true } })).toThrow(
    failure('FEATURE_NOT_PRESENT', /VK_AMD_device_coherent_memory/),
  );
  expect(open({ extensions: ['VK_EXT_nothing'] })).toThrow(failure('EXTENSION_NOT_PRESENT', /VK_EXT_nothing/));
  expect(open({ instanceExtensions: ['VK_EXT_nothing'] })).toThrow(failure('EXTENSION_NOT_PRESENT', /VK_EXT_nothing/));
});

test('each system has its own loader and advice', () => {
  expect(loaderCandidates('win32', 'C:\\sdk')).toEqual(['vulkan-1.dll']);
  expect(loaderCandidates('linux')[0]).toBe('libvulkan.so.1');
  expect(loaderCandidates('darwin', '/sdk')).toEqual(
    expect.arrayContaining(['libvulkan.1.dylib', '/sdk/lib/libvulkan.1.dylib', '/opt/homebrew/lib/libMoltenVK.dylib']),
  );
  expect([installAdvice('darwin'), installAdvice('win32')]).toEqual([
    expect.stringMatching(/MoltenVK/),
    expect.stringMatching(/vendor/),
  ]);
});

const handles = { instance: 1n, physicalDevice: 2n, device: 3n };
test.for([
  [openVulkan, null, /expected an object/],
  [openVulkan, { validate: true }, /"validate" is not one of/],
  [openVulkan, { apiVersion: 1.3 }, /apiVersion must be '1.0' to '1.4'/],
  [openVulkan, { features: { budget: true } }, /"budget" is not one of/],
  [openVulkan, { allocationCallbacks: { pfnAllocation() {} } }, /native address/],
  [adoptVulkan, undefined, /expected an object/],
  [adoptVulkan, { ...handles, device: undefined }, /device must be a Vulkan handle/],
  [adoptVulkan, { ...handles, instance: 1 }, /instance must be a Vulkan handle as a bigint, not 1/],
  [adoptVulkan, { ...handles, getInstanceProcAddr: () => 0n }, /native address/],
  [adoptVulkan, { ...handles, functions: { vkCreateBuffer() {} } }, /function addresses/],
  [adoptVulkan, { ...handles, extensions: 'VK_EXT_memory_budget' }, /a list of names/],
])('bad options are refused before Vulkan is touched: %#', ([call, options, message]) => {
  expect(() => call(options)).toThrow(failure('INVALID_ARGUMENT', message));
});

test('an adopted device has only what the program says that it enabled', (context) => {
  const owner = openDriver(context, 'new lavapipe');
  const { instance, physicalDevice, device } = owner;
  const adopt = (options) => adoptVulkan({ instance, physicalDevice, device, ...options });
  expect(enabled(adopt())).toEqual([]);
  expect(adopt().submit).toBeUndefined();
  expect(
    enabled(
      adopt({
        apiVersion: '1.3',
        extensions: ['VK_EXT_memory_budget', 'VK_EXT_memory_priority'],
        features: { maintenance4: 1, geometryShader: true },
      }),
    ),
  ).toEqual(['dedicatedAllocation', 'bindMemory2', 'memoryBudget', 'maintenance4', 'externalMemory']);
  expect(adoptVulkan(structuredClone(owner.share())).features).toEqual(owner.features);
  expect(() => adopt({ features: { memoryPriority: true } })).toThrow(
    failure('INVALID_ARGUMENT', /needs VK_EXT_memory_priority/),
  );
  expect(() => adopt({ queue: owner.queue })).toThrow(failure('INVALID_ARGUMENT', /queueFamilyIndex/));
  expect(() => adopt({ functions: {} })).toThrow(
    failure('INITIALIZATION_FAILED', /vkGetPhysicalDeviceProperties was not found/),
  );
});

test('after destroy every call throws, on devices that share it too, and mapped arrays are empty', (context) => {
  const device = openDriver(context);
  const shared = device.share();
  const adopted = adoptVulkan(shared);
  const memory = device.allocateMemory({ size: 64, memoryTypeIndex: 0 });
  device.mapMemory(memory);
  const view = device.createView(memory, 0, 64);
  expect(() => device.submit(() => device.destroy())).toThrow(failure('INVALID_STATE', /inside submit/));
  device[Symbol.dispose]();
  expect(view.length).toBe(0);
  expect(device.validationMessages.splice(0)).toEqual([expect.stringMatching(/VUID-vkDestroyDevice-device/)]);
  const harmless = ['constructor', 'device', 'validationMessages', 'destroy', 'revokeView'];
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(adopted)).filter((name) => !harmless.includes(name));
  expect(methods.length).toBeGreaterThan(20);
  for (const each of [device, adopted]) {
    for (const method of methods) expect(() => each[method](memory), method).toThrow(failure('INVALID_STATE'));
  }
  expect(() => device.submit(() => {})).toThrow(failure('INVALID_STATE'));
  expect(() => adoptVulkan(shared)).toThrow(failure('INVALID_STATE'));
});
