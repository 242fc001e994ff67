// Finds the kinds of allocation that leak, when nobody has said what the kinds are.
import { foldStack } from '../../symbols/fold.js';
import { frameKey } from '../blame.js';
import { bucketed } from '../groups.js';
import { LifeHistory } from './history.js';
import { type AgeClock, fewestOccasions, findBacklog, findSurvivors, isBrief, type Trend } from './rule.js';
import { anyWord, type GrowthSeries, longestStem, ofBlocks } from './series.js';

interface Finding {
  readonly trend: Trend;
  readonly series: readonly GrowthSeries[];
}

/** One way to tell series apart, in steps that go from coarse to fine. A key of undefined ends the steps. */
interface Aspect {
  readonly steps: number;
  keyOf(series: GrowthSeries, step: number): unknown;
  /** Series that agree in this many steps are akin, whatever else differs. */
  readonly akinFrom: number;
  /** Series that are akin already, however they differ in this aspect. */
  areAkin?(list: readonly GrowthSeries[]): boolean;
}

const beginAlike = (list: readonly GrowthSeries[]): boolean => list.every(({ words }) => words[0] === list[0].words[0]);

const aspects: readonly Aspect[] = [
  { steps: longestStem, keyOf: ({ words }, step) => words[step], akinFrom: 1 },
  { steps: 1, keyOf: ({ words }) => words.at(-1), akinFrom: 1, areAkin: beginAlike },
  { steps: 1, keyOf: ({ description }) => description, akinFrom: 2 },
  {
    steps: 32,
    keyOf: ({ stack }, step) => {
      const frame = stack && foldStack(stack)[step];
      return frame && frameKey(frame);
    },
    akinFrom: 2,
  },
];

/** A kind with this many survivors has had a fair trial of its own, and would only blur that of others. */
const enoughAlone = 4 * fewestOccasions;
const mostPeers = 6;

const survivorsIn = (list: readonly GrowthSeries[]): number =>
  list.reduce((sum, { survivors }) => sum + survivors.length, 0);
const deathsIn = (list: readonly GrowthSeries[]): number =>
  list.reduce((sum, { history }) => sum + (history?.count ?? 0), 0);

function isSmallAndSpread(list: readonly GrowthSeries[]): boolean {
  const count = survivorsIn(list);
  if (count < 4 || count >= enoughAlone) return false;
  return new Set(list.flatMap(({ survivors }) => survivors.map(({ born }) => born))).size >= 4;
}

function historyOf(list: readonly GrowthSeries[]): LifeHistory {
  const merged = new LifeHistory();
  for (const { history } of list) if (history) merged.merge(history);
  return merged;
}

class Search {
  constructor(private readonly clock: AgeClock) {}

  /** Tries each kind on its own, and then together those that were too few to judge. */
  run(list: readonly GrowthSeries[], aspect = 0, step = 0, fewest = fewestOccasions): Finding[] {
    const survivors = survivorsIn(list);
    if (survivors === 0 || (survivors < fewest && deathsIn(list) < enoughAlone)) return [];
    if (aspect === aspects.length) return this.judge(list, fewest);
    const { steps, keyOf, akinFrom, areAkin } = aspects[aspect];
    const buckets = bucketed(list, (series) => (step < steps ? keyOf(series, step) : undefined));
    const deeper = (key: unknown, bucket: readonly GrowthSeries[]): Finding[] =>
      key === undefined
        ? this.run(bucket, aspect + 1, 0, fewest)
        : this.run(bucket, aspect, step + 1, step + 1 >= akinFrom ? fewestOccasions : fewest);
    if (buckets.size === 1) return deeper([...buckets.keys()][0], list);
    // Among many small kinds that all fill up over time, chance alone makes a few look steady.
    const isCrowded = buckets.size > mostPeers && [...buckets.values()].filter(isSmallAndSpread).length > mostPeers;
    const standsAlone = (key: unknown, bucket: readonly GrowthSeries[]): boolean =>
      key !== anyWord && (!isCrowded || survivorsIn(bucket) >= enoughAlone);
    const apart = [...buckets].flatMap(([key, bucket]) => (standsAlone(key, bucket) ? deeper(key, bucket) : []));
    const found = buckets.size > 3 ? this.beyondChance(apart, list, buckets.size) : apart;
    const claimed = new Set(found.flatMap(({ series }) => series));
    const few = [...buckets].filter(([key, bucket]) => key === anyWord || survivorsIn(bucket) < enoughAlone);
    const rest = few.flatMap(([, bucket]) => bucket).filter((series) => !claimed.has(series));
    // Things with little in common, made once each at different times, look like a slow leak.
    const isAkin = step >= akinFrom || areAkin?.(list);
    const together =
      few.length > 1 || buckets.has(anyWord)
        ? this.run(rest, aspect + 1, 0, isAkin ? fewest : 2 * fewestOccasions)
        : [];
    return [...found, ...together];
  }

  /** Where all else is alike, a leak may still be told from its neighbours by its size. */
  private judge(series: readonly GrowthSeries[], fewest: number): Finding[] {
    // An allocator may keep some empty blocks.
    const trend = this.trendOf(series, series[0].description === ofBlocks ? 2 * fewestOccasions : fewest, true);
    if (trend) return [{ trend, series }];
    const classes = bucketed(series, ({ sizeClass }) => sizeClass);
    if (classes.size === 1 || isBrief(this.clock)) return [];
    const found = [...classes.values()].flatMap((alike) => {
      const own = this.trendOf(alike, 2 * fewestOccasions, false);
      return own ? [{ trend: own, series: alike }] : [];
    });
    return this.beyondChance(found, series, classes.size);
  }

  private trendOf(series: readonly GrowthSeries[], fewest: number, orBacklog: boolean): Trend | undefined {
    const survivors = series.length === 1 ? series[0].survivors : series.flatMap((one) => one.survivors);
    const history = historyOf(series);
    const trend = findSurvivors(survivors, history, this.clock, fewest);
    return trend ?? (orBacklog ? findBacklog(survivors, history, this.clock) : undefined);
  }

  /** Of the many kinds in a cache that has begun to evict, a few will not have lost a member yet. */
  private beyondChance(found: readonly Finding[], all: readonly GrowthSeries[], kinds: number): Finding[] {
    if (found.length === 0) return [];
    const [history, survivors] = [historyOf(all), survivorsIn(all)];
    return found.filter(({ trend: { members, usualLife } }) => {
      const age = this.clock.now - members[0].born;
      if (usualLife === undefined || history.countFrom(age / 1.25) < 3) return true;
      const freed = history.countFrom(age / 10);
      return (members.length * freed) / (freed + survivors - members.length) > Math.log(1000 * kinds);
    });
  }
}

/** The trends among series whose survivors have been filled in. No allocation is in two. */
export function findTrends(series: readonly GrowthSeries[], clock: AgeClock): Trend[] {
  return new Search(clock).run(series).map(({ trend }) => trend);
}
