// What a renderer would do with Vulkan itself, beside the allocator.
import koffi from 'koffi';
import { expect } from 'vitest';
import { formatInfo, mipExtent } from '../../src/device/formats.js';
import { ImageLayout } from '../../src/events/flags.js';
import { Access, PipelineStage } from '../../src/index.js';
import { prototypeOf } from '../../src/vulkan/ffi/commands.js';
import { plain, struct, structs } from '../../src/vulkan/ffi/native.js';
import { VK, VkBufferCopy, VkImageMemoryBarrier, VkMemoryBarrier } from '../../src/vulkan/ffi/structs.js';

/** Calls a Vulkan function. A bigint is passed as 64 bits, a number as 32, and a struct or null as a pointer. */
export function callVulkan(device, name, args, result = 'int32_t') {
  const types = args.map((value) => ({ bigint: 'uint64_t', number: 'uint32_t' })[typeof value] ?? 'void *');
  return koffi.decode(
    device.getProcAddress(name),
    prototypeOf([result, ...types]),
  )(...args.map((value) => value?.bytes ?? value));
}

/** Bytes that differ from place to place and from seed to seed. */
export function pattern(size, seed) {
  const bytes = Buffer.alloc(size);
  for (let index = 0; index < size; index++) bytes[index] = Math.imul(index + seed * 7919, 0x9e3779b1) >>> 24;
  return bytes;
}

/** Waits for all earlier work, and changes an image's layout if one is given. */
export function barrier(device, commands, image, info, oldLayout, newLayout) {
  const any = Access.MemoryRead | Access.MemoryWrite;
  const access = { srcAccessMask: any, dstAccessMask: any };
  const transition = {
    ...access,
    image,
    oldLayout,
    newLayout,
    srcQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    dstQueueFamilyIndex: VK.QUEUE_FAMILY_IGNORED,
    'subresourceRange.aspectMask': formatInfo(info?.format)?.aspects,
    'subresourceRange.levelCount': info?.mipLevels ?? 1,
    'subresourceRange.layerCount': info?.arrayLayers ?? 1,
  };
  const all = PipelineStage.AllCommands;
  const barriers = [
    1,
    struct(VkMemoryBarrier, access),
    0,
    null,
    image ? 1 : 0,
    struct(VkImageMemoryBarrier, transition),
  ];
  callVulkan(device, 'vkCmdPipelineBarrier', [commands, all, all, 0, ...barriers]);
}

/** Runs commands between two barriers, and waits. */
export function run(device, record) {
  const failure = device.submit((commands) => {
    barrier(device, commands);
    record(commands);
    barrier(device, commands);
  });
  expect(failure).toBeUndefined();
}

export function copyBuffer(device, source, target, size) {
  run(device, (commands) =>
    callVulkan(device, 'vkCmdCopyBuffer', [commands, source, target, 1, struct(VkBufferCopy, { size })]),
  );
}

const VkBufferImageCopy = plain({
  bufferOffset: 8,
  rowLength: 4,
  imageHeight: 4,
  aspect: 4,
  level: 4,
  baseLayer: 4,
  layers: 4,
  x: 4,
  y: 4,
  z: 4,
  width: 4,
  height: 4,
  depth: 4,
});
// The depth and stencil formats that the tests use, with the bytes that each aspect takes in a buffer.
const depthStencilParts = {
  124: [[2, 2]],
  126: [[2, 4]],
  127: [[4, 1]],
  130: [
    [2, 4],
    [4, 1],
  ],
};

/** Every subresource of an image, laid out one after another in a buffer, and a pattern that fills them. */
export function texelsOf({ format, extent, mipLevels = 1, arrayLayers: layers = 1 }, seed) {
  const { blockBytes, blockWidth, blockHeight, planes } = formatInfo(format);
  const planeParts = planes.map((plane, index) => [
    16 << index,
    plane.texelBytes,
    plane.widthDivisor,
    plane.heightDivisor,
  ]);
  const parts = depthStencilParts[format] ?? (planes.length > 0 ? planeParts : [[1, blockBytes]]);
  const rows = [];
  const chunks = [];
  let bufferOffset = 0;
  for (const [aspect, bytes, across = 1, down = 1] of parts) {
    for (let level = 0; level < mipLevels; level++) {
      const [width, height, depth] = [extent.width / across, (extent.height ?? 1) / down, extent.depth ?? 1].map(
        (each) => mipExtent(each, level),
      );
      const chunk = pattern(
        Math.ceil(width / blockWidth) * Math.ceil(height / blockHeight) * depth * layers * bytes,
        seed + rows.length,
      );
      // A floating-point depth must lie from 0 to 1.
      if (aspect === 2 && bytes === 4) for (let index = 3; index < chunk.length; index += 4) chunk[index] = 0x3e;
      rows.push({ bufferOffset, aspect, level, layers, width, height, depth });
      chunks.push(chunk);
      bufferOffset += chunk.length + (-chunk.length & 15);
    }
  }
  const bytes = Buffer.concat(chunks.flatMap((chunk) => [chunk, Buffer.alloc(-chunk.length & 15)]));
  return { regions: structs(VkBufferImageCopy, rows), bytes, chunks };
}

