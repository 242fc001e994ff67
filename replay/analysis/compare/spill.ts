import { type AllocatorEvent, type EventOf, MemoryProperty } from '../../../src/index.js';
import { isUsedByDevice, type Ledger, rankMemoryTypes } from '../../../src/internal.js';

/** Follows the allocations whose first choice was device-local memory, and that were put in host memory. */
export class SpillMeter {
  allocations = 0;
  peakBytes = 0;
  private bytes = 0;
  private readonly sizes = new Map<number, number>();
  private readonly hostBlocks = new Set<number>();

  /** Takes the event that the ledger has just applied. */
  follow(event: AllocatorEvent, ledger: Ledger): void {
    if (event.type === 'block-allocated') {
      if (!event.pool && !isDeviceLocal(ledger, event.memoryType)) this.hostBlocks.add(event.block);
    } else if (event.type === 'block-freed') {
      this.hostBlocks.delete(event.block);
    } else if (event.type === 'allocated') {
      if (this.hostBlocks.has(event.block) && wantsDeviceMemory(ledger, event)) this.add(event);
    } else if (event.type === 'freed' || (event.type === 'move-ended' && event.operation === 'destroy')) {
      this.bytes -= this.sizes.get(event.allocation) ?? 0;
      this.sizes.delete(event.allocation);
    }
  }

  private add({ allocation, size }: EventOf<'allocated'>): void {
    this.sizes.set(allocation, size);
    this.allocations++;
    this.bytes += size;
    this.peakBytes = Math.max(this.peakBytes, this.bytes);
  }
}

function isDeviceLocal({ setup }: Ledger, memoryType: number): boolean {
  return (setup.device.types[memoryType].propertyFlags & MemoryProperty.DeviceLocal) !== 0;
}

function wantsDeviceMemory(ledger: Ledger, { options, memoryTypeBits, buffer, image }: EventOf<'allocated'>): boolean {
  const usedByDevice = isUsedByDevice((buffer ?? image)?.usage ?? 0);
  const [best] = rankMemoryTypes(ledger.setup, options, memoryTypeBits ?? 0xffffffff, usedByDevice);
  return best !== undefined && isDeviceLocal(ledger, best);
}
