import { sum } from '../../src/internal.js';
import { foldStack } from '../symbols/fold.js';
import { type Stack, type StackFrame, siteOf } from '../trace/stack.js';
import { type Blame, frameKey, type Origin } from './blame.js';
import type { Member } from './census.js';
import { describeUnnamed, foldLastNumber, patternOf, wordsOf } from './names.js';

export { describeUnnamed, foldNumbers } from './names.js';

/** Live allocations of like names from one line. */
export interface Group {
  /** Their name, with `#` or `*` for the part in which they differ; or, if they have none, what they are. */
  readonly label: string;
  readonly named: boolean;
  /**
   * Only where they are no allocations: buffers or images that have no memory, which was freed under them or never
   * bound; or device memory that has nothing bound.
   */
  readonly what?: 'resource' | 'block';
  /** A few of the names, where the label has a `*`. */
  readonly examples?: string[];
  /** `stack` as text. */
  readonly site?: string;
  /** The line that tells them from other allocations, and then as many of its callers as they all share. */
  readonly stack?: Stack;
  /** The program's frames inside that line, innermost first. Other allocations come through these too. */
  readonly wrappers?: Stack;
  /** Where their stacks part, just outside `stack`: the lines that call it, those with most bytes first, up to ten. */
  readonly callers?: readonly StackFrame[];
  readonly count: number;
  readonly bytes: number;
  /** The frames in which the oldest and the newest were made. Left out for one that is older than the trace. */
  readonly firstFrame?: number;
  readonly lastFrame?: number;
  /** The event that made the oldest. Left out if that is older than the trace. */
  readonly firstEvent?: number;
  readonly lastEvent?: number;
  /** The ids of the oldest ten. */
  readonly allocations: number[];
  /** Only where the group keeps growing, in a trace that has frames. */
  readonly bytesPerFrame?: number;
  /** Only where the group keeps growing. */
  readonly bytesPerEvent?: number;
  /** Where a growing group has outlived others of its kind: the frames within which those are freed. */
  readonly usualLifeFrames?: number;
}

/** A group's members, oldest first. */
export interface Gathering {
  readonly label: string;
  /** The index of the line to look at, in the members' folded stacks. */
  readonly depth: number | undefined;
  readonly members: readonly Member[];
  readonly bytes: number;
}

/** What it takes to group the allocations of one trace. */
export interface Grouping {
  readonly blame: Blame;
  readonly api: string;
}

/** Parts named members into those that are shown as one. */
type Folding = (named: readonly Member[], origin: Origin | undefined) => Iterable<readonly Member[]>;

/** A word that fewer names have is one of the things in which a group's names differ. */
const fewestWithStem = 6;
const mostStems = 8;
const longestStem = 8;
const mostExamples = 3;
const mostCallers = 10;

/** The items by key, each list in their order. */
export function bucketed<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const buckets = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const bucket = buckets.get(key);
    if (bucket) bucket.push(item);
    else buckets.set(key, [item]);
  }
  return buckets;
}

/** The sum of their sizes. */
export const bytesOf = (members: readonly Member[]): number => members.reduce((sum, { size }) => sum + size, 0);

/** Members whose names differ only in numbers. */
interface Alike {
  readonly words: readonly string[];
  readonly members: readonly Member[];
}

const countOf = (list: readonly Alike[]): number => list.reduce((sum, { members }) => sum + members.length, 0);

/** Splits by word after word, for as long as the words are ones that many names share. */
function splitByStems(list: readonly Alike[], index: number, poolsAll: boolean): (readonly Alike[])[] {
  if (list.length === 1 || index === longestStem) return [list];
  const buckets = bucketed(list, ({ words }) => words[index]);
  const least = index > 0 && buckets.size > mostStems ? Math.max(fewestWithStem, countOf(list) / 5) : fewestWithStem;
  const isRare = (bucket: readonly Alike[]): boolean => countOf(bucket) < least;
  const rare = [...buckets.values()].filter(isRare);
  const pools = rare.length > 2 && (index > 0 || poolsAll);
  const stems = [...buckets].filter(([, bucket]) => !(pools && isRare(bucket)));
  return [
    ...stems.flatMap(([word, bucket]) => (word === undefined ? [bucket] : splitByStems(bucket, index + 1, poolsAll))),
    ...(pools ? [rare.flat()] : []),
  ];
}

