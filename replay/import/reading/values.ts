import { AllocatorError } from '../../../src/index.js';
import { isRecord, isWhole, show } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';

/** An object out of someone's JSON, of which nothing is known yet. */
export type Loose = Readonly<Record<string, unknown>>;

/** Puts the place in front of the message of an error about a file's content. Any other error is left as it is. */
export function placed(place: string, error: unknown): unknown {
  const aboutContent = error instanceof AllocatorError && error.code === 'INVALID_FILE';
  return aboutContent ? invalidFile(`${place}: ${error.message}`) : error;
}

/** The error for a value that is missing or is not what `what` must be. */
export function unexpected(value: unknown, what: string, expected: string): AllocatorError {
  return invalidFile(value === undefined ? `${what} is missing` : `${what} must be ${expected}, not ${show(value)}`);
}

/** `value`, which must be an object. `what` names it in the error. */
export function objectOf(value: unknown, what: string): Loose {
  if (isRecord(value)) return value;
  throw unexpected(value, what, 'an object');
}

/** `value`, which must be a list of objects. */
export function objectsOf(value: unknown, what: string): Loose[] {
  if (!Array.isArray(value)) throw unexpected(value, what, 'a list');
  return value.map((item, index) => objectOf(item, `${what}[${index}]`));
}

/** What lies at the end of `keys`, or undefined if anything on the way is missing. */
export function dig(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((inner, key) => (isRecord(inner) ? inner[key] : undefined), value);
}

// A spreadsheet may add ".0" or ".00". Three zeros could be a thousands group, and are not guessed at.
function numberOf(value: unknown): unknown {
  return typeof value === 'string' && /^(\d+(\.00?)?|0x[\da-f]+)$/i.test(value) ? Number(value) : value;
}

/** A whole number, which may be written as a decimal or `0x` string. */
export function wholeOf(value: unknown, what: string): number {
  const number = numberOf(value);
  if (isWhole(number)) return number;
  throw unexpected(value, what, 'a whole number from 0 to 2^53 − 1');
}

/** Like `wholeOf`, for a 64-bit value whose upper end means "no limit": it is held to 2^53 − 1. */
export function cappedWholeOf(value: unknown, what: string): number {
  const number = numberOf(value);
  return typeof number === 'number' && number > Number.MAX_SAFE_INTEGER
    ? Number.MAX_SAFE_INTEGER
    : wholeOf(value, what);
}
