import type { EventOf } from '../../src/index.js';
import type { AllocationView } from '../../src/internal.js';
import type { Changes, Totals } from '../analysis/diff.js';
import type { TraceSummary } from '../analysis/summary.js';
import type { TraceHeader } from '../trace/trace.js';

/** The plain data that the worker gives the page. A moment is a count of events: the state after that many. */

export type LandmarkKind = 'frame' | 'failure' | 'mark' | 'pass';

export interface Landmark {
  readonly kind: LandmarkKind;
  readonly event: number;
  readonly label: string;
}

/** What one walk over the whole trace found. */
export interface Overview {
  readonly header: TraceHeader;
  readonly summary: TraceSummary;
  readonly events: number;
  readonly counts: Readonly<Record<LandmarkKind, number>>;
  /** The heaps that ever held memory, or else the first. */
  readonly heaps: readonly number[];
  readonly landmarks: readonly Landmark[];
}

/** The values of one heap in one bucket: the least budget and live bytes, and the most of the others. */
export const enum Measure {
  LeastLive = 0,
  Live = 1,
  Device = 2,
  Usage = 3,
  Budget = 4,
  Count = 5,
}

export interface Buckets {
  readonly start: number;
  readonly bucketEvents: number;
  /** By bucket, then heap, then `Measure`. */
  readonly values: Float64Array;
}

/** A stretch of the timeline, in as much detail as the screen can show. */
export interface Stretch extends Buckets {
  readonly landmarks: readonly Landmark[];
}

export const colourings = ['kind', 'name', 'age'] as const;
export type Colouring = (typeof colourings)[number];

/** Which allocations stand out. */
export interface Filter {
  /** Part of a name, or `#` and an id. */
  readonly search: string;
  /** The key of one group. */
  readonly group?: string;
  /** Only those made after this moment. */
  readonly since?: number;
}

/** A row of the map: one block, or a pool's dedicated blocks end to end. */
export interface Lane {
  readonly key: string;
  readonly title: string;
  readonly memoryType: number;
  readonly pool: number | undefined;
  readonly size: number;
  readonly usedBytes: number;
  /** Its allocations in the moment's columns, in address order. */
  readonly first: number;
  readonly end: number;
}

/** An allocation's look: its place in the legend, and flags. */
export const enum Look {
  Shade = 15,
  Dimmed = 16,
  Target = 32,
}

export interface LegendEntry {
  readonly shade: number;
  readonly label: string;
}

/** Every block and allocation, with the allocations in columns. */
export interface MemoryMap {
  readonly lanes: readonly Lane[];
  readonly ids: Float64Array;
  /** From the start of the lane. */
  readonly offsets: Float64Array;
  readonly sizes: Float64Array;
  readonly looks: Uint8Array;
  /** The pending moves, as pairs of source and target index. */
  readonly moves: readonly number[];
  readonly colouring: Colouring;
  readonly legend: readonly LegendEntry[];
}

/** An event, for a list. */
export interface EventLine {
  readonly event: number;
  readonly frame: number;
  readonly text: string;
  readonly allocation?: number;
}

export interface MomentView extends MemoryMap {
  readonly at: number;
  readonly frame: number;
  readonly time: number | undefined;
  readonly position: number | undefined;
  readonly text: string;
  readonly heaps: readonly { readonly live: number; readonly device: number; readonly budget: number }[];
  readonly liveAllocations: number;
  readonly blocks: number;
}

export interface AllocationDetails {
  readonly id: number;
  readonly label: string | undefined;
  /** Undefined if it is not live at the moment that was asked for. */
  readonly view: AllocationView | undefined;
  /** The event that made it, and its number. Undefined if it is older than the trace, or never was. */
  readonly request: EventOf<'allocated'> | undefined;
  readonly born: number | undefined;
  readonly site: string | undefined;
}

/** All that happened to one allocation. */
export interface Life {
  /** The first events, and the last. */
  readonly lines: readonly EventLine[];
  readonly leftOut: number;
  readonly freed: boolean;
}

export const groupOrders = ['label', 'count', 'bytes', 'largest'] as const;
export type GroupOrder = (typeof groupOrders)[number];

/** Live allocations whose names differ only in their numbers. */
export interface GroupRow {
  readonly key: string;
  readonly label: string;
  readonly count: number;
  readonly bytes: number;
  readonly largest: number;
}

/** What is live and matches a search, by name. */
export interface LiveTable {
  /** The first rows in the order that was asked for. */
  readonly rows: readonly GroupRow[];
  readonly groupCount: number;
  readonly count: number;
  readonly bytes: number;
  /** The largest allocations of the group that is open. */
  readonly members: readonly AllocationView[];
}

/** How two moments differ, with the first groups of each list. */
export interface Difference extends Changes {
  readonly change: Totals;
  readonly nameCount: number;
}

/** A call of one of the worker's methods. */
export interface WorkerRequest {
  readonly id: number;
  readonly method: string;
  readonly parameters: readonly unknown[];
}

export type Reply =
  | { readonly id: number; readonly progress: number }
  | { readonly id: number; readonly error: string }
  | { readonly id: number; readonly result: unknown };
