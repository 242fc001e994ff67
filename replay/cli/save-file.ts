import { closeSync, openSync, renameSync, rmSync } from 'node:fs';
import { checkPath, isStream, writeAll } from '../trace/files.js';

/** Writes a file under a temporary name, and gives it its own once it is whole. */
export function saveFile<T>(call: string, file: string, fill: (write: (bytes: Uint8Array) => void) => T): T {
  const path = checkPath(call, file);
  const target = isStream(path) ? path : `${path}.${process.pid}.part`;
  const descriptor = openSync(target, 'w');
  try {
    const result = fill((bytes) => writeAll(descriptor, bytes, null));
    if (target !== path) renameSync(target, path);
    return result;
  } finally {
    closeSync(descriptor);
    if (target !== path) rmSync(target, { force: true });
  }
}
