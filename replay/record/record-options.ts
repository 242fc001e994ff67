import { type Allocator, AllocatorError, type VirtualBlock } from '../../src/index.js';
import {
  type BufferPool,
  type EventPort,
  eventPort,
  type Fields,
  flag,
  invalidArgument,
  optional,
  show,
  whole,
} from '../../src/internal.js';
import { checkOptions } from '../trace/check-options.js';
import type { Stack, StackFrame } from '../trace/stack.js';

/** An allocator, a virtual block or a WebGPU buffer pool. */
export type Recordable = Allocator | VirtualBlock | BufferPool<unknown>;

/** What every kind of recording takes. */
export interface RecordOptions {
  /** Note the line that made each allocation, or with a number, about one allocation in that many. */
  readonly callSites?: boolean | number;
  /** How many stack frames a call site has. The default is 1. */
  readonly callSiteDepth?: number;
  /** Leave out the innermost frames of the program, which are its wrappers: this many, or for as long as this says so. */
  readonly skipFrames?: number | ((frame: StackFrame) => boolean);
  /**
   * Gives the call site in place of JavaScript's stack: frames, innermost first, or any text, or undefined for none.
   * It turns `callSites` on, and must not call the allocator.
   */
  readonly callStack?: () => Stack | string | undefined;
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
  skipFrames: optional(whole),
  times: optional(flag),
  compress: optional(flag),
};

/** Checks the arguments of a call that starts a recording, before anything is written, and gives the sink point. */
export function checkRecording(
  call: string,
  target: Recordable,
  options: RecordOptions,
  ownFields: Fields = {},
  ownCallbacks: readonly string[] = [],
): EventPort {
  const point = target?.[eventPort];
  if (point === undefined) throw invalidArgument(call, `it takes an allocator or a virtual block, not ${show(target)}`);
  const counted = typeof options?.callSites === 'boolean' ? { ...options, callSites: undefined } : options;
  const callbacks = ['onError', 'callStack', ...(typeof options?.skipFrames === 'function' ? ['skipFrames'] : [])];
  checkOptions(call, counted, { ...recordOptionFields, ...ownFields }, [...callbacks, ...ownCallbacks]);
  if (options.callSiteDepth === 0) throw invalidArgument(call, 'options.callSiteDepth must be at least 1');
  if (point.ledger.destroyed) throw new AllocatorError('INVALID_STATE', `${call}: the allocator has been destroyed.`);
  if (point.busy) {
    throw new AllocatorError('INVALID_STATE', `${call}: a recording cannot start inside one of the allocator's calls.`);
  }
  return point;
}
