import { AllocatorError, type AllocatorEvent, type EventOf, MemoryHeapFlag } from '../../src/index.js';
import { capabilitiesOf, type TraceCapabilities } from '../trace/capabilities.js';
import { checkArguments } from '../trace/check-options.js';
import type { Placements, Trace, TraceApi, TraceEnding, TraceHeader, TraceOrigin } from '../trace/trace.js';
import { type Evidence, evidenceOf } from './evidence.js';
import { type FailedCall, Failures } from './failure.js';
import type { Inert } from './inert.js';
import { Meter } from './meter.js';
import { type ProgressOptions, type Walk, type WalkOptions, walkTrace } from './walk.js';

/** One memory heap over a trace. */
export interface HeapSummary {
  readonly heap: number;
  readonly deviceLocal: boolean;
  /** Its size, or its limit in the settings where that is less. */
  readonly size: number;
  /** At its peak: the driver's figure, or four fifths of the size. */
  readonly budget: number;
  /** Its usage passed its budget at some moment. */
  readonly overBudget: boolean;
  readonly peakDeviceBytes: number;
  readonly peakLiveBytes: number;
  readonly deviceBytes: number;
  readonly liveBytes: number;
}

/** The figures of a trace. Those that are not peaks or counts are of the moment where the replay ended. */
export interface TraceSummary extends Evidence {
  readonly origin: TraceOrigin;
  readonly api: TraceApi;
  readonly placements: Placements;
  /** Another allocator than vkledger chose the placements. */
  readonly foreign: boolean;
  readonly device: string;
  /** The number of the last event that was applied. */
  readonly events: number;
  /** With `seek`: counts and peaks cover only what follows this event. Otherwise 0. */
  readonly startEvent: number;
  /** Events of the program before the trace begins, in a flight or mid-run recording. */
  readonly skippedEvents: number;
  readonly frames: number;
  /** Allocations made. In a capture, resources bound. */
  readonly allocations: number;
  /** `vkAllocateMemory` calls that succeeded. */
  readonly deviceAllocations: number;
  readonly peakDeviceBytes: number;
  /** Bytes that several resources share count once, and the targets of pending moves not at all. */
  readonly peakLiveBytes: number;
  /** The event that first reached `peakLiveBytes`. */
  readonly peakEvent: number;
  readonly deviceBytes: number;
  readonly liveAllocations: number;
  readonly liveBytes: number;
  /** Buffers and images that were never destroyed, though their device was, and that hold no memory. */
  readonly leakedResources: number;
  /** The share of the figures above that is memory imported from outside. */
  readonly imported: { readonly deviceAllocations: number; readonly peakDeviceBytes: number };
  readonly heaps: readonly HeapSummary[];
  /** Calls that failed. */
  readonly failures: number;
  /** Those of them that were `try…` calls, and threw nothing. */
  readonly handledFailures: number;
  readonly firstFailure?: FailedCall;
  /** The one that the program did not get past: the first that was not handled, and that no allocation follows. */
  readonly fatalFailure?: FailedCall;
  /** The allocator or device was destroyed. */
  readonly destroyed: boolean;
  /** The replay stopped at `until`, and did not see the end of the file. */
  readonly stopped: boolean;
  /** The file is one moment and has no history. */
  readonly snapshot: boolean;
  /** Image sizes were worked out from format and extent, not told by a driver. */
  readonly estimatedSizes: boolean;
  /** What was assumed, skipped or inferred. */
  readonly notes: readonly string[];
  readonly stateHash: string;
}

/** How much of a trace to replay. */
export interface SummaryOptions extends ProgressOptions {
  /** Stop after this event. */
  readonly until?: number;
  /** Begin at the last checkpoint that is not past `until`. The state is the same, and the history shorter. */
  readonly seek?: boolean;
}

/** The events that raise no count and no peak. */
type WithoutFigures = Inert | 'named' | 'cleared' | 'move-planned' | 'move-ended';

