import { excerpt, plain, typed } from './native.js';

// The Vulkan structs and constants that this package uses. A test holds each against the C headers.

/** Prefixes the members of a struct that lies inside another. */
function within<Name extends string, Member extends string>(name: Name, members: Record<Member, 4>) {
  const entries = Object.keys(members).map((member) => [`${name}.${member}`, 4]);
  return Object.fromEntries(entries) as Record<`${Name}.${Member}`, 4>;
}

const extent = { width: 4, height: 4, depth: 4 } as const;
const point = { x: 4, y: 4, z: 4 } as const;
const layers = { aspectMask: 4, mipLevel: 4, baseArrayLayer: 4, layerCount: 4 } as const;
const range = { aspectMask: 4, baseMipLevel: 4, levelCount: 4, baseArrayLayer: 4, layerCount: 4 } as const;
const sharing = { sharingMode: 4, queueFamilyIndexCount: 4, pQueueFamilyIndices: 8 } as const;
const enabled = {
  enabledLayerCount: 4,
  ppEnabledLayerNames: 8,
  enabledExtensionCount: 4,
  ppEnabledExtensionNames: 8,
} as const;

// Instances and devices.
export const VkApplicationInfo = typed(0, {
  pApplicationName: 8,
  applicationVersion: 4,
  pEngineName: 8,
  engineVersion: 4,
  apiVersion: 4,
});
export const VkInstanceCreateInfo = typed(1, { flags: 4, pApplicationInfo: 8, ...enabled });
export const VkDeviceQueueCreateInfo = typed(2, { flags: 4, queueFamilyIndex: 4, queueCount: 4, pQueuePriorities: 8 });
export const VkDeviceCreateInfo = typed(3, {
  flags: 4,
  queueCreateInfoCount: 4,
  pQueueCreateInfos: 8,
  ...enabled,
  pEnabledFeatures: 8,
});
export const VkExtensionProperties = excerpt(260, { extensionName: [0, 4] });
export const VkLayerProperties = excerpt(520, { layerName: [0, 4], specVersion: [256, 4] });
export const VkDebugUtilsMessengerCreateInfoEXT = typed(1000128004, {
  flags: 4,
  messageSeverity: 4,
  messageType: 4,
  pfnUserCallback: 8,
  pUserData: 8,
});
export const VkDebugUtilsMessengerCallbackDataEXT = excerpt(96, { pMessageIdName: [24, 8], pMessage: [40, 8] });

// What a GPU has.
export const VkPhysicalDeviceProperties = excerpt(824, {
  apiVersion: [0, 4],
  deviceType: [16, 4],
  deviceName: [20, 4],
  'limits.maxMemoryAllocationCount': [332, 4],
  'limits.bufferImageGranularity': [344, 8],
  'limits.maxFramebufferWidth': [660, 4],
  'limits.maxFramebufferHeight': [664, 4],
  'limits.nonCoherentAtomSize': [792, 8],
});
export const VkPhysicalDeviceProperties2 = excerpt(840, { pNext: [8, 8] }, 1000059001);
export const VkPhysicalDeviceMaintenance3Properties = typed(1000168000, {
  maxPerSetDescriptors: 4,
  maxMemoryAllocationSize: 8,
});
export const VkPhysicalDeviceMaintenance4Properties = typed(1000413001, { maxBufferSize: 8 });
export const VkPhysicalDeviceDriverProperties = excerpt(536, { driverName: [20, 4], driverInfo: [276, 4] }, 1000196000);
export const VkPhysicalDeviceMemoryProperties = excerpt(520, {
  memoryTypeCount: [0, 4],
  memoryTypes: [4, 4],
  memoryHeapCount: [260, 4],
  memoryHeaps: [264, 8],
});
export const VkMemoryType = plain({ propertyFlags: 4, heapIndex: 4 });
export const VkMemoryHeap = plain({ size: 8, flags: 4 });
export const VkPhysicalDeviceMemoryProperties2 = excerpt(536, { pNext: [8, 8] }, 1000059006);
export const VkPhysicalDeviceMemoryBudgetPropertiesEXT = excerpt(
  272,
  { heapBudget: [16, 8], heapUsage: [144, 8] },
  1000237000,
);
export const VkQueueFamilyProperties = excerpt(24, { queueFlags: [0, 4] });
export const VkFormatProperties = plain({ linearTilingFeatures: 4, optimalTilingFeatures: 4, bufferFeatures: 4 });
export const VkImageFormatProperties = plain({
  ...within('maxExtent', extent),
  maxMipLevels: 4,
  maxArrayLayers: 4,
  sampleCounts: 4,
  maxResourceSize: 8,
});
export const VkImageFormatProperties2 = excerpt(48, { pNext: [8, 8] }, 1000059003);
export const VkPhysicalDeviceImageFormatInfo2 = typed(1000059004, {
  format: 4,
  type: 4,
  tiling: 4,
  usage: 4,
  flags: 4,
});
export const VkPhysicalDeviceExternalImageFormatInfo = typed(1000071000, { handleType: 4 });
const external = within('externalMemoryProperties', {
  externalMemoryFeatures: 4,
  exportFromImportedHandleTypes: 4,
  compatibleHandleTypes: 4,
});
export const VkExternalImageFormatProperties = typed(1000071001, external);
export const VkPhysicalDeviceExternalBufferInfo = typed(1000071002, { flags: 4, usage: 4, handleType: 4 });
export const VkExternalBufferProperties = typed(1000071003, external);

