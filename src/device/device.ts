import type { DriverFailure } from '../events/errors.js';
import type { BufferDescription, ImageDescription } from '../events/requests.js';
import type { DeviceProfile, DriverBudget } from '../events/setup.js';

/** A native `pNext` chain: the address of its first struct, which must outlive the call. */
export interface Chained {
  readonly pNext?: bigint | null;
}

/** `VkBufferCreateInfo`. */
export type BufferCreateInfo = BufferDescription & Chained;
/** `VkImageCreateInfo`. */
export type ImageCreateInfo = ImageDescription & Chained;

/** `VkMemoryRequirements` with `VkMemoryDedicatedRequirements`. */
export interface ResourceRequirements {
  readonly size: number;
  readonly alignment: number;
  readonly memoryTypeBits: number;
  readonly prefersDedicatedAllocation: boolean;
  readonly requiresDedicatedAllocation: boolean;
}

/** `VkMemoryAllocateInfo` and what is chained to it. A device leaves out what it has not enabled. */
export interface MemoryAllocateInfo extends Chained {
  readonly size: number;
  readonly memoryTypeIndex: number;
  readonly dedicatedBuffer?: bigint;
  readonly dedicatedImage?: bigint;
  readonly priority?: number;
  readonly exportHandleTypes?: number;
  /** Buffers bound here may be asked for their device address. */
  readonly deviceAddress?: boolean;
}

export interface MappedRange {
  readonly memory: bigint;
  readonly offset: number;
  readonly size: number;
}

/** A whole resource to copy into its replacement. An image is in `layout` before, and its replacement is after. */
export type ResourceCopy =
  | { readonly source: bigint; readonly target: bigint; readonly buffer: BufferDescription }
  | { readonly source: bigint; readonly target: bigint; readonly image: ImageDescription; readonly layout: number };

/** A box of texels in one mip level, over some layers. Sizes are in texels, and in a plane those of the plane. */
export interface ImageBox {
  /** One `ImageAspect`. */
  readonly aspect: number;
  readonly mipLevel: number;
  readonly baseArrayLayer: number;
  readonly layerCount: number;
  readonly x: number;
  readonly y: number;
  readonly z: number;
  readonly width: number;
  readonly height: number;
  readonly depth: number;
}

/** Bytes from one buffer into another. With a size of 0 it is only its barriers, and the handles are not used. */
export interface BufferTransfer {
  readonly source: bigint;
  readonly sourceOffset: number;
  readonly target: bigint;
  readonly targetOffset: number;
  readonly size: number;
}

/** Tightly packed texels between a buffer and an image, whose levels and layers all go from one layout to the other. */
export interface ImageTransfer {
  readonly direction: 'to' | 'from';
  readonly buffer: bigint;
  readonly image: bigint;
  readonly format: number;
  /** With none, only the layout changes. */
  readonly boxes: readonly { readonly box: ImageBox; readonly bufferOffset: number }[];
  readonly baseMipLevel: number;
  readonly levelCount: number;
  readonly baseArrayLayer: number;
  readonly layerCount: number;
  readonly oldLayout: number;
  readonly newLayout: number;
}

/** `VkSubresourceLayout`, for the first layer of a level. */
export interface SubresourceLayout {
  readonly offset: number;
  readonly rowPitch: number;
  readonly arrayPitch: number;
  readonly depthPitch: number;
}

/** Tells when a submission has run. Both calls give the same answer from then on. */
export interface Fence {
  poll(): 'running' | 'finished' | DriverFailure;
  wait(): 'finished' | DriverFailure;
}

/** What the device was made with. */
export interface DeviceFeatures {
  readonly dedicatedAllocation: boolean;
  readonly bindMemory2: boolean;
  readonly memoryBudget: boolean;
  readonly memoryPriority: boolean;
  readonly bufferDeviceAddress: boolean;
  readonly deviceCoherentMemory: boolean;
  readonly maintenance4: boolean;
  readonly maintenance5: boolean;
  readonly externalMemory: boolean;
  readonly sparseBinding: boolean;
}

