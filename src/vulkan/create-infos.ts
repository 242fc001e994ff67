import type { BufferCreateInfo, ImageCreateInfo } from '../device/device.js';
import { imageTypeOf } from '../device/formats.js';
import { findImageProblem } from '../device/valid-image.js';
import { findBufferProblem, reject } from '../device/valid-usage.js';
import type { DriverFailure } from '../events/errors.js';
import { BufferCreate, ImageCreate, ImageType, SharingMode } from '../events/flags.js';
import type { Context } from './context.js';
import { missingHandleTypes } from './features.js';
import { ImageSupport } from './image-support.js';
import { chain, type Native, pNextOffset, type Struct, struct, uint32Array } from './native.js';
import type { CreateInfoWriter } from './resources.js';
import * as vk from './structs.js';

type Info = BufferCreateInfo | ImageCreateInfo;
type Sharing = 'sharingMode' | 'queueFamilyIndexCount' | 'pQueueFamilyIndices';
type Residency = 'sparseResidencyBuffer' | 'sparseResidencyImage2D' | 'sparseResidencyImage3D';

/** The failure for flags or handle types that the device was not made for. The sparse flags' values are shared. */
function findMissingFeature(
  context: Context,
  info: Info,
  residency: Residency,
  protectedFlag: number,
): DriverFailure | undefined {
  const { flags = 0, externalMemoryHandleTypes = 0 } = info;
  const { coreFeatures } = context.physical;
  if (flags & BufferCreate.SparseResidency && !coreFeatures.get(residency)) return 'FEATURE_NOT_PRESENT';
  if (flags & BufferCreate.SparseAliased && !coreFeatures.get('sparseResidencyAliased')) return 'FEATURE_NOT_PRESENT';
  if (flags & protectedFlag && !context.protectedMemory) return 'FEATURE_NOT_PRESENT';
  if (externalMemoryHandleTypes && externalMemoryHandleTypes & missingHandleTypes(context.extensions))
    return 'INVALID_EXTERNAL_HANDLE';
  return undefined;
}

function writeSharing<Member extends string>(
  call: string,
  target: Struct<Member | Sharing>,
  info: Info,
  { physical }: Context,
): void {
  const { at } = target.layout;
  target.writeUint32(at.sharingMode, info.sharingMode ?? SharingMode.Exclusive);
  const families = info.sharingMode === SharingMode.Concurrent ? info.queueFamilyIndices : undefined;
  target.writeUint32(at.queueFamilyIndexCount, families?.length ?? 0);
  if (!families) return;
  const stray = families.find((family) => family >= physical.queueFamilies.length);
  if (stray !== undefined)
    reject(call, `there is no queue family ${stray}: the GPU has ${physical.queueFamilies.length}`);
  target.pointTo(at.pQueueFamilyIndices, uint32Array(families));
}

const bufferAt = vk.VkBufferCreateInfo.at;

/** Writes `VkBufferCreateInfo`. */
export class BufferInfoWriter implements CreateInfoWriter<BufferCreateInfo> {
  readonly kind = 'Buffer';
  readonly struct = struct(vk.VkBufferCreateInfo);

  constructor(private readonly context: Context) {}

  write(call: string, info: BufferCreateInfo): DriverFailure | undefined {
    const { context, struct: target } = this;
    const problem = findBufferProblem(info, context.features);
    if (problem !== undefined) reject(call, problem);
    const { size, usage, flags = 0, externalMemoryHandleTypes: handleTypes } = info;
    const failure = findMissingFeature(context, info, 'sparseResidencyBuffer', BufferCreate.Protected);
    if (failure) return failure;
    if (size > context.physical.maxBufferSize) return 'OUT_OF_DEVICE_MEMORY';
    const wideUsage = usage > 0x7fffffff;
    target.writeUint32(bufferAt.flags, flags);
    target.writeSize(bufferAt.size, size);
    target.writeUint32(bufferAt.usage, wideUsage ? 0 : usage);
    writeSharing(call, target, info, context);
    if (wideUsage || handleTypes || info.pNext) {
      const chained: Native[] = wideUsage ? [struct(vk.VkBufferUsageFlags2CreateInfoKHR, { usage })] : [];
      if (handleTypes) chained.push(struct(vk.VkExternalMemoryBufferCreateInfo, { handleTypes }));
      chain(target, chained, info.pNext);
    } else {
      target.writeSize(pNextOffset, 0);
    }
    return undefined;
  }
}

/** Writes `VkImageCreateInfo`. */
export class ImageInfoWriter implements CreateInfoWriter<ImageCreateInfo> {
  readonly kind = 'Image';
  readonly struct = struct(vk.VkImageCreateInfo);
  readonly #support: ImageSupport;

  constructor(private readonly context: Context) {
    this.#support = new ImageSupport(context);
  }

  write(call: string, info: ImageCreateInfo): DriverFailure | undefined {
    const { context } = this;
    const problem = findImageProblem(info, context.features);
    if (problem !== undefined) reject(call, problem);
    const { extent, externalMemoryHandleTypes: handleTypes } = info;
    const imageType = imageTypeOf(info);
    const residency = imageType === ImageType.Type3d ? 'sparseResidencyImage3D' : 'sparseResidencyImage2D';
    const failure =
      findMissingFeature(context, info, residency, ImageCreate.Protected) ?? this.#support.findFailure(info);
    if (failure) return failure;
    this.struct.set({
      flags: info.flags,
      imageType,
      format: info.format,
      'extent.width': extent.width,
      'extent.height': extent.height ?? 1,
      'extent.depth': extent.depth ?? 1,
      mipLevels: info.mipLevels ?? 1,
      arrayLayers: info.arrayLayers ?? 1,
      samples: info.samples ?? 1,
      tiling: info.tiling,
      usage: info.usage,
      initialLayout: info.initialLayout,
    });
    writeSharing(call, this.struct, info, context);
    chain(this.struct, handleTypes ? [struct(vk.VkExternalMemoryImageCreateInfo, { handleTypes })] : [], info.pNext);
    return undefined;
  }
}
