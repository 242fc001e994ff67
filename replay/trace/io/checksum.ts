const polynomial = 0xedb88320;
const shift = (remainder: number): number => (remainder >>> 1) ^ (remainder & 1 ? polynomial : 0);

const crcTable = Int32Array.from({ length: 256 }, (_, byte) => {
  let remainder = byte;
  for (let bit = 0; bit < 8; bit++) remainder = shift(remainder);
  return remainder;
});

/** CRC-32, for any platform. `previous` is the checksum of the bytes that came before these. */
export function portableCrc32(bytes: Uint8Array, previous = 0): number {
  let crc = ~previous;
  for (let index = 0; index < bytes.length; index++) crc = crcTable[(crc ^ bytes[index]) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}

/** The implementation in use. Code that runs only on Node swaps in zlib's. */
export const checksum = { crc32: portableCrc32 };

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