/** Lends a buffer that holds `bytes`, and gives what it holds afterwards. It is made without an allocator. */
export function throughStaging(device, bytes, use) {
  const buffer = device.createBuffer({ size: bytes.length, usage: 3 });
  const memory = device.allocateMemory({ size: device.getBufferMemoryRequirements(buffer).size, memoryTypeIndex: 0 });
  device.bindBufferMemory(buffer, memory, 0);
  device.mapMemory(memory);
  device.writeMapped(memory, 0, bytes);
  use(buffer);
  const after = Buffer.alloc(bytes.length);
  device.readMapped(memory, 0, after);
  device.destroyBuffer(buffer);
  device.freeMemory(memory);
  return after;
}

export function writeBuffer(device, buffer, bytes) {
  throughStaging(device, bytes, (staging) => copyBuffer(device, staging, buffer, bytes.length));
}

/** Asserts that the GPU reads these bytes from the buffer. */
export function expectBuffer(device, buffer, bytes) {
  const read = throughStaging(device, Buffer.alloc(bytes.length), (staging) =>
    copyBuffer(device, buffer, staging, bytes.length),
  );
  expect(read.equals(bytes)).toBe(true);
}

/** Fills every subresource, and leaves the image in `layout`. */
export function writeImage(device, image, info, seed, layout) {
  const { regions, bytes } = texelsOf(info, seed);
  const { Undefined, TransferDstOptimal } = ImageLayout;
  throughStaging(device, bytes, (staging) =>
    run(device, (commands) => {
      barrier(device, commands, image, info, Undefined, TransferDstOptimal);
      callVulkan(device, 'vkCmdCopyBufferToImage', [
        commands,
        staging,
        image,
        TransferDstOptimal,
        regions.count,
        regions,
      ]);
      barrier(device, commands, image, info, TransferDstOptimal, layout);
    }),
  );
}

/** Asserts that the image holds what `writeImage` wrote. The validation layer checks that it is in `layout`. */
export function expectImage(device, image, info, seed, layout) {
  const { regions, bytes } = texelsOf(info, seed);
  const { TransferSrcOptimal } = ImageLayout;
  const read = throughStaging(device, Buffer.alloc(bytes.length), (staging) =>
    run(device, (commands) => {
      barrier(device, commands, image, info, layout, TransferSrcOptimal);
      callVulkan(device, 'vkCmdCopyImageToBuffer', [
        commands,
        image,
        TransferSrcOptimal,
        staging,
        regions.count,
        regions,
      ]);
      barrier(device, commands, image, info, TransferSrcOptimal, layout);
    }),
  );
  expect(read.equals(bytes), JSON.stringify(info)).toBe(true);
}

/** Sampled images of each shape that a copy has to handle. */
export const imageShapes = {
  mipmapped: { format: 37, extent: { width: 100, height: 60 }, mipLevels: 7 },
  cube: { format: 95, extent: { width: 16, height: 16 }, mipLevels: 5, arrayLayers: 6, flags: 0x10 },
  '1D array': { format: 13, extent: { width: 33 }, imageType: 0, mipLevels: 3, arrayLayers: 3 },
  '3D': { format: 41, extent: { width: 12, height: 9, depth: 5 }, mipLevels: 4 },
  compressed: { format: 137, extent: { width: 52, height: 20 }, mipLevels: 6, arrayLayers: 2 },
  depth: { format: 124, extent: { width: 20, height: 20 }, mipLevels: 3 },
  'depth and stencil': { format: 130, extent: { width: 18, height: 10 }, mipLevels: 2, arrayLayers: 2 },
  linear: { format: 37, extent: { width: 19, height: 7 }, tiling: 1 },
};
