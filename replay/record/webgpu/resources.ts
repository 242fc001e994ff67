// What a buffer, texture or query set is. All is read from the object that the device made, and not from the program's
// descriptor: the device has applied the defaults and conversions, and no getter or iterator runs a second time.

import { BufferUsage, ImageUsage } from '../../../src/index.js';
import {
  type BufferDescription,
  estimateImageBytes,
  formatBytes,
  fullMipCount,
  type ImageDescription,
} from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import { vulkanFormatOf } from './formats.js';
import { peek } from './patch.js';

export type ResourceKind = 'buffers' | 'textures' | 'querySets' | 'canvases';

/** The tracker's record of one object. It does not refer to the object. */
export class TrackedResource {
  /** Its allocation in the trace, or 0 while it has none. */
  id = 0;
  /** It counts towards the totals. */
  live = false;
  /** It counts towards the peak, which waits for the device's word on earlier resources. */
  counted = false;
  /** The device has yet to say whether it found the memory. */
  unsure = false;
  /** It found none, and said so before the resource was written. */
  failure: Failure | undefined = undefined;
  mapped = false;
  stack: Stack | undefined = undefined;

  constructor(
    readonly kind: ResourceKind,
    readonly size: number,
    public name: string | undefined,
    readonly buffer?: BufferDescription,
    readonly image?: ImageDescription,
  ) {}
}

/** Why a resource got no memory. */
export interface Failure {
  readonly cause: 'device' | 'limit' | 'injected';
  /** The program had an error scope open for it. */
  readonly handled: boolean;
}

/** What differs between buffers, textures and query sets. */
export interface TrackedResourceType<T> {
  readonly call: 'createBuffer' | 'createTexture' | 'createQuerySet';
  /** From the descriptor, before the call. It may be wrong, as it only decides what else to spend on the call. */
  looksLarge(descriptor: unknown): boolean;
  describe(object: T): TrackedResource;
  /** The mistakes that would put a wrong size into the totals. The device refuses these, and takes no memory. */
  findProblem(resource: TrackedResource, limits: Limits): string | undefined;
  /** A descriptor for an object like this one, and a change to it that the device is sure to refuse. */
  invalidStandIn(object: T): readonly [descriptor: object, spoilt: Partial<T>];
}

export type Limits = Pick<
  GPUSupportedLimits,
  `maxTextureDimension${1 | 2 | 3}D` | 'maxTextureArrayLayers' | 'maxBufferSize'
>;

const largeBytes = 2 ** 23;
const longestName = 1024;
const mostQueries = 4096;
/** In the order of `VkImageType`. */
const dimensions = ['1d', '2d', '3d'];

export const resourceNameOf = (label: string | undefined): string | undefined =>
  label?.slice(0, longestName) || undefined;

const orOne = (value: unknown): number => (typeof value === 'number' ? value : 1);

/** `flags[n]` is Vulkan's for WebGPU's bit n. */
function translate(usage: number, flags: readonly number[]): number {
  let translated = 0;
  for (let bit = 0; bit < flags.length; bit++) if (usage & (1 << bit)) translated |= flags[bit];
  return translated;
}

/** A mappable buffer is only ever copied to or from. Queries are resolved by a transfer. */
const bufferFlags = [
  BufferUsage.TransferDst,
  BufferUsage.TransferSrc,
  BufferUsage.TransferSrc,
  BufferUsage.TransferDst,
  BufferUsage.IndexBuffer,
  BufferUsage.VertexBuffer,
  BufferUsage.UniformBuffer,
  BufferUsage.StorageBuffer,
  BufferUsage.IndirectBuffer,
  BufferUsage.TransferDst,
];

const textureFlags = (attachment: number): number[] => {
  const { TransferSrc, TransferDst, Sampled, Storage, TransientAttachment } = ImageUsage;
  return [TransferSrc, TransferDst, Sampled, Storage, attachment, TransientAttachment];
};
const colorFlags = textureFlags(ImageUsage.ColorAttachment);
const depthFlags = textureFlags(ImageUsage.DepthStencilAttachment);

