import { allocationKinds } from '../../../src/internal.js';
import { counted } from '../../analysis/printable.js';
import type { LegendEntry } from '../protocol.js';
import type { Columns } from './columns.js';
import type { History } from './history/history.js';
import type { HolderChart } from './holders.js';
import type { Labels } from './labels.js';
import type { Names } from './names.js';
import { colourCount, shadesOf } from './shades.js';

/** A way to colour the map. */
export interface Shading {
  readonly legend: LegendEntry[];
  /** Of the allocation at this index of the columns. */
  shadeOf(index: number): number;
}

const ageSteps = 5;

export function shadingByKind(columns: Columns, names: Names): Shading {
  const present = new Set<number>();
  for (let index = 0; index < columns.ids.length; index++) present.add(columns.kindIndexAt(index));
  return {
    legend: [...present].sort().map((shade) => ({ shade, label: names.kindOf(allocationKinds[shade]) })),
    shadeOf: (index) => columns.kindIndexAt(index),
  };
}

/** The largest groups of this moment get a colour each. */
export function shadingByName(columns: Columns, labels: Labels): Shading {
  const groups = labels.groupsOf(columns);
  const largest = groups.slice(0, colourCount);
  const shades = shadesOf(largest.map(({ key }) => key));
  const legend = largest.map(({ key, label }) => ({ shade: shades.get(key) as number, label }));
  if (groups.length > colourCount) legend.push({ shade: 0, label: counted(groups.length - colourCount, 'other name') });
  return { legend, shadeOf: (index) => shades.get(labels.keyOf(labels.at(columns, index))) ?? 0 };
}

/** The colours of the stacked timeline. */
export function shadingByHolder({ ids }: Columns, holders: HolderChart): Shading {
  const isShared = (label: string): boolean => holders.list.filter((holder) => holder.label === label).length > 1;
  const legend = holders.list.map(({ shade, label, key }) => ({ shade, label: isShared(label) ? key : label }));
  return {
    legend: holders.hasOthers ? [...legend, { shade: 0, label: 'others' }] : legend,
    shadeOf: (index) => holders.holderOf(ids[index])?.shade ?? 0,
  };
}

/** Round limits that grow by one factor up to about `total`. */
function ageLimits(total: number): number[] {
  const limits = Array.from({ length: ageSteps }, (_, step) =>
    Number(Math.round(total ** (step / ageSteps)).toPrecision(1)),
  );
  return [...new Set(limits.map((limit) => Math.max(1, limit)))];
}

/** By frames where the trace has enough of them, and else by events. */
export function shadingByAge({ ids }: Columns, history: History, at: number): Shading {
  const { landmarks, log } = history;
  const frames = landmarks.events.frame.length;
  const unit = frames > ageSteps ? 'frame' : 'event';
  const limits = ageLimits(unit === 'frame' ? frames : log.length);
  const firstIds = limits.map((limit) => {
    const moment = unit === 'frame' ? landmarks.step('frame', at + 1, -limit) : at - limit;
    return history.firstIdAfter(Math.max(0, moment ?? 0));
  });
  const labels = limits.map((limit) => (limit === 1 ? `made in this ${unit}` : `under ${counted(limit, unit)} old`));
  return {
    legend: [...labels.map((label, shade) => ({ shade, label })), { shade: ageSteps, label: 'older' }],
    shadeOf(index) {
      for (let shade = 0; shade < firstIds.length; shade++) if (ids[index] >= firstIds[shade]) return shade;
      return ageSteps;
    },
  };
}
