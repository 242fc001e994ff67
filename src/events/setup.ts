import { choice, flag, list, optional, recordOf, type Shape, text, whole } from './fields.js';
import { MemoryProperty } from './flags.js';

export const profileFields = {
  name: text,
  source: optional(text),
  license: optional(text),
  driver: optional(text),
  /** A `DeviceType`. */
  deviceType: whole,
  /** As `VK_MAKE_API_VERSION` packs it. */
  apiVersion: optional(whole),
  limits: recordOf({
    bufferImageGranularity: whole,
    nonCoherentAtomSize: whole,
    maxMemoryAllocationCount: whole,
    maxMemoryAllocationSize: optional(whole),
  }),
  heaps: list(recordOf({ size: whole, flags: whole })),
  types: list(recordOf({ heapIndex: whole, propertyFlags: whole })),
};
/** A GPU's memory layout. */
export type DeviceProfile = Shape<typeof profileFields>;

export const settingsFields = {
  /** The largest block on heaps over 1 GiB. The default is 256 MiB. Smaller heaps use an eighth of their size. */
  preferredLargeHeapBlockSize: optional(whole),
  /** The most bytes to take from each heap, by heap index. */
  heapSizeLimits: optional(list(whole)),
  /** Allow AMD's device-coherent memory types. */
  amdDeviceCoherentMemory: optional(flag),
  /** A power of two that every allocation is aligned to. */
  minAlignment: optional(whole),
  /** `ExternalMemoryHandleType` flags that memory can be exported as, by memory type index. */
  typeExternalMemoryHandleTypes: optional(list(whole)),
  debug: optional(
    recordOf({
      /** Free bytes after each allocation in a block: a multiple of 4. */
      margin: optional(whole),
      /** Fill the margins, and check them at each free. Host-visible, coherent memory only. */
      detectCorruption: optional(flag),
      /** Fill host-visible allocations with 0xDC when made and 0xEF when freed. */
      initializeAllocations: optional(flag),
      /** Start the ids far from any other allocator's, so that passing one of theirs is an error. */
      uniqueIds: optional(flag),
      /** The id of the first allocation, and of the first pool. The default is 1, and `uniqueIds` picks one. */
      firstId: optional(whole),
    }),
  ),
};
export type Settings = Shape<typeof settingsFields>;

export const budgetFields = { budget: whole, usage: whole };
/** One heap's answer under VK_EXT_memory_budget. */
export type DriverBudget = Shape<typeof budgetFields>;

export const virtualFields = { size: whole, algorithm: optional(choice(['linear'])) };
export type VirtualDescription = Shape<typeof virtualFields>;

export const setupFields = {
  device: recordOf(profileFields),
  settings: optional(recordOf(settingsFields)),
  /** The driver's budgets when the allocator was made. */
  budgets: optional(list(recordOf(budgetFields))),
  /** A virtual block: block 1 exists from the start, on a device of one heap and one type. */
  virtual: optional(recordOf(virtualFields)),
  /** Another allocator chose the placements, so alignment, granularity and limits are not held against them. */
  foreign: optional(flag),
};
/** All that is fixed before the first event. */
export type Setup = Shape<typeof setupFields>;

export function virtualSetup(virtual: VirtualDescription): Setup {
  return {
    device: {
      name: 'Virtual block',
      deviceType: 0,
      limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 1 },
      heaps: [{ size: Number.MAX_SAFE_INTEGER, flags: 0 }],
      types: [{ heapIndex: 0, propertyFlags: 0 }],
    },
    virtual,
  };
}

/** One bit for each memory type that is protected. */
export function protectedTypeBits({ types }: DeviceProfile): number {
  const bits = types.map(({ propertyFlags }, type) => (propertyFlags & MemoryProperty.Protected ? 2 ** type : 0));
  return bits.reduce((all, bit) => all + bit);
}

export const isPowerOfTwo = (value: number): boolean =>
  value <= 0x40000000 ? value > 0 && (value & (value - 1)) === 0 : 2 ** Math.round(Math.log2(value)) === value;

/** Says why a well-formed profile describes no possible GPU, or gives undefined. */
export function findProfileProblem({ heaps, types, limits }: DeviceProfile): string | undefined {
  if (heaps.length < 1 || heaps.length > 16) return `it has ${heaps.length} memory heaps, and Vulkan allows 1 to 16`;
  if (types.length < 1 || types.length > 32) return `it has ${types.length} memory types, and Vulkan allows 1 to 32`;
  const stray = types.findIndex((type) => type.heapIndex >= heaps.length);
  if (stray >= 0) return `memory type ${stray} is in heap ${types[stray].heapIndex}, which does not exist`;
  for (const limit of ['bufferImageGranularity', 'nonCoherentAtomSize'] as const) {
    if (!isPowerOfTwo(limits[limit])) return `its ${limit} is ${limits[limit]}, which is not a power of two`;
  }
  return limits.maxMemoryAllocationCount < 1 ? 'its maxMemoryAllocationCount is 0' : undefined;
}
