import type { ResourceCopy } from '../../device/device.js';
import { formatInfo, ImageAspect, mipExtent } from '../../device/formats.js';
import { findCopyLayoutProblem, findImageProblem } from '../../device/valid-image.js';
import { findBufferProblem, isHandle, reject } from '../../device/valid-usage.js';
import { show } from '../../events/fields.js';
import { ImageLayout } from '../../events/flags.js';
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
}

const anyWork: Scope = {
  stages: VK.PIPELINE_STAGE_ALL_COMMANDS_BIT,
  access: VK.ACCESS_MEMORY_READ_BIT | VK.ACCESS_MEMORY_WRITE_BIT,
};
const transfer: Scope = {
  stages: VK.PIPELINE_STAGE_TRANSFER_BIT,
  access: VK.ACCESS_TRANSFER_READ_BIT | VK.ACCESS_TRANSFER_WRITE_BIT,
};
const anyWorkOrHost: Scope = {
  stages: anyWork.stages | VK.PIPELINE_STAGE_HOST_BIT,
  access: anyWork.access | VK.ACCESS_HOST_READ_BIT | VK.ACCESS_HOST_WRITE_BIT,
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
  const rows = transitions.map(({ aspectMask, ...transition }) => ({
    ...access,
    ...transition,
    srcQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    dstQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    'subresourceRange.aspectMask': aspectMask,
    'subresourceRange.levelCount': VK.REMAINING_MIP_LEVELS,
    'subresourceRange.layerCount': VK.REMAINING_ARRAY_LAYERS,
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

/** The parts of a format that are copied one by one: its planes, its depth and stencil, or its colour. */
function partsOf(format: number) {
  const { planes = [], aspects = ImageAspect.Color } = formatInfo(format) ?? {};
  if (planes.length > 0) return planes.map((plane, index) => ({ ...plane, aspect: ImageAspect.Plane0 << index }));
  const present = [ImageAspect.Color, ImageAspect.Depth, ImageAspect.Stencil].filter((aspect) => aspects & aspect);
  return present.map((aspect) => ({ aspect, widthDivisor: 1, heightDivisor: 1 }));
}

function regionsOf({ format, extent, mipLevels = 1, arrayLayers = 1 }: ImageDescription) {
  const rows = partsOf(format).flatMap(({ aspect, widthDivisor, heightDivisor }) =>
    Array.from({ length: mipLevels }, (_, level) => ({
      'srcSubresource.aspectMask': aspect,
      'srcSubresource.mipLevel': level,
      'srcSubresource.layerCount': arrayLayers,
      'dstSubresource.aspectMask': aspect,
      'dstSubresource.mipLevel': level,
      'dstSubresource.layerCount': arrayLayers,
      'extent.width': mipExtent(extent.width, level) / widthDivisor,
      'extent.height': mipExtent(extent.height ?? 1, level) / heightDivisor,
      'extent.depth': mipExtent(extent.depth ?? 1, level),
    })),
  );
  return structs(vk.VkImageCopy, rows);
}
