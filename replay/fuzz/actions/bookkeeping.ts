// Names, frames, dumps and looks at the past, and the driver's troubles.
import type { Allocation } from '../../../src/index.js';
import { fallibleCalls } from '../../../src/internal.js';
import { GpuSession } from '../checker/gpu-session.js';
import type { Session } from '../checker/session.js';
import { expectSame } from '../checker/violation.js';
import { compact } from '../random.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';

function rename(session: Session, { call, allocation, text, value }: Step): void {
  const { subject } = session;
  const range = session.allocations.get(allocation);
  if (!range) return;
  const id = range.id as Allocation;
  if (call === 'setAllocationName') range.name = text;
  else range.userData = value;
  session.demand(() =>
    call === 'setAllocationName' ? subject[call](id, text) : subject.setAllocationUserData(id, value),
  );
  session.checkAllocation(range);
}

/** The dump must parse, and hold every allocation's name. */
function dump(session: Session): void {
  const names: string[] = [];
  const json = JSON.parse(
    session.demand(() => session.subject.buildStatsString({ detailedMap: true })),
    (_key, value) => {
      if (value?.Type !== undefined && value.Name !== undefined) names.push(value.Name);
      return value;
    },
  );
  const count = session.model.heaps.reduce((sum, { allocationCount }) => sum + allocationCount, 0);
  expectSame('statistics', "the dump's allocation count", (json.Total ?? json.Stats).AllocationCount, count);
  const missing = session.allocations.all.find(({ name }) => name !== undefined && !names.includes(name));
  expectSame('statistics', 'an allocation whose name the dump lacks', missing?.id, undefined);
}

function beginFrame(session: Session, { value = 0 }: Step): void {
  const retirements = session instanceof GpuSession ? session.retirements : undefined;
  retirements?.beginFrame();
  session.demand(() => session.subject.setCurrentFrameIndex(value));
  retirements?.expectNoneDue();
}

function plain(weight: number, group: string | undefined, run: Action['run']): Action {
  return { weight, group, draw: (dice, _session, call) => ({ call, value: dice.below(100) }), run };
}

export const bookkeepingActions: Actions = {
  setAllocationName: {
    weight: 2,
    draw: (dice, session, call) => ({
      call,
      allocation: dice.any(session.allocations)?.label,
      text: dice.maybe(0.8, dice.name()),
    }),
    run: rename,
  },
  setAllocationUserData: {
    weight: 2,
    draw: (dice, session, call) => ({ call, allocation: dice.any(session.allocations)?.label, value: dice.below(1e6) }),
    run: rename,
  },
  setCurrentFrameIndex: plain(4, undefined, beginFrame),
  mark: plain(0.5, undefined, (session, { value }) => session.demand(() => session.subject.mark(`mark ${value}`))),
  buildStatsString: plain(0.05, undefined, dump),
  holdState: plain(1, 'states', (session) => session.history.hold()),
  revisitState: plain(1, 'states', (session, { value = 0 }) => session.history.revisit(value)),
  startRecording: plain(0.1, undefined, (session) => session.history.startRecording()),
};

/** What the driver does of its own accord. */
export const driverActions: Actions<GpuSession> = {
  failDriver: {
    weight: 2,
    group: 'faults',
    draw: (dice, _session, call) => ({
      call,
      fault: compact({
        call: dice.chance(0.5) ? dice.pick(['allocateMemory', dice.pick(fallibleCalls)] as const) : undefined,
        nth: dice.maybe(0.5, 2, 3, 5),
        persistent: dice.maybe(0.1, true),
        code: dice.maybe(0.2, 'OUT_OF_HOST_MEMORY' as const, 'DEVICE_LOST' as const, 'TOO_MANY_OBJECTS' as const),
      }),
    }),
    run: ({ driver }, { fault = {} }) => driver.faults.add(fault),
  },
  mendDriver: {
    weight: 2,
    group: 'faults',
    draw: (_dice, _session, call) => ({ call }),
    run: ({ driver }) => driver.faults.clear(),
  },
  setBudget: {
    weight: 1,
    draw(dice, { model }, call) {
      const heap = dice.below(model.heaps.length);
      const held = model.heaps[heap].blockBytes;
      const size = dice.pick([0, 2 ** 50, dice.below(held), held, held + dice.spread(dice.span * 4)]);
      return { call, value: heap, size, count: dice.maybe(0.3, dice.spread(dice.span)) };
    },
    run: ({ driver, model }, { value = 0, size = 0, count = 0 }) =>
      driver.setBudget(value % model.heaps.length, size, count),
  },
};
