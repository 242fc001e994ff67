import type { AllocatorEvent, DeviceProfile, Setup } from '../../src/index.js';
import type { DriverBudget, Ledger } from '../../src/internal.js';

/** The recorded budgets, with what other programs used kept apart from what this run takes. */
export class RecordedBudgets {
  private others: readonly DriverBudget[] | undefined;
  private readonly blocks = new Map<number, { heap: number; size: number }>();
  private readonly heapBytes: number[];
  private readonly profile: DeviceProfile;

  constructor({ device, budgets }: Setup, start: Ledger | undefined) {
    this.profile = device;
    this.others = budgets;
    this.heapBytes = device.heaps.map(() => 0);
    for (const { id, heap, size } of start?.blocks() ?? []) this.add(id, heap, size);
  }

  follow(event: AllocatorEvent): void {
    if (event.type === 'block-allocated')
      this.add(event.block, this.profile.types[event.memoryType]?.heapIndex ?? 0, event.size);
    if (event.type === 'block-freed') {
      const { heap = 0, size = 0 } = this.blocks.get(event.block) ?? {};
      this.heapBytes[heap] -= size;
      this.blocks.delete(event.block);
    }
    if (event.type === 'budget-read' && event.heaps.length === this.heapBytes.length) {
      this.others = event.heaps.map(({ budget, usage }, heap) => ({
        budget,
        usage: Math.max(0, usage - this.heapBytes[heap]),
      }));
    }
  }

  with(heapBytes: readonly number[]): DriverBudget[] | undefined {
    return this.others?.map(({ budget, usage }, heap) => ({ budget, usage: usage + heapBytes[heap] }));
  }

  private add(id: number, heap: number, size: number): void {
    this.blocks.set(id, { heap, size });
    this.heapBytes[heap] += size;
  }
}
