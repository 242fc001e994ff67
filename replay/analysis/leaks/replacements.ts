// A trace that begins mid-run may not tell where the oldest allocations came from. Those that take their places then
// seem to be the first of their kind, and never to be freed.
import type { Member } from '../census.js';
import { wordsOf } from '../names.js';
import type { Trend } from './rule.js';

/** A trend is none if this share of it only took the place of others. */
const mostlyReplaced = 0.6;
/** How many ticks may lie between the end of one allocation and the birth of the one that replaces it. */
const delays = [0, 1, -1, 2, -2, 3];

/** The ends of allocations that are older than the trace and have no stack. */
export class Replacements {
  private ends: { readonly member: Member; readonly time: number }[] = [];

  follow(member: Member, time: number): void {
    if (member.event === undefined && !member.stack) this.ends.push({ member, time });
  }

  clear(): void {
    this.ends = [];
  }

  /** The trends that are more than a turnover. Each end accounts for one birth: of its size, or else of its kind. */
  discount(trends: Trend[]): Trend[] {
    const unmatched = new Set(trends.flatMap(({ members }) => members.filter(({ stack }) => stack)));
    let { ends } = this;
    if (ends.length === 0) return trends;
    for (const isExact of [true, false]) {
      const keyOf = ({ folded, kind, resourceUsage, size }: Member, time: number): string =>
        `${wordsOf(folded)[0]} ${kind} ${resourceUsage} ${isExact && size} ${time}`;
      const births = new Map<string, Member[]>();
      for (const member of unmatched) {
        const key = keyOf(member, member.born);
        if (!births.get(key)?.push(member)) births.set(key, [member]);
      }
      ends = ends.filter(({ member, time }) => {
        const successor = delays.map((delay) => births.get(keyOf(member, time - delay))).find((list) => list?.length);
        return !(successor && unmatched.delete(successor.pop() as Member));
      });
    }
    return trends.filter(({ members }) => {
      const replacing = members.filter((member) => member.stack && !unmatched.has(member));
      return replacing.length < mostlyReplaced * members.filter(({ event }) => event !== undefined).length;
    });
  }
}
