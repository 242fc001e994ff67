/// <reference lib="esnext.disposable" preserve="true" />
export { adoptVulkan } from './adopt.js';
export type { AdoptVulkanOptions, VulkanDevice } from './device/device.js';
export type { VulkanQueueDevice } from './device/queue-device.js';
export { listVulkanDevices, type OpenVulkanOptions, openVulkan } from './open.js';
export type { ApiVersion } from './options.js';
