import { AllocatorError } from '../events/errors.js';
import { externalCapabilitiesExtension, properties2Extension } from './features.js';
import { Commands } from './ffi/commands.js';
import { installAdvice, loadVulkan } from './ffi/loader.js';
import { cString, cStrings, Native, plain, struct } from './ffi/native.js';
import { expectSuccess, failureOfResult } from './ffi/results.js';
import * as vk from './ffi/structs.js';
import { VK } from './ffi/structs.js';
import { prepareNativeCalls } from './ffi/system.js';
import { type ApiVersion, minorOf, newestMinor, packVersion } from './options.js';
import { namesIn, PhysicalDevice } from './physical-device.js';
import type { ValidationLog } from './validation-log.js';

const validationLayer = 'VK_LAYER_KHRONOS_validation';
const portabilityExtension = 'VK_KHR_portability_enumeration';

/** The options that shape the `VkInstance`. */
export interface InstanceOptions {
  /** The highest version to use. The default is the highest that the loader, the GPU and the validation layer know. */
  readonly apiVersion?: ApiVersion;
  /** More instance extensions to enable. */
  readonly instanceExtensions?: readonly string[];
  /** The address of a native `VkAllocationCallbacks`. Callbacks written in JavaScript deadlock driver threads. */
  readonly allocationCallbacks?: bigint;
  /** The path of the library to load in place of the system's Vulkan loader. */
  readonly library?: string;
}

/** A `VkInstance` that this package made. */
export class Instance {
  readonly commands: Commands;
  readonly minor: number;
  readonly extensions: readonly string[];
  /** The version of Vulkan that the validation layer was built for, if it is on. */
  readonly layerVersion: number | undefined;
  readonly #allocator: bigint | null;
  #messenger: bigint | undefined;

