import { AllocatorError, invalidArgument } from '../events/errors.js';
import { findProblem, flag, isWhole, optional, recordOf, show } from '../events/fields.js';
import { MemoryProperty } from '../events/flags.js';
import { type DeviceProfile, type DriverBudget, protectedTypeBits } from '../events/setup.js';
import { type LoggedCall, startLogging, stopLogging } from './call-log.js';
import type { DeviceFeatures, MemoryAllocateInfo, ResourceRequirements } from './device.js';
import type { Fault, InjectedFailure } from './faults.js';
import type { DeviceName } from './profiles.js';
import { type DeviceProfileInput, resolveProfile } from './resolve-profile.js';
import { SimulatedDriver } from './simulated-driver.js';
import { changeRequirements, contentBytes, type ResourceInfo, usualRequirements } from './simulated-objects.js';
import { checkRange, reject } from './valid-usage.js';

/** How a simulated device starts. */
export interface SimulatedDeviceOptions {
  /** All are on, except `memoryBudget`, and `deviceCoherentMemory` on a GPU with no such memory. */
  readonly features?: Partial<DeviceFeatures> & { readonly protectedMemory?: boolean };
  /** Keep a log of driver calls from the start. */
  readonly log?: boolean;
}

/** What to change in the requirements of new resources: the same for all, or decided for each. */
export type RequirementsOverride =
  | Partial<ResourceRequirements>
  | ((resource: ResourceInfo, usual: ResourceRequirements) => Partial<ResourceRequirements> | undefined);

/** A `VkDeviceMemory` that has not been freed, with what it was allocated with. */
export interface LiveMemory extends MemoryAllocateInfo {
  readonly memory: bigint;
  readonly mapped: boolean;
}

/** A buffer or an image that has not been destroyed. */
export type LiveResource = ResourceInfo & {
  readonly handle: bigint;
  readonly requirements: ResourceRequirements;
  /** What it was bound to, even if that has been freed. Undefined before it is bound. */
  readonly memory: bigint | undefined;
  readonly offset: number;
};

const usualFeatures: DeviceFeatures = {
  dedicatedAllocation: true,
  bindMemory2: true,
  memoryBudget: false,
  memoryPriority: true,
  bufferDeviceAddress: true,
  deviceCoherentMemory: false,
  maintenance4: true,
  maintenance5: true,
  externalMemory: true,
  sparseBinding: true,
};

const optionsField = recordOf({
  features: optional(
    recordOf(
      Object.fromEntries([...Object.keys(usualFeatures), 'protectedMemory'].map((name) => [name, optional(flag)])),
    ),
  ),
  log: optional(flag),
});

/** A GPU with no hardware behind it, and the controls to steer it. */
export class SimulatedDevice extends SimulatedDriver {
  /** The driver calls made while logging was on, oldest first. */
  readonly log: LoggedCall[] = [];
  readonly #features: { -readonly [Name in keyof DeviceFeatures]: boolean };
  readonly #budgets: DriverBudget[];
  readonly #protectedBits: number;
  #override: RequirementsOverride | undefined;

  /** @internal */
  constructor(profile: DeviceProfile, { features = {}, log = false }: SimulatedDeviceOptions) {
    const { protectedMemory = true, ...others } = features;
    super(profile, protectedMemory);
    this.#protectedBits = protectedTypeBits(profile);
    const deviceCoherentMemory = profile.types.some((type) => type.propertyFlags & MemoryProperty.DeviceCoherentAmd);
    const chosen = Object.entries(others).filter(([, value]) => value !== undefined);
    this.#features = { ...usualFeatures, deviceCoherentMemory, ...Object.fromEntries(chosen) };
    this.#budgets = profile.heaps.map((heap) => ({ budget: heap.size, usage: 0 }));
    if (log) this.setLogging(true);
  }

  get features(): DeviceFeatures {
    return this.#features;
  }

  /** Makes driver calls fail: by default the next one that can, once. Faults add up. */
  failCalls(fault: Fault = {}): void {
    this.faults.add(fault);
  }

  /** Withdraws all faults. */
  stopFailing(): void {
    this.faults.clear();
  }

  /** How many calls that can fail have been made. */
  get fallibleCallCount(): number {
    return this.faults.callCount;
  }

  /** How many calls `failCalls` has failed. */
  get injectedFailureCount(): number {
    return this.faults.failureCount;
  }

  /** The latest call that `failCalls` failed. */
  get lastInjectedFailure(): InjectedFailure | undefined {
    return this.faults.last;
  }

