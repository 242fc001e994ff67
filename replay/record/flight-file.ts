import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { AllocatorError } from '../../src/index.js';
import { choice, invalidArgument, optional } from '../../src/internal.js';
import { checkPath, createFile, isStream, withInfix, writeAll } from '../trace/io/files.js';
import { useZlib } from '../trace/io/node-zlib.js';
import { messageOf } from '../trace/limits.js';
import { DiskWindow } from './disk-window.js';
import { endAtExit } from './exit.js';
import { FileSink } from './file-sink.js';
import { dumpSafely, type FlightOptions, flightOptionFields, startFlight, windowBytesOf } from './flight-memory.js';
import { traceSoFar } from './memory-recording.js';
import { MemoryWindow } from './memory-window.js';
import { type FileRecordOptions, fileOptionFields } from './record.js';
import { checkRecording, type Recordable } from './record-options.js';
import { type RecordingStatus, recordingOf } from './recorder.js';

/** What `recordFlight` takes. */
export interface FileFlightOptions extends FlightOptions, FileRecordOptions {
  /** In `memory`, the default, only a dump writes the file. On `disk` the file is the window, and survives a crash. */
  readonly storage?: 'memory' | 'disk';
  /** Dump when the process gets this signal, such as `'SIGUSR2'` (on Windows, Ctrl+Break). The signal then no longer ends the process. */
  readonly signal?: `SIG${string}`;
  /** Is told the path of each dump that a signal or a lack of memory caused. The default prints it. */
  readonly onDump?: (path: string) => void;
}

/** A flight recorder that dumps to files. */
export interface FlightRecording extends RecordingStatus {
  /** Writes the window as a whole trace, and gives its path. The recording goes on. Throws if it cannot write. */
  dump(path?: string | URL): string;
  /** Stops recording. The window can still be dumped. */
  close(): void;
}

/** Windows has Ctrl+Break where other systems have signals for a program's own use. */
const standIns: Record<string, string> =
  process.platform === 'win32' ? { SIGUSR1: 'SIGBREAK', SIGUSR2: 'SIGBREAK' } : {};
const signals = Object.keys({ ...constants.signals, ...standIns }).filter((name) => !/^SIG(KILL|STOP)$/.test(name));
const fields = {
  ...flightOptionFields,
  ...fileOptionFields,
  storage: optional(choice(['memory', 'disk'])),
  signal: optional(choice(signals)),
};

function writeDump(path: string, bytes: Uint8Array, overwrite: boolean): void {
  try {
    const { descriptor } = createFile(path, overwrite, bytes.subarray(0, 1));
    try {
      writeAll(descriptor, bytes.subarray(1), null);
    } finally {
      closeSync(descriptor);
    }
  } catch (cause) {
    throw new AllocatorError('INVALID_FILE', `Cannot write ${path}: ${messageOf(cause)}.`, { cause });
  }
}

/**
 * Keeps the recent calls of an allocator or a virtual block in a bounded window, which starts from a checkpoint. It is
 * dumped to `file` when memory runs out, on a signal or on a call; a window on disk is `file`, and dumps go beside it.
 */
export function recordFlight(target: Recordable, file: string | URL, options: FileFlightOptions = {}): FlightRecording {
  const point = checkRecording('recordFlight', target, options, fields, ['onDump']);
  const path = checkPath('recordFlight', file);
  const windowBytes = windowBytesOf('recordFlight', options);
  const signal = options.signal && (standIns[options.signal] ?? options.signal);
  const { tail = 'mapped', overwrite = false } = options;
  const onDisk = options.storage === 'disk';
  if (onDisk && isStream(path))
    throw invalidArgument('recordFlight', `a window on disk needs a file, and ${path} is none`);
  useZlib();
  const window = onDisk
    ? new DiskWindow(new FileSink(path, tail, overwrite), windowBytes)
    : new MemoryWindow(windowBytes);

  const dump = (given: string | URL = onDisk ? withInfix(path, 'dump') : path): string => {
    const dumpPath = checkPath('dump', given);
    if (onDisk && dumpPath === path) throw invalidArgument('dump', `${path} is the window itself; give another path`);
    writeDump(
      dumpPath,
      traceSoFar(recorder, () => window.chunks()),
      overwrite,
    );
    return dumpPath;
  };
  const { onDump = (written) => console.warn(`vkledger: the flight recorder wrote ${written}`) } = options;
  const recorder = startFlight(point, window, options, () => onDump(dump()));
  if (onDisk) endAtExit(recorder);
  if (signal !== undefined) {
    const onSignal = () => dumpSafely(recorder, () => onDump(dump()));
    process.on(signal, onSignal);
    recorder.whenStopped(() => process.off(signal, onSignal));
  }
  return recordingOf(recorder, { dump, close: () => recorder.close() });
}
