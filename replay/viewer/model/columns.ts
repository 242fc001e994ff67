import type { AllocationColumns, BlockView, Ledger } from '../../../src/internal.js';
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

function titleOf(blocks: readonly BlockView[]): string {
  const [{ id, dedicated, imported }] = blocks;
  if (dedicated) return `${blocks.length} dedicated`;
  return `${imported ? 'Imported' : 'Block'} ${id}`;
}

export function columnsOf(ledger: Ledger): Columns {
  const byLane = blocksByLane(ledger);
  const columns = ledger.columns([...byLane.values()].flat().map(({ id }) => id));
  const lanes: Lane[] = [];
  let index = 0;
  for (const [key, blocks] of byLane) {
    const first = index;
    let [size, usedBytes] = [0, 0];
    for (const view of blocks) {
      for (const end = index + view.allocationCount; index < end; index++) columns.offsets[index] += size;
      size += view.size;
      usedBytes += view.allocationBytes;
    }
    const [{ memoryType, pool }] = blocks;
    lanes.push({ key, title: titleOf(blocks), memoryType, pool, size, usedBytes, first, end: index });
  }
  return Object.assign(columns, { lanes });
}
