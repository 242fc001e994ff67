import { type EventPort, invalidArgument, KiB, MiB, optional, whole } from '../../src/internal.js';
import { messageOf } from '../trace/limits.js';
import { type MemoryRecording, memoryRecordingOf } from './memory-recording.js';
import { checkRecording, type Recordable, type RecordOptions } from './record-options.js';
import { Recorder, type RecorderSink } from './recorder.js';

/** What every flight recorder takes. */
export interface FlightOptions extends RecordOptions {
  /** About how much to keep, at some 10 bytes an event. The default is 16 MiB, and the least 64 KiB. */
  readonly windowBytes?: number;
  /** How many calls that run out of memory make a dump, from the first. The default is 1. */
  readonly outOfMemoryDumps?: number;
}

/** What `recordFlightToBytes` takes. */
export interface MemoryFlightOptions extends FlightOptions {
  /** Gets the window as a trace, before a call that ran out of memory throws. It must not call the allocator. */
  readonly onOutOfMemory?: (trace: Uint8Array) => void;
}

/** The declaration of `FlightOptions`, beyond what every recording takes. */
export const flightOptionFields = { windowBytes: optional(whole), outOfMemoryDumps: optional(whole) };

/** A sink that keeps the recent part of a trace. */
export interface Window extends RecorderSink {
  /** How many bytes make a segment. */
  readonly segmentBytes: number;
  /** The header and the segments that are kept. */
  chunks(): readonly Uint8Array[];
}

/** The size of window that the options ask for. */
export function windowBytesOf(call: string, { windowBytes = 16 * MiB }: FlightOptions): number {
  if (windowBytes >= 64 * KiB) return windowBytes;
  throw invalidArgument(call, `options.windowBytes must be at least ${64 * KiB}, not ${windowBytes}`);
}

/** Keeps the newest segments that fit the window. */
export class MemoryWindow implements Window {
  readonly segmentBytes: number;
  private readonly header: Uint8Array[] = [];
  private readonly segments: { chunks: Uint8Array[]; bytes: number }[] = [];
  private bytes = 0;

  constructor(private readonly windowBytes: number) {
    this.segmentBytes = windowBytes / 4;
  }

  beginSegment(): void {
    this.segments.push({ chunks: [], bytes: 0 });
  }

  append(chunks: readonly Uint8Array[]): void {
    const { segments } = this;
    const segment = segments.at(-1);
    (segment?.chunks ?? this.header).push(...chunks);
    if (segment === undefined) return;
    for (const chunk of chunks) {
      segment.bytes += chunk.length;
      this.bytes += chunk.length;
    }
    // Two stay in any case, as the newest may hold few events and an unfinished checkpoint.
    while (this.bytes > this.windowBytes && segments.length > 2) this.bytes -= segments.shift()?.bytes ?? 0;
  }

  chunks(): readonly Uint8Array[] {
    return this.header.concat(this.segments.flatMap((segment) => segment.chunks));
  }
}

/** Starts a recorder on a window. `dump` is called when memory runs out, and what it throws is reported. */
export function startFlight(point: EventPort, window: Window, options: FlightOptions, dump: () => void): Recorder {
  let dumpsLeft = options.outOfMemoryDumps ?? 1;
  const recorder: Recorder = new Recorder(point, window, options, {
    segmentBytes: window.segmentBytes,
    outOfMemory() {
      if (dumpsLeft-- > 0) dumpSafely(recorder, dump);
    },
  });
  return recorder;
}

/** A dump that nobody is waiting for must neither throw into the program nor stop the recording. */
export function dumpSafely(recorder: Recorder, dump: () => void): void {
  try {
    dump();
  } catch (cause) {
    recorder.report(new Error(`The flight recorder could not dump its window: ${messageOf(cause)}`, { cause }));
  }
}

/** Keeps the recent calls of an allocator or a virtual block in a bounded amount of memory. It works in browsers too. */
export function recordFlightToBytes(target: Recordable, options: MemoryFlightOptions = {}): MemoryRecording {
  const point = checkRecording('recordFlightToBytes', target, options, flightOptionFields, ['onOutOfMemory']);
  const window = new MemoryWindow(windowBytesOf('recordFlightToBytes', options));
  const recorder = startFlight(point, window, options, () => options.onOutOfMemory?.(recording.bytes()));
  const recording: MemoryRecording = memoryRecordingOf(recorder, () => window.chunks());
  return recording;
}
