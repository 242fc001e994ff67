import { AllocatorError } from '../../../src/index.js';
import { invalidArgument, isWhole, optional, show, whole } from '../../../src/internal.js';
import { checkOptions } from '../../trace/check-options.js';
import { windowBytesOf } from '../flight-memory.js';
import { DeviceRecord } from './device-record.js';
import { attachRecord, detachRecord } from './devices.js';
import { type Internals, internals } from './internals.js';
import type { TrackableDevice, Tracker, TrackOptions } from './types.js';

const counts = ['callSiteDepth', 'limit', 'failAt', 'failFrom'] as const;

/** @internal Throws unless `trackDevice` would take these. */
export function checkTrackOptions(call: string, options: TrackOptions): void {
  const fields = Object.fromEntries(['callSites', 'windowBytes', ...counts].map((name) => [name, optional(whole)]));
  const counted = typeof options?.callSites === 'boolean' ? { ...options, callSites: undefined } : options;
  checkOptions(call, counted, fields, ['onError', 'onOutOfMemory']);
  const zero = counts.find((name) => options[name] === 0);
  if (zero) throw invalidArgument(call, `options.${zero} must be at least 1`);
  windowBytesOf(call, options);
}

function check(device: TrackableDevice, options: TrackOptions): void {
  if (typeof device?.createBuffer !== 'function') {
    const hint = device instanceof Promise ? 'a promise: await it' : show(device);
    throw invalidArgument('trackDevice', `it takes a GPUDevice, not ${hint}`);
  }
  checkTrackOptions('trackDevice', options);
  if ((options.limit ?? options.failAt ?? options.failFrom) && globalThis.GPUOutOfMemoryError === undefined) {
    const remedy = 'In Node, first call Object.assign(globalThis, globals) with those of the webgpu package.';
    throw new AllocatorError('INVALID_STATE', `trackDevice: GPUOutOfMemoryError is not defined. ${remedy}`);
  }
}

function deviceNameOf({ adapterInfo }: GPUDevice): string {
  const { description, vendor, architecture } = adapterInfo ?? {};
  return description || [vendor, architecture].filter(Boolean).join(' ') || 'WebGPU device';
}

/**
 * Records the buffers, textures, query sets and canvas textures that a `GPUDevice` makes from now on. The program goes
 * on using the same device, in the same way.
 */
export function trackDevice(device: TrackableDevice, options: TrackOptions = {}): Tracker {
  check(device, options);
  const record = new DeviceRecord(deviceNameOf(device as GPUDevice), { ...options });
  attachRecord(device as GPUDevice, record);
  return trackerOf({ record, device: new WeakRef(device as GPUDevice) });
}

function trackerOf(parts: Internals): Tracker {
  const { record } = parts;
  const stop = (): void => {
    record.closed ||= record.active;
    record.active = false;
    detachRecord(parts.device.deref() ?? {}, record);
  };
  const tracker: Tracker = {
    setCurrentFrameIndex(frame) {
      if (!isWhole(frame)) throw invalidArgument('setCurrentFrameIndex', `it takes a whole number, not ${show(frame)}`);
      record.drawnFrames = undefined;
      record.beginFrame(frame);
    },
    mark(label) {
      if (typeof label !== 'string') throw invalidArgument('mark', `it takes a string, not ${show(label)}`);
      if (record.active) record.journal.add({ is: 'event', event: { type: 'marked', label } });
    },
    getStatistics: () => record.statistics(),
    bytes: () => record.journal.bytes(),
    close() {
      stop();
      return record.journal.bytes();
    },
    get error() {
      return record.journal.error;
    },
    [Symbol.dispose]: stop,
  };
  return Object.defineProperty(tracker, internals, { value: parts });
}
