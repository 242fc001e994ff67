import { type Device, maxViewBytes } from '../../device/device.js';
import { formatInfo } from '../../device/formats.js';
import { whole } from '../../events/fields.js';
import { BufferUsage, ImageAspect, ImageLayout, ImageTiling, MemoryProperty } from '../../events/flags.js';
import { isHostVisible } from '../../reducers/apply-allocations.js';
import { blockOf, blockTypeOf, flagsOf, type Metadata, RangeFlag, sizeOf } from '../../reducers/model/layout.js';
import { check, checkHandle, checkObject, freeableRange, invalid, wrongMoment } from '../arguments/checks.js';
import { readImage } from '../arguments/descriptions.js';
import { propertiesOf } from '../memory/debugging.js';
import type { Movables, ResourceType } from '../memory/movables.js';
import type { Resources } from '../memory/resources.js';
import type { DeferredFrees } from './deferred-frees.js';
import { type ImageRegion, readRegion } from './image-region.js';
import {
  type DirectPlan,
  directBufferPlan,
  directImagePlan,
  type Piece,
  stagedBufferPieces,
  stagedImagePieces,
} from './transfer-plans.js';

type Direction = 'to' | 'from';

/** The resource at the GPU's end of an upload or a read-back. */
export interface TransferEnd {
  readonly direction: Direction;
  readonly handle: bigint;
  readonly allocation: number;
}

/** The ways in which a transfer can be done. There is at least one. */
export interface TransferWays {
  readonly bytes: number;
  readonly direct?: DirectPlan;
  readonly staged?: (pieceBytes: number) => Piece[];
}

/** Checks an upload or a read-back against its resource, and finds its ways. */
export class TransferPlanner {
  constructor(
    private readonly metadata: Metadata,
    private readonly device: Device,
    private readonly resources: Resources,
    private readonly movables: Movables,
    private readonly deferred: DeferredFrees,
  ) {}

  /** With no `size`, all from `offset` on. */
  forBuffer(end: TransferEnd, offset: number, size: number | undefined): TransferWays {
    const { direction, handle, allocation } = end;
    const range = this.rangeOf('buffer', handle, allocation);
    const { offset: start, description: known } = this.resources.bindingOf('buffer', handle, range);
    if (known !== undefined && 'extent' in known) invalid(`allocation ${allocation} was made for an image`);
    if ((known ?? size) === undefined)
      invalid('this buffer was not made and bound by one call, so the call needs a size');
    const total = known?.size ?? sizeOf(this.metadata, range) - start;
    check(whole, offset, 'offset');
    check(whole, size ?? 0, 'size');
    if ((size ?? 0) > total - offset)
      invalid(`${size ?? 0} bytes at ${offset} pass the end of the buffer, which has ${total}`);
    const bytes = size ?? total - offset;
    checkFitsArray(bytes);
    const direct = this.isMappable(range) ? directBufferPlan(direction, handle, start + offset, bytes) : undefined;
    const canStage = known === undefined ? !direct : allowsStaging('buffer', known.usage, direction, direct);
    const staged = (pieceBytes: number): Piece[] => stagedBufferPieces(direction, handle, offset, bytes, pieceBytes);
    return { bytes, direct, staged: canStage ? staged : undefined };
  }

  forImage({ direction, handle, allocation }: TransferEnd, given: ImageRegion): TransferWays {
    const range = this.rangeOf('image', handle, allocation);
    checkObject(given, 'region');
    const { offset: start, description } = this.resources.bindingOf('image', handle, range);
    const info = given.info ? readImage(given.info) : description;
    if (info === undefined)
      invalid('this image was not made and bound by one call, so the region needs its create info, as info');
    if (!('extent' in info)) invalid(`allocation ${allocation} was made for a buffer`);
    const region = readRegion(info, given, direction);
    checkFitsArray(region.bytes);
    const { General, Preinitialized } = ImageLayout;
    // The host may touch a linear image, and only in these layouts.
    const hasHostLayout =
      direction === 'to'
        ? region.oldLayout === General || region.oldLayout === Preinitialized
        : region.newLayout === General;
    const isColor = formatInfo(info.format)?.aspects === ImageAspect.Color;
    const layoutOf = this.device.getImageSubresourceLayout?.bind(this.device, handle);
    const direct =
      info.tiling === ImageTiling.Linear && hasHostLayout && isColor && layoutOf && this.isMappable(range)
        ? directImagePlan(direction, handle, start, region, (box) => layoutOf(box.aspect, box.mipLevel))
        : undefined;
    const staged = (pieceBytes: number): Piece[] => stagedImagePieces(direction, handle, region, pieceBytes);
    const canStage = allowsStaging('image', info.usage, direction, direct);
    return { bytes: region.bytes, direct, staged: canStage ? staged : undefined };
  }

  /** The same end after `action`, which may move a movable resource and so give it another handle. */
  following<T extends TransferEnd>(end: T, action: () => void): T {
    const movable = this.movables.byAllocation(end.allocation);
    const isOwn = movable?.handle === end.handle;
    action();
    return isOwn ? { ...end, handle: movable.handle } : end;
  }

  isCoherent(allocation: number): boolean {
    const { metadata } = this;
    const memoryType = blockTypeOf(metadata, blockOf(metadata, freeableRange(metadata, allocation)));
    return (propertiesOf(metadata, memoryType) & MemoryProperty.HostCoherent) !== 0;
  }

  private rangeOf(type: ResourceType, handle: bigint, allocation: number): number {
    checkHandle(handle, type);
    const range = freeableRange(this.metadata, allocation);
    this.deferred.refuseRetired(allocation, type, handle);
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

/** Throws where there is no other way. */
function allowsStaging(type: ResourceType, usage: number, direction: Direction, direct?: DirectPlan): boolean {
  // The transfer usages have the same values for buffers and images.
  const needed = direction === 'to' ? 'TransferDst' : 'TransferSrc';
  const hasUsage = (usage & BufferUsage[needed]) !== 0;
  if (!hasUsage && !direct) invalid(`this goes through a staging buffer, so the ${type} needs the usage ${needed}`);
  return hasUsage;
}
