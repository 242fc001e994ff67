import type { ProgressOptions } from '../walk.js';

/** In calls replayed. It bounds the search by its work, not by the clock, so a trace always shrinks to the same. */
const allowance = 600_000;
/** In a longer list, a few items too many are not worth the trials that it takes to find them. */
const longestExact = 20_000;
const probes = 16;

type Test<T> = (items: readonly T[]) => boolean | Promise<boolean>;

/** Looks for a small part of a list that still has some property. */
export class Search {
  trials = 0;
  /** False once a search has been cut short, so that more might have been dropped. */
  isMinimal = true;
  private spent = 0;
  private readonly overhead: number;
  private readonly progress: ProgressOptions;

  /** `overhead` is what a trial costs beyond its items. */
  constructor(overhead: number, progress: ProgressOptions) {
    this.overhead = overhead;
    this.progress = progress;
  }

  /** All of `items` must have the property. Those least likely to be needed come first. */
  async minimize<T>(items: readonly T[], holds: Test<T>): Promise<readonly T[]> {
    const test = (part: readonly T[]): boolean | Promise<boolean> => {
      this.trials++;
      this.spent += part.length + this.overhead;
      this.progress.onProgress?.(this.spent / (this.spent + allowance));
      return holds(part);
    };
    const endOf = (count: number): T[] => items.slice(items.length - count);
    const slack = items.length > longestExact ? 1 / 32 : 0;
    const kept = endOf(await shortestEnd(items.length, (count) => test(endOf(count)), slack));
    const isCheap = kept.length ** 2 < allowance / 4;
    if (isCheap || (kept.length <= longestExact && (await canLoseOne(kept, test)))) return this.dropChunks(kept, test);
    this.isMinimal = false;
    return kept;
  }

  /** Drops halves, then quarters, and so on down to single items. */
  private async dropChunks<T>(items: readonly T[], test: Test<T>): Promise<readonly T[]> {
    const start = this.spent;
    let kept = items;
    for (let size = Math.ceil(kept.length / 2); kept.length > 0; size = Math.ceil(size / 2)) {
      const before = kept.length;
      for (let at = 0; at < kept.length; ) {
        if (this.spent - start > allowance && size < kept.length / 2) {
          this.isMinimal = false;
          return kept;
        }
        const without = kept.toSpliced(at, size);
        if (await test(without)) kept = without;
        else at += size;
      }
      if (size === 1 && kept.length === before) break;
    }
    return kept;
  }
}

/** Where all is needed, proving so costs the square of the list. A few items spread over it tell nearly as much. */
async function canLoseOne<T>(items: readonly T[], test: Test<T>): Promise<boolean> {
  for (let probe = 0; probe < probes; probe++) {
    if (await test(items.toSpliced(Math.floor(((probe + 0.5) * items.length) / probes), 1))) return true;
  }
  return false;
}

/** The least count up to `most` for which `holds`, found from below, since small trials are the cheap ones. It may be a share of `slack` too many. */
export async function shortestEnd(
  most: number,
  holds: (count: number) => boolean | Promise<boolean>,
  slack = 0,
): Promise<number> {
  let [tooFew, enough] = [-1, 0];
  while (enough < most && !(await holds(enough))) [tooFew, enough] = [enough, Math.min(most, enough * 4 + 1)];
  while (enough - tooFew > Math.max(1, enough * slack)) {
    const middle = Math.floor((tooFew + enough) / 2);
    if (await holds(middle)) enough = middle;
    else tooFew = middle;
  }
  return enough;
}
