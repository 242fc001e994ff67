// Making room from start to end, and then the request that it was made for.
import { GpuSession } from '../checker/gpu-session.js';
import type { Session } from '../checker/session.js';
import { violate } from '../checker/violation.js';
import type { VirtualSession } from '../checker/virtual-session.js';
import { compact } from '../random.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';
import { allocatingActions } from './allocating.js';
import { begin, beginPass, drawDefragmentation, drawRoom, end, endPass, enter } from './defragmenting.js';
import { withResource } from './requests.js';
import { virtualActions } from './virtual.js';

/** True if the request got its memory. */
function request(session: Session, { defragmentation = {}, makes = 0 }: Step): boolean {
  const { size = 1, alignment = 1, requirements = { size, alignment }, options } = defragmentation.roomFor ?? {};
  const step = {
    call: 'allocate',
    makes,
    trying: true,
    requirements,
    options: { ...options, pool: defragmentation.pool },
  };
  session.context = undefined;
  if (session instanceof GpuSession) allocatingActions.allocateMemory.run(session, step);
  else virtualActions.allocate.run(session as VirtualSession, step);
  session.settle();
  return session.allocations.get(makes) !== undefined;
}

function makeRoom(session: Session, step: Step): void {
  const label = (step.makes ?? 0) + 1;
  if (session.contexts.all.length > 0 || (step.trying && request(session, step))) return;
  begin(session, { ...step, makes: label });
  const context = session.contexts.get(label);
  if (!context) return;
  while (!context.isFinished) {
    enter(session, context);
    beginPass(session, context);
    endPass(session, context, { call: 'endDefragmentationPass' });
    session.settle();
  }
  end(session, context);
  const isGranted = request(session, step);
  if (context.allocationsMoved === 0) return;
  if (isGranted) session.reach['room made']++;
  else if (!(session instanceof GpuSession && session.driver.isUnwell)) {
    violate('defragmentation', `${context.allocationsMoved} allocations moved to make room, and there is none`);
  }
}

/** A buffer that only moves can find room for, where the program lets the allocator make them. */
export const crampingAction: Action<GpuSession> = {
  weight: 10,
  group: 'copying',
  draw(dice, session) {
    if (!session.makesRoom || session.resources.all.length < 3) return undefined;
    const { pool, roomFor } = drawRoom(dice, session);
    const { size = 1, memoryTypeBits } = roomFor?.requirements ?? {};
    const options = compact({ ...roomFor?.options, pool, memoryTypeBits, movable: true });
    const step = { call: 'createBuffer', makes: dice.label(), trying: dice.chance(0.8), options };
    return withResource(dice, session, step, Math.min(size, dice.span * 16));
  },
  run: allocatingActions.createBuffer.run,
};

export const roomActions: Actions = {
  makeRoom: {
    weight: 5,
    group: 'defragmenting',
    draw(dice, session, call) {
      if (session.allocations.all.length === 0) return undefined;
      const defragmentation = compact({ ...drawDefragmentation(dice, session), ...drawRoom(dice, session) });
      return { call, makes: dice.label(2), trying: dice.chance(0.5), defragmentation };
    },
    run: makeRoom,
  },
};
