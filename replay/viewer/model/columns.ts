import { above, flagsOf, idOf, offsetOf, partnerOf, RangeFlag, sizeOf } from '../../../src/reducers/layout.js';
import type { Ledger } from '../../../src/reducers/ledger.js';
import { findBlock } from '../../../src/reducers/lookup.js';
import type { BlockView } from '../../../src/reducers/views.js';
import type { Lane, MemoryMap } from '../protocol.js';

/** Every allocation of a ledger in the map's order, read without making an object for each. */
export interface Columns extends Pick<MemoryMap, 'lanes' | 'ids' | 'offsets' | 'sizes' | 'moves'> {
  /** Their records in the ledger, good until it changes. */
  readonly ranges: Int32Array;
  readonly flags: Int32Array;
}

/** The flags of a range that only a defragmentation pass holds. */
export const reservedFlags = RangeFlag.Target | RangeFlag.Freed;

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
  const { books } = ledger;
  const count = ledger.totals().allocationCount;
  const [ids, offsets, sizes] = [0, 0, 0].map(() => new Float64Array(count));
  const [ranges, flags] = [0, 0].map(() => new Int32Array(count));
  const moving = new Map<number, number>();
  const lanes: Lane[] = [];
  let index = 0;
  for (const [key, blocks] of blocksByLane(ledger)) {
    const first = index;
    let [size, usedBytes] = [0, 0];
    for (const view of blocks) {
      const block = findBlock(books, view.id);
      for (let range = above(books, block); range !== block; range = above(books, range), index++) {
        ranges[index] = range;
        ids[index] = idOf(books, range);
        offsets[index] = size + offsetOf(books, range);
        sizes[index] = sizeOf(books, range);
        flags[index] = flagsOf(books, range);
        if (flags[index] & (RangeFlag.Moving | RangeFlag.Target)) moving.set(range, index);
      }
      size += view.size;
      usedBytes += view.allocationBytes;
    }
    const [{ memoryType, pool }] = blocks;
    lanes.push({ key, title: titleOf(blocks), memoryType, pool, size, usedBytes, first, end: index });
  }
  const moves = [...moving].flatMap(([range, source]) => {
    return flags[source] & RangeFlag.Target ? [] : [source, moving.get(partnerOf(books, range)) as number];
  });
  return { lanes, ids, offsets, sizes, moves, ranges, flags };
}
