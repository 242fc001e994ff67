import type { AllocationKind, AllocatorEvent, EventOf } from '../../src/index.js';
import type { AllocationRequest, AllocationView, Ledger, RecordedOptions } from '../../src/internal.js';
import type { Stack } from '../trace/stack.js';
import { IdTable } from './id-table.js';
import type { Inert } from './inert.js';
import type { GrowthSeries } from './leaks/series.js';
import { isLive } from './meter.js';
import { foldNumbers } from './names.js';
import type { Walk } from './walk.js';

let lastFolded = '';

/** Something that the program holds, with what the state does not keep: its birth. */
export class Member {
  /** Of the allocation; 0 for a resource that has none, and for a block. */
  id = 0;
  kind: AllocationKind = 'unknown';
  resourceUsage = 0;
  size = 0;
  /** What it is, where that is no allocation. */
  what: 'block' | 'resource' | undefined = undefined;
  stack: Stack | undefined = undefined;
  /** Undefined for one that is older than the trace. */
  event: number | undefined = undefined;
  frame: number | undefined = undefined;
  options: RecordedOptions | undefined = undefined;
  memoryTypeBits: number | undefined = undefined;
  /** Only from a census that keeps requests. */
  request: AllocationRequest | undefined = undefined;
  /** On the clock of the leak finder, and where that has filed it. */
  born = 0;
  series: GrowthSeries | undefined = undefined;
  name: string | undefined = undefined;
  private foldedName: string | undefined = undefined;

  /** Its name with `#` for each number, or nothing. */
  get folded(): string {
    if (this.foldedName === undefined) {
      const folded = this.name ? foldNumbers(this.name) : '';
      // Many in a row are alike, and can share one string.
      if (folded !== lastFolded) lastFolded = folded;
      this.foldedName = lastFolded;
    }
    return this.foldedName;
  }

  rename(name: string | undefined): void {
    this.name = name;
    this.foldedName = this.series = undefined;
  }
}

/** A member for what the event at hand has made. */
export function newMember(size: number, { events, ledger, reader }: Walk): Member {
  const member = new Member();
  member.size = size;
  member.event = events;
  member.frame = ledger.frame;
  member.stack = reader.stack;
  return member;
}

/** What the program holds, without the places that a defragmentation pass reserves. */
export function liveAllocations(ledger: Ledger): AllocationView[] {
  return ledger
    .blocks()
    .flatMap(({ id }) => ledger.allocationsIn(id))
    .filter(isLive);
}

/** Hears of the allocations that come and go. */
export interface CensusWatcher {
  made(member: Member, walk: Walk): void;
  /** Among many, the member is unlikely to be in the processor's cache, so its id comes with it. */
  gone(member: Member, event: AllocatorEvent, id: number, walk: Walk): void;
}

/** The events that leave each allocation's name and size as they are. */
type Unseen =
  | Inert
  | 'bound'
  | 'resource-left'
  | 'block-allocated'
  | 'block-freed'
  | 'budget-read'
  | 'move-planned'
  | 'grown'
  | 'shrunk'
  | 'frame-began';

/** Follows a walk, and knows where each live allocation came from. */
export class Census {
  /** By id, oldest first. */
  readonly members = new IdTable<Member>();

  constructor(
    private readonly watcher?: CensusWatcher,
    private readonly keepsRequests = false,
  ) {}

  start({ ledger, reader }: Walk): void {
    const views = liveAllocations(ledger).sort((first, second) => first.id - second.id);
    for (const { id, kind, resourceUsage, name, size } of views) {
      const stack = reader.startStacks?.get(id);
      this.members.add(id, Object.assign(new Member(), { id, kind, resourceUsage, name, size, stack }));
    }
  }

  follow(event: AllocatorEvent, walk: Walk): void {
    switch (event.type) {
      case 'allocated':
        this.add(event, walk);
        break;
      case 'freed':
        this.remove(event.allocation, event, walk);
        break;
      case 'move-ended':
        if (event.operation === 'destroy') this.remove(event.allocation, event, walk);
        break;
      case 'cleared':
        for (const { id } of this.members.values()) this.remove(id, event, walk);
        break;
      case 'named':
        this.members.get(event.allocation)?.rename(event.name);
        break;
      case 'resized':
        Object.assign(this.members.get(event.allocation) ?? {}, { size: event.size, series: undefined });
        break;
      default:
        event.type satisfies Unseen;
    }
  }

  private add(event: EventOf<'allocated'>, walk: Walk): void {
    const member = newMember(event.size, walk);
    member.id = event.allocation;
    member.kind = event.kind;
    member.resourceUsage = (event.buffer ?? event.image)?.usage ?? 0;
    member.name = event.name;
    member.options = event.options;
    member.memoryTypeBits = event.memoryTypeBits;
    if (this.keepsRequests) member.request = event;
    this.members.add(member.id, member);
    this.watcher?.made(member, walk);
  }

  private remove(id: number, event: AllocatorEvent, walk: Walk): void {
    const member = this.members.take(id);
    if (member !== undefined) this.watcher?.gone(member, event, id, walk);
  }
}
