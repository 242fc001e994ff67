import type { EventDispatcher } from '../allocator/event-dispatcher.js';
import type { Footprint } from './arguments.js';
import type { BufferList } from './buffer-list.js';
import type { Copy } from './copies.js';
import { isPinned, type PooledBuffer, type RangeMove, type Tenant, takeFromAny } from './pooled-buffer.js';
import type { MovedRange } from './types.js';

/** The moves of one call of a pool's: in its virtual blocks, as copies, and in its trace as one defragmentation. */
export class RangeMover {
  bytesMoved = 0;
  private moveCount = 0;
  private context = 0;
  private readonly moved = new Map<Tenant, MovedRange<GPUBuffer>>();

  constructor(
    private readonly buffers: BufferList,
    private readonly dispatcher: EventDispatcher,
    private readonly send: (copies: readonly Copy[]) => void,
    private readonly maxBytes = Number.POSITIVE_INFINITY,
  ) {}

  get isSpent(): boolean {
    return this.bytesMoved >= this.maxBytes;
  }

  makeRoom(footprint: Footprint): void {
    const { size } = footprint;
    const { usable } = this.buffers;
    if (usable.some((buffer) => buffer.hasRoom(footprint))) return;
    if (usable.reduce((sum, { freeBytes }) => sum + freeBytes, 0) < size) return;
    const large = usable.filter((buffer) => buffer.size >= size);
    for (const home of large.sort((first, second) => second.freeBytes - first.freeBytes)) {
      const others = usable.filter((other) => other !== home);
      const leaving = home.sortedTenants().reverse().values();
      // Alignment wastes some of what is free, so more may have to leave than the sizes say.
      for (let bytes = size - home.freeBytes; ; bytes = Math.max(size, home.freeBytes - size)) {
        if (bytes > 0 && !this.evict(home, leaving, others, bytes)) break;
        if (this.makeRoomIn(home, footprint)) return;
      }
    }
  }

  /** Moves those that fit into `targets`, until `bytes` have left. False if none did. */
  evict(home: PooledBuffer, tenants: Iterable<Tenant>, targets: readonly PooledBuffer[], bytes = Infinity): boolean {
    const moves: RangeMove[] = [];
    let left = Math.min(bytes, this.maxBytes - this.bytesMoved);
    for (const tenant of tenants) {
      const to = home.holds(tenant) && !isPinned(tenant) && takeFromAny(targets, tenant);
      if (!to) continue;
      moves.push({ tenant, to });
      left -= tenant.size;
      if (left <= 0) break;
    }
    this.runPass(moves);
    for (const { tenant, to } of moves) {
      home.block.free(tenant.place.allocation);
      home.rehouse(tenant, to);
    }
    return moves.length > 0;
  }

  /**
   * Closes the holes below tenants, lowest first, until `isDone`. A virtual block's own moves cannot take a range to a
   * place that overlaps its old one, but the scratch buffer can.
   */
  slide(home: PooledBuffer, tenants: Iterable<Tenant>, isDone = (): boolean => this.isSpent): void {
    const { buffer } = home;
    const copies: Copy[] = [];
    for (const tenant of tenants) {
      const { id: allocation, size, place: old } = tenant;
      if (!home.holds(tenant) || isPinned(tenant) || !home.slide(tenant)) continue;
      const { offset } = tenant.place;
      copies.push({ source: buffer, sourceOffset: old.offset, target: buffer, targetOffset: offset, size });
      this.begin();
      this.dispatcher.emit({ type: 'resized', allocation, offset, size });
      this.note(tenant, buffer, offset);
      if (isDone()) break;
    }
    this.send(copies);
  }

  /** Gives a buffer's ranges the same offsets in a smaller one. The old `GPUBuffer` is the caller's to release. */
  replace(home: PooledBuffer, smaller: GPUBuffer): void {
    const tenants = home.sortedTenants();
    const moves = tenants.map((tenant, index) => {
      return { tenant, to: { ...tenant.place, after: tenants[index - 1]?.place.allocation ?? 0 } };
    });
    this.send([{ source: home.buffer, sourceOffset: 0, target: smaller, targetOffset: 0, size: home.end }]);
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

  private makeRoomIn(home: PooledBuffer, footprint: Footprint): boolean {
    if (!home.hasPinned) this.clearWindowIn(home, footprint);
    const hasRoom = (): boolean => home.hasRoom(footprint);
    if (!hasRoom()) this.slide(home, home.sortedTenants(), hasRoom);
    return hasRoom();
  }

  private clearWindowIn(home: PooledBuffer, footprint: Footprint): void {
    const { block } = home;
    const context = block.beginDefragmentation({ roomFor: footprint });
    for (let pass = block.beginDefragmentationPass(context); pass.length > 0; ) {
      const moves = home.takePlannedMoves();
      this.runPass(moves);
      block.endDefragmentationPass(context, pass);
      for (const { tenant, to } of moves) tenant.place = { ...tenant.place, offset: to.offset };
      pass = block.beginDefragmentationPass(context);
    }
    block.endDefragmentation(context);
  }

  /** The tenants still have their old places, which are all in one buffer. */
  private runPass(moves: readonly RangeMove[]): void {
    if (moves.length === 0) return;
    const source = moves[0].tenant.place.home.buffer;
    const copies = moves.map(({ tenant: { place, size }, to }) => {
      return { source, sourceOffset: place.offset, target: to.home.buffer, targetOffset: to.offset, size };
    });
    this.send(copies);
    this.tell(moves);
  }

  /** Tells the trace and the program's ranges of a pass. */
  private tell(moves: readonly RangeMove[]): void {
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
