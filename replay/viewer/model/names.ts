import { type AllocationView, allocationKinds } from '../../../src/internal.js';
import { describeUnnamed, foldNumbers } from '../../analysis/groups.js';
import type { Filter, GroupRow } from '../protocol.js';
import type { Columns } from './columns.js';

const rememberedLimit = 2 ** 18;

/** An allocation's name, or else what it is. */
export function displayNameOf(allocation: Pick<AllocationView, 'name' | 'kind' | 'resourceUsage'>): string {
  return allocation.name || describeUnnamed(allocation);
}

/** The test that a search stands for. */
export function matcherOf(search: string): (id: number, label: string) => boolean {
  const wanted = search.trim().toLowerCase();
  const wantedId = /^#\d+$/.test(wanted) ? Number(wanted.slice(1)) : 0;
  return (id, label) => id === wantedId || label.toLowerCase().includes(wanted);
}

/** The names of a moment's allocations. The same ones come up at each moment, so what is worked out is remembered. */
export class Names {
  private readonly unnamed = new Map<number, string>();
  private readonly keys = new Map<string, string>();

  labelAt(columns: Columns, index: number): string {
    const name = columns.nameAt(index);
    if (name) return name;
    const [kind, resourceUsage] = [columns.kindIndexAt(index), columns.resourceUsageAt(index)];
    const key = resourceUsage * allocationKinds.length + kind;
    if (!this.unnamed.has(key)) this.unnamed.set(key, describeUnnamed({ kind: allocationKinds[kind], resourceUsage }));
    return this.unnamed.get(key) as string;
  }

  /** Labels that differ only in their numbers share a key. */
  keyOf(label: string): string {
    let key = this.keys.get(label);
    if (key !== undefined) return key;
    if (this.keys.size >= rememberedLimit) this.keys.clear();
    key = foldNumbers(label);
    this.keys.set(label, key);
    return key;
  }

  /** The test of whether the allocation at an index of the columns passes a filter's search and group. */
  testOf(columns: Columns, { search, group }: Filter): (index: number) => boolean {
    if (search === '' && group === undefined) return () => true;
    const matches = matcherOf(search);
    return (index) => {
      const label = this.labelAt(columns, index);
      return matches(columns.ids[index], label) && (group === undefined || this.keyOf(label) === group);
    };
  }

  /** The live allocations that pass `test`, in groups, the largest first. */
  groupsOf(columns: Columns, test?: (index: number) => boolean): GroupRow[] {
    const { sizes } = columns;
    const groups = new Map<string, { -readonly [K in keyof GroupRow]: GroupRow[K] }>();
    for (let index = 0; index < sizes.length; index++) {
      if (columns.isReservedAt(index) || test?.(index) === false) continue;
      const label = this.labelAt(columns, index);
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
}
