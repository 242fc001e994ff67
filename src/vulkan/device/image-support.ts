import type { ImageCreateInfo } from '../../device/device.js';
import { estimateImageBytes, formatInfo, imageTypeOf } from '../../device/formats.js';
import { attachmentUsages } from '../../device/valid-image.js';
import type { DriverFailure } from '../../events/errors.js';
import { ImageCreate, ImageTiling } from '../../events/flags.js';
import { struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import type { DeviceContext } from './context.js';

type Question = Record<'format' | 'type' | 'tiling' | 'usage' | 'flags', number>;

/** `VkImageFormatProperties`, within the limits of a framebuffer for an attachment. */
type Limits = Record<'width' | 'height' | 'depth' | 'mipLevels' | 'arrayLayers' | 'sampleCounts' | 'bytes', number>;

interface Answer extends Question {
  readonly handleTypes: number;
  readonly limits: Limits | DriverFailure;
}

/** An extension, and the minor version that took it in. */
type Source = readonly [extension: string, core?: number];

/** What brings each group of formats, by the group's value over 1000. */
const formatSources: Record<number, Source> = {
  1000054: ['VK_IMG_format_pvrtc'],
  1000066: ['VK_EXT_texture_compression_astc_hdr', 3],
  1000156: ['VK_KHR_sampler_ycbcr_conversion', 1],
  1000330: ['VK_EXT_ycbcr_2plane_444_formats', 3],
  1000340: ['VK_EXT_4444_formats', 3],
  1000464: ['VK_NV_optical_flow'],
  1000470: ['VK_KHR_maintenance5', 4],
};

const flagSources: [flags: number, Source][] = [
  [ImageCreate.Array2dCompatible, ['VK_KHR_maintenance1', 1]],
  [ImageCreate.BlockTexelViewCompatible | ImageCreate.ExtendedUsage, ['VK_KHR_maintenance2', 1]],
  [ImageCreate.Alias, ['VK_KHR_bind_memory2', 1]],
  [ImageCreate.Disjoint, ['VK_KHR_sampler_ycbcr_conversion', 1]],
];

const slotBits = 12;
/** More than any format has, with all mip levels and the padding of its blocks. */
const mostBytesPerTexel = 1024;

const mix = (hash: number, word: number): number => Math.imul(hash ^ word, 0x9e3779b1);

/** Asks the GPU whether it can make an image. `vkCreateImage` does not check, and may crash on one that it cannot. */
export class ImageSupport {
  readonly #context: DeviceContext;
  /** A later answer may take an earlier one's slot. */
  readonly #answers = new Array<Answer | undefined>(1 << slotBits).fill(undefined);

  constructor(context: DeviceContext) {
    this.#context = context;
  }

  findFailure(info: ImageCreateInfo): DriverFailure | undefined {
    const { flags = 0, extent, mipLevels = 1, arrayLayers = 1, samples = 1 } = info;
    const { width, height = 1, depth = 1 } = extent;
    if (!this.#knowsFormat(info.format)) return 'FORMAT_NOT_SUPPORTED';
    if (flags !== 0 && !this.#knowsFlags(flags)) return 'EXTENSION_NOT_PRESENT';
    if (info.tiling === ImageTiling.DrmFormatModifier) {
      // The limits depend on the modifiers in the program's chain, which the program had to ask about already.
      return this.#has(['VK_EXT_image_drm_format_modifier']) ? undefined : 'EXTENSION_NOT_PRESENT';
    }
    if (flags & ImageCreate.Disjoint && !this.#canBeDisjoint(info)) return 'FORMAT_NOT_SUPPORTED';
    const limits = this.#limitsOf(info);
    if (typeof limits === 'string') return limits;
    const fits =
      width <= limits.width &&
      height <= limits.height &&
      depth <= limits.depth &&
      mipLevels <= limits.mipLevels &&
      arrayLayers <= limits.arrayLayers &&
      (samples & limits.sampleCounts) !== 0;
    if (!fits) return 'FORMAT_NOT_SUPPORTED';
    const isSmall = width * height * depth * arrayLayers * samples * mostBytesPerTexel <= limits.bytes;
    return isSmall || estimateImageBytes(info) <= limits.bytes ? undefined : 'OUT_OF_DEVICE_MEMORY';
  }

  #knowsFlags(flags: number): boolean {
    return flagSources.every(([bits, source]) => !(flags & bits) || this.#has(source));
  }

  #has([extension, core = Number.POSITIVE_INFINITY]: Source): boolean {
    return this.#context.physical.minor >= core || this.#context.extensions.has(extension);
  }

  #knowsFormat(format: number): boolean {
    // Only with maintenance5 must a driver tolerate being asked about a value that it does not know.
    if (!formatInfo(format)) return this.#context.features.maintenance5 && format > 1e9 && format < 2 ** 31;
    const source = format < 1000 ? undefined : formatSources[Math.floor(format / 1000)];
    return !source || this.#has(source);
  }

  #canBeDisjoint({ format, tiling }: ImageCreateInfo): boolean {
    if (!formatInfo(format)?.planes.length) return true;
    const { commands, physical } = this.#context;
    const properties = struct(vk.VkFormatProperties);
    commands.get('vkGetPhysicalDeviceFormatProperties')(physical.handle, format, properties.bytes);
    const features = properties.get(tiling === ImageTiling.Linear ? 'linearTilingFeatures' : 'optimalTilingFeatures');
    return (features & VK.FORMAT_FEATURE_DISJOINT_BIT) !== 0;
  }

  #limitsOf(info: ImageCreateInfo): Limits | DriverFailure {
    const { format, tiling = 0, usage, flags = 0, externalMemoryHandleTypes: handleTypes = 0 } = info;
    const type = imageTypeOf(info);
    const slot = mix(mix(mix(mix(mix(mix(0, format), type), tiling), usage), flags), handleTypes) >>> (32 - slotBits);
    const known = this.#answers[slot];
    const isAlike = known?.format === format && known.type === type && known.tiling === tiling;
    if (isAlike && known.usage === usage && known.flags === flags && known.handleTypes === handleTypes)
      return known.limits;
    const limits = this.#ask({ format, type, tiling, usage, flags }, handleTypes);
    // Running out of memory is no answer about the format.
    if (typeof limits !== 'string' || limits === 'FORMAT_NOT_SUPPORTED') {
      this.#answers[slot] = { format, type, tiling, usage, flags, handleTypes, limits };
    }
    return limits;
  }

  #ask(question: Question, handleTypes: number): Limits | DriverFailure {
    const { commands, physical } = this.#context;
    const { format, type, tiling, usage, flags } = question;
    const answer = struct(vk.VkImageFormatProperties);
    const ask = commands.get('vkGetPhysicalDeviceImageFormatProperties');
    const failure =
      failureOfResult(ask(physical.handle, format, type, tiling, usage, flags, answer.bytes)) ??
      this.#findExternalFailure(question, handleTypes);
    const inFramebuffer = (side: 'Width' | 'Height'): number =>
      usage & attachmentUsages ? physical.properties.get(`limits.maxFramebuffer${side}`) : Number.POSITIVE_INFINITY;
    return (
      failure ?? {
        width: Math.min(answer.get('maxExtent.width'), inFramebuffer('Width')),
        height: Math.min(answer.get('maxExtent.height'), inFramebuffer('Height')),
        depth: answer.get('maxExtent.depth'),
        mipLevels: answer.get('maxMipLevels'),
        arrayLayers: answer.get('maxArrayLayers'),
        sampleCounts: answer.get('sampleCounts'),
        bytes: answer.get('maxResourceSize'),
      }
    );
  }

  #findExternalFailure(question: Question, handleTypes: number): DriverFailure | undefined {
    const { commands, physical } = this.#context;
    if (handleTypes === 0 || !physical.hasProperties2) return undefined;
    const pNext = struct(vk.VkPhysicalDeviceExternalImageFormatInfo, { handleType: handleTypes & -handleTypes });
    const info = struct(vk.VkPhysicalDeviceImageFormatInfo2, { ...question, pNext });
    const answer = struct(vk.VkExternalImageFormatProperties);
    const head = struct(vk.VkImageFormatProperties2, { pNext: answer });
    const ask = commands.get('vkGetPhysicalDeviceImageFormatProperties2', physical.minor >= 1);
    const failure = failureOfResult(ask(physical.handle, info.bytes, head.bytes));
    const incompatible = handleTypes & ~answer.get('externalMemoryProperties.compatibleHandleTypes');
    return failure ?? (incompatible ? 'INVALID_EXTERNAL_HANDLE' : undefined);
  }
}
