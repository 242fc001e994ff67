// A trace that begins mid-run may not tell where the oldest allocations came from. Those that take their places then
// seem to be the first of their kind, and never to be freed.
import type { Member } from '../census.js';
import { bucketed } from '../groups.js';
import { wordsOf } from '../names.js';
import type { Trend } from './rule.js';

/** A trend is over if this share of its newest quarter only took the place of others. */
const mostlyReplaced = 0.6;

interface End {
  readonly member: Member;
  readonly tick: number;
  readonly event: number;
}

/** The ways in which an end is paired with a birth, the surest first: by what they share, and how far apart they lie. */
const pairings = [
  { bySize: true, clock: 'tick', delays: [0, 1, -1, 2, -2, 3] },
  { bySize: false, clock: 'event', delays: [1, -1, 2, -2] },
  { bySize: false, clock: 'tick', delays: [0, 1, -1, 2, -2, 3] },
] as const;

/** The ends of allocations that are older than the trace and have no stack. */
export class Replacements {
  private ends: End[] = [];

  /** Takes the end of one that is older than the trace. */
  follow(member: Member, tick: number, event: number): void {
    if (!member.stack) this.ends.push({ member, tick, event });
  }

  clear(): void {
    this.ends = [];
  }

  /** The trends that are more than a turnover. Each end accounts for one birth of its kind. */
  discount(trends: Trend[]): Trend[] {
    let { ends } = this;
    if (ends.length === 0) return trends;
    const unpaired = new Set(trends.flatMap(({ members }) => members.filter(({ stack }) => stack)));
    for (const { bySize, clock, delays } of pairings) {
      const keyOf = ({ folded, kind, resourceUsage, size }: Member, time: number | undefined): string =>
        `${wordsOf(folded)[0]} ${kind} ${resourceUsage} ${bySize && size} ${time}`;
      const births = bucketed(unpaired, (member) => keyOf(member, clock === 'tick' ? member.born : member.event));
      ends = ends.filter((end) => {
        const near = delays.map((delay) => births.get(keyOf(end.member, end[clock] - delay)));
        const successor = near.find((list) => list?.length)?.pop();
        return !(successor && unpaired.delete(successor));
      });
    }
    return trends.filter(({ members }) => {
      const newest = members.slice(-Math.ceil(members.length / 4));
      return newest.filter((member) => member.stack && !unpaired.has(member)).length < mostlyReplaced * newest.length;
    });
  }
}
