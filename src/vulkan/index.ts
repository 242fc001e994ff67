/// <reference lib="esnext.disposable" preserve="true" />
/**
 * Real Vulkan devices, in Node.
 * @module vkledger/vulkan
 */

export { adoptVulkan } from './adopt.js';
export type { AdoptVulkanOptions, VulkanDevice } from './device/device.js';
export type { VulkanQueueDevice } from './device/queue-device.js';
export { listVulkanDevices, type OpenVulkanOptions, openVulkan } from './open.js';
export type { ApiVersion } from './options.js';
