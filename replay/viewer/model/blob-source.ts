import { MiB, revoke } from '../../../src/internal.js';
import { invalidFile, messageOf } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import type { Stow } from './history/chunk-store.js';

/** Only workers have it, and so the DOM's types do not. */
declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer };

/** Each read is a round trip to the browser's main process, so reads are few and large. */
const windowBytes = 2 * MiB;

function readPart(blob: Blob, offset: number, length: number): Uint8Array {
  try {
    return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob.slice(offset, offset + length)));
  } catch (error) {
    throw invalidFile(`It cannot be read: it is a folder, or has changed since it was opened. ${messageOf(error)}`);
  }
}

/** Chromium keeps a blob outside the page's process, and can move it to disk when memory is short. */
export const stowInBlob: Stow = (bytes) => {
  const blob = new Blob([bytes as Uint8Array<ArrayBuffer>]);
  return () => readPart(blob, 0, blob.size);
};

/** A file as a `ByteSource`. It is never in memory as a whole. */
export function blobSource(blob: Blob): ByteSource {
  let start = 0;
  let window: Uint8Array = new Uint8Array(0);
  return {
    size: blob.size,
    read(offset, length) {
      if (length >= windowBytes) return readPart(blob, offset, length);
      const end = Math.min(offset + length, blob.size);
      if (offset < start || end > start + window.length) {
        // A window lives long enough to escape the quick collections, so it is given back here, and only copies leave.
        revoke(window);
        [window, start] = [readPart(blob, offset, windowBytes), offset];
      }
      return window.slice(offset - start, end - start);
    },
    close() {},
  };
}
