// Whether one kind of allocation leaks. docs/leaks.md gives the reasoning, and what it cannot tell.
import { sum } from '../../../src/internal.js';
import type { Member } from '../census.js';
import { bytesOf, sortedByAge } from '../groups.js';
import type { LifeHistory } from './history.js';

/** Allocations that are piling up. */
export interface Trend {
  /** Oldest first. */
  readonly members: readonly Member[];
  readonly bytesPerTick: number;
  /** The age by which others of their kind are freed; 0 if none is, and undefined if they are all freed, but too slowly. */
  readonly usualLife: number | undefined;
}

/** The time at which a trace is judged. Its ticks are frames, or else rounds of allocating and freeing. */
export interface AgeClock {
  readonly now: number;
  readonly countsFrames: boolean;
  /** Also takes a run that is as short as a load, or that may be levelling off. Such a trend is a suspect, and no finding. */
  readonly isLenient?: boolean;
}

/** The allocations that were born at one tick. */
interface Birth {
  readonly time: number;
  count: number;
  bytes: number;
}

/** Fewer separate occasions may be the stages of a program's start. */
export const fewestOccasions = 6;
/** A survivor must be this many times as old as its kind usually gets. */
export const ageMargin = 1.5;
/** A loading screen may last for this many ticks, and nothing that loads lasts for the second. */
const [loadTicks, endlessTicks] = [75, 3600];
/** The shortest of runs that is worth a doubt. */
const shortTicks = 15;

// These are shares of the trace's length.
/** Births further apart are separate occasions. */
const occasionGap = 0.02;
/** Births that follow each other closely must cover this much. */
export const leastCover = 0.08;
/** Growth for this long is no load, however short the trace. */
export const longRun = 0.3;
/** Old survivors must be able to come from this much, and a backlog to grow for as long. */
const leastJudged = 0.4;

/** The widest gap within one occasion. */
export const closeTicksAt = (now: number): number => Math.max(1, now * occasionGap);
export const spanOf = (births: readonly Birth[]): number => births[births.length - 1].time - births[0].time;
export const gapsOf = (births: readonly Birth[]): number[] =>
  births.slice(1).map(({ time }, at) => time - births[at].time);

export function birthsOf(members: readonly Member[]): Birth[] {
  const births: Birth[] = [];
  for (const { born, size } of members) {
    if (births.at(-1)?.time !== born) births.push({ time: born, count: 0, bytes: 0 });
    const last = births[births.length - 1];
    last.count++;
    last.bytes += size;
  }
  return births;
}

/** The births that go on for long enough to be no load: on many occasions, or steadily since some time. */
function runOf(births: readonly Birth[], clock: AgeClock, fewest: number): readonly Birth[] | undefined {
  if (births.length < fewest) return undefined;
  const { now, isLenient } = clock;
  const [gaps, span] = [gapsOf(births), spanOf(births)];
  const close = gaps.filter((gap) => gap <= closeTicksAt(now));
  if (span < Math.min(isLenient ? shortTicks : loadTicks, now * longRun)) return undefined;
  if (births.length - close.length >= fewest) return births;
  const isLong = isLenient || sum(close) >= Math.min(now * leastCover, endlessTicks);
  if (isLong && sum(close) >= span * 0.55) return births;
  const widest = gaps.reduce((best, gap, at) => (gap > gaps[best] ? at : best), 0);
  return close.length === gaps.length ? undefined : runOf(births.slice(widest + 1), clock, fewest);
}

/** A leak may rest for a third of the time that it ran, or for twice as long as it has rested before. */
function hasStopped(run: readonly Birth[], until: number, now: number): boolean {
  const [, secondLongest] = gapsOf(run).sort((first, second) => second - first);
  return until - run[run.length - 1].time > Math.max(spanOf(run) / 3, Math.min(2 * secondLongest, now * longRun));
}

/** A cache or a pool that fills gains less and less. A leak may follow a load, but then keeps its pace. */
function isLevellingOff(run: readonly Birth[], { isLenient }: AgeClock): boolean {
  const [start, span] = [run[0].time, spanOf(run)];
  const within = (from: number, to: number): Birth[] =>
    run.filter(({ time }) => time - start >= from * span && (time - start < to * span || to === 1));
  const count = (from: number, to: number): number => sum(within(from, to).map((birth) => birth.count));
  const [early, late] = [count(0, 0.5), count(0.5, 1)];
  const chance = 2 * Math.sqrt(sum(run.map((birth) => birth.count ** 2)));
  if (early < 1.5 * late || early - late < chance) return false;
  const lately = within(0.5, 1).length;
  const keepsPace = late / 0.5 >= (0.7 * count(0.125, 0.5)) / 0.375;
  const hasSettled = lately >= 4 * fewestOccasions && count(0.75, 1) >= (isLenient ? 0.6 : 0.85) * count(0.5, 0.75);
  return !((lately >= fewestOccasions && keepsPace) || hasSettled);
}

/** The whole trace may be a load: with a loading screen, or with a staging buffer freed after each asset. */
export function isBrief({ now, countsFrames }: AgeClock): boolean {
  return now < (countsFrames ? 100 : 400);
}

/** A leak does the same thing again and again, where a load takes things of all sizes as they come. */
function isRepetitive(run: readonly Birth[]): boolean {
  const sizes = run.map(({ bytes }) => bytes).sort((first, second) => first - second);
  const odd = Math.floor(sizes.length / 10);
  const thirds = [0, 0, 0];
  for (const { time, bytes } of run) thirds[Math.floor((3 * (time - run[0].time)) / (spanOf(run) + 1))] += bytes;
  return sizes[sizes.length - 1 - odd] <= 8 * sizes[odd] && Math.max(...thirds) <= 3 * Math.min(...thirds);
}

