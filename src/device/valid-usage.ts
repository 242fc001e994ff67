// Rules of Vulkan's valid usage that hold on every GPU. The simulated and the real device both enforce them.
import { AllocatorError } from '../events/errors.js';
import { isWhole, show } from '../events/fields.js';
import { BufferCreate, MemoryProperty, SharingMode } from '../events/flags.js';
import type { DeviceProfile } from '../events/setup.js';
import { alignDown } from '../events/units.js';
import {
  type BufferCreateInfo,
  type DeviceFeatures,
  type ImageCreateInfo,
  type MappedRange,
  type MemoryAllocateInfo,
  maxViewBytes,
  type ResourceRequirements,
} from './device.js';

/** Throws for a call that Vulkan forbids. */
export function reject(call: string, problem: string): never {
  throw new AllocatorError('VALIDATION_FAILED', `${call}: ${problem}.`);
}

export const isUint32 = (value: unknown): value is number => typeof value === 'number' && value >>> 0 === value;

/** Says that a field is not the whole number that it must be. */
export function outOfRange(field: string, value: unknown, least: number, bits: 32 | 53): string {
  return `${field} must be a whole number from ${least} to 2^${bits} − 1, not ${show(value)}`;
}

/** True for a handle or an address that is not null. */
export const isHandle = (value: unknown): value is bigint =>
  typeof value === 'bigint' && value !== 0n && BigInt.asUintN(64, value) === value;

/** @inline */
export function findChainProblem(pNext: unknown): string | undefined {
  if (pNext === undefined || pNext === null || pNext === 0n || isHandle(pNext)) return undefined;
  return `pNext must be the address of a native struct as a bigint, not ${show(pNext)}`;
}

/** The sparse create flags, which have the same values for buffers and images. */
export const sparseFlags = BufferCreate.SparseBinding | BufferCreate.SparseResidency | BufferCreate.SparseAliased;

function areSeveralFamilies(families: unknown): boolean {
  return Array.isArray(families) && families.every(isUint32) && new Set(families).size >= Math.max(2, families.length);
}

/** The rules that buffers and images share. @inline */
export function findResourceProblem(
  info: BufferCreateInfo | ImageCreateInfo,
  features: DeviceFeatures,
): string | undefined {
  const { flags = 0, sharingMode = SharingMode.Exclusive, externalMemoryHandleTypes = 0 } = info;
  if (!isUint32(flags)) return outOfRange('flags', flags, 0, 32);
  if (flags & sparseFlags) {
    if (!features.sparseBinding) return 'sparse flags need the sparseBinding feature';
    if (!(flags & BufferCreate.SparseBinding)) return 'SparseResidency and SparseAliased need SparseBinding too';
  }
  if (externalMemoryHandleTypes !== 0) {
    if (!isUint32(externalMemoryHandleTypes)) {
      return outOfRange('externalMemoryHandleTypes', externalMemoryHandleTypes, 0, 32);
    }
    if (!features.externalMemory) return 'externalMemoryHandleTypes needs a device with external memory';
  }
  if (sharingMode === SharingMode.Concurrent) {
    if (!areSeveralFamilies(info.queueFamilyIndices))
      return 'concurrent sharing needs two or more different queueFamilyIndices';
  } else if (sharingMode !== SharingMode.Exclusive) return `${show(sharingMode)} is no sharingMode`;
  return findChainProblem(info.pNext);
}

/** Says which rule a `VkBufferCreateInfo` breaks, or gives undefined. @inline */
export function findBufferProblem(info: BufferCreateInfo, features: DeviceFeatures): string | undefined {
  const { size, usage } = info;
  if (!isWhole(size) || size === 0) return outOfRange('size', size, 1, 53);
  if (!isWhole(usage)) return outOfRange('usage', usage, 1, 53);
  // A chained VkBufferUsageFlags2CreateInfo takes the place of usage.
  if (usage === 0 && !(info.pNext && features.maintenance5)) return 'usage must have a BufferUsage flag, and is 0';
  if (usage > 0x7fffffff && !features.maintenance5) return `usage 0x${usage.toString(16)} needs maintenance5`;
  const problem = findResourceProblem(info, features);
  const { flags = 0 } = info;
  return (
    problem ??
    (flags & sparseFlags && flags & BufferCreate.Protected ? 'a sparse buffer cannot be Protected' : undefined)
  );
}

