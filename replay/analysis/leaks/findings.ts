import { isFolded } from '../../symbols/fold.js';
import type { TraceCapabilities } from '../../trace/capabilities.js';
import { Blame } from '../blame.js';
import type { Member } from '../census.js';
import { byAge, bytesOf, Gatherer, type Gathering, type Group, groupOf, sortedByAge } from '../groups.js';
import type { Walk } from '../walk.js';
import type { Growth } from './growth.js';
import { fewestOccasions, type Trend } from './rule.js';

/** Up to this many groups, names that differ only in a number stay apart. */
export const mostExactGroups = 12;

/** What a whole trace shows of leaks. `leaks`, `explain` and the viewer all take their verdicts from here. */
export class Findings {
  /** Each list is oldest first, and no member is in two. */
  readonly leaked: Member[];
  readonly collected: readonly Member[];
  readonly growing: Member[] = [];
  /** They piled up as a leak does, and were freed when the program shut down. */
  readonly freedAtEnd: Group[];
  /** An engine's own, which went with its device. */
  readonly leftovers: Member[] = [];
  /** Still live, and no leak. */
  readonly steady: Member[] = [];
  /** Resources with no memory, of a device that is still there. */
  readonly unbound: Member[] = [];
  /** Those of the leaked and the growing that were piling up. */
  readonly piling: readonly Member[];
  private readonly trends = new Map<Member, { readonly trend: Trend; readonly bytes: number }>();

  constructor(
    private readonly growth: Growth,
    private readonly walk: Walk,
    private readonly capabilities: TraceCapabilities,
  ) {
    this.leaked = [];
    const [live, others] = [growth.census.members.values(), growth.objects.held(walk.ledger)];
    const held = others.length === 0 ? live : sortedByAge([...live, ...others]);
    for (const trend of growth.findTrends(held)) {
      const bytes = bytesOf(trend.members);
      for (const member of trend.members) this.trends.set(member, { trend, bytes });
    }
    for (const member of held) this.listFor(member)?.push(member);
    const isHeld = new Set(this.trends.size === 0 ? [] : held);
    // What filled the memory is a leak even if the program cleaned up afterwards. With no frames, it may be a load.
    const atEnd: Member[] = [];
    const freed = growth.outOfMemoryAt !== undefined && growth.countsFrames ? this.growing : atEnd;
    for (const member of this.trends.keys()) if (!isHeld.has(member)) freed.push(member);
    freed.sort(byAge);
    this.leaked.sort(byAge);
    this.piling = [...this.leaked.filter((member) => this.trends.has(member)), ...this.growing].sort(byAge);
    this.collected = growth.collected.toSorted(byAge);
    // The few that were in flight when a leaking program ended did not pile up.
    const piles = this.gatherer(atEnd).byStem();
    this.freedAtEnd = piles.filter(({ members }) => members.length >= fewestOccasions).map((one) => this.groupOf(one));
  }

  pilingGroups(): Gathering[] {
    return this.gatherer(this.piling).byStem();
  }

  /** Groups some findings by the line that tells them from the allocations that are in order. */
  gatherer(members: readonly Member[]): Gatherer {
    const blame =
      members.length === 0 ? new Blame([]) : new Blame(members, this.steady, this.growth.freedByStack.values());
    return new Gatherer(members, { blame, api: this.capabilities.api });
  }

  /** A group, with its rate if it was piling up. */
  groupOf(gathering: Gathering): Group {
    const { growth, walk } = this;
    let [rate, usualLife] = [0, 0];
    for (const member of gathering.members) {
      const { trend, bytes } = this.trends.get(member) ?? {};
      if (!trend || !bytes) continue;
      rate += (trend.bytesPerTick * member.size) / bytes;
      usualLife = Math.max(usualLife, trend.usualLife ?? 0);
    }
    if (rate === 0) return groupOf(gathering);
    return {
      ...groupOf(gathering),
      bytesPerFrame: growth.countsFrames ? Math.max(1, Math.round(rate)) : undefined,
      bytesPerEvent: Number(((rate * growth.now) / (walk.events - walk.reader.start)).toPrecision(4)),
      usualLifeFrames: growth.countsFrames && usualLife > 0 ? usualLife : undefined,
    };
  }

  private listFor(member: Member): Member[] | undefined {
    if (this.growth.objects.leaked.has(member)) return this.leaked;
    const isPiling = this.trends.has(member);
    if (!this.walk.ledger.destroyed) {
      if (isPiling) return this.growing;
      return member.what === undefined ? this.steady : member.what === 'resource' ? this.unbound : undefined;
    }
    // Destroying a WebGPU device releases all that it has, and engines count on that.
    const isEngines = this.capabilities.api === 'webgpu' && member.stack?.[0] && isFolded(member.stack[0]);
    return isEngines && !isPiling ? this.leftovers : this.leaked;
  }
}
