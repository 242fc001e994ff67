import { halves, hashOfHandle } from '../../device/handle-bits.js';

const slotBits = 12;

/** For the handle that was hashed last. */
const holds = (slots: Int32Array, slot: number): boolean => slots[slot] === halves[0] && slots[slot + 1] === halves[1];

/**
 * The handles that were destroyed lately and not given out again, so that using one is an error and not a crash. A
 * later handle may take an earlier one's slot: that keeps the cost far below a Set's, and only ever forgets.
 */
export class Tombstones {
  readonly #slots = new Int32Array(2 << slotBits);

  /** False if it is there already. */
  add(handle: bigint): boolean {
    const slot = hashOfHandle(handle, slotBits) << 1;
    if (holds(this.#slots, slot)) return false;
    this.#slots[slot] = halves[0];
    this.#slots[slot + 1] = halves[1];
    return true;
  }

  /** For a handle that the driver has given out again. */
  delete(handle: bigint): void {
    const slot = hashOfHandle(handle, slotBits) << 1;
    if (!holds(this.#slots, slot)) return;
    this.#slots[slot] = 0;
    this.#slots[slot + 1] = 0;
  }

  has(handle: bigint): boolean {
    const slot = hashOfHandle(handle, slotBits) << 1;
    return holds(this.#slots, slot);
  }
}
