import { castDraft } from 'immer';
import type { EventOf, PlannedMoves } from '../events/events.js';
import type { DefragmentationDescription } from '../events/requests.js';
import { checkPlace, needLower, stopDraining } from './apply-allocations.js';
import { intAt, setFloat, setInt } from './model/access.js';
import { sharedBlocksOf } from './model/block-tree.js';
import { defaultPoolsOf, setBlockFlags } from './model/blocks.js';
import type { DefragmentationState } from './model/document.js';
import {
  above,
  alignmentOf,
  BlockFlag,
  below,
  blockBytesOf,
  blockFlagsOf,
  blockOf,
  flagsOf,
  isDedicated,
  isLinear,
  isMapped,
  kindOf,
  type Metadata,
  nextAllocationOf,
  offsetOf,
  PoolRecord,
  partnerOf,
  poolIdOf,
  poolOf,
  Range,
  RangeFlag,
  Root,
  sizeOf,
} from './model/layout.js';
import {
  editDefragmentation,
  editDocument,
  findBlock,
  findRange,
  needBlock,
  needCustomPool,
  needDefragmentation,
  needFreshId,
  needLive,
  needPool,
  refuse,
} from './model/lookup.js';
import { attach, createRange, destroyRange, detach, setFlags, setPartner } from './model/ranges.js';
import { statisticsOf } from './queries/statistics.js';

/** The pools that a defragmentation works on, by memory type. */
export function poolsInScope(metadata: Metadata, { pool }: DefragmentationDescription): number[] {
  return pool ? [needCustomPool(metadata, pool).record] : defaultPoolsOf(metadata);
}

export function applyDefragmentationBegan(metadata: Metadata, event: EventOf<'defragmentation-began'>): void {
  const { context, description } = event;
  needFreshId('defragmentation', context, metadata.document.nextContext);
  if (poolsInScope(metadata, description).some((pool) => isLinear(metadata, pool))) refuse('the pool is linear');
  const { roomFor } = description;
  const { size = 0, alignment = 1 } = roomFor?.requirements ?? roomFor ?? {};
  if (roomFor && (size === 0 || alignment === 0)) refuse('there is no request to make room for');
  editDocument(metadata, (document) => {
    document.nextContext = context + 1;
    document.defragmentations.push({
      context,
      // A copy, since immer freezes what it holds.
      description: { ...description, ...(roomFor && { roomFor: JSON.parse(JSON.stringify(roomFor)) }) },
      opened: [],
      firstTarget: 0,
      targetCount: 0,
      inPass: false,
      ignored: 0,
      bytesTaken: 0,
      statistics: { bytesMoved: 0, bytesFreed: 0, allocationsMoved: 0, deviceMemoryBlocksFreed: 0 },
    });
  });
}

function needBetweenPasses(metadata: Metadata, context: number): DefragmentationState {
  const defragmentation = needDefragmentation(metadata, context);
  if (defragmentation.inPass) refuse(`defragmentation ${context} is in a pass`);
  return defragmentation;
}

function revealBlocks(metadata: Metadata, { plan, opened }: DefragmentationState): void {
  for (const id of [...(plan?.drain ?? []), ...opened]) {
    const block = findBlock(metadata, id);
    if (block !== 0) setBlockFlags(metadata, block, blockFlagsOf(metadata, block) & ~BlockFlag.Hidden);
  }
}

/** Frozen here, so that immer does not visit each number. */
function frozenCopyOf(moves: PlannedMoves): PlannedMoves {
  const columns = Object.entries(moves).map(([name, column]) => [name, Object.freeze([...column])]);
  return Object.freeze(Object.fromEntries(columns));
}

export function applyPlanned(metadata: Metadata, event: EventOf<'defragmentation-planned'>): void {
  const { context, memoryType, stage, drain, open, room } = event;
  const defragmentation = needBetweenPasses(metadata, context);
  const pool = needPool(metadata, defragmentation.description.pool, memoryType);
  const blocks = drain.map((id) => needBlock(metadata, id));
  const pools = stage === 'room' ? poolsInScope(metadata, defragmentation.description) : [pool];
  if (blocks.some((block) => !pools.includes(poolOf(metadata, block)))) refuse('a block to drain is in another pool');
  if (room && Object.values(room).some(({ length }) => length !== room.allocation.length)) {
    refuse("the columns of a plan's moves differ in length");
  }

  if (event.batch?.size === 0) refuse('a batch cannot have size 0');

  revealBlocks(metadata, defragmentation);
  for (const block of blocks) setBlockFlags(metadata, block, blockFlagsOf(metadata, block) | BlockFlag.Draining);
  if (stage === 'room' && !metadata.fixed.virtual) {
    setFloat(metadata, pool + PoolRecord.CrampedAt, blockBytesOf(metadata, pool));
  }
  const { plan: last } = defragmentation;
  const round = last && (last.memoryType === memoryType || stage === 'room') ? last.round + 1 : 1;
  const allocations = statisticsOf(metadata, pool).allocationCount;
  editDefragmentation(metadata, context, (draft) => {
    const separate = event.separate === true;
    draft.plan = { memoryType, stage, drain: [...drain], open: [...open], separate, round, allocations, moves: 0 };
    if (room) draft.plan.room = castDraft(frozenCopyOf(room));
    // A copy, since immer freezes what it holds.
    if (event.batch) draft.plan.batch = JSON.parse(JSON.stringify(event.batch));
    draft.opened = [];
  });
}

