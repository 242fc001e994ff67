import type { DeviceFeatures } from '../device/device.js';
import { AllocatorError, invalidArgument } from '../events/errors.js';
import { isRecord, isWhole, show } from '../events/fields.js';
import { DeviceType } from '../events/flags.js';
import type { DeviceProfile } from '../events/setup.js';
import { newDestroyedFlag } from './device/context.js';
import { VulkanQueueDevice } from './device/queue-device.js';
import { coreFeaturesFor, featureStructsFor, portabilitySubsetExtension } from './enabled-features.js';
import {
  describeSource,
  type FeatureName,
  featureNames,
  featureSources,
  handleTypeExtensions,
  isCore,
  isProvided,
} from './features.js';
import { Commands } from './ffi/commands.js';
import { chain, cStrings, Native, struct } from './ffi/native.js';
import { expectSuccess } from './ffi/results.js';
import * as vk from './ffi/structs.js';
import { VK } from './ffi/structs.js';
import { Instance, type InstanceOptions } from './instance.js';
import { checkVulkanOptions, minorOf, newestMinor, type OptionRule, packVersion, rules } from './options.js';
import type { PhysicalDevice } from './physical-device.js';
import { ValidationLog } from './validation-log.js';

/** How `openVulkan` makes its instance and device. */
export interface OpenVulkanOptions extends InstanceOptions {
  /** An index into `listVulkanDevices()`, or part of a name. The default is discrete, then integrated, then any. */
  readonly device?: number | string;
  /** True requires a feature, and false leaves it off. The rest are on where offered, but for `deviceCoherentMemory`. */
  readonly features?: Partial<DeviceFeatures>;
  /** More device extensions to enable. */
  readonly extensions?: readonly string[];
  /** Run under the Khronos validation layer, and keep its warnings and errors in `validationMessages`. */
  readonly validation?: boolean;
  /** Gets each message by the next turn of the event loop, or `destroy`. Giving it turns `validation` on. */
  readonly onValidationMessage?: (message: string) => void;
}

const flagRule: OptionRule = { expected: 'true or false', test: (value) => typeof value === 'boolean' };
const openRules: Record<keyof OpenVulkanOptions, OptionRule> = {
  device: { expected: 'an index or part of a name', test: (value) => isWhole(value) || rules.text.test(value) },
  apiVersion: rules.version,
  features: { expected: 'an object of booleans', test: isRecord },
  extensions: rules.names,
  instanceExtensions: rules.names,
  validation: flagRule,
  onValidationMessage: { expected: 'a function', test: (value) => typeof value === 'function' },
  allocationCallbacks: rules.address,
  library: rules.text,
};

const firstLayerWithMaintenance5 = packVersion(3, 260);
const preferredTypes: number[] = [DeviceType.DiscreteGpu, DeviceType.IntegratedGpu, DeviceType.VirtualGpu];

/** The memory layouts of the machine's GPUs. Throws as `openVulkan` does when there is no driver. */
export function listVulkanDevices(options: Pick<InstanceOptions, 'library'> = {}): DeviceProfile[] {
  checkVulkanOptions('listVulkanDevices', options, { library: rules.text });
  const instance = new Instance(options);
  try {
    return instance.physicalDevices().map((physical) => physical.profile);
  } finally {
    instance.destroy();
  }
}

/** Makes a Vulkan instance and a device with one queue. Destroy its allocators first, and then the device. */
export function openVulkan(options: OpenVulkanOptions = {}): VulkanQueueDevice {
  checkVulkanOptions('openVulkan', options, openRules);
  checkVulkanOptions(
    'openVulkan features',
    options.features ?? {},
    Object.fromEntries(featureNames.map((name) => [name, flagRule])),
  );
  const validation = options.validation ?? Boolean(options.onValidationMessage);
  const log = validation ? new ValidationLog(options.onValidationMessage) : undefined;
  let instance: Instance | undefined;
  try {
    instance = new Instance(options, log);
    return createDevice(instance, pickDevice(instance.physicalDevices(), options.device ?? undefined), options, log);
  } catch (error) {
    instance?.destroy();
    log?.close();
    throw error;
  }
}

function pickDevice(all: PhysicalDevice[], wanted: number | string | undefined): PhysicalDevice {
  if (wanted === undefined) {
    return preferredTypes.flatMap((type) => all.filter(({ profile }) => profile.deviceType === type))[0] ?? all[0];
  }
  const found =
    typeof wanted === 'number'
      ? all[wanted]
      : all.find(({ profile }) => profile.name.toLowerCase().includes(wanted.toLowerCase()));
  if (found) return found;
  const names = all.map(({ profile }, index) => `${show(profile.name)} (index ${index})`).join(', ');
  throw invalidArgument('openVulkan', `no GPU matches ${show(wanted)}. Choose from: ${names}`);
}

/** The family that can do the most: graphics above compute above sparse binding. */
function pickQueueFamily({ queueFamilies }: PhysicalDevice): number {
  const wishes = [VK.QUEUE_GRAPHICS_BIT, VK.QUEUE_COMPUTE_BIT, VK.QUEUE_TRANSFER_BIT, VK.QUEUE_SPARSE_BINDING_BIT];
  const scores = queueFamilies.map((flags) => wishes.reduce((score, bit) => 2 * score + (flags & bit ? 1 : 0), 0));
  return scores.indexOf(Math.max(...scores));
}

