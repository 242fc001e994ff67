import type { BufferTransfer, ImageBox, ImageTransfer, SubresourceLayout } from '../../device/device.js';
import { packedBytesOf, runsOf, splitBox } from '../../device/image-boxes.js';
import { alignUp } from '../../events/units.js';
import type { CheckedRegion } from './image-region.js';

/** Bytes of the program's array, and where they lie in an allocation or a span of the staging ring. */
export interface HostCopy {
  readonly hostOffset: number;
  readonly offset: number;
  size: number;
}

/** What one submission carries through the staging ring. */
export interface Piece {
  readonly bytes: number;
  readonly alignment: number;
  readonly copies: readonly HostCopy[];
  transfer(staging: bigint, start: number): BufferTransfer | ImageTransfer;
}

/** The host touches the allocation itself, after `barrier` in a read-back and before it in an upload. */
export interface DirectPlan {
  readonly copies: readonly HostCopy[];
  readonly barrier: BufferTransfer | ImageTransfer | undefined;
}

type Direction = 'to' | 'from';

export function directBufferPlan(direction: Direction, buffer: bigint, offset: number, size: number): DirectPlan {
  const barrier = { source: buffer, sourceOffset: 0, target: buffer, targetOffset: 0, size: 0 };
  // A submission makes the host's earlier writes visible by itself.
  return {
    copies: [{ hostOffset: 0, offset, size }],
    barrier: direction === 'from' ? barrier : undefined,
  };
}

export function stagedBufferPieces(
  direction: Direction,
  buffer: bigint,
  offset: number,
  bytes: number,
  pieceBytes: number,
): Piece[] {
  return Array.from({ length: Math.ceil(bytes / pieceBytes) }, (_, index): Piece => {
    const hostOffset = index * pieceBytes;
    const size = Math.min(pieceBytes, bytes - hostOffset);
    const at = offset + hostOffset;
    return {
      bytes: size,
      alignment: 16,
      copies: [{ hostOffset, offset: 0, size }],
      transfer: (staging, start) =>
        direction === 'to'
          ? { source: staging, sourceOffset: start, target: buffer, targetOffset: at, size }
          : { source: buffer, sourceOffset: at, target: staging, targetOffset: start, size },
    };
  });
}

export function directImagePlan(
  direction: Direction,
  image: bigint,
  imageOffset: number,
  { boxes, block, part, oldLayout, newLayout }: CheckedRegion,
  layoutOf: (box: ImageBox) => SubresourceLayout,
): DirectPlan {
  let start = 0;
  const copies = boxes.flatMap((box) => {
    const runs = runsOf(box, block, layoutOf(box));
    const first = start;
    start += packedBytesOf(box, block);
    return runs.map((run) => ({
      hostOffset: first + run.packedOffset,
      offset: imageOffset + run.imageOffset,
      size: run.size,
    }));
  });
  const needsBarrier = direction === 'from' || oldLayout !== newLayout;
  const barrier = { direction, buffer: 0n, image, boxes: [], ...part, oldLayout, newLayout };
  return { copies, barrier: needsBarrier ? barrier : undefined };
}

export function stagedImagePieces(
  direction: Direction,
  image: bigint,
  region: CheckedRegion,
  pieceBytes: number,
): Piece[] {
  const { block, part, newLayout } = region;
  // Vulkan wants each box at a multiple of both 4 and the block.
  const alignment = block.bytes * (block.bytes % 4 === 0 ? 1 : 4);
  const batches: { bytes: number; copies: HostCopy[]; placed: [ImageBox, number][] }[] = [];
  let hostOffset = 0;
  for (const box of region.boxes.flatMap((level) => splitBox(level, block, pieceBytes))) {
    const size = packedBytesOf(box, block);
    if (alignUp(batches.at(-1)?.bytes ?? pieceBytes, alignment) + size > pieceBytes) {
      batches.push({ bytes: 0, copies: [], placed: [] });
    }
    const batch = batches[batches.length - 1];
    const offset = alignUp(batch.bytes, alignment);
    if (offset === batch.bytes && offset > 0) batch.copies[batch.copies.length - 1].size += size;
    else batch.copies.push({ hostOffset, offset, size });
    batch.placed.push([box, offset]);
    batch.bytes = offset + size;
    hostOffset += size;
  }
  return batches.map(({ bytes, copies, placed }, index): Piece => {
    const oldLayout = index === 0 ? region.oldLayout : newLayout;
    const transfer: Piece['transfer'] = (buffer, start) => {
      const boxes = placed.map(([box, offset]) => ({ box, bufferOffset: start + offset }));
      return { direction, buffer, image, boxes, ...part, oldLayout, newLayout };
    };
    return { bytes, alignment, copies, transfer };
  });
}
