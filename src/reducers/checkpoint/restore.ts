import { castDraft } from 'immer';
import type { Setup } from '../../events/setup.js';
import { checkPlace } from '../apply-allocations.js';
import { addPool, checkNewBlock } from '../apply-blocks.js';
import { poolsInScope } from '../apply-moves.js';
import { Ledger } from '../ledger.js';
import { setFloat, setInt } from '../model/access.js';
import { addBlock, setTurnover } from '../model/blocks.js';
import { linkHole, unlinkHole } from '../model/holes.js';
import {
  BlockFlag,
  BlockRecord,
  below,
  blockTotalOf,
  endOf,
  flagsOf,
  idOf,
  Limit,
  type Metadata,
  nextAllocationOf,
  nextBlockOf,
  PoolRecord,
  partnerOf,
  poolOf,
  RangeFlag,
  Root,
  sizeOf,
  topOf,
} from '../model/layout.js';
import { editDocument, findBlock, findRange, needBlock, needPool, refuse } from '../model/lookup.js';
import { createEmptyMetadata } from '../model/metadata.js';
import { attach, createRange, raiseTop, rangesOf, setName, setPartner } from '../model/ranges.js';
import type { CheckpointPart, CheckpointPartOf } from './checkpoint-fields.js';

/** Builds the state that `checkpointParts` described, from parts that match their declarations. */
export function restoreCheckpoint(setup: Setup, parts: Iterable<CheckpointPart>, hostBytes = 0): Ledger {
  const restorer = new Restorer(createEmptyMetadata(setup, hostBytes));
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
  private readonly metadata: Metadata;
  private readonly targets: { target: number; source: number }[] = [];
  private movingCount = 0;
  /** A block, and its ranges by rank. */
  private ranked: number[] = [];
  private readonly rankedBlocks = new Set<number>();

  constructor(metadata: Metadata) {
    this.metadata = metadata;
  }

  head(head: CheckpointPartOf<'head'>): void {
    const { metadata } = this;
    for (const pool of head.pools) addPool(metadata, pool);
    for (const { pool, memoryType, blockBytes } of head.cramped ?? []) {
      setFloat(metadata, needPool(metadata, pool, memoryType) + PoolRecord.CrampedAt, blockBytes);
    }
    for (const { description, plan } of head.defragmentations) {
      poolsInScope(metadata, description);
      if (plan) needPool(metadata, description.pool, plan.memoryType);
    }
    if (head.defragmentations.some(({ targetCount }) => targetCount > Limit.Allocations)) refuse('too many moves');
    if (head.budgets && head.budgets.length !== metadata.fixed.setup.device.heaps.length) refuse('a budget is missing');
    if (head.refusals?.some(({ heap }) => heap >= metadata.fixed.setup.device.heaps.length))
      refuse('a heap is unknown');
    if (head.nextPool < metadata.document.nextPool || Math.min(head.nextAllocation, head.nextBlock) < 1) {
      refuse("a checkpoint's next id is taken");
    }
    for (const { pool, memoryType, returnedBytes, retakenBytes } of head.turnover ?? []) {
      setTurnover(metadata, needPool(metadata, pool, memoryType), returnedBytes, retakenBytes);
    }
    setFloat(metadata, Root.Frame, head.frame);
    setFloat(metadata, Root.FrameCount, head.frameCount);
    setFloat(metadata, Root.NextAllocation, head.nextAllocation);
    setFloat(metadata, Root.NextBlock, head.nextBlock);
    setInt(metadata, Root.Destroyed, Number(head.destroyed));
    editDocument(metadata, (document) => {
      document.nextPool = head.nextPool;
      document.nextContext = head.nextContext;
      document.budgets = castDraft(head.budgets);
      document.refusals = castDraft(head.refusals);
      document.defragmentations = castDraft(head.defragmentations);
    });
  }

  blocks({ id, memoryType, pool, size, flags, emptySince, emptyAt }: CheckpointPartOf<'blocks'>): void {
    const { metadata } = this;
    const rows = rowCount(id, memoryType, pool, size, flags, emptySince, emptyAt ?? id);
    for (let row = 0; row < rows; row++) {
      if (id[row] < 1 || id[row] >= nextBlockOf(metadata) || findBlock(metadata, id[row]))
        refuse(`bad block id ${id[row]}`);
      const record = needPool(metadata, pool[row], memoryType[row]);
      checkNewBlock(metadata, memoryType[row], size[row]);
      const block = addBlock(metadata, record, id[row], size[row], flags[row] & BlockFlag.All);
      setFloat(metadata, block + BlockRecord.EmptySince, emptySince[row]);
      if (emptyAt) setFloat(metadata, block + BlockRecord.EmptyAt, emptyAt[row]);
    }
  }

  allocations(part: CheckpointPartOf<'allocations'>): void {
    const { metadata } = this;
    const { id, gap, size, alignment, mapCount, usage, name, names } = part;
    const rows = rowCount(id, part.block, gap, size, alignment, part.flags, mapCount, usage, name);
    let block = 0;
    for (let row = 0; row < rows; row++) {
      const isNew = id[row] >= 1 && id[row] < nextAllocationOf(metadata) && findRange(metadata, id[row]) === 0;
      if (!isNew || mapCount[row] > Limit.MapCount || name[row] > names.length || alignment[row] === 0) {
        refuse(`the checkpoint's row for allocation ${id[row]} is not sound`);
      }
      if (row === 0 || part.block[row] !== part.block[row - 1]) block = needBlock(metadata, part.block[row]);
      const lower = below(metadata, block);
      const offset = endOf(metadata, lower) + gap[row];
      const flags = (part.flags[row] & RangeFlag.All) + mapCount[row] * RangeFlag.OneMap;
      checkPlace(metadata, poolOf(metadata, block), lower, offset, size[row], alignment[row], flags & RangeFlag.Kind);
      const isTarget = (flags & RangeFlag.Target) !== 0;
      const options = part.options?.[row] ? part.optionSets?.[part.options[row] - 1] : undefined;
      const range = createRange(metadata, id[row], alignment[row], flags, isTarget ? 0 : usage[row], options);
      attach(metadata, range, lower, offset, size[row]);
      if (id[row] > idOf(metadata, topOf(metadata, block))) raiseTop(metadata, range);
      if (name[row] > 0) setName(metadata, range, names[name[row] - 1]);
      if (isTarget) this.targets.push({ target: range, source: usage[row] });
      if ((flags & RangeFlag.Moving) !== 0) this.movingCount++;
    }
  }

  holes({ block: ids, rank }: CheckpointPartOf<'holes'>): void {
    const { metadata } = this;
    const rows = rowCount(ids, rank);
    for (let row = 0; row < rows; row++) {
      const block = needBlock(metadata, ids[row]);
      if (this.ranked[0] !== block) {
        if (this.rankedBlocks.has(block)) refuse(`the holes of block ${ids[row]} are not listed together`);
        this.rankedBlocks.add(block);
        this.ranked = [block].concat(rangesOf(metadata, block));
      }
      const hole = this.ranked[rank[row]] ?? refuse(`block ${ids[row]} has no hole of rank ${rank[row]}`);
      unlinkHole(metadata, block, hole);
      linkHole(metadata, block, hole);
    }
  }

  finish(): Ledger {
    const { metadata } = this;
    if (this.targets.length !== this.movingCount) refuse("the checkpoint's moves do not pair up");
    for (const { target, source: id } of this.targets) {
      const source = findRange(metadata, id);
      const roles = RangeFlag.Moving | RangeFlag.Target;
      const pairs = source !== 0 && (flagsOf(metadata, source) & roles) === RangeFlag.Moving;
      if (
        !pairs ||
        partnerOf(metadata, source) !== undefined ||
        sizeOf(metadata, source) !== sizeOf(metadata, target)
      ) {
        refuse(`allocation ${id} is not moving to ${idOf(metadata, target)}`);
      }
      setPartner(metadata, source, target);
      setPartner(metadata, target, source);
    }
    if (metadata.fixed.virtual && (blockTotalOf(metadata) !== 1 || findBlock(metadata, 1) === 0)) {
      refuse('a virtual block has exactly one block');
    }
    return new Ledger(metadata);
  }
}
