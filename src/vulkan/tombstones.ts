const slotBits = 12;

/** Splits a handle into two words, which V8 hashes and compares without a call. */
const whole = new BigUint64Array(1);
const halves = new Int32Array(whole.buffer);

/** @inline */
function slotOf(handle: bigint): number {
  whole[0] = handle;
  return (Math.imul(halves[0] ^ halves[1], 0x9e3779b1) >>> (32 - slotBits)) << 1;
}

/** For the slot that `slotOf` gave last. */
const holds = (slots: Int32Array, slot: number): boolean => slots[slot] === halves[0] && slots[slot + 1] === halves[1];

/**
 * The handles that were destroyed lately and not given out again, so that using one is an error and not a crash. A
 * later handle may take an earlier one's slot: that keeps the cost far below a Set's, and only ever forgets.
 */
export class Tombstones {
  readonly #slots = new Int32Array(2 << slotBits);

  add(handle: bigint): void {
    const slot = slotOf(handle);
    this.#slots[slot] = halves[0];
    this.#slots[slot + 1] = halves[1];
  }

  /** For a handle that the driver has given out again. */
  delete(handle: bigint): void {
    const slot = slotOf(handle);
    if (!holds(this.#slots, slot)) return;
    this.#slots[slot] = 0;
    this.#slots[slot + 1] = 0;
  }

  has(handle: bigint): boolean {
    const slot = slotOf(handle);
    return holds(this.#slots, slot);
  }
}
