import type { EventOf } from '../events/events.js';
import type { DefragmentationDescription } from '../events/requests.js';
import { intAt, setFloat, setInt } from './access.js';
import { checkPlace, needLower, stopDraining } from './apply-allocations.js';
import { sharedBlocksOf } from './block-tree.js';
import { defaultPoolsOf, setBlockFlags } from './blocks.js';
import type { DefragmentationState } from './checkpoint-fields.js';
import {
  above,
  alignmentOf,
  BlockFlag,
  type Books,
  below,
  blockFlagsOf,
  blockOf,
  flagsOf,
  isDedicated,
  isLinear,
  isMapped,
  kindOf,
  nextAllocationOf,
  offsetOf,
  partnerOf,
  poolIdOf,
  poolOf,
  Range,
  RangeFlag,
  Root,
  sizeOf,
} from './layout.js';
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
} from './lookup.js';
import { attach, createRange, destroyRange, detach, setFlags, setPartner } from './ranges.js';
import { statisticsOf } from './statistics.js';

/** The pools that a defragmentation works on, by memory type. */
export function poolsInScope(books: Books, { pool }: DefragmentationDescription): number[] {
  return pool ? [needCustomPool(books, pool).record] : defaultPoolsOf(books);
}

export function applyDefragmentationBegan(books: Books, event: EventOf<'defragmentation-began'>): void {
  const { context, description } = event;
  needFreshId('defragmentation', context, books.document.nextContext);
  if (poolsInScope(books, description).some((pool) => isLinear(books, pool))) refuse('the pool is linear');
  editDocument(books, (document) => {
    document.nextContext = context + 1;
    document.defragmentations.push({
      context,
      description: { ...description },
      opened: [],
      firstTarget: 0,
      targetCount: 0,
      inPass: false,
      bytesTaken: 0,
      statistics: { bytesMoved: 0, bytesFreed: 0, allocationsMoved: 0, deviceMemoryBlocksFreed: 0 },
    });
  });
}

function needBetweenPasses(books: Books, context: number): DefragmentationState {
  const defragmentation = needDefragmentation(books, context);
  if (defragmentation.inPass) refuse(`defragmentation ${context} is in a pass`);
  return defragmentation;
}

function revealBlocks(books: Books, { plan, opened }: DefragmentationState): void {
  for (const id of [...(plan?.drain ?? []), ...opened]) {
    const block = findBlock(books, id);
    if (block !== 0) setBlockFlags(books, block, blockFlagsOf(books, block) & ~BlockFlag.Hidden);
  }
}

export function applyPlanned(books: Books, event: EventOf<'defragmentation-planned'>): void {
  const { context, memoryType, stage, drain, open } = event;
  const defragmentation = needBetweenPasses(books, context);
  const pool = needPool(books, defragmentation.description.pool, memoryType);
  const blocks = drain.map((id) => needBlock(books, id));
  if (blocks.some((block) => poolOf(books, block) !== pool)) refuse('a block to drain is in another pool');

  revealBlocks(books, defragmentation);
  for (const block of blocks) setBlockFlags(books, block, blockFlagsOf(books, block) | BlockFlag.Draining);
  const round = defragmentation.plan?.memoryType === memoryType ? defragmentation.plan.round + 1 : 1;
  const allocations = statisticsOf(books, pool).allocationCount;
  editDefragmentation(books, context, (draft) => {
    const separate = event.separate === true;
    draft.plan = { memoryType, stage, drain: [...drain], open: [...open], separate, round, allocations, moves: 0 };
    draft.opened = [];
  });
}

