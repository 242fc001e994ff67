import type { DeviceProfile } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import { findProfile, isVulkan } from '../device-option.js';
import { usageError } from '../files.js';

const mostHeaps = 16;

/** The GPU that `--device` has the layer show a program, if any. It also checks `--heap-limit` against it. */
export function findPretendedDevice(
  name: string | undefined,
  heapLimits: Readonly<Record<number, number>> = {},
): DeviceProfile | undefined {
  if (name !== undefined && isVulkan(name))
    throw usageError('Leave --device out to run the program on the real GPU as it is.');
  const device = name === undefined ? undefined : findProfile(name);
  const heapCount = device?.heaps.length ?? mostHeaps;
  const stray = Object.keys(heapLimits).find((heap) => Number(heap) >= heapCount);
  if (stray === undefined) return device;
  throw usageError(
    `--heap-limit: ${device ? show(device.name) : 'Vulkan'} has heaps 0 to ${heapCount - 1}, not ${stray}.`,
  );
}
