import type { RecordedOptions } from '../../events/requests.js';
import type { Ledger } from '../ledger.js';
import { poolsOf } from '../model/blocks.js';
import { poolEntriesOf } from '../model/document.js';
import { classFrom, newestHole, olderHole } from '../model/holes.js';
import {
  above,
  alignmentOf,
  below,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  blockTypeOf,
  crampedAtOf,
  emptyAtOf,
  emptySinceOf,
  endOf,
  flagsOf,
  frameCountOf,
  frameOf,
  idOf,
  isDestroyed,
  keyOf,
  type Metadata,
  mapCountOf,
  memoryTypeOf,
  nameOf,
  nextAllocationOf,
  nextBlockOf,
  offsetOf,
  partnerOf,
  poolIdOf,
  poolOf,
  RangeFlag,
  retakenBytesOf,
  returnedBytesOf,
  sizeOf,
  Unit,
  usageFlagsOf,
} from '../model/layout.js';
import { optionsOf } from '../model/wishes.js';
import { allBlocks } from '../queries/queries.js';
import type { CheckpointPart, CheckpointPartOf } from './checkpoint-fields.js';

export { restoreCheckpoint } from './restore.js';

const rowsPerPart = 256;
const linksPerStep = 4096;

/** A state as plain data, in parts of bounded size. The ledger must not change meanwhile. */
export function* checkpointParts(ledger: Ledger): Generator<CheckpointPart> {
  for (const part of checkpointSteps(ledger)) if (part !== undefined) yield part;
}

/** The same a little work at a time, with undefined for a step that gives no part. */
export function* checkpointSteps(ledger: Ledger): Generator<CheckpointPart | undefined> {
  const { metadata } = ledger;
  yield head(metadata);
  const blocks = allBlocks(metadata);
  for (let first = 0; first < blocks.length; first += rowsPerPart) {
    yield blockRows(metadata, blocks.slice(first, first + rowsPerPart));
  }
  // By key: first the range above, and once the walk has passed, the rank. Following the links in the records
  // themselves would wait for one cache miss after another.
  const table = new Int32Array(keyOf(metadata.ints.length));
  for (let first = 0; first < table.length; first += linksPerStep) {
    gatherLinks(metadata, table, first);
    yield undefined;
  }
  let ranges: number[] = [];
  for (const block of blocks) {
    let range = table[keyOf(block)];
    table[keyOf(block)] = 0;
    for (let rank = 1; range !== block; rank++) {
      const next = table[keyOf(range)];
      table[keyOf(range)] = rank;
      if (ranges.push(range) === rowsPerPart) {
        yield allocationRows(metadata, ranges);
        ranges = [];
      }
      range = next;
    }
  }
  if (ranges.length > 0) yield allocationRows(metadata, ranges);
  yield* holeRows(metadata, blocks, table);
}

/** What it reads from a record that is no range is never used. */
function gatherLinks(metadata: Metadata, table: Int32Array, first: number): void {
  const end = Math.min(first + linksPerStep, table.length);
  for (let key = first; key < end; key++) table[key] = above(metadata, key << Unit.Bits);
}

function head(metadata: Metadata): CheckpointPartOf<'head'> {
  const { nextPool, nextContext, budgets, defragmentations, refusals } = metadata.document;
  const cramped = poolsOf(metadata)
    .filter((pool) => crampedAtOf(metadata, pool) > 0)
    .map((pool) => ({
      pool: poolIdOf(metadata, pool),
      memoryType: memoryTypeOf(metadata, pool),
      blockBytes: crampedAtOf(metadata, pool),
    }));
  return {
    type: 'head',
    frame: frameOf(metadata),
    frameCount: frameCountOf(metadata),
    nextAllocation: nextAllocationOf(metadata),
    nextBlock: nextBlockOf(metadata),
    nextPool,
    nextContext,
    destroyed: isDestroyed(metadata),
    pools: poolEntriesOf(metadata.document).map(({ id, description, queries }) => ({ pool: id, description, queries })),
    budgets,
    defragmentations,
    cramped: cramped.length > 0 ? cramped : undefined,
    refusals,
    turnover: poolsOf(metadata)
      .map((pool) => ({
        pool: poolIdOf(metadata, pool),
        memoryType: memoryTypeOf(metadata, pool),
        returnedBytes: returnedBytesOf(metadata, pool),
        retakenBytes: retakenBytesOf(metadata, pool),
      }))
      .filter(({ returnedBytes, retakenBytes }) => returnedBytes + retakenBytes > 0),
  };
}

