import type { DriverFailure } from '../../../src/index.js';
import type { Stack } from '../../trace/stack.js';
import type { Notes } from '../notes.js';
import { EventQueue } from './event-queue.js';
import type { JoinedGpus } from './gpus.js';
import { Memories, type Memory, type MemoryRequest, type MemoryTraits } from './memories.js';
import { ResourceCalls } from './resources.js';
import { SparseBinds } from './sparse.js';

/** A call other than `vkAllocateMemory` that failed. */
export interface CallFailure {
  readonly call: string;
  readonly code: DriverFailure;
  /** Why, where more is known than the code. */
  readonly reason?: string | undefined;
  readonly injected?: boolean;
  readonly stack?: Stack | undefined;
}

/**
 * What Vulkan's calls mean, as events. Every reader of such calls goes through this, and only knows its file's form
 * and which object a handle stands for.
 */
export class VulkanCalls {
  readonly queue = new EventQueue();
  readonly memories: Memories;
  readonly resources: ResourceCalls;
  readonly sparse: SparseBinds;
  readonly #devicesInUse = new Set<number>();
  readonly #destroyedDevices = new Set<number>();
  #anyDeviceWasUsed = false;
  #hasEnded = false;

  constructor(
    gpus: JoinedGpus,
    private readonly notes: Notes,
  ) {
    this.memories = new Memories(gpus, this.queue, notes);
    this.resources = new ResourceCalls(this.memories, this.queue, notes);
    this.sparse = new SparseBinds(this.memories, this.resources, notes);
  }

  allocate(request: MemoryRequest, traits: MemoryTraits): Memory | undefined {
    this.#use(request.device);
    return this.memories.allocate(request, traits);
  }

  refuseAllocation(request: MemoryRequest, code: DriverFailure, injected = false): void {
    this.#use(request.device);
    this.memories.refuse(request, code, injected);
  }

  fail({ call, code, reason, injected, stack }: CallFailure): void {
    const message = `${call} failed with ${code}${reason === undefined ? '' : `: ${reason}`}`;
    this.queue.emit({ type: 'call-failed', call, code, message, ...(injected && { injected }) }, stack);
  }

  /** True if the program has ended with this device, unless it goes on to use another. */
  destroyDevice(device: number): boolean {
    for (const resource of this.resources.of(device)) this.resources.reportLeft(resource, true);
    const wasInUse = this.#devicesInUse.delete(device);
    if (wasInUse) this.#destroyedDevices.add(device);
    // A device that was made only to probe the GPU does not end a program that allocates on others.
    const ends = this.#devicesInUse.size === 0 && (wasInUse || !this.#anyDeviceWasUsed);
    this.#hasEnded ||= ends;
    return ends;
  }

  /** Only at the end of the file is it known that no other device follows. */
  finish(crash?: { readonly signal: string; readonly stack: Stack | undefined }): void {
    // With another device still there, the state alone would not show that this has leaked.
    if (!this.#hasEnded) this.#releaseDestroyed();
    for (const resource of this.resources.of()) this.resources.reportLeft(resource, false);
    if (crash) this.queue.emit({ type: 'marked', label: crash.signal }, crash.stack);
    if (this.#hasEnded) this.queue.emit({ type: 'destroyed' });
  }

  /** What a destroyed device leaked stays in the state, as a leak, until another device needs the memory. */
  #use(device: number): void {
    this.#devicesInUse.add(device);
    this.#anyDeviceWasUsed = true;
    this.#hasEnded = false;
    this.#releaseDestroyed();
  }

  #releaseDestroyed(): void {
    for (const destroyed of this.#destroyedDevices) this.#release(destroyed);
    this.#destroyedDevices.clear();
  }

  #release(device: number): void {
    for (const memory of this.memories.of(device)) {
      const { ranges, size, stack } = memory;
      if (ranges.isEmpty) this.queue.emit({ type: 'resource-left', resource: 'memory', size, leaked: true }, stack);
      this.notes.count('Memory objects that an earlier device leaked, freed with it');
      this.memories.free(memory);
    }
    for (const resource of this.resources.of(device)) this.resources.reportLeft(resource, true);
  }
}
