import type { AllocationRequest, DefragmentationDescription, RoomDescription } from '../../events/requests.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import type { Ledger } from '../../reducers/ledger.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  above,
  blockSizeOf,
  isLinear,
  type Metadata,
  memoryTypeOf,
  sharedCountOf,
  sizeOf,
  usedBytesOf,
} from '../../reducers/model/layout.js';
import { blocksLeft, budgetRoom, heapIndexOf, heapLimitRoom } from '../block-size.js';
import type { Round } from '../defragmentation/round.js';
import type { Need } from '../fit.js';
import { Clearing, type Leeway } from './clearing.js';
import { compactUntil } from './compaction.js';
import { driverRoom, type Goal, goalsOf, isMet, poolsOnHeap, sparesIn } from './goal.js';
import { requestOfRoom } from './request.js';
import { type RoomPlan, Sketch } from './sketch.js';
import { Trade } from './trade.js';
import type { Window } from './windows.js';

const mostWindows = 4;
/** A program that takes the room as fast as it is made would never see the end. Each ignored move allows one more. */
const mostRounds = 64;
/** An event holds no more. The rest is planned again once these are made. */
const mostMovesPerRound = 65536;

/**
 * What a defragmentation that makes room may take for blocks to move into. It stays within the budget. A heap that is
 * past its budget already may take back what this defragmentation has given up, unless the request forbids that too.
 */
function leewayOf(metadata: Metadata, heap: number, request: AllocationRequest, bytesGivenUp: number): Leeway {
  const { withinBudget, neverAllocate } = request.options;
  const byBudget = Math.max(budgetRoom(metadata, heap), withinBudget ? Number.NEGATIVE_INFINITY : bytesGivenUp);
  const bytes = Math.min(byBudget, heapLimitRoom(metadata, heap), driverRoom(metadata, heap, Infinity));
  return { bytes, blocks: neverAllocate || metadata.fixed.virtual ? Number.NEGATIVE_INFINITY : blocksLeft(metadata) };
}

/** Tries each way to reach one goal, and keeps the one that moves the least. */
class Planner {
  private best: RoomPlan | undefined;
  private readonly sketch: Sketch;
  private readonly clearings: Clearing[];

  constructor(
    private readonly original: Metadata,
    private readonly goal: Goal,
    pools: readonly number[],
    private readonly description: DefragmentationDescription,
    leeway: Leeway,
  ) {
    this.sketch = new Sketch(original);
    // An earlier plan may have left blocks hidden.
    for (const block of pools.flatMap((pool) => sharedBlocksOf(original, pool))) this.sketch.hide(block, false);
    const mostCleared = Math.max(goal.need?.size ?? 0, (goal.blockBytes ?? 0) - goal.roomBytes);
    this.clearings = pools.map((pool) => new Clearing(this.sketch, pool, description, leeway, mostCleared));
  }

  plan(): RoomPlan | undefined {
    const { original, sketch, goal, clearings } = this;
    const own = clearings.find(({ pool }) => pool === goal.pool);
    const isDirect = own !== undefined && goal.need !== undefined && this.byWindow(own, goal.need);
    if (goal.blockBytes !== undefined)
      this.attempt(() => new Trade(original, sketch, goal, clearings, this.bound).run());
    const { need } = goal;
    if (!own || !need || isDirect) return this.best;
    this.bySliding(own, need);
    const couldFit = own.search.blocks.some((block) => blockSizeOf(original, block) >= need.size);
    if (!this.best && couldFit) this.attempt(() => compactUntil(sketch, own.pool, this.description, need));
    return this.best;
  }

  private get bound(): number {
    return this.best?.bytesMoved ?? Number.POSITIVE_INFINITY;
  }

  /** True if the tenants of the cheapest window went straight into holes, which no slide can beat. */
  private byWindow(clearing: Clearing, need: Need): boolean {
    const windows = clearing.search.cheapest(need, Infinity, mostWindows, Infinity);
    for (const window of windows) {
      const tenantBytes = this.bytesIn(window);
      if (tenantBytes < this.bound) this.attempt(() => clearing.clearWindow(window));
      if (window === windows[0] && this.bound === tenantBytes) return true;
    }
    return false;
  }

  private bySliding(clearing: Clearing, need: Need): void {
    const run = clearing.search.cheapestRun(need);
    // Tenants that leave shorten a slide, so it may move less than its run holds.
    if (!run || run.cost / 2 > this.bound) return;
    this.attempt(() => clearing.slide(run, need) !== 0);
  }

