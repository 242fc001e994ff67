import { freezeProfile } from '../device/profiles.js';
import type { DeviceProfile } from '../events/setup.js';
import { properties2Extension } from './features.js';
import type { Commands } from './ffi/commands.js';
import { chain, type Native, type Struct, struct } from './ffi/native.js';
import * as vk from './ffi/structs.js';
import { minorOf } from './options.js';

/** The names in an array of extension or layer properties. */
export function namesIn(properties: Struct): string[] {
  return Array.from({ length: properties.count }, (_, index) => properties.readText(index * properties.layout.size));
}

/** What a `VkPhysicalDevice` says about itself. */
export class PhysicalDevice {
  /** The minor version that may be used: the lower of the program's and the driver's. */
  readonly minor: number;
  readonly hasProperties2: boolean;
  readonly properties = struct(vk.VkPhysicalDeviceProperties);
  readonly coreFeatures = struct(vk.VkPhysicalDeviceFeatures);
  /** The `VkQueueFlags` of each queue family. */
  readonly queueFamilies: readonly number[];
  readonly maxBufferSize: number;
  readonly profile: DeviceProfile;

  /** `extensions` are those of the instance that are enabled, and those of the device that may be asked about. */
  constructor(
    readonly commands: Commands,
    readonly handle: bigint,
    requestedMinor: number,
    readonly extensions: ReadonlySet<string>,
  ) {
    commands.get('vkGetPhysicalDeviceProperties')(handle, this.properties.bytes);
    commands.get('vkGetPhysicalDeviceFeatures')(handle, this.coreFeatures.bytes);
    this.minor = Math.min(requestedMinor, minorOf(this.properties.get('apiVersion')));
    this.hasProperties2 = this.minor >= 1 || extensions.has(properties2Extension);
    const families = commands.enumerate('vkGetPhysicalDeviceQueueFamilyProperties', vk.VkQueueFamilyProperties, handle);
    this.queueFamilies = Array.from({ length: families.count }, (_, index) => families.get('queueFlags', index));
    const limits = this.#extended(struct(vk.VkPhysicalDeviceMaintenance4Properties), 3, 'VK_KHR_maintenance4');
    this.maxBufferSize = limits?.get('maxBufferSize') || Number.MAX_SAFE_INTEGER;
    this.profile = this.#readProfile();
  }

  /** Fills in a struct that extends `VkPhysicalDeviceFeatures2`. */
  readFeatures<Features extends Native>(features: Features): Features {
    const head = chain(struct(vk.VkPhysicalDeviceFeatures2), [features]);
    this.commands.get('vkGetPhysicalDeviceFeatures2', this.minor >= 1)(this.handle, head.bytes);
    return features;
  }

  #extended<Properties extends Native>(
    properties: Properties,
    core: number,
    extension: string,
  ): Properties | undefined {
    if (!this.hasProperties2 || (this.minor < core && !this.extensions.has(extension))) return undefined;
    const head = chain(struct(vk.VkPhysicalDeviceProperties2), [properties]);
    this.commands.get('vkGetPhysicalDeviceProperties2', this.minor >= 1)(this.handle, head.bytes);
    return properties;
  }

  #readProfile(): DeviceProfile {
    const { properties } = this;
    const limits = this.#extended(struct(vk.VkPhysicalDeviceMaintenance3Properties), 1, 'VK_KHR_maintenance3');
    const maxMemoryAllocationSize = limits?.get('maxMemoryAllocationSize');
    const driver = this.#extended(struct(vk.VkPhysicalDeviceDriverProperties), 2, 'VK_KHR_driver_properties');
    const { driverName, driverInfo } = vk.VkPhysicalDeviceDriverProperties.at;
    return freezeProfile({
      name: properties.readText(properties.layout.at.deviceName),
      ...(driver && { driver: `${driver.readText(driverName)} ${driver.readText(driverInfo)}`.trim() }),
      deviceType: properties.get('deviceType'),
      apiVersion: properties.get('apiVersion'),
      limits: {
        // Some drivers report 0 for no restriction.
        bufferImageGranularity: properties.get('limits.bufferImageGranularity') || 1,
        nonCoherentAtomSize: properties.get('limits.nonCoherentAtomSize') || 1,
        maxMemoryAllocationCount: properties.get('limits.maxMemoryAllocationCount'),
        ...(maxMemoryAllocationSize && { maxMemoryAllocationSize }),
      },
      ...this.#readMemory(),
    });
  }

  #readMemory(): Pick<DeviceProfile, 'heaps' | 'types'> {
    const memory = struct(vk.VkPhysicalDeviceMemoryProperties);
    this.commands.get('vkGetPhysicalDeviceMemoryProperties')(this.handle, memory.bytes);
    const { VkMemoryHeap: heap, VkMemoryType: type } = vk;
    return {
      heaps: Array.from({ length: memory.get('memoryHeapCount') }, (_, index) => {
        const start = memory.layout.at.memoryHeaps + index * heap.size;
        return { size: memory.readSize(start + heap.at.size), flags: memory.readUint32(start + heap.at.flags) };
      }),
      types: Array.from({ length: memory.get('memoryTypeCount') }, (_, index) => {
        const start = memory.layout.at.memoryTypes + index * type.size;
        return {
          heapIndex: memory.readUint32(start + type.at.heapIndex),
          propertyFlags: memory.readUint32(start + type.at.propertyFlags),
        };
      }),
    };
  }
}
