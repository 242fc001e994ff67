// Defragmentation in which the allocator makes the copies.
import { type Allocation, type CopyOptions, type CopyPass, ImageLayout } from '../../../src/index.js';
import type { GpuSession } from '../checker/gpu-session.js';
import type { ModelRange, ModelResource } from '../checker/model.js';
import type { SessionContext } from '../checker/session.js';
import { expectSame, violate } from '../checker/violation.js';
import type { Dice } from '../dice.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';
import {
  checkTotals,
  countPass,
  drawDefragmentation,
  drawFor,
  enter,
  inContext,
  prepareContext,
  wantsPass,
  wasForbidden,
} from './defragmenting.js';
import { checkView, isSmall } from './mapping.js';

/** No command gives a real image a layout here, so those move without their contents. */
function drawLayout(dice: Dice): number | undefined {
  return dice.maybe(0.8, ImageLayout.Undefined, ...(dice.isReal ? [] : [ImageLayout.General, ImageLayout.General]));
}

const copyOptionsOf = ({ value }: Step): CopyOptions => ({ getImageLayout: () => value });

/** The program's resources that a pass says it copied. */
function resourcesOf(session: GpuSession, { moved, leftInPlace }: CopyPass, { value }: Step): ModelResource[] {
  session.reach['left in place'] += leftInPlace.length;
  return moved.map(({ allocation, oldHandle, type }) => {
    const resource = session.rangeOf(allocation)?.resource;
    if (resource?.handle !== oldHandle || resource.type !== type || resource.binding !== 'bound') {
      violate('defragmentation', `allocation ${allocation} is said to hold ${type} ${oldHandle}, and does not`);
    }
    if (resource.owner && type === 'image' && value === ImageLayout.Undefined) resource.owner.stamp = undefined;
    return resource;
  });
}

function checkCopied(session: GpuSession, range: ModelRange, showsHost: boolean): void {
  const { contents, subject } = session;
  const { stamp, resource } = range;
  session.checkAllocation(range);
  if (resource) session.checkBinding(resource);
  session.reach['resource copied']++;
  if (!stamp) return;
  contents.check(range);
  session.reach['bytes moved']++;
  if (showsHost && range.isMapped && isSmall(range)) {
    checkView(session, range, subject.getAllocationInfo(range.id as Allocation).mappedData);
  }
  contents.showToHost(range.block, range.offset + stamp.offset, stamp.bytes.length);
}

/** Gives the program the new handles, and checks that nothing else moved. */
function takeHandles(
  session: GpuSession,
  context: SessionContext,
  pass: CopyPass,
  resources: ModelResource[],
  waited: boolean,
): void {
  for (const [index, resource] of resources.entries()) resource.handle = pass.moved[index].newHandle;
  const told = new Set<number>(pass.moved.map(({ allocation }) => allocation));
  for (const range of context.moved) {
    if (!told.has(range.id)) violate('defragmentation', `allocation ${range.id} moved, and the program was not told`);
    checkCopied(session, range, waited && !session.driver.isUnwell);
  }
}

/** For the moves that the allocator made by itself, in the session's context. */
export function takeMoved(session: GpuSession, moved: CopyPass['moved'], layout: number): void {
  const pass = { moved, leftInPlace: [] };
  const resources = resourcesOf(session, pass, { call: 'defragment', value: layout });
  takeHandles(session, session.context as SessionContext, pass, resources, true);
}

function defragment(session: GpuSession, step: Step): void {
  const prepared = prepareContext(session, {
    ...step,
    defragmentation: { ...step.defragmentation, movableOnly: true },
  });
  if (!prepared) return;
  const { context, options } = prepared;
  enter(session, context);
  const result = session.attempt(() => session.subject.defragment({ ...options, ...copyOptionsOf(step) }));
  if (wasForbidden(session, context)) return;
  if (!session.succeeded() || !result) {
    expectSame('defragmentation', 'moves in a failed call', context.moved.size, 0);
    return;
  }
  if (result.error && !session.driver.isUnwell) throw result.error;
  checkTotals(context, result);
  takeHandles(session, context, result, resourcesOf(session, result, step), true);
}

function defragmentPass(session: GpuSession, context: SessionContext, step: Step): void {
  const isOpen = context.moves.length > 0;
  const pass = session.attempt(() => session.subject.defragmentPass(context.id, copyOptionsOf(step)));
  if (isOpen) {
    session.expectOutcome('INVALID_STATE');
    return;
  }
  if (!session.succeeded()) {
    expectSame('defragmentation', 'moves in a failed call', context.moved.size, 0);
    return;
  }
  countPass(session, context, pass === undefined);
  if (pass) takeHandles(session, context, pass, resourcesOf(session, pass, step), true);
}

/** The copies run at once, and the commit comes some steps later, as it would after a fence. */
function recordPass(session: GpuSession, context: SessionContext, step: Step): void {
  const isOpen = context.moves.length > 0;
  let pass: CopyPass | undefined;
  session.driver.inner.submit?.((commandBuffer) => {
    pass = session.attempt(() =>
      session.subject.recordDefragmentationPass(context.id, commandBuffer, copyOptionsOf(step)),
    );
  });
  if (isOpen) {
    session.expectOutcome('INVALID_STATE');
    return;
  }
  if (!session.succeeded()) return;
  countPass(session, context, pass === undefined);
  if (pass) context.recorded = { pass, resources: resourcesOf(session, pass, step) };
}

function finishPass(session: GpuSession, context: SessionContext, { call }: Step): void {
  const { recorded } = context;
  if (!recorded) return;
  const isCommit = call === 'commitDefragmentationPass';
  const copied = new Set<number>(isCommit ? recorded.pass.moved.map(({ allocation }) => allocation) : []);
  for (const move of context.moves) move.operation = copied.has(move.source.id) ? 'copy' : 'ignore';
  session.demand(() => session.subject[isCommit ? call : 'cancelDefragmentationPass'](recorded.pass));
  context.recorded = undefined;
  if (isCommit) takeHandles(session, context, recorded.pass, recorded.resources, false);
  else session.reach['cancelled pass']++;
}

const passing = (run: typeof recordPass): Action<GpuSession> => ({
  weight: 15,
  group: 'copying',
  draw(dice, session, call) {
    const step = drawFor(wantsPass)(dice, session, call);
    return step && { ...step, value: drawLayout(dice) };
  },
  run: inContext(run),
});

const finishing = (weight: number): Action<GpuSession> => ({
  weight,
  group: 'always',
  draw: drawFor(({ recorded }) => recorded),
  run: inContext(finishPass),
});

export const copyingActions: Actions<GpuSession> = {
  defragment: {
    weight: 0.7,
    group: 'copying',
    draw: (dice, session, call) =>
      session.resources.all.length === 0
        ? undefined
        : { call, defragmentation: drawDefragmentation(dice, session), value: drawLayout(dice) },
    run: defragment,
  },
  defragmentPass: passing(defragmentPass),
  recordDefragmentationPass: passing(recordPass),
  commitDefragmentationPass: finishing(20),
  cancelDefragmentationPass: finishing(8),
};
