import type { AllocatorEvent, EventOf } from '../../src/index.js';
import { type DriverCall, type EventPort, type EventSink, type Ledger, policyVersion } from '../../src/internal.js';
import { BinaryWriter, encodeEnd, type Sink } from '../trace/binary/binary-writer.js';
import { checkpointInterval, storedCheckpoint } from '../trace/checkpoints.js';
import { compression } from '../trace/io/compression.js';
import { messageOf } from '../trace/limits.js';
import type { CallSite } from '../trace/stack.js';
import type { TraceEnding } from '../trace/trace.js';
import { CallSites } from './call-sites.js';
import { Clock } from './clock.js';
import type { RecordOptions } from './record-options.js';

/** A sink that a recorder owns. */
export interface RecorderSink extends Sink {
  /** Lets go of the file, if any. `whole` says that the last append ended the trace. */
  release?(whole: boolean): void;
  /** Makes the file whole as it stands: the last append ended the trace, though more may follow. */
  dropTail?(): void;
}

/** What sets a flight recorder apart. */
export interface FlightPlan {
  /** Start a segment after this many bytes. */
  readonly segmentBytes: number;
  /** Is called at the end of a call that ran out of memory. A `handled` one throws nothing. */
  outOfMemory(handled: boolean): void;
}

/** What every recording tells. */
export interface RecordingStatus extends Disposable {
  /** How many events have been recorded. */
  readonly events: number;
  /** Why the recording stopped by itself, if it had to. */
  readonly error: Error | undefined;
}

/** A checkpoint's work is done a slice at a time, this many events apart, so that no frame gets much of it. */
const eventsPerStep = 128;
/** Every write costs double while the state is being copied, so that goes faster. */
const eventsPerCopyStep = 32;

/** Listens to an allocator and writes its trace. No failure here reaches the program: the recorder stops and reports. */
export class Recorder implements EventSink {
  error: Error | undefined = undefined;
  private readonly writer: BinaryWriter;
  private readonly clock: Clock | undefined;
  private readonly callSites: CallSites | undefined;
  private readonly sites = new Map<number, CallSite>();
  private readonly skippedEvents: number;
  private detach: (() => void) | undefined;
  /** The event count from which the end of a call has work to do. */
  private attendAt = 0;
  private checkpointedAt: number;
  private copy: ReturnType<Ledger['beginCopy']> | undefined = undefined;
  private lastCopy: Ledger | undefined = undefined;
  private ranOut: 'handled' | 'thrown' | undefined = undefined;
  /** Set once the program has begun to exit. */
  private exit: TraceEnding | undefined = undefined;
  private closing = false;
  private readonly cleanups: (() => void)[] = [];

  constructor(
    private readonly point: EventPort,
    private readonly sink: RecorderSink,
    private readonly options: RecordOptions,
    private readonly flight?: FlightPlan,
  ) {
    const { ledger, eventCount: skippedEvents } = point;
    const { callSites = options.callStack !== undefined, times = true, compress = false } = options;
    this.skippedEvents = this.checkpointedAt = skippedEvents;
    this.clock = times ? new Clock() : undefined;
    this.callSites = callSites ? new CallSites(Number(callSites), options) : undefined;
    const header = { origin: 'vkledger', setup: ledger.setup, policy: policyVersion, skippedEvents } as const;
    this.writer = new BinaryWriter(sink, { ...header, ...point.header }, compress, compression.deflate);
    this.detach = point.attach(this);
    // All at once: until this checkpoint is whole, a crash would leave nothing to replay from.
    this.guarded(() => this.writer.writeCheckpoint(storedCheckpoint({ ledger, sites: this.sites })));
  }

  get events(): number {
    return this.writer.events - this.skippedEvents;
  }

  get active(): boolean {
    return this.detach !== undefined;
  }

  event(event: AllocatorEvent): void {
    if (this.detach === undefined) return;
    try {
      const { clock } = this;
      if (event.type !== 'allocated' && event.type !== 'freed') this.rareEvent(event);
      else if (this.callSites === undefined && (clock === undefined || clock.shares())) this.writer.add(event);
      else this.writer.event(event, clock?.coarse(), undefined, this.sampleSite(event));
    } catch (error) {
      this.fail(error);
    }
  }

  driverCall(call: DriverCall | undefined): void {
    try {
      this.sink.tail?.noteDriverCall(call);
    } catch (error) {
      this.fail(error);
    }
  }

  callEnded(): void {
    if (this.writer.events >= this.attendAt) this.guarded(this.attend);
  }

  /** Hands all events so far to the sink. */
  flush(): void {
    this.guarded(() => this.writer.flush());
  }

  /** The chunk that would end the trace after what has been flushed. */
  endChunk(): Uint8Array {
    const ending: TraceEnding = this.error ? { truncated: true, notes: [this.error.message] } : { truncated: false };
    // A flight recorder drops segments, which moves the others.
    return encodeEnd(this.writer.events, ending, this.flight ? undefined : this.writer.index);
  }