// Features.
export const VkPhysicalDeviceFeatures = excerpt(220, {
  robustBufferAccess: [0, 4],
  sparseBinding: [176, 4],
  sparseResidencyBuffer: [180, 4],
  sparseResidencyImage2D: [184, 4],
  sparseResidencyImage3D: [188, 4],
  sparseResidency2Samples: [192, 4],
  sparseResidency4Samples: [196, 4],
  sparseResidency8Samples: [200, 4],
  sparseResidency16Samples: [204, 4],
  sparseResidencyAliased: [208, 4],
});
export const VkPhysicalDeviceFeatures2 = excerpt(240, { pNext: [8, 8] }, 1000059000);
export const VkPhysicalDeviceVulkan11Features = excerpt(64, { protectedMemory: [52, 4] }, 49);
export const VkPhysicalDeviceVulkan12Features = excerpt(
  208,
  {
    bufferDeviceAddress: [168, 4],
    bufferDeviceAddressCaptureReplay: [172, 4],
    bufferDeviceAddressMultiDevice: [176, 4],
  },
  51,
);
export const VkPhysicalDeviceVulkan13Features = excerpt(80, { robustImageAccess: [16, 4], maintenance4: [72, 4] }, 53);
export const VkPhysicalDeviceVulkan14Features = excerpt(104, { maintenance5: [76, 4] }, 55);
export const VkPhysicalDevice16BitStorageFeatures = excerpt(32, {}, 1000083000);
export const VkPhysicalDeviceMultiviewFeatures = excerpt(32, {}, 1000053001);
export const VkPhysicalDeviceVariablePointersFeatures = excerpt(24, {}, 1000120000);
export const VkPhysicalDeviceSamplerYcbcrConversionFeatures = excerpt(24, {}, 1000156004);
export const VkPhysicalDeviceShaderDrawParametersFeatures = excerpt(24, {}, 1000063000);
export const VkPhysicalDevicePortabilitySubsetFeaturesKHR = excerpt(80, {}, 1000163000);
export const VkPhysicalDeviceMemoryPriorityFeaturesEXT = typed(1000238000, { memoryPriority: 4 });
export const VkPhysicalDeviceBufferDeviceAddressFeatures = typed(1000257000, {
  bufferDeviceAddress: 4,
  bufferDeviceAddressCaptureReplay: 4,
  bufferDeviceAddressMultiDevice: 4,
});
export const VkPhysicalDeviceCoherentMemoryFeaturesAMD = typed(1000229000, { deviceCoherentMemory: 4 });
export const VkPhysicalDeviceMaintenance4Features = typed(1000413000, { maintenance4: 4 });
export const VkPhysicalDeviceMaintenance5FeaturesKHR = typed(1000470000, { maintenance5: 4 });

// Memory.
export const VkMemoryAllocateInfo = typed(5, { allocationSize: 8, memoryTypeIndex: 4 });
export const VkMemoryDedicatedAllocateInfo = typed(1000127001, { image: 8, buffer: 8 });
export const VkMemoryPriorityAllocateInfoEXT = typed(1000238001, { priority: 4 });
export const VkMemoryAllocateFlagsInfo = typed(1000060000, { flags: 4, deviceMask: 4 });
export const VkExportMemoryAllocateInfo = typed(1000072002, { handleTypes: 4 });
export const VkImportMemoryFdInfoKHR = typed(1000074000, { handleType: 4, fd: 4 });
export const VkMemoryGetFdInfoKHR = typed(1000074002, { memory: 8, handleType: 4 });
export const VkMemoryGetWin32HandleInfoKHR = typed(1000073003, { memory: 8, handleType: 4 });
export const VkMappedMemoryRange = typed(6, { memory: 8, offset: 8, size: 8 });

