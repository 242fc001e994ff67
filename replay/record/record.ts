import { choice, flag, optional } from '../../src/internal.js';
import { checkPath } from '../trace/io/files.js';
import { useZlib } from '../trace/io/node-zlib.js';
import { endAtExit } from './exit.js';
import { FileSink, type TailMode, tailModes } from './file-sink.js';
import { checkRecording, type Recordable, type RecordOptions } from './record-options.js';
import { Recorder, type RecordingStatus, recordingOf } from './recorder.js';

/** What `record` takes. */
export interface FileRecordOptions extends RecordOptions {
  /** Replace a file that is at the path. By default it is kept, under a numbered name. */
  readonly overwrite?: boolean;
  /**
   * How the newest events are kept. `mapped`, the default, and `written`, its slower fallback, lose nothing in a crash.
   * `buffered` loses what is not yet in a chunk.
   */
  readonly tail?: TailMode;
}

/** A recording to a file. */
export interface Recording extends RecordingStatus {
  /** The file's absolute path: the one given, until a later recording takes that and moves this file aside. */
  readonly path: string;
  /** Where the file that was at the path has been moved. */
  readonly previousPath: string | undefined;
  /** The kind of tail that the recording started with, which is not the one asked for if the system lacks that. */
  readonly tail: TailMode;
  /** Ends the trace and closes the file. Destroying the allocator does so too. */
  close(): void;
}

/** The declaration of `FileRecordOptions`, beyond what every recording takes. */
export const fileOptionFields = { overwrite: optional(flag), tail: optional(choice(tailModes)) };

/**
 * Records every call of an allocator or a virtual block to a file, starting from its present state. A wrong argument
 * throws. A failure to write never does: the recording stops, and reports it once.
 */
export function record(target: Recordable, path: string | URL, options: FileRecordOptions = {}): Recording {
  const point = checkRecording('record', target, options, fileOptionFields);
  const sink = new FileSink(checkPath('record', path), options.tail ?? 'mapped', options.overwrite ?? false);
  useZlib();
  const recorder = new Recorder(point, sink, options);
  endAtExit(recorder);
  const { previousPath, mode: tail } = sink;
  return recordingOf(recorder, {
    get path() {
      return sink.locate() ?? sink.path;
    },
    previousPath,
    tail,
    close: () => recorder.close(),
  });
}
