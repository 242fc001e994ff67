import { allocationKinds } from '../../../src/internal.js';
import { counted } from '../../analysis/printable.js';
import type { LegendEntry } from '../protocol.js';
import type { Columns } from './columns.js';
import type { History } from './history.js';
import type { Names } from './names.js';

/** A way to colour the map. */
export interface Shading {
  readonly legend: LegendEntry[];
  /** Of the allocation at this index of the columns. */
  shadeOf(index: number): number;
}

/** Shade 0 is grey, and the palette has this many more that a colour-blind reader can tell apart. */
const colourCount = 7;
const ageSteps = 5;

export function shadingByKind(columns: Columns): Shading {
  return {
    legend: allocationKinds.map((kind, shade) => ({ shade, label: kind.replace('-', ' ') })),
    shadeOf: (index) => columns.kindIndexAt(index),
  };
}

/** The largest groups get a colour each. It follows from the name where it can, so that it holds still over time. */
export function shadingByName(columns: Columns, names: Names): Shading {
  const groups = names.groupsOf(columns);
  const shades = new Map<string, number>();
  const largest = groups.slice(0, colourCount);
  for (const key of largest.map((group) => group.key).sort()) {
    let shade =
      [...key.slice(0, 64)].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 65521, 0) % colourCount;
    while ([...shades.values()].includes(shade + 1)) shade = (shade + 1) % colourCount;
    shades.set(key, shade + 1);
  }
  const legend = largest.map(({ key, label }) => ({ shade: shades.get(key) as number, label }));
  if (groups.length > colourCount) legend.push({ shade: 0, label: counted(groups.length - colourCount, 'other name') });
  return { legend, shadeOf: (index) => shades.get(names.keyOf(names.labelAt(columns, index))) ?? 0 };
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
