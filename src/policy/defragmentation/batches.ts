import type { DefragmentationBatch } from '../../events/events.js';
import type { DefragmentationDescription } from '../../events/requests.js';
import { blockAt, slotCountOf } from '../../reducers/model/block-tree.js';
import type { DefragmentationState } from '../../reducers/model/document.js';
import {
  allocationBytesOf,
  allocationCountOf,
  allocationTallyOf,
  blockIdOf,
  idOf,
  type Metadata,
  sharedCountOf,
} from '../../reducers/model/layout.js';
import { findBlock } from '../../reducers/model/lookup.js';
import { stretchesOf } from './batch-moves.js';
import { canEmpty, densityOf } from './moves.js';
import { hasFreeSizedBlocks, Planner } from './planner.js';
import { drainRound, mayLower, type Round, roundOf, slideRound } from './round.js';

/**
 * Rounds for bounded passes in a large pool. Each takes a batch of allocations in step with a pass, so that neither
 * planning it nor running it looks at the rest.
 */
type Plan = DefragmentationState['plan'];

const leastBatch = 256;
const passesPerBatch = 8;
/** A pool of up to so many batches is planned whole, which finds a little more. */
const mostBatchesWhole = 4;
/** Blocks that do not fit elsewhere may be followed by some that do, but a pass cannot try them all. */
const mostFruitlessBatches = 3;
const densitySteps = 256;
const mostBlocksSampled = 1024;
/** A slide goes on above the first of these that the program has not freed. */
const anchorCount = 8;

/** Undefined if the pool is to be planned whole. */
export function firstBatchOf(
  metadata: Metadata,
  pool: number,
  { maxAllocationsPerPass, maxBytesPerPass }: DefragmentationDescription,
): DefragmentationBatch | undefined {
  const count = allocationTallyOf(metadata, pool);
  const byBytes = maxBytesPerPass ? (maxBytesPerPass * count) / allocationBytesOf(metadata, pool) : Infinity;
  const size = Math.max(leastBatch, Math.ceil(passesPerBatch * Math.min(maxAllocationsPerPass || Infinity, byBytes)));
  return count > mostBatchesWhole * size ? startOfStage(metadata, pool, size) : undefined;
}

/** A program that goes on allocating and freeing makes new work as fast as rounds do it, so each stage has an end. */
function startOfStage(metadata: Metadata, pool: number, size: number): DefragmentationBatch {
  const batches = Math.ceil(allocationTallyOf(metadata, pool) / size) + sharedCountOf(metadata, pool);
  return { size, roundsLeft: 4 * batches };
}

/** The next round in a pool, or undefined when the pool is done. `batch` is that of `last`, or the first. */
export function planBatch(
  metadata: Metadata,
  pool: number,
  defragmentation: DefragmentationState,
  last: Plan,
  batch: DefragmentationBatch,
): Round | undefined {
  const { description } = defragmentation;
  const next = batch.roundsLeft > 0 ? { ...batch, roundsLeft: batch.roundsLeft - 1 } : undefined;
  const start = startOfStage(metadata, pool, batch.size);
  if (last?.stage === 'slide') return next && slideOn(metadata, pool, description, next);
  if (last?.stage === 'lower') {
    const isAllEmptied = last.drain.length > 0 && usedBlocksOf(metadata, last.drain).length === 0;
    if (next && isAllEmptied) return lowerRound(metadata, pool, next);
    const round = slideRound(metadata, pool, description);
    return round && { ...round, batch: start };
  }
  const outcome = next && drainOn(metadata, pool, defragmentation, last, next);
  if (typeof outcome === 'object') return outcome;
  const isCramped = outcome === 'cramped' || !hasFreeSizedBlocks(metadata, pool);
  return isCramped && mayLower(metadata, pool, description) ? lowerRound(metadata, pool, start) : undefined;
}

function usedBlocksOf(metadata: Metadata, ids: readonly number[]): number[] {
  return ids
    .map((id) => findBlock(metadata, id))
    .filter((block) => block !== 0 && allocationCountOf(metadata, block) > 0);
}

/** A place in the order of blocks: by density, and the youngest first among equals. */
const stepOf = (metadata: Metadata, block: number): number => Math.floor(densityOf(metadata, block) * densitySteps);

/**
 * The blocks in use that come after the one that `batch` has passed, emptiest first. Of a great many, each round takes
 * another sample.
 */
function* emptiestBlocks(metadata: Metadata, pool: number, batch: DefragmentationBatch): Generator<number, void> {
  const [passedStep, passedId] = batch.passed ?? [0, Infinity];
  const steps = byDensity(metadata, pool, batch.roundsLeft);
  for (let step = passedStep; step <= densitySteps; step++) {
    for (const block of steps[step] ?? []) if (step > passedStep || blockIdOf(metadata, block) < passedId) yield block;
  }
}

