// Deferred frees, and the hooks through which a program evicts and lets the allocator make room.
import { type Allocation, type AllocatorOptions, ImageLayout } from '../../../src/index.js';
import type { GpuSession } from '../checker/gpu-session.js';
import { expectSame, violate } from '../checker/violation.js';
import type { Step, Streaming } from '../scenario.js';
import type { Actions } from './action.js';
import { takeMoved } from './copying.js';
import { enter, prepareContext } from './defragmenting.js';
import { resourceActions } from './resources.js';

/** What a deferred free waits for, by a step's `value`. */
const waits = ['frames', 'submission', 'promise'] as const;
const mostWaiting = 30;

function defer(session: GpuSession, step: Step): void {
  const { subject, driver, retirements, lastSubmit } = session;
  const range = session.allocations.get(step.allocation);
  const resource = session.resources.get(step.resource);
  const wait = waits[step.value ?? 0];
  if ((!range && !resource) || (wait === 'submission' && !lastSubmit)) return;
  const after = { frames: undefined, submission: lastSubmit?.promise, promise: new Promise(() => {}) }[wait];
  const id = range?.id as Allocation | undefined;
  const pending = (): number => subject.deferred.getPendingBytes(range?.block.space.heap ?? 0);
  const before = pending();
  session.demand(() =>
    resource
      ? subject.deferred[resource.type === 'image' ? 'destroyImage' : 'destroyBuffer'](resource.handle, id, after)
      : subject.deferred.freeMemory(id, after),
  );
  expectSame('statistics', 'the pending bytes', pending(), before + (range?.size ?? 0));
  retirements.all.push({
    range,
    resource,
    frameCount: { frames: retirements.frameCount + retirements.framesInFlight, submission: 0, promise: Infinity }[wait],
    submission: Math.max(
      wait === 'submission' ? (lastSubmit?.number ?? 0) : 0,
      ...[resource, range?.resource].map((each) => (each ? driver.queue.lastUseOf(each.handle) : 0)),
    ),
  });
  if (resource) session.resources.remove(resource);
  if (!range) return;
  session.allocations.remove(range);
  range.isRetired = true;
  session.refuse('INVALID_HANDLE', () => subject.deferred.freeMemory(id));
}

/** Gives up one allocation that would help. */
function evict(session: GpuSession, how: Streaming['evicts'], heap: number, bytes: number, pool?: number): void {
  if (!(bytes > 0)) violate('streaming', `the program is asked to evict ${bytes} bytes`);
  session.wasAskedToEvict = true;
  const range = session.allocations.all.find(({ block: { space } }) =>
    pool ? space.id === pool : space.heap === heap,
  );
  if (!range) return;
  const step = { call: 'destroyResource', allocation: range.label, resource: range.resource?.label };
  if (how === 'deferred') defer(session, step);
  else resourceActions.destroyResource.run(session, step);
  session.reach.eviction++;
}

/** The allocator's settings for a scenario's `streaming`. The session is made with them, so it is asked for later. */
export function streamingOptions(streaming: Streaming, sessionOf: () => GpuSession): Partial<AllocatorOptions> {
  const { evicts, makesRoom, framesInFlight, stagingSize } = streaming;
  const makeRoom: AllocatorOptions['makeRoom'] = {
    isSafe() {
      const session = sessionOf();
      const { startedCount, endedCount } = session.driver.queue;
      if (endedCount < startedCount)
        violate('streaming', 'the allocator would move resources under its own submission');
      const pool = session.pools.all.find(({ space }) => space === session.driver.pool)?.label;
      const prepared = prepareContext(session, { call: 'defragment', defragmentation: { pool, movableOnly: true } });
      if (prepared) enter(session, prepared.context);
      return true;
    },
    getImageLayout: () => ImageLayout.Undefined,
    onMoved(moved) {
      takeMoved(sessionOf(), moved, ImageLayout.Undefined);
      sessionOf().reach['room made by itself']++;
    },
  };
  return {
    framesInFlight,
    stagingSize,
    evict: evicts && ((heap, bytes, pool) => evict(sessionOf(), evicts, heap, bytes, pool)),
    makeRoom: makesRoom ? makeRoom : undefined,
  };
}

export const deferringActions: Actions<GpuSession> = {
  deferFree: {
    weight: 25,
    role: 'removes',
    group: 'streaming',
    draw(dice, session, call) {
      const range = session.retirements.all.length < mostWaiting ? dice.victim(session) : undefined;
      if (!range) return undefined;
      const allocation = range.resource && dice.chance(0.03) ? undefined : range.label;
      const resource = allocation && dice.chance(0.03) ? undefined : range.resource?.label;
      return { call, allocation, resource, value: dice.maybe(0.4, 1, 1, 1, 1, 2) };
    },
    run: defer,
  },
};
