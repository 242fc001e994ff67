import { MemoryHeapFlag } from '../../../src/index.js';
import type { BlockView, Ledger } from '../../../src/internal.js';
import type { HeapReport } from './explanation.js';

/** How the bytes of some blocks are used. */
export interface Space {
  readonly blocks: readonly BlockView[];
  readonly blockBytes: number;
  readonly liveBytes: number;
  readonly unusedBytes: number;
  /** The unused bytes that lie below an allocation, as against those at the ends of blocks. */
  readonly gapBytes: number;
  readonly holeCount: number;
  readonly largestHoleBytes: number;
}

/** Walks every allocation of the blocks that are not full. */
export function spaceOf(ledger: Ledger, includes: (block: BlockView) => boolean): Space {
  const blocks = ledger.blocks().filter(includes);
  let [blockBytes, liveBytes, gapBytes, holeCount, largestHoleBytes] = [0, 0, 0, 0, 0];
  const hole = (bytes: number): number => {
    holeCount += Number(bytes > 0);
    largestHoleBytes = Math.max(largestHoleBytes, bytes);
    return bytes;
  };
  for (const block of blocks) {
    blockBytes += block.size;
    liveBytes += block.allocationBytes;
    if (block.allocationBytes === block.size) continue;
    let end = 0;
    for (const { offset, size } of ledger.allocationsIn(block.id)) {
      gapBytes += hole(offset - end);
      end = offset + size;
    }
    hole(block.size - end);
  }
  return { blocks, blockBytes, liveBytes, unusedBytes: blockBytes - liveBytes, gapBytes, holeCount, largestHoleBytes };
}

/** In all blocks. */
export function largestHoleOf(ledger: Ledger): number {
  return spaceOf(ledger, () => true).largestHoleBytes;
}

/** By heap index. */
export function heapReports(ledger: Ledger): HeapReport[] {
  const { device, virtual } = ledger.setup;
  return ledger.heapBudgets().map(({ usage, budget }, heap) => {
    const { blocks, blockBytes, liveBytes, largestHoleBytes } = spaceOf(ledger, (block) => block.heap === heap);
    return {
      heap,
      kind: virtual ? 'virtual' : device.heaps[heap].flags & MemoryHeapFlag.DeviceLocal ? 'device-local' : 'host',
      size: virtual ? blockBytes : ledger.heapSize(heap),
      budget: ledger.driverBudgets?.[heap].budget ? budget : undefined,
      otherBytes: Math.max(0, usage - blockBytes),
      blockCount: blocks.length,
      blockBytes,
      liveBytes,
      largestHoleBytes,
    };
  });
}

/** Whether the blocks could hold what they hold and `extra` too, packed afresh from the largest down. */
export function couldBeRepacked(ledger: Ledger, { blocks }: Space, extra: readonly number[]): boolean {
  const shared = blocks.filter((block) => !block.dedicated);
  const total = extra.reduce((sum, size) => sum + size, 0);
  if (shared.some((block) => block.size - block.allocationBytes >= total)) return true;
  const rooms = shared.map(({ size }) => size);
  const sizes = shared.flatMap(({ id }) => ledger.allocationsIn(id).map(({ size }) => size)).concat(extra);
  return sizes
    .sort((first, second) => second - first)
    .every((size) => {
      const index = rooms.findIndex((room) => room >= size);
      if (index >= 0) rooms[index] -= size;
      return index >= 0;
    });
}
