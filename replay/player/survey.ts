import type { AllocatorEvent } from '../../src/index.js';
import type { AllocationRequest } from '../../src/internal.js';
import { capabilitiesOf, type TraceCapabilities } from '../trace/capabilities.js';
import type { Trace } from '../trace/trace.js';
import { liveAllocationsIn, requestOfLive } from './starting-events.js';

/** What a program went on to do with a pool. */
export interface PoolUse {
  readonly first: AllocationRequest;
  /** The host read or wrote something in it. */
  touchedByHost: boolean;
}

/** What the rest of a trace tells of the wishes that its events do not state. */
export interface Survey {
  readonly pools: ReadonlyMap<number, PoolUse>;
  /** Of the allocations that were live at the start, those that the host read or wrote. */
  readonly touchedByHost: ReadonlySet<number>;
}

export const noSurvey = (): Survey => ({ pools: new Map(), touchedByHost: new Set() });

const surveys = new WeakMap<Trace, Survey>();

function touchedBy(event: AllocatorEvent): readonly { readonly allocation: number }[] {
  if (event.type === 'mapped' || event.type === 'copied') return [event];
  return event.type === 'flushed' || event.type === 'invalidated' ? event.ranges : [];
}

function takeSurvey(trace: Trace): Survey {
  const reader = trace.read();
  const { ledger } = reader;
  const pools = new Map<number, PoolUse>();
  const touchedByHost = new Set<number>();
  const inUntouchedPools = new Map<number, PoolUse>();
  const add = (allocation: number | undefined, request: AllocationRequest): void => {
    const { pool, mapped, hostAccess } = request.options;
    if (!pool) return;
    const use = pools.get(pool) ?? { first: request, touchedByHost: false };
    pools.set(pool, use);
    use.touchedByHost ||= mapped === true || hostAccess !== undefined;
    if (allocation !== undefined && !use.touchedByHost) inUntouchedPools.set(allocation, use);
  };
  const touch = (allocation: number): void => {
    const use = inUntouchedPools.get(allocation);
    if (use) use.touchedByHost = true;
    if (allocation < ledger.nextAllocation) touchedByHost.add(allocation);
  };
  for (const { view, block } of liveAllocationsIn(ledger)) {
    if (block.pool) add(view.id, requestOfLive(view, block));
    if (view.mapCount > 0 || view.persistentlyMapped) touch(view.id);
  }
  for (let event = reader.next(); event; event = reader.next()) {
    if (event.type === 'allocated') add(event.allocation, event);
    else if (event.type === 'allocation-failed') add(undefined, event);
    else if (event.type === 'freed') inUntouchedPools.delete(event.allocation);
    else for (const { allocation } of touchedBy(event)) touch(allocation);
  }
  return { pools, touchedByHost };
}

/** Reads a trace through, once however many runs ask. */
export function surveyOf(trace: Trace): Survey {
  const survey = surveys.get(trace) ?? takeSurvey(trace);
  surveys.set(trace, survey);
  return survey;
}

/** False for a page of a call that may yet fail, and for a part that aliases fell into. */
export function isSuccessfulAllocation(event: AllocatorEvent): boolean {
  return event.type === 'allocated' && event.call !== 'split' && (event.pagesLeft ?? 1) <= 1;
}

/** The program got memory, and so is past any refusal before. In Vulkan's own calls, a block is that too. */
export function isRelief(event: AllocatorEvent, { separateResources }: TraceCapabilities): boolean {
  return isSuccessfulAllocation(event) || (separateResources && event.type === 'block-allocated');
}

const counts = new WeakMap<Trace, number>();

function countRefusalsGotPast(trace: Trace): number {
  const reader = trace.read();
  const capabilities = capabilitiesOf(trace.header);
  let [refusals, gotPast] = [0, 0];
  for (let event = reader.next(); event; event = reader.next()) {
    if (event.type === 'allocation-failed' || event.type === 'pool-failed') refusals++;
    else if (isRelief(event, capabilities)) gotPast = refusals;
  }
  return gotPast;
}

/**
 * Another allocator's trace does not say which refusals the program handled: they are those that it went on allocating
 * after, and so the first this many. It is 0 for a trace of ours, whose events tell.
 */
export function refusalsGotPast(trace: Trace): number {
  if (capabilitiesOf(trace.header).ownPlacements) return 0;
  const count = counts.get(trace) ?? countRefusalsGotPast(trace);
  counts.set(trace, count);
  return count;
}
