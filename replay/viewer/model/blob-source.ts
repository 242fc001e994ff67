import { MiB } from '../../../src/internal.js';
import { invalidFile, messageOf } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';

/** Only workers have it, and so the DOM's types do not. */
declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer };

/** Each read is a round trip to the browser's main process, so reads are few and large. */
const windowBytes = MiB;

/** A file as a `ByteSource`. It is never in memory as a whole. */
export function blobSource(blob: Blob): ByteSource {
  let start = 0;
  let window = new Uint8Array(0);
  const load = (offset: number, length: number): void => {
    try {
      window = new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob.slice(offset, offset + length)));
      start = offset;
    } catch (error) {
      throw invalidFile(`It cannot be read: it is a folder, or has changed since it was opened. ${messageOf(error)}`);
    }
  };
  return {
    size: blob.size,
    read(offset, length) {
      const end = Math.min(offset + length, blob.size);
      if (offset < start || end > start + window.length) load(offset, Math.max(length, windowBytes));
      return window.subarray(offset - start, end - start);
    },
    close() {},
  };
}
