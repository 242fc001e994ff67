import { AllocatorError, type AllocatorEvent } from '../../../src/index.js';
import { GiB } from '../../../src/internal.js';
import { runRequests } from '../../player/run-requests.js';
import { invalidFile } from '../../trace/limits.js';
import type { TraceEnding } from '../../trace/trace.js';
import { plainDevice } from '../assumptions.js';
import type { TraceFormat } from '../format.js';
import { endingOf, ImportReader, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import type { LineReader } from '../reading/lines.js';
import { placed } from '../reading/values.js';
import { RecordedCalls } from './recording-calls.js';
import { readPreamble } from './recording-device.js';
import { CallRow, Rows, recordingTitle } from './recording-rows.js';

/** The CSV recordings of VMA 2, formats 1.0 to 1.8. They hold no placements, so our allocator makes them. */
export const vmaRecording: TraceFormat = {
  origin: 'vma-csv',
  name: 'VMA 2 recording',
  recognisesLine: (line) => recordingTitle.test(line),
  read(input) {
    const { device, amdDeviceCoherentMemory } = readPreamble(new Rows(input.lines(), new Notes()), new Notes());
    const notes = [
      'The recording holds no placements. These are the ones that vkledger makes.',
      'Image sizes are estimates from format and extent. Buffers have their create size, and alignments are assumed.',
      ...(device ? [] : ['The recording names no device, so one with a single heap of 64 GiB is assumed.']),
    ];
    const setup = {
      device: device ?? plainDevice('Unknown GPU', 64 * GiB),
      ...(amdDeviceCoherentMemory && { settings: { amdDeviceCoherentMemory } }),
    };
    return runRequests({ origin: 'vma-csv', setup, estimatedSizes: true, notes }, () => {
      return new ImportReader((place) => requests(input.lines(), place));
    });
  },
};

function* requests(lines: LineReader, place: Place): Generator<AllocatorEvent, TraceEnding> {
  const notes = new Notes();
  const rows = new Rows(lines, notes);
  const calls = new RecordedCalls(readPreamble(rows, notes).device !== undefined, notes);
  let frame = 0;
  let destroyed = false;
  for (let cells = rows.next(); cells; cells = rows.next()) {
    let row: CallRow | undefined;
    let events: AllocatorEvent[];
    try {
      row = callOf(cells, destroyed);
      events = row ? calls.requestsOf(row) : [];
    } catch (error) {
      if (!(lines.unterminated && error instanceof AllocatorError)) throw placed(`Line ${lines.number}`, error);
      return endingOf(`the file ends inside the row on line ${lines.number}`, notes);
    }
    if (row === undefined) {
      notes.skipLine(lines.number);
      continue;
    }
    Object.assign(place, { position: lines.number, time: row.microseconds, progress: lines.progress });
    if (row.frame !== frame) yield { type: 'frame-began', frame: row.frame };
    frame = row.frame;
    destroyed = row.name === 'vmaDestroyAllocator';
    yield* events;
  }
  const stopped = destroyed ? undefined : `the recording stops at line ${lines.number}, before vmaDestroyAllocator`;
  return endingOf(lines.damage ?? stopped, notes);
}

function callOf(cells: readonly string[], destroyed: boolean): CallRow | undefined {
  const row = CallRow.of(cells);
  if ((row && destroyed) || (!row && recordingTitle.test(cells.join()))) {
    throw invalidFile('another recording starts here; keep each in a file of its own');
  }
  const resemblesCall = /^\d+$/.test(cells[0].trim()) && cells.length > 1;
  if (!row && resemblesCall) throw invalidFile("a call's row must start with its thread, time, frame and function");
  return row;
}