function byDensity(metadata: Metadata, pool: number, round: number): (number[] | undefined)[] {
  const steps = new Array<number[] | undefined>(densitySteps + 1).fill(undefined);
  const slotCount = slotCountOf(metadata, pool);
  const stride = Math.ceil(sharedCountOf(metadata, pool) / mostBlocksSampled);
  for (let index = Math.ceil(slotCount / stride) - 1; index >= 0; index--) {
    // Not at even steps, which might fall in with a pattern of the program's.
    const slot = index * stride + (((Math.imul(index, 0x9e3779b1) >>> 16) + round) % stride);
    const block = slot < slotCount ? blockAt(metadata, pool, slot) : 0;
    if (block === 0 || allocationCountOf(metadata, block) === 0) continue;
    const step = stepOf(metadata, block);
    steps[step] ??= [];
    steps[step].push(block);
  }
  return steps;
}

/** Groups blocks in their order. One that holds more than `size` allocations is a group by itself. */
function* inGroups(metadata: Metadata, blocks: Iterable<number>, size: number): Generator<number[], void> {
  let [group, count]: [number[], number] = [[], 0];
  for (const block of blocks) {
    count += allocationCountOf(metadata, block);
    if (count > size && group.length > 0) {
      yield group;
      [group, count] = [[], allocationCountOf(metadata, block)];
    }
    group.push(block);
  }
  if (group.length > 0) yield group;
}

/** The next round of draining, or why there is none. */
function drainOn(
  metadata: Metadata,
  pool: number,
  { description, opened }: DefragmentationState,
  last: Plan,
  batch: DefragmentationBatch,
): Round | 'cramped' | 'done' {
  const unfinished = usedBlocksOf(metadata, last?.drain ?? []);
  const wasRefused = unfinished.length > 0 && opened.length < (last?.open.length ?? 0) && last?.moves === 0;
  const refused = batch.refused || wasRefused || undefined;
  let isCramped = refused || !hasFreeSizedBlocks(metadata, pool);
  // A round that could make no move would be planned again and again.
  if (last?.moves === 0 && unfinished.length > 0 && !wasRefused) return isCramped ? 'cramped' : 'done';

  let isSomeBound = false;
  function* candidates(): Generator<number, void> {
    const seen = new Set<number>();
    for (const blocks of [unfinished, emptiestBlocks(metadata, pool, batch)]) {
      for (const block of blocks) {
        if (seen.has(block)) continue;
        seen.add(block);
        if (canEmpty(metadata, block, description)) yield block;
        else isSomeBound = true;
      }
    }
  }
  let { passed } = batch;
  let fruitless = 0;
  for (const blocks of inGroups(metadata, candidates(), batch.size)) {
    const planner = new Planner(metadata, pool, description, { blocks, isSomeBound, limit: batch.size });
    const trial = planner.choose(isCramped, allocationCountOf(metadata, blocks[0]) <= batch.size);
    if (trial) return { ...drainRound(metadata, pool, trial), batch: { ...batch, passed, refused } };
    isCramped ||= planner.lackedRoom;
    if (++fruitless === mostFruitlessBatches) break;
    const fullest = blocks[blocks.length - 1];
    if (!unfinished.includes(fullest)) passed = [stepOf(metadata, fullest), blockIdOf(metadata, fullest)];
  }
  if (fruitless === 0) isCramped ||= new Planner(metadata, pool, description, { blocks: [], isSomeBound }).lackedRoom;
  return isCramped ? 'cramped' : 'done';
}

/** The emptiest blocks give up what they can. A pool's only block is not hidden, since all else needs it. */
function lowerRound(metadata: Metadata, pool: number, batch: DefragmentationBatch): Round {
  const [emptiest = []] = inGroups(metadata, emptiestBlocks(metadata, pool, batch), batch.size);
  const blocks = emptiest.slice(0, sharedCountOf(metadata, pool) - 1);
  return { ...roundOf(metadata, pool, 'lower'), drain: blocks.map((block) => blockIdOf(metadata, block)), batch };
}

/** The round for the allocations after those of `batch`, which have come to rest. */
function slideOn(
  metadata: Metadata,
  pool: number,
  description: DefragmentationDescription,
  batch: DefragmentationBatch,
): Round | undefined {
  const round = slideRound(metadata, pool, description);
  const rested = stretchesOf(metadata, pool, batch, round?.separate === true).flatMap(({ ranges }) => ranges);
  if (!round || rested.length < batch.size) return undefined;
  const anchors = rested.slice(-anchorCount).map((range) => idOf(metadata, range));
  return { ...round, batch: { ...batch, anchors: anchors.reverse() } };
}
