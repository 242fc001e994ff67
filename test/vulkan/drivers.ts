import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import koffi from 'koffi';
import { expect } from 'vitest';
import { openVulkan } from '../../src/vulkan/index.js';
import { need, needConda, root } from '../needs.js';

const architecture = { x64: 'x86_64', arm64: 'aarch64' }[process.arch];
const systemDrivers = '/usr/share/vulkan/icd.d';

const manifests = {
  lavapipe(context) {
    const present = existsSync(systemDrivers) ? readdirSync(systemDrivers) : [];
    const name = [`lvp_icd.${architecture}.json`, 'lvp_icd.json'].find((file) => present.includes(file));
    return join(systemDrivers, need(context, name, 'lavapipe (mesa-vulkan-drivers)'));
  },
  'new lavapipe': (context) => needConda(context, `share/vulkan/icd.d/lvp_icd.${architecture}.json`),
  SwiftShader(context) {
    const path = '/usr/lib/chromium/vk_swiftshader_icd.json';
    return need(context, existsSync(path) && path, 'SwiftShader (chromium-common)');
  },
};

const conda = process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda');
const preloaded = [];

// The two lavapipes link to libraries of the same names, and the first to load wins. Only the newer ones suit both.
function preloadNewerLibraries() {
  const driver = join(conda, 'lib/libvulkan_lvp.so');
  if (preloaded.length === 0 && existsSync(driver)) preloaded.push(koffi.load(driver));
}

/** The software drivers that the tests run on. */
export const drivers = Object.keys(manifests);

/** The environment variables that select a driver, for this process or a child. */
export function driverEnvironment(context, driver = 'lavapipe') {
  const manifest = manifests[driver](context);
  const layer = '/usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json';
  need(context, existsSync(layer), 'the validation layer (vulkan-validationlayers)');
  return { VK_DRIVER_FILES: manifest, VK_ICD_FILENAMES: manifest, NODEVICE_SELECT: '1' };
}

/** Runs `action` with these environment variables, which the loader reads whenever an instance is made. */
export function withEnvironment(variables, action) {
  preloadNewerLibraries();
  const before = Object.keys(variables).map((name) => [name, process.env[name]]);
  Object.assign(process.env, variables);
  try {
    return action();
  } finally {
    for (const [name, value] of before) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}

export const synchronizationChecks = {
  VK_LAYER_ENABLES: 'VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT',
};

/**
 * Opens a driver under the validation layer, with synchronization checks. When the test ends the device is
 * destroyed, and the test fails if the layer has said anything, about a leaked object too.
 */
export function openDriver(context, driver = 'lavapipe', options = {}) {
  const variables = { ...driverEnvironment(context, driver), ...synchronizationChecks };
  const device = withEnvironment(variables, () => openVulkan({ validation: true, ...options }));
  // Newer layers honour that variable, and add a note that it is deprecated.
  const { validationMessages: messages } = device;
  messages.push(...messages.splice(0).filter((message) => !message.includes('(VK_LAYER_ENABLES)')));
  context.onTestFinished(() => {
    device.destroy();
    expect(device.validationMessages).toEqual([]);
  });
  return device;
}
