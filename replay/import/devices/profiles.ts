import { type DeviceProfile, DeviceType, MemoryHeapFlag } from '../../../src/index.js';
import { resolveProfile } from '../../../src/internal.js';
import { invalidFile, messageOf } from '../../trace/limits.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectsOf, wholeOf } from '../reading/values.js';
import { vulkanNames } from '../vulkan-names.js';

/** A device's heaps and memory types. */
export type MemoryLayout = Pick<DeviceProfile, 'heaps' | 'types'>;

/** Reads `VkPhysicalDeviceMemoryProperties`. Its lists may be longer than its counts. */
export function layoutOf(memory: Loose, notes?: Notes): MemoryLayout {
  const used = (list: string, count: string) => {
    const items = objectsOf(memory[list] ?? [], list);
    const length = wholeOf(memory[count] ?? items.length, count);
    if (items.length < length) throw invalidFile(`${count} is ${length}, but ${list} lists ${items.length}`);
    return items.slice(0, length);
  };
  return {
    heaps: used('memoryHeaps', 'memoryHeapCount').map((heap, index) => ({
      size: wholeOf(heap.size, `the size of heap ${index}`),
      flags: vulkanNames.heapFlags(heap.flags, `the flags of heap ${index}`, notes),
    })),
    types: used('memoryTypes', 'memoryTypeCount').map((type, index) => ({
      heapIndex: wholeOf(type.heapIndex ?? type.heap_index, `the heapIndex of type ${index}`),
      propertyFlags: vulkanNames.memoryProperties(
        type.propertyFlags ?? type.property_flags,
        `the propertyFlags of type ${index}`,
        notes,
      ),
    })),
  };
}

/** Reads the limits that bear on memory out of an object that has them under Vulkan's names. */
export function limitsOf(limits: Loose): DeviceProfile['limits'] {
  const size = cappedWholeOf(limits.maxMemoryAllocationSize ?? 0, 'maxMemoryAllocationSize');
  return {
    // Some drivers report 0 where they have no constraint.
    bufferImageGranularity: wholeOf(limits.bufferImageGranularity, 'bufferImageGranularity') || 1,
    nonCoherentAtomSize: wholeOf(limits.nonCoherentAtomSize, 'nonCoherentAtomSize') || 1,
    maxMemoryAllocationCount: cappedWholeOf(limits.maxMemoryAllocationCount, 'maxMemoryAllocationCount'),
    ...(size > 0 && { maxMemoryAllocationSize: size }),
  };
}

/** Packs `1.3.230` as `VK_MAKE_API_VERSION` does, or gives undefined. */
export function apiVersionOf(text: unknown): number | undefined {
  const parts = typeof text === 'string' ? /\b(\d{1,2})\.(\d{1,3})\.(\d{1,4})\b/.exec(text) : null;
  return parts ? Number(parts[1]) * 2 ** 22 + Number(parts[2]) * 2 ** 12 + Number(parts[3]) : undefined;
}

/** The profile, checked as a simulated device would check it, or an error that says why no GPU is like that. */
export function possible(profile: DeviceProfile): DeviceProfile {
  try {
    return resolveProfile(profile);
  } catch (error) {
    throw invalidFile(messageOf(error));
  }
}

/** For a file that does not tell: a GPU with memory that is not its own is taken to be discrete. */
export function likelyDeviceType({ heaps }: MemoryLayout): number {
  const shared = heaps.every((heap) => heap.flags & MemoryHeapFlag.DeviceLocal);
  return shared ? DeviceType.IntegratedGpu : DeviceType.DiscreteGpu;
}
