import koffi from 'koffi';
import type { BufferCreateInfo, ImageCreateInfo } from '../../device/device.js';
import { imageTypeOf } from '../../device/formats.js';
import { findImageProblem } from '../../device/valid-image.js';
import { findBufferProblem, reject } from '../../device/valid-usage.js';
import type { DriverFailure } from '../../events/errors.js';
import { BufferCreate, ImageCreate, ImageType, SharingMode } from '../../events/flags.js';
import { externalCapabilitiesExtension, missingHandleTypes } from '../features.js';
import { chain, type Native, pNextOffset, readChain, type Struct, struct, uint32Array } from '../ffi/native.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import type { DeviceContext } from './context.js';
import { ImageSupport } from './image-support.js';
import type { CreateInfoWriter } from './resources.js';

type Info = BufferCreateInfo | ImageCreateInfo;
type Sharing = 'sharingMode' | 'queueFamilyIndexCount' | 'pQueueFamilyIndices';
type CoreFeature = keyof typeof vk.VkPhysicalDeviceFeatures.at;

/** The create flags that need a feature. `elsewhere` are those whose features `openVulkan` never enables. */
const gatedFlags = {
  Buffer: { protected: BufferCreate.Protected, elsewhere: BufferCreate.DeviceAddressCaptureReplay },
  Image: { protected: ImageCreate.Protected, elsewhere: VK.IMAGE_CREATE_SPLIT_INSTANCE_BIND_REGIONS_BIT },
};

function hasResidency({ physical: { coreFeatures } }: DeviceContext, info: Info): boolean {
  if (!('extent' in info)) return coreFeatures.get('sparseResidencyBuffer') !== 0;
  const { samples = 1 } = info;
  if (samples > 16 || (samples > 1 && !coreFeatures.get(`sparseResidency${samples}Samples` as CoreFeature)))
    return false;
  return (
    coreFeatures.get(imageTypeOf(info) === ImageType.Type3d ? 'sparseResidencyImage3D' : 'sparseResidencyImage2D') !== 0
  );
}

/**
 * The failure for flags or handle types that the device was not made for. The sparse flags' values are shared.
 * @inline
 */
function findMissingFeature(context: DeviceContext, kind: 'Buffer' | 'Image', info: Info): DriverFailure | undefined {
  const { flags = 0, externalMemoryHandleTypes: handleTypes = 0 } = info;
  const isMissing =
    flags !== 0 &&
    ((flags & BufferCreate.SparseResidency && !hasResidency(context, info)) ||
      (flags & BufferCreate.SparseAliased && !context.physical.coreFeatures.get('sparseResidencyAliased')) ||
      (flags & gatedFlags[kind].protected && !context.protectedMemory) ||
      (flags & gatedFlags[kind].elsewhere && !context.isAdopted));
  if (isMissing) return 'FEATURE_NOT_PRESENT';
  return handleTypes && handleTypes & missingHandleTypes(context.extensions) ? 'INVALID_EXTERNAL_HANDLE' : undefined;
}

/** True if such a buffer can have all of its handle types at once. The query has no room for a wide usage. */
function suitsHandleTypes({ commands, physical }: DeviceContext, info: BufferCreateInfo): boolean {
  const { usage, flags, externalMemoryHandleTypes: handleTypes = 0 } = info;
  if (
    usage === 0 ||
    usage > 0x7fffffff ||
    (physical.minor === 0 && !physical.extensions.has(externalCapabilitiesExtension))
  )
    return true;
  const question = struct(vk.VkPhysicalDeviceExternalBufferInfo, {
    flags,
    usage,
    handleType: handleTypes & -handleTypes,
  });
  const answer = struct(vk.VkExternalBufferProperties);
  commands.get('vkGetPhysicalDeviceExternalBufferProperties', physical.minor >= 1)(
    physical.handle,
    question.bytes,
    answer.bytes,
  );
  return (handleTypes & ~answer.get('externalMemoryProperties.compatibleHandleTypes')) === 0;
}

/** Inlined so that buffers and images, whose layouts differ, each get code of their own. @inline */
function writeSharing<Member extends string>(
  call: string,
  target: Struct<Member | Sharing>,
  info: Info,
  context: DeviceContext,
): void {
  const { at } = target.layout;
  target.writeUint32(at.sharingMode, info.sharingMode ?? SharingMode.Exclusive);
  const families = info.sharingMode === SharingMode.Concurrent ? info.queueFamilyIndices : undefined;
  target.writeUint32(at.queueFamilyIndexCount, families?.length ?? 0);
  if (families) target.pointTo(at.pQueueFamilyIndices, checkedFamilies(call, families, context));
}

