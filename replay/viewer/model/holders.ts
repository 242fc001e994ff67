import { Blame } from '../../analysis/blame.js';
import { Member } from '../../analysis/census.js';
import { Gatherer, type Gathering, groupOf } from '../../analysis/groups.js';
import { shortFrame } from '../../analysis/wording.js';
import type { Holder, Layers } from '../protocol.js';
import type { History } from './history/history.js';
import { colourCount, shadesOf } from './shades.js';

/** A legend has room for about this much of a label. */
const legibleLength = 24;

/** An engine such as Babylon begins all its labels with the same long words. */
const beginAlike = (first: string, second: string): boolean =>
  first !== second && first.slice(0, legibleLength) === second.slice(0, legibleLength);

/** The cohorts, grouped as `explain` groups allocations. Each member's id is the index of its cohort. */
function largestGroups({ cohorts, cohortSeries, capabilities }: History): Gathering[] {
  const peaks = cohortSeries.peakBytes();
  const firsts = peaks.flatMap((peak, id) => {
    const { stackNumber, ...described } = cohorts.list[id];
    return peak > 0 ? Object.assign(new Member(), described, { id, stack: cohorts.stacks[stackNumber] }) : [];
  });
  // Sizes that differ are a sign of a wrapper, so the blame goes by those of allocations, and the ranking by the peaks.
  const members = firsts.map((first) => Object.assign(new Member(), first, { size: peaks[first.id] }));
  const gatherer = new Gatherer(members, { blame: new Blame(firsts), api: capabilities.api });
  return gatherer.largest(colourCount);
}

/** For each cohort, the index of its group, or −1. */
function layersByCohort({ cohorts }: History, groups: readonly Gathering[]): Int8Array {
  const layers = new Int8Array(cohorts.list.length).fill(-1);
  for (const [layer, { members }] of groups.entries()) for (const { id } of members) layers[id] = layer;
  return layers;
}

/** Whatever lies on a restless layer looks restless too, so the calm ones go below, and a leak keeps its straight edge. */
function calmestFirst(history: History, groups: readonly Gathering[]): Gathering[] {
  const { values } = history.cohortSeries.slice(0, history.log.length, layersByCohort(history, groups), groups.length);
  const stride = groups.length + 1;
  const ranked = groups.map((group, layer) => {
    let [fallen, changes] = [0, 0];
    for (let at = layer + stride; at < values.length; at += stride) {
      fallen += Math.max(0, values[at - stride] - values[at]);
      changes += Number(values[at] !== values[at - stride]);
    }
    return { group, falls: Math.round(Math.log2(1 + fallen / group.bytes)), changes };
  });
  return ranked.sort((a, b) => a.falls - b.falls || a.changes - b.changes).map(({ group }) => group);
}

/** Those who hold the most over a whole trace. */
export class HolderChart {
  /** From the lowest layer of the timeline up. */
  readonly list: readonly Holder[];
  readonly hasOthers: boolean;
  private readonly layerOf: Int8Array;

  constructor(private readonly history: History) {
    const all = largestGroups(history);
    const groups = calmestFirst(history, all.slice(0, colourCount));
    this.hasOthers = all.length > colourCount;
    const described = groups.map(groupOf).map(({ label, named, stack }, _, listed) => {
      const place = stack && shortFrame(stack[0]);
      const key = place ? `${label} at ${place}` : label;
      if (!place) return { key, label, remark: history.cohorts.stacks.length > 1 ? 'no call stack' : undefined };
      const isTelling = named && !listed.some((other) => beginAlike(label, other.label));
      return isTelling ? { key, label, remark: place } : { key, label: place, remark: label };
    });
    const shades = shadesOf([...new Set(described.map(({ key }) => key))]);
    this.list = described.map((holder) => ({ ...holder, shade: shades.get(holder.key) as number }));
    this.layerOf = layersByCohort(history, groups);
  }

  holderOf(id: number): Holder | undefined {
    const layer = this.layerOf[this.history.cohorts.indexOf(id)];
    return layer < 0 ? undefined : this.list[layer];
  }

  layers(from: number, to: number): Layers {
    const { list, layerOf } = this;
    return {
      holders: list,
      hasOthers: this.hasOthers,
      ...this.history.cohortSeriesFor(from, to).slice(from, to, layerOf, list.length),
    };
  }
}
