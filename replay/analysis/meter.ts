import type { AllocatorEvent } from '../../src/index.js';
import type { AllocationView, Ledger } from '../../src/internal.js';

/** False for a range that only a defragmentation pass holds: a move's target, or a source that has been freed. */
export function isLive({ targetOf, freed }: AllocationView): boolean {
  return targetOf === undefined && !freed;
}

/**
 * What the program holds in each heap, read from a ledger without making an object. The ledger's own statistics also
 * count the ranges that a defragmentation pass reserves, so the meter must see each event before the ledger does.
 */
export class Meter {
  readonly heapCount: number;
  private readonly ledger: Ledger;
  private readonly withoutImported: boolean;
  /** What the ledger counts and the meter does not, by heap. */
  private readonly hiddenDeviceBytes: number[];
  private readonly hiddenLiveBytes: number[];
  private readonly importedBlocks = new Map<number, number>();
  private reservedCount = 0;

  constructor(ledger: Ledger, withoutImported = false) {
    this.ledger = ledger;
    this.withoutImported = withoutImported;
    this.heapCount = ledger.setup.device.heaps.length;
    this.hiddenDeviceBytes = new Array(this.heapCount).fill(0);
    this.hiddenLiveBytes = new Array(this.heapCount).fill(0);
    const isDefragmenting = ledger.defragmentations().length > 0;
    for (const { id, heap, size, imported, allocationBytes } of ledger.blocks()) {
      if (imported && withoutImported) this.hideBlock(id, heap, size, allocationBytes);
      for (const view of isDefragmenting ? ledger.allocationsIn(id) : []) if (!isLive(view)) this.reserve(view, 1);
    }
  }

  deviceBytes(heap: number): number {
    return this.ledger.heapBlockBytes(heap) - this.hiddenDeviceBytes[heap];
  }

  liveBytes(heap: number): number {
    return this.ledger.heapAllocationBytes(heap) - this.hiddenLiveBytes[heap];
  }

  /** In all heaps, imported memory included. */
  liveAllocations(): number {
    let count = -this.reservedCount;
    for (let heap = 0; heap < this.heapCount; heap++) count += this.ledger.heapAllocationCount(heap);
    return count;
  }

  /** Takes the event that the ledger is about to apply. */
  anticipate(event: AllocatorEvent): void {
    if (this.withoutImported) this.followImports(event);
    if (event.type === 'freed') {
      if (this.reservedCount > 0) this.followFree(event.allocation);
    } else if (event.type === 'move-planned') {
      this.reserve(this.ledger.allocation(event.allocation), 1);
    } else if (event.type === 'move-ended') {
      const source = this.ledger.allocation(event.allocation);
      this.reserve(source, source?.freed ? -2 : -1);
    }
  }

  private followFree(allocation: number): void {
    if (this.ledger.isMoving(allocation)) this.reserve(this.ledger.allocation(allocation), 1);
  }

  private reserve(view: AllocationView | undefined, count: number): void {
    if (view === undefined) return;
    this.reservedCount += count;
    this.hiddenLiveBytes[this.ledger.setup.device.types[view.memoryType].heapIndex] += count * view.size;
  }

  private hideBlock(id: number, heap: number, size: number, liveBytes: number): void {
    this.importedBlocks.set(id, heap);
    this.hiddenDeviceBytes[heap] += size;
    this.hiddenLiveBytes[heap] += liveBytes;
  }

  private followImports(event: AllocatorEvent): void {
    const { ledger, importedBlocks } = this;
    if (event.type === 'block-allocated' && event.imported) {
      this.hideBlock(event.block, ledger.setup.device.types[event.memoryType]?.heapIndex ?? 0, event.size, 0);
    } else if (event.type === 'block-freed' && importedBlocks.delete(event.block)) {
      const { heap = 0, size = 0 } = ledger.block(event.block) ?? {};
      this.hiddenDeviceBytes[heap] -= size;
    } else if (event.type === 'allocated') {
      this.changeImported(event.block, event.size);
    } else if ((event.type === 'freed' || event.type === 'resized') && importedBlocks.size > 0) {
      const { block = 0, size = 0 } = ledger.allocation(event.allocation) ?? {};
      this.changeImported(block, (event.type === 'resized' ? event.size : 0) - size);
    }
  }

  private changeImported(block: number, bytes: number): void {
    const heap = this.importedBlocks.get(block);
    if (heap !== undefined) this.hiddenLiveBytes[heap] += bytes;
  }
}
