import type { AllocatorEvent, ErrorCode, EventOf } from '../../src/index.js';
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
  if (event.type === 'pool-failed') return { ...place, call: 'createPool', code, name: event.description.name };
  if (event.type === 'call-failed') return { ...place, call: event.call, code };
  return { ...place, call: event.call, code, size: event.size, name: event.name };
}
