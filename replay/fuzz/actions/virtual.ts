import type { Allocation } from '../../../src/index.js';
import { strategies } from '../../../src/internal.js';
import { findFreeOffset } from '../checker/geometry.js';
import { ModelRange } from '../checker/model.js';
import { violate } from '../checker/violation.js';
import type { VirtualSession } from '../checker/virtual-session.js';
import type { Dice } from '../dice.js';
import { compact } from '../random.js';
import type { Step, StepOptions } from '../scenario.js';
import type { Actions } from './action.js';

const strides = [3, 12, 20, 36, 1000];

/** The few sets of options that a run on a virtual block repeats. */
export function drawVirtualOptions(dice: Dice, isLinear: boolean): StepOptions[] {
  return Array.from({ length: dice.between(1, 4) }, () =>
    compact({
      strategy: dice.maybe(0.4, ...strategies),
      upperAddress: dice.maybe(isLinear ? 0.2 : 0.003, true),
      name: dice.maybe(0.2, dice.name()),
      userData: dice.maybe(0.3, dice.below(1000)),
    }),
  );
}

function allocate(session: VirtualSession, { requirements, options = {}, trying, makes = 0 }: Step): void {
  const { subject, block, reach } = session;
  if (!requirements) return;
  const { size, alignment } = requirements;
  const { strategy, upperAddress, name, userData } = options;
  const request = { size, alignment, strategy, upperAddress, name, userData };
  const id = session.attempt(() => (trying ? subject.tryAllocate(request) : subject.allocate(request)));
  if (upperAddress && !block.space.description.algorithm) {
    session.expectOutcome('INVALID_ARGUMENT');
    return;
  }
  const need = { size, alignment, kind: 'unknown' as const };
  session.expectOutcome(id !== undefined || trying ? undefined : 'OUT_OF_DEVICE_MEMORY');
  if (id === undefined) {
    const offset = findFreeOffset(block, need, upperAddress === true);
    if (offset !== undefined) violate('refusal', `${size} aligned to ${alignment} was refused, but fits at ${offset}`);
    reach['out of memory']++;
    return;
  }
  const range = new ModelRange(id, block, subject.getAllocationInfo(id).offset, need);
  range.upper = upperAddress === true;
  range.name = name;
  range.userData = userData;
  session.admit(range, makes);
  if (alignment % 3 === 0) reach['odd alignment']++;
}

function grow(session: VirtualSession, { size = 1 }: Step): void {
  const { block, model } = session;
  session.attempt(() => session.subject.grow(size));
  session.expectOutcome(size < block.size ? 'INVALID_ARGUMENT' : undefined);
  if (session.error) return;
  block.size = model.heaps[0].blockBytes = size;
  session.reach['virtual block grown']++;
}

function shrink(session: VirtualSession, { size = 1 }: Step): void {
  const { block, model } = session;
  const last = block.ranges.at(-1);
  session.attempt(() => session.subject.shrink(size));
  const isAllowed = size >= (last ? last.offset + last.size : 1) && size <= block.size;
  session.expectOutcome(isAllowed ? undefined : 'INVALID_ARGUMENT');
  if (session.error) return;
  block.size = model.heaps[0].blockBytes = size;
  session.reach['virtual block shrunk']++;
}

function clear(session: VirtualSession): void {
  session.attempt(() => session.subject.clear());
  session.expectOutcome(session.contexts.all.some(({ moves }) => moves.length > 0) ? 'INVALID_STATE' : undefined);
  if (session.error) return;
  for (const range of session.block.ranges.toReversed()) session.dismiss(range);
  session.reach['virtual block cleared']++;
}

export const virtualActions: Actions<VirtualSession> = {
  allocate: {
    weight: 120,
    role: 'adds',
    group: 'always',
    draw: (dice, session, call) => ({
      call,
      makes: dice.label(),
      trying: !dice.chance(dice.throwingShare),
      requirements: { size: dice.size(session), alignment: dice.chance(0.15) ? dice.pick(strides) : dice.alignment() },
      options: dice.pick(dice.options.bare),
    }),
    run: allocate,
  },
  free: {
    weight: 120,
    role: 'removes',
    group: 'always',
    draw(dice, session, call) {
      const range = dice.victim(session);
      return range && { call, allocation: range.label };
    },
    run(session, step) {
      const range = session.allocations.get(step.allocation);
      if (!range) return;
      session.demand(() => session.subject.free(range.id as Allocation));
      session.dismiss(range);
    },
  },
  grow: {
    weight: 0.5,
    draw: (dice, { block }, call) => ({
      call,
      size: Math.min(block.size + dice.spread(dice.span / 2) - 2, Number.MAX_SAFE_INTEGER),
    }),
    run: grow,
  },
  shrink: {
    weight: 0.4,
    draw(dice, { block }, call) {
      const last = block.ranges.at(-1);
      const end = last ? last.offset + last.size : block.size;
      return { call, size: dice.pick([end, end - 1, dice.between(end, block.size), block.size + 1]) };
    },
    run: shrink,
  },
  clear: { weight: 0.2, draw: (_dice, _session, call) => ({ call }), run: clear },
};
