import type { DefragmentationOptions } from '../allocator/defragmentation/defragmenter.js';
import type { EventDispatcher } from '../allocator/event-dispatcher.js';
import { alignUp } from '../events/units.js';
import type { Footprint } from './arguments.js';
import type { BufferList } from './buffer-list.js';
import { type Copy, encodeCopies } from './copies.js';
import { type Move, type PooledBuffer, type Tenant, takeFromAny } from './pooled-buffer.js';
import type { MovedRange } from './types.js';

/** The moves of one call of a pool's: in its virtual blocks, in an encoder, and in its trace as one defragmentation. */
export class RangeMover {
  bytesMoved = 0;
  private moveCount = 0;
  private context = 0;
  private readonly moved = new Map<Tenant, MovedRange<GPUBuffer>>();

  constructor(
    private readonly buffers: BufferList,
    private readonly dispatcher: EventDispatcher,
    private readonly encoder: GPUCommandEncoder,
    private readonly maxBytes = Number.POSITIVE_INFINITY,
  ) {}

  /** Moves ranges to earlier buffers, and to the start of each. */
  compact(): void {
    const { usable } = this.buffers;
    // Filling holes gains the most for each byte moved, but a slide then moves those ranges again.
    if (Number.isFinite(this.maxBytes)) {
      for (let index = usable.length - 1; index > 0; index--) this.evict(usable[index], usable.slice(0, index));
      for (const buffer of usable) this.defragment(buffer, { algorithm: 'fast' });
    }
    for (const [index, buffer] of usable.entries()) {
      this.slide(buffer);
      for (const later of usable.slice(index + 1).reverse()) this.evict(later, [buffer]);
    }
  }

  makeRoom(footprint: Footprint): void {
    const { size, alignment } = footprint;
    const { usable } = this.buffers;
    if (usable.some((buffer) => buffer.hasRoom(footprint))) return;
    if (usable.reduce((sum, { freeBytes }) => sum + freeBytes, 0) < size) return;
    const large = usable.filter((buffer) => buffer.size >= size);
    for (const buffer of large.sort((first, second) => second.freeBytes - first.freeBytes)) {
      const others = usable.filter((other) => other !== buffer);
      // Alignment wastes some of what is free, so more may have to leave.
      for (let wanted = size; ; wanted = buffer.freeBytes + Math.max(size, buffer.freeBytes - size)) {
        const shortfall = wanted - buffer.freeBytes;
        if (shortfall > 0 && !this.evict(buffer, others, shortfall)) break;
        this.defragment(buffer, { roomFor: { size, alignment } });
        if (!buffer.hasRoom(footprint)) this.slide(buffer, footprint);
        if (buffer.hasRoom(footprint)) return;
      }
    }
  }

  /** Moves ranges, in their order, to wherever they fit in `targets`, until `bytes` have left. False if none did. */
  evict(buffer: PooledBuffer, targets: readonly PooledBuffer[], bytes = Number.POSITIVE_INFINITY): boolean {
    const moves: Move[] = [];
    let left = Math.min(bytes, this.maxBytes - this.bytesMoved);
    if (left <= 0) return false;
    const tenants = buffer.sortedTenants();
    // When only some can leave, those at the end should.
    const room = targets.reduce((sum, { freeBytes }) => sum + freeBytes, 0);
    if (Math.min(left, room) < buffer.size - buffer.freeBytes) tenants.reverse();
    for (const tenant of tenants) {
      const to = takeFromAny(targets, tenant);
      if (to === undefined) continue;
      moves.push({ tenant, to });
      left -= tenant.size;
      if (left <= 0) break;
    }
    this.runPass(moves);
    for (const { tenant, to } of moves) {
      buffer.tenants.delete(tenant.place.allocation);
      buffer.block.free(tenant.place.allocation);
      to.home.tenants.set(to.allocation, tenant);
      tenant.place = to;
    }
    return moves.length > 0;
  }

  /** Gives a buffer's ranges the same offsets in a smaller one. The old `GPUBuffer` is the caller's to release. */
  replace(home: PooledBuffer, smaller: GPUBuffer): void {
    const tenants = home.sortedTenants();
    const moves = tenants.map((tenant, index) => {
      return { tenant, to: { ...tenant.place, after: tenants[index - 1]?.place.allocation ?? 0 } };
    });
    this.encoder.copyBufferToBuffer(home.buffer, 0, smaller, 0, home.end);
    home.id = this.buffers.announce(smaller);
    home.buffer = smaller;
    home.block.shrink(smaller.size);
    this.tell(moves);
  }