  /** Ends the trace. Inside a call, that waits for the call's end, as half a call would not verify. */
  close(): void {
    this.closing = true;
    this.attendAt = 0;
    if (!this.point.busy) this.guarded(() => this.finish());
  }

  /** Ends the file as the program exits. Its own exit handlers may yet make calls, and each of those ends it again. */
  noteExit(ending: TraceEnding): void {
    if (this.exit !== undefined) return;
    this.exit = ending;
    this.attendAt = 0;
    this.guarded(() => {
      this.writer.end(ending, this.flight === undefined);
      this.sink.dropTail?.();
    });
  }

  /** Calls `cleanup` when the recording stops, or now if it has. */
  whenStopped(cleanup: () => void): void {
    if (this.active) this.cleanups.push(cleanup);
    else cleanup();
  }

  /** Tells the program of a failure, in a way that cannot throw. */
  report(error: Error): void {
    try {
      if (this.options.onError) this.options.onError(error);
      else console.warn(`vkledger: ${error.message}`);
    } catch (thrown) {
      console.warn(`vkledger: ${error.message} Then onError threw: ${messageOf(thrown)}`);
    }
  }

  private sampleSite({ type, allocation }: EventOf<'allocated' | 'freed'>): CallSite | undefined {
    const site = type === 'allocated' ? this.callSites?.sample() : undefined;
    if (site !== undefined) this.sites.set(allocation, site);
    return site;
  }

  private rareEvent(event: AllocatorEvent): void {
    const failed = event.type === 'allocation-failed' || event.type === 'pool-failed' || event.type === 'call-failed';
    this.writer.event(event, this.clock?.exact(), undefined, failed ? this.callSites?.capture() : undefined);
    if (failed && event.code.startsWith('OUT_OF_'))
      this.ranOut = 'handled' in event && event.handled ? 'handled' : 'thrown';
    if (event.type === 'destroyed') this.closing = true;
    if (this.closing || (this.ranOut && this.flight)) this.attendAt = 0;
  }

  private readonly attend = (): void => {
    const { ranOut } = this;
    this.ranOut = undefined;
    if (ranOut) this.flight?.outOfMemory(ranOut === 'handled');
    if (!this.active) return;
    if (this.closing) this.finish();
    else if (this.exit) this.writer.end(this.exit, false);
    else this.advanceCheckpoint();
  };

  private advanceCheckpoint(): void {
    const { writer } = this;
    this.attendAt = writer.events + eventsPerStep;
    if (!writer.continueCheckpoint() || (this.copy === undefined && !this.checkpointIsDue())) return;
    this.copy ??= this.point.ledger.beginCopy(this.lastCopy);
    this.attendAt = writer.events + eventsPerCopyStep;
    const ledger = this.copy.step();
    if (ledger === undefined) return;
    this.copy = undefined;
    this.lastCopy = ledger;
    this.checkpointedAt = writer.events;
    writer.beginCheckpoint(storedCheckpoint({ ledger, sites: this.sites }));
    // A segment starts with no time, so its first event must bring one.
    this.clock?.exact();
  }

  private checkpointIsDue(): boolean {
    const live = this.point.ledger.totals().allocationCount;
    const since = this.writer.events - this.checkpointedAt;
    if (this.flight === undefined) return since >= checkpointInterval(live, this.events);
    // Nothing reads a flight recorder's index, and it would grow for as long as the program runs.
    this.writer.index.length = 0;
    return this.writer.segmentBytes >= this.flight.segmentBytes && since >= live;
  }

  private finish(): void {
    if (!this.active) return;
    this.writer.end(this.exit ?? { truncated: false }, this.flight === undefined);
    this.stop(true);
  }

  private stop(whole: boolean): void {
    this.detach?.();
    this.detach = undefined;
    this.copy?.cancel();
    this.copy = this.lastCopy = undefined;
    this.sites.clear();
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    this.sink.release?.(whole);
  }

  private guarded(action: () => void): void {
    try {
      if (this.active) action();
    } catch (error) {
      this.fail(error);
    }
  }

  private fail(cause: unknown): void {
    if (this.error !== undefined) return;
    this.error = new Error(`The recording stopped after ${this.events} events: ${messageOf(cause)}.`, { cause });
    try {
      this.stop(false);
    } catch {
      // The first failure is the one to report.
    }
    this.report(this.error);
  }
}

/** The object that a program holds: the recorder's status, with the given members. */
export function recordingOf<T extends { close(): unknown }>(recorder: Recorder, members: T): T & RecordingStatus {
  const status: RecordingStatus = {
    get events() {
      return recorder.events;
    },
    get error() {
      return recorder.error;
    },
    [Symbol.dispose]: () => recorder.close(),
  };
  return Object.defineProperties(members, Object.getOwnPropertyDescriptors(status)) as T & RecordingStatus;
}
