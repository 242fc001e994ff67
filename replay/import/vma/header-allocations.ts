// Gives ids to the handles in a binary file of vkledger_vma.h, as the header itself does when it writes text.
import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import { type Span, SpanList } from '../vulkan-calls/span-list.js';

/** Where an allocation went. `block` is an id. */
export interface VmaPlacement {
  readonly handle: number;
  readonly block: number;
  readonly offset: number;
  readonly size: number;
}

interface Range extends Span {
  readonly block: number;
  handle: number;
}

interface Live {
  readonly id: number;
  range: Range;
  mapCount: number;
}

/** The live allocations. A handle that is not among them was made by a call that is not wrapped, and is ignored. */
export class HeaderAllocations {
  private readonly live = new Map<number, Live>();
  private readonly blocks = new Map<number, SpanList<Range>>();
  private count = 0;
  private moves = 0;

  constructor(private readonly emit: (event: AllocatorEvent) => void) {}

  /** What was in its way, or had its handle, was freed by a call that is not wrapped. */
  admit({ handle, block, offset, size }: VmaPlacement): { id: number; after: number } {
    this.free(handle);
    const ranges = this.blocks.get(block) ?? new SpanList<Range>();
    this.blocks.set(block, ranges);
    const range = { handle, block, offset, end: offset + size };
    for (let old = ranges.from(offset); old && old.offset < range.end; old = ranges.from(offset)) this.free(old.handle);
    const below = ranges.before(offset);
    ranges.add(range);
    this.live.set(handle, { id: ++this.count, range, mapCount: 0 });
    return { id: this.count, after: (below && this.live.get(below.handle)?.id) ?? 0 };
  }

  free(handle: number, resource?: 'buffer' | 'image'): void {
    const allocation = this.forget(handle);
    if (allocation) this.emit(resource ? { type: 'freed', allocation, resource } : { type: 'freed', allocation });
  }

  map(handle: number, change: 1 | -1): void {
    const live = this.live.get(handle);
    if (live === undefined || live.mapCount + change < 0) return;
    live.mapCount += change;
    this.emit({ type: change > 0 ? 'mapped' : 'unmapped', allocation: live.id });
  }

  name(handle: number, name: string | undefined): void {
    const allocation = this.live.get(handle)?.id;
    if (allocation) this.emit({ type: 'named', allocation, ...(name !== undefined && { name }) });
  }

  planMove(context: number, source: number, place: VmaPlacement): void {
    const allocation = this.live.get(source)?.id;
    if (!allocation) return;
    const { id: target, after } = this.admit(place);
    this.emit({ type: 'move-planned', context, allocation, target, block: place.block, offset: place.offset, after });
    this.moves++;
  }

  beginPass(context: number): void {
    this.emit({ type: 'pass-began', context, moves: this.moves });
    this.moves = 0;
  }

  endMove(context: number, handle: number, targetHandle: number, operation: EventOf<'move-ended'>['operation']): void {
    const [source, target] = [this.live.get(handle), this.live.get(targetHandle)];
    if (!source || !target) return;
    this.emit({ type: 'move-ended', context, allocation: source.id, target: target.id, operation });
    if (operation === 'copy') {
      [source.range, target.range] = [target.range, source.range];
      [source.range.handle, target.range.handle] = [handle, targetHandle];
    }
    this.forget(targetHandle);
    if (operation === 'destroy') this.forget(handle);
    this.moves++;
  }

  endPass(context: number): void {
    if (this.moves > 0) this.emit({ type: 'pass-ended', context });
    this.moves = 0;
  }

  /** What it still holds was freed by calls that are not wrapped. If that may have leaked, it stays with its block. */
  freeBlock(block: number, mayLeak: boolean): void {
    const ranges = this.blocks.get(block);
    if (mayLeak && ranges?.from(0)) return;
    for (let range = ranges?.from(0); range; range = ranges?.from(0)) this.free(range.handle);
    this.blocks.delete(block);
    this.emit({ type: 'block-freed', block });
  }

  private forget(handle: number): number | undefined {
    const live = this.live.get(handle);
    if (live) this.blocks.get(live.range.block)?.remove(live.range);
    this.live.delete(handle);
    return live?.id;
  }
}
