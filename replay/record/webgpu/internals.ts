import type { DeviceRecord } from './device-record.js';

/** What the helpers need of a tracker beyond its public face. */
export interface Internals {
  readonly record: DeviceRecord;
  readonly device: WeakRef<GPUDevice>;
}

/** The key holds across copies of this package, such as the drop-in script's and a bundle's. */
export const internals = Symbol.for('vkledger.webgpuTracker');

/** Undefined for anything but a tracker. */
export function internalsOf(tracker: unknown): Internals | undefined {
  return (tracker as { [internals]?: Internals } | undefined)?.[internals];
}
