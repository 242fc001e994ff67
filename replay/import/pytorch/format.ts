import { type AllocatorEvent, DeviceType, MemoryProperty } from '../../../src/index.js';
import { formatBytes, Ledger, show } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import type { TraceEnding, TraceHeader, TraceReader } from '../../trace/trace.js';
import { plainDevice } from '../assumptions.js';
import type { TraceFormat } from '../format.js';
import { endingOf, ImportReader, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import { stackOf } from './condense.js';
import { fillMemory, outOfMemoryOf, TorchHistory, type TorchSurvey } from './history.js';
import { TorchMemory } from './memory.js';
import { isPickle } from './pickle.js';
import { type Annotation, addressLimit, type Gpu, readSnapshot, type TorchSnapshot } from './snapshot.js';

interface Surveyed extends TorchSurvey {
  readonly history: TorchHistory;
}

/** What `torch.cuda.memory._dump_snapshot` writes. */
export const pytorchSnapshot: TraceFormat = {
  origin: 'pytorch',
  name: 'PyTorch memory snapshot',
  picksGpu: true,
  recognisesBytes: isPickle,
  read(input) {
    const snapshot = readSnapshot(input.chunks());
    const all = snapshot.gpus.map((gpu): Surveyed => {
      const history = new TorchHistory(gpu);
      return { history, ...history.survey() };
    });
    const chosen = choose(all, input.gpu);
    const header = headerOf(chosen, all, snapshot);
    const own = snapshot.annotations.filter(({ gpu }) => gpu === chosen.history.gpu.number);
    const annotations = own.length > 0 ? own : snapshot.annotations;
    return { header, read: () => readerOf(header, chosen, annotations), close() {} };
  },
};

const lastFailureOf = ({ history }: Gpu): number => {
  const failure = history.findLast(({ action }) => action === 'oom');
  return failure ? (failure.time ?? 0) : -1;
};

/** By default, the GPU that ran out of memory last, or else the one that held the most. */
function choose(all: readonly Surveyed[], wanted: number | undefined): Surveyed {
  if (all.length === 0) throw invalidFile('The snapshot is empty: PyTorch held no GPU memory when it was taken.');
  const [chosen] = all
    .filter(({ history }) => wanted === undefined || history.gpu.number === wanted)
    .sort(
      (a, b) =>
        lastFailureOf(b.history.gpu) - lastFailureOf(a.history.gpu) || b.peakReservedBytes - a.peakReservedBytes,
    );
  if (chosen) return chosen;
  throw invalidFile(
    `The snapshot has nothing on GPU ${wanted}. It has GPU ${all.map(({ history }) => history.gpu.number).join(', ')}.`,
  );
}

function headerOf(chosen: Surveyed, all: readonly Surveyed[], { configuration }: TorchSnapshot): TraceHeader {
  const { history, start, capacity } = chosen;
  const { gpu } = history;
  const hasHistory = gpu.history.some(({ action }) => action !== 'snapshot');
  const midRun = hasHistory && start.segments.length > 0;
  const others = all
    .filter((each) => each !== chosen)
    .map(
      (each) =>
        `${each.history.gpu.number} (${formatBytes(each.peakReservedBytes)} reserved at most${lastFailureOf(each.history.gpu) < 0 ? '' : ', ran out'})`,
    );
  const notes = [
    others.length > 0 && `This is GPU ${gpu.number}. --gpu picks another: ${others.join(', ')}.`,
    !hasHistory && 'The snapshot has no history. Call `torch.cuda.memory._record_memory_history()` first to get one.',
    midRun &&
      `The history begins mid-run, with ${start.tensors.length} tensor${start.tensors.length === 1 ? '' : 's'} live.`,
    capacity !== undefined &&
      `A snapshot does not tell the GPU's size. PyTorch could have ${formatBytes(capacity)} of it: what it held when memory ran out, and what was free.`,
    configuration !== '' && `PYTORCH_CUDA_ALLOC_CONF was ${show(configuration)}.`,
  ].filter((note) => note !== false);
  const device = {
    ...plainDevice(`GPU ${gpu.number}`, capacity ?? Number.MAX_SAFE_INTEGER),
    deviceType: DeviceType.DiscreteGpu,
  };
  const budgets = [{ budget: device.heaps[0].size, usage: 0 }];
  return {
    origin: 'pytorch',
    api: 'pytorch',
    placements: 'recorded',
    setup: {
      device: { ...device, types: [{ heapIndex: 0, propertyFlags: MemoryProperty.DeviceLocal }] },
      budgets,
      foreign: true,
    },
    ...(hasHistory ? midRun && { midRun } : { snapshot: 'map' }),
    ...(chosen.expandable && { expandableBlocks: true }),
    notes,
  };
}

type Emitted = readonly [event: AllocatorEvent, stack: Stack | undefined];

function readerOf(header: TraceHeader, surveyed: Surveyed, annotations: readonly Annotation[]): TraceReader {
  const ledger = Ledger.create(header.setup);
  const sites = new Map<number, Stack>();
  const queue: Emitted[] = [];
  // What was there before a history is its starting state. Without a history it is all that there is to show.
  let isStart = header.snapshot === undefined;
  const memory = new TorchMemory((event, stack) => {
    if (!isStart) return void queue.push([event, stack]);
    ledger.apply(event);
    if (stack && event.type === 'allocated') sites.set(event.allocation, stack);
  });
  fillMemory(memory, surveyed.start);
  isStart = false;
  const reader = new ImportReader((place) => events(surveyed, annotations, memory, queue, place), sites);
  return Object.assign(reader, { ledger, start: 0 });
}

/** Annotations outlast the ring buffer. One from longer ago than this before a history's first entry is of its lost part. */
const staleMicroseconds = 1e6;

function* events(
  surveyed: Surveyed,
  annotations: readonly Annotation[],
  memory: TorchMemory,
  queue: Emitted[],
  place: Place,
): Generator<AllocatorEvent, TraceEnding> {
  const { history, start } = surveyed;
  const steps = history.gpu.history.filter(({ action }) => action !== 'snapshot' && action !== 'free_requested');
  const first = steps[0]?.time;
  const earliest =
    first === undefined ? Number.POSITIVE_INFINITY : start.segments.length > 0 ? first - staleMicroseconds : 0;
  const marks = annotations
    .filter(({ time }) => time >= earliest)
    .sort((a, b) => a.time - b.time)
    .reverse();
  const origin = Math.min(first ?? 0, marks.at(-1)?.time ?? Number.POSITIVE_INFINITY);
  const notes = new Notes();

  function* flush(time: number | undefined): Generator<AllocatorEvent> {
    // The entries' clock is the wall's, which can be set back.
    if (time !== undefined) place.time = Math.max(place.time ?? 0, time - origin);
    for (const [event, stack] of queue.splice(0)) {
      place.callSite = stack;
      yield event;
    }
  }
  function* marksUntil(time: number): Generator<AllocatorEvent> {
    for (let mark = marks.at(-1); mark !== undefined && mark.time <= time; mark = marks.at(-1)) {
      marks.pop();
      queue.push([{ type: 'marked', label: mark.label }, undefined]);
      yield* flush(mark.time);
    }
  }

  yield* flush(undefined);
  for (const [index, step] of steps.entries()) {
    if (marks.length > 0) yield* marksUntil(step.time ?? 0);
    if (step.action === 'oom') {
      if (step.size > addressLimit) notes.count('Failed requests of more than 2^52 bytes, shown at that size');
      for (const event of outOfMemoryOf(step, memory, surveyed)) queue.push([event, stackOf(step.frames)]);
    } else if (!history.follow(step, memory)) notes.count('Entries of unknown kinds that were skipped', step.action);
    place.progress = index / steps.length;
    yield* flush(step.time);
  }
  yield* marksUntil(Number.POSITIVE_INFINITY);
  for (let left = memory.repairs; left > 0; left--) {
    notes.count(
      'Entries that did not follow from those before them, as when recording is paused, and were made to fit',
    );
  }
  const caughtUp = history.finish(memory);
  yield* flush(undefined);
  const ending = endingOf(undefined, notes);
  const note = "The history does not lead to the snapshot's state. The last events make up the difference.";
  return caughtUp ? { ...ending, notes: [...(ending.notes ?? []), note] } : ending;
}
