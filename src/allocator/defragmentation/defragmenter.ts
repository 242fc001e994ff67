import { AllocatorError } from '../../events/errors.js';
import type { DefragmentationStatistics } from '../../events/events.js';
import { choice, show } from '../../events/fields.js';
import {
  type AllocationRequest,
  type DefragmentationDescription,
  defragmentationFields,
  type MoveOperation,
  moveOperations,
  type Pool,
} from '../../events/requests.js';
import { planRound } from '../../policy/defragmentation/plan.js';
import type { Round } from '../../policy/defragmentation/round.js';
import { planRoomRound } from '../../policy/room/plan.js';
import { roomForOf } from '../../policy/room/request.js';
import { releasableCount, spareBlocksOf } from '../../policy/spare-blocks.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  allocationCountOf,
  blockOf,
  flagsOf,
  idOf,
  isLinear,
  type Metadata,
  memoryTypeOf,
  partnerOf,
  poolOf,
  RangeFlag,
  sizeOf,
} from '../../reducers/model/layout.js';
import { findBlock, findDefragmentation, findRange, needPool } from '../../reducers/model/lookup.js';
import { check, checkFunction, copyFields, customPool, invalid, wrongMoment } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { type DefragmentationMove, type MoveEffects, moveOf, Pass } from './pass.js';
import type { RoomRequest } from './room-request.js';

export type { DefragmentationMove };

/** A plan that gives no move has met a driver that refuses, and only so many more are worth trying. */
const mostRoomPlansPerPass = 3;

/** `VmaDefragmentationInfo`. */
export interface DefragmentationOptions extends Omit<DefragmentationDescription, 'pool' | 'roomFor'> {
  /** Left out, the pool of `roomFor`, or else all default pools. */
  readonly pool?: Pool | null;
  /**
   * Move only what it takes for this request to succeed. A virtual block takes `{ size, alignment }`. The first pass is
   * empty if nothing can, or need, be done.
   */
  readonly roomFor?: RoomRequest | { readonly size: number; readonly alignment?: number };
  /** Asked before each move is added to a pass. True ends the pass there. */
  readonly breakCallback?: () => boolean;
}

/** Runs the rounds that policy plans, a pass at a time. */
export class Defragmenter {
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly effects: MoveEffects;
  private readonly readRequest: (roomFor: unknown) => AllocationRequest;
  private readonly breakCallbacks = new Map<number, () => boolean>();

