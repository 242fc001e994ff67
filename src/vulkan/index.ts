/// <reference lib="esnext.disposable" preserve="true" />
export { adoptVulkan } from './adopt.js';
export type { AdoptVulkanOptions, VulkanDevice } from './device.js';
export { listVulkanDevices, type OpenVulkanOptions, openVulkan } from './open.js';
export type { ApiVersion } from './options.js';
export type { VulkanQueueDevice } from './queue-device.js';