  /** Each range that is somewhere else now, once. */
  finish(): MovedRange<GPUBuffer>[] {
    const { context, bytesMoved, moveCount: allocationsMoved } = this;
    const statistics = { bytesMoved, allocationsMoved, bytesFreed: 0, deviceMemoryBlocksFreed: 0 };
    if (context !== 0) this.dispatcher.emit({ type: 'defragmentation-ended', context, ...statistics });
    return [...this.moved.values()].filter(
      ({ range, oldBuffer, oldOffset }) => range.buffer !== oldBuffer || range.offset !== oldOffset,
    );
  }

  private defragment(buffer: PooledBuffer, options: DefragmentationOptions): void {
    const { block } = buffer;
    const lastByte = buffer.plannedBytes + this.maxBytes - this.bytesMoved;
    const isSpent = (): boolean => buffer.plannedBytes >= lastByte;
    const context = block.beginDefragmentation({ ...options, breakCallback: isSpent });
    while (!isSpent()) {
      const pass = block.beginDefragmentationPass(context);
      if (pass.length === 0) break;
      const moves = buffer.takePlannedMoves();
      this.runPass(moves);
      block.endDefragmentationPass(context, pass);
      for (const { tenant, to } of moves) tenant.place = { ...tenant.place, offset: to.offset };
    }
    block.endDefragmentation(context);
  }

  /**
   * Closes holes from the start, until there is one for `wanted`. A virtual block's own moves cannot take a range to
   * a place that overlaps its old one, but the scratch buffer can.
   */
  private slide(home: PooledBuffer, wanted?: Footprint): void {
    if (this.bytesMoved >= this.maxBytes) return;
    const { buffer } = home;
    const tenants = home.sortedTenants();
    const copies: Copy[] = [];
    let end = 0;
    for (const tenant of tenants) {
      const { id, size, alignment, place } = tenant;
      const isDone = wanted && alignUp(end, wanted.alignment) + wanted.size <= place.offset;
      if (isDone || this.bytesMoved >= this.maxBytes) break;
      const offset = alignUp(end, alignment);
      end = offset + size;
      if (offset === place.offset) continue;
      copies.push({ source: buffer, sourceOffset: place.offset, target: buffer, targetOffset: offset, size });
      this.begin();
      this.dispatcher.emit({ type: 'resized', allocation: id, offset, size });
      this.note(tenant, buffer, offset);
      tenant.place = { ...place, offset };
    }
    if (copies.length === 0) return;
    encodeCopies(this.encoder, this.buffers.scratch, copies);
    home.rebuild(tenants);
  }

  /** The tenants still have their old places, which are all in one buffer. */
  private runPass(moves: readonly Move[]): void {
    if (moves.length === 0) return;
    const source = moves[0].tenant.place.home.buffer;
    const copies = moves.map(({ tenant: { place, size }, to }) => {
      return { source, sourceOffset: place.offset, target: to.home.buffer, targetOffset: to.offset, size };
    });
    encodeCopies(this.encoder, this.buffers.scratch, copies);
    this.tell(moves);
  }

  /** Tells the trace and the program's ranges of a pass. */
  private tell(moves: readonly Move[]): void {
    const { dispatcher, bytesMoved: before } = this;
    const context = this.begin();
    const firstTarget = dispatcher.ledger.nextAllocation;
    // A new place's neighbour may be the new place of an earlier move.
    const targets = new Map<PooledBuffer, Map<number, number>>();
    for (const [index, { tenant, to }] of moves.entries()) {
      const { home, offset } = to;
      const taken = targets.get(home) ?? new Map<number, number>();
      const after = taken.get(to.after) ?? home.tenants.get(to.after)?.id ?? 0;
      const target = firstTarget + index;
      targets.set(home, taken.set(to.allocation, target));
      dispatcher.emit({ type: 'move-planned', context, allocation: tenant.id, target, block: home.id, offset, after });
    }
    dispatcher.emit({ type: 'pass-began', context, moves: moves.length });
    for (const [index, { tenant, to }] of moves.entries()) {
      const target = firstTarget + index;
      dispatcher.emit({ type: 'move-ended', context, allocation: tenant.id, target, operation: 'copy' });
      this.note(tenant, to.home.buffer, to.offset);
    }
    const bytesMoved = this.bytesMoved - before;
    dispatcher.emit({ type: 'pass-ended', context, bytesMoved, allocationsMoved: moves.length });
  }

  /** A call that moves nothing leaves nothing in the trace. */
  private begin(): number {
    if (this.context !== 0) return this.context;
    this.context = this.dispatcher.ledger.nextContext;
    this.dispatcher.emit({ type: 'defragmentation-began', context: this.context, description: {} });
    return this.context;
  }

  private note(tenant: Tenant, buffer: GPUBuffer, offset: number): void {
    const { range } = tenant;
    if (!this.moved.has(tenant)) this.moved.set(tenant, { range, oldBuffer: range.buffer, oldOffset: range.offset });
    range.buffer = buffer;
    range.offset = offset;
    this.bytesMoved += tenant.size;
    this.moveCount++;
  }
}
