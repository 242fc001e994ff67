import { type DeviceProfile, DeviceType } from '../../../src/index.js';
import { GiB } from '../../../src/internal.js';
import { noLimits, plainDevice } from '../assumptions.js';
import { layoutOf, limitsOf, type MemoryLayout, possible } from '../devices/profiles.js';
import { Notes } from '../notes.js';
import type { LineReader } from '../reading/lines.js';
import { cappedWholeOf, dig, type Loose, objectOf, placed, wholeOf } from '../reading/values.js';
import { type JoinedGpus, joinGpus, type UsedGpu } from '../vulkan-calls/gpus.js';
import { vulkanNames } from '../vulkan-names.js';
import { type CapturedCall, CapturedCalls, chained, handleOf } from './calls.js';

/** What must be known of a capture before its first event. */
export interface CaptureSurvey {
  readonly gpus: JoinedGpus;
  /** The memory objects that some call maps. */
  readonly mapped: ReadonlySet<number>;
}

interface Gpu {
  identity?: Pick<DeviceProfile, 'name' | 'deviceType' | 'apiVersion'>;
  limits?: DeviceProfile['limits'];
  maxMemoryAllocationSize?: number;
  layout?: MemoryLayout;
  /** For a capture that tells no layout: what a made-up one must hold. */
  typesUsed: number;
  bytesAllocated: number;
}

/** Reads a capture once, for the GPUs that it allocates on and the memory that it maps. */
export function surveyCapture(
  lines: LineReader,
  picked: number | undefined,
  gpuCommands: readonly CapturedCall[],
): CaptureSurvey {
  const surveyor = new Surveyor();
  for (const command of gpuCommands) surveyor.handlers.get(command.name)?.(command);
  const calls = new CapturedCalls(lines, new Notes(), surveyor.handlers);
  while (calls.handleNext());
  return { gpus: joinGpus(surveyor.usedGpus(), picked), mapped: surveyor.mapped };
}

class Surveyor {
  readonly #notes = new Notes();
  readonly #gpus = new Map<number, Gpu>();
  readonly #created = new Map<number, Gpu>();
  readonly #allocating = new Map<number, Gpu>();
  readonly mapped = new Set<number>();

