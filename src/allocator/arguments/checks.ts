import { findChainProblem, isHandle, isUint32 } from '../../device/valid-usage.js';
import { AllocatorError } from '../../events/errors.js';
import { type Field, type Fields, findProblem, isWhole, type Shape, show } from '../../events/fields.js';
import { isPowerOfTwo } from '../../events/setup.js';
import { type CustomPool, findCustomPool } from '../../reducers/model/document.js';
import { flagsOf, hasRoomFor, Limit, type Metadata, nextAllocationOf, RangeFlag } from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';

/** Checks of what a program passes. Each throws before the driver or the state is touched. */

export function invalid(message: string): never {
  throw new AllocatorError('INVALID_ARGUMENT', message);
}

export function wrongMoment(message: string): never {
  throw new AllocatorError('INVALID_STATE', message);
}

/** For a call whose effect would stay behind in the old place of a resource that a recorded pass is moving. */
export function refuseWhileCopied(allocation: number): never {
  wrongMoment(`the GPU is copying allocation ${allocation} to its new place; call commitDefragmentationPass first`);
}

export function check(field: Field, value: unknown, name: string): void {
  const problem = findProblem(field, value, name);
  if (problem !== undefined) invalid(problem);
}

export function checkObject(value: unknown, name: string): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    refuseValue(name, 'an object', value);
  }
}

/** A checked copy that shares nothing with the program's object, without the keys in `others` or unset ones. */
export function copyFields<F extends Fields>(fields: F, given: unknown, name: string, others: string[] = []): Shape<F> {
  checkObject(given, name);
  const copy: Record<string, unknown> = {};
  for (const key in given as object) {
    const value = (given as Record<string, unknown>)[key];
    if (value === undefined || value === null || others.includes(key)) continue;
    if (!Object.hasOwn(fields, key)) {
      invalid(`${name} has no field ${show(key)}; it takes ${[...Object.keys(fields), ...others].join(', ')}`);
    }
    const nested = fields[key].fields;
    copy[key] = nested ? copyFields(nested, value, `${name}.${key}`) : Array.isArray(value) ? [...value] : value;
  }
  check({ kind: 'record', fields }, copy, name);
  return copy as Shape<F>;
}

function refuseValue(name: string, rule: string, value: unknown): never {
  invalid(`${name} must be ${rule}, not ${show(value)}`);
}

/** @inline */
export function checkSize(size: unknown, name: string): void {
  if (!isWhole(size) || size === 0) refuseValue(name, 'a whole number from 1 to 2^53 − 1', size);
}

/** @inline */
export function checkPowerOfTwo(value: unknown, name: string): void {
  if (!isWhole(value) || !isPowerOfTwo(value)) refuseValue(name, 'a power of two', value);
}

/** @inline */
export function checkBits(value: unknown, name: string): void {
  if (!isUint32(value)) refuseValue(name, 'from 0 to 0xffffffff', value);
}

export function checkPriority(priority: number | undefined, name: string): void {
  if (priority !== undefined && !(priority >= 0 && priority <= 1))
    invalid(`${name} must be from 0 to 1, not ${priority}`);
}

export const checkName = (name: unknown): string | undefined =>
  name === undefined || name === null
    ? undefined
    : typeof name === 'string'
      ? name
      : refuseValue('name', 'a string', name);

export function checkFunction(value: unknown, name: string): void {
  if (value !== undefined && typeof value !== 'function') refuseValue(name, 'a function', value);
}

export function checkHandle(handle: unknown, name: string): void {
  if (!isHandle(handle)) {
    throw new AllocatorError('INVALID_HANDLE', `${name} must be a Vulkan handle, as a bigint, not ${show(handle)}`);
  }
}

export function checkPointer(pointer: unknown, name: string): void {
  if (findChainProblem(pointer) !== undefined) refuseValue(name, 'a native address, as a bigint', pointer);
}

/** The record of a live allocation. */
export const liveRange = (metadata: Metadata, allocation: unknown): number =>
  (typeof allocation === 'number' ? findLive(metadata, allocation) : 0) || refuseAllocation(metadata, allocation);

function refuseAllocation(metadata: Metadata, allocation: unknown): never {
  const existed =
    isWhole(allocation) &&
    allocation >= (metadata.fixed.setup.settings?.debug?.firstId || 1) &&
    allocation < nextAllocationOf(metadata);
  const why = existed
    ? `allocation ${allocation} is already freed`
    : `${show(allocation)} is not an allocation made here`;
  throw new AllocatorError('INVALID_HANDLE', why);
}

/** The record of an allocation that the program may free. @inline */
export function freeableRange(metadata: Metadata, allocation: unknown): number {
  const range = liveRange(metadata, allocation);
  if ((flagsOf(metadata, range) & RangeFlag.Target) !== 0) refuseTarget(allocation);
  return range;
}

function refuseTarget(allocation: unknown): never {
  wrongMoment(`allocation ${allocation} is the target of a pending move; set the move's operation instead`);
}

/** @inline */
export function checkRoomInLedger(metadata: Metadata, count: number): void {
  if (!hasRoomFor(metadata, count)) {
    throw new AllocatorError('TOO_MANY_OBJECTS', `there can be at most ${Limit.Allocations} live allocations`);
  }
}

export function customPool(metadata: Metadata, pool: unknown): CustomPool {
  const found = typeof pool === 'number' ? findCustomPool(metadata.document, pool) : undefined;
  if (!found) throw new AllocatorError('INVALID_HANDLE', `${show(pool)} is not a live pool of this allocator`);
  return found;
}
