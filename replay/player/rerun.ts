import type {
  AllocatorEvent,
  AllocatorOptions,
  Device,
  DeviceName,
  DeviceProfile,
  Setup,
  Strategy,
} from '../../src/index.js';
import {
  choice,
  invalid,
  isRecord,
  Ledger,
  optional,
  policyVersion,
  readSetup,
  resolveProfile,
  show,
  strategies,
} from '../../src/internal.js';
import { capabilitiesOf } from '../trace/capabilities.js';
import { checkArguments } from '../trace/check-options.js';
import type { Stack } from '../trace/stack.js';
import type { Trace, TraceEnding, TraceHeader, TraceReader } from '../trace/trace.js';
import { Caller } from './caller.js';
import { checkCanRerun } from './can-rerun.js';
import { hasSameLayout, Porting } from './porting.js';
import { RecordedBudgets } from './recorded-budgets.js';
import { failWhenFull, ReplayDevice } from './replay-device.js';
import { refusalsGotPast, surveyOf } from './survey.js';
import { Translator, type TranslatorOptions } from './translator.js';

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

/** These have one reader at a time, so they cannot be surveyed while they are being read. */
const runsOnDevices = new WeakSet<Trace>();

type Purpose = Pick<TranslatorOptions, 'isWhatIf' | 'survey' | 'refusalsGotPast'>;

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

function notesFor(source: TraceHeader, setup: Setup, { device, blockSize, heapSizeLimits }: RerunOptions): string[] {
  const { options, virtual, api } = capabilitiesOf(source);
  if (api === 'pytorch')
    return ["vkledger placed the tensors, in device-local memory. PyTorch's own allocator would reserve more or less."];
  if (virtual && (blockSize ?? heapSizeLimits))
    return ['A virtual block has its own size: a block size or heap limit changes nothing.'];
  if ((!device && options) || virtual) return [];
  const recorded = source.setup.device;
  const notes = [
    options
      ? "The program's own options were carried over."
      : `Options were inferred from each resource's usage and tiling${recorded.types.length > 1 ? ', and its recorded memory type' : ''}.`,
    isDevice(device)
      ? 'Buffers and images were made on the driver, which gave their sizes and alignments.'
      : "Sizes and alignments were carried over from the recording; another GPU's may differ.",
  ];
  if (hasSameLayout(recorded, setup.device)) return notes;
  notes.push('Every memory type was taken to suit every resource.');
  return source.setup.settings?.heapSizeLimits ? [...notes, "The recording's heap size limits were left out."] : notes;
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
  /** What the recording began with, until all of it has been made. */
  private seeds: Iterator<AllocatorEvent, undefined> | undefined;
  private seeded = 0;
  private given = 0;
  private isOver = false;

  constructor(source: RequestReader, header: TraceHeader, setup: Setup, options: RerunOptions, purpose: Purpose) {
    const real = isDevice(options.device) && !setup.virtual ? options.device : undefined;
    this.source = source;
    this.isReal = real !== undefined;
    this.ledger = Ledger.create(setup);
    this.budgets = options.device ? undefined : new RecordedBudgets(header.setup, source.ledger);
    const answers = { ...failWhenFull(setup.device), budgets: (bytes: readonly number[]) => this.budgets?.with(bytes) };
    this.caller = new Caller(Ledger.create(setup), real, answers);
    this.detach = this.caller.listen((event) => this.queue.push(event));
    const porting = new Porting(header.setup.device, setup.device, options.strategy, header.api === 'pytorch');
    const infersOptions = !capabilitiesOf(header).options;
    this.translator = new Translator(this.caller, porting, { ...purpose, realDevice: real, infersOptions });
    this.seeds = source.ledger && this.translator.startingEvents(source.ledger);
  }

  get time(): number | undefined {
    return this.source.time;
  }

  get position(): number | undefined {
    return this.source.position;
  }

  get site(): string | undefined {
    return this.seeds ? this.source.startSites?.get(this.seeded) : this.source.site;
  }

  get stack(): Stack | undefined {
    return this.seeds ? this.source.startStacks?.get(this.seeded) : this.source.stack;
  }

  get progress(): number {
    return this.source.progress;
  }

  get ending(): TraceEnding {
    const { ending } = this.source;
    return { ...ending, notes: [...(ending.notes ?? []), ...this.translator.remarks.notes()] };
  }

  next(): AllocatorEvent | undefined {
    while (this.given === this.queue.length && !this.isOver) {
      this.queue.length = this.given = 0;
      const event = this.nextSeed() ?? this.source.next();
      if (!event) this.close();
      else if (!this.caller.ledger.destroyed) {
        if (!this.seeds) this.budgets?.follow(event);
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

  private nextSeed(): AllocatorEvent | undefined {
    const event = this.seeds?.next().value;
    if (!event) this.seeds = undefined;
    this.seeded = event?.type === 'allocated' ? event.allocation : 0;
    return event;
  }
}

export function rerun(
  source: TraceHeader,
  open: () => RequestReader,
  options: RerunOptions,
  purpose: Purpose = { isWhatIf: true },
): Trace {
  const setup = setupFor(source, options);
  const { origin, api, snapshot, estimatedSizes } = source;
  const placements = source.placements === 'simulated' ? source.placements : undefined;
  const notes = [...(source.notes ?? []), ...notesFor(source, setup, options)];
  let reader: RerunReader | undefined;
  return {
    header: { origin, api, placements, setup, policy: policyVersion, snapshot, estimatedSizes, notes },
    read() {
      // Two runs on one real device would share its memory.
      if (isDevice(options.device)) reader?.close();
      reader = new RerunReader(open(), source, setup, options, purpose);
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
  checkArguments('rerunTrace', trace, options, ['device', 'blockSize', 'heapSizeLimits'], {
    strategy: optional(choice(strategies)),
  });
  if (typeof (options.heapSizeLimits ?? {}) !== 'object') {
    invalid(`heapSizeLimits must be a list or an object, by heap index, not ${show(options.heapSizeLimits)}`);
  }
  checkCanRerun(trace.header, 'run again on a Vulkan device');
  const isSurveyed = capabilitiesOf(trace.header).options && !runsOnDevices.has(trace);
  const survey = isSurveyed ? () => surveyOf(trace) : undefined;
  const purpose = { isWhatIf: true, survey, refusalsGotPast: () => refusalsGotPast(trace) };
  const run = rerun(trace.header, () => trace.read(), options, purpose);
  if (isDevice(options.device)) runsOnDevices.add(run);
  return run;
}
