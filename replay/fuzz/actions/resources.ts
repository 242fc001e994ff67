// Freeing, destroying, binding, aliasing and exporting.
import type { Allocation } from '../../../src/index.js';
import type { GpuSession } from '../checker/gpu-session.js';
import type { ModelRange } from '../checker/model.js';
import { expectSame, violate } from '../checker/violation.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';
import { anyChain, holdResource, resolveInfo, withResource } from './requests.js';

/** Checks what a free must leave behind. */
export function dismiss(session: GpuSession, range: ModelRange): void {
  const { block, isMapped } = range;
  session.dismiss(range);
  const isHeld = session.driver.blocks.get(block.handle) === block;
  if (block.dedicated && isHeld) violate('driver', `the dedicated memory of allocation ${range.id} outlives it`);
  if (isMapped && isHeld) session.checkMapping(block);
}

/** Whether a recorded pass that is not yet committed copies the allocation's resource. */
export function isBeingCopied(session: GpuSession, { id }: ModelRange): boolean {
  return session.contexts.all.some(({ recorded }) => recorded?.pass.moved.some(({ allocation }) => allocation === id));
}

/** Destroys a resource, frees an allocation, or both. */
function destroy(session: GpuSession, step: Step): void {
  const { subject } = session;
  const range = session.allocations.get(step.allocation);
  const resource = session.resources.get(step.resource);
  if (!range && !resource) return;
  const id = range?.id as Allocation | undefined;
  if (range) session.contents.check(range);
  session.demand(() => {
    if (step.call === 'freeMemory') subject.freeMemory(id);
    else subject[resource?.type === 'image' ? 'destroyImage' : 'destroyBuffer'](resource?.handle ?? null, id ?? null);
  });
  if (range) dismiss(session, range);
  if (!resource) return;
  session.resources.remove(resource);
  if (resource.owner) resource.owner.resource = undefined;
}

function freePages(session: GpuSession, step: Step): void {
  const ranges = [...new Set(step.allocations)].map((label) => session.allocations.get(label));
  session.demand(() => session.subject.freeMemoryPages(ranges.map((range) => range?.id as Allocation | undefined)));
  for (const range of ranges) if (range) session.dismiss(range);
}

function bind(session: GpuSession, step: Step): void {
  const { subject } = session;
  const resource = session.resources.get(step.resource);
  const range = resource?.owner;
  if (!range || resource.binding !== 'unbound' || range.move) return;
  const call = resource.type === 'buffer' ? 'bindBufferMemory' : 'bindImageMemory';
  const id = range.id as Allocation;
  session.attempt(() =>
    step.chained ? subject[`${call}2`](id, 0, resource.handle, anyChain) : subject[call](id, resource.handle),
  );
  if (session.succeeded()) {
    resource.binding = 'bound';
    range.movable = false;
    session.reach['late bind']++;
  }
  session.checkBinding(resource);
}

function createAlias(session: GpuSession, step: Step): void {
  const { subject, driver } = session;
  const range = session.allocations.get(step.allocation);
  if (!range) return;
  const { offset = 0 } = step;
  const { block, id, size } = range;
  const info = resolveInfo(session, step, block.space);
  const handle = session.attempt(() => {
    if (offset === 0)
      return subject[step.image ? 'createAliasingImage' : 'createAliasingBuffer'](id as Allocation, info);
    return subject[step.image ? 'createAliasingImage2' : 'createAliasingBuffer2'](id as Allocation, offset, info);
  });
  const needs = driver.requirements;
  const isUnfit =
    needs &&
    (needs.size > size - offset ||
      (range.offset + offset) % needs.alignment !== 0 ||
      ((needs.memoryTypeBits >>> block.space.description.memoryTypeIndex) & 1) === 0 ||
      needs.requiresDedicatedAllocation);
  if (offset < size && isBeingCopied(session, range)) {
    session.expectOutcome('INVALID_STATE');
    return;
  }
  if (block.tied || offset >= size || isUnfit) {
    session.expectOutcome('INVALID_ARGUMENT');
    return;
  }
  if (!session.succeeded() || handle === undefined) return;
  holdResource(session, step, handle, 'bound');
  const held = driver.resources.get(handle);
  expectSame('driver', "an alias's offset", held?.block === block && held.offset, range.offset + offset);
  range.movable = false;
  session.reach.alias++;
}

function exportMemory(session: GpuSession, step: Step): void {
  const range = session.allocations.get(step.allocation);
  if (!range) return;
  session.attempt(() => session.subject.exportMemory(range.id as Allocation, 1));
  const { exportable, chained } = range.block;
  // Only the driver can see whether a chain made the memory exportable, and it may fail before it looks.
  const refusal = chained ? (session.driver.failures[0]?.code ?? 'VALIDATION_FAILED') : 'INVALID_ARGUMENT';
  if (!exportable) session.expectOutcome(refusal);
  else if (session.succeeded()) session.reach.export++;
}

const aliasing: Action<GpuSession> = {
  weight: 1.5,
  group: 'binding',
  draw(dice, session, call) {
    const range = dice.find(session, ({ size, offset }) => size >= 1024 || offset % 256 === 0);
    if (!range || session.resources.all.length > session.allocations.all.length + 20) return undefined;
    const offset = dice.chance(0.5) ? 0 : dice.below(range.size / 1024) * 1024;
    const step = { call, makes: dice.label(), allocation: range.label, offset };
    return withResource(dice, session, step, dice.spread(Math.min(range.size - offset, dice.span)));
  },
  run: createAlias,
};

export const resourceActions: Actions<GpuSession> = {
  freeMemory: {
    weight: 120,
    role: 'removes',
    group: 'always',
    draw(dice, session, call) {
      const range = dice.victim(session);
      if (!range?.resource || dice.chance(range.move ? 0.3 : 0.03)) return range && { call, allocation: range.label };
      return { call: 'destroyResource', allocation: range.label, resource: range.resource.label };
    },
    run: destroy,
  },
  destroyResource: {
    weight: 6,
    group: 'always',
    draw(dice, session, call) {
      const resource = dice.any(session.resources);
      return resource && (!resource.owner || dice.chance(resource.owner.move ? 0.5 : 0.05))
        ? { call, resource: resource.label }
        : undefined;
    },
    run: destroy,
  },
  freeMemoryPages: {
    weight: 3,
    role: 'removes',
    draw: (dice, session, call) => ({
      call,
      allocations: Array.from({ length: dice.spread(10) }, () => dice.any(session.allocations)?.label ?? 0),
    }),
    run: freePages,
  },
  bindMemory: {
    weight: 8,
    group: 'binding',
    draw(dice, session, call) {
      const range = dice.find(session, ({ resource }) => resource?.binding === 'unbound');
      return range && { call, resource: range.resource?.label, chained: !dice.isReal && dice.chance(0.2) };
    },
    run: bind,
  },
  createAliasingBuffer: aliasing,
  createAliasingImage: aliasing,
  exportMemory: {
    weight: 1,
    draw(dice, session, call) {
      const range = dice.find(session, ({ block }) => block.exportable || dice.chance(0.02));
      return range && { call, allocation: range.label };
    },
    run: exportMemory,
  },
};
