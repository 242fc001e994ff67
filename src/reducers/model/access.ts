import type { Store } from '../store/store.js';
import { JournalLine } from '../store/version.js';
import { Address } from '../store/words.js';

/** Reading and writing a store's words. Every write goes through here, and so into the journal. */

type AnyStore = Store<unknown, unknown>;

// A float takes the words at an even index and the next. The `| 0` spares V8 a check for overflow in the caller's sum.
export const intAt = (store: AnyStore, index: number): number => store.ints[index | 0];
export const floatAt = (store: AnyStore, index: number): number => store.floats[(index | 0) >>> 1];
export const asAddress = (index: number): number => index & Address.Mask;
/** For a word that holds an address. */
export const addressAt = (store: AnyStore, index: number): number => asAddress(store.ints[index | 0]);

/** V8 takes six instructions to test a field for truth, and one to compare it. */
export const isWatched = (store: AnyStore): boolean => store.watched === true;

/** Has the journal save the line of eight words that holds `index`. Only for a watched store. @inline */
export function save(store: AnyStore, index: number): void {
  const line = (index | 0) >>> JournalLine.Bits;
  if (store.saved[line & JournalLine.SlotMask] !== (line ^ store.epoch)) store.save(line);
}

/** For a word whose line has been saved during this event. The hottest code saves its lines together. @inline */
export function putInt(store: AnyStore, index: number, value: number): void {
  store.ints[index | 0] = value;
}

/** As `putInt`. @inline */
export function putFloat(store: AnyStore, index: number, value: number): void {
  store.floats[(index | 0) >>> 1] = value;
}

/** @inline */
export function setInt(store: AnyStore, index: number, value: number): void {
  if (isWatched(store)) save(store, index);
  putInt(store, index, value);
}

/** @inline */
export function addInt(store: AnyStore, index: number, change: number): void {
  setInt(store, index, intAt(store, index) + change);
}

/** @inline */
export function setFloat(store: AnyStore, index: number, value: number): void {
  if (isWatched(store)) save(store, index);
  putFloat(store, index, value);
}

/** @inline */
export function addFloat(store: AnyStore, index: number, change: number): void {
  setFloat(store, index, floatAt(store, index) + change);
}
