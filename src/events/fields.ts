/**
 * The small language in which events are declared. One declaration gives the TypeScript type, the check of
 * untrusted data, and the binary and text encodings.
 */
export interface Field<T = unknown> {
  readonly kind: 'whole' | 'real' | 'flag' | 'text' | 'choice' | 'list' | 'record';
  readonly optional?: boolean;
  /** A record that few distinct values take. The allocator reuses one object for each, so encoders store it once. */
  readonly shared?: boolean;
  readonly choices?: readonly string[];
  readonly item?: Field;
  readonly fields?: Fields;
  /** Never set: it only carries the type. */
  readonly value?: T;
}

export type Fields = Readonly<Record<string, Field>>;
export type ValueOf<F extends Field> = Required<F>['value'];

/** The object that a set of fields describes. */
export type Shape<F extends Fields> = {
  readonly [K in keyof F as F[K]['optional'] extends true ? never : K]: ValueOf<F[K]>;
} & {
  readonly [K in keyof F as F[K]['optional'] extends true ? K : never]?: ValueOf<F[K]>;
};

/** An integer from 0 to 2^53 − 1. */
export const whole: Field<number> = { kind: 'whole' };
export const real: Field<number> = { kind: 'real' };
export const flag: Field<boolean> = { kind: 'flag' };
export const text: Field<string> = { kind: 'text' };

export function choice<const T extends readonly string[]>(choices: T): Field<T[number]> {
  return { kind: 'choice', choices };
}

export function list<T>(item: Field<T>): Field<readonly T[]> {
  return { kind: 'list', item };
}

export function recordOf<F extends Fields>(fields: F): Field<Shape<F>> {
  return { kind: 'record', fields };
}

export function shared<T>(field: Field<T>): Field<T> {
  return { ...field, shared: true };
}

export function optional<T>(field: Field<T>): Field<T> & { readonly optional: true } {
  return { ...field, optional: true };
}

export const isWhole = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** A short, printable form of any value, for error messages. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    const quoted = JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
    // JSON leaves these as they are, and a terminal acts on them.
    return quoted.replace(/[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g, (character) => {
      return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
    });
  }
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'a list' : 'an object';
  return String(value);
}

/** Says what is wrong with `value`, naming the place by `path`, or gives undefined if it matches the field. */
export function findProblem(field: Field, value: unknown, path: string): string | undefined {
  const problem = problemIn(field, value);
  return problem && path + problem;
}

/** What follows the path. It is put together on the way out, so that a sound value costs no text. */
function problemIn(field: Field, value: unknown): string | undefined {
  if (value === undefined) return field.optional ? undefined : ' is missing';
  const expected = unmetExpectation(field, value);
  if (expected !== undefined) return ` must be ${expected}, not ${show(value)}`;
  if (field.item) {
    for (const [index, item] of (value as unknown[]).entries()) {
      const problem = problemIn(field.item, item);
      if (problem !== undefined) return `[${index}]${problem}`;
    }
  }
  return field.fields && problemInRecord(field.fields, value as Record<string, unknown>);
}

function problemInRecord(fields: Fields, value: Record<string, unknown>): string | undefined {
  for (const key in value) {
    if (!Object.hasOwn(fields, key)) return ` has no field ${show(key)}; it takes ${Object.keys(fields).join(', ')}`;
  }
  for (const key in fields) {
    const problem = problemIn(fields[key], value[key]);
    if (problem !== undefined) return `.${key}${problem}`;
  }
  return undefined;
}

function unmetExpectation(field: Field, value: unknown): string | undefined {
  switch (field.kind) {
    case 'whole':
      return isWhole(value) ? undefined : 'a whole number from 0 to 2^53 − 1';
    case 'real':
      return Number.isFinite(value) ? undefined : 'a finite number';
    case 'flag':
      return typeof value === 'boolean' ? undefined : 'true or false';
    case 'text':
      return typeof value === 'string' ? undefined : 'a string';
    case 'choice':
      return field.choices?.includes(value as string) ? undefined : `one of '${field.choices?.join("', '")}'`;
    case 'list':
      return Array.isArray(value) ? undefined : 'a list';
    case 'record':
      return typeof value === 'object' && value !== null && !Array.isArray(value) ? undefined : 'an object';
  }
}

/** True for an object that is not a list. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Makes the check of untrusted rows, by their `type`: it says what is wrong with one, or gives undefined. */
export function rowChecker(
  types: Readonly<Record<string, Fields>>,
  what: string,
): (row: unknown) => string | undefined {
  const records = new Map(Object.entries(types).map(([type, fields]) => [type, recordOf({ type: text, ...fields })]));
  return (row) => {
    if (!isRecord(row)) return `it must be an object, not ${show(row)}`;
    const { type } = row as { type: string };
    const declared = records.get(type);
    if (declared) return findProblem(declared, row, type);
    return `${show(type)} is no ${what}; there are ${[...records.keys()].join(', ')}`;
  };
}
