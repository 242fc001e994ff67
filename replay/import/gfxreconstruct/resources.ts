import type { ResourceType } from '../../../src/internal.js';
import { type AllocationRequest, estimateImageBytes } from '../../../src/internal.js';
import { alignmentAt } from '../assumptions.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectOf } from '../reading/values.js';
import type { Binding, BoundRanges } from './bound-ranges.js';
import { type Call, chained, handleOf } from './calls.js';
import {
  capturedDescriptionOf,
  capturedKindOf,
  type Description,
  planeOf,
  type Requirements,
  requirementsOf,
} from './descriptions.js';
import { type CapturedMemories, type CapturedMemory, noOptions } from './memories.js';

interface Resource {
  /** Empty if the capture starts after the resource was made. */
  readonly description: Description;
  /** By plane. */
  readonly requirements: Record<string, Requirements>;
  readonly bound: { ranges: BoundRanges; binding: Binding }[];
  name: string | undefined;
}

const answersKept = 4096;

/** Follows a capture's buffers, or its images, from creation through binding to destruction. */
export class CapturedResources {
  readonly #live = new Map<number, Resource>();
  /** The latest requirements that were asked for by description, with no resource made. */
  readonly #answers = new Map<string, Requirements>();

  constructor(
    private readonly type: ResourceType,
    private readonly memories: CapturedMemories,
    private readonly notes: Notes,
  ) {}

  /** `vkCreateBuffer` or `vkCreateImage`. */
  create({ args }: Call): void {
    const output = this.type === 'buffer' ? 'pBuffer' : 'pImage';
    const handle = handleOf(args[output], output);
    this.#remove(handle);
    this.#add(handle, capturedDescriptionOf(this.type, args.pCreateInfo, this.notes));
  }

  /** `vkDestroyBuffer` or `vkDestroyImage`. */
  destroy({ args }: Call): void {
    const handle = handleOf(args[this.type], this.type);
    if (handle === 0) return;
    if (!this.#live.has(handle))
      this.notes.count('Destructions of resources that are not live in the capture, skipped');
    this.#remove(handle);
  }

  /** `vkGet…MemoryRequirements` and `vkGet…MemoryRequirements2`. */
  query({ args }: Call): void {
    const info = objectOf(args.pInfo ?? args, 'pInfo');
    const handle = handleOf(info[this.type], this.type);
    const resource = this.#live.get(handle) ?? this.#add(handle, {});
    resource.requirements[planeOf(info)] = requirementsOf(args.pMemoryRequirements);
  }

  /** `vkGetDevice…MemoryRequirements`. */
  queryByDescription({ args }: Call): void {
    const info = objectOf(args.pInfo, 'pInfo');
    const key = answerKey(capturedDescriptionOf(this.type, info.pCreateInfo, this.notes), planeOf(info));
    this.#answers.delete(key);
    this.#answers.set(key, requirementsOf(args.pMemoryRequirements));
    if (this.#answers.size > answersKept) this.#answers.delete(this.#answers.keys().next().value as string);
  }

  /** Gives a resource its debug name. Swapchain images have names too, and are not ours to follow. */
  rename(handle: number, name: string | undefined): void {
    const resource = this.#live.get(handle);
    if (resource === undefined) return;
    resource.name = name;
    for (const { ranges, binding } of resource.bound) ranges.rename(binding, name);
  }

  /** One bind: the arguments of `vkBind…Memory`, or an element of those of `vkBind…Memory2`. */
  bind(info: Loose): void {
    if (chained(info, /_BIND_IMAGE_MEMORY_SWAPCHAIN_INFO/)?.swapchain && handleOf(info.memory, 'memory') === 0) {
      this.notes.count("Binds to a swapchain's own memory, skipped");
      return;
    }
    const resource = this.#live.get(handleOf(info[this.type], this.type));
    const memory = this.memories.get(handleOf(info.memory, 'memory'));
    const offset = cappedWholeOf(info.memoryOffset, 'memoryOffset');
    if (resource === undefined || memory === undefined) {
      this.notes.count('Binds whose resource or memory is not live in the capture, skipped');
      return;
    }
    const request = this.#requestOf(resource, planeOf(info), memory, offset);
    if (request.size <= 0) {
      this.notes.count('Binds of no bytes or outside their memory, skipped');
      return;
    }
    const binding = { type: this.type, offset, request, name: resource.name };
    resource.bound.push({ ranges: memory.ranges, binding });
    memory.ranges.bind(binding);
  }

  #add(handle: number, description: Description): Resource {
    const resource = { description, requirements: {}, bound: [], name: undefined };
    this.#live.set(handle, resource);
    return resource;
  }

  #remove(handle: number): void {
    for (const { ranges, binding } of this.#live.get(handle)?.bound ?? []) ranges.unbind(binding);
    this.#live.delete(handle);
  }

  #requestOf(
    { description, requirements }: Resource,
    plane: string,
    memory: CapturedMemory,
    offset: number,
  ): AllocationRequest {
    const kind = capturedKindOf(this.type, description);
    const told = requirements[plane] ?? this.#answers.get(answerKey(description, plane));
    const wanted = told?.size ?? this.#assumedSize(description, memory);
    const size = Math.min(wanted, memory.size - offset);
    if (size > 0 && size < wanted) this.notes.count('Resources that reach past the end of their memory, cut to fit');
    const calls = callNames[this.type];
    return {
      call: description[this.type] ? calls.described : calls.undescribed,
      size,
      alignment: told?.alignment ?? alignmentAt(offset, kind),
      kind,
      ...(told?.memoryTypeBits ? { memoryTypeBits: (told.memoryTypeBits << memory.firstType) >>> 0 } : undefined),
      ...(told?.dedication && { dedication: told.dedication }),
      options: noOptions,
      ...description,
    };
  }

  #assumedSize({ buffer, image }: Description, memory: CapturedMemory): number {
    if (buffer) {
      this.notes.count('Buffers bound without asking for their requirements, taken at their create size');
      return buffer.size;
    }
    this.notes.count('Images bound without asking for their requirements, whose size is estimated');
    return (image && !memory.dedicated && estimateImageBytes(image)) || memory.size;
  }
}

const callNames = {
  buffer: { described: 'createBuffer', undescribed: 'allocateMemoryForBuffer' },
  image: { described: 'createImage', undescribed: 'allocateMemoryForImage' },
} as const;

function answerKey(description: Description, plane: string): string {
  return plane + JSON.stringify(description);
}