function isOffered(name: FeatureName, physical: PhysicalDevice, queueFlags: number): boolean {
  const { minor, extensions } = physical;
  const { needsVersion = 0, needsInstanceExtension, switchedIn } = featureSources[name];
  if (name === 'sparseBinding')
    return Boolean(physical.coreFeatures.get(name) && queueFlags & VK.QUEUE_SPARSE_BINDING_BIT);
  if (!isProvided(name, minor, extensions) || minor < needsVersion) return false;
  if (minor === 0 && needsInstanceExtension && !extensions.has(needsInstanceExtension)) return false;
  return !switchedIn || physical.readFeatures(struct(switchedIn)).get(name) !== 0;
}

function chooseFeatures(
  physical: PhysicalDevice,
  queueFlags: number,
  wishes: Partial<DeviceFeatures>,
  layerVersion = Number.POSITIVE_INFINITY,
): DeviceFeatures {
  // A layer from before maintenance5 reports its structs as errors.
  const usual: Partial<DeviceFeatures> = {
    deviceCoherentMemory: false,
    maintenance5: layerVersion >= firstLayerWithMaintenance5,
  };
  const entries = featureNames.map((name) => {
    const on = (wishes[name] ?? usual[name] ?? true) && isOffered(name, physical, queueFlags);
    if (on || !wishes[name]) return [name, on];
    const gpu = `${show(physical.profile.name)} on Vulkan 1.${physical.minor}`;
    throw new AllocatorError('FEATURE_NOT_PRESENT', `${gpu} does not offer ${name} (${describeSource(name)}).`);
  });
  return Object.fromEntries(entries);
}

function chooseExtensions(
  { minor, extensions: offered, profile }: PhysicalDevice,
  features: DeviceFeatures,
  requested: readonly string[],
): string[] {
  const missing = requested.find((name) => !offered.has(name));
  if (missing) throw new AllocatorError('EXTENSION_NOT_PRESENT', `${show(profile.name)} has no extension ${missing}.`);
  const needed = featureNames.flatMap((name) =>
    features[name] && !isCore(name, minor) ? featureSources[name].extensions : [],
  );
  const helpful = [
    // A device that offers this must be made with it.
    portabilitySubsetExtension,
    ...(features.externalMemory ? Object.keys(handleTypeExtensions) : []),
    ...(minor === 0 ? ['VK_KHR_maintenance1', 'VK_KHR_maintenance2'] : []),
  ];
  return [...new Set([...needed, ...helpful.filter((name) => offered.has(name)), ...requested])];
}

function describeDevice(
  physical: PhysicalDevice,
  queueFamilyIndex: number,
  features: DeviceFeatures,
  extensions: string[],
  layerVersion: number | undefined,
): Native {
  const priorities = new Native(4);
  priorities.view.setFloat32(0, 1, true);
  const info = struct(vk.VkDeviceCreateInfo, {
    queueCreateInfoCount: 1,
    pQueueCreateInfos: struct(vk.VkDeviceQueueCreateInfo, {
      queueFamilyIndex,
      queueCount: 1,
      pQueuePriorities: priorities,
    }),
    enabledExtensionCount: extensions.length,
    ppEnabledExtensionNames: cStrings(extensions),
    pEnabledFeatures: coreFeaturesFor(physical, features),
  });
  // A layer reports the structs of a version after its own as errors.
  const minor = Math.min(physical.minor, layerVersion === undefined ? newestMinor : minorOf(layerVersion));
  return chain(info, featureStructsFor(physical, minor, features, extensions));
}

function createDevice(
  instance: Instance,
  physical: PhysicalDevice,
  options: OpenVulkanOptions,
  log: ValidationLog | undefined,
): VulkanQueueDevice {
  const family = pickQueueFamily(physical);
  const features = chooseFeatures(
    physical,
    physical.queueFamilies[family],
    options.features ?? {},
    instance.layerVersion,
  );
  const enabled = chooseExtensions(physical, features, options.extensions ?? []);
  const allocator = options.allocationCallbacks ?? 0n;
  const info = describeDevice(physical, family, features, enabled, instance.layerVersion);
  const output = new Native(8);
  expectSuccess(
    'vkCreateDevice',
    instance.commands.get('vkCreateDevice')(physical.handle, info.bytes, allocator, output.bytes),
  );

  const commands = new Commands(instance.commands.table, instance.commands.instance, output.readHandle());
  const destroyDevice = () => commands.get('vkDestroyDevice')(commands.device, allocator);
  const extensions = new Set([...instance.extensions, ...enabled]);
  const context = {
    commands,
    physical,
    extensions,
    features,
    protectedMemory: false,
    isAdopted: false,
    allocator,
    destroyedFlag: newDestroyedFlag(),
  };
  const destroy = () => {
    commands.get('vkDeviceWaitIdle')(commands.device);
    destroyDevice();
    instance.destroy();
    log?.close();
  };
  try {
    commands.get('vkGetDeviceQueue')(commands.device, family, 0, output.bytes);
    return new VulkanQueueDevice(context, output.readHandle(), family, { log, destroy });
  } catch (error) {
    destroyDevice();
    throw error;
  }
}
