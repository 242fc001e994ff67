import { closeSync, fstatSync, openSync } from 'node:fs';
import { AllocatorError } from '../../../src/index.js';
import { invalidFile, messageOf } from '../limits.js';
import type { ByteSource } from '../trace.js';
import { readAt } from './files.js';
import { useZlib } from './node-zlib.js';
import { PipeSource } from './pipe-source.js';

/** A file as a `ByteSource`, at the size that it has now, or a pipe. */
export function fileSource(path: string): ByteSource {
  useZlib();
  const descriptor = reading(path, () => openSync(path, 'r'));
  const status = fstatSync(descriptor);
  if (status.isDirectory()) {
    closeSync(descriptor);
    throw invalidFile(`Cannot read ${path}: it is a folder, not a file.`);
  }
  const source = status.isFile() ? plainSource(descriptor, status.size) : new PipeSource(descriptor);
  let open = true;
  const whileOpen = <T>(action: () => T): T => {
    if (!open) throw new AllocatorError('INVALID_STATE', `Cannot read ${path}: it has been closed.`);
    return reading(path, action);
  };
  return {
    get size() {
      return status.isFile() ? status.size : whileOpen(() => source.size);
    },
    get sizeSoFar() {
      return source.sizeSoFar;
    },
    read: (offset, length) => whileOpen(() => source.read(offset, length)),
    close() {
      if (open) source.close();
      open = false;
    },
  };
}

function plainSource(descriptor: number, size: number): ByteSource {
  return {
    size,
    read: (offset, length) => readAt(descriptor, offset, Math.max(0, Math.min(length, size - offset))),
    close: () => closeSync(descriptor),
  };
}

function reading<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw invalidFile(`Cannot read ${path}: ${missing ? 'there is no such file' : messageOf(error)}.`, error);
  }
}
