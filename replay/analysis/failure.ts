import type { AllocatorEvent, ErrorCode, EventOf } from '../../src/index.js';
import { isOutOfMemory } from '../../src/internal.js';
import type { Walk } from './walk.js';

/** A call that failed, and where in its trace. */
export interface FailedCall {
  readonly event: number;
  /** Its call index in a capture, or its line in a text file. */
  readonly position?: number;
  readonly frame: number;
  readonly call: string;
  readonly code: ErrorCode;
  /** The bytes that it asked for. */
  readonly size?: number;
  readonly name?: string;
  /** It was a `try…` call, which gave undefined and threw nothing. */
  readonly handled?: boolean;
}

type Failure = EventOf<'allocation-failed'> | EventOf<'pool-failed'> | EventOf<'call-failed'>;

/** True for an event that stands for a failed call. A driver's refusal that the allocator got around is none. */
export function isFailure(event: AllocatorEvent): event is Failure {
  return event.type === 'allocation-failed' || event.type === 'pool-failed' || event.type === 'call-failed';
}

/** Describes the event at hand. */
export function failedCallOf(event: Failure, { events, reader, ledger }: Walk): FailedCall {
  const place = { event: events, position: reader.position, frame: ledger.frame };
  const { code } = event;
  if (event.type === 'call-failed') return { ...place, call: event.call, code };
  const { handled } = event;
  if (event.type === 'pool-failed')
    return { ...place, call: 'createPool', code, name: event.description.name, handled };
  return { ...place, call: event.call, code, size: event.size, name: event.name, handled };
}

/** Follows a walk, and tells the failure that stopped the program from those that it got past. */
export class Failures {
  count = 0;
  handled = 0;
  first: FailedCall | undefined;
  firstOutOfMemory: FailedCall | undefined;
  last: FailedCall | undefined;
  /** The first that was not handled, and that no successful allocation follows. */
  fatal: FailedCall | undefined;

  follow(event: AllocatorEvent, walk: Walk): void {
    if (isFailure(event)) this.add(failedCallOf(event, walk));
    else if (this.fatal && isSuccessfulAllocation(event)) this.fatal = undefined;
  }

  private add(failure: FailedCall): void {
    this.count++;
    this.first ??= failure;
    this.last = failure;
    if (isOutOfMemory(failure.code)) this.firstOutOfMemory ??= failure;
    if (failure.handled) this.handled++;
    else this.fatal ??= failure;
  }
}

/** False for a page of a call that may yet fail, and for a part that aliases fell into. */
export function isSuccessfulAllocation(event: AllocatorEvent): boolean {
  return event.type === 'allocated' && event.call !== 'split' && (event.pagesLeft ?? 1) <= 1;
}
