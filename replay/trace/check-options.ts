import {
  type Fields,
  findProblem,
  invalidArgument,
  isRecord,
  recordOf,
  refuseMisspelling,
  show,
} from '../../src/internal.js';

/** Throws for what is no `Trace`, such as the path or the bytes of one. */
export function checkTrace(call: string, trace: unknown): void {
  if (isRecord(trace) && typeof trace.read === 'function' && isRecord(trace.header)) return;
  throw invalidArgument(call, `give a trace, from openTrace(path) or openBytes(bytes), not ${show(trace)}`);
}

/** Throws unless `options` holds only the given fields and callbacks, each of its kind. */
export function checkOptions(call: string, options: object, fields: Fields, callbacks: readonly string[]): void {
  const isObject = typeof options === 'object' && options !== null;
  const data: Record<string, unknown> = { ...options };
  for (const name of callbacks) {
    if (data[name] !== undefined && typeof data[name] !== 'function') {
      throw invalidArgument(call, `options.${name} must be a function, not ${show(data[name])}`);
    }
    delete data[name];
  }
  const problem = findProblem(recordOf(fields), isObject ? data : options, 'options');
  if (problem !== undefined) throw invalidArgument(call, problem);
}

/**
 * Throws `INVALID_ARGUMENT` for what is no trace, and for options that are misspelt. Those in `fields` must also be of
 * their kind. Unrelated keys pass.
 */
export function checkArguments(
  call: string,
  trace: unknown,
  options: object,
  keys: readonly string[],
  fields: Fields = {},
): void {
  checkTrace(call, trace);
  if (!isRecord(options)) throw invalidArgument(call, `options must be an object, not ${show(options)}`);
  refuseMisspelling(call, options, [...keys, ...Object.keys(fields), 'onProgress']);
  for (const [key, field] of Object.entries(fields)) {
    const problem = findProblem(field, options[key], `options.${key}`);
    if (problem !== undefined) throw invalidArgument(call, problem);
  }
}
