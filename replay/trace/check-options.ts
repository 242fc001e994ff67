import { type Fields, findProblem, invalidArgument, record, show } from '../../src/internal.js';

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
  const problem = findProblem(record(fields), isObject ? data : options, 'options');
  if (problem !== undefined) throw invalidArgument(call, problem);
}
