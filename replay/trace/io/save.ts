import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import { AllocatorError } from '../../../src/index.js';
import type { Trace } from '../trace.js';
import { type WriteOptions, type WriteResult, writeTrace } from '../write.js';
import { checkPath, isStream, replaceFile, temporaryName, writeAll } from './files.js';
import { useZlib } from './node-zlib.js';

/** Makes a file of what `fill` writes. A file at that path is replaced, and only once the new one is whole. */
export function saveFile<T>(call: string, file: string | URL, fill: (write: (bytes: Uint8Array) => void) => T): T {
  const path = checkPath(call, file);
  const temporary = isStream(path) ? undefined : temporaryName(path);
  try {
    const mode = (statSync(path, { throwIfNoEntry: false })?.mode ?? 0o666) & 0o777;
    const descriptor = openSync(temporary ?? path, temporary ? 'wx' : 'w', mode);
    let result: T;
    try {
      result = fill((bytes) => writeAll(descriptor, bytes, null));
    } finally {
      closeSync(descriptor);
    }
    if (temporary) replaceFile(temporary, path);
    return result;
  } catch (error) {
    if (temporary) rmSync(temporary, { force: true });
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new AllocatorError('INVALID_FILE', `Cannot write ${path}: ${error.message}.`, { cause: error });
  }
}

/**
 * Writes any trace to a file: as text if the name ends in `.jsonl` or `.ndjson`, unless `format` says otherwise. A file
 * at that path is replaced, and only once the new one is whole.
 */
export function saveTrace(trace: Trace, file: string | URL, options: WriteOptions = {}): WriteResult {
  const format = options.format ?? (/\.(jsonl|ndjson)$/i.test(String(file)) ? 'text' : 'binary');
  useZlib();
  return saveFile('saveTrace', file, (write) => writeTrace(trace, write, { ...options, format }));
}
