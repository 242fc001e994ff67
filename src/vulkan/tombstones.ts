const slotBits = 12;

/**
 * The handles that were destroyed lately and not given out again, so that using one is an error and not a crash. A
 * later handle may take an earlier one's slot: that keeps the cost far below a Set's, and only ever forgets.
 */
export class Tombstones {
  readonly #slots = new Int32Array(2 << slotBits);
  readonly #handle = new BigUint64Array(1);
  readonly #halves = new Int32Array(this.#handle.buffer);

  add(handle: bigint): void {
    const slot = this.#slotOf(handle);
    this.#slots[slot] = this.#halves[0];
    this.#slots[slot + 1] = this.#halves[1];
  }

  /** For a handle that the driver has given out again. */
  delete(handle: bigint): void {
    const slot = this.#slotOf(handle);
    if (!this.#holds(slot)) return;
    this.#slots[slot] = 0;
    this.#slots[slot + 1] = 0;
  }

  has(handle: bigint): boolean {
    return this.#holds(this.#slotOf(handle));
  }

  #holds(slot: number): boolean {
    return this.#slots[slot] === this.#halves[0] && this.#slots[slot + 1] === this.#halves[1];
  }

  #slotOf(handle: bigint): number {
    this.#handle[0] = handle;
    return 2 * (Math.imul(this.#halves[0] ^ this.#halves[1], 0x9e3779b1) >>> (32 - slotBits));
  }
}
