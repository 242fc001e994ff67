import {
  type AllocationKind,
  type DeviceProfile,
  DeviceType,
  MemoryHeapFlag,
  MemoryProperty,
} from '../../src/index.js';
import { KiB } from '../../src/internal.js';

/** What stands in where a file leaves something out. */

/** Limits that constrain nothing, for a file that tells none. */
export const noLimits: DeviceProfile['limits'] = {
  bufferImageGranularity: 1,
  nonCoherentAtomSize: 1,
  maxMemoryAllocationCount: 2 ** 32 - 1,
};

/** A device of one heap, whose memory types are all alike and suit every use. */
export function plainDevice(name: string, heapBytes: number, typeCount = 1): DeviceProfile {
  const { DeviceLocal, HostVisible, HostCoherent, HostCached } = MemoryProperty;
  const type = { heapIndex: 0, propertyFlags: DeviceLocal | HostVisible | HostCoherent | HostCached };
  return {
    name,
    deviceType: DeviceType.Other,
    limits: noLimits,
    heaps: [{ size: Math.min(heapBytes, Number.MAX_SAFE_INTEGER), flags: MemoryHeapFlag.DeviceLocal }],
    types: Array.from({ length: typeCount }, () => type),
  };
}

/**
 * An alignment for what a driver placed at `offset`. The true one divides the offset, so the largest power of two
 * that does is safe. It is held to what drivers commonly ask at most, or offset 0 could never move.
 */
export function alignmentAt(offset: number, kind: AllocationKind): number {
  let alignment = kind === 'buffer' ? 256 : 64 * KiB;
  while (offset % alignment !== 0) alignment /= 2;
  return alignment;
}
