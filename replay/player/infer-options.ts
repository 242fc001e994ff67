import { BufferUsage, type DeviceProfile, DeviceType, ImageTiling, MemoryProperty } from '../../src/index.js';
import { type AllocationRequest, isUsedByDevice, type RecordedOptions } from '../../src/internal.js';

const { DeviceLocal, HostVisible, HostCoherent, HostCached, LazilyAllocated, Protected } = MemoryProperty;
// The two transfer bits are the same for buffers and images.
const { TransferSrc, TransferDst } = BufferUsage;

const onDevice: RecordedOptions = { usage: 'auto-prefer-device' };
const upload: RecordedOptions = { usage: 'auto-prefer-host', hostAccess: 'sequential-write' };
const readback: RecordedOptions = { usage: 'auto-prefer-host', hostAccess: 'random' };
const writtenInPlace: RecordedOptions = { usage: 'auto', hostAccess: 'sequential-write' };
const writtenOnDevice: RecordedOptions = { usage: 'auto-prefer-device', hostAccess: 'sequential-write' };
const lazy: RecordedOptions = { usage: 'auto-prefer-device', preferredFlags: LazilyAllocated };
const plainOnDevice: RecordedOptions = { usage: 'unknown', preferredFlags: DeviceLocal };

/**
 * The options that a program most likely gave, for a trace that holds only the memory type that it got. A property
 * of that type counts only where the device also offered a type without it. `touchedByHost` is given where the trace
 * shows whether the host ever read or wrote the memory.
 */
export function inferOptions(
  event: AllocationRequest,
  recordedType: number,
  recordedDevice: DeviceProfile,
  touchedByHost?: boolean,
): RecordedOptions {
  const flags = recordedDevice.types[recordedType]?.propertyFlags ?? 0;
  const hostVisible = (flags & HostVisible) !== 0;
  const inHostMemory = (flags & DeviceLocal) === 0 && recordedDevice.deviceType !== DeviceType.IntegratedGpu;
  const resource = event.buffer ?? event.image;
  // Without a resource, the type bits may be no more than the recorded choice itself.
  const allowed = resource && event.memoryTypeBits;
  // A type that the host cannot see is no alternative to one that is cached or device-local.
  const amongVisible = lackedByAnother(allowed, recordedDevice, flags & HostVisible);
  const chosen = flags & (amongVisible | (lackedByAnother(allowed, recordedDevice, 0) & HostVisible));
  if (resource === undefined) return withoutResource(event, flags, chosen, touchedByHost);
  if (flags & LazilyAllocated) return lazy;
  // The host cannot read optimal tiling, so such an image in host memory had spilled there.
  const isOptimal = event.image !== undefined && event.image.tiling !== ImageTiling.Linear;
  if (!hostVisible || (isOptimal && !touchedByHost)) return onDevice;
  if (touchedByHost === false && !inHostMemory && isUsedByDevice(resource.usage)) return onDevice;
  // Where every type is host-visible, only a program that reads is known to have wanted the cached one.
  const saysNothing = (chosen & HostVisible) === 0 && !(chosen & HostCached && touchedByHost);
  if (saysNothing && !inHostMemory) return fromUsage(resource.usage, touchedByHost);
  if (chosen & HostCached) return resource.usage === TransferSrc ? upload : readback;
  if (resource.usage === TransferDst) return readback;
  if (inHostMemory || resource.usage === TransferSrc) return upload;
  return chosen & DeviceLocal ? writtenOnDevice : writtenInPlace;
}

/** The properties that at least one ordinary memory type, of those allowed that have `required`, does not have. */
function lackedByAnother(memoryTypeBits: number | undefined, device: DeviceProfile, required: number): number {
  let lacked = 0;
  for (const [index, { propertyFlags }] of device.types.entries()) {
    const allowed = ((memoryTypeBits ?? -1) >>> index) & 1 && (propertyFlags & required) === required;
    if (allowed && (propertyFlags & (LazilyAllocated | Protected)) === 0) lacked |= ~propertyFlags;
  }
  return lacked;
}

function fromUsage(usage: number, touchedByHost: boolean | undefined): RecordedOptions {
  if (usage === TransferSrc) return upload;
  if (usage === TransferDst || usage === TransferSrc + TransferDst) return readback;
  if (touchedByHost) return writtenInPlace;
  // What is neither copied to nor written by a shader can only have been filled by the host.
  const filledByGpu = TransferDst | BufferUsage.StorageBuffer | BufferUsage.StorageTexelBuffer;
  return usage & (filledByGpu | BufferUsage.AccelerationStructureStorage) ? onDevice : writtenInPlace;
}

function withoutResource(
  event: AllocationRequest,
  flags: number,
  chosen: number,
  touchedByHost: boolean | undefined,
): RecordedOptions {
  const needsHost = chosen & HostVisible || (flags & (HostVisible | DeviceLocal)) === HostVisible;
  if (!(touchedByHost && flags & HostVisible) && (event.kind === 'optimal-image' || !needsHost)) return plainOnDevice;
  return {
    usage: 'unknown',
    requiredFlags: HostVisible,
    preferredFlags: (flags & HostCoherent) | (chosen & (DeviceLocal | HostCached)),
  };
}
