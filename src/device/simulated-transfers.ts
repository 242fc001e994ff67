import { ImageAspect } from '../events/flags.js';
import type { ImageDescription } from '../events/requests.js';
import type { BufferTransfer, ImageTransfer, SubresourceLayout } from './device.js';
import { type FormatInfo, formatInfo, mipExtent } from './formats.js';
import { aspectsOf, runsOf, type TexelBlock, texelBlockOf } from './image-boxes.js';
import { contentBytes, findEndsProblem, type SimulatedResource } from './simulated-objects.js';
import { checkRange, reject } from './valid-usage.js';

// Copies between a simulated device's buffers and images. An image is packed tightly: by aspect, level, then layer.

/** What each aspect keeps in memory. D24S8 has four bytes a texel in all, so its depth loses the unused byte. */
function storedBlockOf(format: FormatInfo, aspect: number): TexelBlock {
  const block = texelBlockOf(format, aspect);
  const sharesTexel = aspect === ImageAspect.Depth && format.aspects !== aspect;
  return sharesTexel ? { ...block, bytes: format.blockBytes - 1 } : block;
}

export function packedLayoutOf(image: ImageDescription, aspect: number, mipLevel: number): SubresourceLayout {
  const { extent, mipLevels = 1, arrayLayers = 1 } = image;
  const format = formatInfo(image.format) ?? reject('getImageSubresourceLayout', `format ${image.format} is not known`);
  let offset = 0;
  for (const each of aspectsOf(format)) {
    const block = storedBlockOf(format, each);
    for (let level = 0; level < mipLevels; level++) {
      const rowPitch = Math.ceil(mipExtent(extent.width, level) / block.widthDivisor / block.width) * block.bytes;
      const depthPitch =
        Math.ceil(mipExtent(extent.height ?? 1, level) / block.heightDivisor / block.height) * rowPitch;
      const arrayPitch = depthPitch * mipExtent(extent.depth ?? 1, level);
      if (each === aspect && level === mipLevel) return { offset, rowPitch, arrayPitch, depthPitch };
      offset += arrayPitch * arrayLayers;
    }
  }
  return reject('getImageSubresourceLayout', `the image has no level ${mipLevel} of aspect ${aspect}`);
}

/** Throws unless the GPU may copy between the two. */
export function checkEnds(call: string, source: SimulatedResource, target: SimulatedResource): void {
  const problem = findEndsProblem(source, target);
  if (problem !== undefined) reject(call, problem);
}

function copyBytes(source: SimulatedResource, from: number, target: SimulatedResource, to: number, size: number): void {
  checkRange('executeCommands', from, size, contentBytes(source));
  checkRange('executeCommands', to, size, contentBytes(target));
  if (source.memory) target.memory?.bytes.copyFrom(source.memory.bytes, source.offset + from, target.offset + to, size);
}

export function runBufferTransfer(
  transfer: BufferTransfer,
  source: SimulatedResource,
  target: SimulatedResource,
): void {
  copyBytes(source, transfer.sourceOffset, target, transfer.targetOffset, transfer.size);
}

export function runImageTransfer(transfer: ImageTransfer, buffer: SimulatedResource, image: SimulatedResource): void {
  const format = formatInfo(transfer.format) as FormatInfo;
  const copy = (bufferOffset: number, imageOffset: number, size: number): void =>
    transfer.direction === 'to'
      ? copyBytes(buffer, bufferOffset, image, imageOffset, size)
      : copyBytes(image, imageOffset, buffer, bufferOffset, size);
  for (const { box, bufferOffset } of transfer.boxes) {
    const stored = storedBlockOf(format, box.aspect);
    const packedBytes = texelBlockOf(format, box.aspect).bytes;
    if (bufferOffset % packedBytes !== 0 || bufferOffset % 4 !== 0) {
      reject('executeCommands', `buffer offset ${bufferOffset} is not a multiple of 4 and of ${packedBytes}`);
    }
    const layout = packedLayoutOf(image.info as ImageDescription, box.aspect, box.mipLevel);
    for (const { packedOffset, imageOffset, size } of runsOf(box, stored, layout)) {
      const step = stored.bytes === packedBytes ? size : stored.bytes;
      for (let done = 0; done < size; done += step) {
        copy(bufferOffset + ((packedOffset + done) / stored.bytes) * packedBytes, imageOffset + done, step);
      }
    }
  }
}
