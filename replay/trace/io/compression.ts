import { deflateSync, Inflate, inflateSync } from 'fflate';
import { joinBytes } from './byte-source.js';

/** Raw DEFLATE and CRC-32. */
export interface Compression {
  /** `previous` is the checksum of the bytes that came before these. */
  crc32(bytes: Uint8Array, previous?: number): number;
  deflate(bytes: Uint8Array): Uint8Array;
  /** Throws as soon as there are more than `maxBytes`. */
  inflate(bytes: Uint8Array, maxBytes: number): Uint8Array;
}

const polynomial = 0xedb88320;
const shift = (remainder: number): number => (remainder >>> 1) ^ (remainder & 1 ? polynomial : 0);

const crcTable = Int32Array.from({ length: 256 }, (_, byte) => {
  let remainder = byte;
  for (let bit = 0; bit < 8; bit++) remainder = shift(remainder);
  return remainder;
});

/** DEFLATE expands about a thousandfold at most, so slices bound the work before a check. A usual chunk is one. */
const sliceBytes = 32768;

/** Works everywhere. */
export const portableCompression: Compression = {
  crc32(bytes, previous = 0) {
    let crc = ~previous;
    for (let index = 0; index < bytes.length; index++) crc = crcTable[(crc ^ bytes[index]) & 255] ^ (crc >>> 8);
    return ~crc >>> 0;
  },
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

/**
 * Where one flipped bit would explain a wrong checksum: the index of its byte, or undefined if none would.
 * `difference` is the stored CRC-32 XOR the computed one, and the stored one counts as lying right after the bytes.
 */
export function findFlippedByte(length: number, difference: number): number | undefined {
  if ((difference & (difference - 1)) === 0) return length + ((31 - Math.clz32(difference)) >> 3);
  let remainder = 1;
  for (let bit = length * 8 - 1; bit >= 0; bit--) {
    remainder = shift(remainder);
    if (remainder === (difference | 0)) return bit >> 3;
  }
  return undefined;
}
