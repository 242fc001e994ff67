import { invalidArgument } from './errors.js';
import { show } from './fields.js';

/** True if one letter added, dropped or changed, or two swapped, turn one word into the other. */
function isNearMiss(first: string, second: string): boolean {
  const [shorter, longer] = first.length <= second.length ? [first, second] : [second, first];
  if (longer.length - shorter.length > 1) return false;
  let start = 0;
  while (start < shorter.length && shorter[start] === longer[start]) start++;
  if (shorter.length < longer.length) return shorter.slice(start) === longer.slice(start + 1);
  let end = shorter.length - 1;
  while (end > start && shorter[end] === longer[end]) end--;
  const areSwapped = shorter[start] === longer[end] && shorter[end] === longer[start];
  return start === end || (areSwapped && shorter.slice(start + 1, end) === longer.slice(start + 1, end));
}

/**
 * Says which key of `given` looks like a misspelling of a known one, or gives undefined. It is for objects that have
 * always been allowed keys of the program's own, so any other key passes. `name` is what to call the object.
 */
export function findMisspelling(given: unknown, known: readonly string[], name: string): string | undefined {
  if (typeof given !== 'object') return undefined;
  for (const key in given) {
    const meant = known.includes(key) ? undefined : known.find((candidate) => isNearMiss(key, candidate));
    if (meant !== undefined) return `${name} has no field ${show(key)}, which is close to ${meant}`;
  }
  return undefined;
}

/** Throws `INVALID_ARGUMENT` for what `findMisspelling` finds. */
export function refuseMisspelling(call: string, given: unknown, known: readonly string[], name = 'options'): void {
  const problem = findMisspelling(given, known, name);
  if (problem !== undefined) throw invalidArgument(call, problem);
}