  constructor(dispatcher: EventDispatcher, effects: MoveEffects, readRequest: (roomFor: unknown) => AllocationRequest) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.effects = effects;
    this.readRequest = readRequest;
  }

  begin(options: DefragmentationOptions): number {
    const { metadata } = this;
    const description = this.describe(options);
    if (description.pool !== undefined) customPool(metadata, description.pool);
    const scopes = [description, { pool: description.roomFor?.options?.pool }];
    if (scopes.flatMap((scope) => poolsInScope(metadata, scope)).some((pool) => isLinear(metadata, pool))) {
      throw new AllocatorError(
        'FEATURE_NOT_PRESENT',
        'the linear algorithm keeps its order, so it cannot be defragmented',
      );
    }
    const rival = metadata.document.defragmentations.find((other) => other.description.pool === description.pool);
    if (rival) wrongMoment(`defragmentation ${rival.context} is under way there; call endDefragmentation first`);
    const context = metadata.document.nextContext;
    this.dispatcher.emit({ type: 'defragmentation-began', context, description });
    if (options.breakCallback) this.breakCallbacks.set(context, options.breakCallback);
    return context;
  }

  /** For a defragmentation that began before this allocator took over its ledger. */
  setBreakCallback(context: number, callback: () => boolean): void {
    this.breakCallbacks.set(context, callback);
  }

  beginPass(context: number): DefragmentationMove[] {
    const { dispatcher } = this;
    if (this.stateOf(context).inPass) wrongMoment('a pass is open; call endDefragmentationPass first');
    const pass = new Pass(dispatcher, this.effects, context, this.breakCallbacks.get(context));
    for (let plans = 0; this.stateOf(context).plan?.stage !== 'done'; plans++) {
      pass.run(this.stateOf(context));
      if (pass.moves.length > 0 || pass.isInterrupted) break;
      dispatcher.emit({ type: 'defragmentation-planned', context, ...this.nextRound(context, plans) });
      if (this.stateOf(context).plan?.stage === 'room') this.releaseEmptied(this.stateOf(context));
    }
    dispatcher.emit({
      type: 'pass-began',
      context,
      moves: pass.moves.length,
      interrupted: pass.isInterrupted || undefined,
    });
    return pass.moves;
  }

  /** The moves of the open pass. */
  pendingMoves(context: number): DefragmentationMove[] {
    const { firstTarget, targetCount } = this.stateOf(context);
    return Array.from({ length: targetCount }, (_, index) => {
      const source = partnerOf(this.metadata, findRange(this.metadata, firstTarget + index));
      return moveOf(idOf(this.metadata, source), firstTarget + index);
    });
  }

  endPass(context: number, moves: readonly DefragmentationMove[]): void {
    const { metadata, dispatcher, effects } = this;
    const { inPass, firstTarget, description, plan } = this.stateOf(context);
    if (!Array.isArray(moves)) invalid(`moves must be the list that beginDefragmentationPass gave, not ${show(moves)}`);
    if (!inPass && moves.length === 0) return;
    if (!inPass) wrongMoment('no pass is open; call beginDefragmentationPass first');
    let bytesMoved = 0;
    let allocationsMoved = 0;
    const operations = this.operationsOf(context, moves);
    for (let index = 0; index < operations.length; index++) {
      const target = findRange(metadata, firstTarget + index);
      const source = partnerOf(metadata, target);
      const operation = (flagsOf(metadata, source) & RangeFlag.Freed) !== 0 ? 'destroy' : operations[index];
      const from = blockOf(metadata, source);
      const to = blockOf(metadata, target);
      if (operation === 'copy') {
        bytesMoved += sizeOf(metadata, source);
        allocationsMoved++;
      }
      effects.release(source, target, operation);
      dispatcher.emit({
        type: 'move-ended',
        context,
        allocation: idOf(metadata, source),
        target: firstTarget + index,
        operation,
      });
      effects.settle(from);
      effects.settle(to);
    }
    dispatcher.emit({ type: 'pass-ended', context, bytesMoved, allocationsMoved });
    if (description.roomFor) this.releaseEmptied(this.stateOf(context));
    else if (plan) this.releaseSpares(needPool(metadata, description.pool, plan.memoryType), context);
  }

  end(context: number): DefragmentationStatistics {
    const { inPass, statistics, bytesTaken } = this.stateOf(context);
    if (inPass) wrongMoment('a pass is open; call endDefragmentationPass first');
    const result = { ...statistics, bytesFreed: Math.max(0, statistics.bytesFreed - bytesTaken) };
    this.dispatcher.emit({ type: 'defragmentation-ended', context, ...result });
    this.breakCallbacks.delete(context);
    return result;
  }

  stateOf(context: number): DefragmentationState {
    const state = findDefragmentation(this.metadata, context);
    if (!state)
      throw new AllocatorError('INVALID_HANDLE', `${show(context)} is not a defragmentation that is under way`);
    return state;
  }

  private describe(options: DefragmentationOptions): DefragmentationDescription {
    const { roomFor: _, ...fields } = defragmentationFields;
    const description = copyFields(fields, options, 'options', ['roomFor', 'breakCallback']);
    checkFunction(options.breakCallback, 'breakCallback');
    if (options.roomFor === undefined || options.roomFor === null) return description;
    const request = this.readRequest(options.roomFor);
    const pool = description.pool ?? request.options.pool;
    return { ...description, ...(pool && { pool }), roomFor: roomForOf(request, this.metadata.fixed.virtual) };
  }

  /** `plans` is how many this pass has made in vain. */
  private nextRound(context: number, plans: number): Round {
    const { metadata } = this;
    const { description } = this.stateOf(context);
    const pools = poolsInScope(metadata, description);
    if (!description.roomFor) {
      for (const pool of pools) this.releaseSpares(pool, context);
      return planRound(metadata, this.stateOf(context));
    }
    this.effects.readBudgets();
    const round = plans < mostRoomPlansPerPass ? planRoomRound(metadata, this.stateOf(context)) : undefined;
    return round ?? { memoryType: memoryTypeOf(metadata, pools[0]), stage: 'done', drain: [], open: [] };
  }

  private releaseSpares(pool: number, context: number): void {
    for (const block of spareBlocksOf(this.metadata, pool)) this.effects.releaseBlock(block, context);
  }

  /** Making room gives up only the blocks that its plan names. Another empty one may be the very room that was made. */
  private releaseEmptied({ context, plan, opened }: DefragmentationState): void {
    const { metadata } = this;
    for (const id of [...(plan?.drain ?? []), ...opened]) {
      const block = findBlock(metadata, id);
      const isEmpty = block !== 0 && allocationCountOf(metadata, block) === 0;
      if (isEmpty && releasableCount(metadata, poolOf(metadata, block)) > 0) this.effects.releaseBlock(block, context);
    }
  }

  /** In the order of the targets. The program may have sorted its list. */
  private operationsOf(context: number, moves: readonly DefragmentationMove[]): MoveOperation[] {
    const { firstTarget, targetCount } = this.stateOf(context);
    if (moves.length !== targetCount)
      invalid(
        `the pass has ${targetCount} moves, not ${moves.length}; keep one that you skip, with operation 'ignore'`,
      );
    const operations = new Array<MoveOperation | undefined>(targetCount).fill(undefined);
    const operationField = choice(moveOperations);
    for (let position = 0; position < moves.length; position++) {
      const move = moves[position];
      const index = move?.dstTmpAllocation - firstTarget;
      if (!Object.hasOwn(operations, index) || operations[index] !== undefined) {
        invalid(`moves[${position}] is not a move of this pass, or is listed twice`);
      }
      if (move.operation !== 'copy') check(operationField, move.operation, `moves[${position}].operation`);
      operations[index] = move.operation;
    }
    return operations as MoveOperation[];
  }
}
