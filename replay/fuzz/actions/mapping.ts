// Mapping, and the bytes in memory.
import { type Allocation, MemoryProperty, type Pool } from '../../../src/index.js';
import { KiB } from '../../../src/internal.js';
import { contentPatternOf, expectBytes } from '../checker/contents.js';
import { roundDown, roundUp } from '../checker/geometry.js';
import type { GpuSession } from '../checker/gpu-session.js';
import { isVisible, type ModelRange, type ModelSpace, needsFlush } from '../checker/model.js';
import { expectAlike, expectSame } from '../checker/violation.js';
import type { Dice } from '../dice.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';
import { dismiss, isBeingCopied } from './resources.js';

/** A simulated device copies all that an array covers, so larger allocations are reached only through copies. */
const mostViewBytes = 128 * KiB;

export const isMappable = (range: ModelRange): boolean => range.hostAccessible && isVisible(range.block.space);
export const isSmall = (range: ModelRange): boolean => range.size <= mostViewBytes;

/** True if the host may not touch the allocation, which the last call must then have said. */
function wasOutOfReach(session: GpuSession, range: ModelRange): boolean {
  const isInFlight = isBeingCopied(session, range);
  if (isMappable(range) && !isInFlight) return false;
  if (!range.hostAccessible) session.expectOutcome('INVALID_ARGUMENT');
  else session.expectOutcome(isInFlight ? 'INVALID_STATE' : 'MEMORY_MAP_FAILED');
  return true;
}

/** Checks an array over all of an allocation, and keeps it to see it revoked. */
export function checkView(session: GpuSession, range: ModelRange, view: Uint8Array | undefined): void {
  expectSame('contents', `the length of the array over allocation ${range.id}`, view?.length, range.size);
  range.view = view;
  if (!range.stamp || !view) return;
  expectBytes(range, range.stamp, view.subarray(range.stamp.offset), 'in the mapped array');
  session.reach['bytes read back']++;
}

/** Checks that the driver was given whole atoms that cover just these bytes. */
function checkAtoms(
  session: GpuSession,
  { block, offset: base }: ModelRange,
  offset: number,
  size: number,
  index = 0,
): void {
  if (!needsFlush(block.space) || size === 0) return;
  const atom = session.model.profile.limits.nonCoherentAtomSize;
  const start = roundDown(base + offset, atom);
  const expected = {
    memory: block.handle,
    offset: start,
    size: Math.min(roundUp(base + offset + size, atom), block.size) - start,
  };
  expectAlike('driver', 'the flushed range', session.driver.synchronized[index], expected);
  session.reach['non-coherent flush']++;
}

/** The step's part of an allocation, cut to fit. */
export function partOf(range: ModelRange, { offset = 0, size = 1 }: Step): { offset: number; size: number } {
  const bytes = Math.min(range.size, range.resource?.contentBytes ?? range.size);
  const start = Math.min(offset, bytes - 1);
  return { offset: start, size: Math.min(size, bytes - start) };
}

function map(session: GpuSession, range: ModelRange, step: Step): void {
  if (!isSmall(range)) return;
  const { offset, size } = step.size === undefined ? { offset: undefined, size: undefined } : partOf(range, step);
  const view = session.attempt(() => session.subject.mapMemory(range.id as Allocation, offset, size));
  if (wasOutOfReach(session, range) || !session.succeeded()) return;
  range.mapCount++;
  if (size === undefined) checkView(session, range, view);
  else expectSame('contents', 'the length of an array over a part', view?.length, size);
}

function unmap(session: GpuSession, range: ModelRange): void {
  session.attempt(() => session.subject.unmapMemory(range.id as Allocation));
  session.expectOutcome(range.mapCount === 0 ? 'INVALID_STATE' : undefined);
  if (range.mapCount > 0) range.mapCount--;
  if (!range.isMapped) session.expectRevoked(range);
  session.checkMapping(range.block);
}

function write(session: GpuSession, range: ModelRange, step: Step): void {
  const { subject, contents } = session;
  const id = range.id as Allocation;
  const { offset, size } = partOf(range, step);
  const bytes = contentPatternOf(session.step, size);
  if (step.call === 'gpuWrite') {
    if (!contents.reaches(range.block)) return;
    contents.write(range.block, range.offset + offset, bytes);
  } else if (step.call === 'copyMemoryToAllocation') {
    session.attempt(() => subject.copyMemoryToAllocation(bytes, id, offset));
    if (wasOutOfReach(session, range)) return;
  } else {
    if (!range.isMapped || !isSmall(range)) return;
    checkView(session, range, subject.getAllocationInfo(id).mappedData);
    range.view?.set(bytes, offset);
    session.attempt(() => subject.flushAllocation(id, offset, size));
  }
  const isWritten = step.call === 'gpuWrite' || session.succeeded();
  if (isWritten && step.call !== 'gpuWrite') checkAtoms(session, range, offset, size);
  range.stamp = isWritten ? { offset, bytes } : undefined;
  contents.check(range);
  // Its copy may have been made already.
  if (range.move) range.stamp = undefined;
}