export function applyMovePlanned(metadata: Metadata, event: EventOf<'move-planned'>): void {
  const { allocation, offset } = event;
  const { description } = needBetweenPasses(metadata, event.context);
  needFreshId('allocation', event.target, nextAllocationOf(metadata));
  const lower = needLower(metadata, event);
  const source = needLive(metadata, allocation);
  const flags = flagsOf(metadata, source);
  if ((flags & (RangeFlag.Moving | RangeFlag.Target)) !== 0) refuse(`allocation ${allocation} is already in a move`);
  const from = blockOf(metadata, source);
  const to = blockOf(metadata, lower);
  const pool = poolOf(metadata, from);
  if (pool !== poolOf(metadata, to) || poolIdOf(metadata, pool) !== (description.pool ?? 0)) {
    refuse(`allocation ${allocation} cannot move outside the pool that is being defragmented`);
  }
  if (isDedicated(metadata, from) || isDedicated(metadata, to)) refuse('dedicated memory takes no part in moves');
  checkPlace(
    metadata,
    pool,
    lower,
    offset,
    sizeOf(metadata, source),
    alignmentOf(metadata, source),
    kindOf(metadata, source),
  );

  const inherited = flags & (RangeFlag.Kind | RangeFlag.NoHostAccess);
  const targetFlags = inherited | RangeFlag.Target | (isMapped(metadata, source) ? RangeFlag.Persistent : 0);
  const target = createRange(metadata, event.target, alignmentOf(metadata, source), targetFlags, 0, undefined);
  attach(metadata, target, lower, offset, sizeOf(metadata, source));
  setInt(metadata, source + Range.Flags, flags | RangeFlag.Moving);
  setPartner(metadata, source, target);
  setPartner(metadata, target, source);
  setFloat(metadata, Root.NextAllocation, event.target + 1);
}

export function applyPassBegan(metadata: Metadata, { context, moves }: EventOf<'pass-began'>): void {
  needBetweenPasses(metadata, context);
  // A pass with nothing to move is over at once.
  if (moves === 0) return;
  const firstTarget = nextAllocationOf(metadata) - moves;
  if (moves > intAt(metadata, Root.IdCount) || firstTarget < 1) refuse(`${moves} moves were not planned`);
  editDefragmentation(metadata, context, (draft) => {
    draft.inPass = true;
    draft.firstTarget = firstTarget;
    draft.targetCount = moves;
    if (draft.plan) draft.plan.moves += moves;
  });
}

export function applyMoveEnded(metadata: Metadata, event: EventOf<'move-ended'>): void {
  const { allocation, operation } = event;
  const { description, ignored } = needDefragmentation(metadata, event.context);
  const target = needLive(metadata, event.target);
  const source = findRange(metadata, allocation);
  if (source === 0 || (flagsOf(metadata, target) & RangeFlag.Target) === 0 || partnerOf(metadata, target) !== source) {
    refuse(`allocation ${allocation} is not moving to ${event.target}`);
  }
  const flags = flagsOf(metadata, source) & ~RangeFlag.Moving;
  if ((flags & RangeFlag.Freed) !== 0 && operation !== 'destroy') refuse(`allocation ${allocation} was freed`);

  setPartner(metadata, source, undefined);
  setPartner(metadata, target, undefined);
  setFlags(metadata, source, operation === 'ignore' ? flags | RangeFlag.Pinned : flags);
  if (operation === 'destroy') destroyRange(metadata, source);
  if (operation === 'ignore') stopDraining(metadata, blockOf(metadata, source));
  if (operation === 'ignore' && (description.roomFor || !ignored)) {
    editDefragmentation(metadata, event.context, (draft) => {
      draft.ignored = (ignored ?? 0) + 1;
      delete draft.plan?.room;
    });
  }
  const size = sizeOf(metadata, target);
  // The source leaves first, since it may be the target's neighbour.
  if (operation === 'copy') detach(metadata, source);
  const lower = below(metadata, target);
  const offset = offsetOf(metadata, target);
  destroyRange(metadata, target);
  if (operation === 'copy') attach(metadata, source, lower, offset, size);
}

export function applyPassEnded(metadata: Metadata, event: EventOf<'pass-ended'>): void {
  const { firstTarget, targetCount } = needDefragmentation(metadata, event.context);
  for (let id = firstTarget; id < firstTarget + targetCount; id++) {
    const target = findRange(metadata, id);
    if (target !== 0 && (flagsOf(metadata, target) & RangeFlag.Target) !== 0) refuse(`the move to ${id} has not ended`);
  }
  editDefragmentation(metadata, event.context, (draft) => {
    draft.inPass = false;
    draft.targetCount = 0;
    draft.statistics.bytesMoved += event.bytesMoved ?? 0;
    draft.statistics.allocationsMoved += event.allocationsMoved ?? 0;
  });
}

function unpin(metadata: Metadata, block: number): void {
  for (let range = above(metadata, block); range !== block; range = above(metadata, range)) {
    const flags = flagsOf(metadata, range);
    if ((flags & RangeFlag.Pinned) !== 0) setFlags(metadata, range, flags & ~RangeFlag.Pinned);
  }
}

export function applyDefragmentationEnded(metadata: Metadata, { context }: EventOf<'defragmentation-ended'>): void {
  const defragmentation = needBetweenPasses(metadata, context);
  revealBlocks(metadata, defragmentation);
  for (const pool of defragmentation.ignored === 0 ? [] : poolsInScope(metadata, defragmentation.description)) {
    for (const block of sharedBlocksOf(metadata, pool)) unpin(metadata, block);
  }
  editDocument(metadata, (document) => {
    document.defragmentations = document.defragmentations.filter((other) => other.context !== context);
  });
}
