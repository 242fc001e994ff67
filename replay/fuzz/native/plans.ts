// Which faults each run gets.
import type { LayerFault } from '../../record/native/faults.js';
import { Random } from '../random.js';
import type { ProgramRun } from './verdict.js';

/** How the clean run used device memory. */
export interface HeapUsage {
  /** Its calls of `vkAllocateMemory`. */
  readonly allocations: number;
  /** By heap. */
  readonly peaks: readonly number[];
}

/** The part of the runs that one machine makes. `index` counts from 1. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

/** Threads meet their sites in any order, and a seed must give the same mixes each time. */
const sorted = (sites: ProgramRun['sites']) => [...sites].sort((a, b) => (a.site < b.site ? -1 : 1));

const isIn = ({ index, count }: Shard, key: number) => key % count === index - 1;

/**
 * Each site's first call, once and lastingly. Of a loop also the last call, whose error path has the most to undo.
 * A run's shard follows from its own site, so a site that only some clean runs meet moves no other run.
 */
export function singleFaults(sites: ProgramRun['sites'], shard: Shard): LayerFault[][] {
  return sorted(sites).flatMap(({ site, count }) =>
    [
      [{ site, nth: 1, lasting: false }],
      [{ site, nth: 1, lasting: true }],
      ...(count > 1 ? [[{ site, nth: count, lasting: false }]] : []),
    ].filter((_, index) => isIn(shard, Number.parseInt(site.slice(0, 8), 16) + index)),
  );
}

/** A seed's mixes. */
export function mixedFaults(
  { seed, count }: { readonly seed: number; readonly count: number },
  sites: ProgramRun['sites'],
  usage: HeapUsage,
  shard: Shard,
): LayerFault[][] {
  const indices = Array.from({ length: count }, (_, index) => index);
  return indices.filter((index) => isIn(shard, index)).map((index) => mixOf(new Random(seed, index), sites, usage));
}

/** A few faults anywhere, and now and then a heap that shrinks. */
function mixOf(random: Random, sites: ProgramRun['sites'], { allocations, peaks }: HeapUsage): LayerFault[] {
  const heaps = [...peaks.keys()].filter((heap) => peaks[heap] > 0);
  const shrinks = heaps.length > 0 && random.chance(0.4);
  const choices = sorted(sites);
  const faults = Array.from({ length: random.between(shrinks ? 0 : 2, shrinks ? 2 : 5) }, (): LayerFault => {
    const { site, count } = random.pick(choices);
    return { site, nth: random.spread(count), lasting: random.chance(0.15) };
  });
  if (!shrinks) return faults;
  const heap = random.pick(heaps);
  const bytes = Math.max(1, Math.floor(peaks[heap] * random.fraction()));
  return [...faults, { fromAllocation: random.between(1, allocations), heap, bytes }];
}

/** The mixes that are one step simpler: without one fault, or with one that no longer lasts. */
export function* simpler(faults: readonly LayerFault[]): Generator<LayerFault[]> {
  for (let index = 0; faults.length > 1 && index < faults.length; index++) yield faults.filter((_, at) => at !== index);
  for (const fault of faults) {
    if ('lasting' in fault && fault.lasting)
      yield faults.map((each) => (each === fault ? { ...fault, lasting: false } : each));
  }
}
