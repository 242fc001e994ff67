import type { BufferCreateInfo, Chained, ImageCreateInfo, ResourceRequirements } from '../../device/device.js';
import { isUint32 } from '../../device/valid-usage.js';
import { isRecord, isWhole, show } from '../../events/fields.js';
import { BufferUsage, ImageCreate, ImageLayout, ImageTiling, ImageUsage, SharingMode } from '../../events/flags.js';
import { findMisspelling } from '../../events/near-miss.js';
import {
  type AllocationKind,
  allocationKinds,
  type BufferDescription,
  bufferFields,
  type ImageDescription,
  imageFields,
} from '../../events/requests.js';
import { checkBits, checkObject, checkPointer, checkPowerOfTwo, checkSize, copyFields, invalid } from './checks.js';
import type { Draft } from './draft.js';

/** `VkMemoryRequirements`, with what the memory will hold. */
export interface MemoryRequirements {
  readonly size: number;
  /** A power of two. */
  readonly alignment: number;
  /** By default every memory type will do. */
  readonly memoryTypeBits?: number;
  /** The default, `unknown`, shares a `bufferImageGranularity` page with nothing. */
  readonly kind?: AllocationKind;
  readonly prefersDedicatedAllocation?: boolean;
  readonly requiresDedicatedAllocation?: boolean;
}

const requirementNames = [
  'size',
  'alignment',
  'memoryTypeBits',
  'kind',
  'prefersDedicatedAllocation',
  'requiresDedicatedAllocation',
] satisfies (keyof MemoryRequirements)[];
const mostHarmlessKeys = 256;
/** Keys that have been found to be no misspelling, so that a program's own cost it one look-up each. */
const harmlessKeys = new Set<string>();

function checkKey(key: string): void {
  if (harmlessKeys.has(key)) return;
  const problem = findMisspelling({ [key]: true }, requirementNames, 'requirements');
  if (problem !== undefined) invalid(problem);
  if (harmlessKeys.size < mostHarmlessKeys) harmlessKeys.add(key);
}

/** For requirements that the program wrote. A misspelt `memoryTypeBits` would allow every type. @inline */
export function checkRequirementKeys(requirements: MemoryRequirements): void {
  if (typeof requirements !== 'object' || requirements === null) checkObject(requirements, 'requirements');
  for (const key in requirements) {
    if (key !== 'size' && key !== 'alignment' && key !== 'memoryTypeBits' && key !== 'kind') checkKey(key);
  }
}

/** Checks requirements, the program's or the driver's, and copies them into a request. @inline */
export function takeRequirements(request: Draft, requirements: MemoryRequirements | ResourceRequirements): void {
  if (typeof requirements !== 'object' || requirements === null) checkObject(requirements, 'requirements');
  const { size, alignment, memoryTypeBits, kind } = requirements as MemoryRequirements;
  checkSize(size, 'size');
  checkPowerOfTwo(alignment, 'alignment');
  request.size = size;
  request.alignment = alignment;
  if (memoryTypeBits !== undefined) {
    checkBits(memoryTypeBits, 'memoryTypeBits');
    request.memoryTypeBits = memoryTypeBits;
  }
  if (kind !== undefined) {
    if (kind !== 'buffer' && kind !== 'optimal-image' && !allocationKinds.includes(kind)) {
      invalid(`kind must be one of '${allocationKinds.join("', '")}', not ${show(kind)}`);
    }
    request.kind = kind;
  }
  if (requirements.requiresDedicatedAllocation) request.dedication = 'required';
  else if (requirements.prefersDedicatedAllocation) request.dedication = 'preferred';
}

/** Fields of a create info that no event holds. The last two only repeat what the call and the list say. */
const unrecorded = ['pNext', 'sType', 'queueFamilyIndexCount'];

function checkSharing(description: BufferDescription | ImageDescription, info: Chained): void {
  const { pNext, queueFamilyIndexCount: count } = info as Chained & { queueFamilyIndexCount?: unknown };
  const length = description.queueFamilyIndices?.length ?? 0;
  if ((count ?? length) !== length) {
    invalid(`queueFamilyIndexCount is ${show(count)}, and queueFamilyIndices has ${length}`);
  }
  if (pNext !== undefined) checkPointer(pNext, 'pNext');
  checkBits(description.flags ?? 0, 'flags');
  if (description.usage === 0 && !pNext) invalid('usage must have at least one flag');
  if ((description.sharingMode ?? 0) > SharingMode.Concurrent) invalid('sharingMode must be a SharingMode');
  if (description.sharingMode === SharingMode.Concurrent && length < 2) {
    invalid('concurrent sharing needs at least two queueFamilyIndices');
  }
}

