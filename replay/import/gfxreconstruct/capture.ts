import type { AllocatorEvent } from '../../../src/index.js';
import type { Trace, TraceEnding } from '../../trace/trace.js';
import type { TraceFormat, TraceInput } from '../format.js';
import { endingOf, importedTrace, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import type { LineReader } from '../reading/lines.js';
import { type CapturedCall, CapturedCalls } from './calls.js';
import { type CaptureSurvey, surveyCapture } from './survey.js';
import { CallTranslator } from './translator.js';

/** What `gfxrecon-convert` writes: JSON Lines from 0.9 on, and an indented document from 1.0 on. */
export const gfxreconstructCapture: TraceFormat = {
  origin: 'gfxreconstruct',
  name: 'GFXReconstruct capture',
  picksGpu: true,
  recognisesLine: (line) => /"(gfxrecon-version|vkFunc)"\s*:|"function"\s*:\s*\{\s*("name"\s*:\s*"vk|$)/.test(line),
  confirmsLine: (line) => /"(gfxrecon-version|vkFunc)"\s*:|"name"\s*:\s*"vk/.test(line),
  read: (input) => readCapture(input),
};

/** `gpuCommands` are those that the converter left out. */
export function readCapture(input: TraceInput, gpuCommands: readonly CapturedCall[] = []): Trace {
  const survey = surveyCapture(input.lines(), input.gpu, gpuCommands);
  const { device, notes } = survey.gpus;
  const header = { origin: 'gfxreconstruct', setup: { device, foreign: true }, optionsUnknown: true, notes } as const;
  return importedTrace(header, (place) => captureEvents(input.lines(), survey, place));
}

function* captureEvents(
  lines: LineReader,
  survey: CaptureSurvey,
  place: Place,
): Generator<AllocatorEvent, TraceEnding> {
  const notes = new Notes();
  const translator = new CallTranslator(survey, notes);
  const { queue } = translator.calls;
  // A capture has no end mark, but one that shows neither memory nor the program's end is no evidence of anything.
  let isEvidence = false;
  const calls = new CapturedCalls(lines, notes, translator.handlers, (name) => {
    isEvidence ||= name === 'vkDestroyInstance';
    countSkipped(name, notes);
  });
  for (let call = calls.handleNext(); call; call = calls.handleNext()) {
    if (queue.isEmpty) continue;
    isEvidence = true;
    place.position = call.index;
    place.progress = lines.progress;
    while (!queue.isEmpty) yield queue.take(place);
  }
  translator.calls.finish();
  isEvidence ||= !queue.isEmpty;
  place.position = Math.max(translator.endIndex ?? 0, place.position ?? 0);
  while (!queue.isEmpty) yield queue.take(place);
  const noCalls = isEvidence ? undefined : 'the capture stops before any Vulkan call that uses memory';
  return endingOf(calls.damage ?? noCalls, notes);
}

/** Calls with these verbs that have no handler neither allocate nor bind memory, and are not worth a note. */
const familiarVerbs =
  /^vk(Acquire|Allocate|Begin|Build|Cmd|Compile|Copy|Create|Debug|Deferred|Destroy|Device|End|Enumerate|Flush|Free|Get|Import|Invalidate|Latency|Merge|Queue|Register|Release|Reset|Set|Signal|Submit|Transition|Trim|Unmap|Update|Wait|Write)[A-Z]/;

function countSkipped(name: string, notes: Notes): void {
  if (/^vkBind\w*Memory/.test(name)) {
    notes.count('Calls that bind memory in a way that is not followed, so that it shows as unused', name);
  } else if (!familiarVerbs.test(name)) notes.count('Unknown calls that were skipped', name);
}
