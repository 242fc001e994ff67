import { type AllocationKind, ImageTiling } from '../../../src/index.js';
import type { ResourceType } from '../../../src/internal.js';
import { type AllocationRequest, isPowerOfTwo } from '../../../src/internal.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectOf, unexpected, wholeOf } from '../reading/values.js';
import { vulkanNames } from '../vulkan-names.js';
import { chained } from './calls.js';

/** The two things that memory is bound to. */
/** A create info, under the key that events have it. */
export type Description = Pick<AllocationRequest, ResourceType>;
/** What the driver said that a resource needs. */
export type Requirements = Pick<AllocationRequest, 'size' | 'alignment' | 'memoryTypeBits' | 'dedication'>;

/** Reads a create info. Queue families and external handle types are left out: they mean nothing on another device. */
export function capturedDescriptionOf(type: ResourceType, createInfo: unknown, notes: Notes): Description {
  const info = objectOf(createInfo, 'pCreateInfo');
  if (type === 'buffer') {
    const usage = chained(info, /_BUFFER_USAGE_FLAGS_2_CREATE_INFO/)?.usage ?? info.usage;
    const flags = vulkanNames.bufferCreate(info.flags ?? 0, 'flags', notes);
    const size = cappedWholeOf(info.size, 'size');
    return { buffer: { size, usage: vulkanNames.bufferUsage(usage, 'usage', notes), ...(flags > 0 && { flags }) } };
  }
  const { width, height = 1, depth = 1 } = objectOf(info.extent, 'extent');
  return {
    image: {
      format: vulkanNames.format(info.format, 'format', notes),
      extent: { width: wholeOf(width, 'width'), height: wholeOf(height, 'height'), depth: wholeOf(depth, 'depth') },
      usage: vulkanNames.imageUsage(info.usage, 'usage', notes),
      imageType: vulkanNames.imageType(info.imageType ?? 1, 'imageType', notes),
      mipLevels: wholeOf(info.mipLevels ?? 1, 'mipLevels'),
      arrayLayers: wholeOf(info.arrayLayers ?? 1, 'arrayLayers'),
      samples: vulkanNames.samples(info.samples ?? 1, 'samples', notes),
      tiling: vulkanNames.imageTiling(info.tiling ?? 0, 'tiling', notes),
      initialLayout: vulkanNames.imageLayout(info.initialLayout ?? 0, 'initialLayout', notes),
      flags: vulkanNames.imageCreate(info.flags ?? 0, 'flags', notes),
    },
  };
}

/** The kind of memory that a resource takes. */
export function capturedKindOf(type: ResourceType, { image }: Description): AllocationKind {
  if (type === 'buffer') return 'buffer';
  if (image?.tiling === ImageTiling.Optimal) return 'optimal-image';
  return image?.tiling === ImageTiling.Linear ? 'linear-image' : 'unknown';
}

/** Reads `VkMemoryRequirements` or `VkMemoryRequirements2`. */
export function requirementsOf(value: unknown): Requirements {
  const outer = objectOf(value, 'pMemoryRequirements');
  const inner = objectOf(outer.memoryRequirements ?? outer, 'memoryRequirements');
  const alignment = wholeOf(inner.alignment, 'alignment') || 1;
  if (!isPowerOfTwo(alignment)) throw unexpected(alignment, 'alignment', 'a power of two');
  const wish = chained(outer, /_MEMORY_DEDICATED_REQUIREMENTS/);
  const dedication = wish?.requiresDedicatedAllocation ? 'required' : wish?.prefersDedicatedAllocation && 'preferred';
  return {
    size: cappedWholeOf(inner.size, 'size'),
    alignment,
    memoryTypeBits: wholeOf(inner.memoryTypeBits, 'memoryTypeBits'),
    ...(dedication ? { dedication: dedication as 'required' | 'preferred' } : undefined),
  };
}

/** The plane of a disjoint image that a query or a bind is about, or '' for a whole resource. */
export function planeOf(info: Loose): string {
  const aspect = chained(info, /_IMAGE_PLANE_MEMORY_(REQUIREMENTS_)?INFO/)?.planeAspect ?? info.planeAspect;
  return typeof aspect === 'string' && aspect.includes('PLANE') ? aspect : '';
}