function checkedFamilies(call: string, families: readonly number[], { physical }: DeviceContext): Native {
  const stray = families.find((family) => family >= physical.queueFamilies.length);
  if (stray !== undefined)
    reject(call, `there is no queue family ${stray}: the GPU has ${physical.queueFamilies.length}`);
  return uint32Array(families);
}

/** The usage of the `VkBufferUsageFlags2CreateInfo` in a program's chain. */
export function chainedBufferUsage(pNext: bigint | null | undefined): number | undefined {
  const layout = vk.VkBufferUsageFlags2CreateInfoKHR;
  const address = readChain(pNext).get(layout.sType);
  return address === undefined ? undefined : Number(koffi.decode(address, layout.at.usage, 'uint64_t'));
}

const bufferAt = vk.VkBufferCreateInfo.at;
const imageAt = vk.VkImageCreateInfo.at;

/** Writes `VkBufferCreateInfo`. */
export class BufferInfoWriter implements CreateInfoWriter<BufferCreateInfo> {
  readonly kind = 'Buffer';
  readonly struct = struct(vk.VkBufferCreateInfo);

  constructor(private readonly context: DeviceContext) {}

  write(call: string, info: BufferCreateInfo): DriverFailure | undefined {
    const { context, struct: target } = this;
    const problem = findBufferProblem(info, context.features);
    if (problem !== undefined) reject(call, problem);
    const { size, usage, flags = 0, externalMemoryHandleTypes: handleTypes } = info;
    const failure = findMissingFeature(context, this.kind, info);
    if (failure) return failure;
    if (handleTypes && !suitsHandleTypes(context, info)) return 'INVALID_EXTERNAL_HANDLE';
    if (size > context.physical.maxBufferSize) return 'OUT_OF_DEVICE_MEMORY';
    const wideUsage = usage > 0x7fffffff;
    target.writeUint32(bufferAt.flags, flags);
    target.writeSize(bufferAt.size, size);
    target.writeUint32(bufferAt.usage, wideUsage ? 0 : usage);
    writeSharing(call, target, info, context);
    if (wideUsage || handleTypes || info.pNext) {
      // A chain may hold each kind of struct only once, and the program's own wins.
      const needsUsage = wideUsage && chainedBufferUsage(info.pNext) === undefined;
      const chained: Native[] = needsUsage ? [struct(vk.VkBufferUsageFlags2CreateInfoKHR, { usage })] : [];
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

  constructor(private readonly context: DeviceContext) {
    this.#support = new ImageSupport(context);
  }

  write(call: string, info: ImageCreateInfo): DriverFailure | undefined {
    const { context, struct: target } = this;
    const problem = findImageProblem(info, context.features);
    if (problem !== undefined) reject(call, problem);
    const { extent, externalMemoryHandleTypes: handleTypes } = info;
    const failure = findMissingFeature(context, this.kind, info) ?? this.#support.findFailure(info);
    if (failure) return failure;
    target.writeUint32(imageAt.flags, info.flags ?? 0);
    target.writeUint32(imageAt.imageType, imageTypeOf(info));
    target.writeUint32(imageAt.format, info.format);
    target.writeUint32(imageAt['extent.width'], extent.width);
    target.writeUint32(imageAt['extent.height'], extent.height ?? 1);
    target.writeUint32(imageAt['extent.depth'], extent.depth ?? 1);
    target.writeUint32(imageAt.mipLevels, info.mipLevels ?? 1);
    target.writeUint32(imageAt.arrayLayers, info.arrayLayers ?? 1);
    target.writeUint32(imageAt.samples, info.samples ?? 1);
    target.writeUint32(imageAt.tiling, info.tiling ?? 0);
    target.writeUint32(imageAt.usage, info.usage);
    target.writeUint32(imageAt.initialLayout, info.initialLayout ?? 0);
    writeSharing(call, target, info, context);
    if (handleTypes) chain(target, [struct(vk.VkExternalMemoryImageCreateInfo, { handleTypes })], info.pNext);
    else target.writeHandle(pNextOffset, info.pNext ?? 0n);
    return undefined;
  }
}
