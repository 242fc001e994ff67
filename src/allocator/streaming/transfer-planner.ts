import { type Device, maxViewBytes } from '../../device/device.js';
import { formatInfo } from '../../device/formats.js';
import { whole } from '../../events/fields.js';
import { BufferUsage, ImageAspect, ImageLayout, ImageTiling } from '../../events/flags.js';
import { isHostVisible } from '../../reducers/apply-allocations.js';
import { blockOf, flagsOf, type Metadata, RangeFlag, sizeOf } from '../../reducers/model/layout.js';
import { check, checkHandle, checkObject, freeableRange, invalid, wrongMoment } from '../arguments/checks.js';
import { readImage } from '../arguments/descriptions.js';
import type { ResourceType } from '../memory/movables.js';
import type { Resources } from '../memory/resources.js';
import type { DeferredFrees } from './deferred-frees.js';
import { type ImageRegion, readRegion } from './image-region.js';
import {
  directBufferPlan,
  directImagePlan,
  stagedBufferPlan,
  stagedImagePlan,
  type TransferPlan,
} from './transfer-plans.js';

type Direction = 'to' | 'from';

/** Checks an upload or a read-back against its resource, and picks its way: direct where the host can, else staged. */
export class TransferPlanner {
  constructor(
    private readonly metadata: Metadata,
    private readonly device: Device,
    private readonly resources: Resources,
    private readonly later: DeferredFrees,
  ) {}

  /** With no `size`, all from `offset` on. */
  forBuffer(
    direction: Direction,
    buffer: bigint,
    allocation: number,
    offset: number,
    size: number | undefined,
    pieceBytes: number,
  ): TransferPlan {
    const range = this.rangeOf('buffer', buffer, allocation);
    const known = this.resources.descriptionOf(range);
    if (known !== undefined && 'extent' in known) invalid(`allocation ${allocation} was made for an image`);
    const total = known?.size ?? sizeOf(this.metadata, range);
    check(whole, offset, 'offset');
    check(whole, size ?? 0, 'size');
    if ((size ?? 0) > total - offset)
      invalid(`${size ?? 0} bytes at ${offset} pass the end of the buffer, which has ${total}`);
    const bytes = size ?? total - offset;
    checkFitsArray(bytes);
    if (this.isMappable(range)) return directBufferPlan(direction, buffer, offset, bytes);
    if (known !== undefined) checkUsage('buffer', known.usage, direction);
    return stagedBufferPlan(direction, buffer, offset, bytes, pieceBytes);
  }

  forImage(
    direction: Direction,
    image: bigint,
    allocation: number,
    given: ImageRegion,
    pieceBytes: number,
  ): TransferPlan {
    const range = this.rangeOf('image', image, allocation);
    checkObject(given, 'region');
    const info = given.info ? readImage(given.info) : this.resources.descriptionOf(range);
    if (info === undefined || !('extent' in info)) {
      invalid(
        `createImage did not make allocation ${allocation}, so the region needs the image's create info, as info`,
      );
    }
    const region = readRegion(info, given, direction);
    checkFitsArray(region.bytes);
    const { General, Preinitialized } = ImageLayout;
    // The host may touch a linear image, and only in these layouts.
    const hasHostLayout =
      direction === 'to'
        ? region.oldLayout === General || region.oldLayout === Preinitialized
        : region.newLayout === General;
    const isColor = formatInfo(info.format)?.aspects === ImageAspect.Color;
    const layoutOf = this.device.getImageSubresourceLayout?.bind(this.device, image);
    if (info.tiling === ImageTiling.Linear && hasHostLayout && isColor && layoutOf && this.isMappable(range)) {
      return directImagePlan(direction, image, region, (box) => layoutOf(box.aspect, box.mipLevel));
    }
    checkUsage('image', info.usage, direction);
    return stagedImagePlan(direction, image, region, pieceBytes);
  }

  private rangeOf(type: ResourceType, handle: bigint, allocation: number): number {
    checkHandle(handle, type);
    const range = freeableRange(this.metadata, allocation);
    this.later.refuseRetired(allocation, handle);
    this.resources.checkIsCurrent(allocation, handle);
    if ((flagsOf(this.metadata, range) & RangeFlag.Moving) !== 0) {
      wrongMoment(`allocation ${allocation} is moving to a new place; end the defragmentation's pass first`);
    }
    return range;
  }

  private isMappable(range: number): boolean {
    const { metadata } = this;
    return (
      (flagsOf(metadata, range) & RangeFlag.NoHostAccess) === 0 && isHostVisible(metadata, blockOf(metadata, range))
    );
  }
}

function checkFitsArray(bytes: number): void {
  if (bytes > maxViewBytes) invalid(`an array holds at most ${maxViewBytes} bytes, not ${bytes}; transfer it in parts`);
}

function checkUsage(type: ResourceType, usage: number, direction: Direction): void {
  // The transfer usages have the same values for buffers and images.
  const needed = direction === 'to' ? 'TransferDst' : 'TransferSrc';
  if ((usage & BufferUsage[needed]) === 0)
    invalid(`this goes through a staging buffer, so the ${type} needs the usage ${needed}`);
}