  private bytesIn({ lower, upper }: Window): number {
    const { original } = this;
    let bytes = 0;
    for (let range = above(original, lower); range !== upper; range = above(original, range)) {
      bytes += sizeOf(original, range);
    }
    return bytes;
  }

  private attempt(run: () => boolean): void {
    for (const clearing of this.clearings) clearing.beginAttempt(this.bound);
    if (run() && this.sketch.bytesMoved < this.bound) this.best = this.sketch.toPlan();
    this.sketch.undo(0);
  }
}

/** By their sum alone, the free bytes could hold the request. */
function isConceivable(metadata: Metadata, goal: Goal, pools: readonly number[]): boolean {
  const free = pools
    .flatMap((pool) => sharedBlocksOf(metadata, pool))
    .reduce((bytes, block) => bytes + blockSizeOf(metadata, block) - usedBytesOf(metadata, block), 0);
  const others = poolsOnHeap(metadata, goal.heap).filter((pool) => !pools.includes(pool));
  const room = metadata.fixed.virtual ? 0 : goal.roomBytes + sparesIn(metadata, others).bytes;
  return pools.length > 0 && free + Math.max(0, room) >= (goal.need?.size ?? goal.blockBytes ?? Infinity);
}

/**
 * The moves after which the request will succeed, in the best memory type where there are any. Undefined if it
 * would succeed now, or if no moves were found.
 */
function planRoom(
  metadata: Metadata,
  request: AllocationRequest,
  description: DefragmentationDescription,
  bytesGivenUp: number,
): (RoomPlan & { readonly memoryType: number }) | undefined {
  const goals = goalsOf(metadata, request).filter(({ pool }) => !isLinear(metadata, pool));
  if (goals.some((goal) => isMet(metadata, goal))) return undefined;
  for (const goal of goals) {
    const pools = poolsInScope(metadata, description).filter(
      (pool) => heapIndexOf(metadata, pool) === goal.heap && sharedCountOf(metadata, pool) > 0,
    );
    if (!isConceivable(metadata, goal, pools)) continue;
    const leeway = leewayOf(metadata, goal.heap, request, bytesGivenUp);
    const plan = new Planner(metadata, goal, pools, description, leeway).plan();
    if (plan) return { ...plan, memoryType: memoryTypeOf(metadata, goal.pool) };
  }
  return undefined;
}

const givenUpBy = ({ statistics, bytesTaken }: DefragmentationState): number => statistics.bytesFreed - bytesTaken;

/** The request of a defragmentation that makes room would succeed now. */
export function hasRoom(metadata: Metadata, roomFor: RoomDescription): boolean {
  return goalsOf(metadata, requestOfRoom(roomFor)).some((goal) => isMet(metadata, goal));
}

/** Whether a block that was planned may still be opened. The program may have taken memory since. */
export function mayOpenForRoom(metadata: Metadata, state: DefragmentationState, pool: number, size: number): boolean {
  const request = requestOfRoom(state.description.roomFor as RoomDescription);
  const { bytes, blocks } = leewayOf(metadata, heapIndexOf(metadata, pool), request, givenUpBy(state));
  return size <= bytes && blocks > 0;
}

/** The next round of a defragmentation that makes room, or undefined when it is done. */
export function planRoomRound(metadata: Metadata, state: DefragmentationState): Round | undefined {
  const { description, plan, ignored = 0 } = state;
  if ((plan?.round ?? 0) >= mostRounds + ignored) return undefined;
  const request = requestOfRoom(description.roomFor as RoomDescription);
  const found = planRoom(metadata, request, description, givenUpBy(state));
  if (!found) return undefined;
  const columns = Object.entries(found.moves).map(([name, column]) => [name, column.slice(0, mostMovesPerRound)]);
  const memoryType = description.pool
    ? memoryTypeOf(metadata, poolsInScope(metadata, description)[0])
    : found.memoryType;
  return { memoryType, stage: 'room', drain: found.drain, open: found.open, room: Object.fromEntries(columns) };
}

export interface Room {
  readonly memoryType: number;
  /** Each once, in the order of their first moves. */
  readonly allocations: readonly number[];
  /** An allocation that must step aside first counts twice. */
  readonly bytesMoved: number;
}

/** What `beginDefragmentation({ roomFor })` would move for a request. It only reads. */
export function findRoom(ledger: Ledger, request: AllocationRequest, movableOnly = false): Room | undefined {
  const { metadata } = ledger;
  const { pool } = request.options;
  const plan = planRoom(metadata, request, { pool, movableOnly }, 0);
  if (!plan) return undefined;
  return { memoryType: plan.memoryType, allocations: [...new Set(plan.moves.allocation)], bytesMoved: plan.bytesMoved };
}
