import type { AllocatorEvent } from '../../../src/index.js';
import type { TraceEnding } from '../../trace/trace.js';
import type { TraceFormat } from '../format.js';
import { endingOf, importedTrace, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import type { LineReader } from '../reading/lines.js';
import { type Loose, objectOf, objectsOf } from '../reading/values.js';
import type { EventQueue } from './bound-ranges.js';
import { type Call, Calls, handleOf } from './calls.js';
import { CapturedMemories, capturedFailureOf } from './memories.js';
import { CapturedResources } from './resources.js';
import { type CaptureSurvey, surveyCapture } from './survey.js';

/** What `gfxrecon-convert` writes: JSON Lines from 0.9 on, and an indented document from 1.0 on. */
export const gfxreconstructCapture: TraceFormat = {
  origin: 'gfxreconstruct',
  name: 'GFXReconstruct capture',
  recognisesLine: (line) => /"(gfxrecon-version|vkFunc)"\s*:|"function"\s*:\s*\{\s*("name"\s*:\s*"vk|$)/.test(line),
  read(input) {
    const survey = surveyCapture(input.lines());
    const setup = { device: survey.device, foreign: true };
    const header = { origin: 'gfxreconstruct', setup, optionsUnknown: true, notes: survey.notes } as const;
    return importedTrace(header, (place) => captureEvents(input.lines(), survey, place));
  },
};

function* captureEvents(
  lines: LineReader,
  survey: CaptureSurvey,
  place: Place,
): Generator<AllocatorEvent, TraceEnding> {
  const notes = new Notes();
  const translator = new Translator(survey, notes);
  const calls = new Calls(lines, notes, translator.handlers, (name) => countSkipped(name, notes));
  for (let call = calls.handleNext(); call; call = calls.handleNext()) {
    if (translator.events.length === 0) continue;
    place.position = call.index;
    place.progress = lines.progress;
    yield* translator.events.splice(0);
  }
  // Only at the end of the file is it known that no other device follows.
  const { ending } = translator.memories;
  if (ending) {
    place.position = Math.max(ending.index ?? 0, place.position ?? 0);
    yield { type: 'destroyed' };
  }
  return endingOf(calls.damage, notes);
}

/** Calls with these verbs that have no handler neither allocate nor bind memory, and are not worth a note. */
const familiarVerbs =
  /^vk(Acquire|Allocate|Begin|Build|Cmd|Compile|Copy|Create|Debug|Deferred|Destroy|Device|End|Enumerate|Flush|Free|Get|Import|Invalidate|Latency|Merge|Queue|Register|Release|Reset|Set|Signal|Submit|Transition|Trim|Unmap|Update|Wait|Write)[A-Z]/;

function countSkipped(name: string, notes: Notes): void {
  if (/^vk(Bind\w*Memory|QueueBindSparse)/.test(name)) {
    notes.count('Calls that bind memory in a way that is not followed, so that it shows as unused', name);
  } else if (!familiarVerbs.test(name)) notes.count('Unknown calls that were skipped', name);
}

/** Turns each call that bears on memory into events. */
class Translator implements EventQueue {
  readonly events: AllocatorEvent[] = [];
  readonly handlers = new Map<string, (call: Call) => void>();
  readonly memories: CapturedMemories;
  readonly #buffers: CapturedResources;
  readonly #images: CapturedResources;
  #allocationCount = 0;
  #frame = 0;

  constructor(survey: CaptureSurvey, notes: Notes) {
    this.memories = new CapturedMemories(survey, this, notes);
    this.#buffers = new CapturedResources('buffer', this.memories, notes);
    this.#images = new CapturedResources('image', this.memories, notes);
    this.#follow('Buffer', this.#buffers);
    this.#follow('Image', this.#images);
    this.handlers
      .set('vkAllocateMemory', (call) => this.memories.allocate(call))
      .set('vkFreeMemory', (call) => this.memories.free(call))
      .set('vkDestroyDevice', (call) => this.memories.destroyDevice(call))
      .set('vkQueuePresent', () => this.emit({ type: 'frame-began', frame: ++this.#frame }))
      .set('vkSetDebugUtilsObjectNameEXT', ({ args }) => this.#name(objectOf(args.pNameInfo, 'pNameInfo')))
      .set('vkDebugMarkerSetObjectNameEXT', ({ args }) => this.#name(objectOf(args.pNameInfo, 'pNameInfo')));
    // A program maps whole memory objects, which tells nothing of the resources in them; only a failure matters.
    for (const name of ['vkMapMemory', 'vkMapMemory2']) this.#onSuccess(name, () => {});
  }

  emit(event: AllocatorEvent): void {
    this.events.push(event);
  }

  newAllocation(): number {
    return ++this.#allocationCount;
  }

  #follow(noun: 'Buffer' | 'Image', resources: CapturedResources): void {
    this.#onSuccess(`vkCreate${noun}`, (call) => resources.create(call));
    this.#onSuccess(`vkBind${noun}Memory`, ({ args }) => resources.bind(args));
    this.#onSuccess(`vkBind${noun}Memory2`, ({ args }) => {
      for (const info of objectsOf(args.pBindInfos ?? [], 'pBindInfos')) resources.bind(info);
    });
    this.handlers
      .set(`vkDestroy${noun}`, (call) => resources.destroy(call))
      .set(`vkGet${noun}MemoryRequirements`, (call) => resources.query(call))
      .set(`vkGet${noun}MemoryRequirements2`, (call) => resources.query(call))
      .set(`vkGetDevice${noun}MemoryRequirements`, (call) => resources.queryByDescription(call));
  }

  #onSuccess(name: string, handler: (call: Call) => void): void {
    this.handlers.set(name, (call) => {
      if (call.error === undefined) return handler(call);
      const code = capturedFailureOf(call.error);
      this.emit({ type: 'call-failed', call: name, code, message: `${name} failed with ${code}` });
    });
  }

  #name(info: Loose): void {
    const type = typeof info.objectType === 'string' && /_OBJECT_TYPE_(BUFFER|IMAGE)(_EXT)?$/.exec(info.objectType);
    if (!type) return;
    const name = typeof info.pObjectName === 'string' && info.pObjectName !== '' ? info.pObjectName : undefined;
    const resources = type[1] === 'BUFFER' ? this.#buffers : this.#images;
    resources.rename(handleOf(info.objectHandle ?? info.object, 'objectHandle'), name);
  }
}