function blockRows(metadata: Metadata, blocks: number[]): CheckpointPartOf<'blocks'> {
  const column = (read: (metadata: Metadata, block: number) => number): number[] =>
    blocks.map((block) => read(metadata, block));
  return {
    type: 'blocks',
    id: column(blockIdOf),
    memoryType: column(blockTypeOf),
    pool: blocks.map((block) => poolIdOf(metadata, poolOf(metadata, block))),
    size: column(blockSizeOf),
    flags: column(blockFlagsOf),
    emptySince: column(emptySinceOf),
    emptyAt: column(emptyAtOf),
  };
}

/** An array that starts with a fraction holds plain doubles, so V8 never has to convert or box what goes in. */
const fractions = Array.from({ length: rowsPerPart }, () => 0.5);

function allocationRows(metadata: Metadata, ranges: number[]): CheckpointPartOf<'allocations'> {
  const { length } = ranges;
  const [id, block, gap, size, alignment, flags, mapCount, usage, name] = Array.from({ length: 9 }, () =>
    fractions.slice(0, length),
  );
  const names = new Map<string, number>();
  // A short loop of its own, in which the records' cache misses overlap.
  for (let row = 0; row < length; row++) id[row] = idOf(metadata, ranges[row]);
  for (let row = 0; row < length; row++) {
    const range = ranges[row];
    const isTarget = (flagsOf(metadata, range) & RangeFlag.Target) !== 0;
    const text = nameOf(metadata, range);
    block[row] = blockIdOf(metadata, blockOf(metadata, range));
    gap[row] = offsetOf(metadata, range) - endOf(metadata, below(metadata, range));
    size[row] = sizeOf(metadata, range);
    alignment[row] = alignmentOf(metadata, range);
    flags[row] = flagsOf(metadata, range) & RangeFlag.All;
    mapCount[row] = mapCountOf(metadata, range);
    usage[row] = isTarget ? idOf(metadata, partnerOf(metadata, range)) : usageFlagsOf(metadata, range);
    name[row] = text === undefined ? 0 : (names.get(text) ?? names.set(text, names.size + 1).size);
  }
  return {
    type: 'allocations',
    id,
    block,
    gap,
    size,
    alignment,
    flags,
    mapCount,
    usage,
    name,
    names: [...names.keys()],
    ...optionRows(metadata, ranges),
  };
}

function optionRows(
  metadata: Metadata,
  ranges: number[],
): Pick<CheckpointPartOf<'allocations'>, 'options' | 'optionSets'> {
  const sets = new Map<RecordedOptions, number>();
  const options = ranges.map((range) => {
    const set = optionsOf(metadata, range);
    return set === undefined ? 0 : (sets.get(set) ?? sets.set(set, sets.size + 1).size);
  });
  return sets.size === 0 ? {} : { options, optionSets: [...sets.keys()] };
}

const newColumn = (): number[] => [];

/** A size class at a time, so that no step walks all of a block's holes. */
function* holeRows(metadata: Metadata, blocks: number[], ranks: Int32Array): Generator<CheckpointPartOf<'holes'>> {
  let part = { type: 'holes' as const, block: newColumn(), rank: newColumn() };
  for (const block of blocks) {
    for (
      let sizeClass = classFrom(metadata, block, 0);
      sizeClass >= 0;
      sizeClass = classFrom(metadata, block, sizeClass + 1)
    ) {
      const holes: number[] = [];
      for (let hole = newestHole(metadata, block, sizeClass); hole !== 0; hole = olderHole(metadata, hole))
        holes.push(hole);
      for (let index = holes.length - 1; index >= 0; index--) {
        part.block.push(blockIdOf(metadata, block));
        if (part.rank.push(ranks[keyOf(holes[index])]) < rowsPerPart) continue;
        yield part;
        part = { type: 'holes', block: newColumn(), rank: newColumn() };
      }
    }
  }
  if (part.rank.length > 0) yield part;
}
