import type { DeviceFeatures } from '../device/device.js';
import { isHandle, isUint32 } from '../device/valid-usage.js';
import { AllocatorError, invalidArgument } from '../events/errors.js';
import { isRecord, show } from '../events/fields.js';
import { newDestroyedFlag } from './device/context.js';
import { type AdoptVulkanOptions, VulkanDevice } from './device/device.js';
import { VulkanQueueDevice } from './device/queue-device.js';
import { describeSource, featureNames, featureSources, isProvided } from './features.js';
import { Commands, type FunctionTable } from './ffi/commands.js';
import { loadVulkan } from './ffi/loader.js';
import { prepareNativeCalls } from './ffi/system.js';
import { checkVulkanOptions, minorOf, newestMinor, type OptionRule, rules } from './options.js';
import { PhysicalDevice } from './physical-device.js';

const requiredHandle: OptionRule = { ...rules.handle, required: true };
const adoptRules: Record<keyof AdoptVulkanOptions, OptionRule> = {
  instance: requiredHandle,
  physicalDevice: requiredHandle,
  device: requiredHandle,
  apiVersion: rules.version,
  extensions: rules.names,
  features: { expected: 'an object such as { bufferDeviceAddress: true }', test: isRecord },
  getInstanceProcAddr: rules.address,
  functions: {
    expected: 'an object of function addresses as bigints, by name',
    test: (value) => isRecord(value) && Object.values(value).every((address) => !address || isHandle(address)),
  },
  allocationCallbacks: rules.address,
  queue: rules.handle,
  queueFamilyIndex: { expected: 'a whole number', test: isUint32 },
  destroyedFlag: { expected: 'as share() gave it', test: (value) => value instanceof Int32Array && value.length === 1 },
};

function refuse(problem: string): never {
  throw invalidArgument('adoptVulkan', problem);
}

/** Uses a `VkDevice` that the program made and still owns. With a queue, the result can also `submit`. */
export function adoptVulkan(options: AdoptVulkanOptions & { readonly queue: bigint }): VulkanQueueDevice;
export function adoptVulkan(options: AdoptVulkanOptions): VulkanDevice;
export function adoptVulkan(options: AdoptVulkanOptions): VulkanDevice {
  prepareNativeCalls();
  checkVulkanOptions('adoptVulkan', options, adoptRules);
  const destroyedFlag = options.destroyedFlag ?? newDestroyedFlag();
  if (destroyedFlag[0]) throw new AllocatorError('INVALID_STATE', 'adoptVulkan: the device has been destroyed.');
  const commands = new Commands(functionsOf(options), options.instance, options.device);
  const extensions = new Set(options.extensions);
  const minor = Math.min(minorOf(options.apiVersion ?? '1.0'), newestMinor);
  const physical = new PhysicalDevice(commands, options.physicalDevice, minor, extensions);
  const context = {
    commands,
    physical,
    extensions,
    features: enabledFeatures(options.features ?? {}, physical),
    protectedMemory: Boolean(options.features?.protectedMemory),
    isAdopted: true,
    allocator: options.allocationCallbacks ?? 0n,
    destroyedFlag,
  };
  const { queue, queueFamilyIndex = Number.NaN } = options;
  if (!queue) return new VulkanDevice(context);
  if (!(queueFamilyIndex in physical.queueFamilies)) {
    const last = physical.queueFamilies.length - 1;
    refuse(`a queue needs its queueFamilyIndex, from 0 to ${last}, not ${show(options.queueFamilyIndex)}`);
  }
  return new VulkanQueueDevice(context, queue, queueFamilyIndex);
}

function functionsOf({ functions, getInstanceProcAddr }: AdoptVulkanOptions): FunctionTable {
  if (getInstanceProcAddr) return { ...functions, vkGetInstanceProcAddr: getInstanceProcAddr };
  return functions ? { ...functions } : loadVulkan();
}

function enabledFeatures(
  stated: NonNullable<AdoptVulkanOptions['features']>,
  physical: PhysicalDevice,
): DeviceFeatures {
  const entries = featureNames.map((name) => {
    const value = stated[name] ?? undefined;
    if (![undefined, true, false, 0, 1].includes(value))
      refuse(`features.${name} must be true or false, not ${show(value)}`);
    const provided = isProvided(name, physical.minor, physical.extensions);
    if (value && !provided) {
      refuse(
        `features.${name} needs ${describeSource(name)}, and the device is on Vulkan 1.${physical.minor} without it`,
      );
    }
    // What has no switch comes with its version or extension.
    return [name, provided && Boolean(value ?? !featureSources[name].switchedIn)];
  });
  return Object.fromEntries(entries);
}
