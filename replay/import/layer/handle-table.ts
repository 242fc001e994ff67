/** A Vulkan handle: a number, or a string where a number cannot hold it exactly. */
export type Handle = number | string;

/**
 * Objects by handle. Drivers give a freed handle out again at once, and a `Map` that has one key deleted and set over
 * and over takes time in proportion to its size for each.
 */
export class RecordedHandles<T extends object> {
  #keys: Handle[] = new Array(16).fill(0);
  #values: (T | undefined)[] = new Array(16).fill(undefined);
  #count = 0;

  get(handle: Handle): T | undefined {
    return this.#values[this.#slotOf(handle)];
  }

  set(handle: Handle, value: T): void {
    const slot = this.#slotOf(handle);
    if (this.#values[slot] === undefined) this.#count++;
    this.#keys[slot] = handle;
    this.#values[slot] = value;
    if (2 * this.#count > this.#values.length) this.#grow();
  }

  /** Removes a handle, and gives its object. */
  take(handle: Handle): T | undefined {
    const [keys, values] = [this.#keys, this.#values];
    const mask = values.length - 1;
    let hole = this.#slotOf(handle);
    const value = values[hole];
    if (value === undefined) return undefined;
    // An entry whose search passes the hole moves into it, or that search would end there.
    for (let slot = (hole + 1) & mask; values[slot] !== undefined; slot = (slot + 1) & mask) {
      if (((slot - hashOf(keys[slot])) & mask) < ((slot - hole) & mask)) continue;
      keys[hole] = keys[slot];
      values[hole] = values[slot];
      hole = slot;
    }
    values[hole] = undefined;
    this.#count--;
    return value;
  }

  #slotOf(handle: Handle): number {
    const mask = this.#values.length - 1;
    let slot = hashOf(handle) & mask;
    while (this.#values[slot] !== undefined && this.#keys[slot] !== handle) slot = (slot + 1) & mask;
    return slot;
  }

  #grow(): void {
    const [keys, values] = [this.#keys, this.#values];
    this.#keys = new Array(2 * keys.length).fill(0);
    this.#values = new Array(2 * keys.length).fill(undefined);
    this.#count = 0;
    for (const [slot, value] of values.entries()) if (value !== undefined) this.set(keys[slot], value);
  }
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function hashOf(handle: Handle): number {
  if (typeof handle === 'number') return mix(mix(mix(0, handle / 2 ** 32), handle), 0);
  let hash = 0;
  for (let index = 0; index < handle.length; index++) hash = mix(hash, handle.charCodeAt(index));
  return hash;
}
