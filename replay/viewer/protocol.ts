// The plain data that the page and its workers exchange. A moment is a count of events: the state after that many.
import type { EventOf } from '../../src/index.js';
import type { AllocationView } from '../../src/internal.js';
import type { Amount, Changes, Inventory, Totals } from '../analysis/diff/diff.js';
import type { TraceSummary } from '../analysis/summary.js';
import type { Stack, StackFrame } from '../trace/stack.js';
import type { TraceEnding, TraceHeader } from '../trace/trace.js';

export type LandmarkKind = 'frame' | 'failure' | 'mark' | 'pass';

export interface Landmark {
  readonly kind: LandmarkKind;
  readonly event: number;
  readonly label: string;
}

/** What is known of a whole trace, or of all that has come of a running program's. */
export interface Overview {
  readonly header: TraceHeader;
  readonly summary: TraceSummary;
  readonly events: number;
  /** Undefined while the program runs. */
  readonly ending: TraceEnding | undefined;
  readonly notes: readonly string[];
  readonly hasStacks: boolean;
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

/** Allocations of like names from one line, which at some time are among those that hold the most. */
export interface Holder {
  readonly key: string;
  /** Their names, or else their line; and then the other of the two. */
  readonly label: string;
  readonly remark: string | undefined;
  readonly shade: number;
}

/** Live bytes at some moments: for each moment a value for each holder, and then one for all the rest. */
export interface Layers {
  readonly holders: readonly Holder[];
  readonly hasOthers: boolean;
  readonly moments: readonly number[];
  readonly values: Float64Array;
}

/** A stretch of the timeline, in as much detail as the screen can show. */
export interface TimelineStretch extends Buckets {
  readonly landmarks: readonly Landmark[];
  readonly layers: Layers | undefined;
}

export const colourings = ['kind', 'name', 'holder', 'age'] as const;
export type Colouring = (typeof colourings)[number];

/** How stacks are made into a flame graph. */
export interface FlameShape {
  /** `own` leaves out those of drivers, runtimes and libraries. */
  readonly frames: 'none' | 'own' | 'all';
  /** The innermost frame comes first. */
  readonly inverted: boolean;
  /** Two calls in one function are told apart. Between two builds, lines shift. */
  readonly byLine: boolean;
}

/** Which allocations stand out. */
export interface Filter {
  /** Part of a name, or `#` and an id. */
  readonly search: string;
  /** The key of one group of names. */
  readonly group?: string;
  /** The key of one holder. */
  readonly holder?: string;
  /** The key of one box of the flame graph of this shape. */
  readonly box?: { readonly key: string; readonly shape: FlameShape };
  /** Only those made after this moment. */
  readonly since?: number;
}

/** A row of the map: one block, or a pool's dedicated blocks end to end. */
export interface Lane {
  readonly key: string;
  /** Undefined for dedicated blocks. */
  readonly block: number | undefined;
  readonly title: string;
  readonly memoryType: number;
  readonly pool: number | undefined;
  readonly size: number;
  /** A range that only a defragmentation pass holds is neither used nor waste. */
  readonly usedBytes: number;
  readonly wasteBytes: number;
  readonly holes: number;
  readonly largestHoleBytes: number;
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
  /** The line of the program that it came from. */
  readonly place?: string;
}

export interface MomentView extends MemoryMap {
  readonly at: number;
  readonly filter: Filter;
  /** What the filter's box is called. */
  readonly boxLabel: string | undefined;
  readonly frame: number;
  readonly time: number | undefined;
  readonly position: number | undefined;
  readonly text: string;
  readonly heaps: readonly { readonly live: number; readonly device: number; readonly budget: number }[];
  readonly liveAllocations: number;
  readonly blocks: number;
  /** Where it was asked for: each holder's live bytes by its key, and under none those of all others. */
  readonly holderBytes: ReadonlyMap<string | undefined, number> | undefined;
}

export interface AllocationDetails {
  readonly id: number;
  readonly label: string | undefined;
  /** Undefined if it is not live at the moment that was asked for. */
  readonly view: AllocationView | undefined;
  /** The range that is reserved for it, while it moves. */
  readonly target: AllocationView | undefined;
  /** Where this id is only that of such a range: the allocation that moves there. */
  readonly targetOf: number | undefined;
  /** The event that made it, and its number. Undefined if it is older than the trace, or never was. */
  readonly request: EventOf<'allocated'> | undefined;
  readonly born: number | undefined;
  readonly stack: Stack | undefined;
}

/** All that happened to one allocation. */
export interface Life {
  /** The first events, and the last. */
  readonly lines: readonly EventLine[];
  readonly leftOut: number;
  readonly predatesTrace: boolean;
  readonly freed: boolean;
  /** By the garbage collector, in WebGPU. */
  readonly collected: boolean;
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

/** What is live and passes a filter, by name. */
export interface LiveTable {
  /** The first rows in the order that was asked for. */
  readonly rows: readonly GroupRow[];
  readonly groupCount: number;
  readonly count: number;
  readonly bytes: number;
  /** The largest allocations of the group that is open. */
  readonly members: readonly AllocationView[];
}

/** Live allocations of one stack and kind, whose names differ only in their numbers. */
export interface Holding extends Amount {
  readonly stack: Stack | undefined;
  readonly kind: string;
  readonly key: string;
  readonly label: string;
}

/** A moment, reduced to what it takes to compare it with another, which may be of another worker's trace. */
export interface Stock {
  readonly inventory: Inventory;
  readonly holdings: readonly Holding[];
}

/** The other moment of a comparison, and whether it is the one to count from or to. */
export interface Baseline {
  readonly stock: Stock;
  readonly isAfter: boolean;
}

/** How two moments differ, with the first groups of each list. */
export interface Difference extends Changes {
  readonly before: Totals;
  readonly after: Totals;
  /** How many groups are in none of them. */
  readonly leftOut: number;
}

export const flameMeasures = ['live', 'grew', 'shrank'] as const;
export type FlameMeasure = (typeof flameMeasures)[number];

/** A box of a flame graph: a frame, or at the end of a stack the names of what it made. */
export interface FlameBox extends Amount {
  /** The same at every moment, and in every trace. The root has none. */
  readonly key: string | undefined;
  readonly label: string;
  readonly frame: StackFrame | undefined;
  readonly role: 'root' | 'own' | 'library' | 'kind' | 'name';
  readonly depth: number;
  /** From 0 to 1 across the picture. */
  readonly left: number;
  readonly width: number;
  /** In a comparison: all that the box holds on each side. */
  readonly beforeBytes: number;
  readonly afterBytes: number;
}

export interface Flame {
  readonly measure: FlameMeasure;
  /** The root first, and each box before those under it. */
  readonly boxes: readonly FlameBox[];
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

/** What the server says beside the new bytes of a running program's trace. */
export interface FeedStatus {
  /** It changes when the trace begins anew, because events were lost or the file was replaced. */
  readonly run: number;
  /** How many events the bytes so far hold. */
  readonly events: number;
  readonly ended: boolean;
}

/** The traces that come with a page: inside it, from its server, or from there piece by piece as a program runs. */
export interface PageTraces {
  readonly place: 'embedded' | 'served' | 'followed';
  /** One, or two to compare. */
  readonly names: readonly string[];
}
