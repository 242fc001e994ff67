import { choice, flag, list, optional, real, recordOf, type Shape, shared, text, whole } from './fields.js';
import { BufferCreate, ImageCreate } from './flags.js';

declare const brand: unique symbol;
/** An allocation's id: the same number in the program, the trace and the viewer. It is never reused. */
export type Allocation = number & { readonly [brand]: 'Allocation' };
/** A custom pool's id. */
export type Pool = number & { readonly [brand]: 'Pool' };
/** A defragmentation that is under way. */
export type DefragmentationContext = number & { readonly [brand]: 'DefragmentationContext' };

/** What the memory will hold. Kinds that differ in tiling, and `unknown` with any, never share a granularity page. */
export const allocationKinds = ['unknown', 'buffer', 'linear-image', 'optimal-image'] as const;
export type AllocationKind = (typeof allocationKinds)[number];

/** In the order of `VmaMemoryUsage`. */
export const memoryUsages = [
  'unknown',
  'gpu-only',
  'cpu-only',
  'cpu-to-gpu',
  'gpu-to-cpu',
  'cpu-copy',
  'gpu-lazily-allocated',
  'auto',
  'auto-prefer-device',
  'auto-prefer-host',
] as const;
export type MemoryUsage = (typeof memoryUsages)[number];

export const strategies = ['min-memory', 'min-time', 'min-offset'] as const;
export type Strategy = (typeof strategies)[number];

export const defragmentationAlgorithms = ['fast', 'balanced', 'full', 'extensive'] as const;
export type DefragmentationAlgorithm = (typeof defragmentationAlgorithms)[number];

export const moveOperations = ['copy', 'ignore', 'destroy'] as const;
export type MoveOperation = (typeof moveOperations)[number];

export const optionFields = {
  /** How the memory will be used, which picks the memory type. */
  usage: optional(choice(memoryUsages)),
  /** How the host will touch the memory. An `auto` allocation can be mapped only with this. */
  hostAccess: optional(choice(['sequential-write', 'random'])),
  /** Accept memory that is not host-visible if it is faster; the program then goes through a staging buffer. */
  allowTransferInstead: optional(flag),
  /** `MemoryProperty` flags that the type must have. */
  requiredFlags: optional(whole),
  /** `MemoryProperty` flags that the type should have. */
  preferredFlags: optional(whole),
  /** One bit for each acceptable memory type. 0 accepts all. */
  memoryTypeBits: optional(whole),
  /** The custom pool to allocate from. It fixes the memory type. */
  pool: optional(whole),
  /** Give the allocation a `VkDeviceMemory` of its own. */
  dedicated: optional(flag),
  /** Use existing blocks only. */
  neverAllocate: optional(flag),
  /** Fail sooner than take the heap past its budget. */
  withinBudget: optional(flag),
  /** Keep it mapped for life. Ignored in memory that is not host-visible. */
  mapped: optional(flag),
  /** Take the upper stack of a linear pool of one block. */
  upperAddress: optional(flag),
  /** Make the resource and its memory, and leave binding to the program. */
  dontBind: optional(flag),
  /** Other resources will be bound here too, so dedicated memory is not tied to this one. */
  canAlias: optional(flag),
  strategy: optional(choice(strategies)),
  /** A power of two. */
  minAlignment: optional(whole),
  /** From 0 to 1, for dedicated memory under VK_EXT_memory_priority. The default is 0.5. */
  priority: optional(real),
  /** Let `defragment` recreate and copy the resource. Adds both transfer usages. */
  movable: optional(flag),
};
/** Allocation options as events hold them: without the name and the user data. A missing usage is `unknown`. */
export type RecordedOptions = Shape<typeof optionFields>;

export const typeQueryFields = {
  options: recordOf(optionFields),
  /** The usage flags of the buffer or image that it was about. */
  usage: optional(whole),
};
/** A `findMemoryTypeIndex…` call. */
export type TypeQuery = Shape<typeof typeQueryFields>;

const sharingFields = {
  flags: optional(whole),
  sharingMode: optional(whole),
  queueFamilyIndices: optional(list(whole)),
  /** `ExternalMemoryHandleType` flags, chained as `VkExternalMemory…CreateInfo`. */
  externalMemoryHandleTypes: optional(whole),
};