/** @internal */
export type Peaks = Pick<TraceSummary, 'peakDeviceBytes' | 'peakLiveBytes' | 'peakEvent'>;

/** Gathers a summary from a walk that it is given to as callbacks, so that the walk can do other work too. */
export class Summarizer implements WalkOptions {
  meter!: Meter;
  readonly failures: Failures;
  private readonly capabilities: TraceCapabilities;
  private walk!: Walk;
  private heaps: { peakDeviceBytes: number; peakLiveBytes: number; budget: number; overBudget: boolean }[] = [];
  private readonly counts = { frames: 0, allocations: 0, deviceAllocations: 0, leakedResources: 0 };
  readonly peaks = { peakDeviceBytes: 0, peakLiveBytes: 0, peakEvent: 0 };
  private readonly imported = { deviceAllocations: 0, peakDeviceBytes: 0 };
  private readonly importedSizes = new Map<number, number>();
  private importedBytes = 0;

  /** `withoutImported` keeps imported memory out of the byte figures and `deviceAllocations`. */
  constructor(
    private readonly header: TraceHeader,
    private readonly withoutImported = false,
  ) {
    this.capabilities = capabilitiesOf(header);
    this.failures = new Failures(this.capabilities);
  }

  readonly onStart = (walk: Walk): void => {
    const { ledger } = walk;
    this.walk = walk;
    this.meter = new Meter(ledger, this.withoutImported);
    this.heaps = ledger.heapBudgets().map(({ budget }) => {
      return { peakDeviceBytes: 0, peakLiveBytes: 0, budget, overBudget: false };
    });
    for (const { id, size, imported } of ledger.blocks()) if (imported) this.addImported(id, size);
    this.peaks.peakEvent = walk.events;
    this.measureDevice();
    this.measureLive();
  };

  readonly beforeEvent = (event: AllocatorEvent): void => this.meter.anticipate(event);

  readonly onEvent = (event: AllocatorEvent): void => {
    const { counts } = this;
    this.failures.follow(event, this.walk);
    switch (event.type) {
      case 'allocated':
        if (event.call !== 'split') counts.allocations++;
        // Pages are made all or none, so they count as live with the last.
        if ((event.pagesLeft ?? 1) <= 1) this.measureLive();
        break;
      case 'freed':
        if (event.undone) counts.allocations--;
        break;
      case 'bound':
        if (this.capabilities.separateResources && (event.buffer ?? event.image)) counts.allocations++;
        break;
      case 'resized':
        this.measureLive();
        break;
      case 'block-allocated':
      case 'block-freed':
        this.followBlock(event);
        break;
      case 'grown':
      case 'shrunk':
      case 'budget-read':
        this.measureDevice();
        break;
      case 'resource-left':
        if (event.leaked && event.resource !== 'memory') counts.leakedResources++;
        break;
      case 'frame-began':
        counts.frames++;
        break;
      default:
        event.type satisfies WithoutFigures;
    }
  };

  /** The figures so far. `ending` is the walk's own unless the caller knows better. */
  summary(ending: TraceEnding | undefined = this.walk.ending): TraceSummary {
    const { header, walk, capabilities, failures, counts } = this;
    const heaps = this.heaps.map((_, heap) => this.heapSummary(heap));
    return {
      origin: header.origin,
      api: capabilities.api,
      placements: capabilities.placements,
      foreign: !capabilities.ownPlacements,
      device: header.setup.device.name,
      events: walk.events,
      startEvent: walk.reader.start,
      skippedEvents: header.skippedEvents ?? 0,
      ...counts,
      ...this.peaks,
      deviceBytes: heaps.reduce((sum, heap) => sum + heap.deviceBytes, 0),
      liveAllocations: this.meter.liveAllocations(),
      liveBytes: heaps.reduce((sum, heap) => sum + heap.liveBytes, 0),
      imported: { ...this.imported },
      heaps,
      failures: failures.count,
      handledFailures: failures.handled,
      firstFailure: failures.first,
      fatalFailure: failures.fatal,
      destroyed: walk.ledger.destroyed,
      stopped: ending === undefined,
      ...evidenceOf({ ending, events: walk.events, recent: walk.recent, header }),
      snapshot: !capabilities.history,
      estimatedSizes: !capabilities.exactSizes,
      notes: notesOf(header, ending),
      stateHash: walk.ledger.hash(),
    };
  }