/** Names with no stem at all are one group if they come from one line, or with `poolsAll`. */
function byStems(poolsAll: boolean): Folding {
  return (named, origin) => {
    const list = [...bucketed(named, ({ folded }) => folded)].map(([name, members]) => ({
      words: wordsOf(name),
      members,
    }));
    return splitByStems(list, 0, poolsAll || origin !== undefined).map((cluster) => {
      return cluster.length === 1 ? cluster[0].members : sortedByAge(cluster.flatMap(({ members }) => members));
    });
  };
}

const byKey =
  (keyOf: (member: Member) => unknown): Folding =>
  (named) =>
    bucketed(named, keyOf).values();
const byName = byKey(({ name }) => name);
const byLastNumber = byKey(({ name }) => foldLastNumber(name));
const byNumbers = byKey(({ folded }) => folded);
const byFirstWord = byKey(({ folded }) => wordsOf(folded)[0]);

/** Oldest first. */
export function byAge(first: Member, second: Member): number {
  return (first.event ?? 0) - (second.event ?? 0) || first.id - second.id;
}

/** The same order as `byAge` gives, much sooner for many: each member is read only once. */
export function sortedByAge(members: readonly Member[]): Member[] {
  const events = members.map(({ event = 0 }) => event);
  const ids = members.map(({ id }) => id);
  const order = [...members.keys()].sort((first, second) => events[first] - events[second] || ids[first] - ids[second]);
  return order.map((index) => members[index]);
}

/** The least folding that makes one of their names. */
function labelOf(members: readonly Member[]): string {
  const [{ name = '', folded }] = members;
  if (members.every((other) => other.name === name)) return name;
  if (members.some((other) => other.folded !== folded)) return patternOf(members.map((member) => member.folded));
  const last = foldLastNumber(name);
  return last === folded || members.every((other) => foldLastNumber(other.name) === last) ? last : folded;
}

/** For one with no name. */
export function describeMember(member: Member, api: string): string {
  return member.what === 'block' ? 'device memory with nothing bound' : describeUnnamed(member, api);
}

function byOrigin(members: readonly Member[], blame: Blame): Map<Origin | undefined, Member[]> {
  const own = ({ stack }: Member): Origin | undefined => (stack?.length ? blame.originOf(stack) : undefined);
  const buckets = bucketed(members, own);
  if (buckets.size === 1 || !buckets.has(undefined)) return buckets;
  // Stacks may be sampled, so where a name is seen with only one line, the unsampled are taken to share it.
  const stemOf = ({ folded, resourceUsage }: Member): string => `${wordsOf(folded)[0]} ${resourceUsage}`;
  const sampled = members.filter((member) => member.name && own(member));
  const lines = new Map([...bucketed(sampled, stemOf)].map(([stem, alike]) => [stem, [...new Set(alike.map(own))]]));
  return bucketed(members, (member) => {
    const known = member.name ? lines.get(stemOf(member)) : undefined;
    return own(member) ?? (known?.length === 1 ? known[0] : undefined);
  });
}

/** Groups some members by line, and then by name as finely as asked. Each way gives the largest first. */
export class Gatherer {
  private readonly named: [Origin | undefined, Member[]][] = [];
  private readonly unnamed: Gathering[] = [];

  constructor(members: readonly Member[], { blame, api }: Grouping) {
    const sorts = [...bucketed(members, ({ what }) => what).values()];
    for (const [origin, alike] of sorts.flatMap((sort) => [...byOrigin(sort, blame)])) {
      for (const [label, list] of bucketed(alike, (member) =>
        member.name ? undefined : describeMember(member, api),
      )) {
        if (label === undefined) this.named.push([origin, list]);
        else this.unnamed.push({ label, depth: origin?.depth, members: list, bytes: bytesOf(list) });
      }
    }
  }

  /** As few groups as tell what is different. */
  byStem(): Gathering[] {
    return this.labelled(this.fold(byStems(true)));
  }

  /** Names are kept apart as far as `most` groups allow. Beyond that their numbers are folded, and then their words. */
  byName(most: number): Gathering[] {
    const parts = this.byNumbers(most);
    return this.labelled(parts.length + this.unnamed.length > most ? this.fold(byStems(false)) : parts);
  }

