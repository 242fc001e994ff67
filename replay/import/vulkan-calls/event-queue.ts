import type { AllocatorEvent } from '../../../src/index.js';
import type { Stack } from '../../trace/stack.js';
import type { Place } from '../importer.js';

/** Holds the events that calls give until a reader takes them, and hands out their ids. */
export class EventQueue {
  readonly #events: AllocatorEvent[] = [];
  readonly #stacks: (Stack | undefined)[] = [];
  #added = 0;
  #taken = 0;
  #allocationCount = 0;
  #blockCount = 0;

  get isEmpty(): boolean {
    return this.#taken === this.#added;
  }

  emit(event: AllocatorEvent, stack?: Stack): void {
    if (this.isEmpty) this.#added = this.#taken = 0;
    this.#events[this.#added] = event;
    this.#stacks[this.#added++] = stack;
  }

  /** The oldest event, whose stack becomes the call site of `place`. The queue must not be empty. */
  take(place: Place): AllocatorEvent {
    place.callSite = this.#stacks[this.#taken];
    return this.#events[this.#taken++];
  }

  newAllocation(): number {
    return ++this.#allocationCount;
  }

  newBlock(): number {
    return ++this.#blockCount;
  }
}
