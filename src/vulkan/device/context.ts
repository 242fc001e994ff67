import type { DeviceFeatures } from '../../device/device.js';
import type { Commands } from '../ffi/commands.js';
import type { PhysicalDevice } from '../physical-device.js';

/** All that is known about a `VkDevice`, whether opened or adopted. */
export interface DeviceContext {
  readonly commands: Commands;
  readonly physical: PhysicalDevice;
  /** The enabled extensions of the instance and the device. */
  readonly extensions: ReadonlySet<string>;
  readonly features: DeviceFeatures;
  readonly protectedMemory: boolean;
  /** The program made it, and may have enabled more than this package asks about. */
  readonly isAdopted: boolean;
  /** The address of a `VkAllocationCallbacks`, or 0n. */
  readonly allocator: bigint;
  /** One word, shared between threads, that turns 1 when the device's owner destroys it. */
  readonly destroyedFlag: Int32Array;
}

export function newDestroyedFlag(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}
