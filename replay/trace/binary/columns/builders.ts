import { compile } from './compile.js';

/** Makes a record of the values. */
export type Build = (values: readonly unknown[]) => object;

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
    compile<Build>('values', body) ??
    ((values) => {
      const record: Record<string, unknown> = type === undefined ? {} : { type };
      for (const { key, index } of known) {
        if (type !== undefined || values[index] !== undefined) record[key] = values[index];
      }
      return record;
    })
  );
}
