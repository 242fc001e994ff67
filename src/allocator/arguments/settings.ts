import type { Device } from '../../device/device.js';
import { AllocatorError } from '../../events/errors.js';
import { isWhole, show } from '../../events/fields.js';
import { MemoryProperty } from '../../events/flags.js';
import type { Pool } from '../../events/requests.js';
import { type Settings, type Setup, settingsFields } from '../../events/setup.js';
import { KiB, MiB } from '../../events/units.js';
import type { MakeRoomOptions } from '../defragmentation/room-maker.js';
import type { Leak } from '../leaks.js';
import { checkBits, checkFunction, checkObject, checkPowerOfTwo, checkSize, copyFields, invalid } from './checks.js';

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
  /**
   * Called before a request is refused or takes a heap past its budget. Free `bytes` in that heap, now or through
   * `allocator.deferred`, and the request is made again. With `pool`, only what lies in that pool will help.
   */
  readonly evict?: (heapIndex: number, bytes: number, pool: Pool | undefined) => void;
  /** Lets a refused `createBuffer` or `createImage` move `movable` resources to make room. */
  readonly makeRoom?: MakeRoomOptions;
  /** How many `setCurrentFrameIndex` calls `allocator.deferred` waits for. The default is 3. */
  readonly framesInFlight?: number;
  /** The bytes of the ring that uploads go through, and of that for read-backs. The default is 8 MiB. */
  readonly stagingSize?: number;
}

const largestMargin = 16 * MiB;
export const leastStagingBytes = 4 * KiB;

/** `VK_WHOLE_SIZE`, in whichever way a program may have written it. */
const isWholeSize = (value: unknown): boolean =>
  value === 2n ** 64n - 1n || (typeof value === 'number' && value >= 2 ** 64);

/** A list may be as long as Vulkan's arrays, `fullLength`: what the device lacks is then ignored. */
function listOf(
  given: ByIndex | undefined,
  name: string,
  length: number,
  fullLength: number,
  otherwise: number,
): unknown[] | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given !== 'object') invalid(`${name} must be a list or an object, not ${show(given)}`);
  const list: unknown[] = new Array(length).fill(otherwise);
  const entries = Array.isArray(given) && given.length === fullLength ? given.slice(0, length) : given;
  for (const [index, value] of Object.entries(entries)) {
    if (value === undefined || value === null || isWholeSize(value)) continue;
    if (!/^\d+$/.test(index) || Number(index) >= length)
      invalid(`${name} has index ${show(index)}; the device has 0 to ${length - 1}`);
    list[Number(index)] = value;
  }
  return list;
}

const idsPerAllocator = 2 ** 32;
const idRangeCount = 2 ** 20;
/** It starts anywhere, as allocators on other threads count for themselves. */
let lastIdRange = Math.floor(Math.random() * idRangeCount);

function withFirstId(settings: Settings): Settings {
  const { debug } = settings;
  if ((debug?.firstId ?? 0) > idsPerAllocator * idRangeCount + 1) invalid('debug.firstId must be at most 2^52 + 1');
  if (!debug?.uniqueIds || debug.firstId) return settings;
  lastIdRange = (lastIdRange % idRangeCount) + 1;
  return { ...settings, debug: { ...debug, firstId: lastIdRange * idsPerAllocator + 1 } };
}

export function readSetup(options: AllocatorOptions): Setup {
  checkObject(options, 'options');
  const { device, deviceMemoryCallbacks, onLeaks } = options;
  if (typeof device?.allocateMemory !== 'function') {
    invalid(`device must come from simulatedDevice, openVulkan or adoptVulkan, and is ${show(device)}`);
  }
  const { heaps, types } = device.profile;
  const lists = {
    heapSizeLimits: listOf(options.heapSizeLimits, 'heapSizeLimits', heaps.length, 16, Number.MAX_SAFE_INTEGER),
    typeExternalMemoryHandleTypes: listOf(
      options.typeExternalMemoryHandleTypes,
      'typeExternalMemoryHandleTypes',
      types.length,
      32,
      0,
    ),
  };
  const others = ['device', 'deviceMemoryCallbacks', 'onLeaks', 'evict', 'framesInFlight', 'stagingSize', 'makeRoom'];
  const settings = copyFields(settingsFields, { ...options, ...lists }, 'options', others);
  const { margin = 0, detectCorruption } = settings.debug ?? {};
  if (margin % 4 !== 0 || margin > largestMargin)
    invalid(`debug.margin must be a multiple of 4 up to ${largestMargin}, not ${margin}`);
  if (detectCorruption && margin === 0) invalid('debug.detectCorruption needs a debug.margin');
  checkPowerOfTwo(settings.minAlignment || 1, 'minAlignment');
  for (const handleTypes of settings.typeExternalMemoryHandleTypes ?? []) checkBits(handleTypes, 'a handle type');
  checkFunction(onLeaks, 'onLeaks');
  checkFunction(options.evict, 'evict');
  checkSize(options.framesInFlight ?? 1, 'framesInFlight');
  if (!isWhole(options.stagingSize ?? 0) || (options.stagingSize ?? leastStagingBytes) < leastStagingBytes) {
    invalid(
      `stagingSize must be a whole number of bytes from ${leastStagingBytes} up, not ${show(options.stagingSize)}`,
    );
  }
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
  return { device: device.profile, settings: withFirstId(settings), budgets: device.getBudgets() };
}
