// Where a command is looked up. The loader gives an instance an address for every command that it knows of, and
// aborts the process when one is called that the device or the driver lacks.

const instanceLevel = new RegExp(
  [
    '^vk(GetPhysicalDevice|Enumerate|Create\\w*Surface|Get(Instance|Device)ProcAddr$|(Create|Destroy)Instance$|CreateDevice$)',
    '^vk(DestroySurface|SubmitDebugUtilsMessage|(Create|Get)Display|(Get|Acquire|Release)\\w*Display(EXT|NV)$)',
    'DebugReport|DebugUtilsMessenger',
  ].join('|'),
);

/** True for a command whose first parameter is an instance or a physical device, or that needs neither. */
export const isInstanceLevel = (name: string): boolean => instanceLevel.test(name);

/** The instance-level commands that a device extension brings, each with that extension. */
export const extensionsOfCommands: Readonly<Record<string, string>> = {
  vkGetPhysicalDevicePresentRectanglesKHR: 'VK_KHR_swapchain',
  vkGetPhysicalDeviceVideoCapabilitiesKHR: 'VK_KHR_video_queue',
  vkGetPhysicalDeviceVideoFormatPropertiesKHR: 'VK_KHR_video_queue',
  vkEnumeratePhysicalDeviceQueueFamilyPerformanceQueryCountersKHR: 'VK_KHR_performance_query',
  vkGetPhysicalDeviceQueueFamilyPerformanceQueryPassesKHR: 'VK_KHR_performance_query',
  vkGetPhysicalDeviceDescriptorSizeEXT: 'VK_EXT_descriptor_heap',
  vkGetPhysicalDeviceMultisamplePropertiesEXT: 'VK_EXT_sample_locations',
  vkGetPhysicalDeviceCalibrateableTimeDomainsEXT: 'VK_EXT_calibrated_timestamps',
  vkGetPhysicalDeviceFragmentShadingRatesKHR: 'VK_KHR_fragment_shading_rate',
  vkGetPhysicalDeviceToolPropertiesEXT: 'VK_EXT_tooling_info',
  vkGetPhysicalDeviceCooperativeMatrixPropertiesNV: 'VK_NV_cooperative_matrix',
  vkGetPhysicalDeviceSupportedFramebufferMixedSamplesCombinationsNV: 'VK_NV_coverage_reduction_mode',
  vkGetPhysicalDeviceSurfacePresentModes2EXT: 'VK_EXT_full_screen_exclusive',
  vkGetPhysicalDeviceVideoEncodeQualityLevelPropertiesKHR: 'VK_KHR_video_encode_queue',
  vkAcquireWinrtDisplayNV: 'VK_NV_acquire_winrt_display',
  vkGetWinrtDisplayNV: 'VK_NV_acquire_winrt_display',
  vkGetPhysicalDeviceExternalTensorPropertiesARM: 'VK_ARM_tensors',
  vkGetPhysicalDeviceOpticalFlowImageFormatsNV: 'VK_NV_optical_flow',
  vkGetPhysicalDeviceCooperativeVectorPropertiesNV: 'VK_NV_cooperative_vector',
  vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR: 'VK_KHR_cooperative_matrix',
  vkGetPhysicalDeviceQueueFamilyDataGraphPropertiesARM: 'VK_ARM_data_graph',
  vkGetPhysicalDeviceQueueFamilyDataGraphProcessingEnginePropertiesARM: 'VK_ARM_data_graph',
  vkGetPhysicalDeviceCalibrateableTimeDomainsKHR: 'VK_KHR_calibrated_timestamps',
  vkGetPhysicalDeviceCooperativeMatrixFlexibleDimensionsPropertiesNV: 'VK_NV_cooperative_matrix2',
  vkEnumeratePhysicalDeviceQueueFamilyPerformanceCountersByRegionARM: 'VK_ARM_performance_counters_by_region',
};