  /**
   * Turns `memoryBudget` on, and sets what the driver reports for a heap. `otherUsage` is added to the reported
   * usage, as a swapchain or a pipeline would be. Neither makes an allocation fail.
   */
  setBudget(heapIndex: number, budget: number, otherUsage = 0): void {
    if (!isWhole(heapIndex) || heapIndex >= this.#budgets.length) {
      const heaps = `from 0 to ${this.#budgets.length - 1}`;
      throw invalidArgument('setBudget', `heapIndex must be ${heaps}, not ${show(heapIndex)}`);
    }
    for (const bytes of [budget, otherUsage]) {
      if (!isWhole(bytes)) throw invalidArgument('setBudget', `${show(bytes)} is no byte count`);
    }
    this.#features.memoryBudget = true;
    this.#budgets[heapIndex] = { budget, usage: otherUsage };
  }

  getBudgets(): readonly DriverBudget[] | undefined {
    if (!this.#features.memoryBudget) return undefined;
    return this.#budgets.map(({ budget, usage }, heap) => ({ budget, usage: usage + this.usedBytes[heap] }));
  }

  /** Changes the requirements of the buffers and images made from now on. With no argument, they are usual again. */
  overrideRequirements(override?: RequirementsOverride): void {
    if (typeof override !== 'function' && override !== undefined) {
      if (typeof override !== 'object' || override === null) {
        throw new AllocatorError(
          'INVALID_ARGUMENT',
          `overrideRequirements takes an object or a function, not ${show(override)}.`,
        );
      }
      changeRequirements(usualRequirements({ buffer: { size: 1, usage: 1 } }, 1), override);
    }
    this.#override = override;
  }

  /** While paused, what `allocator.queue` submits stays in flight until something blocks on it, as on a slow GPU. */
  setQueuePaused(isPaused: boolean): void {
    this.queue.isPaused = isPaused;
  }

  /** Starts or stops appending to `log`. */
  setLogging(on: boolean): void {
    if (on) startLogging(this, this.log);
    else stopLogging(this);
  }

  /** The bytes allocated from each heap. */
  heapUsage(): number[] {
    return [...this.usedBytes];
  }

  /** Every memory that has not been freed, oldest first. */
  liveMemories(): LiveMemory[] {
    return Array.from(this.memories.values(), ({ handle, info, mapped }) => ({ ...info, memory: handle, mapped }));
  }

  /** Every buffer and image that has not been destroyed, oldest first. */
  liveResources(): LiveResource[] {
    return Array.from(this.resources.values(), ({ handle, kind, info, requirements, memory, offset }) => {
      return { handle, [kind]: info, requirements, memory: memory?.handle, offset } as unknown as LiveResource;
    });
  }

  /** Reads a memory, a buffer or an image as the GPU sees it: by default all of it from `offset` on. */
  gpuRead(handle: bigint, offset = 0, size?: number): Uint8Array {
    const place = this.#locate('gpuRead', handle);
    const length = size ?? place.size - offset;
    checkRange('gpuRead', offset, length, place.size);
    const bytes = new Uint8Array(length);
    place.bytes.read(place.offset + offset, bytes);
    return bytes;
  }

  /** Writes into a memory, a buffer or an image as the GPU would. */
  gpuWrite(handle: bigint, offset: number, data: ArrayBufferView): void {
    if (!ArrayBuffer.isView(data)) {
      throw invalidArgument('gpuWrite', `the data must be a typed array, not ${show(data)}`);
    }
    const place = this.#locate('gpuWrite', handle);
    checkRange('gpuWrite', offset, data.byteLength, place.size);
    place.bytes.write(place.offset + offset, new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
  }

  protected requirementsOf(resource: ResourceInfo): ResourceRequirements {
    const usual = usualRequirements(resource, this.profile.types.length, this.#protectedBits);
    const override = this.#override;
    return changeRequirements(
      usual,
      (typeof override === 'function' ? override(resource, usual) : override) ?? undefined,
    );
  }

  #locate(call: string, handle: bigint) {
    const key = typeof handle === 'bigint' ? Number(handle) : 0;
    const memory = this.memories.get(key);
    if (memory) return { bytes: memory.bytes, offset: 0, size: memory.info.size };
    const resource = this.resources.get(key) ?? reject(call, `${show(handle)} is no live memory, buffer or image`);
    if (resource.memory?.freed !== false) reject(call, `the ${resource.kind} has no memory`);
    return { bytes: resource.memory.bytes, offset: resource.offset, size: contentBytes(resource) };
  }
}

/** Makes a simulated GPU, from the name of a built-in one or from a profile. */
export function simulatedDevice(
  nameOrProfile: DeviceName | (string & {}) | DeviceProfileInput,
  options: SimulatedDeviceOptions = {},
): SimulatedDevice {
  const problem = findProblem(optionsField, options, 'options');
  if (problem !== undefined) throw invalidArgument('simulatedDevice', problem);
  return new SimulatedDevice(resolveProfile(nameOrProfile), options);
}