/** @inline */
function isSizeAndUsageOnly(info: BufferCreateInfo): boolean {
  for (const key in info) if (key !== 'size' && key !== 'usage') return false;
  return typeof info === 'object' && info !== null && isWhole(info.usage) && info.usage !== 0;
}

/** @inline */
export function readBuffer(info: BufferCreateInfo): BufferDescription {
  const isPlain = isSizeAndUsageOnly(info);
  const buffer = isPlain
    ? { size: info.size, usage: info.usage }
    : copyFields(bufferFields, info, 'buffer', unrecorded);
  checkSize(buffer.size, 'size');
  if (!isPlain) checkSharing(buffer, info);
  return buffer;
}

/** @inline */
function checkCount(count: number, name: string): void {
  checkSize(count, name);
  checkBits(count, name);
}

const usualImageKeys = [
  'imageType',
  'arrayLayers',
  'samples',
  'tiling',
  'initialLayout',
  'flags',
  'sharingMode',
  ...unrecorded,
];
const isCount = (value: unknown): boolean => value === undefined || isUint32(value);

/**
 * What `copyFields` gives for an image as most programs describe it, in a tenth of the time, and always in one shape.
 * Undefined for any other, right or wrong.
 */
function copyUsualImage(info: ImageCreateInfo): ImageDescription | undefined {
  if (!isRecord(info) || !isRecord(info.extent)) return undefined;
  for (const key in info) {
    const isBasic = key === 'format' || key === 'extent' || key === 'usage' || key === 'mipLevels';
    if (!isBasic && !usualImageKeys.includes(key)) return undefined;
  }
  const { format, extent, usage, imageType, mipLevels, arrayLayers, samples, tiling, initialLayout } = info;
  const { flags, sharingMode } = info;
  for (const key in extent) if (key !== 'width' && key !== 'height' && key !== 'depth') return undefined;
  const { width, height, depth } = extent;
  if (!(isUint32(format) && isUint32(usage) && isUint32(width) && isCount(height) && isCount(depth))) return undefined;
  if (!(isCount(imageType) && isCount(mipLevels) && isCount(arrayLayers) && isCount(samples))) return undefined;
  if (!(isCount(tiling) && isCount(initialLayout) && isCount(flags) && isCount(sharingMode))) return undefined;
  return {
    format,
    extent: { width, height, depth },
    usage,
    imageType,
    mipLevels,
    arrayLayers,
    samples,
    tiling,
    initialLayout,
    flags,
    sharingMode,
  };
}

export function readImage(info: ImageCreateInfo): ImageDescription {
  const image = copyUsualImage(info) ?? copyFields(imageFields, info, 'image', unrecorded);
  const { extent, mipLevels = 1, arrayLayers = 1, samples = 1, initialLayout = ImageLayout.Undefined } = image;
  checkCount(extent.width, 'width');
  checkCount(extent.height ?? 1, 'height');
  checkCount(extent.depth ?? 1, 'depth');
  checkCount(mipLevels, 'mipLevels');
  checkCount(arrayLayers, 'arrayLayers');
  checkBits(image.usage, 'usage');
  checkPowerOfTwo(samples, 'samples');
  checkSharing(image, info);
  if (initialLayout !== ImageLayout.Undefined && initialLayout !== ImageLayout.Preinitialized) {
    invalid('initialLayout must be Undefined or Preinitialized');
  }
  if (((image.flags ?? 0) & ImageCreate.Disjoint) !== 0) {
    invalid('a disjoint image binds each plane on its own: use allocateMemory and bindImageMemory2 for each');
  }
  return image;
}

export function kindOfImage({ tiling = ImageTiling.Optimal }: ImageDescription): AllocationKind {
  return tiling === ImageTiling.Optimal ? 'optimal-image' : tiling === ImageTiling.Linear ? 'linear-image' : 'unknown';
}

/** What the driver is given: the description, its chain, and for a movable resource both transfer usages. @inline */
export function createInfoOf<T extends BufferDescription | ImageDescription>(
  description: T,
  pNext: bigint | null | undefined,
  movable: boolean | undefined,
): T {
  if (!pNext && !movable) return description;
  const isTransient = 'extent' in description && (description.usage & ImageUsage.TransientAttachment) !== 0;
  const transfers = BufferUsage.TransferSrc | BufferUsage.TransferDst;
  // A buffer's usage can pass 32 bits.
  const usage = movable && !isTransient ? description.usage - (description.usage % 4) + transfers : description.usage;
  if (!pNext) return { ...description, usage };
  // A spread that gains a key gets a new shape each time in V8, which slows all who read it.
  return Object.assign({}, description, { usage, pNext });
}
