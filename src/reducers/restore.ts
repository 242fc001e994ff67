import { castDraft } from 'immer';
import type { Setup } from '../events/setup.js';
import { setFloat, setInt } from './access.js';
import { checkPlace } from './apply-allocations.js';
import { addPool, checkNewBlock } from './apply-blocks.js';
import { poolsInScope } from './apply-moves.js';
import { addBlock } from './blocks.js';
import { createEmptyBooks } from './books.js';
import type { CheckpointPart, CheckpointPartOf } from './checkpoint-fields.js';
import { linkHole, unlinkHole } from './holes.js';
import {
  above,
  BlockFlag,
  BlockRecord,
  type Books,
  below,
  blockTotalOf,
  endOf,
  flagsOf,
  idOf,
  Limit,
  nextAllocationOf,
  nextBlockOf,
  partnerOf,
  RangeFlag,
  Root,
  sizeOf,
  topOf,
} from './layout.js';
import { Ledger } from './ledger.js';
import { editDocument, findBlock, findRange, needBlock, needPool, refuse } from './lookup.js';
import { attach, createRange, raiseTop, rangesOf, setName, setPartner } from './ranges.js';

/** Builds the state that `checkpointParts` described, from parts that match their declarations. */
export function restoreCheckpoint(setup: Setup, parts: Iterable<CheckpointPart>): Ledger {
  const restorer = new Restorer(createEmptyBooks(setup));
  let count = 0;
  for (const part of parts) {
    if ((part.type === 'head') !== (count++ === 0)) refuse('a checkpoint has one head, and it comes first');
    if (part.type === 'head') restorer.head(part);
    else if (part.type === 'blocks') restorer.blocks(part);
    else if (part.type === 'allocations') restorer.allocations(part);
    else restorer.holes(part);
  }
  if (count === 0) refuse('the checkpoint is empty');
  return restorer.finish();
}

function rowCount(...columns: (readonly number[])[]): number {
  if (columns.some((column) => column.length !== columns[0].length)) refuse("a checkpoint's columns differ in length");
  return columns[0].length;
}

class Restorer {
  private readonly books: Books;
  private readonly targets: { target: number; source: number }[] = [];
  private movingCount = 0;
  /** A block, and its ranges by rank. */
  private ranked: number[] = [];
  private readonly rankedBlocks = new Set<number>();

  constructor(books: Books) {
    this.books = books;
  }

  head(head: CheckpointPartOf<'head'>): void {
    const { books } = this;
    for (const { pool, description } of head.pools) addPool(books, pool, description);
    for (const { description, plan } of head.defragmentations) {
      poolsInScope(books, description);
      if (plan) needPool(books, description.pool, plan.memoryType);
    }
    if (head.defragmentations.some(({ targetCount }) => targetCount > Limit.Allocations)) refuse('too many moves');
    if (head.budgets && head.budgets.length !== books.fixed.setup.device.heaps.length) refuse('a budget is missing');
    if (head.nextPool < books.document.nextPool || Math.min(head.nextAllocation, head.nextBlock) < 1) {
      refuse("a checkpoint's next id is taken");
    }
    setFloat(books, Root.Frame, head.frame);
    setFloat(books, Root.FrameCount, head.frameCount);
    setFloat(books, Root.NextAllocation, head.nextAllocation);
    setFloat(books, Root.NextBlock, head.nextBlock);
    setInt(books, Root.Destroyed, Number(head.destroyed));
    editDocument(books, (document) => {
      document.nextPool = head.nextPool;
      document.nextContext = head.nextContext;
      document.budgets = castDraft(head.budgets);
      document.defragmentations = castDraft(head.defragmentations);
    });
  }

  blocks({ id, memoryType, pool, size, flags, emptySince }: CheckpointPartOf<'blocks'>): void {
    const { books } = this;
    const rows = rowCount(id, memoryType, pool, size, flags, emptySince);
    for (let row = 0; row < rows; row++) {
      if (id[row] < 1 || id[row] >= nextBlockOf(books) || findBlock(books, id[row])) refuse(`bad block id ${id[row]}`);
      const record = needPool(books, pool[row], memoryType[row]);
      checkNewBlock(books, memoryType[row], size[row]);
      const block = addBlock(books, record, id[row], size[row], flags[row] & BlockFlag.All);
      setFloat(books, block + BlockRecord.EmptySince, emptySince[row]);
    }
  }

  allocations(part: CheckpointPartOf<'allocations'>): void {
    const { books } = this;
    const { id, gap, size, alignment, mapCount, usage, name, names } = part;
    const rows = rowCount(id, part.block, gap, size, alignment, part.flags, mapCount, usage, name);
    let block = 0;
    for (let row = 0; row < rows; row++) {
      const isNew = id[row] >= 1 && id[row] < nextAllocationOf(books) && findRange(books, id[row]) === 0;
      if (!isNew || mapCount[row] > Limit.MapCount || name[row] > names.length || alignment[row] === 0) {
        refuse(`the checkpoint's row for allocation ${id[row]} is not sound`);
      }
      if (row === 0 || part.block[row] !== part.block[row - 1]) block = needBlock(books, part.block[row]);
      const lower = below(books, block);
      const offset = endOf(books, lower) + gap[row];
      const flags = (part.flags[row] & RangeFlag.All) + mapCount[row] * RangeFlag.OneMap;
      checkPlace(books, lower, offset, size[row], alignment[row], flags & RangeFlag.Kind);
      const isTarget = (flags & RangeFlag.Target) !== 0;
      const range = createRange(books, id[row], alignment[row], flags, isTarget ? 0 : usage[row]);
      attach(books, range, lower, offset, size[row]);
      if (id[row] > idOf(books, topOf(books, block))) raiseTop(books, range);
      if (name[row] > 0) setName(books, range, names[name[row] - 1]);
      if (isTarget) this.targets.push({ target: range, source: usage[row] });
      if ((flags & RangeFlag.Moving) !== 0) this.movingCount++;
    }
  }

  holes({ block: ids, rank }: CheckpointPartOf<'holes'>): void {
    const { books } = this;
    const rows = rowCount(ids, rank);
    for (let row = 0; row < rows; row++) {
      const block = needBlock(books, ids[row]);
      if (this.ranked[0] !== block) {
        if (this.rankedBlocks.has(block)) refuse(`the holes of block ${ids[row]} are not listed together`);
        this.rankedBlocks.add(block);
        this.ranked = [block].concat(rangesOf(books, block));
      }
      const hole = this.ranked[rank[row]] ?? refuse(`block ${ids[row]} has no hole of rank ${rank[row]}`);
      unlinkHole(books, block, hole);
      linkHole(books, block, hole, above(books, hole));
    }
  }

  finish(): Ledger {
    const { books } = this;
    if (this.targets.length !== this.movingCount) refuse("the checkpoint's moves do not pair up");
    for (const { target, source: id } of this.targets) {
      const source = findRange(books, id);
      const roles = RangeFlag.Moving | RangeFlag.Target;
      const pairs = source !== 0 && (flagsOf(books, source) & roles) === RangeFlag.Moving;
      if (!pairs || partnerOf(books, source) !== undefined || sizeOf(books, source) !== sizeOf(books, target)) {
        refuse(`allocation ${id} is not moving to ${idOf(books, target)}`);
      }
      setPartner(books, source, target);
      setPartner(books, target, source);
    }
    if (books.fixed.virtual && (blockTotalOf(books) !== 1 || findBlock(books, 1) === 0)) {
      refuse('a virtual block has exactly one block');
    }
    return new Ledger(books);
  }
}