export const bufferFields = {
  size: whole,
  /** `BufferUsage` flags. Bits past the 32nd need maintenance5. */
  usage: whole,
  ...sharingFields,
};
/** `VkBufferCreateInfo` without its pointers. What is left out is 0. */
export type BufferDescription = Shape<typeof bufferFields>;

export const imageFields = {
  /** A `VkFormat`. */
  format: whole,
  /** Height and depth default to 1. */
  extent: recordOf({ width: whole, height: optional(whole), depth: optional(whole) }),
  /** `ImageUsage` flags. */
  usage: whole,
  /** The default is 2D, or 3D when the depth is more than 1. */
  imageType: optional(whole),
  mipLevels: optional(whole),
  arrayLayers: optional(whole),
  samples: optional(whole),
  tiling: optional(whole),
  initialLayout: optional(whole),
  ...sharingFields,
};
/** `VkImageCreateInfo` without its pointers. Counts that are left out are 1, and the rest 0. */
export type ImageDescription = Shape<typeof imageFields>;

export function isProtected(resource: BufferDescription | ImageDescription): boolean {
  return ((resource.flags ?? 0) & ('extent' in resource ? ImageCreate : BufferCreate).Protected) !== 0;
}

/** What was asked for, with the driver's requirements. */
export const requestFields = {
  /** `split` is in foreign traces only: a part that an allocation of overlapping resources fell into. */
  call: choice([
    'allocateMemory',
    'allocateMemoryPages',
    'allocateMemoryForBuffer',
    'allocateMemoryForImage',
    'createBuffer',
    'createImage',
    'split',
  ]),
  /** 0 only in a failed call whose resource the driver would not make. */
  size: whole,
  alignment: whole,
  kind: choice(allocationKinds),
  /** The types that the driver allows. Left out, it allows all. */
  memoryTypeBits: optional(whole),
  /** The driver's wish for dedicated memory. */
  dedication: optional(choice(['preferred', 'required'])),
  options: shared(recordOf(optionFields)),
  name: optional(text),
  buffer: optional(recordOf(bufferFields)),
  image: optional(recordOf(imageFields)),
  /** For `allocateMemoryPages`: how many pages the call has yet to make, this one included. */
  pagesLeft: optional(whole),
};
export type AllocationRequest = Shape<typeof requestFields>;

export const poolFields = {
  memoryTypeIndex: whole,
  /** The size of every block. Left out, blocks are sized as in a default pool, and dedicated memory is allowed. */
  blockSize: optional(whole),
  /** Blocks that are made at once and never released. */
  minBlockCount: optional(whole),
  /** Left out or 0, there is no limit. */
  maxBlockCount: optional(whole),
  algorithm: optional(choice(['linear'])),
  /** A power of two. */
  minAllocationAlignment: optional(whole),
  /** From 0 to 1, under VK_EXT_memory_priority. The default is 0.5. */
  priority: optional(real),
  /** The program promises to keep only one kind of tiling here. */
  ignoreBufferImageGranularity: optional(flag),
  /** `ExternalMemoryHandleType` flags that the pool's memory can be exported as. */
  externalMemoryHandleTypes: optional(whole),
  name: optional(text),
};
export type PoolDescription = Shape<typeof poolFields>;

/** A request as a program writes it: a virtual block's has the first two fields, and an allocator's the others. */
const roomFields = {
  size: optional(whole),
  alignment: optional(whole),
  requirements: optional(
    recordOf({
      size: whole,
      alignment: whole,
      memoryTypeBits: optional(whole),
      kind: optional(choice(allocationKinds)),
      prefersDedicatedAllocation: optional(flag),
      requiresDedicatedAllocation: optional(flag),
    }),
  ),
  options: optional(recordOf(optionFields)),
  buffer: optional(recordOf(bufferFields)),
  image: optional(recordOf(imageFields)),
};
export type RoomDescription = Shape<typeof roomFields>;

export const defragmentationFields = {
  /** The default is `balanced`. */
  algorithm: optional(choice(defragmentationAlgorithms)),
  /** Left out, all default pools. */
  pool: optional(whole),
  /** Left out or 0, there is no limit. A larger allocation stays where it is. */
  maxBytesPerPass: optional(whole),
  /** Left out or 0, there is no limit. */
  maxAllocationsPerPass: optional(whole),
  /** Propose only resources made with `movable`. */
  movableOnly: optional(flag),
  /** Move only what it takes for this request to succeed. */
  roomFor: optional(recordOf(roomFields)),
};
export type DefragmentationDescription = Shape<typeof defragmentationFields>;
