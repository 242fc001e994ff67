import type { CheckpointPart, CheckpointPartOf } from './checkpoint-fields.js';
import { classFrom, newestHole, olderHole } from './holes.js';
import {
  above,
  alignmentOf,
  type Books,
  below,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  emptySinceOf,
  endOf,
  flagsOf,
  frameCountOf,
  frameOf,
  idOf,
  isDestroyed,
  keyOf,
  mapCountOf,
  nameOf,
  nextAllocationOf,
  nextBlockOf,
  offsetOf,
  partnerOf,
  poolIdOf,
  poolOf,
  Range,
  RangeFlag,
  sizeOf,
} from './layout.js';
import type { Ledger } from './ledger.js';
import { allBlocks } from './queries.js';
import { intAt } from './store.js';

export { restoreCheckpoint } from './restore.js';

const rowsPerPart = 256;

/** A state as plain data, a little at a time. The ledger must not change meanwhile. */
export function* checkpointParts({ books }: Ledger): Generator<CheckpointPart> {
  yield head(books);
  const blocks = allBlocks(books);
  for (let first = 0; first < blocks.length; first += rowsPerPart) {
    yield blockRows(books, blocks.slice(first, first + rowsPerPart));
  }
  const ranks = new Int32Array(keyOf(books.ints.length));
  let rows = new AllocationRows();
  for (const block of blocks) {
    let rank = 0;
    for (let range = above(books, block); range !== block; range = above(books, range)) {
      ranks[keyOf(range)] = ++rank;
      if (rows.add(books, range) < rowsPerPart) continue;
      yield rows.part;
      rows = new AllocationRows();
    }
  }
  if (rows.part.id.length > 0) yield rows.part;
  yield* holeRows(books, blocks, ranks);
}

function head(books: Books): CheckpointPartOf<'head'> {
  const { pools, nextPool, nextContext, budgets, defragmentations } = books.document;
  return {
    type: 'head',
    frame: frameOf(books),
    frameCount: frameCountOf(books),
    nextAllocation: nextAllocationOf(books),
    nextBlock: nextBlockOf(books),
    nextPool,
    nextContext,
    destroyed: isDestroyed(books),
    pools: Object.entries(pools)
      .map(([id, { description }]) => ({ pool: Number(id), description }))
      .sort((first, second) => first.pool - second.pool),
    budgets,
    defragmentations,
  };
}

function blockRows(books: Books, blocks: number[]): CheckpointPartOf<'blocks'> {
  const column = (read: (books: Books, block: number) => number): number[] => blocks.map((block) => read(books, block));
  return {
    type: 'blocks',
    id: column(blockIdOf),
    memoryType: column(blockTypeOf),
    pool: blocks.map((block) => poolIdOf(books, poolOf(books, block))),
    size: column(blockSizeOf),
    flags: column(blockFlagsOf),
    emptySince: column(emptySinceOf),
  };
}

const newColumn = (): number[] => [];

class AllocationRows {
  readonly part = {
    type: 'allocations' as const,
    id: newColumn(),
    block: newColumn(),
    gap: newColumn(),
    size: newColumn(),
    alignment: newColumn(),
    flags: newColumn(),
    mapCount: newColumn(),
    usage: newColumn(),
    name: newColumn(),
    names: [] as string[],
  };
  private readonly nameIndices = new Map<string, number>();

  /** Gives the number of rows. */
  add(books: Books, range: number): number {
    const { part, nameIndices } = this;
    const flags = flagsOf(books, range);
    const name = nameOf(books, range);
    if (name !== undefined && !nameIndices.has(name)) nameIndices.set(name, part.names.push(name));
    part.block.push(blockIdOf(books, blockOf(books, range)));
    part.gap.push(offsetOf(books, range) - endOf(books, below(books, range)));
    part.size.push(sizeOf(books, range));
    part.alignment.push(alignmentOf(books, range));
    part.flags.push(flags & RangeFlag.All);
    part.mapCount.push(mapCountOf(books, range));
    part.usage.push(
      flags & RangeFlag.Target ? idOf(books, partnerOf(books, range)) : intAt(books, range + Range.Usage) >>> 0,
    );
    part.name.push(name === undefined ? 0 : (nameIndices.get(name) as number));
    return part.id.push(idOf(books, range));
  }
}

/** A size class at a time, so that no step walks all of a block's holes. */
function* holeRows(books: Books, blocks: number[], ranks: Int32Array): Generator<CheckpointPartOf<'holes'>> {
  let part = { type: 'holes' as const, block: newColumn(), rank: newColumn() };
  for (const block of blocks) {
    for (
      let sizeClass = classFrom(books, block, 0);
      sizeClass >= 0;
      sizeClass = classFrom(books, block, sizeClass + 1)
    ) {
      const holes: number[] = [];
      for (let hole = newestHole(books, block, sizeClass); hole !== 0; hole = olderHole(books, hole)) holes.push(hole);
      for (let index = holes.length - 1; index >= 0; index--) {
        part.block.push(blockIdOf(books, block));
        if (part.rank.push(ranks[keyOf(holes[index])]) < rowsPerPart) continue;
        yield part;
        part = { type: 'holes', block: newColumn(), rank: newColumn() };
      }
    }
  }
  if (part.rank.length > 0) yield part;
}