  /** As `byName`, but words are folded only where the first `most` would otherwise tell little. */
  largest(most: number): Gathering[] {
    // Names that are only numbers have nothing in common, so the largest are better shown one by one.
    const isNumbered = this.named.every(([, members]) => members.every(({ folded }) => folded === '#'));
    if (isNumbered) return this.labelled(this.fold(byName));
    const share = (parts: readonly Part[]): number => {
      const sizes = [...parts, ...this.unnamed].map(({ bytes }) => bytes).sort((first, second) => second - first);
      return sum(sizes.slice(0, most)) / sum(sizes);
    };
    let best = this.byNumbers(most);
    for (const folding of [byStems(false), byFirstWord]) {
      if (share(best) >= 0.6) break;
      const coarser = this.fold(folding);
      if (share(coarser) > share(best)) best = coarser;
    }
    return this.labelled(best);
  }

  private byNumbers(most: number): Part[] {
    const room = most - this.unnamed.length;
    let best = this.fold(byNumbers);
    for (const folding of [byLastNumber, byName]) {
      // A few names are enough to show that there are too many.
      const sample = best.flatMap(({ members }) => [...folding(members.slice(0, 2 * most), undefined)]);
      const finer = sample.length <= room ? this.fold(folding) : undefined;
      if (!finer || finer.length > room) break;
      best = finer;
    }
    return best;
  }

  private fold(folding: Folding): Part[] {
    return this.named.flatMap(([origin, named]) => {
      return Array.from(folding(named, origin), (members) => ({
        depth: origin?.depth,
        members,
        bytes: bytesOf(members),
      }));
    });
  }

  private labelled(parts: readonly Part[]): Gathering[] {
    const named = parts.map((part) => ({ ...part, label: labelOf(part.members) }));
    return [...named, ...this.unnamed].sort((first, second) => second.bytes - first.bytes);
  }
}

type Part = Omit<Gathering, 'label'>;

/** The line to look at with the callers that all share, the wrappers inside it, and the callers that differ. */
function placeOf({ members, depth }: Gathering): Pick<Group, 'site' | 'stack' | 'wrappers' | 'callers'> {
  if (depth === undefined) return {};
  const ways = [...bucketed(members, ({ stack }) => stack)].flatMap(([stack, alike]) =>
    stack?.length ? [{ frames: foldStack(stack), bytes: bytesOf(alike) }] : [],
  );
  const first = ways[0].frames;
  const differs = (at: number): boolean =>
    ways.some(({ frames }) => !frames[at] || frameKey(frames[at]) !== frameKey(first[at]));
  let end = depth + 1;
  while (end < first.length && !differs(end)) end++;
  const stack = depth === 0 && end === first.length ? first : first.slice(depth, end);
  const longer = ways.filter(({ frames }) => frames.length > end);
  const callers = [...bucketed(longer, ({ frames }) => frameKey(frames[end])).values()]
    .map((alike) => ({ frame: alike[0].frames[end], bytes: sum(alike.map(({ bytes }) => bytes)) }))
    .sort((one, other) => other.bytes - one.bytes);
  return {
    site: siteOf(stack),
    stack,
    wrappers: depth > 0 ? first.slice(0, depth) : undefined,
    callers: callers.length > 1 ? callers.slice(0, mostCallers).map(({ frame }) => frame) : undefined,
  };
}

/** A gathering as plain data, for a report. */
export function groupOf(gathering: Gathering): Group {
  const { label, members, bytes } = gathering;
  const [oldest, newest] = [members[0], members[members.length - 1]];
  const isPattern = members.some(({ folded }) => folded !== oldest.folded);
  return {
    label,
    named: !!oldest.name,
    what: oldest.what,
    examples: isPattern
      ? [...new Set(members.slice(0, 100).map(({ name = '' }) => name))].slice(0, mostExamples)
      : undefined,
    ...placeOf(gathering),
    count: members.length,
    bytes,
    firstFrame: oldest.frame,
    lastFrame: newest.frame,
    firstEvent: oldest.event,
    lastEvent: newest.event,
    allocations: members.slice(0, 10).flatMap(({ id }) => id || []),
  };
}
