import type { Recorder } from './recorder.js';

const recorders = new Set<Recorder>();
let uncaught = false;

function noteException(): void {
  uncaught = process.listenerCount('uncaughtException') === 0 && !process.hasUncaughtExceptionCaptureCallback();
}

function noteExit(code: unknown): void {
  // Windows keeps 32 bits of a status, and other systems 8.
  const exitCode = Number(code ?? 0) >>> 0;
  for (const recorder of recorders) {
    recorder.noteExit({ truncated: uncaught, programEnd: uncaught ? 'exception' : 'exit', exitCode });
  }
}

/** Ends a recording's file when the program exits without closing it, so that it does not read as a crash. */
export function endAtExit(recorder: Recorder): void {
  if (recorders.size === 0) process.on('exit', noteExit).on('uncaughtExceptionMonitor', noteException);
  recorders.add(recorder);
  recorder.whenStopped(() => {
    recorders.delete(recorder);
    if (recorders.size === 0) process.off('exit', noteExit).off('uncaughtExceptionMonitor', noteException);
  });
  // A listener that is added by an exit handler is never called. Node tells that case in no other way.
  if (Reflect.get(process, '_exiting')) noteExit(process.exitCode);
}
