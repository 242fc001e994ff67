import { type Fields, findProblem, invalidArgument, isRecord, refuseMisspelling, show } from '../../src/internal.js';
import { checkTrace } from '../trace/check-options.js';
import type { Trace } from '../trace/trace.js';

/**
 * Throws `INVALID_ARGUMENT` for what is no trace, and for options that are misspelt. Those in `fields` must also be of
 * their kind. Unrelated keys pass.
 */
export function checkArguments(
  call: string,
  trace: Trace,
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
