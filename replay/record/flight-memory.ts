import { type EventPort, invalidArgument, KiB, MiB, optional, whole } from '../../src/internal.js';
import { messageOf } from '../trace/limits.js';
import { type MemoryRecording, memoryRecordingOf } from './memory-recording.js';
import { type FlightWindow, MemoryWindow } from './memory-window.js';
import { checkRecording, type Recordable, type RecordOptions } from './record-options.js';
import { Recorder } from './recorder.js';

/** What every flight recorder takes. */
export interface FlightOptions extends RecordOptions {
  /** About how much to keep, at some 10 bytes an event. The default is 16 MiB, and the least 64 KiB. */
  readonly windowBytes?: number;
  /**
   * How many calls that run out of memory make a dump, from the first. Those that throw are also counted on their own,
   * so a refused `try…` call never uses up their dumps. The default is 1.
   */
  readonly outOfMemoryDumps?: number;
}

/** What `recordFlightToBytes` takes. */
export interface MemoryFlightOptions extends FlightOptions {
  /** Gets the window as a trace, before a call that ran out of memory throws. It must not call the allocator. */
  readonly onOutOfMemory?: (trace: Uint8Array) => void;
}

/** The declaration of `FlightOptions`, beyond what every recording takes. */
export const flightOptionFields = { windowBytes: optional(whole), outOfMemoryDumps: optional(whole) };

/** The size of window that the options ask for. */
export function windowBytesOf(call: string, { windowBytes = 16 * MiB }: FlightOptions): number {
  if (windowBytes >= 64 * KiB) return windowBytes;
  throw invalidArgument(call, `options.windowBytes must be at least ${64 * KiB}, not ${windowBytes}`);
}

/** Starts a recorder on a window. `dump` is called when memory runs out, and what it throws is reported. */
export function startFlight(
  point: EventPort,
  window: FlightWindow,
  options: FlightOptions,
  dump: () => void,
): Recorder {
  const { outOfMemoryDumps = 1 } = options;
  let [failures, thrown] = [0, 0];
  const recorder: Recorder = new Recorder(point, window, options, {
    segmentBytes: window.segmentBytes,
    outOfMemory(handled) {
      failures++;
      if ((handled ? failures : ++thrown) <= outOfMemoryDumps) dumpSafely(recorder, dump);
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
