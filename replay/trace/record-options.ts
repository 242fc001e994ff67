import type { Allocator } from '../../src/allocator.js';
import { AllocatorError, invalidArgument } from '../../src/events/errors.js';
import { type Fields, findProblem, flag, optional, record, show, whole } from '../../src/events/fields.js';
import { type TapPoint, tapPoint } from '../../src/tap.js';
import type { VirtualBlock } from '../../src/virtual-block.js';

/** An allocator or a virtual block. */
export type Recordable = Allocator | VirtualBlock;

/** What every kind of recording takes. */
export interface RecordOptions {
  /** Note the line that made each allocation, or with a number, about one allocation in that many. */
  readonly callSites?: boolean | number;
  /** How many stack frames a call site has. The default is 1. */
  readonly callSiteDepth?: number;
  /** Note the time of each event. The default is true. */
  readonly times?: boolean;
  /** Deflate each chunk, for a smaller trace and slower calls. The default is false. */
  readonly compress?: boolean;
  /** Is called once if the recording has to stop. The default prints a warning. It must not call the allocator. */
  readonly onError?: (error: Error) => void;
}

const recordOptionFields = {
  callSites: optional(whole),
  callSiteDepth: optional(whole),
  times: optional(flag),
  compress: optional(flag),
};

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

/** Checks the arguments of a call that starts a recording, before anything is written, and gives the tap point. */
export function checkRecording(
  call: string,
  target: Recordable,
  options: RecordOptions,
  ownFields: Fields = {},
  ownCallbacks: readonly string[] = [],
): TapPoint {
  const point = target?.[tapPoint];
  if (point === undefined) throw invalidArgument(call, `it takes an allocator or a virtual block, not ${show(target)}`);
  const counted = typeof options?.callSites === 'boolean' ? { ...options, callSites: undefined } : options;
  checkOptions(call, counted, { ...recordOptionFields, ...ownFields }, ['onError', ...ownCallbacks]);
  if (options.callSiteDepth === 0) throw invalidArgument(call, 'options.callSiteDepth must be at least 1');
  if (point.ledger.destroyed) throw new AllocatorError('INVALID_STATE', `${call}: the allocator has been destroyed.`);
  if (point.busy) {
    throw new AllocatorError('INVALID_STATE', `${call}: a recording cannot start inside one of the allocator's calls.`);
  }
  return point;
}
