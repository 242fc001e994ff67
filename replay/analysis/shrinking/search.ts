import type { ProgressOptions } from '../walk.js';

/** In calls replayed. It bounds the search by its work, not by the clock, so a trace always shrinks to the same. */
const allowance = 1_500_000;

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
  async minimize<T>(
    items: readonly T[],
    holds: (items: readonly T[]) => boolean | Promise<boolean>,
  ): Promise<readonly T[]> {
    const test = (part: readonly T[]): boolean | Promise<boolean> => {
      this.trials++;
      this.spent += part.length + this.overhead;
      this.progress.onProgress?.(this.spent / (this.spent + allowance / 2));
      return holds(part);
    };
    let kept = items.slice(
      items.length - (await shortestEnd(items.length, (count) => test(items.slice(items.length - count)))),
    );
    const start = this.spent;
    for (let size = Math.ceil(kept.length / 2); kept.length > 0; size = Math.ceil(size / 2)) {
      const before = kept.length;
      for (let at = 0; at < kept.length; ) {
        // Where nearly all is needed, the rest of this round would cost the square of the list for nothing.
        const rest = ((kept.length - at) / size) * (kept.length + this.overhead);
        if (this.spent - start + (kept.length === before ? rest : 0) > allowance && size < kept.length / 4) {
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

/** The least count up to `most` for which `holds`, found from below, since small trials are the cheap ones. */
export async function shortestEnd(most: number, holds: (count: number) => boolean | Promise<boolean>): Promise<number> {
  let [tooFew, enough] = [-1, 0];
  while (enough < most && !(await holds(enough))) [tooFew, enough] = [enough, Math.min(most, enough * 4 + 1)];
  while (enough - tooFew > 1) {
    const middle = Math.floor((tooFew + enough) / 2);
    if (await holds(middle)) enough = middle;
    else tooFew = middle;
  }
  return enough;
}
