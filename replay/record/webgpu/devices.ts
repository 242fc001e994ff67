// Puts a record's hooks on a device, and takes them off. The device holds the record, and never the other way round.

import { watchCanvases } from './canvases.js';
import { watchCreation } from './creating.js';
import type { DeviceRecord } from './device-record.js';
import { ErrorScopes } from './error-scopes.js';
import { holdBundled, holdEntries } from './lifetimes.js';
import { afterMethod } from './patch.js';
import { bufferType, type Limits, querySetType, textureType } from './resources.js';

/** Each device's records, with what takes their hooks off. */
const attached = new WeakMap<object, Map<DeviceRecord, (() => void)[]>>();

const recordsOf = (device: object): Iterable<DeviceRecord> => attached.get(device)?.keys() ?? [];

/** A copy, as each read of the device's own is a call into the browser. */
function limitsOf({ limits }: GPUDevice): Limits {
  const { maxBufferSize, maxTextureArrayLayers, maxTextureDimension1D, maxTextureDimension2D, maxTextureDimension3D } =
    limits ?? {};
  return { maxBufferSize, maxTextureArrayLayers, maxTextureDimension1D, maxTextureDimension2D, maxTextureDimension3D };
}

/** A function of its own, so that the promise's callback cannot reach the device. */
function watchLoss(lost: Promise<GPUDeviceLostInfo> | undefined, record: DeviceRecord): void {
  lost?.then(({ reason, message }) => (reason === 'destroyed' ? record.deviceDestroyed() : record.deviceLost(message)));
}

export function attachRecord(device: GPUDevice, record: DeviceRecord): void {
  const scopes = new ErrorScopes(device, record);
  const limits = limitsOf(device);
  const undo = [
    scopes.undo,
    watchCreation(device, record, scopes, limits, bufferType),
    watchCreation(device, record, scopes, limits, textureType),
    watchCreation(device, record, scopes, limits, querySetType),
    afterMethod(device, 'createBindGroup', (_device, group, [descriptor]) => holdEntries(group, descriptor)),
    afterMethod(device, 'createRenderBundleEncoder', (_device, encoder) => holdBundled(encoder)),
    afterMethod(device, 'destroy', () => record.deviceDestroyed()),
  ];
  attached.set(device, (attached.get(device) ?? new Map()).set(record, undo));
  watchLoss(device.lost, record);
  watchCanvases(recordsOf);
}

export function detachRecord(device: object, record: DeviceRecord): void {
  for (const undo of attached.get(device)?.get(record) ?? []) undo();
  attached.get(device)?.delete(record);
}
