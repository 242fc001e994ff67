import type { Device } from '../../device/device.js';
import { AllocatorError } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { MemoryProperty } from '../../events/flags.js';
import { type Settings, type Setup, settingsFields } from '../../events/setup.js';
import { MiB } from '../../events/units.js';
import type { Leak } from '../leaks.js';
import { checkBits, checkFunction, checkObject, checkPowerOfTwo, copyFields, invalid } from './checks.js';

/** A list, or an object with indices for keys. What is left out takes the default. */
type ByIndex = readonly (number | null | undefined)[] | Readonly<Record<number, number | undefined>>;

/** `VmaDeviceMemoryCallbacks`. They may ask the allocator questions, and not change it. */
export interface DeviceMemoryCallbacks {
  /** After `vkAllocateMemory`. */
  allocate?(memoryType: number, memory: bigint, size: number): void;
  /** Before `vkFreeMemory`. */
  free?(memoryType: number, memory: bigint, size: number): void;
}

/** `VmaAllocatorCreateInfo`. */
export interface AllocatorOptions extends Omit<Settings, 'heapSizeLimits' | 'typeExternalMemoryHandleTypes'> {
  /** From `simulatedDevice`, `openVulkan` or `adoptVulkan`. It must outlive the allocator. */
  readonly device: Device;
  /** The most bytes to take from each heap, by heap index. */
  readonly heapSizeLimits?: ByIndex;
  /** `ExternalMemoryHandleType` flags that memory can be exported as, by memory type index. */
  readonly typeExternalMemoryHandleTypes?: ByIndex;
  readonly deviceMemoryCallbacks?: DeviceMemoryCallbacks;
  /** Takes the leaks at `destroy`, if there are any, in place of the warning on the console. */
  readonly onLeaks?: (leaks: readonly Leak[]) => void;
}

const largestMargin = 16 * MiB;

function listOf(given: ByIndex | undefined, name: string, length: number, otherwise: number): unknown[] | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given !== 'object') invalid(`${name} must be a list or an object, not ${show(given)}`);
  const list: unknown[] = new Array(length).fill(otherwise);
  for (const [index, value] of Object.entries(given)) {
    if (value === undefined || value === null || value === Number.POSITIVE_INFINITY) continue;
    if (!/^\d+$/.test(index) || Number(index) >= length)
      invalid(`${name} has index ${show(index)}; the device has 0 to ${length - 1}`);
    list[Number(index)] = value;
  }
  return list;
}

export function readSetup(options: AllocatorOptions): Setup {
  checkObject(options, 'options');
  const { device, deviceMemoryCallbacks, onLeaks } = options;
  if (typeof device?.allocateMemory !== 'function') {
    invalid(`device must come from simulatedDevice, openVulkan or adoptVulkan, and is ${show(device)}`);
  }
  const { heaps, types } = device.profile;
  const lists = {
    heapSizeLimits: listOf(options.heapSizeLimits, 'heapSizeLimits', heaps.length, Number.MAX_SAFE_INTEGER),
    typeExternalMemoryHandleTypes: listOf(
      options.typeExternalMemoryHandleTypes,
      'typeExternalMemoryHandleTypes',
      types.length,
      0,
    ),
  };
  const others = ['device', 'deviceMemoryCallbacks', 'onLeaks'];
  const settings = copyFields(settingsFields, { ...options, ...lists }, 'options', others);
  const { margin = 0, detectCorruption } = settings.debug ?? {};
  if (margin % 4 !== 0 || margin > largestMargin)
    invalid(`debug.margin must be a multiple of 4 up to ${largestMargin}, not ${margin}`);
  if (detectCorruption && margin === 0) invalid('debug.detectCorruption needs a debug.margin');
  checkPowerOfTwo(settings.minAlignment || 1, 'minAlignment');
  for (const handleTypes of settings.typeExternalMemoryHandleTypes ?? []) checkBits(handleTypes, 'a handle type');
  checkFunction(onLeaks, 'onLeaks');
  if (deviceMemoryCallbacks !== undefined) checkObject(deviceMemoryCallbacks, 'deviceMemoryCallbacks');
  checkFunction(deviceMemoryCallbacks?.allocate, 'deviceMemoryCallbacks.allocate');
  checkFunction(deviceMemoryCallbacks?.free, 'deviceMemoryCallbacks.free');
  const hasAmdTypes = types.some(({ propertyFlags }) => (propertyFlags & MemoryProperty.DeviceCoherentAmd) !== 0);
  if (settings.amdDeviceCoherentMemory && hasAmdTypes && !device.features.deviceCoherentMemory) {
    throw new AllocatorError(
      'FEATURE_NOT_PRESENT',
      'amdDeviceCoherentMemory needs the device feature deviceCoherentMemory',
    );
  }
  return { device: device.profile, settings, budgets: device.getBudgets() };
}
