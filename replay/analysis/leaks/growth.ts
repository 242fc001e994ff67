import type { AllocatorEvent } from '../../../src/index.js';
import { Census, type Member } from '../census.js';
import { describeUnnamed, foldNumbers } from '../groups.js';
import type { Walk } from '../walk.js';

/** What a series did from `frame` until the next point: its least, most and last bytes at the start of a frame. */
interface Point {
  readonly frame: number;
  low: number;
  high: number;
  last: number;
}

interface Series {
  bytes: number;
  readonly points: Point[];
}

/** Over fewer frames, loading looks just like growth. */
export const fewestFrames = 20;
/** A loading screen may last this many frames, so growth within them must be more even to count. */
const briefFrames = 100;
const windowCount = 5;
/** A series gets about this many points each time that the number of frames doubles. */
const resolution = 128;
const mostFolded = 65_536;

/** The least and most bytes in each of some equal stretches of the frames from `from` to `to`. */
function windowsOf(points: readonly Point[], from: number, to: number): { low: number; high: number }[] {
  return Array.from({ length: windowCount }, (_, index) => {
    const [start, end] = [index, index + 1].map((edge) => from + Math.floor(((to + 1 - from) * edge) / windowCount));
    const inside = points.filter(({ frame }) => frame >= start && frame < end);
    const carried = inside[0]?.frame === start ? [] : [points.findLast(({ frame }) => frame < start)?.last ?? 0];
    return {
      low: Math.min(...carried, ...inside.map(({ low }) => low)),
      high: Math.max(...carried, ...inside.map(({ high }) => high)),
    };
  });
}

/** A cache that has filled up stops making new highs, and a leak makes them as often as it ever did. */
function isStillRising(points: readonly Point[], from: number, to: number): boolean {
  let [record, recordFrame, longestWait] = [0, 0, 1];
  for (const { frame, high } of points) {
    if (high <= record) continue;
    if (recordFrame >= from) longestWait = Math.max(longestWait, frame - recordFrame);
    [record, recordFrame] = [high, frame];
  }
  return to - recordFrame <= 2 * longestWait;
}

/**
 * The bytes gained a frame, or 0. Growth is a floor that rises about evenly in every stretch, which a level
 * load's bursts do not; by more than the series wavers; and with no sign of levelling off.
 */
function rateBetween(points: readonly Point[], from: number, to: number): number {
  if (to + 1 - from < fewestFrames || points.length < windowCount) return 0;
  const windows = windowsOf(points, from, to);
  const rises = windows.slice(1).map(({ low }, index) => low - windows[index].low);
  const [early, late] = [windows[1], windows[windowCount - 1]];
  // The first stretch of a long trace holds whatever was loaded at the start.
  const isLenient = from === 1 && to >= briefFrames;
  const steady = isLenient ? rises.slice(1) : rises;
  const isEven = Math.max(...steady) <= Math.min(...steady) * (isLenient ? 4 : 2.5);
  const waver = windows.slice(1).reduce((sum, { low, high }) => sum + high - low, 0) / (windowCount - 1);
  const isRising = rises.every((rise) => rise > 0) && isEven && late.low - early.high > waver;
  const isSlowing = steady[steady.length - 1] < steady[0] / 2;
  if (!isRising || isSlowing || !isStillRising(points, from, to)) return 0;
  return (late.low - early.low) / (((to + 1 - from) * (windowCount - 2)) / windowCount);
}

/** A census that also sees which names and call sites hold more and more from frame to frame. */
export class Growth {
  readonly census = new Census((member, bytes) => this.change(member, bytes));
  /** How many have begun in the trace. */
  frames = 0;
  private readonly series = new Map<string, Series>();
  private readonly folded = new Map<string, string>();
  private readonly changed = new Set<Series>();
  private readonly rates = new Map<Series, number>();

  follow(event: AllocatorEvent, walk: Walk): void {
    this.census.follow(event, walk);
    if (event.type === 'frame-began') this.sample();
  }

  /** The bytes a frame that these members' names and sites keep gaining; undefined for none. Ask after the walk. */
  rateOf(members: readonly Member[]): number | undefined {
    if (this.frames < fewestFrames) return undefined;
    let rate = 0;
    for (const member of members) {
      const series = this.seriesOf(member);
      rate += (this.rateOfSeries(series) * member.size) / series.bytes;
    }
    return rate > 0 ? Math.max(1, Math.round(rate)) : undefined;
  }

  private rateOfSeries(series: Series): number {
    const { frames, rates } = this;
    // A leak may begin late, with some feature of the program.
    const rate =
      rates.get(series) ??
      (rateBetween(series.points, 1, frames) || rateBetween(series.points, Math.ceil(frames / 2), frames));
    rates.set(series, rate);
    return rate;
  }

  private seriesOf(member: Member): Series {
    const what = member.name ? this.fold(member.name) : describeUnnamed(member);
    const key = member.site === undefined ? what : `${what}\n${member.site}`;
    let series = this.series.get(key);
    if (!series) {
      series = { bytes: 0, points: [] };
      this.series.set(key, series);
    }
    return series;
  }

  private fold(name: string): string {
    let folded = this.folded.get(name);
    if (folded === undefined) {
      if (this.folded.size === mostFolded) this.folded.clear();
      folded = foldNumbers(name);
      this.folded.set(name, folded);
    }
    return folded;
  }

  private change(member: Member, bytes: number): void {
    const series = this.seriesOf(member);
    series.bytes += bytes;
    this.changed.add(series);
  }

  private sample(): void {
    const frame = ++this.frames;
    for (const { bytes, points } of this.changed) {
      const point = points.at(-1);
      if (bytes === (point?.last ?? 0)) continue;
      if (!point || frame - point.frame >= frame / resolution) {
        points.push({ frame, low: bytes, high: bytes, last: bytes });
      } else {
        Object.assign(point, { low: Math.min(point.low, bytes), high: Math.max(point.high, bytes), last: bytes });
      }
    }
    this.changed.clear();
  }
}
