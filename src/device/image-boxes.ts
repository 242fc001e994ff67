import { ImageAspect } from '../events/flags.js';
import { alignUp } from '../events/units.js';
import type { ImageBox, SubresourceLayout } from './device.js';
import type { FormatInfo } from './formats.js';

// Where the texels of an image lie: packed tightly in a buffer, and in the image's own memory.

/** How one aspect of a format is packed for a copy. A plane's extent is the image's over the divisors. */
export interface TexelBlock {
  readonly bytes: number;
  readonly width: number;
  readonly height: number;
  readonly widthDivisor: number;
  readonly heightDivisor: number;
}

/** The parts of a format that are copied one by one: its planes, its depth and stencil, or its colour. */
export function aspectsOf({ planes, aspects }: FormatInfo): number[] {
  if (planes.length > 0) return planes.map((_, index) => ImageAspect.Plane0 << index);
  return [ImageAspect.Color, ImageAspect.Depth, ImageAspect.Stencil].filter((aspect) => aspects & aspect);
}

export function texelBlockOf(format: FormatInfo, aspect: number): TexelBlock {
  const plane = format.planes[aspectsOf(format).indexOf(aspect)];
  const { widthDivisor = 1, heightDivisor = 1, texelBytes = format.blockBytes } = plane ?? {};
  // Depth of 24 bits takes 32 in a buffer.
  const depthBytes = format.blockBytes <= 3 ? 2 : 4;
  const bytes = aspect === ImageAspect.Stencil ? 1 : aspect === ImageAspect.Depth ? depthBytes : texelBytes;
  return { bytes, width: format.blockWidth, height: format.blockHeight, widthDivisor, heightDivisor };
}

export function packedBytesOf(box: ImageBox, block: TexelBlock): number {
  const slices = box.depth * box.layerCount;
  return Math.ceil(box.width / block.width) * Math.ceil(box.height / block.height) * slices * block.bytes;
}

/** Cuts a box into boxes of at most `mostBytes`, in the order of its packed bytes. */
export function splitBox(box: ImageBox, block: TexelBlock, mostBytes: number): ImageBox[] {
  if (packedBytesOf(box, block) <= mostBytes) return [box];
  const axes = [
    ['baseArrayLayer', 'layerCount', 1],
    ['z', 'depth', 1],
    ['y', 'height', block.height],
    ['x', 'width', block.width],
  ] as const;
  const [start, length, step] = axes.find(([, length, step]) => box[length] > step) ?? axes[3];
  const half = alignUp(box[length] / 2, step);
  const halves = [
    { ...box, [length]: half },
    { ...box, [start]: box[start] + half, [length]: box[length] - half },
  ];
  return halves.flatMap((each) => splitBox(each, block, mostBytes));
}

/** Bytes that follow each other both in the packed box and in the image's memory. */
export interface TexelRun {
  readonly packedOffset: number;
  readonly imageOffset: number;
  size: number;
}

export function runsOf(box: ImageBox, block: TexelBlock, layout: SubresourceLayout): TexelRun[] {
  const size = Math.ceil(box.width / block.width) * block.bytes;
  const corner = layout.offset + (box.y / block.height) * layout.rowPitch + (box.x / block.width) * block.bytes;
  const runs: TexelRun[] = [];
  let packedOffset = 0;
  for (let slice = 0; slice < box.layerCount * box.depth; slice++) {
    const layer = box.baseArrayLayer + Math.floor(slice / box.depth);
    const start = corner + layer * layout.arrayPitch + (box.z + (slice % box.depth)) * layout.depthPitch;
    for (let row = 0; row * block.height < box.height; row++, packedOffset += size) {
      const imageOffset = start + row * layout.rowPitch;
      const last = runs.at(-1);
      if (last && last.imageOffset + last.size === imageOffset) last.size += size;
      else runs.push({ packedOffset, imageOffset, size });
    }
  }
  return runs;
}
