import type { CheckpointPart, CheckpointPartOf } from './checkpoint-fields.js';
import { classFrom, newestHole, olderHole } from './holes.js';
import {
  above,
  alignmentOf,
  type Books,
  below,
  blockFlagsOf,
  blockIdOf,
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
  let ranges: number[] = [];
  for (const block of blocks) {
    let rank = 0;
    for (let range = above(books, block); range !== block; range = above(books, range)) {
      ranks[keyOf(range)] = ++rank;
      if (ranges.push(range) < rowsPerPart) continue;
      yield allocationRows(books, ranges);
      ranges = [];
    }
  }
  if (ranges.length > 0) yield allocationRows(books, ranges);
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

function allocationRows(books: Books, ranges: number[]): CheckpointPartOf<'allocations'> {
  const names = new Map<string, number>();
  const nameIndex = (range: number): number => {
    const name = nameOf(books, range);
    if (name !== undefined && !names.has(name)) names.set(name, names.size + 1);
    return name === undefined ? 0 : (names.get(name) as number);
  };
  const usage = (range: number): number =>
    flagsOf(books, range) & RangeFlag.Target
      ? idOf(books, partnerOf(books, range))
      : books.ints[range + Range.Usage] >>> 0;
  return {
    type: 'allocations',
    id: ranges.map((range) => idOf(books, range)),
    block: ranges.map((range) => blockIdOf(books, books.ints[range + Range.Block])),
    gap: ranges.map((range) => offsetOf(books, range) - endOf(books, below(books, range))),
    size: ranges.map((range) => sizeOf(books, range)),
    alignment: ranges.map((range) => alignmentOf(books, range)),
    flags: ranges.map((range) => flagsOf(books, range) & RangeFlag.All),
    mapCount: ranges.map((range) => mapCountOf(books, range)),
    usage: ranges.map(usage),
    name: ranges.map(nameIndex),
    names: [...names.keys()],
  };
}

function* holeRows(books: Books, blocks: number[], ranks: Int32Array): Generator<CheckpointPartOf<'holes'>> {
  let part = { type: 'holes' as const, block: [] as number[], rank: [] as number[] };
  for (const block of blocks) {
    for (const hole of holesOldestFirst(books, block)) {
      part.block.push(blockIdOf(books, block));
      if (part.rank.push(ranks[keyOf(hole)]) < rowsPerPart) continue;
      yield part;
      part = { type: 'holes', block: [], rank: [] };
    }
  }
  if (part.rank.length > 0) yield part;
}

/** A class at a time, so that no step walks all of a block's holes. */
function* holesOldestFirst(books: Books, block: number): Generator<number> {
  for (let sizeClass = classFrom(books, block, 0); sizeClass >= 0; sizeClass = classFrom(books, block, sizeClass + 1)) {
    const holes: number[] = [];
    for (let hole = newestHole(books, block, sizeClass); hole !== 0; hole = olderHole(books, hole)) holes.push(hole);
    yield* holes.reverse();
  }
}
