import { AllocatorError } from '../../events/errors.js';
import type { DefragmentationStatistics } from '../../events/events.js';
import { choice, show } from '../../events/fields.js';
import {
  type Allocation,
  type DefragmentationDescription,
  defragmentationFields,
  type MoveOperation,
  moveOperations,
  type Pool,
} from '../../events/requests.js';
import { canMove, drain, inMovingOrder, lower, type MoveSink, slide } from '../../policy/defragmentation/moves.js';
import { hasRunItsCourse, planRound } from '../../policy/defragmentation/plan.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  BlockFlag,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  flagsOf,
  hasRoomFor,
  idOf,
  isLinear,
  type Metadata,
  nextAllocationOf,
  partnerOf,
  RangeFlag,
  sizeOf,
} from '../../reducers/model/layout.js';
import { findBlock, findDefragmentation, findRange, needPool } from '../../reducers/model/lookup.js';
import { check, checkFunction, copyFields, customPool, invalid, wrongMoment } from '../arguments/checks.js';
import { callAside, type EventDispatcher } from '../event-dispatcher.js';

/** `VmaDefragmentationInfo`. */
export interface DefragmentationOptions extends Omit<DefragmentationDescription, 'pool'> {
  /** Left out, all default pools. */
  readonly pool?: Pool | null;
  /** Asked before each move is added to a pass. True ends the pass there. */
  readonly breakCallback?: () => boolean;
}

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
  releaseSpares(pool: number, context: number): void;
  /** Readies a place to be moved to. False if the driver refused. */
  prepare(source: number, block: number, offset: number): boolean;
  /** Before a move's end becomes a fact. */
  release(source: number, target: number, operation: MoveOperation): void;
  /** After a change to a block's allocations. */
  settle(block: number): void;
}

/** Runs the rounds that policy plans, a pass at a time. */
export class Defragmenter {
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly effects: MoveEffects;
  private readonly breakCallbacks = new Map<number, () => boolean>();

  constructor(dispatcher: EventDispatcher, effects: MoveEffects) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.effects = effects;
  }

  begin(options: DefragmentationOptions): number {
    const { metadata } = this;
    const description = copyFields(defragmentationFields, options, 'options', ['breakCallback']);
    checkFunction(options.breakCallback, 'breakCallback');
    if (description.pool !== undefined) customPool(metadata, description.pool);
    if (poolsInScope(metadata, description).some((pool) => isLinear(metadata, pool))) {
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
    const { metadata, dispatcher } = this;
    if (this.stateOf(context).inPass) wrongMoment('a pass is open; call endDefragmentationPass first');
    const pass = new Pass(dispatcher, this.effects, context, this.breakCallbacks.get(context));
    for (let state = this.stateOf(context); state.plan?.stage !== 'done'; state = this.stateOf(context)) {
      pass.run(state);
      if (pass.moves.length > 0 || pass.isInterrupted) break;
      for (const pool of poolsInScope(metadata, state.description)) this.effects.releaseSpares(pool, context);
      dispatcher.emit({ type: 'defragmentation-planned', context, ...planRound(metadata, this.stateOf(context)) });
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
    if (plan) effects.releaseSpares(needPool(metadata, description.pool, plan.memoryType), context);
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

function moveOf(source: number, target: number): DefragmentationMove {
  return { srcAllocation: source as Allocation, dstTmpAllocation: target as Allocation, operation: 'copy' };
}

/** Takes a stage's moves until a limit is reached. */
class Pass implements MoveSink {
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

  run({ plan, description }: DefragmentationState): void {
    const { metadata } = this;
    if (!plan || hasRunItsCourse(plan)) return;
    this.description = description;
    this.pool = needPool(metadata, description.pool, plan.memoryType);
    this.mayOpen = true;
    if (plan.stage === 'lower') lower(metadata, this.pool, description, this);
    if (plan.stage === 'slide') slide(metadata, this.pool, description, this, plan.separate);
    if (plan.stage !== 'drain') return;
    const blocks = plan.drain
      .map((id) => findBlock(metadata, id))
      .filter((block) => block !== 0 && (blockFlagsOf(metadata, block) & BlockFlag.Draining) !== 0);
    const orderOf = (block: number): number[] =>
      inMovingOrder(metadata, block).filter((range) => canMove(metadata, range, description));
    drain(metadata, { pool: this.pool, blocks, separate: plan.separate, orderOf }, this);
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
    const block = this.effects.openBlock(this.pool, size, this.context);
    this.mayOpen = block !== 0;
    return block;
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
