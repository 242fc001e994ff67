import type {
  AllocatorEvent,
  AllocatorOptions,
  Device,
  DeviceName,
  DeviceProfile,
  Setup,
  Strategy,
} from '../../src/index.js';
import { type DriverBudget, isRecord, Ledger, policyVersion, readSetup, resolveProfile } from '../../src/internal.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';
import { Caller } from './caller.js';
import { hasSameLayout, Porting } from './porting.js';
import { failWhenFull, ReplayDevice } from './replay-device.js';
import { Translator } from './translator.js';

export interface RerunOptions {
  /** A built-in GPU's name, a layout, or a real device. By default, the recorded GPU with its recorded budgets. */
  readonly device?: DeviceName | DeviceProfile | Device;
  /** The largest block on a large heap. */
  readonly blockSize?: number;
  readonly heapSizeLimits?: AllocatorOptions['heapSizeLimits'];
  /** In place of each request's own. */
  readonly strategy?: Strategy;
}

/** Calls without their outcomes. A trace's reader is one too. */
export type RequestReader = Omit<TraceReader, 'ledger' | 'start'> & { readonly ledger?: Ledger };

const isDevice = (device: RerunOptions['device']): device is Device => isRecord(device) && 'profile' in device;

function setupFor({ setup }: TraceHeader, options: RerunOptions): Setup {
  if (setup.virtual) return { ...setup, foreign: undefined };
  const given = options.device;
  const device = isDevice(given) ? given : new ReplayDevice(given ? resolveProfile(given) : setup.device);
  const isSameLayout = hasSameLayout(setup.device, device.profile);
  const { heapSizeLimits, amdDeviceCoherentMemory, preferredLargeHeapBlockSize, minAlignment, debug } =
    setup.settings ?? {};
  const limits = { ...(isSameLayout ? heapSizeLimits : undefined), ...options.heapSizeLimits };
  const made = readSetup({
    device,
    preferredLargeHeapBlockSize: options.blockSize ?? preferredLargeHeapBlockSize,
    heapSizeLimits: Object.keys(limits).length > 0 ? limits : undefined,
    amdDeviceCoherentMemory: amdDeviceCoherentMemory && device.features.deviceCoherentMemory,
    minAlignment,
    debug,
  });
  return options.device ? made : { ...made, budgets: setup.budgets };
}

function notesFor(source: TraceHeader, setup: Setup, { device }: RerunOptions): string[] {
  if ((!device && !source.optionsUnknown) || setup.virtual) return [];
  const recorded = source.setup.device;
  const notes = [
    source.optionsUnknown
      ? `Options were inferred from each resource's usage and tiling${recorded.types.length > 1 ? ', and its recorded memory type' : ''}.`
      : "The program's own options were carried over.",
    isDevice(device)
      ? 'Buffers and images were made on the driver, which gave their sizes and alignments.'
      : "Sizes and alignments were carried over from the recording; another GPU's may differ.",
  ];
  if (hasSameLayout(recorded, setup.device)) return notes;
  notes.push(
    'Every memory type was taken to suit every resource, and pools took the type most like their recorded one.',
  );
  return source.setup.settings?.heapSizeLimits ? [...notes, "The recording's heap size limits were left out."] : notes;
}

/** The recorded budgets, with what other programs used kept apart from what this run takes. */
class RecordedBudgets {
  private others: readonly DriverBudget[] | undefined;
  private readonly blocks = new Map<number, { heap: number; size: number }>();
  private readonly heapBytes: number[];
  private readonly profile: DeviceProfile;

  constructor({ device, budgets }: Setup, start: Ledger | undefined) {
    this.profile = device;
    this.others = budgets;
    this.heapBytes = device.heaps.map(() => 0);
    for (const { id, heap, size } of start?.blocks() ?? []) this.add(id, heap, size);
  }