  readonly handlers = new Map<string, (call: CapturedCall) => void>([
    ['vkGetPhysicalDeviceProperties', (call) => this.#properties(call)],
    ['vkGetPhysicalDeviceProperties2', (call) => this.#properties(call)],
    ['vkGetPhysicalDeviceMemoryProperties', (call) => this.#memoryProperties(call)],
    ['vkGetPhysicalDeviceMemoryProperties2', (call) => this.#memoryProperties(call)],
    ['SetDevicePropertiesCommand', ({ args }) => this.#layerProperties(args)],
    ['SetDeviceMemoryPropertiesCommand', ({ args }) => this.#layerMemoryProperties(args)],
    ['vkCreateDevice', (call) => this.#createDevice(call)],
    ['vkAllocateMemory', ({ args }) => this.#allocate(args)],
    ['vkMapMemory', ({ args }) => this.mapped.add(handleOf(args.memory ?? 0, 'memory'))],
    ['vkMapMemory2', ({ args }) => this.mapped.add(handleOf(dig(args, 'pMemoryMapInfo', 'memory') ?? 0, 'memory'))],
  ]);

  #gpu(physicalDevice: unknown): Gpu {
    const handle = handleOf(physicalDevice, 'physicalDevice');
    const gpu = this.#gpus.get(handle) ?? { typesUsed: 1, bytesAllocated: 0 };
    this.#gpus.set(handle, gpu);
    return gpu;
  }

  #identify(gpu: Gpu, name: unknown, deviceType: unknown, apiVersion: unknown): void {
    gpu.identity = {
      name: typeof name === 'string' ? name : 'Unknown GPU',
      deviceType: vulkanNames.deviceType(deviceType ?? 0, 'deviceType', this.#notes),
      ...(typeof apiVersion === 'number' && { apiVersion: wholeOf(apiVersion, 'apiVersion') }),
    };
  }

  #properties({ args }: CapturedCall): void {
    const gpu = this.#gpu(args.physicalDevice);
    const outer = objectOf(args.pProperties, 'pProperties');
    const properties = objectOf(outer.properties ?? outer, 'properties');
    this.#identify(gpu, properties.deviceName, properties.deviceType, properties.apiVersion);
    gpu.limits = limitsOf({ ...noLimits, ...objectOf(properties.limits ?? {}, 'limits') });
    const size = chained(outer, /_(MAINTENANCE_3|VULKAN_1_1)_PROPERTIES/)?.maxMemoryAllocationSize;
    if (size) gpu.maxMemoryAllocationSize = cappedWholeOf(size, 'maxMemoryAllocationSize');
  }

  #memoryProperties({ args }: CapturedCall): void {
    const outer = objectOf(args.pMemoryProperties, 'pMemoryProperties');
    const layout = layoutOf(objectOf(outer.memoryProperties ?? outer, 'memoryProperties'), this.#notes);
    this.#gpu(args.physicalDevice).layout = layout;
  }

  #layerProperties(args: Loose): void {
    const gpu = this.#gpu(args.physical_device_id);
    if (!gpu.identity) this.#identify(gpu, args.device_name, args.device_type, args.api_version);
  }

  #layerMemoryProperties(args: Loose): void {
    // Older converters write this command without its lists.
    if (!args.memory_types || !args.memory_heaps) return;
    const gpu = this.#gpu(args.physical_device_id);
    gpu.layout ??= layoutOf({ memoryTypes: args.memory_types, memoryHeaps: args.memory_heaps }, this.#notes);
  }

  #createDevice({ args, error }: CapturedCall): void {
    if (!error) this.#created.set(handleOf(args.pDevice, 'pDevice'), this.#gpu(args.physicalDevice));
  }

  #allocate(args: Loose): void {
    const device = handleOf(args.device, 'device');
    const gpu = this.#created.get(device) ?? this.#likeliestGpu();
    const info = objectOf(args.pAllocateInfo, 'pAllocateInfo');
    gpu.typesUsed = Math.min(32, Math.max(gpu.typesUsed, wholeOf(info.memoryTypeIndex, 'memoryTypeIndex') + 1));
    gpu.bytesAllocated += cappedWholeOf(info.allocationSize, 'allocationSize');
    this.#allocating.set(device, gpu);
  }

  /** For a device whose creation the file does not hold. */
  #likeliestGpu(): Gpu {
    return [...this.#created.values(), ...this.#gpus.values()].find((gpu) => gpu.layout) ?? this.#gpu(0);
  }

  usedGpus(): UsedGpu[] {
    const used = this.#allocating.size > 0 ? this.#allocating : new Map([[0, this.#likeliestGpu()]]);
    // Each instance has handles of its own for the same GPU, so GPUs are told apart by what they report.
    const known = new Map<string, UsedGpu & { devices: number[] }>();
    for (const [device, gpu] of used) {
      const profile = profileOf(gpu);
      const key = JSON.stringify([profile.name, profile.heaps, profile.types]);
      const entry = known.get(key) ?? {
        profile,
        notes: [...this.#notes.list(), ...assumptionsAbout(gpu)],
        devices: [],
      };
      known.set(key, entry);
      entry.devices.push(device);
    }
    return [...known.values()];
  }
}

const assumedLimits =
  "The capture tells none of the GPU's limits, so the granularity, the atom size and the allocation count are assumed to constrain nothing.";

function assumptionsAbout({ layout, limits }: Gpu): string[] {
  return [
    ...(layout ? [] : ['The capture tells no memory heaps or types, so one heap is assumed.']),
    ...(limits ? [] : [assumedLimits]),
  ];
}

function profileOf(gpu: Gpu): DeviceProfile {
  const { heaps, types } = gpu.layout ?? plainDevice('', Math.max(8 * GiB, gpu.bytesAllocated), gpu.typesUsed);
  const { maxMemoryAllocationSize } = gpu;
  const limits = { ...(gpu.limits ?? noLimits), ...(maxMemoryAllocationSize && { maxMemoryAllocationSize }) };
  try {
    return possible({
      ...(gpu.identity ?? { name: 'Unknown GPU', deviceType: DeviceType.Other }),
      limits,
      heaps,
      types,
    });
  } catch (error) {
    throw placed("The capture's memory properties", error);
  }
}
