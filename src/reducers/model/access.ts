import type { Store } from '../store/store.js';

/** Reading and writing a store's words. Every write goes through here, and so into the journal. */

type AnyStore = Store<unknown, unknown>;

// A float takes the words at an even index and the next. The `| 0` spares V8 a check for overflow in the caller's sum.
export const intAt = (store: AnyStore, index: number): number => store.ints[index | 0];
export const floatAt = (store: AnyStore, index: number): number => store.floats[index >> 1];

/** @inline */
export function setInt(store: AnyStore, index: number, value: number): void {
  if (store.watched) store.note(index | 0);
  store.ints[index | 0] = value;
}

/** @inline */
export function addInt(store: AnyStore, index: number, change: number): void {
  if (store.watched) store.note(index | 0);
  store.ints[index | 0] += change;
}

/** @inline */
export function setFloat(store: AnyStore, index: number, value: number): void {
  if (store.watched) store.noteFloat(index | 0);
  store.floats[index >> 1] = value;
}

/** @inline */
export function addFloat(store: AnyStore, index: number, change: number): void {
  if (store.watched) store.noteFloat(index | 0);
  store.floats[index >> 1] += change;
}
