import type { StackResolver } from '../symbols/resolve.js';
import { type Stack, StackTable, siteOf } from '../trace/stack.js';
import type { TraceReader } from '../trace/trace.js';
import type { UpdateEvent, UpdateStart } from './update.js';

/** Gives a feed's stacks their symbols, and one object each, though they come from one file after another. */
export class FeedStacks {
  private readonly table = new StackTable();

  constructor(private readonly resolver: StackResolver) {}

  startOf({ ledger, startSites, startStacks = new Map() }: TraceReader): UpdateStart {
    const [sites, stacks] = [new Map(startSites), new Map<number, Stack>()];
    const all = () => new Set<Stack>(startStacks.values());
    for (const [id, read] of startStacks) {
      const { site, stack } = this.resolve(sites.get(id), read, all);
      stacks.set(id, stack);
      sites.set(id, site);
    }
    return { state: ledger.state, sites, stacks };
  }

  /** Changes the events in place. A symbolizer runs once for all of their new stacks. */
  complete(events: readonly UpdateEvent[]): void {
    const all = () => new Set(events.flatMap(({ stack }) => (stack ? [stack] : [])));
    for (const event of events) if (event.stack) Object.assign(event, this.resolve(event.site, event.stack, all));
  }

  /** A site whose stack gains nothing keeps its own text. */
  private resolve(site: string | undefined, read: Stack, all: () => Set<Stack>): { site: string; stack: Stack } {
    const known = this.table.intern(read);
    const stack = this.resolver.resolve(known, all);
    return { site: stack === known && site !== undefined ? site : siteOf(stack), stack };
  }
}
