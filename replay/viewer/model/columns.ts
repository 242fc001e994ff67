import type { AllocationColumns, BlockView, Ledger } from '../../../src/internal.js';
import type { ApiWords } from '../../trace/capabilities.js';
import type { Lane, MemoryMap } from '../protocol.js';

/** Every allocation of a ledger in the map's order. Offsets count from the start of the lane. */
export type Columns = AllocationColumns & Pick<MemoryMap, 'lanes'>;

/** Programs have hundreds of dedicated blocks, each full, so a pool's share one lane. */
function blocksByLane(ledger: Ledger): Map<string, BlockView[]> {
  const blocks = ledger.blocks();
  blocks.sort(
    (a, b) =>
      a.heap - b.heap || a.memoryType - b.memoryType || (a.pool ?? 0) - (b.pool ?? 0) || +a.dedicated - +b.dedicated,
  );
  const lanes = new Map<string, BlockView[]>();
  for (const block of blocks) {
    const key = block.dedicated ? `d${block.memoryType}.${block.pool ?? 0}` : `b${block.id}`;
    if (!lanes.get(key)?.push(block)) lanes.set(key, [block]);
  }
  return lanes;
}

function titleOf(blocks: readonly BlockView[], { block }: ApiWords): string {
  const [{ id, dedicated, imported }] = blocks;
  if (dedicated) return `${blocks.length} dedicated`;
  return `${imported ? 'Imported' : block[0].toUpperCase() + block.slice(1)} ${id}`;
}

type LaneFigures = Pick<Lane, 'usedBytes' | 'wasteBytes' | 'holes' | 'largestHoleBytes'>;

function figuresOf(columns: AllocationColumns, first: number, end: number, size: number): LaneFigures {
  const { offsets, sizes } = columns;
  let [usedBytes, wasteBytes, holes, largestHoleBytes, reached] = [0, 0, 0, 0, 0];
  for (let index = first; index <= end; index++) {
    const gap = (index < end ? offsets[index] : size) - reached;
    if (gap > 0) {
      holes++;
      wasteBytes += gap;
      largestHoleBytes = Math.max(largestHoleBytes, gap);
    }
    if (index === end) break;
    reached = offsets[index] + sizes[index];
    if (!columns.isReservedAt(index)) usedBytes += sizes[index];
  }
  return { usedBytes, wasteBytes, holes, largestHoleBytes };
}

export function columnsOf(ledger: Ledger, words: ApiWords): Columns {
  const byLane = blocksByLane(ledger);
  const columns = ledger.columns([...byLane.values()].flat().map(({ id }) => id));
  const lanes: Lane[] = [];
  let index = 0;
  for (const [key, blocks] of byLane) {
    const first = index;
    let size = 0;
    for (const view of blocks) {
      for (const end = index + view.allocationCount; index < end; index++) columns.offsets[index] += size;
      size += view.size;
    }
    const [{ id, dedicated, memoryType, pool }] = blocks;
    const place = { key, block: dedicated ? undefined : id, title: titleOf(blocks, words), memoryType, pool };
    lanes.push({ ...place, size, ...figuresOf(columns, first, index, size), first, end: index });
  }
  return Object.assign(columns, { lanes });
}
