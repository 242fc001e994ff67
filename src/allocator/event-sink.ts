import type { Device } from '../device/device.js';
import type { AllocatorEvent } from '../events/events.js';
import type { Ledger } from '../reducers/ledger.js';

export type DriverCall = Exclude<keyof Device, 'profile' | 'features'>;

/** Is called directly, in the order things happen. It must not throw, and must not call the allocator. */
export interface EventSink {
  /** The event has just been applied to the ledger. */
  event(event: AllocatorEvent): void;
  /** The driver is about to be called, or, with undefined, has returned. */
  driverCall(call: DriverCall | undefined): void;
  /** A public call is about to return or throw. Only here is the ledger between calls, as a checkpoint needs. */
  callEnded(): void;
}

/** What a recorder needs of an allocator or a virtual block. */
export interface EventPort {
  /** The live ledger: read it, never apply to it. */
  readonly ledger: Ledger;
  /** How many events there have been. */
  readonly eventCount: number;
  /** True during a public call. */
  readonly busy: boolean;
  /** What a trace's header must say instead, of anything but an allocator or a virtual block. */
  readonly header?: object;
  /** Gives the function that takes the sink off again. */
  attach(sink: EventSink): () => void;
}

/** The key under which allocators and virtual blocks keep their `EventPort`. It holds across copies of this package. */
export const eventPort: unique symbol = Symbol.for('vkledger.tapPoint');
