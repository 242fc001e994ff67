import type { AllocatorEvent } from '../../src/index.js';
import type { Stack } from '../trace/stack.js';
import type { TraceReader } from '../trace/trace.js';

const mostKept = 32;

/** The last few things that a program did. */
export class RecentEvents {
  /** That of the last mark. A native program's crash is a mark, named after its signal. */
  markStack: Stack | undefined = undefined;
  private readonly events = new Array<AllocatorEvent>(mostKept);
  private readonly numbers = new Float64Array(mostKept);
  private count = 0;

  /** Takes the event that `reader` has just given. */
  add(event: AllocatorEvent, number: number, reader: TraceReader): void {
    // What was left is told at the end of a trace, in any number, and is nothing that the program did.
    if (event.type === 'resource-left') return;
    if (event.type === 'marked') this.markStack = reader.stack;
    const slot = this.count++ % mostKept;
    this.events[slot] = event;
    this.numbers[slot] = number;
  }

  /** Oldest first. */
  list(): { event: AllocatorEvent; number: number }[] {
    const length = Math.min(mostKept, this.count);
    return Array.from({ length }, (_, index) => {
      const slot = (this.count - length + index) % mostKept;
      return { event: this.events[slot], number: this.numbers[slot] };
    });
  }
}
