import type { BufferTransfer, ImageTransfer, ResourceCopy } from '../../device/device.js';
import { formatInfo, mipExtent } from '../../device/formats.js';
import { aspectsOf, texelBlockOf } from '../../device/image-boxes.js';
import { findCopyLayoutProblem, findImageProblem } from '../../device/valid-image.js';
import { findBufferProblem, isHandle, reject } from '../../device/valid-usage.js';
import { show } from '../../events/fields.js';
import { Access, ImageAspect, ImageLayout, PipelineStage } from '../../events/flags.js';
import type { ImageDescription } from '../../events/requests.js';
import type { Commands } from '../ffi/commands.js';
import { struct, structs } from '../ffi/native.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import type { DeviceContext } from './context.js';

type ImageCopy = Extract<ResourceCopy, { layout: number }>;

interface Scope {
  readonly stages: number;
  readonly access: number;
}

interface Transition {
  readonly image: bigint;
  readonly aspectMask: number;
  readonly oldLayout: number;
  readonly newLayout: number;
  /** By default the whole image. */
  readonly part?: Pick<ImageTransfer, 'baseMipLevel' | 'levelCount' | 'baseArrayLayer' | 'layerCount'>;
}

const anyWork: Scope = {
  stages: PipelineStage.AllCommands,
  access: Access.MemoryRead | Access.MemoryWrite,
};
const transfer: Scope = {
  stages: PipelineStage.Transfer,
  access: Access.TransferRead | Access.TransferWrite,
};
const anyWorkOrHost: Scope = {
  stages: anyWork.stages | PipelineStage.Host,
  access: anyWork.access | Access.HostRead | Access.HostWrite,
};

/** Records whole-resource copies between two barriers, which order them against all other work on the queue. */
export function recordCopies(context: DeviceContext, commandBuffer: bigint, copies: readonly ResourceCopy[]): void {
  const { commands } = context;
  if (!isHandle(commandBuffer)) reject('recordCopies', `${show(commandBuffer)} is no command buffer`);
  for (const copy of copies) {
    const problem = findCopyProblem(copy, context);
    if (problem !== undefined) reject('recordCopies', problem);
  }
  if (copies.length === 0) return;
  const copyBuffer = commands.get('vkCmdCopyBuffer');
  const copyImage = commands.get('vkCmdCopyImage');
  const { Undefined, TransferSrcOptimal, TransferDstOptimal } = ImageLayout;
  const images = copies.filter((copy): copy is ImageCopy => 'image' in copy && copy.layout !== Undefined);
  const before: Transition[] = [];
  const after: Transition[] = [];
  for (const { source, target, image, layout } of images) {
    const aspectMask = formatInfo(image.format)?.aspects ?? ImageAspect.Color;
    before.push({ image: source, aspectMask, oldLayout: layout, newLayout: TransferSrcOptimal });
    before.push({ image: target, aspectMask, oldLayout: Undefined, newLayout: TransferDstOptimal });
    after.push({ image: source, aspectMask, oldLayout: TransferSrcOptimal, newLayout: layout });
    after.push({ image: target, aspectMask, oldLayout: TransferDstOptimal, newLayout: layout });
  }

  recordBarrier(commands, commandBuffer, anyWork, transfer, before);
  const region = struct(vk.VkBufferCopy);
  for (const copy of copies) {
    if ('buffer' in copy)
      copyBuffer(commandBuffer, copy.source, copy.target, 1, region.set({ size: copy.buffer.size }).bytes);
  }
  for (const { source, target, image } of images) {
    const regions = regionsOf(image);
    copyImage(commandBuffer, source, TransferSrcOptimal, target, TransferDstOptimal, regions.count, regions.bytes);
  }
  recordBarrier(commands, commandBuffer, transfer, anyWorkOrHost, after);
}

export function recordBufferTransfer({ commands }: DeviceContext, commandBuffer: bigint, copy: BufferTransfer): void {
  const { source, sourceOffset: srcOffset, target, targetOffset: dstOffset, size } = copy;
  if (size > 0) {
    recordBarrier(commands, commandBuffer, anyWork, transfer, []);
    const region = struct(vk.VkBufferCopy, { srcOffset, dstOffset, size });
    commands.get('vkCmdCopyBuffer')(commandBuffer, source, target, 1, region.bytes);
  }
  recordBarrier(commands, commandBuffer, size > 0 ? transfer : anyWork, anyWorkOrHost, []);
}

