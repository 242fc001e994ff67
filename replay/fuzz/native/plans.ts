// Which faults each run gets.
import type { LayerFault } from '../../record/native/faults.js';
import { Random } from '../random.js';
import type { Run } from './verdict.js';

/** How the clean run used device memory. */
export interface Usage {
  /** Its calls of `vkAllocateMemory`. */
  readonly allocations: number;
  /** By heap. */
  readonly peaks: readonly number[];
}

/** Threads meet their sites in any order, and every shard must make the same list. */
const sorted = (sites: Run['sites']) => [...sites].sort((a, b) => (a.site < b.site ? -1 : 1));

/** Each site's first call, once and lastingly. Of a loop also the last call, whose error path has the most to undo. */
export function singleFaults(sites: Run['sites']): LayerFault[][] {
  return sorted(sites).flatMap(({ site, count }) => [
    [{ site, nth: 1, lasting: false }],
    [{ site, nth: 1, lasting: true }],
    ...(count > 1 ? [[{ site, nth: count, lasting: false }]] : []),
  ]);
}

/** Mix number `index` of a seed: a few faults anywhere, and now and then a heap that shrinks. */
export function mixOf(seed: number, index: number, sites: Run['sites'], { allocations, peaks }: Usage): LayerFault[] {
  const random = new Random(seed, index);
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