  private heapSummary(heap: number): HeapSummary {
    const { ledger } = this.walk;
    return {
      heap,
      deviceLocal: (ledger.setup.device.heaps[heap].flags & MemoryHeapFlag.DeviceLocal) !== 0,
      size: ledger.heapSize(heap),
      ...this.heaps[heap],
      deviceBytes: this.meter.deviceBytes(heap),
      liveBytes: this.meter.liveBytes(heap),
    };
  }

  private followBlock(event: EventOf<'block-allocated'> | EventOf<'block-freed'>): void {
    if (event.type === 'block-freed') {
      this.importedBytes -= this.importedSizes.get(event.block) ?? 0;
      this.importedSizes.delete(event.block);
      return;
    }
    if (event.imported) {
      this.imported.deviceAllocations++;
      this.addImported(event.block, event.size);
    }
    if (!(event.imported && this.withoutImported)) this.counts.deviceAllocations++;
    this.measureDevice();
  }

  private addImported(block: number, size: number): void {
    this.importedSizes.set(block, size);
    this.importedBytes += size;
    this.imported.peakDeviceBytes = Math.max(this.imported.peakDeviceBytes, this.importedBytes);
  }

  private measureDevice(): void {
    const { ledger } = this.walk;
    let total = 0;
    for (let heap = 0; heap < this.heaps.length; heap++) {
      const figures = this.heaps[heap];
      const bytes = this.meter.deviceBytes(heap);
      const budget = ledger.heapBudget(heap);
      if (bytes >= figures.peakDeviceBytes) {
        figures.peakDeviceBytes = bytes;
        figures.budget = budget;
      }
      figures.overBudget ||= bytes > 0 && ledger.heapUsage(heap) > budget;
      total += bytes;
    }
    this.peaks.peakDeviceBytes = Math.max(this.peaks.peakDeviceBytes, total);
  }

  private measureLive(): void {
    const { heaps, meter, peaks } = this;
    let total = 0;
    for (let heap = 0; heap < heaps.length; heap++) {
      const bytes = meter.liveBytes(heap);
      if (bytes > heaps[heap].peakLiveBytes) heaps[heap].peakLiveBytes = bytes;
      total += bytes;
    }
    if (total <= peaks.peakLiveBytes) return;
    peaks.peakLiveBytes = total;
    peaks.peakEvent = this.walk.events;
  }
}

/** All that a report should add about how its trace was read. */
export function notesOf(header: TraceHeader, ending: TraceEnding | undefined): string[] {
  return [...new Set([...(header.notes ?? []), ...(ending?.notes ?? [])])];
}

/** A walk that stopped at the very last event has not yet seen that it is the last. */
function endingAfter({ reader, ending }: Walk): TraceEnding | undefined {
  try {
    return ending ?? (reader.next() === undefined ? reader.ending : undefined);
  } catch (error) {
    // Stopping just before a bad event is how one looks at a file that has one.
    if (error instanceof AllocatorError) return undefined;
    throw error;
  }
}

/** Replays a trace as it was recorded, with no GPU, and gives its figures. */
export function summarizeTrace(trace: Trace, options: SummaryOptions = {}): TraceSummary {
  checkArguments('summarizeTrace', trace, options, ['until', 'seek']);
  const { until, seek, onProgress } = options;
  const summarizer = new Summarizer(trace.header);
  return summarizer.summary(endingAfter(walkTrace(trace, { ...summarizer, until, seek, onProgress })));
}
