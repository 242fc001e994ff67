import type { ResourceType } from '../../../src/internal.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectOf, wholeOf } from '../reading/values.js';
import { checkedAlignment, type Description, type Requirements } from '../vulkan-calls/requests.js';
import type { Extent } from '../vulkan-calls/resource.js';
import type { SparseImageRegion } from '../vulkan-calls/sparse.js';
import { vulkanNames } from '../vulkan-names.js';
import { chained } from './calls.js';

/** Reads a create info. Queue families and external handle types are left out: they mean nothing on another device. */
export function capturedDescriptionOf(type: ResourceType, createInfo: unknown, notes: Notes): Description {
  const info = objectOf(createInfo, 'pCreateInfo');
  if (type === 'buffer') {
    const usage = chained(info, /_BUFFER_USAGE_FLAGS_2_CREATE_INFO/)?.usage ?? info.usage;
    const flags = vulkanNames.bufferCreate(info.flags ?? 0, 'flags', notes);
    const size = cappedWholeOf(info.size, 'size');
    return { buffer: { size, usage: vulkanNames.bufferUsage(usage, 'usage', notes), ...(flags > 0 && { flags }) } };
  }
  const [width, height, depth] = extentOf(info.extent, 'extent');
  return {
    image: {
      format: vulkanNames.format(info.format, 'format', notes),
      extent: { width, height, depth },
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

/** Reads `VkMemoryRequirements` or `VkMemoryRequirements2`. */
export function requirementsOf(value: unknown): Requirements {
  const outer = objectOf(value, 'pMemoryRequirements');
  const inner = objectOf(outer.memoryRequirements ?? outer, 'memoryRequirements');
  const alignment = checkedAlignment(wholeOf(inner.alignment, 'alignment'));
  const wish = chained(outer, /_MEMORY_DEDICATED_REQUIREMENTS/);
  const dedication = wish?.requiresDedicatedAllocation ? 'required' : wish?.prefersDedicatedAllocation && 'preferred';
  return {
    size: cappedWholeOf(inner.size, 'size'),
    alignment,
    memoryTypeBits: wholeOf(inner.memoryTypeBits, 'memoryTypeBits'),
    ...(dedication ? { dedication: dedication as 'required' | 'preferred' } : undefined),
  };
}

/** Reads `VkExtent3D`. */
export function extentOf(value: unknown, what: string): Extent {
  const { width, height = 1, depth = 1 } = objectOf(value, what);
  return [wholeOf(width, 'width'), wholeOf(height, 'height'), wholeOf(depth, 'depth')];
}

const aspectNames = ['COLOR', 'DEPTH', 'STENCIL', 'METADATA', 'PLANE_0', 'PLANE_1', 'PLANE_2']
  .concat([0, 1, 2, 3].map((plane) => `MEMORY_PLANE_${plane}`))
  .map((name) => `_ASPECT_${name}_BIT`);

/** Reads `VkImageAspectFlags`, as a number or as names. */
export function capturedAspectsOf(value: unknown): number {
  if (typeof value !== 'string' || /^\d/.test(value)) return wholeOf(value, 'the aspect');
  return aspectNames.reduce((bits, name, index) => (value.includes(name) ? bits + 2 ** index : bits), 0);
}

/** The aspect bit of the plane that a query or a bind is about, or 0 for a whole resource. */
export function planeOf(info: Loose): number {
  const aspect = chained(info, /_IMAGE_PLANE_MEMORY_(REQUIREMENTS_)?INFO/)?.planeAspect ?? info.planeAspect;
  return typeof aspect === 'string' && aspect.includes('PLANE') ? capturedAspectsOf(aspect) : 0;
}

/** Reads the part of an image that a `VkSparseImageMemoryBind` is about. */
export function regionOf(bind: Loose): SparseImageRegion {
  const { aspectMask, mipLevel, arrayLayer } = objectOf(bind.subresource, 'subresource');
  const { x, y, z } = objectOf(bind.offset, 'offset');
  return {
    aspects: capturedAspectsOf(aspectMask),
    mipLevel: wholeOf(mipLevel, 'mipLevel'),
    arrayLayer: wholeOf(arrayLayer, 'arrayLayer'),
    origin: [wholeOf(x, 'x'), wholeOf(y, 'y'), wholeOf(z, 'z')],
    extent: extentOf(bind.extent, 'extent'),
  };
}
