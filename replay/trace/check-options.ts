import { type Fields, findProblem, invalidArgument, isRecord, recordOf, show } from '../../src/internal.js';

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
