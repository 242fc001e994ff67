import type { AllocatorEvent, ErrorCode, EventOf } from '../../src/index.js';
import { isOutOfMemory } from '../../src/internal.js';
import { isSuccessfulAllocation } from '../player/survey.js';
import type { TraceCapabilities } from '../trace/capabilities.js';
import { callNameOf } from './describe-event.js';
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
  /** A tool made it fail, on purpose. */
  readonly injected?: boolean;
}

type Failure = EventOf<'allocation-failed'> | EventOf<'pool-failed'> | EventOf<'call-failed'>;

/** True for an event that stands for a failed call. A driver's refusal that the allocator got around is none. */
export function isFailure(event: AllocatorEvent): event is Failure {
  return event.type === 'allocation-failed' || event.type === 'pool-failed' || event.type === 'call-failed';
}

/** Describes the event at hand. */
export function failedCallOf(event: Failure, walk: Walk): FailedCall {
  const { events, reader, ledger, header } = walk;
  const place = { event: events, position: reader.position, frame: ledger.frame };
  const { code } = event;
  if (event.type === 'call-failed')
    return { ...place, call: event.call, code, handled: event.handled, injected: event.injected };
  const { handled } = event;
  if (event.type === 'pool-failed')
    return { ...place, call: 'createPool', code, name: event.description.name, handled };
  return {
    ...place,
    call: callNameOf({ api: header?.api }, event),
    code,
    size: event.size,
    name: event.name,
    handled,
    injected: event.injected,
  };
}

/** What a program that did not get past this failure did: `ran out of memory at event 7`. */
export function describeStop({ call, code, event }: FailedCall): string {
  return `${isOutOfMemory(code) ? 'ran out of memory' : `failed in ${call} (${code})`} at event ${event}`;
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
  /** The first of the ever smaller requests that end in `fatal`, if there were several. */
  largestTried: FailedCall | undefined;

  /** The refused `vkAllocateMemory` that the program has done nothing since. */
  private refused: EventOf<'allocation-failed'> | undefined;

  constructor(private readonly capabilities: TraceCapabilities) {}

  follow(event: AllocatorEvent, walk: Walk): void {
    if (this.capabilities.separateResources) this.followBlocks(event);
    if (isFailure(event)) this.add(failedCallOf(event, walk));
    else if (this.fatal && isSuccessfulAllocation(event)) this.fatal = this.largestTried = undefined;
  }

  /** An allocator that is refused a block asks for a smaller one. What stopped it is the smallest. */
  private followBlocks(event: AllocatorEvent): void {
    if (event.type === 'driver-failed' || event.type === 'budget-read') return;
    const { refused } = this;
    this.refused = event.type === 'allocation-failed' ? event : undefined;
    const asksForLess =
      refused?.memoryTypeBits === this.refused?.memoryTypeBits && (this.refused?.size ?? 0) < (refused?.size ?? 0);
    if (event.type === 'block-allocated') this.fatal = this.largestTried = undefined;
    else if (asksForLess && this.fatal === this.last) {
      this.largestTried ??= this.fatal;
      this.fatal = undefined;
    }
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
