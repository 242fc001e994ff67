import type { DeviceFeatures } from '../device/device.js';
import { ExternalMemoryHandleType } from '../events/flags.js';
import type { Layout } from './ffi/native.js';

import * as vk from './ffi/structs.js';

/** How a feature comes to a device. Versions are minor versions of Vulkan 1. */
export interface FeatureSource {
  /** The version from which it needs no extension. */
  readonly core?: number;
  readonly extensions: readonly string[];
  /** The version that meets the extensions' own dependencies. */
  readonly needsVersion?: number;
  readonly needsInstanceExtension?: string;
  /** The struct with a member of the feature's name, if it has to be switched on. */
  readonly switchedIn?: Layout;
}

export type FeatureName = keyof DeviceFeatures;

export const properties2Extension = 'VK_KHR_get_physical_device_properties2';
export const externalCapabilitiesExtension = 'VK_KHR_external_memory_capabilities';

export const featureSources: Readonly<Record<FeatureName, FeatureSource>> = {
  dedicatedAllocation: { core: 1, extensions: ['VK_KHR_get_memory_requirements2', 'VK_KHR_dedicated_allocation'] },
  bindMemory2: { core: 1, extensions: ['VK_KHR_bind_memory2'] },
  memoryBudget: { extensions: ['VK_EXT_memory_budget'], needsInstanceExtension: properties2Extension },
  memoryPriority: {
    extensions: ['VK_EXT_memory_priority'],
    needsInstanceExtension: properties2Extension,
    switchedIn: vk.VkPhysicalDeviceMemoryPriorityFeaturesEXT,
  },
  bufferDeviceAddress: {
    core: 2,
    extensions: ['VK_KHR_buffer_device_address'],
    needsVersion: 1,
    switchedIn: vk.VkPhysicalDeviceBufferDeviceAddressFeatures,
  },
  deviceCoherentMemory: {
    extensions: ['VK_AMD_device_coherent_memory'],
    needsInstanceExtension: properties2Extension,
    switchedIn: vk.VkPhysicalDeviceCoherentMemoryFeaturesAMD,
  },
  maintenance4: {
    core: 3,
    extensions: ['VK_KHR_maintenance4'],
    needsVersion: 1,
    switchedIn: vk.VkPhysicalDeviceMaintenance4Features,
  },
  maintenance5: {
    core: 4,
    extensions: ['VK_KHR_maintenance5'],
    needsVersion: 3,
    switchedIn: vk.VkPhysicalDeviceMaintenance5FeaturesKHR,
  },
  externalMemory: {
    core: 1,
    extensions: ['VK_KHR_external_memory'],
    needsInstanceExtension: externalCapabilitiesExtension,
  },
  sparseBinding: { core: 0, extensions: [], switchedIn: vk.VkPhysicalDeviceFeatures },
};

export const featureNames = Object.keys(featureSources) as FeatureName[];

/** The handle types that each extension brings. */
export const handleTypeExtensions: Readonly<Record<string, number>> = {
  VK_KHR_external_memory_fd: ExternalMemoryHandleType.OpaqueFd,
  VK_KHR_external_memory_win32:
    ExternalMemoryHandleType.OpaqueWin32 |
    ExternalMemoryHandleType.OpaqueWin32Kmt |
    ExternalMemoryHandleType.D3d11Texture |
    ExternalMemoryHandleType.D3d11TextureKmt |
    ExternalMemoryHandleType.D3d12Heap |
    ExternalMemoryHandleType.D3d12Resource,
  VK_EXT_external_memory_dma_buf: ExternalMemoryHandleType.DmaBuf,
  VK_EXT_external_memory_host: ExternalMemoryHandleType.HostAllocation,
};

/** The known handle types whose extension is not among these. */
export function missingHandleTypes(extensions: ReadonlySet<string>): number {
  const missing = Object.entries(handleTypeExtensions).filter(([name]) => !extensions.has(name));
  return missing.reduce((all, [, types]) => all | types, 0);
}

export function isCore(name: FeatureName, minor: number): boolean {
  return minor >= (featureSources[name].core ?? Number.POSITIVE_INFINITY);
}

/** True if the version or the extensions bring the feature. */
export function isProvided(name: FeatureName, minor: number, extensions: ReadonlySet<string>): boolean {
  return isCore(name, minor) || featureSources[name].extensions.every((extension) => extensions.has(extension));
}

/** Says in words what brings the feature. */
export function describeSource(name: FeatureName): string {
  const { core, extensions } = featureSources[name];
  return [core === undefined ? '' : `Vulkan 1.${core}`, extensions.join(' with ')].filter(Boolean).join(' or ');
}
