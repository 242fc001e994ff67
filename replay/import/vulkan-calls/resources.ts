import { estimateImageBytes, type ResourceType } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { Notes } from '../notes.js';
import type { EventQueue } from './event-queue.js';
import type { Memories, Memory } from './memories.js';
import { type Description, kindOfDescription, type Requirements, requestFor } from './requests.js';
import { Resource } from './resource.js';

const answersKept = 4096;

const plainBuffersKept = 65536;

function isPlainBuffer(buffer: Description['buffer']): buffer is NonNullable<typeof buffer> {
  return buffer !== undefined && !buffer.flags && !buffer.sharingMode && !buffer.externalMemoryHandleTypes;
}

/** Follows buffers and images from creation through binding to destruction. Undefined stands for one that is not live. */
export class ResourceCalls {
  /** The last of the live ones, which are linked: a set of so many took a fifth of a whole reading. */
  #youngest: Resource | undefined;
  /** The latest requirements that were asked for by description, with no resource made. */
  readonly #answers = new Map<string, Requirements>();
  /** By usage and size. Vulkan promises equal buffers equal requirements, so a program may ask for only the first. */
  readonly #plainBuffers = new Map<number, Map<number, Requirements>>();
  #plainBufferCount = 0;

  constructor(
    private readonly memories: Memories,
    private readonly queue: EventQueue,
    private readonly notes: Notes,
  ) {}

  /** Those of one device, or all. */
  of(device?: number): Resource[] {
    const found: Resource[] = [];
    for (let resource = this.#youngest; resource; resource = resource.older) {
      if (device === undefined || resource.device === device) found.push(resource);
    }
    return found.reverse();
  }

  create(type: ResourceType, device: number, description: Description, stack?: Stack): Resource {
    const resource = new Resource(type, device, description, stack);
    resource.older = this.#youngest;
    if (this.#youngest) this.#youngest.younger = resource;
    this.#youngest = resource;
    return resource;
  }

  destroy(resource: Resource | undefined): void {
    if (resource === undefined || !this.#forget(resource)) {
      this.notes.count('Destructions of resources that are not live in the capture, skipped');
      return;
    }
    for (const { memory, binding } of resource.allBound()) memory.ranges.unbind(binding);
  }

  /** `vkGet…MemoryRequirements`. */
  answer(resource: Resource, plane: number, requirements: Requirements): void {
    resource.requirements[plane] = requirements;
    const { buffer } = resource.description;
    if (!isPlainBuffer(buffer)) return;
    if (this.#plainBufferCount === plainBuffersKept) {
      this.#plainBuffers.clear();
      this.#plainBufferCount = 0;
    }
    const bySize = this.#plainBuffers.get(buffer.usage) ?? new Map<number, Requirements>();
    if (!bySize.has(buffer.size)) this.#plainBufferCount++;
    this.#plainBuffers.set(buffer.usage, bySize.set(buffer.size, requirements));
  }

  /** `vkGetDevice…MemoryRequirements`. */
  predict(description: Description, plane: number, requirements: Requirements): void {
    const key = answerKey(description, plane);
    this.#answers.delete(key);
    this.#answers.set(key, requirements);
    if (this.#answers.size > answersKept) this.#answers.delete(this.#answers.keys().next().value as string);
  }

  /** Swapchain images have names too, and are not ours to follow. */
  rename(resource: Resource | undefined, name: string | undefined): void {
    if (resource === undefined) return;
    resource.name = name;
    for (const { memory, binding } of resource.allBound()) memory.ranges.rename(binding, name);
  }

  /** Binds a resource, or one plane of it. */
  bind(resource: Resource | undefined, plane: number, memory: Memory | undefined, offset: number): void {
    if (resource === undefined || !this.memories.isLive(memory)) {
      this.notes.count('Binds whose resource or memory is not live in the capture, skipped');
      return;
    }
    const { type, description, name, stack } = resource;
    const told = this.requirementsOf(resource, plane);
    const wanted = told?.size ?? this.#assumedSize(description, memory);
    const size = Math.min(wanted, memory.size - offset);
    if (size <= 0) {
      this.notes.count('Binds of no bytes or outside their memory, skipped');
      return;
    }
    if (size < wanted) this.notes.count('Resources that reach past the end of their memory, cut to fit');
    const request = requestFor(type, kindOfDescription(type, description), description, told, { memory, offset, size });
    const binding = { type, offset, request, sparse: false, stack, name, lostAllocation: undefined };
    resource.device = memory.device;
    // `push` would make room for 17.
    resource.bound = resource.bound.length === 0 ? [{ memory, binding }] : [...resource.bound, { memory, binding }];
    memory.ranges.bind(binding);
  }

  /** What the driver said, if the program asked. */
  requirementsOf({ requirements, description }: Resource, plane: number): Requirements | undefined {
    const { buffer } = description;
    return (
      requirements[plane] ??
      (this.#answers.size > 0 ? this.#answers.get(answerKey(description, plane)) : undefined) ??
      (isPlainBuffer(buffer) ? this.#plainBuffers.get(buffer.usage)?.get(buffer.size) : undefined)
    );
  }

  /**
   * Says that a resource was never destroyed, and forgets it. One that still has an allocation is passed over, since
   * the state shows it.
   */
  reportLeft(resource: Resource, leaked: boolean): void {
    const { type, description, name, stack } = resource;
    const bindings = resource.allBound().map(({ binding }) => binding);
    if (bindings.some((binding) => binding.lostAllocation === undefined)) return;
    this.#forget(resource);
    const held = bindings.reduce((sum, { request }) => sum + request.size, 0);
    const size = held || (this.requirementsOf(resource, 0)?.size ?? description.buffer?.size ?? 0);
    const known = {
      ...description,
      ...(name !== undefined && { name }),
      ...(bindings.length > 0 && { allocation: bindings[0].lostAllocation }),
      ...(leaked && { leaked }),
    };
    this.queue.emit(
      { type: 'resource-left', resource: type, size: Math.min(size, Number.MAX_SAFE_INTEGER), ...known },
      stack,
    );
  }

  /** False if it was not live. */
  #forget(resource: Resource): boolean {
    const { older, younger } = resource;
    if (younger) younger.older = older;
    else if (resource === this.#youngest) this.#youngest = older;
    else return false;
    if (older) older.younger = younger;
    resource.older = resource.younger = undefined;
    return true;
  }

  #assumedSize({ buffer, image }: Description, memory: Memory): number {
    if (buffer) {
      this.notes.count('Buffers bound without asking for their requirements, taken at their create size');
      return buffer.size;
    }
    this.notes.count('Images bound without asking for their requirements, whose size is estimated');
    return (image && !memory.dedicated && estimateImageBytes(image)) || memory.size;
  }
}

function answerKey(description: Description, plane: number): string {
  return plane + JSON.stringify(description);
}