/** All of a run, or else what follows some scattered births, where that is long enough alone. */
function repetitivePartOf(run: readonly Birth[], now: number): readonly Birth[] | undefined {
  if (isRepetitive(run)) return run;
  const isClose = gapsOf(run).map((gap) => gap <= closeTicksAt(now));
  const start = isClose.findIndex((_, at) => isClose.slice(at, at + fewestOccasions).every(Boolean));
  const rest = run.slice(start);
  const isLong = start > 0 && rest.length >= fewestOccasions && spanOf(rest) >= Math.min(loadTicks, now * longRun);
  return isLong && isRepetitive(rest) ? rest : undefined;
}

/** The run without a load that it opens with. */
function withoutLoad(run: readonly Birth[], now: number): readonly Birth[] {
  const stretches = new Map<number, number>();
  for (const { time, count } of run) {
    const stretch = Math.floor((time - run[0].time) / closeTicksAt(now));
    stretches.set(stretch, (stretches.get(stretch) ?? 0) + count);
  }
  const [first, ...others] = stretches.values();
  if (others.length === 0 || first <= 4 * Math.max(...others)) return run;
  const usual = run.slice(run.length >> 1).reduce((most, { count }) => Math.max(most, count), 0);
  return run.slice(run.findIndex(({ time, count }) => count <= 2 * usual || time - run[0].time >= now * occasionGap));
}

/** Survivors from before a run, of its own lines and names, where they came as it does and not as a load. */
function forerunnersOf(members: readonly Member[], old: readonly Member[], run: readonly Birth[]): Member[] {
  const [stacks, names] = [new Set(members.map(({ stack }) => stack)), new Set(members.map(({ folded }) => folded))];
  const earlier = old.filter(({ born, stack, folded }) => {
    return born < run[0].time && (stack || folded) && stacks.has(stack) && names.has(folded);
  });
  const usual = run.reduce((most, { count }) => Math.max(most, count), 0);
  const loads = new Set(birthsOf(earlier).flatMap(({ time, count }) => (count > 2 * usual ? time : [])));
  return earlier.length > members.length ? [] : earlier.filter(({ born }) => !loads.has(born));
}

/** A leak's survivors have outlived their kind, and were born at many different times, up to lately. */
export function findSurvivors(
  survivors: readonly Member[],
  history: LifeHistory,
  clock: AgeClock,
  fewest = fewestOccasions,
): Trend | undefined {
  const { now } = clock;
  if (survivors.length < fewest) return undefined;
  const usualLife = history.usualLife(survivors, now);
  const until = now - ageMargin * usualLife;
  if (until < now * leastJudged) return undefined;
  const old = sortedByAge(survivors.filter(({ born, event }) => event !== undefined && born <= until));
  const whole = runOf(birthsOf(old), clock, fewest);
  if (!whole || hasStopped(whole, until, now) || isLevellingOff(whole, clock)) return undefined;
  const unloaded = withoutLoad(whole, now);
  const run = isBrief(clock) ? repetitivePartOf(unloaded, now) : unloaded;
  if (!run) return undefined;
  const members = old.filter(({ born }) => born >= run[0].time);
  const bytesPerTick = bytesOf(members) / Math.max(1, (spanOf(run) * run.length) / Math.max(1, run.length - 1));
  // A leak that was under way when the trace began has left some from before, which a name or a line tells.
  const wasUnderWay = run[0].time < now * longRun;
  const older = survivors.filter(({ event, name, stack }) => wasUnderWay && event === undefined && (name || stack));
  return { members: [...sortedByAge(older), ...forerunnersOf(members, old, run), ...members], bytesPerTick, usualLife };
}

/**
 * A backlog has no old survivors: all is freed in turn, but more slowly than it comes. It rises in a straight line
 * from its first free on, where a cache stops rising with its first eviction.
 */
export function findBacklog(survivors: readonly Member[], history: LifeHistory, clock: AgeClock): Trend | undefined {
  const { now } = clock;
  if (survivors.length === 0 || isBrief(clock) || history.count < 4 * fewestOccasions) return undefined;
  if (now - history.firstDeath < Math.max(now * leastJudged, 4 * fewestOccasions)) return undefined;
  // A level that streams in after the last one was dropped rises as well, but nothing has been freed since.
  if (history.lastDeath - history.firstDeath < now - history.lastDeath) return undefined;
  const { binTicks, bytes } = history.levels(survivors, now);
  const levels = bytes.slice(Math.ceil(history.firstDeath / binTicks));
  const pace = (from: number, to: number): number => (levels[to] - levels[from]) / (to - from);
  const last = levels.length - 1;
  const [stride, third, usual] = [Math.ceil(last / 16), Math.floor(last / 3), pace(0, last)];
  const stalls = levels.slice(stride).filter((_, at) => pace(at, at + stride) <= usual / 5).length;
  const risesThroughout = stalls < 0.15 * last && pace(last - 2 * stride, last) > 0.4 * usual;
  const isMuch = levels[last] - levels[0] > levels[last] / 5;
  if (!(isMuch && risesThroughout && pace(last - third, last) >= 0.6 * pace(0, third))) return undefined;
  return { members: sortedByAge(survivors), bytesPerTick: usual / binTicks, usualLife: undefined };
}
