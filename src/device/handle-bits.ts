const whole = new BigUint64Array(1);
/** The two words of the handle that was hashed last. V8 compares these without a call. */
export const halves: Int32Array = new Int32Array(whole.buffer);

/** A handle's place in a table of 2^bits. @inline */
export function hashOfHandle(handle: bigint, bits: number): number {
  whole[0] = handle;
  return Math.imul(halves[0] ^ halves[1], 0x9e3779b1) >>> (32 - bits);
}
