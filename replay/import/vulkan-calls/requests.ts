import { type AllocationKind, ImageTiling } from '../../../src/index.js';
import { type AllocationRequest, isPowerOfTwo, type ResourceType } from '../../../src/internal.js';
import { alignmentAt } from '../assumptions.js';
import { unexpected } from '../reading/values.js';
import { type Memory, noOptions } from './memories.js';

/** A create info, under the key that events have it. It is empty if the file starts after the resource was made. */
export type Description = Pick<AllocationRequest, ResourceType>;
/** What the driver said that a resource needs. */
export type Requirements = Pick<AllocationRequest, 'size' | 'alignment' | 'memoryTypeBits' | 'dedication'>;

/** The alignment that a driver told. 0 stands for none. */
export function checkedAlignment(alignment: number): number {
  if (alignment === 0 || isPowerOfTwo(alignment)) return alignment || 1;
  throw unexpected(alignment, 'alignment', 'a power of two');
}

/** The kind of memory that a resource takes. */
export function kindOfDescription(type: ResourceType, { image }: Description): AllocationKind {
  if (type === 'buffer') return 'buffer';
  if (image?.tiling === ImageTiling.Optimal) return 'optimal-image';
  return image?.tiling === ImageTiling.Linear ? 'linear-image' : 'unknown';
}

const callNames = {
  buffer: { described: 'createBuffer', undescribed: 'allocateMemoryForBuffer' },
  image: { described: 'createImage', undescribed: 'allocateMemoryForImage' },
} as const;

/** The range of a memory object that a resource, or a part of it, is bound to. */
export interface Target {
  readonly memory: Memory;
  readonly offset: number;
  readonly size: number;
}

/** What an allocator would have been asked for, had it made this binding. */
export function requestFor(
  type: ResourceType,
  kind: AllocationKind,
  description: Description,
  told: Requirements | undefined,
  { memory, offset, size }: Target,
): AllocationRequest {
  const request: { -readonly [Key in keyof AllocationRequest]: AllocationRequest[Key] } = {
    call: description[type] ? callNames[type].described : callNames[type].undescribed,
    size,
    alignment: told?.alignment ?? alignmentAt(offset, kind),
    kind,
    options: noOptions,
  };
  if (told?.memoryTypeBits) request.memoryTypeBits = (told.memoryTypeBits << memory.firstType) >>> 0;
  if (told?.dedication) request.dedication = told.dedication;
  if (description.buffer) request.buffer = description.buffer;
  if (description.image) request.image = description.image;
  return request;
}