export function recordImageTransfer({ commands }: DeviceContext, commandBuffer: bigint, copy: ImageTransfer): void {
  const { direction, buffer, image, boxes, oldLayout, newLayout } = copy;
  const subject = { image, aspectMask: formatInfo(copy.format)?.aspects ?? ImageAspect.Color, part: copy };
  if (boxes.length === 0) {
    recordBarrier(commands, commandBuffer, anyWork, anyWorkOrHost, [{ ...subject, oldLayout, newLayout }]);
    return;
  }
  const layout = direction === 'to' ? ImageLayout.TransferDstOptimal : ImageLayout.TransferSrcOptimal;
  const rows = boxes.map(({ box, bufferOffset }) => ({
    bufferOffset,
    'imageSubresource.aspectMask': box.aspect,
    'imageSubresource.mipLevel': box.mipLevel,
    'imageSubresource.baseArrayLayer': box.baseArrayLayer,
    'imageSubresource.layerCount': box.layerCount,
    'imageOffset.x': box.x,
    'imageOffset.y': box.y,
    'imageOffset.z': box.z,
    'imageExtent.width': box.width,
    'imageExtent.height': box.height,
    'imageExtent.depth': box.depth,
  }));
  const { count, bytes } = structs(vk.VkBufferImageCopy, rows);
  recordBarrier(commands, commandBuffer, anyWork, transfer, [{ ...subject, oldLayout, newLayout: layout }]);
  if (direction === 'to') commands.get('vkCmdCopyBufferToImage')(commandBuffer, buffer, image, layout, count, bytes);
  else commands.get('vkCmdCopyImageToBuffer')(commandBuffer, image, layout, buffer, count, bytes);
  recordBarrier(commands, commandBuffer, transfer, anyWorkOrHost, [{ ...subject, oldLayout: layout, newLayout }]);
}

function findCopyProblem(copy: ResourceCopy, { features }: DeviceContext): string | undefined {
  if (!isHandle(copy.source) || !isHandle(copy.target) || copy.source === copy.target) {
    return `a copy needs two different handles, not ${show(copy.source)} and ${show(copy.target)}`;
  }
  if ('buffer' in copy) return findBufferProblem(copy.buffer, features);
  // A stand-in for the chain, which descriptions do not hold and DRM tiling requires.
  return findImageProblem({ ...copy.image, pNext: 1n }, features) ?? findCopyLayoutProblem(copy.layout);
}

function recordBarrier(
  commands: Commands,
  commandBuffer: bigint,
  from: Scope,
  to: Scope,
  transitions: Transition[],
): void {
  const access = { srcAccessMask: from.access, dstAccessMask: to.access };
  const rows = transitions.map(({ aspectMask, part, ...transition }) => ({
    ...access,
    ...transition,
    srcQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    dstQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    'subresourceRange.aspectMask': aspectMask,
    'subresourceRange.baseMipLevel': part?.baseMipLevel,
    'subresourceRange.levelCount': part?.levelCount ?? VK.REMAINING_MIP_LEVELS,
    'subresourceRange.baseArrayLayer': part?.baseArrayLayer,
    'subresourceRange.layerCount': part?.layerCount ?? VK.REMAINING_ARRAY_LAYERS,
  }));
  const memory = struct(vk.VkMemoryBarrier, access);
  const images = structs(vk.VkImageMemoryBarrier, rows);
  commands.get('vkCmdPipelineBarrier')(
    commandBuffer,
    from.stages,
    to.stages,
    0,
    1,
    memory.bytes,
    0,
    null,
    images.count,
    images.bytes,
  );
}

function regionsOf({ format, extent, mipLevels = 1, arrayLayers = 1 }: ImageDescription) {
  const info = formatInfo(format);
  const rows = (info ? aspectsOf(info) : [ImageAspect.Color]).flatMap((aspect) => {
    const { widthDivisor = 1, heightDivisor = 1 } = info ? texelBlockOf(info, aspect) : {};
    return Array.from({ length: mipLevels }, (_, level) => ({
      'srcSubresource.aspectMask': aspect,
      'srcSubresource.mipLevel': level,
      'srcSubresource.layerCount': arrayLayers,
      'dstSubresource.aspectMask': aspect,
      'dstSubresource.mipLevel': level,
      'dstSubresource.layerCount': arrayLayers,
      'extent.width': mipExtent(extent.width, level) / widthDivisor,
      'extent.height': mipExtent(extent.height ?? 1, level) / heightDivisor,
      'extent.depth': mipExtent(extent.depth ?? 1, level),
    }));
  });
  return structs(vk.VkImageCopy, rows);
}
