import { deflateSync, Inflate, inflateSync } from 'fflate';
import { joinBytes } from './byte-source.js';

/** Raw DEFLATE. */
export interface Compression {
  deflate(bytes: Uint8Array): Uint8Array;
  /** Throws as soon as there are more than `maxBytes`. */
  inflate(bytes: Uint8Array, maxBytes: number): Uint8Array;
}

/** DEFLATE expands about a thousandfold at most, so slices bound the work before a check. A usual chunk is one. */
const sliceBytes = 32768;

/** Works everywhere. */
export const portableCompression: Compression = {
  deflate: (bytes) => deflateSync(bytes, { level: 1 }),
  inflate(bytes, maxBytes) {
    const isSlice = bytes.length <= sliceBytes;
    const inflated = isSlice
      ? inflateSync(bytes, { out: new Uint8Array(maxBytes + 1) })
      : inflateSlices(bytes, maxBytes);
    if (inflated.length > maxBytes) throw new RangeError('too long');
    return inflated;
  },
};

/** Stops at the slice that takes it past `maxBytes`. */
function inflateSlices(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const pieces: Uint8Array[] = [];
  let length = 0;
  const inflater = new Inflate((piece) => {
    length += piece.length;
    pieces.push(piece);
  });
  for (let offset = 0; offset < bytes.length && length <= maxBytes; offset += sliceBytes) {
    inflater.push(bytes.subarray(offset, offset + sliceBytes), offset + sliceBytes >= bytes.length);
  }
  return joinBytes(pieces);
}

/** The implementation in use. Code that runs only on Node swaps in zlib, which reads and writes the same format. */
export const compression: Compression = { ...portableCompression };
