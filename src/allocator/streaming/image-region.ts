import type { ImageBox, ImageCreateInfo, ImageTransfer } from '../../device/device.js';
import { formatInfo, mipExtent } from '../../device/formats.js';
import { aspectsOf, packedBytesOf, type TexelBlock, texelBlockOf } from '../../device/image-boxes.js';
import { AllocatorError } from '../../events/errors.js';
import { optional, recordOf, whole } from '../../events/fields.js';
import { ImageLayout, ImageUsage } from '../../events/flags.js';
import type { ImageDescription } from '../../events/requests.js';
import { checkBits, copyFields, invalid } from '../arguments/checks.js';

/**
 * The texels of an upload or a read-back. They are packed tightly: level after level, in each the layers, and in each
 * the rows of texels or compressed blocks. By default it is the whole image.
 */
export interface ImageRegion {
  /** The first level. */
  readonly mipLevel?: number;
  /** The default is 1 with `mipLevel`, `offset` or `extent`, and else all. */
  readonly levelCount?: number;
  readonly baseArrayLayer?: number;
  /** The default is 1 with `baseArrayLayer`, and else all. */
  readonly layerCount?: number;
  /** A part of one level, in texels. */
  readonly offset?: { readonly x?: number; readonly y?: number; readonly z?: number };
  readonly extent?: { readonly width?: number; readonly height?: number; readonly depth?: number };
  /** One `ImageAspect`, for a format with depth and stencil, or with planes. */
  readonly aspect?: number;
  /**
   * The `ImageLayout` that these levels and layers are in. An upload that replaces all of their contents needs none. A
   * read-back takes it to be the default of `newLayout`.
   */
  readonly oldLayout?: number;
  /** The layout to leave them in. The default is the old one, or else `ShaderReadOnlyOptimal` if sampled, or `General`. */
  readonly newLayout?: number;
  /** The create info of an image that `createImage` did not make along with this allocation. */
  readonly info?: ImageCreateInfo;
}

const count = optional(whole);
const regionFields = {
  mipLevel: count,
  levelCount: count,
  baseArrayLayer: count,
  layerCount: count,
  offset: optional(recordOf({ x: count, y: count, z: count })),
  extent: optional(recordOf({ width: count, height: count, depth: count })),
  aspect: count,
  oldLayout: count,
  newLayout: count,
};

/** A region that has been checked against its image. */
export interface CheckedRegion {
  /** One for each level. */
  readonly boxes: readonly ImageBox[];
  readonly block: TexelBlock;
  readonly bytes: number;
  readonly part: Pick<ImageTransfer, 'format' | 'baseMipLevel' | 'levelCount' | 'baseArrayLayer' | 'layerCount'>;
  readonly oldLayout: number;
  readonly newLayout: number;
}

function checkSpan(what: string, first: number, length: number, total: number, step = 1): void {
  if (length < 1 || first + length > total)
    invalid(`the region has ${length} ${what} from ${first} on, and there are ${total}`);
  if (first % step !== 0 || (length % step !== 0 && first + length < total)) {
    invalid(`${length} ${what} from ${first} on cut through the format's blocks of ${step}`);
  }
}

function layoutsOf(image: ImageDescription, region: ImageRegion, isReplaced: boolean, direction: 'to' | 'from') {
  const { Undefined, Preinitialized, ShaderReadOnlyOptimal, General } = ImageLayout;
  const usual = image.usage & ImageUsage.Sampled ? ShaderReadOnlyOptimal : General;
  if (direction === 'to' && !isReplaced && region.oldLayout === undefined) {
    invalid('this replaces only a part of a level, so it needs oldLayout; ImageLayout.Undefined drops the rest');
  }
  const oldLayout = region.oldLayout ?? (direction === 'to' ? Undefined : usual);
  const isInitial = (layout: number): boolean => layout === Undefined || layout === Preinitialized;
  const newLayout = region.newLayout ?? (isInitial(oldLayout) ? usual : oldLayout);
  if (direction === 'from' && oldLayout === Undefined) invalid('an image in the Undefined layout has nothing to read');
  if (isInitial(newLayout)) invalid('newLayout cannot be Undefined or Preinitialized');
  checkBits(oldLayout, 'oldLayout');
  checkBits(newLayout, 'newLayout');
  return { oldLayout, newLayout };
}

export function readRegion(image: ImageDescription, given: ImageRegion, direction: 'to' | 'from'): CheckedRegion {
  const region = copyFields(regionFields, given, 'region', ['info']);
  const format = formatInfo(image.format);
  if (!format) throw new AllocatorError('FORMAT_NOT_SUPPORTED', `the texels of format ${image.format} are not known`);
  if ((image.samples ?? 1) > 1) invalid('a multisampled image cannot be copied to or from a buffer; resolve it first');
  const aspects = aspectsOf(format);
  const aspect = region.aspect ?? (aspects.length === 1 ? aspects[0] : 0);
  if (!aspects.includes(aspect)) invalid(`aspect must be one ImageAspect of this format: ${aspects.join(' or ')}`);

  const { mipLevels = 1, arrayLayers = 1 } = image;
  const { mipLevel: baseMipLevel = 0, baseArrayLayer = 0, offset, extent } = region;
  const levelCount = region.levelCount ?? ((region.mipLevel ?? offset ?? extent) === undefined ? mipLevels : 1);
  const layerCount = region.layerCount ?? (region.baseArrayLayer === undefined ? arrayLayers : 1);
  checkSpan('levels', baseMipLevel, levelCount, mipLevels);
  checkSpan('layers', baseArrayLayer, layerCount, arrayLayers);
  if ((offset ?? extent) && levelCount > 1) invalid('offset and extent are for one level, and levelCount is more');

  const block = texelBlockOf(format, aspect);
  let isReplaced = aspects.length === 1;
  const boxes = Array.from({ length: levelCount }, (_, index): ImageBox => {
    const mipLevel = baseMipLevel + index;
    const columns = mipExtent(image.extent.width, mipLevel) / block.widthDivisor;
    const rows = mipExtent(image.extent.height ?? 1, mipLevel) / block.heightDivisor;
    const slices = mipExtent(image.extent.depth ?? 1, mipLevel);
    const { x = 0, y = 0, z = 0 } = offset ?? {};
    const { width = columns - x, height = rows - y, depth = slices - z } = extent ?? {};
    checkSpan('columns', x, width, columns, block.width);
    checkSpan('rows', y, height, rows, block.height);
    checkSpan('slices', z, depth, slices);
    isReplaced &&= width === columns && height === rows && depth === slices;
    return { aspect, mipLevel, baseArrayLayer, layerCount, x, y, z, width, height, depth };
  });
  return {
    boxes,
    block,
    bytes: boxes.reduce((sum, box) => sum + packedBytesOf(box, block), 0),
    part: { format: image.format, baseMipLevel, levelCount, baseArrayLayer, layerCount },
    ...layoutsOf(image, region, isReplaced, direction),
  };
}
