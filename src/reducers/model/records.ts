import { addressAt, asAddress, intAt, putInt, setInt } from './access.js';
import { type Metadata, Root, Unit } from './layout.js';

/** Hands out the store's records. Sizes past 128 units are powers of two. */

const freeListOf = (units: number): number =>
  units === 1 ? Root.FreeUnits : Root.FreeLists + (units <= 128 ? units : 160 - Math.clz32(units));

/** A record of one unit whose words may hold anything. The caller has saved the root's first line. @inline */
export function takeUnit(metadata: Metadata): number {
  const reused = addressAt(metadata, Root.FreeUnits);
  if (reused === 0) return asAddress(extend(metadata, 1));
  putInt(metadata, Root.FreeUnits, intAt(metadata, reused));
  return reused;
}

/** The caller has saved the root's first line, and the record's. @inline */
export function returnUnit(metadata: Metadata, record: number): void {
  putInt(metadata, record, intAt(metadata, Root.FreeUnits));
  putInt(metadata, Root.FreeUnits, record);
}

/** A record whose words may hold anything. */
export function reserveRaw(metadata: Metadata, units: number): number {
  const list = freeListOf(units);
  const reused = intAt(metadata, list);
  if (reused === 0) return extend(metadata, units);
  setInt(metadata, list, intAt(metadata, reused));
  return reused;
}

function extend(metadata: Metadata, units: number): number {
  const fresh = intAt(metadata, Root.End);
  metadata.ensureLength(fresh + units * Unit.Words);
  setInt(metadata, Root.End, fresh + units * Unit.Words);
  return fresh;
}

/** A record of zeros. */
export function reserve(metadata: Metadata, units: number): number {
  const end = intAt(metadata, Root.End);
  const record = reserveRaw(metadata, units);
  for (let index = record; index < Math.min(end, record + units * Unit.Words); index++) {
    if (intAt(metadata, index) !== 0) setInt(metadata, index, 0);
  }
  return record;
}

export function release(metadata: Metadata, record: number, units: number): void {
  const list = freeListOf(units);
  setInt(metadata, record, intAt(metadata, list));
  setInt(metadata, list, record);
}
