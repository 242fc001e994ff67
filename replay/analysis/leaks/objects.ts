// Where a trace is of Vulkan's own calls, a program can leak what is no allocation: memory with nothing bound to it,
// and buffers and images whose memory was freed under them, or that never had any.
import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import type { Ledger } from '../../../src/internal.js';
import { Member, newMember } from '../census.js';
import type { Walk } from '../walk.js';

/** How many more buffers and images an allocator has made than it has destroyed, after this event than before it. */
export function resourcesGainedBy(event: AllocatorEvent): number {
  if (event.type === 'allocated') return Number(event.call === 'createBuffer' || event.call === 'createImage');
  if (event.type === 'freed') return -Number(event.resource !== undefined);
  if (event.type === 'bound') return Number((event.buffer ?? event.image) !== undefined);
  return -Number(event.type === 'resource-destroyed');
}

/** Follows a program's device memory, and the resources that it leaves behind. */
export class VulkanObjects {
  /** Those whose device was destroyed, and that the state does not hold. */
  readonly leaked = new Set<Member>();
  readonly blocks = new Map<number, Member>();
  /** Those, and the resources that have no memory where the trace stops. */
  private readonly left: Member[] = [];
  /** The allocations that ended without their resource, by id. */
  private readonly orphans = new Map<number, Member>();

  /** The ids of the allocations whose resources were left. */
  private readonly outlived = new Set<number>();

  start(ledger: Ledger): void {
    for (const { id, size } of ledger.blocks())
      this.blocks.set(id, Object.assign(new Member(), { size, what: 'block' }));
  }

  addBlock({ block, size }: EventOf<'block-allocated'>, walk: Walk): Member {
    const member = Object.assign(newMember(size, walk), { what: 'block' } as const);
    this.blocks.set(block, member);
    return member;
  }

  removeBlock(block: number): Member {
    const member = this.blocks.get(block) as Member;
    this.blocks.delete(block);
    return member;
  }

  addOrphan(member: Member): void {
    this.orphans.set(member.id, member);
  }

  /** The event comes long after the resource was made. When that was is known only from the allocation that it had. */
  addLeft({ resource, size, name, buffer, image, allocation, leaked }: EventOf<'resource-left'>, walk: Walk): void {
    const { event, frame, born = 0, kind } = this.orphans.get(allocation ?? 0) ?? {};
    const member = Object.assign(newMember(size, walk), { event, frame, born, name });
    this.outlived.add(allocation ?? 0);
    member.what = resource === 'memory' ? 'block' : 'resource';
    member.kind = resource === 'image' ? (kind ?? 'optimal-image') : 'buffer';
    member.resourceUsage = (buffer ?? image)?.usage ?? 0;
    this.left.push(member);
    if (leaked) this.leaked.add(member);
  }

  wasLeft({ id }: Member): boolean {
    return this.outlived.has(id);
  }

  /** What the program holds at the end besides allocations. */
  held(ledger: Ledger): Member[] {
    const empty = [...this.blocks].filter(([id]) => ledger.block(id)?.allocationCount === 0);
    return [...empty.map(([, member]) => member), ...this.left];
  }
}
