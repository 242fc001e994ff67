import { isNamedLikeWrapper } from '../../analysis/blame.js';
import { shortFrame } from '../../analysis/wording.js';
import { foldStack } from '../../symbols/fold.js';
import type { Stack } from '../../trace/stack.js';
import type { GroupRow } from '../protocol.js';
import type { Columns } from './columns.js';
import type { Cohorts } from './history/cohorts.js';
import type { Described, Names } from './names.js';

/** The innermost of the program's own frames that does more than make a buffer or an image, in short. */
export function callerOf(stack: Stack | undefined): string | undefined {
  const frames = stack && foldStack(stack);
  return frames && shortFrame(frames.find((frame) => !isNamedLikeWrapper(frame)) ?? frames[0]);
}

/** What the page calls each allocation: its name, or else the line that made it and what it is. */
export class Labels {
  /** By the number of a stack, and then by what the allocation is. */
  private readonly placed: Map<string, string>[] = [];
  private readonly allPlaced = new Set<string>();

  constructor(
    private readonly names: Names,
    private readonly cohorts: Cohorts,
  ) {}

  of(id: number, allocation: Described): string {
    return allocation.name || this.withPlace(id, this.names.nameOf(allocation));
  }

  at(columns: Columns, index: number): string {
    return columns.nameAt(index) || this.withPlace(columns.ids[index], this.names.nameAt(columns, index));
  }

  /** The key of a label's group. The numbers of names are folded, and those of lines are not. */
  keyOf(label: string): string {
    return this.allPlaced.has(label) ? label : this.names.keyOf(label);
  }

  /** The live allocations that pass `test`, in groups, the largest first. */
  groupsOf(columns: Columns, test?: (index: number) => boolean): GroupRow[] {
    const { sizes } = columns;
    const groups = new Map<string, { -readonly [K in keyof GroupRow]: GroupRow[K] }>();
    for (let index = 0; index < sizes.length; index++) {
      if (columns.isReservedAt(index) || test?.(index) === false) continue;
      const label = this.at(columns, index);
      const key = this.keyOf(label);
      let group = groups.get(key);
      if (!group) {
        group = { key, label, count: 0, bytes: 0, largest: 0 };
        groups.set(key, group);
      }
      if (group.label !== label) group.label = key;
      group.count++;
      group.bytes += sizes[index];
      group.largest = Math.max(group.largest, sizes[index]);
    }
    return [...groups.values()].sort((first, second) => second.bytes - first.bytes);
  }

  private withPlace(id: number, what: string): string {
    const stackNumber = this.cohorts.stackNumberOf(id);
    if (stackNumber === 0) return what;
    this.placed[stackNumber] ??= new Map();
    let label = this.placed[stackNumber].get(what);
    if (label === undefined) {
      label = `${callerOf(this.cohorts.stacks[stackNumber])} · ${what}`;
      this.placed[stackNumber].set(what, label);
      this.allPlaced.add(label);
    }
    return label;
  }
}