export function applyMovePlanned(books: Books, event: EventOf<'move-planned'>): void {
  const { allocation, offset } = event;
  const { description } = needBetweenPasses(books, event.context);
  needFreshId('allocation', event.target, nextAllocationOf(books));
  const lower = needLower(books, event);
  const source = needLive(books, allocation);
  const flags = flagsOf(books, source);
  if ((flags & (RangeFlag.Moving | RangeFlag.Target)) !== 0) refuse(`allocation ${allocation} is already in a move`);
  const from = blockOf(books, source);
  const to = blockOf(books, lower);
  const pool = poolOf(books, from);
  if (pool !== poolOf(books, to) || poolIdOf(books, pool) !== (description.pool ?? 0)) {
    refuse(`allocation ${allocation} cannot move outside the pool that is being defragmented`);
  }
  if (isDedicated(books, from) || isDedicated(books, to)) refuse('dedicated memory takes no part in moves');
  checkPlace(books, lower, offset, sizeOf(books, source), alignmentOf(books, source), kindOf(books, source));

  const inherited = flags & (RangeFlag.Kind | RangeFlag.NoHostAccess);
  const targetFlags = inherited | RangeFlag.Target | (isMapped(books, source) ? RangeFlag.Persistent : 0);
  const target = createRange(books, event.target, alignmentOf(books, source), targetFlags, 0);
  attach(books, target, lower, offset, sizeOf(books, source));
  setInt(books, source + Range.Flags, flags | RangeFlag.Moving);
  setPartner(books, source, target);
  setPartner(books, target, source);
  setFloat(books, Root.NextAllocation, event.target + 1);
}

export function applyPassBegan(books: Books, { context, moves }: EventOf<'pass-began'>): void {
  needBetweenPasses(books, context);
  // A pass with nothing to move is over at once.
  if (moves === 0) return;
  const firstTarget = nextAllocationOf(books) - moves;
  if (moves > intAt(books, Root.IdCount) || firstTarget < 1) refuse(`${moves} moves were not planned`);
  editDefragmentation(books, context, (draft) => {
    draft.inPass = true;
    draft.firstTarget = firstTarget;
    draft.targetCount = moves;
    if (draft.plan) draft.plan.moves += moves;
  });
}

export function applyMoveEnded(books: Books, event: EventOf<'move-ended'>): void {
  const { allocation, operation } = event;
  needDefragmentation(books, event.context);
  const target = needLive(books, event.target);
  const source = findRange(books, allocation);
  if (source === 0 || (flagsOf(books, target) & RangeFlag.Target) === 0 || partnerOf(books, target) !== source) {
    refuse(`allocation ${allocation} is not moving to ${event.target}`);
  }
  const flags = flagsOf(books, source) & ~RangeFlag.Moving;
  if ((flags & RangeFlag.Freed) !== 0 && operation !== 'destroy') refuse(`allocation ${allocation} was freed`);

  setPartner(books, source, undefined);
  setPartner(books, target, undefined);
  setFlags(books, source, operation === 'ignore' ? flags | RangeFlag.Pinned : flags);
  if (operation === 'destroy') destroyRange(books, source);
  if (operation === 'ignore') stopDraining(books, blockOf(books, source));
  const size = sizeOf(books, target);
  // The source leaves first, since it may be the target's neighbour.
  if (operation === 'copy') detach(books, source);
  const lower = below(books, target);
  const offset = offsetOf(books, target);
  destroyRange(books, target);
  if (operation === 'copy') attach(books, source, lower, offset, size);
}

export function applyPassEnded(books: Books, event: EventOf<'pass-ended'>): void {
  const { firstTarget, targetCount } = needDefragmentation(books, event.context);
  for (let id = firstTarget; id < firstTarget + targetCount; id++) {
    const target = findRange(books, id);
    if (target !== 0 && (flagsOf(books, target) & RangeFlag.Target) !== 0) refuse(`the move to ${id} has not ended`);
  }
  editDefragmentation(books, event.context, (draft) => {
    draft.inPass = false;
    draft.targetCount = 0;
    draft.statistics.bytesMoved += event.bytesMoved ?? 0;
    draft.statistics.allocationsMoved += event.allocationsMoved ?? 0;
  });
}

function unpin(books: Books, block: number): void {
  for (let range = above(books, block); range !== block; range = above(books, range)) {
    const flags = flagsOf(books, range);
    if ((flags & RangeFlag.Pinned) !== 0) setFlags(books, range, flags & ~RangeFlag.Pinned);
  }
}

export function applyDefragmentationEnded(books: Books, { context }: EventOf<'defragmentation-ended'>): void {
  const defragmentation = needBetweenPasses(books, context);
  revealBlocks(books, defragmentation);
  for (const pool of poolsInScope(books, defragmentation.description)) {
    for (const block of sharedBlocksOf(books, pool)) unpin(books, block);
  }
  editDocument(books, (document) => {
    document.defragmentations = document.defragmentations.filter((other) => other.context !== context);
  });
}
