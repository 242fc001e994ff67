import { closeSync, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { AllocatorError } from '../../../src/index.js';
import { invalidFile, messageOf } from '../limits.js';
import type { ByteSource } from '../trace.js';
import { bytesSource } from './byte-source.js';
import { useZlib } from './node-zlib.js';

/** A file as a `ByteSource`, at the size that it has now. A pipe cannot seek, so it is read whole. */
export function fileSource(path: string): ByteSource {
  useZlib();
  const descriptor = reading(path, () => openSync(path, 'r'));
  const status = fstatSync(descriptor);
  if (!status.isFile()) {
    try {
      if (status.isDirectory()) throw invalidFile(`Cannot read ${path}: it is a folder, not a file.`);
      return bytesSource(reading(path, () => readFileSync(descriptor)));
    } finally {
      closeSync(descriptor);
    }
  }
  let open = true;
  return {
    size: status.size,
    read(offset, length) {
      if (!open) throw new AllocatorError('INVALID_STATE', `Cannot read ${path}: it has been closed.`);
      return reading(path, () => readAt(descriptor, offset, Math.max(0, Math.min(length, status.size - offset))));
    },
    close() {
      if (open) closeSync(descriptor);
      open = false;
    },
  };
}

/** Gives fewer bytes only at the end of the file. */
export function readAt(descriptor: number, offset: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let filled = 0; filled < length; ) {
    const count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
    if (count === 0) return bytes.subarray(0, filled);
    filled += count;
  }
  return bytes;
}

function reading<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw invalidFile(`Cannot read ${path}: ${missing ? 'there is no such file' : messageOf(error)}.`, error);
  }
}
