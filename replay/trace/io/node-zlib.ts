import * as zlib from 'node:zlib';
import { type Compression, compression } from './compression.js';

/** Makes traces use Node's zlib, which is several times faster than the portable code. */
export function useZlib(): void {
  Object.assign(compression, {
    // Node 21 and early 22 lack crc32.
    crc32: zlib.crc32 ?? compression.crc32,
    deflate: (bytes) => zlib.deflateRawSync(bytes, { level: 1 }),
    inflate: (bytes, maxBytes) => zlib.inflateRawSync(bytes, { maxOutputLength: Math.max(1, maxBytes) }),
  } satisfies Compression);
}
