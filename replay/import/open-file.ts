import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { AllocatorError, type DeviceProfile } from '../../src/index.js';
import { show } from '../../src/internal.js';
import { bytesSource } from '../trace/io/byte-source.js';
import { fileSource } from '../trace/io/file-source.js';
import type { Trace } from '../trace/trace.js';
import { readDeviceReport } from './devices/device-report.js';
import type { OpenOptions } from './format.js';
import { convertCapture } from './gfxreconstruct/convert.js';
import { isGfxr } from './gfxreconstruct/gfxr.js';
import { checkedOptions, openBytes } from './open.js';
import { readChunks } from './reading/chunks.js';

/**
 * Opens a trace of ours, or a file of any foreign format that we read, told apart by content. A `.gfxr` capture goes
 * through `gfxrecon-convert`, in a temporary folder that closing the trace removes.
 */
export function openTrace(input: string | URL | Uint8Array, options: OpenOptions = {}): Trace {
  const { gpu } = checkedOptions('openTrace', options);
  const path = input instanceof Uint8Array ? undefined : pathOf(input);
  const source = path === undefined ? bytesSource(input as Uint8Array) : fileSource(path);
  let handedOver = false;
  try {
    handedOver = !isGfxr(readChunks(source).next() ?? new Uint8Array(0));
    if (handedOver) return openBytes(source, { gpu });
    // The converter cannot read a pipe that we have emptied.
    return convertCapture(source, path !== undefined && statSync(path).isFile() ? path : undefined, gpu);
  } finally {
    if (!handedOver) source.close();
  }
}

/** The GPUs in a device report on disk. `onRefused` is as for `readDeviceReport`. */
export function openDeviceReport(path: string | URL, onRefused?: (reason: string) => void): DeviceProfile[] {
  const source = fileSource(pathOf(path));
  try {
    return readDeviceReport(source, onRefused);
  } finally {
    source.close();
  }
}

function pathOf(location: string | URL): string {
  if (typeof location === 'string') return location;
  if (location instanceof URL && location.protocol === 'file:') return fileURLToPath(location);
  throw new AllocatorError('INVALID_ARGUMENT', `Give the path of a file, not ${show(location)}.`);
}
