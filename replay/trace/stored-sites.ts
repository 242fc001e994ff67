// How a file holds call sites. Text is written as it is. A stack gets a number, and its frames come with its first use.
import { list, optional, recordOf, type Shape, text, whole } from '../../src/internal.js';
import { invalidFile, limits } from './limits.js';
import type { CallSite, Stack } from './stack.js';

const frameFields = {
  function: optional(text),
  file: optional(text),
  line: optional(whole),
  column: optional(whole),
  module: optional(text),
  buildId: optional(text),
  offset: optional(whole),
};

export const stackField = list(recordOf(frameFields));
export const siteFields = { site: optional(text), stack: optional(whole), frames: optional(stackField) };
export type StoredSite = Shape<typeof siteFields>;

/** Live allocations that were made at one call site. */
export type SitesPart = { readonly type: 'sites'; readonly allocations: readonly number[] } & StoredSite;

/** Old numbers keep their frames in the reader until they are given again, so this leaves room for both. */
const mostFramesNumbered = limits.frames / 4;

/** The writer's side. It knows a stack by its identity. */
export class SiteEncoder {
  private readonly numbers = new Map<Stack, number>();
  private frames = 0;

  encode(site: CallSite | undefined): StoredSite {
    if (typeof site !== 'object') return { site, stack: undefined, frames: undefined };
    const known = this.numbers.get(site);
    if (known !== undefined) return { site: undefined, stack: known, frames: undefined };
    if (this.frames >= mostFramesNumbered) this.restart();
    this.frames += site.length + 1;
    this.numbers.set(site, this.numbers.size + 1);
    return { site: undefined, stack: this.numbers.size, frames: site };
  }

  /** Forgets every stack. */
  restart(): void {
    this.numbers.clear();
    this.frames = 0;
  }
}

/** The reader's side. */
export class SiteDecoder {
  private readonly stacks = new Map<number, Stack>();
  private frames = 0;

  /** Throws `INVALID_FILE` for a number that was never given frames. */
  decode({ site, stack: number, frames }: StoredSite): CallSite | undefined {
    if (number === undefined) return frames?.length ? frames : site;
    if (frames !== undefined) this.define(number, frames);
    const stack = this.stacks.get(number);
    if (stack === undefined) throw invalidFile(`Stack ${number} is used before its frames are given.`);
    return stack.length > 0 ? stack : site;
  }

  private define(number: number, frames: Stack): void {
    this.frames += frames.length - (this.stacks.get(number)?.length ?? -1);
    if (this.frames > limits.frames) throw invalidFile(`Its stacks pass the limit of ${limits.frames} frames.`);
    this.stacks.set(number, frames);
  }
}

const sitesPerStep = 1024;

/**
 * The call sites of the live allocations with an id below `nextAllocation`, as parts of a checkpoint, with undefined
 * after each step. `sites` may gain later allocations meanwhile. It loses those that are not live, which spares each
 * free a look-up.
 */
export function* siteParts(
  sites: Map<number, CallSite>,
  nextAllocation: number,
  isLive: (allocation: number) => boolean,
): Generator<SitesPart | undefined> {
  const encoder = new SiteEncoder();
  const entries = sites.entries();
  for (let left = sites.size; left > 0; left -= sitesPerStep) {
    const groups = new Map<CallSite, number[]>();
    for (let count = Math.min(left, sitesPerStep); count > 0; count--) {
      const [id, site] = entries.next().value as [number, CallSite];
      if (id >= nextAllocation) continue;
      if (!isLive(id)) sites.delete(id);
      else if (!groups.get(site)?.push(id)) groups.set(site, [id]);
    }
    for (const [site, allocations] of groups) yield { type: 'sites', ...encoder.encode(site), allocations };
    yield undefined;
  }
}
