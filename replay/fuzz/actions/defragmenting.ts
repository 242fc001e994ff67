// Defragmentation by hand, of an allocator or a virtual block.
import type {
  DefragmentationContext,
  DefragmentationOptions,
  DefragmentationStatistics,
  Pool,
} from '../../../src/index.js';
import {
  allocationKinds,
  type DefragmentationDescription,
  defragmentationAlgorithms,
  moveOperations,
} from '../../../src/internal.js';
import { GpuSession } from '../checker/gpu-session.js';
import type { Session, SessionContext } from '../checker/session.js';
import { expectSame, violate } from '../checker/violation.js';
import { VirtualSession } from '../checker/virtual-session.js';
import type { Dice } from '../dice.js';
import { compact } from '../random.js';
import type { Step } from '../scenario.js';
import type { Actions } from './action.js';

export function drawDefragmentation(dice: Dice, session: Session): DefragmentationDescription {
  const isGpu = session instanceof GpuSession;
  return compact({
    algorithm: dice.maybe(0.9, ...defragmentationAlgorithms),
    pool: isGpu && dice.chance(dice.poolShare) ? dice.any(session.pools)?.label : undefined,
    maxBytesPerPass: dice.maybe(0.2, 0, dice.spread(dice.span)),
    maxAllocationsPerPass: dice.maybe(0.3, 0, 1, 2, 7),
    movableOnly: isGpu ? dice.maybe(0.2, true) : undefined,
    ...(dice.chance(0.3) && drawRoom(dice, session)),
  });
}

/** A request for more than a pool's largest hole and up to all that is free there, which is when moves can help. */
export function drawRoom(dice: Dice, session: Session): Pick<DefragmentationDescription, 'pool' | 'roomFor'> {
  const space = dice.find(session, ({ block }) => !block.dedicated)?.block.space;
  const holes = (space?.blocks ?? []).flatMap(({ ranges, size }) =>
    [...ranges, { offset: size }].map(({ offset }, at) => offset - (at && ranges[at - 1].offset + ranges[at - 1].size)),
  );
  const largest = holes.reduce((most, hole) => Math.max(most, hole), 0);
  const others = holes.reduce((sum, hole) => sum + hole, 0) - largest;
  const wanted = others > 0 && dice.chance(0.9) ? largest + dice.spread(others) : dice.size(session);
  const size = Math.min(wanted, Number.MAX_SAFE_INTEGER);
  const alignment = dice.alignment();
  if (!(session instanceof GpuSession)) return { roomFor: { size, alignment } };
  const pool = session.pools.all.find((held) => held.space === space)?.label;
  const restriction = dice.maybe(0.7, 'withinBudget', 'neverAllocate', 'neverAllocate', 'neverAllocate', 'dedicated');
  const memoryTypeBits = space && pool === undefined ? 2 ** space.description.memoryTypeIndex : undefined;
  const requirements = compact({ size, alignment, memoryTypeBits, kind: dice.pick(allocationKinds) });
  return { pool, roomFor: { requirements, options: restriction ? { [restriction]: true } : {} } };
}

/** The context that a step would begin, and the options for it. Undefined if its pool is gone. */
export function prepareContext(
  session: Session,
  step: Step,
): { context: SessionContext; options: DefragmentationOptions } | undefined {
  const { defragmentation: description = {}, count, makes = 0 } = step;
  const pool = session instanceof GpuSession ? session.pools.get(description.pool)?.space : undefined;
  if (description.pool !== undefined && !pool) return undefined;
  const context: SessionContext = {
    label: makes,
    slot: 0,
    id: 0 as DefragmentationContext,
    description,
    pool,
    moves: [],
    moved: new Set(),
    bytesMoved: 0,
    allocationsMoved: 0,
    passes: 0,
    movesBeforeBreak: count ?? 0,
    wasInterrupted: false,
    isFinished: false,
  };
  const breakCallback = (): boolean => {
    context.wasInterrupted = context.movesBeforeBreak-- === 0;
    if (context.wasInterrupted) context.movesBeforeBreak = count || 3;
    return context.wasInterrupted;
  };
  const { roomFor } = description;
  const id = pool?.id as Pool | undefined;
  // The request is always for the pool that is defragmented.
  const request = roomFor?.options ? { ...roomFor, options: { ...roomFor.options, pool: id } } : roomFor;
  const options = { ...description, pool: id, roomFor: request, ...(count !== undefined && { breakCallback }) };
  return { context, options: options as DefragmentationOptions };
}

/** True if that defragmentation may not begin, which the last call must then have said. */
export function wasForbidden(session: Session, { pool }: SessionContext): boolean {
  const isLinear = (session instanceof VirtualSession ? session.block.space : pool)?.description.algorithm === 'linear';
  const isTaken = session.contexts.all.some((other) => other.pool === pool);
  if (isLinear || isTaken) session.expectOutcome(isLinear ? 'FEATURE_NOT_PRESENT' : 'INVALID_STATE');
  return isLinear || isTaken;
}

export function checkTotals(context: SessionContext, statistics: DefragmentationStatistics): void {
  const bytesMoved = Math.min(context.bytesMoved, Number.MAX_SAFE_INTEGER);
  expectSame('statistics', 'bytesMoved', statistics.bytesMoved, bytesMoved);
  expectSame('statistics', 'allocationsMoved', statistics.allocationsMoved, context.allocationsMoved);
}

/** Makes the step's calls work on this defragmentation. */
export function enter(session: Session, context: SessionContext): void {
  session.context = context;
  context.moved.clear();
  context.wasInterrupted = false;
  if (session instanceof GpuSession) session.driver.pool = context.pool;
}