function read(session: GpuSession, range: ModelRange): void {
  const { stamp } = range;
  if (!stamp) return;
  const found = new Uint8Array(stamp.bytes.length);
  session.attempt(() => session.subject.copyAllocationToMemory(range.id as Allocation, stamp.offset, found));
  if (wasOutOfReach(session, range) || !session.succeeded()) return;
  checkAtoms(session, range, stamp.offset, found.length);
  expectBytes(range, stamp, found, 'in a copy');
  session.reach['bytes read back']++;
}

function synchronize(session: GpuSession, step: Step): void {
  const ranges = (step.allocations ?? []).flatMap((label) => session.allocations.get(label) ?? []);
  const parts = ranges.map((range) => partOf(range, step));
  const call = step.call === 'flushAllocations' ? 'flushAllocations' : 'invalidateAllocations';
  const [offsets, sizes] = [parts.map(({ offset }) => offset), parts.map(({ size }) => size)];
  session.attempt(() =>
    session.subject[call](
      ranges.map(({ id }) => id as Allocation),
      offsets,
      sizes,
    ),
  );
  if (!session.succeeded()) return;
  let told = 0;
  for (const [index, range] of ranges.entries()) {
    if (needsFlush(range.block.space) && sizes[index] > 0)
      checkAtoms(session, range, offsets[index], sizes[index], told++);
  }
}

function isGuarded({ model }: GpuSession, { propertyFlags }: ModelSpace): boolean {
  const needed = MemoryProperty.HostVisible | MemoryProperty.HostCoherent;
  return model.settings.debug?.detectCorruption === true && (propertyFlags & needed) === needed;
}

function checkCorruption(session: GpuSession, step: Step): void {
  const { subject, model } = session;
  const pool = session.pools.get(step.pool)?.space;
  session.attempt(() => (pool ? subject.checkPoolCorruption(pool.id as Pool) : subject.checkCorruption()));
  if ((pool ? [pool] : model.defaults).some((space) => isGuarded(session, space))) session.succeeded();
  else session.expectOutcome('FEATURE_NOT_PRESENT');
}

/** Writes one byte past an allocation. The first free must tell of it, and the second succeed. */
function overrun(session: GpuSession, range: ModelRange, { offset = 0 }: Step): void {
  const { subject, driver } = session;
  const { block } = range;
  if (!isGuarded(session, block.space) || block.dedicated) return;
  driver.faults.clear();
  session.contents.write(block, range.offset + range.size + (offset % block.space.margin), Uint8Array.of(1));
  session.refuse('CORRUPTION_DETECTED', () => subject.checkCorruption());
  session.refuse('CORRUPTION_DETECTED', () => subject.freeMemory(range.id as Allocation));
  session.demand(() => subject.freeMemory(range.id as Allocation));
  dismiss(session, range);
  session.reach['corruption found']++;
}

function drawPart(dice: Dice, call: string, { label, size }: ModelRange): Step {
  const length = dice.spread(48);
  const offset = dice.pick([0, Math.max(0, size - length), dice.below(size)]);
  return { call, allocation: label, offset, size: length };
}

function onAllocation(
  weight: number,
  group: string | undefined,
  suits: (range: ModelRange, session: GpuSession) => unknown,
  run: (session: GpuSession, range: ModelRange, step: Step) => void,
): Action<GpuSession> {
  return {
    weight,
    group,
    draw(dice, session, call) {
      const range = dice.find(session, (each) => suits(each, session) || dice.chance(0.003));
      if (!range) return undefined;
      const isWhole = run === unmap || run === read || (run === map && dice.chance(0.8));
      return isWhole ? { call, allocation: range.label } : drawPart(dice, call, range);
    },
    run(session, step) {
      const range = session.allocations.get(step.allocation);
      // The host must not touch what the GPU is still writing.
      session.driver.queue.catchUp();
      if (range) run(session, range, step);
    },
  };
}

const synchronizing: Action<GpuSession> = {
  weight: 1,
  draw: (dice, session, call) => ({
    call,
    allocations: Array.from({ length: dice.below(4) }, () => dice.any(session.allocations)?.label ?? 0),
    offset: dice.spread(dice.span) - 1,
    size: dice.spread(Math.min(dice.span, 16 * KiB)) - 1,
  }),
  run: synchronize,
};

export const mappingActions: Actions<GpuSession> = {
  mapMemory: onAllocation(5, 'mapping', (range) => isMappable(range) && isSmall(range), map),
  unmapMemory: onAllocation(5, 'mapping', (range) => range.mapCount > 0, unmap),
  writeMapped: onAllocation(2, 'mapping', (range) => range.isMapped, write),
  gpuWrite: onAllocation(6, 'contents', (range) => !range.stamp, write),
  copyMemoryToAllocation: onAllocation(3, 'contents', isMappable, write),
  copyAllocationToMemory: onAllocation(2, 'contents', (range) => range.stamp && isMappable(range), read),
  overrun: onAllocation(1, 'debugging', (range, session) => isGuarded(session, range.block.space), overrun),
  flushAllocations: synchronizing,
  invalidateAllocations: synchronizing,
  checkCorruption: {
    weight: 0.3,
    group: 'debugging',
    draw: (dice, session, call) =>
      session.model.settings.debug && { call, pool: dice.chance(0.5) ? dice.any(session.pools)?.label : undefined },
    run: checkCorruption,
  },
};