  /** With a log, the validation layer is on. */
  constructor(options: InstanceOptions, log?: ValidationLog) {
    prepareNativeCalls();
    const loader = new Commands(loadVulkan(options.library ?? undefined));
    this.#allocator = options.allocationCallbacks ?? null;
    this.layerVersion = log && findLayerVersion(loader);
    const wanted = minorOf(options.apiVersion ?? this.layerVersion ?? packVersion(newestMinor));
    this.minor = Math.min(wanted, newestMinor, loaderMinor(loader));
    this.extensions = chooseExtensions(loader, options.instanceExtensions ?? [], log !== undefined);
    this.commands = loader;
    try {
      const messengerInfo = log && describeMessenger(log);
      this.commands = new Commands(loader.table, this.#create(loader, messengerInfo));
      if (messengerInfo) this.#createMessenger(messengerInfo);
    } catch (error) {
      this.destroy();
      throw error;
    }
  }

  /** The machine's GPUs, in the loader's order. There is at least one. */
  physicalDevices(): PhysicalDevice[] {
    const { commands } = this;
    let handles: Native & { readonly count: number };
    try {
      handles = commands.enumerate('vkEnumeratePhysicalDevices', plain({ handle: 8 }), commands.instance);
    } catch (error) {
      // This is how the loader says that its drivers found no hardware.
      throw error instanceof AllocatorError && error.code === 'INITIALIZATION_FAILED' ? noDriver(error) : error;
    }
    if (handles.count === 0) throw noDriver();
    return Array.from({ length: handles.count }, (_, index) => {
      const handle = handles.readHandle(8 * index);
      const offered = [null, ...(this.layerVersion === undefined ? [] : [cString(validationLayer).bytes])].flatMap(
        (layer) =>
          namesIn(commands.enumerate('vkEnumerateDeviceExtensionProperties', vk.VkExtensionProperties, handle, layer)),
      );
      return new PhysicalDevice(commands, handle, this.minor, new Set([...this.extensions, ...offered]));
    });
  }

  destroy(): void {
    const { commands } = this;
    if (this.#messenger)
      commands.get('vkDestroyDebugUtilsMessengerEXT')(commands.instance, this.#messenger, this.#allocator);
    if (commands.instance) commands.get('vkDestroyInstance')(commands.instance, this.#allocator);
  }

  #createMessenger(info: Native): void {
    const name = 'vkCreateDebugUtilsMessengerEXT';
    const messenger = new Native(8);
    expectSuccess(name, this.commands.get(name)(this.commands.instance, info.bytes, this.#allocator, messenger.bytes));
    this.#messenger = messenger.readHandle();
  }

  #create(loader: Commands, messengerInfo: Native | undefined): bigint {
    const layers = messengerInfo ? [validationLayer] : [];
    const application = { pEngineName: cString('vkledger'), apiVersion: packVersion(this.minor) };
    const info = struct(vk.VkInstanceCreateInfo, {
      // Chained here, the messenger also hears about the instance's own creation and destruction.
      pNext: messengerInfo,
      flags: this.extensions.includes(portabilityExtension) ? VK.INSTANCE_CREATE_ENUMERATE_PORTABILITY_BIT_KHR : 0,
      pApplicationInfo: struct(vk.VkApplicationInfo, application),
      enabledLayerCount: layers.length,
      ppEnabledLayerNames: cStrings(layers),
      enabledExtensionCount: this.extensions.length,
      ppEnabledExtensionNames: cStrings(this.extensions),
    });
    const instance = new Native(8);
    const result = loader.get('vkCreateInstance')(info.bytes, this.#allocator, instance.bytes);
    if (failureOfResult(result) === 'INCOMPATIBLE_DRIVER') throw noDriver();
    if (failureOfResult(result) === 'EXTENSION_NOT_PRESENT') {
      const offered = extensionsOf(loader, undefined);
      const ofLayers = this.extensions.filter((name) => !offered.includes(name)).join(', ');
      const why = `A layer that is off has ${ofLayers}. Turn it on, with validation or VK_INSTANCE_LAYERS.`;
      if (ofLayers) throw new AllocatorError('EXTENSION_NOT_PRESENT', why);
    }
    expectSuccess('vkCreateInstance', result);
    return instance.readHandle();
  }
}

function describeMessenger(log: ValidationLog): Native {
  return struct(vk.VkDebugUtilsMessengerCreateInfoEXT, {
    messageSeverity: VK.DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT | VK.DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
    messageType: VK.DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT,
    ...log.messenger,
  });
}

function noDriver(cause?: Error): AllocatorError {
  const variable = ['VK_DRIVER_FILES', 'VK_ICD_FILENAMES'].find((name) => process.env[name]);
  const hint = variable ? ` Only those that ${variable} names were tried.` : '';
  return new AllocatorError(
    'INCOMPATIBLE_DRIVER',
    `No Vulkan driver was found.${hint} ${installAdvice()}`,
    cause && { cause },
  );
}

function loaderMinor(loader: Commands): number {
  if (!loader.address('vkEnumerateInstanceVersion')) return 0;
  const version = new Native(4);
  expectSuccess('vkEnumerateInstanceVersion', loader.get('vkEnumerateInstanceVersion')(version.bytes));
  // From 1.1 on, an instance accepts any version, and a newer driver can be used in full under an older loader.
  return minorOf(version.readUint32(0)) === 0 ? 0 : newestMinor;
}

function findLayerVersion(loader: Commands): number {
  const layers = loader.enumerate('vkEnumerateInstanceLayerProperties', vk.VkLayerProperties);
  const index = namesIn(layers).indexOf(validationLayer);
  if (index >= 0) return layers.get('specVersion', index);
  const advice = 'Install it (apt install vulkan-validationlayers, or the Vulkan SDK), or open without validation.';
  throw new AllocatorError('LAYER_NOT_PRESENT', `The Vulkan validation layer was not found. ${advice}`);
}

function extensionsOf(loader: Commands, layer: string | undefined): string[] {
  const name = layer === undefined ? null : cString(layer).bytes;
  return namesIn(loader.enumerate('vkEnumerateInstanceExtensionProperties', vk.VkExtensionProperties, name));
}

function chooseExtensions(loader: Commands, requested: readonly string[], validation: boolean): string[] {
  const offered = extensionsOf(loader, undefined);
  // A layer has extensions of its own. The environment may enable any, so whether it is on is left to the loader.
  const layers = (): string[] => namesIn(loader.enumerate('vkEnumerateInstanceLayerProperties', vk.VkLayerProperties));
  const isInLayer = (name: string): boolean => layers().some((layer) => extensionsOf(loader, layer).includes(name));
  const missing = requested.find((name) => !offered.includes(name) && !isInLayer(name));
  if (missing) throw new AllocatorError('EXTENSION_NOT_PRESENT', `This Vulkan has no instance extension ${missing}.`);
  // The first two are core in 1.1, but a GPU may be older than the instance.
  const helpful = [properties2Extension, externalCapabilitiesExtension, portabilityExtension];
  const debugging = validation ? ['VK_EXT_debug_utils'] : [];
  return [...new Set([...helpful.filter((name) => offered.includes(name)), ...debugging, ...requested])];
}
