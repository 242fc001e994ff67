import { revoke } from '../../device/revoke.js';

const slot = Symbol('slot');
type Slotted = Uint8Array & { readonly buffer: { [slot]?: number } };

/**
 * The arrays over one memory. Not a Set: its outgrown tables keep dead arrays alive until a major collection, which then
 * takes tens of milliseconds over them.
 */
export class MappedViews {
  readonly #live: Slotted[] = [];

  /** For an array with a buffer of its own. */
  add(view: Slotted): void {
    view.buffer[slot] = this.#live.push(view) - 1;
  }

  /** An array that is not one of these is left alone. */
  revoke(view: Slotted): void {
    const index = view?.buffer?.[slot];
    if (index === undefined || this.#live[index] !== view) return;
    const last = this.#live.pop() as Slotted;
    if (last !== view) this.#live[index] = last;
    last.buffer[slot] = index;
    revoke(view);
  }

  revokeAll(): void {
    for (const view of this.#live.splice(0)) revoke(view);
  }
}
