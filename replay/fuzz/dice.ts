import type { Labelled } from './checker/labelled.js';
import type { ModelRange } from './checker/model.js';
import type { Session } from './checker/session.js';
import { Random } from './random.js';
import type { StepOptions } from './scenario.js';

const themes = [
  ['defragmenting', 'mapping', 'contents'],
  ['defragmenting', 'copying', 'contents', 'createBuffer'],
  ['defragmenting', 'copying', 'mapping', 'faults', 'createBuffer'],
  ['debugging', 'contents', 'exportMemory'],
  ['faults', 'pools', 'allocateMemoryPages'],
  ['states', 'setAllocationName'],
  ['pools'],
  ['streaming', 'createBuffer', 'setCurrentFrameIndex', 'createImage'],
  ['streaming', 'createBuffer', 'setCurrentFrameIndex', 'defragmenting', 'copying'],
  ['streaming', 'createBuffer', 'copying', 'faults', 'pools'],
];

const names = ['vertices', 'shadow map', '', 'a\\b "c"\n', 'é\u0001', '</script>'];

/** The random numbers of one run, and the habits that they gave it. Programs have habits, and bugs hide in them. */
export class Dice extends Random {
  /**
   * Short runs give short failures. Medium ones live at the limits, where every call takes a slow path. Long ones have
   * room and small allocations, so they build up thousands of holes and a long journal.
   */
  readonly length = this.pick(['short', 'short', 'short', 'medium', 'medium', 'long'] as const);
  /** The groups of steps that are on for certain. Some states take several at once, which chance seldom brings. */
  readonly theme: readonly string[] = (this.length !== 'long' && this.maybe(0.6, ...themes)) || [];
  /** About the size of a block. */
  span = 4096;
  /** The run may use only what every real driver offers. */
  isReal = false;
  /** The few sets of options that the run repeats, for calls that describe a resource and for those that do not. */
  options = { described: [] as StepOptions[], bare: [] as StepOptions[] };
  /** The share of allocations that go to a custom pool, when there is one. */
  readonly poolShare = this.pick([0.2, 0.6, 1]);
  readonly throwingShare = this.length === 'long' ? 0.002 : this.pick([0, 0.01, 0.2, 1]);
  private readonly share = this.pick(this.length === 'long' ? [64, 256, 1024] : [1, 3, 8, 8, 32, 256]);
  /** How often a request is far from the run's usual ones. */
  readonly oddShare = this.length === 'long' ? 0.002 : 0.03;
  private readonly grain = this.pick([0, 0, 2, 8, 64]) * this.share;
  private readonly holeShare = this.pick([0, 0.05, 0.3]) * (this.length === 'long' ? 0.2 : 1);
  private readonly isUniform = this.chance(0.5);
  private readonly freeOrder = this.pick(['any', 'any', 'any', 'oldest', 'newest']);
  private lastLabel = 0;

  label(count = 1): number {
    this.lastLabel += count;
    return this.lastLabel - count + 1;
  }

  /** Labels from now on are above this one. */
  reserveLabels(label: number): void {
    this.lastLabel = Math.max(this.lastLabel, label);
  }

  isChained(): boolean {
    return !this.isReal && this.chance(this.oddShare);
  }

  name(): string {
    return this.pick(names);
  }

  size(session: Session): number {
    const hole = this.chance(this.holeShare) ? this.holeSize(session) : 0;
    if (hole > 0) return hole;
    const most = Math.max(1, Math.floor(this.chance(this.oddShare) ? this.span * 3 : this.span / this.share));
    const size = this.isUniform ? this.between(1, most) : this.spread(most);
    const grain = this.grain === 0 ? 1 : 2 ** Math.max(0, Math.floor(Math.log2(this.span / this.grain)));
    return Math.min(Math.ceil(size / grain) * grain, Number.MAX_SAFE_INTEGER);
  }

  alignment(): number {
    return this.chance(0.4) ? 1 : this.powerOfTwo(this.span / (this.chance(this.oddShare) ? 1 : this.share * 2));
  }

  any<T extends { readonly label: number; slot: number }>({ all }: Labelled<T>): T | undefined {
    return all.length === 0 ? undefined : this.pick(all);
  }

  /** A live allocation that passes the test, if a few tries find one. */
  find(session: Session, test: (range: ModelRange) => unknown): ModelRange | undefined {
    for (let tries = Math.min(4, session.allocations.all.length); tries > 0; tries--) {
      const range = this.pick(session.allocations.all);
      if (test(range)) return range;
    }
    return undefined;
  }

  /** The allocation to free next. Queues and stacks are what linear pools are for. */
  victim(session: Session): ModelRange | undefined {
    const { allocations, contexts } = session;
    const moves = this.any(contexts)?.moves;
    const moving = moves?.length && this.chance(0.3) ? this.pick(moves).source : undefined;
    if (moving && !moving.freed) return moving;
    if (this.freeOrder === 'any' || this.chance(0.1)) return this.any(allocations);
    return this.freeOrder === 'oldest' ? allocations.oldest() : allocations.all.at(-1);
  }

  /** A size at the edge of what some hole can hold, where a search is most likely to be wrong. */
  private holeSize(session: Session): number {
    const block = this.any(session.allocations)?.block;
    if (!block) return 0;
    const { ranges, space } = block;
    const index = this.between(0, ranges.length);
    const start = index === 0 ? 0 : ranges[index - 1].offset + ranges[index - 1].size + space.margin;
    const end = (ranges[index]?.offset ?? block.size) - space.margin;
    const size = end - start + this.pick([0, 0, 0, 1, -1, -this.alignment()]);
    return size > (this.length === 'long' ? (this.span * 8) / this.share : this.span * 4)
      ? 0
      : Math.min(size, Number.MAX_SAFE_INTEGER);
  }
}
