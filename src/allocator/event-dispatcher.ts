import { Observable, Subject, skip } from 'rxjs';
import { AllocatorError } from '../events/errors.js';
import type { AllocatorEvent } from '../events/events.js';
import { isWhole } from '../events/fields.js';
import type { Ledger } from '../reducers/ledger.js';
import type { Metadata } from '../reducers/model/layout.js';
import type { DriverCall, EventPort, EventSink } from './event-sink.js';

/** Runs a program's callback in the middle of a call. A throw there would leave the call half done, so it waits. */
export function callAside<T>(callback: () => T, otherwise: T): T {
  try {
    return callback();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
    return otherwise;
  }
}

function joinSinks(sinks: readonly EventSink[]): EventSink | undefined {
  if (sinks.length <= 1) return sinks[0];
  return {
    event(event) {
      for (const sink of sinks) sink.event(event);
    },
    driverCall(call) {
      for (const sink of sinks) sink.driverCall(call);
    },
    callEnded() {
      for (const sink of sinks) sink.callEnded();
    },
  };
}

/** The one way from a call to the ledger, the recorders and the subscribers. */
export class EventDispatcher implements EventPort {
  readonly ledger: Ledger;
  readonly metadata: Metadata;
  readonly events$: Observable<AllocatorEvent>;
  eventCount = 0;
  busy = false;
  /** The call under way has told of its own failure. */
  failureIsRecorded = false;

  private sinks: readonly EventSink[] = [];
  /** All of `sinks` as one. */
  private sink: EventSink | undefined = undefined;
  private readonly subject = new Subject<AllocatorEvent>();
  private subscriberCount = 0;
  /** Subscribers hear of a call once it is over, so that they can make calls of their own without reordering events. */
  private readonly queue: AllocatorEvent[] = [];
  private deliveredCount = 0;
  private isDelivering = false;
  private isClosed: boolean;

  constructor(ledger: Ledger) {
    this.ledger = ledger;
    this.metadata = ledger.metadata;
    this.isClosed = ledger.destroyed;
    this.events$ = new Observable((subscriber) => {
      this.subscriberCount++;
      subscriber.add(() => this.subscriberCount--);
      // What still waits in the queue is already in the state that this subscriber would start from.
      return this.subject.pipe(skip(this.queue.length - this.deliveredCount)).subscribe(subscriber);
    });
  }

  attach(sink: EventSink): () => void {
    this.setSinks([...this.sinks, sink]);
    return () => this.setSinks(this.sinks.filter((other) => other !== sink));
  }

  emit(event: AllocatorEvent): void {
    this.ledger.apply(event);
    this.eventCount++;
    this.sink?.event(event);
    if (this.subscriberCount > 0) this.queue.push(event);
  }

  /** The last event. */
  close(): void {
    this.emit({ type: 'destroyed' });
    this.isClosed = true;
  }

  driverCall(call: DriverCall | undefined): void {
    this.sink?.driverCall(call);
  }

  /** Starts a public call. It must be followed by `leave`, and on a throw by `failed` before that. */
  enter(call: string): void {
    if (this.busy || this.isClosed) this.refuseEntry(call);
    this.busy = true;
  }

  leave(): void {
    this.busy = false;
    this.sink?.callEnded();
    if (this.queue.length > 0 || this.isClosed) this.deliver();
  }

  /** Records a refusal, and gives the error to throw, which names the call. */
  failed(call: string, error: unknown, allocation?: unknown): unknown {
    const { failureIsRecorded } = this;
    this.failureIsRecorded = false;
    // The throw may have come out of a driver call.
    this.driverCall(undefined);
    if (!(error instanceof AllocatorError)) return error;
    if (!failureIsRecorded) {
      const { code, message } = error;
      this.emit({ type: 'call-failed', call, code, message, allocation: isWhole(allocation) ? allocation : undefined });
    }
    error.message = `${call}: ${error.message}`;
    return error;
  }

  /** A whole public call. The hottest calls spell this out, to save the closure. */
  call<T>(name: string, body: () => T, allocation?: unknown): T {
    this.enter(name);
    try {
      return body();
    } catch (error) {
      throw this.failed(name, error, allocation);
    } finally {
      this.leave();
    }
  }

  /** A call that only reads. It is no event unless it is refused, and callbacks may make it. */
  query<T>(name: string, body: () => T, allocation?: unknown): T {
    try {
      return body();
    } catch (error) {
      if (this.busy || this.isClosed) throw error;
      return this.call(
        name,
        () => {
          throw error;
        },
        allocation,
      );
    }
  }

  /** Subscribers hear of the calls in `body` when it is over. */
  holdingDelivery<T>(body: () => T): T {
    if (this.isDelivering) return body();
    this.isDelivering = true;
    try {
      return body();
    } finally {
      this.isDelivering = false;
      if (this.queue.length > 0 || this.isClosed) this.deliver();
    }
  }

  private refuseEntry(call: string): never {
    const why = this.busy ? 'cannot be called from a callback of another call' : 'was called after destroy()';
    throw new AllocatorError('INVALID_STATE', `${call}: ${why}`);
  }

  private setSinks(sinks: readonly EventSink[]): void {
    this.sinks = sinks;
    this.sink = joinSinks(sinks);
  }

  private deliver(): void {
    if (this.isDelivering) return;
    this.isDelivering = true;
    while (this.deliveredCount < this.queue.length) this.subject.next(this.queue[this.deliveredCount++]);
    this.queue.length = this.deliveredCount = 0;
    this.isDelivering = false;
    if (this.isClosed) this.subject.complete();
  }
}