/** The longest array that a device gives over mapped memory. */
export const maxViewBytes = 2 ** 31 - 1;

/**
 * What an allocator needs of a GPU. A failure that Vulkan may answer with is returned as its name. Misuse throws an
 * `AllocatorError`.
 */
export interface Device {
  readonly profile: DeviceProfile;
  readonly features: DeviceFeatures;

  /** By heap, or undefined without VK_EXT_memory_budget. */
  getBudgets(): readonly DriverBudget[] | undefined;
  allocateMemory(info: MemoryAllocateInfo): bigint | DriverFailure;
  /** Unmaps the memory too. */
  freeMemory(memory: bigint): void;
  /** A file descriptor, or a Windows handle, that the caller owns. */
  exportMemory(memory: bigint, handleType: number): number | bigint | DriverFailure;

  /** Maps all of the memory. */
  mapMemory(memory: bigint): DriverFailure | undefined;
  /** Revokes the memory's remaining views. */
  unmapMemory(memory: bigint): void;
  /** An array over mapped memory. Views that exist together do not overlap. */
  createView(memory: bigint, offset: number, size: number): Uint8Array;
  /** Detaches a view of this memory, so that it and all made from it have length 0. What was written through it is kept. */
  revokeView(memory: bigint, view: Uint8Array): void;
  /** Reads mapped memory as the host sees it, views included. */
  readMapped(memory: bigint, offset: number, target: Uint8Array): void;
  writeMapped(memory: bigint, offset: number, source: Uint8Array): void;
  flushMemory(ranges: readonly MappedRange[]): DriverFailure | undefined;
  invalidateMemory(ranges: readonly MappedRange[]): DriverFailure | undefined;

  /** Makes a buffer with no memory. */
  createBuffer(info: BufferCreateInfo): bigint | DriverFailure;
  destroyBuffer(buffer: bigint): void;
  /** @internal The usage of the `VkBufferUsageFlags2CreateInfo` in a chain, if it has one and the device can look. */
  readChainedBufferUsage?(pNext: bigint): number | undefined;
  /** `madeFrom` is what `createBuffer` has just been given for it, so an answer for its like may serve again. */
  getBufferMemoryRequirements(buffer: bigint, madeFrom?: BufferCreateInfo): ResourceRequirements;
  /** The requirements that such a buffer would have: through maintenance4, or by making one for a moment. */
  getDeviceBufferMemoryRequirements(info: BufferCreateInfo): ResourceRequirements | DriverFailure;
  bindBufferMemory(buffer: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined;

  /** Makes an image with no memory. */
  createImage(info: ImageCreateInfo): bigint | DriverFailure;
  destroyImage(image: bigint): void;
  getImageMemoryRequirements(image: bigint): ResourceRequirements;
  getDeviceImageMemoryRequirements(info: ImageCreateInfo): ResourceRequirements | DriverFailure;
  bindImageMemory(image: bigint, memory: bigint, offset: number, pNext?: bigint | null): DriverFailure | undefined;

  /** Records the copies, with the barriers before and after them, into a command buffer that is being recorded. */
  recordCopies(commandBuffer: bigint, copies: readonly ResourceCopy[]): void;
  /** Lends a command buffer to `record`, submits it and waits. Only a device that owns a queue has this. */
  submit?(record: (commandBuffer: bigint) => void): DriverFailure | undefined;
  /** @internal Like `submit`, and does not wait. */
  startSubmission?(record: (commandBuffer: bigint) => void): Fence | DriverFailure;
  /** @internal Records a transfer between two barriers, which order it against all other work on the queue and the host's reads. */
  recordTransfer?(commandBuffer: bigint, transfer: BufferTransfer | ImageTransfer): void;
  /** @internal For a linear image. */
  getImageSubresourceLayout?(image: bigint, aspect: number, mipLevel: number): SubresourceLayout;
}
