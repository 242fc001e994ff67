import { joinBytes } from '../trace/io/byte-source.js';
import { checkRecording, type Recordable, type RecordOptions } from './record-options.js';
import { Recorder, type RecordingStatus, recordingOf } from './recorder.js';

/** A recording that is kept in memory. */
export interface MemoryRecording extends RecordingStatus {
  /** The trace so far, as a whole file. The recording goes on. */
  bytes(): Uint8Array;
  /** Stops recording, and gives the trace. */
  close(): Uint8Array;
}

/** The chunks that a recorder has handed over, as a whole trace. */
export function traceSoFar(recorder: Recorder, chunks: () => readonly Uint8Array[]): Uint8Array {
  recorder.flush();
  return joinBytes(recorder.active ? [...chunks(), recorder.endChunk()] : chunks());
}

/** The `MemoryRecording` for a recorder whose sink keeps `chunks`. */
export function memoryRecordingOf(recorder: Recorder, chunks: () => readonly Uint8Array[]): MemoryRecording {
  const bytes = () => traceSoFar(recorder, chunks);
  return recordingOf(recorder, {
    bytes,
    close() {
      recorder.close();
      return bytes();
    },
  });
}

/** Records an allocator or a virtual block into memory, which works in browsers too. It grows with every call. */
export function recordToBytes(target: Recordable, options: RecordOptions = {}): MemoryRecording {
  const point = checkRecording('recordToBytes', target, options);
  const chunks: Uint8Array[] = [];
  return memoryRecordingOf(new Recorder(point, { append: (more) => chunks.push(...more) }, options), () => chunks);
}