export const bufferType: TrackedResourceType<GPUBuffer> = {
  call: 'createBuffer',
  looksLarge: (descriptor) => orOne(peek(descriptor, 'size')) >= largeBytes,
  describe({ size, usage, label, mapState }) {
    const resource = new TrackedResource('buffers', size, resourceNameOf(label), {
      size,
      usage: translate(usage, bufferFlags),
    });
    resource.mapped = mapState === 'mapped';
    return resource;
  },
  findProblem({ size, buffer }, { maxBufferSize }) {
    if (size > maxBufferSize) return `${formatBytes(size)} is over maxBufferSize, ${formatBytes(maxBufferSize)}`;
    return buffer?.usage === 0 ? 'it has no usage' : undefined;
  },
  invalidStandIn: ({ label, size, mapState }) => [
    { label, size, mappedAtCreation: mapState === 'mapped' },
    { usage: 0 },
  ],
};

/** Also of a canvas's texture. */
export function describeTexture(texture: GPUTexture, kind: ResourceKind, name: string | undefined): TrackedResource {
  const { width, height, depthOrArrayLayers, format } = texture;
  const imageType = dimensions.indexOf(texture.dimension);
  const image = {
    format: vulkanFormatOf(format),
    extent: { width, height, depth: imageType === 2 ? depthOrArrayLayers : 1 },
    usage: translate(texture.usage, format.startsWith('depth') || format === 'stencil8' ? depthFlags : colorFlags),
    imageType,
    mipLevels: texture.mipLevelCount,
    arrayLayers: imageType === 2 ? 1 : depthOrArrayLayers,
    samples: texture.sampleCount,
  };
  return new TrackedResource(kind, estimateImageBytes(image), name, undefined, image);
}

export const textureType: TrackedResourceType<GPUTexture> = {
  call: 'createTexture',
  looksLarge(descriptor) {
    const size = peek(descriptor, 'size');
    const [width, height, depth] = Array.isArray(size) ? ['0', '1', '2'] : ['width', 'height', 'depthOrArrayLayers'];
    const texels = orOne(peek(size, width)) * orOne(peek(size, height)) * orOne(peek(size, depth));
    return 4 * texels >= largeBytes;
  },
  describe: (texture) => describeTexture(texture, 'textures', resourceNameOf(texture.label)),
  findProblem({ image }, limits) {
    const { extent, imageType, arrayLayers, mipLevels, samples, usage } = image as Required<ImageDescription>;
    const { width, height = 1, depth = 1 } = extent;
    const longest = [limits.maxTextureDimension1D, limits.maxTextureDimension2D, limits.maxTextureDimension3D][
      imageType
    ];
    if (Math.max(width, height, depth) > longest) {
      return `${width}×${height}×${depth} is over maxTextureDimension${imageType + 1}D, ${longest}`;
    }
    if (arrayLayers > limits.maxTextureArrayLayers) {
      return `${arrayLayers} layers are over maxTextureArrayLayers, ${limits.maxTextureArrayLayers}`;
    }
    if (width * height * depth * arrayLayers * mipLevels === 0) return 'it has no texels';
    if (mipLevels > fullMipCount(extent)) return `${mipLevels} mip levels are too many for its size`;
    if (samples !== 1 && samples !== 4) return `its sampleCount is ${samples}`;
    return usage === 0 ? 'it has no usage' : undefined;
  },
  invalidStandIn: ({ label, width, height, depthOrArrayLayers, format, dimension, mipLevelCount, sampleCount }) => [
    { label, size: [width, height, depthOrArrayLayers], format, dimension, mipLevelCount, sampleCount },
    { usage: 0 },
  ],
};

/** A query's result has 8 bytes. */
export const querySetType: TrackedResourceType<GPUQuerySet> = {
  call: 'createQuerySet',
  looksLarge: () => false,
  describe: ({ count, label }) => new TrackedResource('querySets', 8 * count, resourceNameOf(label)),
  findProblem: ({ size }) => (size > 8 * mostQueries ? `it has more than ${mostQueries} queries` : undefined),
  invalidStandIn: ({ label, type }) => [{ label, type }, { count: mostQueries + 1 }],
};
