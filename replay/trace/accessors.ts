/**
 * Takes records apart and puts them together. A loop over the keys does that at some 15 ns a field, as one property
 * access serves every name; a function generated for the keys does it at about 1 ns. The loop remains for pages
 * whose content security policy forbids generating code. The keys come from our declarations, never from a file.
 */

/** A column that holds records. */
interface RecordColumn<C> {
  readonly members: readonly C[];
  /** The last record's fields. */
  readonly previous: unknown[];
}

/** Takes a bit for each field that differs from the last record's, and then each of those fields. */
export interface FieldSink<C> {
  putChanged(column: C, changed: number): void;
  putDelta(member: C, value: unknown): void;
  putScaled(member: C, value: unknown): void;
  putValue(member: C, value: unknown): void;
}

/** A record's field, and the method that takes it. */
export interface FieldRoute {
  readonly key: string;
  readonly method: Exclude<keyof FieldSink<unknown>, 'putChanged'>;
  /** It is written whenever it is present, because its owner may have changed it in place. */
  readonly always: boolean;
}

/** Hands what has changed in a record to the sink. */
export type Write<C> = (record: object, column: C, sink: FieldSink<C>) => void;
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

function writerBody(routes: readonly FieldRoute[]): string {
  // Keeping undefined away from `!==` lets the engine compile each as a comparison of one kind of value, not as a call.
  const comparisons = routes.map(({ key, always }, index) => {
    const value = `value${index}`;
    return `const ${value} = record[${JSON.stringify(key)}]; last = previous[${index}];
      if (${value} === undefined ? last !== undefined : ${always || `last === undefined || ${value} !== last`}) {
        previous[${index}] = ${value}; changed |= ${1 << index};
      }`;
  });
  const calls = routes.map(
    ({ method }, index) => `if (changed & ${1 << index}) sink.${method}(members[${index}], value${index});`,
  );
  return `const { members, previous } = column; let changed = 0, last;
    ${comparisons.join('\n')} sink.putChanged(column, changed); ${calls.join('\n')}`;
}

/** The `Write` for records with these fields. */
export function writerOf<C extends RecordColumn<C>>(routes: readonly FieldRoute[]): Write<C> {
  return (
    generate<Write<C>>('record, column, sink', writerBody(routes)) ??
    ((record, column, sink) => {
      const { members, previous } = column;
      let changed = 0;
      routes.forEach(({ key, always }, index) => {
        const value = (record as Record<string, unknown>)[key];
        if (value !== previous[index] || (always && value !== undefined)) changed |= 1 << index;
        previous[index] = value;
      });
      sink.putChanged(column, changed);
      routes.forEach(({ method }, index) => {
        if (changed & (1 << index)) sink[method](members[index], previous[index]);
      });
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
