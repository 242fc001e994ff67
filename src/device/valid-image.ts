// The valid usage of VkImageCreateInfo, as far as it is the same on every GPU.
import { show } from '../events/fields.js';
import { ImageCreate, ImageLayout, ImageTiling, ImageType, ImageUsage } from '../events/flags.js';
import { isPowerOfTwo } from '../events/setup.js';
import type { DeviceFeatures, ImageCreateInfo } from './device.js';
import { formatInfo, fullMipCount, imageTypeOf } from './formats.js';
import { findResourceProblem, isUint32, outOfRange, sparseFlags } from './valid-usage.js';

/** The usages that make an image part of a framebuffer. */
export const attachmentUsages =
  ImageUsage.ColorAttachment | ImageUsage.DepthStencilAttachment | ImageUsage.InputAttachment;

/** RGBA with 10 and 12 bits in 16, which Vulkan counts among the Y′CbCr formats. */
const paddedRgbaFormats = [1000156009, 1000156019];

const findCountProblem = (name: string, count: unknown): string | undefined =>
  isUint32(count) && count !== 0 ? undefined : outOfRange(name, count, 1, 32);

/** Says which rule a `VkImageCreateInfo` breaks, or gives undefined. */
export function findImageProblem(info: ImageCreateInfo, features: DeviceFeatures): string | undefined {
  return (
    findNumberProblem(info) ??
    findResourceProblem(info, features) ??
    findShapeProblem(info) ??
    findUseProblem(info) ??
    findFormatProblem(info)
  );
}

function findNumberProblem(info: ImageCreateInfo): string | undefined {
  const { format, usage, extent, mipLevels = 1, arrayLayers = 1, samples = 1, tiling = 0, initialLayout = 0 } = info;
  if (typeof extent !== 'object' || extent === null) return `extent must be an object, not ${show(extent)}`;
  const { width, height = 1, depth = 1 } = extent;
  const problem =
    findCountProblem('format', format) ??
    findCountProblem('usage', usage) ??
    findCountProblem('width', width) ??
    findCountProblem('height', height) ??
    findCountProblem('depth', depth) ??
    findCountProblem('mipLevels', mipLevels) ??
    findCountProblem('arrayLayers', arrayLayers);
  if (problem !== undefined) return problem;
  if (!isUint32(samples) || samples > 64 || !isPowerOfTwo(samples))
    return `samples must be 1, 2, 4, … 64, not ${show(samples)}`;
  const type = imageTypeOf(info);
  if (!isUint32(type) || type > ImageType.Type3d) return `${show(info.imageType)} is no imageType`;
  if (tiling !== ImageTiling.Optimal && tiling !== ImageTiling.Linear && tiling !== ImageTiling.DrmFormatModifier) {
    return `${show(tiling)} is no tiling`;
  }
  if (tiling === ImageTiling.DrmFormatModifier && !info.pNext) return 'DRM tiling needs its modifiers in pNext';
  if (initialLayout !== ImageLayout.Undefined && initialLayout !== ImageLayout.Preinitialized) {
    return `initialLayout must be Undefined or Preinitialized, not ${show(initialLayout)}`;
  }
  return undefined;
}

function findShapeProblem(info: ImageCreateInfo): string | undefined {
  const { extent, flags = 0, mipLevels = 1, arrayLayers = 1, samples = 1 } = info;
  const { width, height = 1, depth = 1 } = extent;
  const type = imageTypeOf(info);
  const cube = flags & ImageCreate.CubeCompatible;
  if (type === ImageType.Type1d && height > 1) return `a 1D image cannot have a height of ${height}`;
  if (type !== ImageType.Type3d && depth > 1) return `only a 3D image can have a depth of ${depth}`;
  if (type === ImageType.Type3d && arrayLayers > 1) return `a 3D image cannot have ${arrayLayers} layers`;
  if (mipLevels > 1 && mipLevels > fullMipCount(extent)) {
    return `${width}×${height}×${depth} texels have at most ${fullMipCount(extent)} mip levels, not ${mipLevels}`;
  }
  if (cube && (type !== ImageType.Type2d || width !== height || arrayLayers < 6)) {
    return 'a cube-compatible image must be 2D and square, with 6 or more layers';
  }
  if (flags & ImageCreate.Array2dCompatible && type !== ImageType.Type3d) return 'Array2dCompatible needs a 3D image';
  if (samples > 1 && (type !== ImageType.Type2d || cube || mipLevels > 1 || info.tiling === ImageTiling.Linear)) {
    return 'a multisampled image must be 2D, with optimal tiling and one mip level, and no cube';
  }
  return undefined;
}

function findUseProblem(info: ImageCreateInfo): string | undefined {
  const { usage, flags = 0 } = info;
  if (usage & ImageUsage.TransientAttachment) {
    if (!(usage & attachmentUsages) || usage & ~(attachmentUsages | ImageUsage.TransientAttachment)) {
      return 'a transient attachment needs an attachment usage, and can have no other (movable adds transfer usages)';
    }
    if (flags & sparseFlags) return 'a transient attachment cannot be sparse';
  }
  if (flags & sparseFlags && flags & (ImageCreate.Array2dCompatible | ImageCreate.Protected)) {
    return 'a sparse image cannot be Array2dCompatible or Protected';
  }
  if (flags & ImageCreate.SparseResidency && (info.tiling || imageTypeOf(info) === ImageType.Type1d)) {
    return 'SparseResidency needs a 2D or 3D image with optimal tiling';
  }
  if (info.externalMemoryHandleTypes && info.initialLayout) return 'an external image cannot be preinitialized';
  return undefined;
}

function findFormatProblem(info: ImageCreateInfo): string | undefined {
  const format = formatInfo(info.format);
  if (!format) return undefined;
  const { flags = 0, extent, mipLevels = 1, samples = 1 } = info;
  const compressed = format.blockHeight > 1;
  if (flags & ImageCreate.BlockTexelViewCompatible && !(compressed && flags & ImageCreate.MutableFormat)) {
    return 'BlockTexelViewCompatible needs a compressed format and MutableFormat';
  }
  if (flags & ImageCreate.Disjoint && format.planes.length === 0 && !(flags & ImageCreate.Alias)) {
    return 'Disjoint needs a multi-planar format, or Alias';
  }
  const isSubsampled = format.planes.length > 0 || (!compressed && format.blockWidth > 1);
  if (!isSubsampled && !paddedRgbaFormats.includes(info.format)) return undefined;
  if (imageTypeOf(info) !== ImageType.Type2d || mipLevels > 1 || samples > 1) {
    return 'a Y′CbCr image must be 2D, with one mip level and one sample';
  }
  const { widthDivisor = format.blockWidth, heightDivisor = 1 } = format.planes[1] ?? {};
  if (extent.width % widthDivisor === 0 && (extent.height ?? 1) % heightDivisor === 0) return undefined;
  return `the extent of format ${info.format} must be a multiple of ${widthDivisor}×${heightDivisor}`;
}

/** Says why an image cannot be copied out of this layout and left in it, or gives undefined. */
export function findCopyLayoutProblem(layout: number): string | undefined {
  if (layout === ImageLayout.Preinitialized) return 'no image can return to the Preinitialized layout after a copy';
  const known = isUint32(layout) && (layout < ImageLayout.Preinitialized || (layout > 1e9 && layout < 2 ** 31));
  return known ? undefined : `${show(layout)} is no image layout`;
}
