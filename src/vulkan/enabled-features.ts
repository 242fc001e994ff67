import type { DeviceFeatures } from '../device/device.js';
import { featureNames, featureSources } from './features.js';
import { type Layout, type Native, struct } from './ffi/native.js';
import * as vk from './ffi/structs.js';
import type { PhysicalDevice } from './physical-device.js';

// What `openVulkan` switches on: all that is core, but for what costs speed or needs more of the queue or the program.

export const portabilitySubsetExtension = 'VK_KHR_portability_subset';

/** Vulkan 1.1 has no struct for all of its features before 1.2. */
const featuresOf11: Layout[] = [
  vk.VkPhysicalDevice16BitStorageFeatures,
  vk.VkPhysicalDeviceMultiviewFeatures,
  vk.VkPhysicalDeviceVariablePointersFeatures,
  vk.VkPhysicalDeviceSamplerYcbcrConversionFeatures,
  vk.VkPhysicalDeviceShaderDrawParametersFeatures,
];
const featuresByMinor: Layout[] = [
  vk.VkPhysicalDeviceVulkan11Features,
  vk.VkPhysicalDeviceVulkan12Features,
  vk.VkPhysicalDeviceVulkan13Features,
  vk.VkPhysicalDeviceVulkan14Features,
];
const leftOff = [
  'protectedMemory',
  'robustImageAccess',
  'bufferDeviceAddressCaptureReplay',
  'bufferDeviceAddressMultiDevice',
];

/** Those of Vulkan 1.0. */
export function coreFeaturesFor(physical: PhysicalDevice, features: DeviceFeatures): Native {
  const core = struct(vk.VkPhysicalDeviceFeatures);
  core.bytes.set(physical.coreFeatures.bytes);
  const { sparseBinding, sparseResidencyAliased } = core.layout.at;
  if (!features.sparseBinding) core.bytes.fill(0, sparseBinding, sparseResidencyAliased + 4);
  return core.set({ robustBufferAccess: 0 });
}

/** The structs to chain to `VkDeviceCreateInfo`. `minor` is the newest version whose structs may be used. */
export function featureStructsFor(
  physical: PhysicalDevice,
  minor: number,
  features: DeviceFeatures,
  extensions: readonly string[],
): Native[] {
  const core = minor === 1 ? featuresOf11 : featuresByMinor.slice(0, minor);
  // What such a device lacks must be said in its struct, or it is taken to lack everything that it could.
  const isSubset = extensions.includes(portabilitySubsetExtension) && physical.hasProperties2;
  const offered = [...core, ...(isSubset ? [vk.VkPhysicalDevicePortabilitySubsetFeaturesKHR] : [])].map(
    (layout: Layout) => {
      const all = physical.readFeatures(struct(layout));
      const off = [...leftOff, ...featureNames.filter((name) => !features[name])].filter((name) => name in layout.at);
      return all.set(Object.fromEntries(off.map((name) => [name, 0])));
    },
  );
  // A feature may not have a struct of its own beside its version's.
  const others = featureNames.flatMap((name) => {
    const { switchedIn } = featureSources[name];
    const needsOwn = features[name] && !core.some((layout) => name in layout.at);
    return needsOwn && switchedIn?.sType ? [struct(switchedIn, { [name]: 1 })] : [];
  });
  return [...offered, ...others];
}
