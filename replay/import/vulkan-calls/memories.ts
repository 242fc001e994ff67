import { type DriverFailure, MemoryProperty } from '../../../src/index.js';
import { invalidFile } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import type { Notes } from '../notes.js';
import { wholeOf } from '../reading/values.js';
import { BoundRanges } from './bound-ranges.js';
import type { EventQueue } from './event-queue.js';
import type { GpuPlace, JoinedGpus } from './gpus.js';

/** What `vkAllocateMemory` was asked for. */
export interface MemoryRequest {
  readonly device: number;
  readonly size: number;
  /** By its own GPU's numbers. */
  readonly memoryType: number;
  readonly stack?: Stack | undefined;
}

/** What else is known of memory that was granted. */
export interface MemoryTraits {
  readonly dedicated: boolean;
  readonly imported: boolean;
  /** No call in the whole file maps it. */
  readonly neverMapped: boolean;
}

/** A `VkDeviceMemory`. */
export interface Memory extends MemoryRequest {
  readonly dedicated: boolean;
  /** The index that the trace gives to its device's memory type 0. */
  readonly firstType: number;
  readonly ranges: BoundRanges;
}

/** Vulkan's calls do not show the options that the program gave to its allocator. */
export const noOptions = Object.freeze({});

/** Follows device memory. */
export class Memories {
  readonly #live = new Set<Memory>();
  #liveBytes = 0;

  constructor(
    private readonly gpus: JoinedGpus,
    private readonly queue: EventQueue,
    private readonly notes: Notes,
  ) {}

  isLive(memory: Memory | undefined): memory is Memory {
    return memory !== undefined && this.#live.has(memory);
  }

  of(device: number): Memory[] {
    return [...this.#live].filter((memory) => memory.device === device);
  }

  /** Gives undefined for memory of no size, which is not followed. */
  allocate(request: MemoryRequest, { dedicated, imported, neverMapped }: MemoryTraits): Memory | undefined {
    const { device, size, stack } = request;
    const { firstType, typeCount } = this.#placeOf(device);
    if (request.memoryType >= typeCount) {
      throw invalidFile(`memoryTypeIndex is ${request.memoryType}, and the device has types 0 to ${typeCount - 1}`);
    }
    if (size === 0) return void this.notes.count('Imports of memory whose size is not told, skipped');
    this.#liveBytes = wholeOf(this.#liveBytes + size, 'the size of all live memory');
    const block = this.queue.newBlock();
    const memoryType = firstType + request.memoryType;
    const memory = {
      device,
      size,
      memoryType: request.memoryType,
      stack,
      dedicated,
      firstType,
      ranges: new BoundRanges(block, size, this.queue),
    };
    this.#live.add(memory);
    const isMappable = (this.gpus.device.types[memoryType].propertyFlags & MemoryProperty.HostVisible) !== 0;
    const marks = {
      ...(dedicated && { dedicated }),
      ...(imported && { imported }),
      ...(neverMapped && isMappable && !imported && { neverMapped }),
    };
    this.queue.emit({ type: 'block-allocated', block, memoryType, size, ...marks }, stack);
    return memory;
  }

  refuse({ device, size, memoryType: ownType, stack }: MemoryRequest, code: DriverFailure, injected: boolean): void {
    const { firstType, typeCount } = this.#placeOf(device);
    const marks = injected ? { injected } : undefined;
    if (ownType >= typeCount) {
      const message = `vkAllocateMemory was asked for memory type ${ownType}, and the device has types 0 to ${typeCount - 1}`;
      this.queue.emit({ type: 'call-failed', call: 'vkAllocateMemory', code, message, ...marks }, stack);
      return;
    }
    const memoryType = firstType + ownType;
    const request = {
      call: 'allocateMemory',
      size,
      alignment: 1,
      kind: 'unknown',
      memoryTypeBits: 2 ** memoryType,
    } as const;
    const attempts = [{ memoryType, reason: 'driver' }] as const;
    this.queue.emit({ type: 'driver-failed', call: 'allocateMemory', code, memoryType, size, ...marks }, stack);
    this.queue.emit({ type: 'allocation-failed', ...request, options: noOptions, code, attempts, ...marks }, stack);
  }

  free(memory: Memory | undefined): void {
    if (!this.isLive(memory)) {
      this.notes.count('Frees of memory that is not live in the capture, skipped');
      return;
    }
    memory.ranges.free();
    this.#liveBytes -= memory.size;
    this.#live.delete(memory);
  }

  #placeOf(device: number): GpuPlace {
    return this.gpus.places.get(device) ?? { firstType: 0, typeCount: this.gpus.device.types.length, firstHeap: 0 };
  }
}
