import type { AllocatorEvent, Setup } from '../../src/index.js';
import type { Ledger } from '../../src/internal.js';
import type { Stack } from './stack.js';

/** Who made the calls that a trace holds. The list is open: any other name is carried along as it is. */
export type TraceOrigin =
  'vkledger' | 'vma' | 'gfxreconstruct' | 'vma-json' | 'vma-csv' | 'lifetimes' | 'requests' | (string & {});

/** The API that the program used. The list is open. */
export type TraceApi = 'vulkan' | 'webgpu' | 'pytorch' | (string & {});

/**
 * Where the blocks and offsets come from: they are the program's own, or were made up for a file that has none, or
 * mean nothing, as each allocation merely stands in a block of its own.
 */
export type Placements = 'recorded' | 'simulated' | 'none';

/** What holds for a whole trace. `capabilitiesOf` says what follows from it. */
export interface TraceHeader {
  readonly origin: TraceOrigin;
  /** The default is `vulkan`. */
  readonly api?: TraceApi;
  /** The default is `recorded`, or `simulated` where vkledger placed the requests of another origin. */
  readonly placements?: Placements;
  readonly setup: Setup;
  /** The version of the policy that chose the placements. Undefined when another allocator did. */
  readonly policy?: number;
  /** The events hold no options of the program's, so a run on another device must infer them. */
  readonly optionsUnknown?: boolean;
  /** One moment, not a history. With `totals`, the sums are right and the layout is made up to match them. */
  readonly snapshot?: 'map' | 'totals';
  /** Image sizes are worked out from format and extent, not told by a driver. */
  readonly estimatedSizes?: boolean;
  /** How many events the program had made before this trace begins, in a flight or mid-run recording. */
  readonly skippedEvents?: number;
  /** It begins after the program's start, and how many events came before is not known. */
  readonly midRun?: boolean;
  /** The program's allocator maps pages at the ends of its blocks, as PyTorch's expandable segments do. */
  readonly expandableBlocks?: boolean;
  /** What the reader of a report should know: what was assumed, skipped or inferred. */
  readonly notes?: readonly string[];
}

/** How a trace stopped. */
export interface TraceEnding {
  /** The file ends early: its writer never closed it, or it was cut or damaged. */
  readonly truncated: boolean;
  /** What stopped the reading, with the byte or line. */
  readonly damage?: string;
  /** The file is spoilt, and what it held past that place is unknown. One that merely ends early is not damaged. */
  readonly damaged?: boolean;
  /**
   * How the program ended: of its own accord, by an exception that nothing caught, or by a signal. Undefined where that
   * is unknown, as after SIGKILL, or if the recording ended first.
   */
  readonly programEnd?: 'exit' | 'exception' | 'signal';
  readonly exitCode?: number;
  /** Its name, such as `SIGSEGV`. */
  readonly signal?: string;
  /** The driver call that was under way when the process died. */
  readonly pendingDriverCall?: string;
  /** What turned up while reading, such as counts of unknown calls. */
  readonly notes?: readonly string[];
}

/** One walk over a trace's events. */
export interface TraceReader {
  /** The state before the first event that `next` gives. It is the caller's: the reader never touches it again. */
  readonly ledger: Ledger;
  /** The number of events before that state, from the start of the trace. */
  readonly start: number;
  /** The call sites of the allocations that are live in `ledger`, where they are known. */
  readonly startSites?: ReadonlyMap<number, string>;
  /** The same call sites, as stacks. */
  readonly startStacks?: ReadonlyMap<number, Stack>;
  /** The next event, checked against its declaration but not against the state; undefined at the end. */
  next(): AllocatorEvent | undefined;
  /** Of the event just given: whole microseconds since the recording began. */
  readonly time: number | undefined;
  /** Of the event just given: its call index or line in the file that it was imported from. */
  readonly position: number | undefined;
  /** Of the event just given: the program's call site. */
  readonly site: string | undefined;
  /** The same call site, as a stack. */
  readonly stack?: Stack | undefined;
  /** From 0 to 1. */
  readonly progress: number;
  /** Known once `next` has given undefined. */
  readonly ending: TraceEnding;
}

/** Any file that we read. Events are numbered from 1, and "at N" is the state after N events. */
export interface Trace {
  readonly header: TraceHeader;
  /** All the stacks that it holds, where they are known without reading its events. */
  readonly stacks?: readonly Stack[] | undefined;
  /** A reader from the last checkpoint that is not past `at` events; by default from the start. */
  read(at?: number): TraceReader;
  /** Releases the file. */
  close(): void;
}

/** Random access to a file's bytes. */
export interface ByteSource {
  readonly size: number;
  /** For a stream, whose `size` waits for its end: how much has come. */
  readonly sizeSoFar?: number | undefined;
  /** Gives fewer bytes only at the end. */
  read(offset: number, length: number): Uint8Array;
  close(): void;
}
