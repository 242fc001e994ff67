import { ImageAspect, ImageType } from '../events/flags.js';
import type { ImageDescription } from '../events/requests.js';

/** One plane of a multi-planar format. Its extent is the image's over the divisors. */
export interface FormatPlane {
  readonly texelBytes: number;
  readonly widthDivisor: number;
  readonly heightDivisor: number;
}

/** How a `VkFormat` stores its texels. */
export interface FormatInfo {
  readonly blockBytes: number;
  readonly blockWidth: number;
  readonly blockHeight: number;
  /** `ImageAspect` flags. */
  readonly aspects: number;
  /** Empty unless the format is multi-planar. */
  readonly planes: readonly FormatPlane[];
}

function color(blockBytes: number, blockWidth = 1, blockHeight = 1): FormatInfo {
  return { blockBytes, blockWidth, blockHeight, aspects: ImageAspect.Color, planes: [] };
}

function depthStencil(blockBytes: number, aspects: number): FormatInfo {
  return { ...color(blockBytes), aspects };
}

/** Luma, then chroma in two planes or interleaved in one. */
function planar(bytes: number, planeCount: 2 | 3, widthDivisor: number, heightDivisor: number): FormatInfo {
  const luma = { texelBytes: bytes, widthDivisor: 1, heightDivisor: 1 };
  const chroma = { texelBytes: planeCount === 2 ? 2 * bytes : bytes, widthDivisor, heightDivisor };
  return { ...color(3 * bytes), planes: planeCount === 2 ? [luma, chroma] : [luma, chroma, chroma] };
}

/** The seven Y′CbCr formats that Vulkan has for each component size: packed 4:2:2, then planar. */
function ycbcr(bytes: number): FormatInfo[] {
  const packed = color(4 * bytes, 2, 1);
  const subsampled = [2, 1].flatMap((rows) => [planar(bytes, 3, 2, rows), planar(bytes, 2, 2, rows)]);
  return [packed, packed, ...subsampled, planar(bytes, 3, 1, 1)];
}

function repeat(count: number, ...infos: FormatInfo[]): FormatInfo[] {
  return infos.flatMap((info) => new Array<FormatInfo>(count).fill(info));
}

function colors(...sizes: number[]): FormatInfo[] {
  return sizes.map((bytes) => color(bytes));
}

function buildTable(): Map<number, FormatInfo> {
  const { Depth, Stencil } = ImageAspect;
  const astcWidths = [4, 5, 5, 6, 6, 8, 8, 8, 10, 10, 10, 10, 12, 12];
  const astcHeights = [4, 4, 5, 5, 6, 5, 6, 8, 5, 6, 8, 10, 10, 12];
  const astc = astcWidths.map((width, index) => color(16, width, astcHeights[index]));
  const fourByFour = (...sizes: number[]) => repeat(2, ...sizes.map((bytes) => color(bytes, 4, 4)));
  // Each run of consecutive VkFormat values, under its first.
  const runs: Record<number, FormatInfo[]> = {
    1: [color(1), ...repeat(7, color(2))], // packed into 8 and 16 bits
    9: repeat(7, ...colors(1, 2, 3, 3, 4, 4, 4)), // 8-bit components
    58: repeat(12, color(4)), // 10-bit components
    70: repeat(7, ...colors(2, 4, 6, 8)), // 16-bit components
    98: repeat(3, ...colors(4, 8, 12, 16, 8, 16, 24, 32)), // 32-bit and 64-bit components
    122: colors(4, 4), // packed floats
    124: [depthStencil(2, Depth), depthStencil(4, Depth), depthStencil(4, Depth), depthStencil(1, Stencil)],
    128: [3, 4, 5].map((bytes) => depthStencil(bytes, Depth | Stencil)),
    131: fourByFour(8, 8, 16, 16, 8, 16, 16, 16), // BC
    147: fourByFour(8, 8, 16, 8, 16), // ETC2 and EAC
    157: repeat(2, ...astc),
    1000054000: [8, 4, 8, 4, 8, 4, 8, 4].map((width) => color(8, width, 4)), // PVRTC
    1000066000: astc, // HDR
    1000156000: [...ycbcr(1), ...colors(2, 4, 8), ...ycbcr(2), ...colors(2, 4, 8), ...ycbcr(2), ...ycbcr(2)],
    1000330000: [1, 2, 2, 2].map((bytes) => planar(bytes, 2, 1, 1)),
    1000340000: colors(2, 2), // 4-bit components, alpha first
    1000464000: colors(4), // optical flow
    1000470000: colors(2, 1), // A1B5G5R5 and A8
  };
  return new Map(
    Object.entries(runs).flatMap(([first, run]) => run.map((info, index) => [Number(first) + index, info])),
  );
}

let table: Map<number, FormatInfo> | undefined;

/** Undefined for `VK_FORMAT_UNDEFINED`, and for a number that is no known format. */
export function formatInfo(format: number): FormatInfo | undefined {
  table ??= buildTable();
  return table.get(format);
}

/** The image's type, with its default. */
export function imageTypeOf({ imageType, extent }: ImageDescription): number {
  return imageType ?? ((extent.depth ?? 1) > 1 ? ImageType.Type3d : ImageType.Type2d);
}

/** The width, height or depth of a mip level. */
export function mipExtent(extent: number, level: number): number {
  return Math.max(1, Math.floor(extent / 2 ** level));
}

/** The number of levels in a full mip chain. */
export function fullMipCount({ width, height = 1, depth = 1 }: ImageDescription['extent']): number {
  return Math.floor(Math.log2(Math.max(1, width, height, depth))) + 1;
}

function sliceBytes(
  { blockBytes, blockWidth, blockHeight, planes }: FormatInfo,
  width: number,
  height: number,
): number {
  if (planes.length === 0) return Math.ceil(width / blockWidth) * Math.ceil(height / blockHeight) * blockBytes;
  let bytes = 0;
  for (const { texelBytes, widthDivisor, heightDivisor } of planes) {
    bytes += Math.ceil(width / widthDivisor) * Math.ceil(height / heightDivisor) * texelBytes;
  }
  return bytes;
}

/**
 * The bytes of an image's texels, tightly packed, over all mip levels, layers and samples. Drivers add padding.
 * An unknown format counts as 4 bytes a texel, and the result stops at 2^53 − 1.
 */
export function estimateImageBytes(image: ImageDescription): number {
  const info = formatInfo(image.format) ?? color(4);
  const { width, height = 1, depth = 1 } = image.extent;
  const levels = Math.min(image.mipLevels || 1, fullMipCount(image.extent));
  let bytes = 0;
  for (let level = 0; level < levels; level++) {
    bytes += sliceBytes(info, mipExtent(width, level), mipExtent(height, level)) * mipExtent(depth, level);
  }
  return Math.min(bytes * (image.arrayLayers || 1) * (image.samples || 1), Number.MAX_SAFE_INTEGER);
}