// Buffers and images.
export const VkBufferCreateInfo = typed(12, { flags: 4, size: 8, usage: 4, ...sharing });
export const VkBufferUsageFlags2CreateInfoKHR = typed(1000470006, { usage: 8 });
export const VkExternalMemoryBufferCreateInfo = typed(1000072000, { handleTypes: 4 });
export const VkBufferMemoryRequirementsInfo2 = typed(1000146000, { buffer: 8 });
export const VkDeviceBufferMemoryRequirements = typed(1000413002, { pCreateInfo: 8 });
export const VkBindBufferMemoryInfo = typed(1000157000, { buffer: 8, memory: 8, memoryOffset: 8 });
export const VkImageCreateInfo = typed(14, {
  flags: 4,
  imageType: 4,
  format: 4,
  ...within('extent', extent),
  mipLevels: 4,
  arrayLayers: 4,
  samples: 4,
  tiling: 4,
  usage: 4,
  ...sharing,
  initialLayout: 4,
});
export const VkExternalMemoryImageCreateInfo = typed(1000072001, { handleTypes: 4 });
export const VkImageMemoryRequirementsInfo2 = typed(1000146001, { image: 8 });
export const VkDeviceImageMemoryRequirements = typed(1000413003, { pCreateInfo: 8, planeAspect: 4 });
export const VkBindImageMemoryInfo = typed(1000157001, { image: 8, memory: 8, memoryOffset: 8 });
export const VkMemoryRequirements2 = typed(1000146003, {
  'memoryRequirements.size': 8,
  'memoryRequirements.alignment': 8,
  'memoryRequirements.memoryTypeBits': 4,
});
export const VkMemoryDedicatedRequirements = typed(1000127000, {
  prefersDedicatedAllocation: 4,
  requiresDedicatedAllocation: 4,
});

// Commands.
export const VkCommandPoolCreateInfo = typed(39, { flags: 4, queueFamilyIndex: 4 });
export const VkCommandBufferAllocateInfo = typed(40, { commandPool: 8, level: 4, commandBufferCount: 4 });
export const VkCommandBufferBeginInfo = typed(42, { flags: 4, pInheritanceInfo: 8 });
export const VkSubmitInfo = excerpt(72, { commandBufferCount: [40, 4], pCommandBuffers: [48, 8] }, 4);
export const VkMemoryBarrier = typed(46, { srcAccessMask: 4, dstAccessMask: 4 });
export const VkImageMemoryBarrier = typed(45, {
  srcAccessMask: 4,
  dstAccessMask: 4,
  oldLayout: 4,
  newLayout: 4,
  srcQueueFamilyIndex: 4,
  dstQueueFamilyIndex: 4,
  image: 8,
  ...within('subresourceRange', range),
});
export const VkBufferCopy = plain({ srcOffset: 8, dstOffset: 8, size: 8 });
export const VkFenceCreateInfo = typed(8, { flags: 4 });
export const VkImageSubresource = plain({ aspectMask: 4, mipLevel: 4, arrayLayer: 4 });
export const VkSubresourceLayout = plain({ offset: 8, size: 8, rowPitch: 8, arrayPitch: 8, depthPitch: 8 });
export const VkBufferImageCopy = plain({
  bufferOffset: 8,
  bufferRowLength: 4,
  bufferImageHeight: 4,
  ...within('imageSubresource', layers),
  ...within('imageOffset', point),
  ...within('imageExtent', extent),
});
export const VkImageCopy = plain({
  ...within('srcSubresource', layers),
  ...within('srcOffset', point),
  ...within('dstSubresource', layers),
  ...within('dstOffset', point),
  ...within('extent', extent),
});

/** Constants, by their C names without `VK_`. */
export const VK = Object.freeze({
  TIMEOUT: 2,
  INCOMPLETE: 5,
  WHOLE_SIZE: 0xffff_ffff_ffff_ffffn,
  QUEUE_FAMILY_IGNORED: 0xffffffff,
  REMAINING_MIP_LEVELS: 0xffffffff,
  REMAINING_ARRAY_LAYERS: 0xffffffff,
  QUEUE_GRAPHICS_BIT: 0x1,
  QUEUE_COMPUTE_BIT: 0x2,
  QUEUE_TRANSFER_BIT: 0x4,
  QUEUE_SPARSE_BINDING_BIT: 0x8,
  INSTANCE_CREATE_ENUMERATE_PORTABILITY_BIT_KHR: 0x1,
  DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT: 0x100,
  DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT: 0x1000,
  DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT: 0x2,
  FORMAT_FEATURE_DISJOINT_BIT: 0x400000,
  IMAGE_CREATE_SPLIT_INSTANCE_BIND_REGIONS_BIT: 0x40,
  MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT: 0x2,
  COMMAND_POOL_CREATE_TRANSIENT_BIT: 0x1,
  COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT: 0x1,
});
