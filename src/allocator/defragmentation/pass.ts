import type { Allocation, DefragmentationDescription, MoveOperation } from '../../events/requests.js';
import { blocksLeft, heapIndexOf, whyBlockIsForbidden } from '../../policy/block-size.js';
import { lowerBatch, stretchesOf } from '../../policy/defragmentation/batch-moves.js';
import { canMove, drain, inMovingOrder, lower, type MoveSink, slide } from '../../policy/defragmentation/moves.js';
import { hasRunItsCourse } from '../../policy/defragmentation/plan.js';
import { followPlan } from '../../policy/room/follow.js';
import { hasRoom, mayOpenForRoom } from '../../policy/room/plan.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  BlockFlag,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  hasRoomFor,
  idOf,
  type Metadata,
  nextAllocationOf,
  poolOf,
  sizeOf,
} from '../../reducers/model/layout.js';
import { findBlock, findDefragmentation, needPool } from '../../reducers/model/lookup.js';
import { callAside, type EventDispatcher } from '../event-dispatcher.js';

/** `VmaDefragmentationMove`. */
export interface DefragmentationMove {
  readonly srcAllocation: Allocation;
  /** Holds the new place until the pass ends. */
  readonly dstTmpAllocation: Allocation;
  operation: MoveOperation;
}

/** What real memory adds to a move. A virtual block has none of it. */
export interface MoveEffects {
  /** Gives 0 if the block cannot be had. */
  openBlock(pool: number, size: number, context: number): number;
  /** For an empty block. */
  releaseBlock(block: number, context: number): void;
  readBudgets(): void;
  /** Readies a place to be moved to. False if the driver refused. */
  prepare(source: number, block: number, offset: number): boolean;
  /** Before a move's end becomes a fact. */
  release(source: number, target: number, operation: MoveOperation): void;
  /** After a change to a block's allocations. */
  settle(block: number): void;
}

export function moveOf(source: number, target: number): DefragmentationMove {
  return { srcAllocation: source as Allocation, dstTmpAllocation: target as Allocation, operation: 'copy' };
}

/** Takes a stage's moves until a limit is reached. */
export class Pass implements MoveSink {
  readonly moves: DefragmentationMove[] = [];
  isInterrupted = false;
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly effects: MoveEffects;
  private readonly context: number;
  private readonly shouldBreak: (() => boolean) | undefined;
  private description: DefragmentationDescription = {};
  private pool = 0;
  private bytes = 0;
  private mayOpen = true;

  constructor(
    dispatcher: EventDispatcher,
    effects: MoveEffects,
    context: number,
    shouldBreak: (() => boolean) | undefined,
  ) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.effects = effects;
    this.context = context;
    this.shouldBreak = shouldBreak;
  }

  run(state: DefragmentationState): void {
    const { metadata } = this;
    const { plan, description } = state;
    this.description = description;
    if (plan && description.roomFor && !hasRoom(metadata, description.roomFor)) followPlan(metadata, state, this);
    if (!plan || description.roomFor || hasRunItsCourse(plan)) return;
    const pool = needPool(metadata, description.pool, plan.memoryType);
    const { stage, separate, batch } = plan;
    this.pool = pool;
    this.mayOpen = true;
    const blocks = plan.drain
      .map((id) => findBlock(metadata, id))
      .filter((block) => block !== 0 && (blockFlagsOf(metadata, block) & BlockFlag.Draining) !== 0);
    if (stage === 'drain') {
      const orderOf = (block: number): number[] =>
        inMovingOrder(metadata, block, batch?.size).filter((range) => canMove(metadata, range, description));
      drain(metadata, { pool, blocks, separate, orderOf }, this);
    } else if (stage === 'slide') {
      slide(metadata, pool, description, this, separate, batch && stretchesOf(metadata, pool, batch, separate));
    } else if (stage === 'lower' && batch) lowerBatch(metadata, pool, description, this, blocks, batch.size);
    else if (stage === 'lower') lower(metadata, pool, description, this);
  }

  move(range: number, below: number, offset: number): boolean {
    const { metadata, context } = this;
    if (!this.isWithinLimits(range)) return false;
    this.isInterrupted = this.shouldBreak !== undefined && Boolean(callAside(this.shouldBreak, true));
    const block = blockOf(metadata, below);
    if (this.isInterrupted) return false;
    const isPrepared = this.effects.prepare(range, block, offset);
    if (isPrepared) {
      const move = moveOf(idOf(metadata, range), nextAllocationOf(metadata));
      this.dispatcher.emit({
        type: 'move-planned',
        context,
        allocation: move.srcAllocation,
        target: move.dstTmpAllocation,
        block: blockIdOf(metadata, block),
        offset,
        after: below === block ? 0 : idOf(metadata, below),
      });
      this.moves.push(move);
      this.bytes += sizeOf(metadata, range);
    }
    this.effects.settle(block);
    return isPrepared;
  }

  overflow(): number {
    return findBlock(this.metadata, this.state().opened.at(-1) ?? 0);
  }

  open(range: number): number {
    const { plan, opened } = this.state();
    const size = plan?.open[opened.length];
    if (size === undefined || !this.mayOpen || !this.isWithinLimits(range)) return 0;
    const { metadata, pool } = this;
    const isAllowed =
      blocksLeft(metadata) > 0 && !whyBlockIsForbidden(metadata, heapIndexOf(metadata, pool), size, true);
    const block = isAllowed ? this.effects.openBlock(pool, size, this.context) : 0;
    this.mayOpen = block !== 0;
    return block;
  }

  opened(index: number, range: number): number {
    const { metadata } = this;
    const state = this.state();
    if (index < state.opened.length) return findBlock(metadata, state.opened[index]);
    const pool = poolOf(metadata, blockOf(metadata, range));
    const size = index === state.opened.length ? state.plan?.open[index] : undefined;
    const mayOpen = size !== undefined && this.isWithinLimits(range) && mayOpenForRoom(metadata, state, pool, size);
    return mayOpen ? this.effects.openBlock(pool, size, this.context) : 0;
  }

  private state(): DefragmentationState {
    return findDefragmentation(this.metadata, this.context) as DefragmentationState;
  }

  private isWithinLimits(range: number): boolean {
    const { metadata, description } = this;
    return (
      this.moves.length < (description.maxAllocationsPerPass || Number.POSITIVE_INFINITY) &&
      this.bytes + sizeOf(metadata, range) <= (description.maxBytesPerPass || Number.POSITIVE_INFINITY) &&
      hasRoomFor(metadata, 1)
    );
  }
}
