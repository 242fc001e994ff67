// What looks like a leak on too little evidence for a finding. A report that finds none names these.
import type { Member } from '../census.js';
import { bucketed, sortedByAge } from '../groups.js';
import type { Growth } from './growth.js';
import { ageMargin, birthsOf, closeTicksAt, fewestOccasions, gapsOf, leastCover, longRun, spanOf } from './rule.js';

/** The newest may be in use, so of this many, two were left behind. */
const fewestRepeats = 3;

/** The same is left from each of a few occasions, up to lately, as when a level is loaded again and again. */
function repeated(kind: readonly Member[], now: number): readonly Member[] {
  const births = birthsOf(kind);
  if (births.length < fewestRepeats || spanOf(births) < now * longRun) return [];
  const gaps = gapsOf(births);
  const isLately = now - births[births.length - 1].time <= 2 * gaps.reduce((most, gap) => Math.max(most, gap));
  // Of many occasions, some fall close together by chance, and what the last one made may all be in use.
  const areMany = births.length >= fewestOccasions;
  if (!isLately || gaps.filter((gap) => gap <= closeTicksAt(now)).length > (areMany ? gaps.length / 2 : 0)) return [];
  // The first occasion may be the program's start, which makes more.
  const [, second, ...later] = areMany ? births.slice(0, -1) : births;
  const hasOneName = kind.every(({ name }) => name !== undefined && name === kind[0].name);
  return later.every(({ count, bytes }) => count === second.count && (hasOneName || bytes === second.bytes))
    ? kind
    : [];
}

/** For a while, some of one size outlived a kind that is mostly freed. That has stopped, or it would be a finding. */
function outlived(kind: readonly Member[], now: number): readonly Member[] {
  const history = kind[0].series?.history;
  if (!history || history.count < Math.max(fewestOccasions, kind.length / 2)) return [];
  const until = now - ageMargin * history.usualLife(kind, now);
  const old = kind.filter(({ born }) => born <= until);
  const births = birthsOf(old);
  const isLong = births.length >= fewestOccasions && spanOf(births) >= now * leastCover;
  return isLong && old.every(({ size }) => size === old[0].size) ? old : [];
}

/** `live` is oldest first, and so is the result. Only a name or a stack tells a kind well enough. */
export function findSuspects(live: readonly Member[], growth: Growth): readonly Member[] {
  const { now } = growth;
  const rising = new Set(growth.findWeakTrends().flatMap(({ members }) => members));
  const known = live.filter(({ event, folded, stack }) => event !== undefined && (stack || folded));
  const byLine = [...bucketed(known, ({ stack, folded }) => stack ?? folded).values()];
  const bySeries = [...bucketed(known, ({ series }) => series).values()];
  const suspects = [
    ...live.filter((member) => rising.has(member)),
    ...byLine.flatMap((kind) => repeated(kind, now)),
    ...bySeries.flatMap((kind) => outlived(kind, now)),
  ];
  return sortedByAge([...new Set(suspects)]);
}
