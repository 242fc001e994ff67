import type { AllocationKind, AllocatorEvent } from '../../src/index.js';
import type { AllocationRequest, AllocationView, Ledger } from '../../src/internal.js';
import { isLive } from './meter.js';
import type { Walk } from './walk.js';

/** A live allocation, with what the state does not keep: its birth. That is unknown for one older than the trace. */
export interface Member {
  readonly id: number;
  readonly kind: AllocationKind;
  readonly resourceUsage: number;
  readonly site: string | undefined;
  readonly event: number | undefined;
  readonly frame: number | undefined;
  readonly request: AllocationRequest | undefined;
  name: string | undefined;
  size: number;
}

/** What the program holds, without the places that a defragmentation pass reserves. */
export function liveAllocations(ledger: Ledger): AllocationView[] {
  return ledger
    .blocks()
    .flatMap(({ id }) => ledger.allocationsIn(id))
    .filter(isLive);
}

/** Follows a walk, and knows where each live allocation came from. */
export class Census {
  /** By id, oldest first. */
  readonly members = new Map<number, Member>();
  private readonly onChange: ((member: Member, bytes: number) => void) | undefined;

  /** `onChange` hears of the bytes that come to, or leave, a member's name and site. */
  constructor(onChange?: (member: Member, bytes: number) => void) {
    this.onChange = onChange;
  }

  start({ ledger, reader }: Walk): void {
    const views = liveAllocations(ledger).sort((first, second) => first.id - second.id);
    for (const { id, kind, resourceUsage, name, size } of views) {
      const site = reader.startSites?.get(id);
      this.add({ id, kind, resourceUsage, site, event: undefined, frame: undefined, request: undefined, name, size });
    }
  }

  follow(event: AllocatorEvent, { ledger, reader, events }: Walk): void {
    if (event.type === 'allocated') {
      const { allocation: id, kind, name, size } = event;
      const resourceUsage = (event.buffer ?? event.image)?.usage ?? 0;
      const { frame } = ledger;
      this.add({ id, kind, resourceUsage, site: reader.site, event: events, frame, request: event, name, size });
    } else if (event.type === 'freed' || (event.type === 'move-ended' && event.operation === 'destroy')) {
      this.remove(event.allocation);
    } else if (event.type === 'named') {
      this.change(event.allocation, { name: event.name });
    } else if (event.type === 'resized') {
      this.change(event.allocation, { size: event.size });
    } else if (event.type === 'cleared') {
      for (const id of this.members.keys()) this.remove(id);
    }
  }

  private add(member: Member): void {
    this.members.set(member.id, member);
    this.onChange?.(member, member.size);
  }

  private remove(id: number): void {
    const member = this.members.get(id);
    if (!member) return;
    this.members.delete(id);
    this.onChange?.(member, -member.size);
  }

  private change(id: number, changes: Partial<Pick<Member, 'name' | 'size'>>): void {
    const member = this.members.get(id);
    if (!member) return;
    this.onChange?.(member, -member.size);
    Object.assign(member, changes);
    this.onChange?.(member, member.size);
  }
}