/** Counts a pass, and checks that passes come to an end. */
export function countPass(session: Session, context: SessionContext, isEmpty: boolean): void {
  context.isFinished = isEmpty && !context.wasInterrupted;
  if (context.wasInterrupted) session.reach['interrupted pass']++;
  else if (isEmpty) session.reach['finished defragmentation']++;
  if (isEmpty || ++context.passes <= 50 + 30 * session.allocations.all.length) return;
  violate('defragmentation', `there have been ${context.passes} passes, and they do not end`);
}

export function begin(session: Session, step: Step): void {
  const prepared = prepareContext(session, step);
  if (!prepared) return;
  const { context, options } = prepared;
  const id = session.attempt(() => session.subject.beginDefragmentation(options));
  if (wasForbidden(session, context)) return;
  session.expectOutcome(undefined);
  context.id = id as DefragmentationContext;
  session.contexts.add(context);
}

export function beginPass(session: Session, context: SessionContext): void {
  const isOpen = context.moves.length > 0;
  const moves = session.attempt(() => session.subject.beginDefragmentationPass(context.id));
  session.expectOutcome(isOpen ? 'INVALID_STATE' : undefined);
  if (!moves) return;
  const told = moves.map((move) => `${move.srcAllocation} ${move.operation} ${move.dstTmpAllocation}`);
  const planned = context.moves.map(({ source, target }) => `${source.id} copy ${target.id}`);
  expectSame('defragmentation', 'the list of moves', told.join(), planned.join());
  context.byHand = moves.length > 0 ? moves : undefined;
  countPass(session, context, moves.length === 0);
}

export function endPass(session: Session, context: SessionContext, { operations = ['copy'] }: Step): void {
  const { byHand } = context;
  if (!byHand) return;
  for (const [index, move] of context.moves.entries()) {
    move.operation = byHand[index].operation = operations[index % operations.length] ?? 'copy';
    const { source, target } = move;
    if (!(session instanceof GpuSession) || move.operation !== 'copy' || source.freed) continue;
    if (source.resource?.binding === 'bound') source.resource.binding = 'left';
    if (!source.stamp) continue;
    session.contents.check(source);
    session.contents.write(target.block, target.offset + source.stamp.offset, source.stamp.bytes);
    session.reach['bytes moved']++;
  }
  const { dstTmpAllocation } = byHand[0];
  const { subject } = session;
  if (operations.length === 3) {
    session.refuse('INVALID_STATE', () =>
      'free' in subject ? subject.free(dstTmpAllocation) : subject.freeMemory(dstTmpAllocation),
    );
    session.refuse('INVALID_ARGUMENT', () => subject.endDefragmentationPass(context.id, [...byHand, byHand[0]]));
  }
  // The order of the list is the program's to change.
  const moves = operations.length === 2 ? byHand.toReversed() : byHand;
  session.demand(() => subject.endDefragmentationPass(context.id, moves));
  expectSame('defragmentation', 'the number of moves left', context.moves.length, 0);
  context.byHand = undefined;
  for (const range of context.moved) session.checkAllocation(range);
}

export function end(session: Session, context: SessionContext): void {
  const statistics = session.attempt(() => session.subject.endDefragmentation(context.id));
  session.expectOutcome(context.moves.length > 0 ? 'INVALID_STATE' : undefined);
  if (!statistics) return;
  checkTotals(context, statistics);
  session.contexts.remove(context);
}

/** Runs a step on the defragmentation that it names. */
export function inContext<S extends Session>(run: (session: S, context: SessionContext, step: Step) => void) {
  return (session: S, step: Step): void => {
    const context = session.contexts.get(step.context);
    if (!context) return;
    enter(session, context);
    run(session, context, step);
  };
}

/** Draws a step for a defragmentation that passes the test, and now and then for one that does not. */
export function drawFor(test: (context: SessionContext, dice: Dice) => unknown) {
  return (dice: Dice, session: Session, call: string): Step | undefined => {
    const context = dice.any(session.contexts);
    return context && (test(context, dice) || dice.chance(0.01)) ? { call, context: context.label } : undefined;
  };
}

export const wantsPass = ({ moves, isFinished }: SessionContext): boolean => moves.length === 0 && !isFinished;

export const defragmentingActions: Actions = {
  beginDefragmentation: {
    weight: 1.5,
    group: 'defragmenting',
    draw(dice, session, call) {
      if (session.allocations.all.length === 0 || (session.contexts.all.length > 0 && dice.chance(0.8)))
        return undefined;
      return {
        call,
        makes: dice.label(),
        defragmentation: drawDefragmentation(dice, session),
        count: dice.maybe(0.15, 0, 1, 4),
      };
    },
    run: begin,
  },
  beginDefragmentationPass: { weight: 30, group: 'defragmenting', draw: drawFor(wantsPass), run: inContext(beginPass) },
  endDefragmentationPass: {
    weight: 40,
    group: 'defragmenting',
    draw(dice, session, call) {
      const context = dice.any(session.contexts);
      if (!context?.byHand) return undefined;
      const draw = () => dice.maybe(0.5, ...moveOperations) ?? 'copy';
      return {
        call,
        context: context.label,
        operations: dice.chance(0.5) ? undefined : Array.from({ length: dice.spread(5) }, draw),
      };
    },
    run: inContext(endPass),
  },
  endDefragmentation: {
    weight: 20,
    group: 'defragmenting',
    draw: drawFor(({ isFinished }) => isFinished),
    run: inContext(end),
  },
};
