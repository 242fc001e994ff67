/**
 * Moves a record's fields to and from an array. A loop over the keys does that at some 15 ns a field, as one property
 * access serves every name; a function generated for the keys does it at about 1 ns. The loop remains for pages
 * whose content security policy forbids generating code. The keys come from our declarations, never from a file.
 */

/** Copies the fields that differ into `previous`, and gives a bit for each. */
export type Compare = (record: object, previous: unknown[]) => number;
/** Makes a record of the values. */
export type Build = (values: readonly unknown[]) => object;

const generated = new Map<string, unknown>();
let generationAllowed = true;

function generate<T>(parameters: string, body: string): T | undefined {
  if (generationAllowed && !generated.has(body)) {
    try {
      generated.set(body, new Function(parameters, body));
    } catch {
      generationAllowed = false;
    }
  }
  return generated.get(body) as T | undefined;
}

/** The `Compare` for records with these keys. */
export function comparerOf(keys: readonly string[]): Compare {
  // Keeping undefined away from `!==` lets the engine compile each as a comparison of one kind of value, not as a call.
  const steps = keys.map(
    (key, index) => `
      value = record[${JSON.stringify(key)}];
      last = previous[${index}];
      if (value === undefined ? last !== undefined : last === undefined || value !== last) {
        previous[${index}] = value;
        changed |= ${1 << index};
      }`,
  );
  return (
    generate<Compare>('record, previous', `let changed = 0, value, last; ${steps.join('')} return changed;`) ??
    ((record, previous) => {
      let changed = 0;
      for (let index = 0; index < keys.length; index++) {
        const value = (record as Record<string, unknown>)[keys[index]];
        if (value !== previous[index]) changed |= 1 << index;
        previous[index] = value;
      }
      return changed;
    })
  );
}

/**
 * The `Build` for records with these keys; a value whose key is undefined is passed over. A row, which has a `type`,
 * holds absent fields as undefined, so that all rows of a type share one hidden class. Inner records leave them out.
 */
export function builderOf(keys: readonly (string | undefined)[], type?: string): Build {
  const known = keys.flatMap((key, index) => (key === undefined ? [] : [{ key, index, name: JSON.stringify(key) }]));
  const body =
    type === undefined
      ? `const record = {}; ${known.map(({ name, index }) => `if (values[${index}] !== undefined) record[${name}] = values[${index}];`).join('\n')} return record;`
      : `return { type: ${JSON.stringify(type)}, ${known.map(({ name, index }) => `${name}: values[${index}]`).join(', ')} };`;
  return (
    generate<Build>('values', body) ??
    ((values) => {
      const record: Record<string, unknown> = type === undefined ? {} : { type };
      for (const { key, index } of known) {
        if (type !== undefined || values[index] !== undefined) record[key] = values[index];
      }
      return record;
    })
  );
}
