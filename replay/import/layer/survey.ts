import type { DeviceProfile } from '../../../src/index.js';
import { invalidFile } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import { possible } from '../devices/profiles.js';
import { placed } from '../reading/values.js';
import { type GpuPlace, type JoinedGpus, joinGpus } from '../vulkan-calls/gpus.js';
import { CommonRows } from './common.js';
import { ObjectType, RowKind } from './kinds.js';
import { type RowFile, RowReader } from './rows.js';

/** What must be known of the layer's file before its first event. */
export interface LayerSurvey {
  readonly gpus: JoinedGpus;
  /** By the layer's number for a GPU, for those that the trace shows. */
  readonly places: ReadonlyMap<number, GpuPlace>;
  /** For each allocation of memory in turn, whether any row maps it. */
  readonly mapped: readonly boolean[];
  /** The layer's numbers of the GPUs that had been used, picked or not. */
  readonly usedGpus: ReadonlySet<number>;
  /** It is a flight recording that has given up its start. */
  readonly midRun: boolean;
  readonly stacks: readonly Stack[];
}

/** The layer's own rows, with the checkpoints of a flight recording left out, but for the one that it begins with. */
export class LayerRows extends CommonRows {
  readonly reader: RowReader;
  #needsCheckpoint: boolean;
  #isSkipping = false;

  constructor(file: RowFile, reader = new RowReader(file)) {
    super(reader);
    this.reader = reader;
    this.#needsCheckpoint = file.first > 0;
  }

  next(): boolean {
    while (this.nextOwnRow()) {
      const { kind } = this.reader;
      if (this.#needsCheckpoint && kind !== RowKind.Checkpoint)
        throw invalidFile('Nothing could be read: the header is damaged.');
      if (kind === RowKind.Checkpoint) this.#isSkipping = !this.#needsCheckpoint;
      this.#needsCheckpoint = false;
      if (!this.#isSkipping) return true;
      if (kind === RowKind.CheckpointEnd) this.#isSkipping = false;
    }
    return false;
  }
}

function profileOf(row: RowReader): DeviceProfile {
  const [, deviceType, apiVersion, granularity, atomSize, maxMemoryAllocationCount, largest, heapCount, typeCount] =
    row.numbers;
  const pairs = (start: number, count: number) =>
    Array.from({ length: Math.min(count, 64) }, (_, index) => row.numbers.slice(start + 2 * index));
  return possible({
    name: row.text || 'Unknown GPU',
    deviceType,
    apiVersion,
    limits: {
      bufferImageGranularity: granularity || 1,
      nonCoherentAtomSize: atomSize || 1,
      maxMemoryAllocationCount,
      ...(largest > 0 && { maxMemoryAllocationSize: largest }),
    },
    heaps: pairs(9, heapCount).map(([size, flags]) => ({ size, flags })),
    types: pairs(9 + 2 * heapCount, typeCount).map(([heapIndex, propertyFlags]) => ({ heapIndex, propertyFlags })),
  });
}

interface Gpu {
  readonly profile: DeviceProfile;
  readonly notes: string[];
  readonly devices: number[];
}

/** Reads the layer's file once, for the GPUs that it allocates on and the memory that it maps. */
export function surveyLayerFile(file: RowFile, picked: number | undefined): LayerSurvey {
  const rows = new LayerRows(file);
  const { reader } = rows;
  const { numbers } = reader;
  const gpus = new Map<number, Gpu>();
  const byDevice = new Map<number, Gpu>();
  const used = new Set<Gpu | undefined>();
  const live = new Map<string, number>();
  const mapped: boolean[] = [];
  while (rows.next()) {
    const { kind } = reader;
    const first = numbers[0];
    const isMemory = numbers[1] === ObjectType.Memory;
    if (kind === RowKind.Created && isMemory) {
      used.add(byDevice.get(first));
      live.set(`${first} ${reader.key(2)}`, mapped.push(false) - 1);
    } else if (kind === RowKind.Created && numbers[1] === ObjectType.Device) {
      const gpu = gpus.get(numbers[4]);
      if (gpu === undefined) throw invalidFile(`${reader.place}: no row has described GPU ${numbers[4]}.`);
      byDevice.set(first, gpu);
      gpu.devices.push(first);
    } else if (kind === RowKind.Mapped || kind === RowKind.Unmapped) {
      const turn = live.get(`${first} ${reader.key(2)}`);
      if (turn !== undefined) mapped[turn] = true;
    } else if (kind === RowKind.Destroyed && isMemory) live.delete(`${first} ${reader.key(2)}`);
    else if (kind === RowKind.Failed) used.add(byDevice.get(first));
    else if (kind === RowKind.Note) gpus.get(first)?.notes.push(reader.text ?? '');
    else if (kind === RowKind.Gpu && !gpus.has(first))
      gpus.set(first, { profile: readProfile(reader), notes: [], devices: [] });
  }
  if (gpus.size === 0) throw invalidFile(`Nothing could be read: ${rows.ending.damage ?? 'the file holds no GPU'}.`);
  const all = [...gpus.values()];
  const inUse = all.filter((gpu) => used.has(gpu));
  const shown = inUse.length > 0 ? inUse : [all.find(({ devices }) => devices.length > 0) ?? all[0]];
  const joined = joinGpus(shown, picked);
  const places = new Map<number, GpuPlace>();
  for (const [number, { devices }] of gpus) {
    const place = joined.places.get(devices[0]);
    if (place) places.set(number, place);
  }
  const usedGpus = new Set([...gpus].flatMap(([number, gpu]) => (shown.includes(gpu) ? [number] : [])));
  return { gpus: joined, places, mapped, usedGpus, midRun: file.first > 0, stacks: rows.stacks };
}

function readProfile(row: RowReader): DeviceProfile {
  try {
    return profileOf(row);
  } catch (error) {
    throw placed(row.place, error);
  }
}
