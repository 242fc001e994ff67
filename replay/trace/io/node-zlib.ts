import * as zlib from 'node:zlib';
import { checksum } from './checksum.js';
import { type Compression, compression } from './compression.js';

/** Makes traces use Node's zlib, which is several times faster than the portable code. */
export function useZlib(): void {
  // Node 21 and early 22 lack crc32.
  checksum.crc32 = zlib.crc32 ?? checksum.crc32;
  Object.assign(compression, {
    deflate: (bytes) => zlib.deflateRawSync(bytes, { level: 1 }),
    inflate: (bytes, maxBytes) => zlib.inflateRawSync(bytes, { maxOutputLength: Math.max(1, maxBytes) }),
  } satisfies Compression);
}
