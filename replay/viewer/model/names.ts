import type { AllocationKind, EventOf } from '../../../src/index.js';
import { allocationKinds } from '../../../src/internal.js';
import { describeUnnamed, foldNumbers } from '../../analysis/names.js';
import type { TraceApi } from '../../trace/trace.js';
import type { Columns } from './columns.js';

const rememberedLimit = 2 ** 17;

/** What tells an allocation's group. */
export interface Described {
  readonly name: string | undefined;
  readonly kind: AllocationKind;
  readonly resourceUsage: number;
  readonly size: number;
}

export function describedBy({ name, kind, size, buffer, image }: EventOf<'allocated'>): Described {
  return { name, kind, size, resourceUsage: (buffer ?? image)?.usage ?? 0 };
}

/** The names of one trace's allocations. The same names come up at each moment, so what is worked out is kept. */
export class Names {
  private readonly unnamed = new Map<number, string>();
  private readonly keys = new Map<string, string>();

  constructor(private readonly api: TraceApi) {}

  /** An allocation's name, or else what it is. */
  nameOf({ name, kind, resourceUsage }: Described): string {
    return name || this.describe(allocationKinds.indexOf(kind), resourceUsage);
  }

  nameAt(columns: Columns, index: number): string {
    return columns.nameAt(index) || this.describe(columns.kindIndexAt(index), columns.resourceUsageAt(index));
  }

  /** A kind in the API's words. */
  kindOf(kind: AllocationKind): string {
    if (this.api === 'vulkan') return kind === 'unknown' ? 'unknown kind' : kind.replace('-', ' ');
    return describeUnnamed({ kind, resourceUsage: 0 }, this.api).replace('unnamed ', '');
  }

  /** Names that differ only in their numbers share a key. */
  keyOf(label: string): string {
    let key = this.keys.get(label);
    if (key !== undefined) return key;
    if (this.keys.size >= rememberedLimit) this.keys.clear();
    key = foldNumbers(label);
    this.keys.set(label, key);
    return key;
  }

  private describe(kindIndex: number, resourceUsage: number): string {
    const key = resourceUsage * allocationKinds.length + kindIndex;
    let label = this.unnamed.get(key);
    if (label === undefined) {
      label = describeUnnamed({ kind: allocationKinds[kindIndex], resourceUsage }, this.api);
      this.unnamed.set(key, label);
    }
    return label;
  }
}
