import type { DeviceProfile } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import { possible } from '../devices/profiles.js';

/** A GPU that a program used. */
export interface UsedGpu {
  readonly profile: DeviceProfile;
  readonly notes: readonly string[];
  /** Its `VkDevice`s. */
  readonly devices: readonly number[];
}

/** Where a GPU's memory types and heaps lie among those of the trace. */
export interface GpuPlace {
  readonly firstType: number;
  readonly typeCount: number;
  readonly firstHeap: number;
}

/** A trace has one device. This is it, made of the GPUs that a program used. */
export interface JoinedGpus {
  readonly device: DeviceProfile;
  /** By `VkDevice`. */
  readonly places: ReadonlyMap<number, GpuPlace>;
  /** The devices of the GPUs that were not picked. */
  readonly skipped: ReadonlySet<number>;
  readonly notes: string[];
}

/** Joins GPUs into one with the heaps and types of each in turn, or takes the `picked` one alone. */
export function joinGpus(used: readonly UsedGpu[], picked: number | undefined): JoinedGpus {
  const list = used.map(({ profile }, index) => `${index} is ${show(profile.name)}`).join(', ');
  if (picked !== undefined && picked >= used.length) throw invalidFile(`There is no GPU ${picked}: GPU ${list}.`);
  const chosen = picked === undefined ? used : [used[picked]];
  const places = new Map<number, GpuPlace>();
  const [heaps, types] = [[], []] as [DeviceProfile['heaps'][number][], DeviceProfile['types'][number][]];
  for (const { profile, devices } of chosen) {
    const place = { firstType: types.length, typeCount: profile.types.length, firstHeap: heaps.length };
    for (const device of devices) places.set(device, place);
    types.push(...profile.types.map((type) => ({ ...type, heapIndex: type.heapIndex + place.firstHeap })));
    heaps.push(...profile.heaps);
  }
  if (chosen.length > 1 && (types.length > 32 || heaps.length > 16)) {
    throw invalidFile(`Its GPUs have too many memory types to be read as one. Pick one with --gpu: ${list}.`);
  }
  const name = chosen.map(({ profile }) => profile.name).join(' + ');
  const notes = [...new Set(chosen.flatMap((gpu) => gpu.notes))];
  if (chosen.length > 1) {
    notes.push(`The capture uses ${used.length} GPUs. Their heaps and types are listed in turn. For --gpu, ${list}.`);
  }
  const skipped = new Set(used.flatMap((gpu) => (chosen.includes(gpu) ? [] : gpu.devices)));
  return { device: possible({ ...chosen[0].profile, name, heaps, types }), places, skipped, notes };
}