  follow(event: AllocatorEvent): void {
    if (event.type === 'block-allocated')
      this.add(event.block, this.profile.types[event.memoryType]?.heapIndex ?? 0, event.size);
    if (event.type === 'block-freed') {
      const { heap = 0, size = 0 } = this.blocks.get(event.block) ?? {};
      this.heapBytes[heap] -= size;
      this.blocks.delete(event.block);
    }
    if (event.type === 'budget-read' && event.heaps.length === this.heapBytes.length) {
      this.others = event.heaps.map(({ budget, usage }, heap) => ({
        budget,
        usage: Math.max(0, usage - this.heapBytes[heap]),
      }));
    }
  }

  with(heapBytes: readonly number[]): DriverBudget[] | undefined {
    return this.others?.map(({ budget, usage }, heap) => ({ budget, usage: usage + heapBytes[heap] }));
  }

  private add(id: number, heap: number, size: number): void {
    this.blocks.set(id, { heap, size });
    this.heapBytes[heap] += size;
  }
}

/** Makes the next recorded call whenever its own events have run out. */
class RerunReader implements TraceReader {
  readonly ledger: Ledger;
  readonly start = 0;
  private readonly source: RequestReader;
  private readonly caller: Caller;
  private readonly translator: Translator;
  private readonly budgets: RecordedBudgets | undefined;
  private readonly detach: () => void;
  private readonly queue: AllocatorEvent[] = [];
  private readonly isReal: boolean;
  private given = 0;
  private isOver = false;

  constructor(source: RequestReader, header: TraceHeader, setup: Setup, options: RerunOptions) {
    const real = isDevice(options.device) && !setup.virtual ? options.device : undefined;
    this.source = source;
    this.isReal = real !== undefined;
    this.ledger = Ledger.create(setup);
    this.budgets = options.device ? undefined : new RecordedBudgets(header.setup, source.ledger);
    const answers = { ...failWhenFull(setup.device), budgets: (bytes: readonly number[]) => this.budgets?.with(bytes) };
    this.caller = new Caller(Ledger.create(setup), real, answers);
    this.detach = this.caller.dispatcher.attach({
      event: (event) => this.queue.push(event),
      driverCall() {},
      callEnded() {},
    });
    const porting = new Porting(header.setup.device, setup.device, options.strategy);
    this.translator = new Translator(this.caller, porting, real, header.optionsUnknown === true);
    if (source.ledger) this.translator.seed(source.ledger);
  }

  get time(): number | undefined {
    return this.source.time;
  }

  get position(): number | undefined {
    return this.source.position;
  }

  get site(): string | undefined {
    return this.source.site;
  }

  get progress(): number {
    return this.source.progress;
  }

  get ending(): TraceEnding {
    const { ending } = this.source;
    return { ...ending, notes: [...(ending.notes ?? []), ...this.translator.notes()] };
  }

  next(): AllocatorEvent | undefined {
    while (this.given === this.queue.length && !this.isOver) {
      this.queue.length = this.given = 0;
      const event = this.source.next();
      if (!event) this.close();
      else if (!this.caller.ledger.destroyed) {
        this.budgets?.follow(event);
        this.translator.translate(event);
      }
    }
    return this.given < this.queue.length ? this.queue[this.given++] : undefined;
  }

  /** Cleaning up after a recording that merely stops is no part of it. */
  close(): void {
    this.isOver = true;
    this.detach();
    if (this.isReal) this.caller.destroy();
  }
}

export function rerun(source: TraceHeader, open: () => RequestReader, options: RerunOptions): Trace {
  const setup = setupFor(source, options);
  const { origin, snapshot, estimatedSizes } = source;
  const notes = [...(source.notes ?? []), ...notesFor(source, setup, options)];
  let reader: RerunReader | undefined;
  return {
    header: { origin, setup, policy: policyVersion, snapshot, estimatedSizes, notes },
    read() {
      // Two runs on one real device would share its memory.
      if (isDevice(options.device)) reader?.close();
      reader = new RerunReader(open(), source, setup, options);
      return reader;
    },
    close: () => reader?.close(),
  };
}

/**
 * What would have happened on another device or with other settings, as a trace: reading it makes the recorded
 * requests again. Closing it leaves `trace` open.
 */
export function rerunTrace(trace: Trace, options: RerunOptions = {}): Trace {
  return rerun(trace.header, () => trace.read(), options);
}