/** Says which rule a `VkMemoryAllocateInfo` breaks, or gives undefined. */
export function findAllocateProblem(
  info: MemoryAllocateInfo,
  { types }: DeviceProfile,
  features: DeviceFeatures,
): string | undefined {
  const { size, memoryTypeIndex, priority = 0.5, exportHandleTypes = 0, dedicatedBuffer, dedicatedImage } = info;
  if (!isWhole(size) || size === 0) return outOfRange('size', size, 1, 53);
  if (!isWhole(memoryTypeIndex) || memoryTypeIndex >= types.length) {
    return `memoryTypeIndex must be from 0 to ${types.length - 1}, not ${show(memoryTypeIndex)}`;
  }
  if (types[memoryTypeIndex].propertyFlags & MemoryProperty.DeviceCoherentAmd && !features.deviceCoherentMemory) {
    return `memory type ${memoryTypeIndex} needs the deviceCoherentMemory feature`;
  }
  if (!(typeof priority === 'number' && priority >= 0 && priority <= 1)) {
    return `priority must be from 0 to 1, not ${show(priority)}`;
  }
  if (!isUint32(exportHandleTypes)) return outOfRange('exportHandleTypes', exportHandleTypes, 0, 32);
  if (dedicatedBuffer && dedicatedImage) return 'memory cannot be dedicated to both a buffer and an image';
  return findChainProblem(info.pNext);
}

/** True if the driver must not be asked for this much memory, or could only refuse. */
export function exceedsLimits({ size, memoryTypeIndex }: MemoryAllocateInfo, profile: DeviceProfile): boolean {
  const heap = profile.heaps[profile.types[memoryTypeIndex].heapIndex];
  return size > heap.size || size > (profile.limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY);
}

/** Throws unless the range lies in the first `total` bytes. */
export function checkRange(call: string, offset: number, size: number, total: number): void {
  if (isWhole(offset) && isWhole(size) && size <= total - offset) return;
  reject(call, `${show(size)} bytes at offset ${show(offset)} do not lie within ${total} bytes`);
}

/** Throws unless one array can cover this range of a memory. */
export function checkViewRange(offset: number, size: number, memorySize: number): void {
  checkRange('createView', offset, size, memorySize);
  if (size <= maxViewBytes) return;
  throw new AllocatorError(
    'INVALID_ARGUMENT',
    `An array holds at most ${maxViewBytes} bytes, not ${size}. Map a part.`,
  );
}

/** Throws unless the range may be flushed or invalidated. */
export function checkMappedRange(call: string, { offset, size }: MappedRange, memorySize: number, atom: number): void {
  checkRange(call, offset, size, memorySize);
  if (offset % atom === 0 && (size % atom === 0 || offset + size === memorySize)) return;
  reject(call, `${size} bytes at offset ${offset} are not aligned to the nonCoherentAtomSize of ${atom}`);
}

/** Throws unless memory of this type can be mapped now. */
export function checkMappable(propertyFlags: number, mapped: boolean): void {
  if (!(propertyFlags & MemoryProperty.HostVisible)) reject('mapMemory', 'the memory is not host-visible');
  if (mapped) reject('mapMemory', 'the memory is already mapped');
}

/** Throws unless `handleType` is one flag, and one that the memory was allocated to be exported as. */
export function checkExportable(handleType: number, exportHandleTypes: number): void {
  if (isUint32(handleType) && (handleType & (handleType - 1)) === 0 && handleType & exportHandleTypes) return;
  reject('exportMemory', `the memory was allocated for handle types ${exportHandleTypes}, not ${show(handleType)}`);
}

/** Says why a resource with these requirements cannot lie at that place in the memory, or gives undefined. @inline */
export function findPlacementProblem(
  kind: 'buffer' | 'image',
  handle: bigint,
  requirements: ResourceRequirements,
  memory: MemoryAllocateInfo,
  offset: number,
  features: DeviceFeatures,
): string | undefined {
  const { size, alignment, memoryTypeBits, requiresDedicatedAllocation } = requirements;
  if (!isWhole(offset) || alignDown(offset, alignment) !== offset)
    return `offset ${show(offset)} is not a multiple of ${alignment}`;
  if (size > memory.size - offset) return `${size} bytes at offset ${offset} pass the memory's end at ${memory.size}`;
  if (!((memoryTypeBits >>> memory.memoryTypeIndex) & 1)) {
    return `the ${kind}'s memoryTypeBits 0x${memoryTypeBits.toString(16)} lack type ${memory.memoryTypeIndex}`;
  }
  if (features.dedicatedAllocation) {
    const owner = memory.dedicatedBuffer || memory.dedicatedImage;
    if (owner && owner !== handle) return 'the memory is dedicated to another resource';
    // The program's own chain may hold the dedication.
    if (!owner && !memory.pNext && requiresDedicatedAllocation) return `the ${kind} requires dedicated memory`;
  }
  return undefined;
}
